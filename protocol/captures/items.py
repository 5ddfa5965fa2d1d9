"""What reading a capture gives."""

from typing import Literal, NamedTuple

from ..errors import DecodeError

Address = tuple[str, int]


class CaptureError(DecodeError):
    """Not a capture that we can read."""


class Flow(NamedTuple):
    """One connection, one MoldUDP64 session, or a whole BinaryFILE."""

    transport: Literal["tcp", "udp", "file"]
    server: Address = ("", 0)  # For UDP, where the packets go
    client: Address = ("", 0)
    session: str = ""
    username: str = ""


class Batch(NamedTuple):
    """Messages that came together."""

    protocol: str  # itch50, ouch50, ouch42; soup for session packets; http for the control API
    inbound: bool  # From the client
    messages: list[bytes]
    flow: Flow
    sequence: int | None = None  # Of the first, if the capture shows it
    time: int | None = None  # Nanoseconds since 1970, by the capturing machine's clock


class Notice(NamedTuple):
    kind: Literal["gap", "late", "cut", "skipped", "closed"]
    text: str
    flow: Flow | None = None


Item = Batch | Notice
