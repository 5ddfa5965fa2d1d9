"""The protocols' exceptions. `PeerError` is the other end's fault, and `UsageError` ours."""

from collections.abc import Iterable


class PeerError(Exception):
    """The other end broke the protocol."""


class DecodeError(PeerError, ValueError):
    """Bytes that do not fit their layout."""


class WrongDirectionError(PeerError):
    """A packet that only the other end may send."""


class PeerTimeoutError(PeerError):
    """The other end stayed silent for too long."""


class UsageError(Exception):
    """Our own side asked for something that the protocol does not allow."""


class EncodeError(UsageError, ValueError):
    """A value that does not fit its field."""


class UnknownProtocolError(UsageError, LookupError):
    """The name of a protocol or a port that has no description."""

    def __init__(self, what: str, name: str, known: Iterable[str]) -> None:
        super().__init__(f"there is no {what} {name!r}; there are {', '.join(known)}")
