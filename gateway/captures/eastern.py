"""Between a capture's clock, which counts from 1970, and the market's time of day."""

from datetime import date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from ...engine.times import SECOND, Time, at

EASTERN = ZoneInfo("America/New_York")


@lru_cache(16)
def _second_of_day(seconds: int) -> Time | None:
    try:
        moment = datetime.fromtimestamp(seconds, EASTERN)
    except (OverflowError, ValueError, OSError):
        return None
    return at(moment.hour, moment.minute, moment.second)


def time_of_day_at(captured: int | None) -> Time | None:
    whole = None if captured is None else _second_of_day(captured // SECOND)
    return None if whole is None else whole + (captured or 0) % SECOND


@lru_cache(4)
def _midnight(day: date) -> int:
    """Counted back from noon, since the clocks change before the market opens."""
    return int(
        datetime(day.year, day.month, day.day, 12, tzinfo=EASTERN).timestamp()
    ) * SECOND - at(12)


def since_1970(day: date, time: Time) -> int:
    return _midnight(day) + time
