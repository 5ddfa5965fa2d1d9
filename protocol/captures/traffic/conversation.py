"""One TCP connection in a capture: which end is the server, its protocol, and its messages."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

from ...errors import DecodeError
from ...soup.packets import LoginAccepted, LoginRequest, decode_packet
from ..evidence import FOREIGN, ProtocolEvidence, other_itch_version
from ..items import (
    CLIENT_GAP,
    CONTROL_API,
    SOUP_PACKETS,
    Address,
    Batch,
    CaptureFlow,
    CaptureNotice,
    Item,
    show_address,
)
from ..ledger import CaptureLedger
from .framing import SoupFramer
from .network import ACK, FIN, RST, Segment
from .tcp import TcpStream

UNDECIDED_ITEMS_MAX = 200  # With more waiting, the protocol is guessed.
EVIDENCE_MESSAGES_MAX = 200  # Of each batch
UNDECIDED = ""  # The protocol of a batch that is waiting to learn it

# SoupBinTCP's packet types
SERVER_PACKET_TYPES = b"AJSHZ"
DEBUG = b"+"  # Either end may send it.
SEQUENCED_DATA = b"S"
UNSEQUENCED_DATA = b"U"

# How the control API's traffic begins
COMMAND_REQUEST = b"POST /api/commands HTTP/"
COMMAND_REPLY = b"HTTP/1.1 200 OK"

FOREIGN_MESSAGES = "SoupBinTCP messages of other protocols than OUCH 5.0, OUCH 4.2 and ITCH 5.0"


@dataclass
class ConversationContext:
    """What all of a capture's TCP conversations share."""

    ledger: CaptureLedger
    named_protocol: str | None  # Set if the user has said what every stream is
    is_our_recording: bool  # If so, nothing in it is another venue's.
    server_protocols: dict[Address, str] = field(default_factory=dict)  # As proven so far


