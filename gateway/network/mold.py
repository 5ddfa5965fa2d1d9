"""The feed over MoldUDP64, and its re-request server."""

import logging
from collections.abc import Sequence

import trio

from ...protocol import mold
from ...protocol.mold.packets import DATAGRAM_BYTES_MAX, HEADER_BYTES
from ...protocol.soup.packets import split
from ..config.faults import Regroup
from ..sequencing.venue import Venue
from .line import Line
from .sockets import Address
from .taps import Tap

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 1.0
PACKETS_PER_TURN = 16
REQUESTS_PER_TURN = 10
REQUESTS_PER_SECOND_MAX = 5_000  # The system drops the rest, and order entry keeps its share.
END_OF_SESSION_REPEATS = 3
END_OF_SESSION_SECONDS = 0.2  # Between them, so that a last gap can be repaired


def next_packet(
    venue: Venue, first: int, count_max: int = mold.END_OF_SESSION
) -> tuple[bytes, int]:
    """As many whole messages from `first` as fit, and how many that is."""
    room, messages = DATAGRAM_BYTES_MAX - HEADER_BYTES, list[bytes]()
    for body in split(venue.feed.packets(first, room + room // 2)[0])[0][:count_max]:
        room -= len(body) + 1  # It loses its type letter and gains a length.
        if room < 0 and messages:
            break
        messages.append(body[1:])
    header = mold.Header(venue.session, first, len(messages))
    return mold.encode_packet(header, messages), len(messages)


class MoldFeed:
    """Every line carries the same packets."""

    def __init__(self, venue: Venue, lines: Sequence[tuple[Line, Address]]) -> None:
        self.next_sequence = venue.first_unsent
        self._venue, self._lines = venue, lines
        self._sent_at = trio.current_time()
        self._wake = trio.Event()

    async def serve(self) -> None:
        self._venue.feed.readers[self._flush] = None
        self._venue.positions[lambda: self.next_sequence] = None
        try:
            while True:
                self._flush()
                self._wake = trio.Event()
                if self._is_behind:
                    await trio.lowlevel.checkpoint()
                    continue
                with trio.move_on_at(self._sent_at + HEARTBEAT_SECONDS):
                    await self._wake.wait()
                if trio.current_time() >= self._sent_at + HEARTBEAT_SECONDS:
                    is_over = self._venue.feed.is_complete and not self._is_behind
                    self.send_heartbeat(mold.END_OF_SESSION * is_over)
        finally:
            del self._venue.feed.readers[self._flush]

    @property
    def _is_behind(self) -> bool:
        return self.next_sequence <= self._venue.feed.last

    def send_heartbeat(self, count: int = 0) -> None:
        self.send(mold.encode_packet(mold.Header(self._venue.session, self.next_sequence, count)))

    async def finish(self, *, for_good: bool) -> None:
        while self._is_behind:
            self._flush()
            await trio.lowlevel.checkpoint()
        for _ in range(END_OF_SESSION_REPEATS * for_good):
            self.send_heartbeat(mold.END_OF_SESSION)
            await trio.sleep(END_OF_SESSION_SECONDS)

    def _flush(self) -> None:
        for _ in range(PACKETS_PER_TURN):
            if not self._is_behind:
                return
            packet, count = next_packet(self._venue, self.next_sequence)
            self.next_sequence += count
            self.send(packet)
        self._wake.set()

    def send(self, packet: bytes) -> None:
        self._sent_at = trio.current_time()
        for line, destination in self._lines:
            line.send(packet, destination)


async def serve_requests(venue: Venue, line: Line, taps: Sequence[Tap]) -> None:
    while True:
        await trio.lowlevel.wait_readable(line.socket)
        for _ in range(REQUESTS_PER_TURN):
            try:
                request, source = line.socket.recvfrom(DATAGRAM_BYTES_MAX)
            except OSError:
                break
            try:
                _answer(venue, line, taps, request, source)
            except Exception as error:
                venue.bugs.note("rerequest", error)
        else:
            await trio.sleep(REQUESTS_PER_TURN / REQUESTS_PER_SECOND_MAX)


def _answer(venue: Venue, line: Line, taps: Sequence[Tap], request: bytes, source: Address) -> None:
    for tap in taps:
        tap.datagram(source[:2], line.address, request)
    if why := fault_in_request(request, venue):
        log.info("rerequest (%s:%d): ignored, with no reply: %s", *source[:2], why)
    else:
        line.send(_repair(venue, *mold.decode_header(request)[1:]), source)


def _repair(venue: Venue, first: int, count: int) -> bytes:
    if found := venue.faults.find(Regroup, "rerequest"):
        early = min(found.fault.overlap, first - 1)
        first, count = first - early, early + min(count, found.fault.most or count)
    return next_packet(venue, first, count)[0]


def fault_in_request(request: bytes, venue: Venue) -> str | None:
    if len(request) != HEADER_BYTES:
        return f"a request has {HEADER_BYTES} bytes, not {len(request)}"
    session, first, count = mold.decode_header(request)
    if session != venue.session:
        return f"session {session!a} is not the current one, {venue.session}"
    if not 1 <= first <= venue.feed.last:
        return f"message {first} is not one of 1 to {venue.feed.last}"
    return None if count else "it asks for no messages"
