"""One TCP connection in a capture: its sides, its protocol and its sequence numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

from ...errors import DecodeError
from ...soup.packets import LoginAccepted, LoginRequest, decode_packet
from ..evidence import FOREIGN, Evidence, name_of_foreign
from ..items import Address, Batch, CaptureFlow, CaptureNotice, Item, show_address
from ..ledger import CaptureLedger
from .framing import Framer
from .network import ACK, FIN, RST, Segment
from .tcp import TcpStream

UNDECIDED_BATCHES_MAX = WEIGHED_MESSAGES_MAX = 200
SERVER_TYPES = b"AJSHZ"
COMMAND_REQUEST = b"POST /api/commands HTTP/"
COMMAND_REPLY = b"HTTP/1.1 200 OK"
NOT_OURS = "SoupBinTCP messages of other protocols than OUCH 5.0, OUCH 4.2 and ITCH 5.0"


@dataclass
class Setting:
    """What all of a capture's connections share."""

    ledger: CaptureLedger
    protocol: str | None  # That the user named
    is_ours: bool  # We recorded it, so nothing in it is another venue's.
    servers: dict[Address, str] = field(default_factory=dict)  # Their protocols


class Conversation:
    def __init__(self, ends: tuple[Address, Address], number: int, setting: Setting) -> None:
        self.flow = CaptureFlow("tcp", number=number)
        self.frames = self.opened_at = 0
        self.streams = {end: TcpStream() for end in ends}
        self.is_closed = False
        self._framers = {end: Framer() for end in ends}
        self._setting, self._protocol = setting, setting.protocol
        self._evidence = Evidence()
        self._undecided: list[Item] = []
        self._sequence: int | None = None
        self.is_control = False
        self._replies = [COMMAND_REPLY] * setting.is_ours  # Its request may have been lost.
        self._time: int | None = None
        self._lost_early = 0
        self.is_ending = False

    def add(self, segment: Segment, time: int | None) -> Iterator[Item]:
        self._time, self.is_ending = time, self.is_ending or bool(segment.flags & (FIN | RST))
        if segment.flags & ACK:
            self.streams[segment.destination].acknowledge(segment.acknowledged)
        self.opened_at = self.opened_at or time or 0
        yield from self._take(segment.source, self.streams[segment.source].add(segment, time or 0))
        is_whole = all(stream.is_whole for stream in self.streams.values())
        if segment.flags & (FIN | RST) and is_whole and not self.is_closed and self.flow.server[1]:
            self.is_closed = True
            yield from self._in_turn([CaptureNotice("closed", "the connection closed", self.flow)])

    def release_opening(self) -> Iterator[Item]:
        for source, stream in self.streams.items():
            if stream.is_opening:
                yield from self._take(source, stream.release(self._time or 0))

    def release(self, time: int | None) -> Iterator[Item]:
        """What waits behind holes that are overdue, or with no `time` behind any."""
        for source, stream in self.streams.items():
            yield from self._take(source, stream.release(time))

    def finish(self) -> Iterator[Item]:
        yield from self.release(None)
        yield from self._decide()
        frames = self._setting.ledger.frames
        if self.flow.server[1] or self.is_control:
            frames.used += self.frames
        else:
            frames.leave_out("frames of TCP connections with no SoupBinTCP", self.frames)
        for framer in self._framers.values() if self._protocol != FOREIGN else ():
            if framer.is_in_step and framer.unread:
                yield CaptureNotice(
                    "cut", f"{self} ends {len(framer.unread)} bytes into a packet", self.flow
                )
            elif self.flow.server[1] and (skipped := framer.skipped + len(framer.unread)):
                yield CaptureNotice(
                    "skipped", f"{skipped:,} bytes of {self}, in no whole packet", self.flow
                )

    def __str__(self) -> str:
        return "the connection between {}:{} and {}:{}".format(
            *(x for e in self.streams for x in e)
        )

    def _take(self, source: Address, pieces: Iterator[bytes | int]) -> Iterator[Item]:
        framer = self._framers[source]
        for piece in pieces:
            if isinstance(piece, int):
                if not self.flow.server[1]:  # It matters only if this proves to be SoupBinTCP.
                    self._lost_early += piece
                elif framer.is_in_step or not framer.unread:
                    yield from self._lose(source, f"{piece:,} bytes of {self} were not captured")
                framer.lose_place()
            elif self.is_control or piece.startswith((COMMAND_REQUEST, *self._replies)):
                self.is_control = True
                yield Batch("http", piece.startswith(COMMAND_REQUEST), [piece], self.flow)
            else:
                for kind, run in groupby(framer.add(piece), lambda body: body and body[:1]):
                    if kind:
                        yield from self._packets(source, kind, [body for body in run if body])
                    else:
                        yield from self._lose(source, f"{self} has bytes that are not SoupBinTCP")

    def _lose(self, source: Address, text: str) -> Iterator[Item]:
        if source == self.flow.server:
            self._sequence = None
        numbers = None if source == self.flow.server else range(0)  # A client's are unnumbered.
        yield from self._in_turn([CaptureNotice("gap", text, self.flow, numbers)])

    def _packets(self, source: Address, kind: bytes, bodies: list[bytes]) -> Iterator[Item]:
        if not self.flow.server[1] and kind != b"+":
            other = next((end for end in self.streams if end != source), source)
            ends = (source, other) if kind in SERVER_TYPES else (other, source)
            self.flow = CaptureFlow("tcp", *ends, number=self.flow.number)
            if lost := self._lost_early:
                yield from self._lose(source, f"{lost:,} bytes of {self} were not captured")
        inbound = source != self.flow.server
        if kind != (b"U" if inbound else b"S"):
            for body in bodies:
                self._follow_login(body)
            yield from self._in_turn([Batch("soup", inbound, bodies, self.flow, None, self._time)])
            return
        messages, sequence = [body[1:] for body in bodies], None if inbound else self._sequence
        if sequence is not None:
            self._sequence = sequence + len(messages)
        self._setting.ledger.messages.found += len(messages)
        self._undecided.append(Batch("", inbound, messages, self.flow, sequence, self._time))
        if not self._protocol:
            for message in messages[:WEIGHED_MESSAGES_MAX]:
                self._evidence.weigh(inbound, message)
            if proven := self._evidence.proven():
                self._protocol = self._setting.servers[self.flow.server] = proven
        if self._protocol or self._hint() or len(self._undecided) > UNDECIDED_BATCHES_MAX:
            yield from self._decide()

    def _follow_login(self, body: bytes) -> None:
        try:
            packet = decode_packet(body)
        except DecodeError:
            return
        if isinstance(packet, LoginRequest):
            self.flow = self.flow._replace(username=packet.username.strip().upper())
        elif isinstance(packet, LoginAccepted):
            self.flow = self.flow._replace(session=packet.session)
            self._sequence = packet.sequence_number

    def _hint(self) -> str | None:
        seen = self._setting.servers.get(self.flow.server)
        return seen if seen and self._evidence.allows(seen) else None

    def _in_turn(self, items: list[Item]) -> Iterator[Item]:
        """Nothing overtakes a message that waits to learn its protocol."""
        if self._undecided:
            self._undecided += items
            if len(self._undecided) > UNDECIDED_BATCHES_MAX:
                yield from self._decide()
        elif self._protocol != FOREIGN:
            yield from items

    def _decide(self) -> Iterator[Item]:
        items, self._undecided = self._undecided, []
        if not items:
            return
        protocol = self._protocol or self._hint() or self._evidence.likeliest()
        if protocol == FOREIGN and self._setting.is_ours:
            protocol = self._setting.servers.get(self.flow.server) or self._evidence.nearest()
        if protocol == FOREIGN:
            self._protocol = FOREIGN
        for item in items:
            if not isinstance(item, Batch) or item.protocol:
                yield from [item] * (protocol != FOREIGN)
            elif protocol == FOREIGN:
                place = f"{name_of_foreign(item.messages)} at {show_address(self.flow.server)}"
                self._setting.ledger.messages.leave_out(NOT_OURS, len(item.messages), place.strip())
            else:
                yield item._replace(protocol=protocol)
