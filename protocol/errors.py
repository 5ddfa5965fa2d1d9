"""The exception says whose fault it was."""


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
