"""Converts between a capture's clock, which counts from 1970, and the market's time of day."""

from datetime import date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from ...engine.times import SECOND, Time, at

EASTERN = ZoneInfo("America/New_York")


@lru_cache(16)
def _time_of_day_of_second(seconds_since_1970: int) -> Time | None:
    """Return the time of day in New York, or None if the date is out of range."""
    try:
        local = datetime.fromtimestamp(seconds_since_1970, EASTERN)
    except (OverflowError, ValueError, OSError):
        return None
    return at(local.hour, local.minute, local.second)


def time_of_day_at(captured: int | None) -> Time | None:
    """Return the market's time of day at a capture time, or None if that is missing or absurd."""
    if captured is None:
        return None
    seconds, nanoseconds = divmod(captured, SECOND)
    time_of_day = _time_of_day_of_second(seconds)
    return None if time_of_day is None else time_of_day + nanoseconds


@lru_cache(4)
def _midnight(day: date) -> int:
    """Return when a market day's time starts from zero, in nanoseconds since 1970.

    It is counted back from noon, because the clocks change for summer before the market opens.
    """
    noon = datetime(day.year, day.month, day.day, 12, tzinfo=EASTERN)
    return int(noon.timestamp()) * SECOND - at(12)


def since_1970(day: date, time: Time) -> int:
    """Return a market time on that day as nanoseconds since 1970."""
    return _midnight(day) + time
