"""One MoldUDP64 line: the packets of one session name, from one host to one address."""

from typing import NamedTuple

from ...mold.packets import END_OF_SESSION, HEADER_BYTES, decode_header
from ...protocols import ITCH50
from ...soup.packets import split
from ..evidence import FOREIGN, ProtocolEvidence
from ..items import Batch, CaptureFlow
from ..merger import FeedMerger
from .network import Segment

FOREIGN_PENALTY_MAX = 16  # The most earlier foreign messages that count against a line
FOREIGN_MESSAGES_MAX = 256  # A line with this many is taken to be foreign for good.
REPEATED_PACKETS_MAX = 256
NOT_MOLD = "UDP datagrams that are not MoldUDP64"


class MoldPacket(NamedTuple):
    """One captured MoldUDP64 packet."""

    batch: Batch  # The whole messages in it
    numbers: range  # All that its header promises, which is more if the packet was truncated
    frames: int  # How many of its frames are not yet counted in the ledger


def parse_mold_packet(
    segment: Segment, time: int | None, protocol: str, frames: int
) -> MoldPacket | str:
    """Parse a UDP datagram as MoldUDP64, or return the ledger's reason for leaving it out."""
    data = segment.payload
    if len(data) < HEADER_BYTES:
        return NOT_MOLD
    session, first, count = decode_header(data)
    session = session.strip("\0")
    if not (session.isascii() and session.isprintable()):
        return NOT_MOLD
    if count == END_OF_SESSION:
        count = 0
    messages, rest = split(data[HEADER_BYTES:])
    is_whole = not rest and len(messages) == count
    is_truncated = segment.missing and len(messages) < count
    if not (is_whole or is_truncated):
        return "MoldUDP64 requests" if len(data) == HEADER_BYTES else NOT_MOLD
    flow = CaptureFlow("udp", segment.destination, segment.source, session)
    # Some samples have headers of zeros, so nothing is known of their order.
    batch = Batch(protocol, False, messages, flow, first or None, time)
    return MoldPacket(batch, range(first, first + count), frames)


class CapturedLine:
    """What is known of one line. Its packets are held until it is known which feed it carries."""

    def __init__(self, flow: CaptureFlow, is_known_itch: bool) -> None:
        self.flow = flow
        self.feed: FeedMerger | None = None  # None while the line is undecided
        self.former_feed: FeedMerger | None = None  # The one that it has just left
        self.held: list[MoldPacket] = []
        self.undecided_since: int | None = None  # When the first message that it holds came
        self.foreign_messages = 0  # Those that were left out as not ITCH 5.0
        self.lowest_number = 0  # That it has brought to its present feed, or 0 for none yet
        # Its latest packets, if they repeat the feed from message 1. They count as duplicates, but
        # may yet prove to be the opening of another session.
        self.repeated_opening: list[MoldPacket] | None = None
        self._is_known_itch = is_known_itch
        self._evidence = ProtocolEvidence([ITCH50.name])

    @property
    def is_foreign(self) -> bool:
        return self.foreign_messages >= FOREIGN_MESSAGES_MAX

    def add_evidence(self, batch: Batch) -> bool:
        """Count a batch as evidence, and return whether it is worth holding as possible ITCH."""
        if self._is_known_itch or not batch.messages:
            return True
        if self.is_foreign:
            return False
        is_holding_messages = self.undecided_since is not None
        if not is_holding_messages:
            self._evidence = ProtocolEvidence([ITCH50.name])
        fitting = [self._evidence.add(inbound=False, message=data) for data in batch.messages]
        return is_holding_messages or any(fitting)

    def is_itch(self, *, must_decide: bool) -> bool | None:
        """Return whether the line carries ITCH 5.0, or None if that is unclear and can wait.

        A yes is remembered, so the line's later packets need no evidence.
        """
        earlier_foreign = min(self.foreign_messages, FOREIGN_PENALTY_MAX)
        if self._is_known_itch or self._evidence.proven(earlier_foreign):
            self._is_known_itch = True
        elif must_decide:
            self._is_known_itch = self._evidence.best_guess(earlier_foreign) != FOREIGN
        else:
            return None
        return self._is_known_itch

    def has_left_its_feed(self, batch: Batch) -> bool:
        """Return whether a batch shows that the line no longer carries its feed.

        Either the server has restarted, or this was another feed all along.
        """
        assert self.feed
        if not (batch.messages and batch.sequence):
            return False
        has_begun = self.feed.next_number is not None
        if has_begun and batch.sequence < min(self.lowest_number, self.feed.known_numbers.start):
            return True
        return self.feed.contradicts(batch)

    def track(self, packet: MoldPacket) -> None:
        """Update `lowest_number` and `repeated_opening`. Call it before the feed gets a packet."""
        assert self.feed
        first = packet.numbers.start
        self.lowest_number = min(self.lowest_number or first, first)
        is_new = packet.numbers.stop > (self.feed.next_number or 0) or self.feed.lacks(first)
        if is_new:
            self.repeated_opening = None
        elif first == 1:
            self.repeated_opening = [packet._replace(frames=0)]
        elif self.repeated_opening is not None:
            self.repeated_opening.append(packet._replace(frames=0))
            if len(self.repeated_opening) >= REPEATED_PACKETS_MAX:
                self.repeated_opening = None
