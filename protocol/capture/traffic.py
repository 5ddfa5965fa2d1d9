"""Sorts a capture's frames into connections and MoldUDP64 sessions."""

from collections import Counter
from collections.abc import Iterator

from ..mold.packets import END_OF_SESSION, HEADER_BYTES, decode_header
from ..soup.packets import split
from .conversation import Conversation
from .items import Address, Batch, Flow, Item, Notice
from .mold_session import MoldSession
from .network import ACK, SYN, UDP, Segment, dissect
from .pcap import Frame

FLOWS_MAX = 4096  # Past it, the one that has been quiet longest is finished.


class Traffic:
    def __init__(self, protocol: str | None, ports: frozenset[int]) -> None:
        self.skipped: Counter[str] = Counter()
        self._protocol, self._ports = protocol, ports
        self._known: dict[Address, str] = {("", 0): protocol} if protocol else {}
        self._conversations: dict[tuple[Address, Address], Conversation] = {}
        self._latest: tuple[Conversation, Address] | None = None
        self._sessions: dict[str, MoldSession] = {}

    def add(self, frame: Frame) -> Iterator[Item]:
        segment = dissect(frame.link_type, frame.data)
        if isinstance(segment, str):
            self.skipped[segment] += 1
        elif self._ports and self._ports.isdisjoint((segment.source[1], segment.destination[1])):
            return
        elif segment.transport == UDP:
            yield from self._datagram(segment, frame.time)
        else:
            yield from self._segment(segment, frame.time)

    def finish(self) -> Iterator[Item]:
        for conversation in self._conversations.values():
            yield from self._finish(conversation)
        for session in self._sessions.values():
            yield from session.release(None)
            self.skipped["MoldUDP64 messages that were duplicates"] += session.duplicates
        for what, count in (+self.skipped).items():
            yield Notice("skipped", f"{what}: {count:,}")

    def _finish(self, conversation: Conversation) -> Iterator[Item]:
        yield from conversation.finish()
        if not conversation.flow.server[1] and not conversation.is_control:
            self.skipped["TCP connections with no SoupBinTCP"] += 1

    def _segment(self, segment: Segment, time: int | None) -> Iterator[Item]:
        source, destination = segment.source, segment.destination
        ends = (source, destination) if source < destination else (destination, source)
        conversation = self._conversations.pop(ends, None)
        if conversation and segment.flags & (SYN | ACK) == SYN:
            earlier = conversation.streams[source].first_sequence
            if earlier not in (None, segment.sequence + 1) or conversation.is_closed:
                yield from self._finish(conversation)  # The ports are in use again.
                conversation = None
        if conversation is None and len(self._conversations) >= FLOWS_MAX:
            yield from self._finish(self._conversations.pop(next(iter(self._conversations))))
            self._known = dict(list(self._known.items())[:FLOWS_MAX])
        self._conversations[ends] = conversation = conversation or Conversation(ends, self._known)
        if segment.payload:
            if self._latest and self._latest != (conversation, source):
                yield from self._latest[0].release_opening()  # So that nothing overtakes it
            self._latest = conversation, source
        yield from conversation.add(segment, time)

    def _datagram(self, segment: Segment, time: int | None) -> Iterator[Item]:
        data, protocol = segment.payload, self._protocol or "itch50"
        session, first, count = decode_header(data) if len(data) >= HEADER_BYTES else ("\n", 0, 0)
        messages, rest = split(data[HEADER_BYTES:])
        if not data[HEADER_BYTES:] and 0 < count < END_OF_SESSION and not segment.missing:
            self.skipped["MoldUDP64 requests"] += 1
            return
        is_whole = not rest and len(messages) == count % END_OF_SESSION
        is_cut = segment.missing and len(messages) < count
        session = session.strip("\0")
        if not (session.isascii() and session.isprintable() and (is_whole or is_cut)):
            self.skipped["UDP datagrams that are not MoldUDP64"] += 1
            return
        flow = Flow("udp", segment.destination, segment.source, session)
        if not first:  # Some samples have headers of zeros, so nothing is known of their order.
            yield Batch(protocol, False, messages, flow, None, time)
            return
        if session not in self._sessions:
            if len(self._sessions) >= FLOWS_MAX:
                yield from self._sessions.pop(next(iter(self._sessions))).release(None)
            self._sessions[session] = MoldSession(flow, protocol)
        yield from self._sessions[session].add(first, messages, time or 0)
        if is_cut:
            yield from self._sessions[session].add(first + count, [], time or 0)
