"""Measures how late a replay's messages leave, and says so when it falls behind."""

import logging
from array import array
from bisect import bisect_left
from collections import Counter
from math import ceil, inf, log2
from typing import Any

import trio

from ..network.connection import Connection
from ..network.taps import Tap

log = logging.getLogger(__name__)

ON_TIME_SECONDS = 0.010  # A replay keeps the pace if 99% of its messages are no later than this.
BEHIND_SECONDS = 0.050  # Lateness beyond this is reported at once.
WARNING_INTERVAL_SECONDS = 5.0
SMALLEST_SECONDS = 0.0001  # Where the histogram begins
BUCKETS_PER_DOUBLING = 16  # So a percentile is too high by 4.4% at most
PUBLICATIONS_KEPT_MAX = 1 << 16


def _show(seconds: float) -> str:
    return f"{seconds * 1000:.1f} ms" if seconds < 1 else f"{seconds:,.2f} s"


class Lateness:
    """How long after they were due messages left for one destination."""

    def __init__(self, subject: str, cause: str) -> None:
        """`subject` names what is late in the log, and `cause` says why it may be."""
        self.latest = 0.0  # Of the last messages, in seconds
        self.worst = 0.0
        self._subject = subject
        self._cause = cause
        self._counts: Counter[int] = Counter()  # Messages, by the bucket of their lateness
        self._is_behind = False  # A warning has been given, and it has not caught up since.
        self._warned_at = -inf

    def add(self, seconds: float, message_count: int, now: float) -> None:
        """Count messages that have left this late. Warn of that, but not too often."""
        self.latest = seconds
        self.worst = max(self.worst, seconds)
        doublings = log2(max(seconds, SMALLEST_SECONDS) / SMALLEST_SECONDS)
        self._counts[ceil(doublings * BUCKETS_PER_DOUBLING)] += message_count
        if seconds > BEHIND_SECONDS and now - self._warned_at >= WARNING_INTERVAL_SECONDS:
            log.warning("%s: is %s behind, %s", self._subject, _show(seconds), self._cause)
            self._is_behind = True
            self._warned_at = now
        elif self._is_behind and seconds <= ON_TIME_SECONDS:
            log.info("%s: has caught up", self._subject)
            self._is_behind = False

    @property
    def percentile_99(self) -> float:
        """A lateness that at least 99% of the messages did not exceed."""
        lacking = 0.99 * self._counts.total()
        for bucket in sorted(self._counts):
            lacking -= self._counts[bucket]
            if lacking <= 0:
                bucket_end: float = SMALLEST_SECONDS * 2 ** (bucket / BUCKETS_PER_DOUBLING)
                return min(bucket_end, self.worst)
        return 0.0

    @property
    def has_fallen_behind(self) -> bool:
        return self.worst > BEHIND_SECONDS or self.percentile_99 > ON_TIME_SECONDS

    def log_summary(self) -> None:
        """Log the lateness, as a warning if the pace was not kept. Unpaced messages have none."""
        if not self._counts:
            return
        figures = (
            f"99% of the messages were at most {_show(self.percentile_99)} late, "
            f"and the worst {_show(self.worst)}"
        )
        if self.has_fallen_behind:
            log.warning("%s: fell behind: %s", self._subject, figures)
        else:
            log.info("%s: kept the pace: %s", self._subject, figures)

    def status(self) -> dict[str, Any]:
        """Return the latest, the 99th percentile and the worst, in milliseconds."""
        seconds = {"latest": self.latest, "p99": self.percentile_99, "worst": self.worst}
        return {name: round(value * 1000, 1) for name, value in seconds.items()}


class ReaderLateness(Tap):
    """Measures how long each TCP reader's messages wait for its socket, once they are published.

    A reader that is slow holds back its own feed, so a burst never reaches it as one. What was
    published before it logged in is not counted, and neither is what was not paced.
    """

    def __init__(self) -> None:
        # The first number of each publication, and its time, or infinity if it was not paced
        self._first_numbers = array("Q")
        self._published_at = array("d")
        self._readers: dict[Connection, Lateness] = {}
        self._next_numbers: dict[Connection, int] = {}  # The first that each has yet to be sent

    def note_publication(self, first_number: int, now: float, *, is_paced: bool) -> None:
        """Record when messages are published. Old records are thinned out to bound the memory."""
        if len(self._first_numbers) >= PUBLICATIONS_KEPT_MAX:
            del self._first_numbers[::2], self._published_at[::2]
        self._first_numbers.append(first_number)
        self._published_at.append(now if is_paced else inf)

    def login(self, connection: Connection, request: object) -> None:
        if connection.grant:
            cause = "since it does not read as fast as the feed comes, or a fault holds it back"
            self._readers[connection] = Lateness(str(connection), cause)
            self._next_numbers[connection] = connection.grant.stream.last + 1

    def sent(self, connection: Connection, data: bytes) -> None:
        first = self._next_numbers.get(connection)
        end = connection.session.next_sequence
        if first is None or end <= first:
            return
        self._next_numbers[connection] = end
        # The next publication's time, if `first` is inside one, so that no wait is overstated
        index = min(bisect_left(self._first_numbers, first), len(self._first_numbers) - 1)
        if self._published_at[index] < inf:
            now = trio.current_time()
            self._readers[connection].add(now - self._published_at[index], end - first, now)

    def closed(self, connection: Connection) -> None:
        self._next_numbers.pop(connection, None)
        lateness = self._readers.pop(connection, None)
        if lateness and lateness.has_fallen_behind:
            lateness.log_summary()