class TcpConversation:
    """Turns the segments of one connection, in both directions, into batches and notices.

    Its bytes go through a `TcpStream`, which orders them, and a `SoupFramer`, which cuts them into
    packets. Items are then held back until the messages have shown which protocol they are in.
    """

    def __init__(
        self, addresses: tuple[Address, Address], number: int, context: ConversationContext
    ) -> None:
        self.flow = CaptureFlow("tcp", number=number)  # Filled in as the packets reveal more
        self.streams = {address: TcpStream() for address in addresses}  # By sender
        self.frames = 0  # They go into the ledger at the end.
        self.opened_at = 0
        self.is_closing = False  # A FIN or RST has been seen.
        self.is_closed = False  # The "closed" notice has been given.
        self._context = context
        self._framers = {address: SoupFramer() for address in addresses}
        self._protocol = context.named_protocol
        self._evidence = ProtocolEvidence()
        self._undecided: list[Item] = []
        self._next_number: int | None = None  # Of the server's next message, if known
        self._time: int | None = None  # Of the latest segment
        self._bytes_lost_before_soup = 0
        self._is_control_api = False
        self._control_api_starts: tuple[bytes, ...] = (COMMAND_REQUEST,)
        if context.is_our_recording:  # There, a reply is enough, in case its request was lost.
            self._control_api_starts = COMMAND_REQUEST, COMMAND_REPLY

    @property
    def is_whole(self) -> bool:
        """Whether neither direction is holding or missing any bytes."""
        return all(stream.is_whole for stream in self.streams.values())

    @property
    def _is_soup(self) -> bool:
        """Whether a SoupBinTCP packet has been seen that shows which end is the server."""
        return self.flow.server[1] != 0

    def add(self, segment: Segment, time: int | None) -> Iterator[Item]:
        """Take a segment from either end, and yield the items that it completes."""
        self._time = time
        if not self.opened_at:
            self.opened_at = time or 0
        ends_connection = segment.flags & (FIN | RST)
        if ends_connection:
            self.is_closing = True
        if segment.flags & ACK:
            self.streams[segment.destination].acknowledge(segment.acknowledged)
        pieces = self.streams[segment.source].add(segment, time or 0)
        yield from self._read_stream(segment.source, pieces)
        if ends_connection and self.is_whole and self._is_soup and not self.is_closed:
            self.is_closed = True
            yield from self._emit(CaptureNotice("closed", "the connection closed", self.flow))

    def release_first_segments(self) -> Iterator[Item]:
        """Stop waiting for earlier segments, in any direction whose SYN was not captured."""
        for sender, stream in self.streams.items():
            if stream.is_awaiting_start:
                yield from self._read_stream(sender, stream.release(self._time or 0))

    def release(self, time: int | None) -> Iterator[Item]:
        """Give up the overdue holes, or every hole if `time` is None, and yield what follows."""
        for sender, stream in self.streams.items():
            yield from self._read_stream(sender, stream.release(time))

    def finish(self) -> Iterator[Item]:
        """Yield all that is still held, count the frames, and report any bytes left over."""
        yield from self.release(time=None)
        yield from self._release_undecided()
        frames = self._context.ledger.frames
        if self._is_soup or self._is_control_api:
            frames.used += self.frames
        else:
            frames.leave_out("frames of TCP connections with no SoupBinTCP", self.frames)
        if self._protocol == FOREIGN:
            return
        for framer in self._framers.values():
            skipped = framer.skipped_bytes + len(framer.unread)
            if framer.is_synchronized and framer.unread:
                text = f"{self} ends {len(framer.unread)} bytes into a packet"
                yield CaptureNotice("cut", text, self.flow)
            elif self._is_soup and skipped:
                text = f"{skipped:,} bytes of {self}, in no whole packet"
                yield CaptureNotice("skipped", text, self.flow)

    def __str__(self) -> str:
        first, second = (f"{host}:{port}" for host, port in self.streams)
        return f"the connection between {first} and {second}"

    def _read_stream(self, sender: Address, pieces: Iterator[bytes | int]) -> Iterator[Item]:
        """Turn what a `TcpStream` yields, which is bytes and the sizes of holes, into items."""
        for piece in pieces:
            if isinstance(piece, int):
                yield from self._read_hole(sender, piece)
            elif self._is_control_api or piece.startswith(self._control_api_starts):
                self._is_control_api = True
                yield Batch(CONTROL_API, piece.startswith(COMMAND_REQUEST), [piece], self.flow)
            else:
                packets = self._framers[sender].add(piece)
                for packet_type, same_type in groupby(packets, _packet_type):
                    if packet_type:
                        yield from self._read_packets(sender, packet_type, list(same_type))
                    else:
                        text = f"{self} has bytes that are not SoupBinTCP"
                        yield from self._report_gap(sender, text)

    def _read_hole(self, sender: Address, size: int) -> Iterator[Item]:
        """Report bytes that were not captured, and have the framer seek the next packet."""
        framer = self._framers[sender]
        if not self._is_soup:  # The loss matters only if this proves to be SoupBinTCP.
            self._bytes_lost_before_soup += size
        elif framer.is_synchronized or not framer.unread:
            yield from self._report_gap(sender, f"{size:,} bytes of {self} were not captured")
        framer.lose_synchronization()

    def _report_gap(self, sender: Address, text: str) -> Iterator[Item]:
        """Give a gap notice. After a gap, the server's sequence numbers are no longer known."""
        if sender == self.flow.server:
            self._next_number = None
            lost_numbers = None  # Unknown
        else:
            lost_numbers = CLIENT_GAP
        yield from self._emit(CaptureNotice("gap", text, self.flow, lost_numbers))

    def _read_packets(
        self, sender: Address, packet_type: bytes, packets: list[bytes]
    ) -> Iterator[Item]:
        """Turn consecutive SoupBinTCP packets of one type into a batch."""
        if not self._is_soup and packet_type != DEBUG:
            yield from self._identify_server(sender, packet_type)
        inbound = sender != self.flow.server
        data_type = UNSEQUENCED_DATA if inbound else SEQUENCED_DATA
        if packet_type == data_type:
            yield from self._read_messages(inbound, [packet[1:] for packet in packets])
        else:
            for packet in packets:
                self._note_login(packet)
            batch = Batch(SOUP_PACKETS, inbound, packets, self.flow, time=self._time)
            yield from self._emit(batch)

    def _identify_server(self, sender: Address, packet_type: bytes) -> Iterator[Item]:
        """Tell the server from the client by the first packet's type. Report any loss before it."""
        receiver = next((end for end in self.streams if end != sender), sender)
        if packet_type in SERVER_PACKET_TYPES:
            self.flow = CaptureFlow("tcp", server=sender, client=receiver, number=self.flow.number)
        else:
            self.flow = CaptureFlow("tcp", server=receiver, client=sender, number=self.flow.number)
        if lost := self._bytes_lost_before_soup:
            yield from self._report_gap(sender, f"{lost:,} bytes of {self} were not captured")

    def _read_messages(self, inbound: bool, messages: list[bytes]) -> Iterator[Item]:
        """Make a numbered batch of application messages, and yield it once its protocol is known.

        Until then the messages count as evidence. A protocol that they prove is also remembered
        for the server's other connections.
        """
        first_number = None if inbound else self._next_number
        if first_number is not None:
            self._next_number = first_number + len(messages)
        self._context.ledger.messages.found += len(messages)
        batch = Batch(UNDECIDED, inbound, messages, self.flow, first_number, self._time)
        self._undecided.append(batch)
        if not self._protocol:
            for message in messages[:EVIDENCE_MESSAGES_MAX]:
                self._evidence.add(inbound, message)
            if proven := self._evidence.proven():
                self._protocol = proven
                self._context.server_protocols[self.flow.server] = proven
        if self._protocol or self._server_protocol() or len(self._undecided) > UNDECIDED_ITEMS_MAX:
            yield from self._release_undecided()

    def _note_login(self, session_packet: bytes) -> None:
        """Take the username, session name and sequence number from a packet, if it has them."""
        try:
            packet = decode_packet(session_packet)
        except DecodeError:
            return
        if isinstance(packet, LoginRequest):
            self.flow = self.flow._replace(username=packet.username.strip().upper())
        elif isinstance(packet, LoginAccepted):
            self.flow = self.flow._replace(session=packet.session)
            self._next_number = packet.sequence_number

    def _server_protocol(self) -> str | None:
        """Return the protocol of the server's other connections, if the evidence here allows it."""
        protocol = self._context.server_protocols.get(self.flow.server)
        return protocol if protocol and self._evidence.allows(protocol) else None

    def _emit(self, item: Item) -> Iterator[Item]:
        """Yield a notice or session packets, or queue them after messages that are being held."""
        if self._undecided:
            self._undecided.append(item)
            if len(self._undecided) > UNDECIDED_ITEMS_MAX:
                yield from self._release_undecided()
        elif self._protocol != FOREIGN:
            yield item

    def _release_undecided(self) -> Iterator[Item]:
        """Yield the held items under the likeliest protocol.

        If that is FOREIGN, they are left out, and so is the rest of the connection.
        """
        items = self._undecided
        if not items:
            return
        self._undecided = []
        protocol = self._protocol or self._guess_protocol()
        if protocol == FOREIGN:
            self._protocol = FOREIGN
        for item in items:
            if isinstance(item, Batch) and item.protocol == UNDECIDED:
                if protocol == FOREIGN:
                    self._leave_out_foreign(item)
                else:
                    yield item._replace(protocol=protocol)
            elif protocol != FOREIGN:
                yield item

    def _guess_protocol(self) -> str:
        """Return the likeliest protocol, or FOREIGN, when none has been proven."""
        protocol = self._server_protocol() or self._evidence.best_guess()
        if protocol == FOREIGN and self._context.is_our_recording:
            server_protocol = self._context.server_protocols.get(self.flow.server)
            return server_protocol or self._evidence.best_candidate()
        return protocol

    def _leave_out_foreign(self, batch: Batch) -> None:
        place = f"{other_itch_version(batch.messages)} at {show_address(self.flow.server)}".strip()
        self._context.ledger.messages.leave_out(FOREIGN_MESSAGES, len(batch.messages), place)


def _packet_type(packet: bytes) -> bytes:
    """Return a packet's type letter, which is empty for the framer's mark of skipped bytes."""
    return packet[:1]
