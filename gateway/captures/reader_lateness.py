"""Measures how far each TCP client of a replay is behind the feed, and finds out why."""

from array import array
from bisect import bisect_left
from dataclasses import dataclass
from math import inf

import trio

from ..network.connection import Connection
from ..network.taps import Tap
from ..sequencing.active_faults import Faults
from .lateness import BEHIND_SECONDS, Lateness

PUBLICATIONS_KEPT_MAX = 1 << 16
# The system may hold this much that it has yet to send. Its own limit could hide seconds of a feed.
UNSENT_BYTES_MAX = 1 << 16


@dataclass
class ReaderProgress:
    """What is known of one logged-in client."""

    lateness: Lateness
    next_number: int  # The first message since its login that it has yet to be sent
    has_caught_up: bool = False  # It has at some time been sent all that there was.
    refused_at: float = -inf  # When its socket last had no room


class ReaderLateness(Tap):
    """Measures how long each TCP client's messages wait for its socket, once they are published.

    A client that is slow holds back its own feed, so a burst never reaches it as one. What was
    published before it logged in is not counted, and neither is what was not paced.
    """

    def __init__(self, faults: Faults) -> None:
        self._faults = faults
        # The first number of each publication, and its time, or infinity if it was not paced
        self._first_numbers = array("Q")
        self._published_at = array("d")
        self._next_number = 1  # Of the next message to be published
        self._readers: dict[Connection, ReaderProgress] = {}

    def note_publication(self, count: int, now: float, *, is_paced: bool) -> None:
        """Record that messages are about to be published. Old records are thinned out."""
        if len(self._first_numbers) >= PUBLICATIONS_KEPT_MAX:
            del self._first_numbers[::2], self._published_at[::2]
        self._first_numbers.append(self._next_number)
        self._published_at.append(now if is_paced else inf)
        self._next_number += count

    def check_waiting(self, now: float) -> None:
        """Warn of each client whose next message has been waiting too long."""
        for connection, reader in self._readers.items():
            if (waited := self._wait_of(reader.next_number, now)) > BEHIND_SECONDS:
                reader.lateness.observe(waited, now, self._cause(connection, waited, now))

    def login(self, connection: Connection, request: object) -> None:
        if connection.grant:
            connection.tcp.limit_unsent(UNSENT_BYTES_MAX)
            has_caught_up = connection.session.next_sequence >= self._next_number
            lateness = Lateness(str(connection))
            self._readers[connection] = ReaderProgress(lateness, self._next_number, has_caught_up)

    def sent(self, connection: Connection, data: bytes) -> None:
        if reader := self._readers.get(connection):
            end = connection.session.next_sequence
            self._count_up_to(connection, end)
            if end >= self._next_number:
                reader.has_caught_up = True

    def left(self, connection: Connection) -> None:
        """Count what a departing client was never sent, and give its figures if it fell behind."""
        if connection not in self._readers:
            return
        self._count_up_to(connection, self._next_number)
        lateness = self._readers.pop(connection).lateness
        if lateness.has_fallen_behind:
            lateness.log_summary()

    def _count_up_to(self, connection: Connection, end: int) -> None:
        """Count a client's messages before number `end` as having waited as long as the first."""
        reader = self._readers[connection]
        now = trio.current_time()
        if connection.tcp.unsent:
            reader.refused_at = now
        if end > reader.next_number:
            waited = self._wait_of(reader.next_number, now)
            if waited >= 0:
                cause = self._cause(connection, waited, now)
                reader.lateness.add(waited, end - reader.next_number, now, cause)
            reader.next_number = end

    def _wait_of(self, number: int, now: float) -> float:
        """Return how long ago a message was published, or -inf if it is unpaced or yet to come."""
        if number >= self._next_number:
            return -inf
        # If the message is inside a publication, the next one's time overstates no wait.
        index = min(bisect_left(self._first_numbers, number), len(self._first_numbers) - 1)
        return now - self._published_at[index]

    def _cause(self, connection: Connection, waited: float, now: float) -> str:
        """Return the likeliest reason why a client's message has waited that long."""
        reader = self._readers[connection]
        if not reader.has_caught_up:
            return "it is still being sent what came before its login"
        if connection.tcp.unsent or reader.refused_at >= now - waited:
            return "it does not read as fast as the feed comes"
        if self._faults.active:
            return "a fault may be holding its messages back"
        return "the replay cannot write to it that fast"
