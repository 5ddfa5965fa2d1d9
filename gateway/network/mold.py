"""The feed over MoldUDP64, and its re-request server."""

import logging
from collections.abc import Sequence

import trio

from ...protocol import mold
from ...protocol.mold.packets import DATAGRAM_BYTES_MAX, HEADER_BYTES, header_encoder
from ..config.faults import Regroup
from ..sequencing.venue import Venue
from .line import MoldLine
from .sockets import Address
from .taps import Tap

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1.0
REQUESTS_PER_TURN = 10
REQUESTS_PER_SECOND_MAX = 5_000  # The system drops the rest, and order entry keeps its share.
END_OF_SESSION_REPEATS = 3
END_OF_SESSION_SECONDS = 0.2  # Between the repeats, so that a last gap can be repaired


def next_packet(
    venue: Venue, first: int, count_max: int = mold.END_OF_SESSION
) -> tuple[bytes, int]:
    """Return a packet of as many of the feed's messages from `first` as fit, and their count.

    The default for `count_max` is more than any packet can hold, so it sets no limit.
    """
    blocks, count = venue.feed.blocks(first, DATAGRAM_BYTES_MAX - HEADER_BYTES, count_max)
    return header_encoder(venue.session)(first, count) + blocks, count


class MoldFeed:
    """Sends the venue's feed as it grows. Every line carries the same packets."""

    def __init__(self, venue: Venue, lines: Sequence[tuple[MoldLine, Address]]) -> None:
        self.next_sequence = venue.first_unsent
        self._venue = venue
        self._lines = lines
        self._sent_at = trio.current_time()
        self._wake = trio.Event()

    async def serve(self) -> None:
        """Send new messages, and a heartbeat after each idle second, until cancelled.

        Once a complete feed has been sent, each heartbeat is an End of Session.
        """
        self._venue.feed.readers[self._send_new_messages] = None
        self._venue.positions[lambda: self.next_sequence] = None
        try:
            while True:
                self._send_new_messages()
                self._wake = trio.Event()
                if self._has_backlog:
                    await self._wait_for_lines()
                    continue
                with trio.move_on_at(self._sent_at + HEARTBEAT_SECONDS):
                    await self._wake.wait()
                if trio.current_time() >= self._sent_at + HEARTBEAT_SECONDS:
                    if self._venue.feed.is_complete and not self._has_unsent_messages:
                        self.send_heartbeat(mold.END_OF_SESSION)
                    else:
                        self.send_heartbeat()
        finally:
            self._venue.mold_has_caught_up.set()
            del self._venue.feed.readers[self._send_new_messages]

    @property
    def _has_unsent_messages(self) -> bool:
        return self.next_sequence <= self._venue.feed.last

    @property
    def _is_blocked(self) -> bool:
        return any(line.waiting for line, _ in self._lines)

    @property
    def _has_backlog(self) -> bool:
        return self._has_unsent_messages or self._is_blocked

    async def _wait_for_lines(self) -> None:
        """Let other tasks run, and wait until every line has sent what its socket had refused."""
        await trio.lowlevel.checkpoint()
        for line, _ in self._lines:
            await line.drain()

    def send_heartbeat(self, count: int = 0) -> None:
        """Send a packet with no messages. A `count` of `END_OF_SESSION` ends the session."""
        self.send(mold.encode_packet(mold.Header(self._venue.session, self.next_sequence, count)))

    async def finish(self, *, for_good: bool) -> None:
        """Send the rest of the feed and then, with `for_good`, End of Session a few times."""
        while self._has_backlog:
            self._send_new_messages()
            await self._wait_for_lines()
        if for_good:
            for _ in range(END_OF_SESSION_REPEATS):
                self.send_heartbeat(mold.END_OF_SESSION)
                await trio.sleep(END_OF_SESSION_SECONDS)

    def _send_new_messages(self) -> None:
        """Send a turn's worth of packets, and wake `serve` if more are left."""
        if not self._is_blocked:
            # Sending them back to back wakes a reader on this machine less often.
            self.send(*self._take_packets())
        if not self._has_backlog:
            self._venue.mold_has_caught_up.set()
            return
        if self._venue.mold_has_caught_up.is_set():
            self._venue.mold_has_caught_up = trio.Event()
        self._wake.set()

    def _take_packets(self) -> list[bytes]:
        """Return a turn's worth of packets of the unsent messages, and move past those."""
        packets: list[bytes] = []
        last = self._venue.feed.last
        while self.next_sequence <= last and len(packets) < self._venue.MOLD_PACKETS_PER_TURN:
            packet, count = next_packet(self._venue, self.next_sequence)
            self.next_sequence += count
            packets.append(packet)
        return packets

    def send(self, *packets: bytes) -> None:
        """Send each packet on every line."""
        if packets:
            self._sent_at = trio.current_time()
        for packet in packets:
            for line, destination in self._lines:
                line.send(packet, destination)
        if self._is_blocked:
            self._wake.set()


async def serve_requests(venue: Venue, line: MoldLine, taps: Sequence[Tap]) -> None:
    """Answer re-requests until cancelled, at no more than `REQUESTS_PER_SECOND_MAX`."""
    while True:
        await line.drain()
        await trio.lowlevel.wait_readable(line.socket)
        for _ in range(REQUESTS_PER_TURN):
            try:
                request, source = line.socket.recvfrom(DATAGRAM_BYTES_MAX)
            except OSError:  # Usually, no more are waiting.
                break
            try:
                _answer_request(venue, line, taps, request, source)
            except Exception as error:
                venue.bugs.note(line.name, error)
        else:  # A whole turn's worth was waiting.
            await trio.sleep(REQUESTS_PER_TURN / REQUESTS_PER_SECOND_MAX)


def _answer_request(
    venue: Venue, line: MoldLine, taps: Sequence[Tap], request: bytes, source: Address
) -> None:
    """Send the messages that a re-request asks for. A bad request is logged and gets no reply."""
    for tap in taps:
        tap.datagram(source[:2], line.address, request)
    if why := why_unanswerable(request, venue):
        log.info("rerequest (%s:%d): ignored, with no reply: %s", *source[:2], why)
    else:
        _, first, count = mold.decode_header(request)
        line.send(_retransmission(venue, first, count), source)


def _retransmission(venue: Venue, first: int, count: int) -> bytes:
    """Return the answer to a re-request. The `regroup` fault may start it early or cut it short."""
    if regroup := venue.faults.find(Regroup, "rerequest"):
        if regroup.fault.most:
            count = min(count, regroup.fault.most)
        overlap = min(regroup.fault.overlap, first - 1)
        first -= overlap
        count += overlap
    packet, _ = next_packet(venue, first, count)
    return packet


def why_unanswerable(request: bytes, venue: Venue) -> str | None:
    """Return why a re-request cannot be answered, or None if it can."""
    if len(request) != HEADER_BYTES:
        return f"a request has {HEADER_BYTES} bytes, not {len(request)}"
    session, first, count = mold.decode_header(request)
    if session != venue.session:
        return f"session {session!a} is not the current one, {venue.session}"
    if not 1 <= first <= venue.feed.last:
        return f"message {first} is not one of 1 to {venue.feed.last}"
    return None if count else "it asks for no messages"
