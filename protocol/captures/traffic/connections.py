"""Sorts TCP segments into connections."""

from collections.abc import Iterator
from itertools import count, islice

from ..items import Address, Item
from ..merger import OPENING_PATIENCE
from .conversation import Conversation, Setting
from .network import ACK, SYN, Segment

CONNECTIONS_MAX = 4096  # Past it, the one that has been quiet longest is finished.
SYN_REPEAT_MAX = 10**9  # Of a mirror that shows each frame twice


class Connections:
    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._conversations: dict[tuple[Address, Address], Conversation] = {}
        self._numbers = count(1)
        self._latest: tuple[Conversation, Address] | None = None
        self._stalled: dict[Conversation, None] = {}
        self._swept_at = self._heard_at = 0

    def add(self, segment: Segment, time: int | None, frames: int) -> Iterator[Item]:
        source, destination = segment.source, segment.destination
        ends = (source, destination) if source < destination else (destination, source)
        if self._stalled and (segment.flags & SYN or (time or 0) > self._swept_at + 10**9):
            yield from self._sweep(time or 0, is_reconnecting=bool(segment.flags & SYN))
        conversation = self._conversations.pop(ends, None)
        if conversation and segment.flags & (SYN | ACK) == SYN:
            is_new = conversation.streams[source].first_sequence not in (None, segment.sequence + 1)
            is_old = (time or 0) - conversation.opened_at > SYN_REPEAT_MAX
            is_used = any(each.has_carried_data for each in conversation.streams.values())
            if is_new or conversation.is_closed or (is_old and is_used):
                yield from self._finish(conversation)  # The ports are in use again.
                conversation = None
        if conversation is None and len(self._conversations) >= CONNECTIONS_MAX:
            yield from self._finish(self._conversations.pop(next(iter(self._conversations))))
            if len(servers := self._setting.servers) > CONNECTIONS_MAX:
                self._setting.servers = dict(islice(servers.items(), CONNECTIONS_MAX // 2))
        conversation = conversation or Conversation(ends, next(self._numbers), self._setting)
        self._conversations[ends] = conversation
        conversation.frames += frames
        if segment.payload:
            if self._latest and self._latest != (conversation, source):
                yield from self._latest[0].release_opening()  # So that nothing overtakes it
            self._latest, self._heard_at = (conversation, source), time or 0
        yield from conversation.add(segment, time)
        if not (conversation.streams[source].is_whole or conversation.streams[source].is_opening):
            self._stalled[conversation] = None

    def pass_time(self, now: int) -> Iterator[Item]:
        """Other traffic goes on, and must not leave a quiet connection's messages far behind."""
        if self._latest and now - self._heard_at > OPENING_PATIENCE:
            yield from self._latest[0].release_opening()
        if self._stalled and now > self._swept_at + 10**9:
            yield from self._sweep(now, is_reconnecting=False)

    def finish(self) -> Iterator[Item]:
        for conversation in self._conversations.values():
            yield from self._finish(conversation)

    def _finish(self, conversation: Conversation) -> Iterator[Item]:
        self._stalled.pop(conversation, None)
        yield from conversation.finish()

    def _sweep(self, time: int, is_reconnecting: bool) -> Iterator[Item]:
        """A hole in a connection that has gone quiet must not wait for the end of the file."""
        self._swept_at = time
        for each in list(self._stalled):
            yield from each.release(None if each.is_ending and is_reconnecting else time)
            if all(stream.is_whole for stream in each.streams.values()):
                del self._stalled[each]
