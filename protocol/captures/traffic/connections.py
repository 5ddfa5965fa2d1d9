"""Sorts a capture's TCP segments into conversations, one for each connection."""

from collections.abc import Iterator
from itertools import count, islice

from ..items import Address, Item
from ..merger import START_TIMEOUT
from .conversation import ConversationContext, TcpConversation
from .network import ACK, SYN, Segment

CONNECTIONS_MAX = 4096  # With more, the one that has been quiet longest is finished.
# In nanoseconds of capture time
REPEATED_SYN_DELAY_MAX = 10**9  # A mirror port may show each frame twice, this far apart.
HOLE_CHECK_INTERVAL = 10**9


class ConversationTable:
    """The open TCP conversations. Its methods yield the batches and notices that become ready."""

    def __init__(self, context: ConversationContext) -> None:
        self._context = context
        # By their two addresses, sorted. The one that has been quiet longest comes first.
        self._conversations: dict[tuple[Address, Address], TcpConversation] = {}
        self._numbers = count(1)
        self._last_sender: tuple[TcpConversation, Address] | None = None  # Of any payload
        self._last_payload_at = 0
        self._with_holes: dict[TcpConversation, None] = {}
        self._holes_checked_at = 0

    def add(self, segment: Segment, time: int | None, frames: int) -> Iterator[Item]:
        """Pass a segment to its conversation. It came in `frames` frames, for the ledger."""
        now = time or 0
        source = segment.source
        destination = segment.destination
        if self._with_holes:
            is_syn = bool(segment.flags & SYN)
            if is_syn or now > self._holes_checked_at + HOLE_CHECK_INTERVAL:
                yield from self._give_up_overdue_holes(now, is_connection_opening=is_syn)

        addresses = (source, destination) if source < destination else (destination, source)
        conversation = self._conversations.pop(addresses, None)
        is_client_syn = segment.flags & (SYN | ACK) == SYN
        if conversation and is_client_syn and _are_ports_reused(conversation, segment, now):
            yield from self._finish(conversation)
            conversation = None
        if conversation is None:
            if len(self._conversations) >= CONNECTIONS_MAX:
                yield from self._make_room()
            conversation = TcpConversation(addresses, next(self._numbers), self._context)
        self._conversations[addresses] = conversation
        conversation.frames += frames

        if segment.payload:
            if self._last_sender and self._last_sender != (conversation, source):
                yield from self._release_last_sender()  # To keep the capture's order
            self._last_sender = conversation, source
            self._last_payload_at = now
        yield from conversation.add(segment, time)
        stream = conversation.streams[source]
        if not (stream.is_whole or stream.is_awaiting_start):
            self._with_holes[conversation] = None

    def pass_time(self, now: int) -> Iterator[Item]:
        """Release what quiet conversations have held too long, while other traffic went on."""
        if self._last_sender and now - self._last_payload_at > START_TIMEOUT:
            yield from self._release_last_sender()
        if self._with_holes and now > self._holes_checked_at + HOLE_CHECK_INTERVAL:
            yield from self._give_up_overdue_holes(now, is_connection_opening=False)

    def finish(self) -> Iterator[Item]:
        """Finish every conversation, at the end of the capture."""
        for conversation in self._conversations.values():
            yield from self._finish(conversation)

    def _finish(self, conversation: TcpConversation) -> Iterator[Item]:
        self._with_holes.pop(conversation, None)
        yield from conversation.finish()

    def _make_room(self) -> Iterator[Item]:
        """Finish the quietest conversation, and keep the table of servers' protocols bounded."""
        quietest = next(iter(self._conversations))
        yield from self._finish(self._conversations.pop(quietest))
        protocols = self._context.server_protocols
        if len(protocols) > CONNECTIONS_MAX:
            self._context.server_protocols = dict(islice(protocols.items(), CONNECTIONS_MAX // 2))

    def _release_last_sender(self) -> Iterator[Item]:
        """Release any first segments that the last conversation to send data is still holding."""
        assert self._last_sender
        conversation, _ = self._last_sender
        return conversation.release_first_segments()

    def _give_up_overdue_holes(self, now: int, is_connection_opening: bool) -> Iterator[Item]:
        """Release the data that follows overdue holes, so that it need not wait for the file's end.

        When a connection opens, all the holes of closing ones are given up, since the new
        connection may be their successor and its messages must come after theirs.
        """
        self._holes_checked_at = now
        for conversation in list(self._with_holes):
            if conversation.is_closing and is_connection_opening:
                yield from conversation.release(time=None)
            else:
                yield from conversation.release(now)
            if conversation.is_whole:
                del self._with_holes[conversation]


def _are_ports_reused(conversation: TcpConversation, syn: Segment, now: int) -> bool:
    """Return whether a SYN opens a new connection, rather than repeating this conversation's."""
    first_sequence = conversation.streams[syn.source].first_sequence
    if conversation.is_closed or first_sequence not in (None, syn.sequence + 1):
        return True
    is_old = now - conversation.opened_at > REPEATED_SYN_DELAY_MAX
    return is_old and any(stream.has_carried_data for stream in conversation.streams.values())
