"""One MoldUDP64 line: the packets of one session name, from one host to one address."""

from typing import NamedTuple

from ...mold.packets import END_OF_SESSION, HEADER_BYTES, decode_header
from ...soup.packets import split
from ..evidence import FOREIGN, Evidence
from ..items import Batch, CaptureFlow
from ..merger import Merger
from .network import Segment

DOUBT_MAX = 16
FOREIGN_FOR_GOOD = 256  # Messages
ECHO_PACKETS_MAX = 256


class Packet(NamedTuple):
    batch: Batch  # The whole messages in it
    numbers: range  # All that its header promises
    frames: int  # That are not yet in the ledger


def read_packet(segment: Segment, time: int | None, protocol: str, frames: int) -> Packet | str:
    """Or what the datagram is instead."""
    data = segment.payload
    if len(data) < HEADER_BYTES:
        return "UDP datagrams that are not MoldUDP64"
    session, first, promised = decode_header(data)
    messages, rest = split(data[HEADER_BYTES:])
    session, promised = session.strip("\0"), promised % END_OF_SESSION
    is_whole = not rest and len(messages) == promised
    is_cut = segment.missing and len(messages) < promised
    if session.isascii() and session.isprintable():
        if is_whole or is_cut:
            flow = CaptureFlow("udp", segment.destination, segment.source, session)
            # Some samples have headers of zeros, so nothing is known of their order.
            batch = Batch(protocol, False, messages, flow, first or None, time)
            return Packet(batch, range(first, first + promised), frames)
        if len(data) == HEADER_BYTES:
            return "MoldUDP64 requests"
    return "UDP datagrams that are not MoldUDP64"


class Line:
    """Its packets are held until it is known to carry ITCH 5.0, and of which feed."""

    def __init__(self, flow: CaptureFlow, is_trusted: bool) -> None:
        self.flow, self.is_trusted = flow, is_trusted
        self.feed: Merger | None = None
        self.former: Merger | None = None  # The feed that it has strayed from
        self.held: list[Packet] = []
        self.since: int | None = None  # When the first message that it holds came
        self.foreign = 0  # Messages that were not ITCH 5.0
        self.lowest = 0
        # Its latest duplicates, which may yet prove to be another feed's opening
        self.echo: list[Packet] | None = None
        self._evidence = Evidence(["itch50"])

    @property
    def is_foreign(self) -> bool:
        return self.foreign >= FOREIGN_FOR_GOOD

    def could_be_itch(self, batch: Batch) -> bool:
        if self.is_trusted or not batch.messages:
            return True
        if self.is_foreign:
            return False
        if self.since is None:
            self._evidence = Evidence(["itch50"])
        fitting = [self._evidence.weigh(False, message) for message in batch.messages]
        return any(fitting) or self.since is not None

    def is_itch(self, *, is_final: bool) -> bool | None:
        doubt = min(self.foreign, DOUBT_MAX)
        if not self.is_trusted and self._evidence.proven(doubt):
            self.is_trusted = True
        elif not self.is_trusted and is_final:
            self.is_trusted = self._evidence.likeliest(doubt) != FOREIGN
        return self.is_trusted if self.is_trusted or is_final else None

    def strays_with(self, batch: Batch) -> bool:
        """The server has restarted, or this was another feed all along."""
        assert self.feed
        if not (batch.messages and batch.sequence):
            return False
        has_gone_back = batch.sequence < min(self.lowest, self.feed.known.start)
        return (has_gone_back and self.feed.following is not None) or self.feed.denies(batch)

    def note(self, packet: Packet) -> None:
        """Before its feed takes it."""
        assert self.feed
        first = packet.numbers.start
        self.lowest = min(self.lowest or first, first)
        if packet.numbers.stop > (self.feed.following or 0) or self.feed.lacks(first):
            self.echo = None
        elif first == 1:
            self.echo = [packet._replace(frames=0)]
        elif self.echo is not None:
            self.echo.append(packet._replace(frames=0))
            self.echo = self.echo if len(self.echo) < ECHO_PACKETS_MAX else None
