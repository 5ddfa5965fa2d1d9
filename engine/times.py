"""Market time is nanoseconds since midnight, Eastern."""

import re
from functools import lru_cache

Time = int

SECOND: Time = 10**9
MINUTE: Time = 60 * SECOND
HOUR: Time = 60 * MINUTE
LAST_INSTANT: Time = 24 * HOUR - 1
NEVER: Time = 2**63

_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?", re.ASCII)


def at(hour: int, minute: int = 0, second: int = 0) -> Time:
    """Return the market time for a time of day."""
    return hour * HOUR + minute * MINUTE + second * SECOND


def parse_time(text: str) -> Time:
    """Parse a time of day such as "13:30", "13:30:00" or "13:30:00.25"."""
    match = _CLOCK.fullmatch(text.strip())
    if match:
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if hour < 24 and minute < 60 and second < 60:
            return at(hour, minute, second) + int((match[4] or "").ljust(9, "0"))
    raise ValueError("expected a time of day on the 24-hour clock, such as 13:30:00")


@lru_cache(1024)
def format_time(time: Time) -> str:
    """Format a market time as "13:40:01", with a fraction of a second only if there is one."""
    seconds, fraction = divmod(time, SECOND)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{fraction:09}".rstrip("0") if fraction else text
