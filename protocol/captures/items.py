"""What the capture reader yields: batches of messages, and notices of what is missing or odd."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from ..errors import DecodeError

Address = tuple[str, int]  # A host and a port

# Values of `Batch.protocol` for traffic that holds no application messages
SOUP_PACKETS = "soup"  # SoupBinTCP's own packets, such as logins and heartbeats
CONTROL_API = "http"  # The control API's requests and replies

# Our recorder adds the whole feed to a recording, as MoldUDP64 between these addresses. That is the
# "own copy". RFC 5737 and RFC 6676 keep the addresses for examples.
OWN_COPY_FROM = ("192.0.2.50", 26477)
OWN_COPY_TO = ("233.252.0.50", 26477)

# `CaptureNotice.numbers` for a gap in what a client sent, since a client's messages have no numbers
CLIENT_GAP = range(0)


class CaptureError(DecodeError):
    """The input is not a capture that we can read."""


def show_address(address: Address) -> str:
    """Return `host:port`, with brackets around an IPv6 host."""
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class CaptureFlow(NamedTuple):
    """The origin of messages: one TCP connection, one MoldUDP64 feed, or a whole BinaryFILE."""

    transport: Literal["tcp", "udp", "file"]
    server: Address = ("", 0)  # For UDP, where the packets go
    client: Address = ("", 0)  # For UDP, where the packets come from
    session: str = ""
    username: str = ""
    number: int = 1  # Counts the capture's connections, or its feeds with this session name
    primary: Address | None = None  # The A line's address, if an earlier feed had this as its B

    @property
    def is_own_copy(self) -> bool:
        """Whether this is the copy of the feed that our recorder adds to a recording."""
        return (self.client, self.server) == (OWN_COPY_FROM, OWN_COPY_TO)

    def __str__(self) -> str:
        if self.transport == "file":
            return "the BinaryFILE"
        name = f"session {self.session!a}" if self.session else "a session"
        transport = "MoldUDP64 to" if self.transport == "udp" else "SoupBinTCP from"
        return f"{name} on {transport} {show_address(self.server)}"


class Batch(NamedTuple):
    """Consecutive messages of one flow, from one packet or from several in a row."""

    protocol: str  # A protocol's name, SOUP_PACKETS or CONTROL_API
    inbound: bool  # From the client
    messages: Sequence[bytes]
    flow: CaptureFlow
    sequence: int | None = None  # The first message's sequence number, if the capture shows it
    time: int | None = None  # Nanoseconds since 1970, by the capturing machine's clock
    # For a batch that joins several packets: gives the capture time of a sequence number
    times: Callable[[int], int | None] | None = None

    @property
    def numbers(self) -> range:
        """The messages' sequence numbers. They count from 0 if the capture does not show them."""
        first = self.sequence or 0
        return range(first, first + len(self.messages))

    @property
    def has_application_messages(self) -> bool:
        """Whether the batch is of order entry or market data, not session or control traffic."""
        return self.protocol not in (SOUP_PACKETS, CONTROL_API)

    def time_at(self, index: int) -> int | None:
        """Return the capture time of the message at `index`."""
        if self.times:
            return self.times((self.sequence or 0) + index)
        return self.time

    def last_time(self) -> int:
        """Return the capture time of the last message, or 0 if the capture has no times."""
        return self.time_at(len(self.messages) - 1) or 0

    def part(self, start: int, stop: int | None = None) -> "Batch":
        """Return the batch of `messages[start:stop]`, with its own sequence number and time."""
        if not start and stop is None:
            return self
        sequence = self.sequence
        if sequence:
            sequence += start
        return self._replace(
            messages=self.messages[start:stop], sequence=sequence, time=self.time_at(start)
        )


class CaptureNotice(NamedTuple):
    """Something about a capture that is not a message.

    gap      Messages or bytes are missing here.
    late     The next batch fills a gap that was already reported, so it is out of order.
    cut      A file or a connection ends in the middle of something.
    skipped  Some of the input was left out.
    closed   A TCP connection closed.
    restart  A new session begins.
    """

    kind: Literal["gap", "late", "cut", "skipped", "closed", "restart"]
    text: str
    flow: CaptureFlow | None = None
    # The sequence numbers that a gap lacks: None if unknown, or CLIENT_GAP
    numbers: range | None = None


Item = Batch | CaptureNotice
