"""What reading a capture gives."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from ..errors import DecodeError

Address = tuple[str, int]

# A recording's own copy of the feed. RFC 5737 and RFC 6676 keep these addresses for examples.
OWN_COPY_FROM, OWN_COPY_TO = ("192.0.2.50", 26477), ("233.252.0.50", 26477)


class CaptureError(DecodeError):
    """Not a capture that we can read."""


def show_address(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class CaptureFlow(NamedTuple):
    """One connection, one MoldUDP64 feed, or a whole BinaryFILE."""

    transport: Literal["tcp", "udp", "file"]
    server: Address = ("", 0)  # For UDP, where the packets go
    client: Address = ("", 0)
    session: str = ""
    username: str = ""
    number: int = 1  # Counts the capture's connections, or its feeds of this name
    primary: Address | None = None  # The A line's address, if an earlier feed had this as its B

    @property
    def is_own_copy(self) -> bool:
        return (self.client, self.server) == (OWN_COPY_FROM, OWN_COPY_TO)

    def __str__(self) -> str:
        if self.transport == "file":
            return "the BinaryFILE"
        name = f"session {self.session!a}" if self.session else "a session"
        way = "MoldUDP64 to" if self.transport == "udp" else "SoupBinTCP from"
        return f"{name} on {way} {show_address(self.server)}"


class Batch(NamedTuple):
    """Messages that came together, or in a row of packets."""

    protocol: str  # itch50, ouch50, ouch42; soup for session packets; http for the control API
    inbound: bool  # From the client
    messages: Sequence[bytes]
    flow: CaptureFlow
    sequence: int | None = None  # Of the first, if the capture shows it
    time: int | None = None  # Nanoseconds since 1970, by the capturing machine's clock
    times: Callable[[int], int | None] | None = None  # By number, if it joins several packets

    @property
    def numbers(self) -> range:
        return range(self.sequence or 0, (self.sequence or 0) + len(self.messages))

    def time_at(self, index: int) -> int | None:
        return self.times((self.sequence or 0) + index) if self.times else self.time

    def part(self, start: int, stop: int | None = None) -> "Batch":
        if not start and stop is None:
            return self
        sequence = self.sequence and self.sequence + start
        messages, time = self.messages[start:stop], self.time_at(start)
        return self._replace(messages=messages, sequence=sequence, time=time)


class CaptureNotice(NamedTuple):
    kind: Literal["gap", "late", "cut", "skipped", "closed", "restart"]
    text: str
    flow: CaptureFlow | None = None
    numbers: range | None = None  # That a gap lacks, where they are known


Item = Batch | CaptureNotice
