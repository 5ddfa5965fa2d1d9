"""Measures how late a replay's messages leave, and says so when it falls behind."""

import logging
from collections import Counter
from math import ceil, inf, log2
from typing import Any

log = logging.getLogger(__name__)

ON_TIME_SECONDS = 0.010  # A replay keeps the pace if 99% of its messages are no later than this.
BEHIND_SECONDS = 0.050  # Lateness beyond this is reported at once.
WARNING_INTERVAL_SECONDS = 5.0
WARNING_GROWTH = 4  # Lateness that has grown this many times over does not wait for that interval.
SMALLEST_SECONDS = 0.0001  # Where the histogram begins
BUCKETS_PER_DOUBLING = 16  # So a percentile is too high by 4.4% at most


def _show(seconds: float) -> str:
    return f"{seconds * 1000:.1f} ms" if seconds < 1 else f"{seconds:,.2f} s"


class Lateness:
    """How long after they were due messages left for one destination."""

    def __init__(self, subject: str) -> None:
        """`subject` names what is late, in the log."""
        self.latest = 0.0  # Of the last messages, in seconds
        self.worst = 0.0
        self._subject = subject
        self._counts: Counter[int] = Counter()  # Messages, by the bucket of their lateness
        self._is_behind = False  # A warning has been given, and it has not caught up since.
        self._warned_at = -inf
        self._warned_of = 0.0  # The lateness that the last warning gave

    def add(self, seconds: float, message_count: int, now: float, cause: str) -> None:
        """Count messages that have left this late, or that never will, and warn if need be."""
        doublings = log2(max(seconds, SMALLEST_SECONDS) / SMALLEST_SECONDS)
        self._counts[ceil(doublings * BUCKETS_PER_DOUBLING)] += message_count
        self.observe(seconds, now, cause)

    def observe(self, seconds: float, now: float, cause: str) -> None:
        """Note the present lateness, and warn of it and of its cause, but not too often."""
        self.latest = seconds
        self.worst = max(self.worst, seconds)
        is_news = (
            now - self._warned_at >= WARNING_INTERVAL_SECONDS
            or seconds >= WARNING_GROWTH * self._warned_of
        )
        if seconds > BEHIND_SECONDS and is_news:
            log.warning("%s: is %s behind, since %s", self._subject, _show(seconds), cause)
            self._is_behind = True
            self._warned_at = now
            self._warned_of = seconds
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
