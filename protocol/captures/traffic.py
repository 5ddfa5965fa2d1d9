"""Sorts a capture's frames into connections and MoldUDP64 sessions."""

from collections import Counter
from collections.abc import Iterator
from itertools import count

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
        self._stalled: dict[Conversation, None] = {}
        self._swept_at = 0
        self._generations = count(2)
        self._sessions: dict[str, MoldSession] = {}
        self._lines: dict[tuple[str, Address], str] = {}  # Those that turned out to be another feed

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
        for what, total in (+self.skipped).items():
            yield Notice("skipped", f"{what}: {total:,}")

    def _finish(self, conversation: Conversation) -> Iterator[Item]:
        self._stalled.pop(conversation, None)
        yield from conversation.finish()
        if not conversation.flow.server[1] and not conversation.is_control:
            self.skipped["TCP connections with no SoupBinTCP"] += 1

    def _segment(self, segment: Segment, time: int | None) -> Iterator[Item]:
        source, destination = segment.source, segment.destination
        ends = (source, destination) if source < destination else (destination, source)
        if self._stalled and (segment.flags & SYN or (time or 0) > self._swept_at + 10**9):
            yield from self._sweep(time or 0, is_reconnecting=bool(segment.flags & SYN))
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
        if not (conversation.streams[source].is_whole or conversation.streams[source].is_opening):
            self._stalled[conversation] = None

    def _sweep(self, time: int, is_reconnecting: bool) -> Iterator[Item]:
        """A hole in a connection that has gone quiet must not wait for the end of the file."""
        self._swept_at = time
        for each in list(self._stalled):
            yield from each.release(None if each.is_ending and is_reconnecting else time)
            if all(stream.is_whole for stream in each.streams.values()):
                del self._stalled[each]

    def _datagram(self, segment: Segment, time: int | None) -> Iterator[Item]:
        data, protocol = segment.payload, self._protocol or "itch50"
        session, first, promised = (
            decode_header(data) if len(data) >= HEADER_BYTES else ("\n", 0, 0)
        )
        messages, rest = split(data[HEADER_BYTES:])
        if not data[HEADER_BYTES:] and 0 < promised < END_OF_SESSION and not segment.missing:
            self.skipped["MoldUDP64 requests"] += 1
            return
        is_whole = not rest and len(messages) == promised % END_OF_SESSION
        is_cut = segment.missing and len(messages) < promised
        session = session.strip("\0")
        if not (session.isascii() and session.isprintable() and (is_whole or is_cut)):
            self.skipped["UDP datagrams that are not MoldUDP64"] += 1
            return
        flow = Flow("udp", segment.destination, segment.source, session)
        if not first:  # Some samples have headers of zeros, so nothing is known of their order.
            yield Batch(protocol, False, messages, flow, None, time)
            return
        name, line = session, (session, segment.destination)
        session = self._lines.get(line, name)
        if (
            messages
            and session in self._sessions
            and self._sessions[session].denies(first, messages[0])
        ):
            session = self._lines[line] = f"{name} ({next(self._generations)})"
        flow = flow._replace(session=session)
        if session not in self._sessions:
            if len(self._sessions) >= FLOWS_MAX:
                yield from self._sessions.pop(next(iter(self._sessions))).release(None)
            self._sessions[session] = MoldSession(flow, protocol)
        yield from self._sessions[session].add(first, messages, time or 0)
        if is_cut:
            yield from self._sessions[session].add(first + promised, [], time or 0)
