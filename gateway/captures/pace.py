"""Works out when each message of a replay is due. It reads no clock: the caller says the time."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import inf

from ...engine.times import SECOND, Time
from ...protocol.captures.blocks import split_blocks, timestamps_in
from ...protocol.captures.files.parts import START_OF_DAY
from .replay_groups import MessageGroup, ReplayOptions

FALL_MAX = SECOND // 20  # A message that is stamped further back than this is counted as unpaced.


class Pace:
    """The schedule of the group of messages that is being played.

    Each message has a position: its timestamp less the idle time that was cut, or with `--rate`
    its count. Due times all follow from one anchor, a position whose due time is known, so that
    lateness never adds up.
    """

    def __init__(self, options: ReplayOptions, start_time: Time) -> None:
        self.speed = options.speed
        self.time = start_time  # The market time reached so far
        self.unpaced_count = 0
        self._options = options
        self._units_per_second = options.rate or SECOND  # Of positions, at speed 1
        self._times: Sequence[Time] = []  # The market time reached at each of the group's messages
        self._positions: Sequence[int] = []
        self._next_index = 0  # Of the first message that has not been taken
        self._position = -1 if options.rate else 0  # Of the last message that has been taken
        self._anchor_position: float = 0
        self._anchor_due = 0.0

    @property
    def has_messages(self) -> bool:
        return self._next_index < len(self._positions)

    @property
    def next_due(self) -> float:
        """When the next message is due, or infinity if that is not known until it is loaded."""
        if self.has_messages:
            return self._due_at(self._positions[self._next_index])
        return self._due_at(self._position + 1) if self._options.rate else inf

    def begin(self, now: float) -> None:
        """Make `now` the moment at which the replay has got as far as it has."""
        self._anchor_position = max(0, self._position)
        self._anchor_due = now

    def pass_over(self, group: MessageGroup, now: float) -> None:
        """Note that a group has been sent at once, so that pacing goes on from its end."""
        if not group.is_catch_up:  # Otherwise the time is the start's already.
            self.time = group.last_time
        self.begin(now)

    def load(self, group: MessageGroup) -> None:
        """Schedule the next group. All of the last one must have been taken."""
        times, is_rising = timestamps_in(group.blocks, first=self.time)
        if not is_rising:
            times = self._times_reached(times, group)
        positions = self._positions_of(times, is_rising)
        # The first entry stands for the last message taken, which ties the two groups together.
        self._anchor_position += positions[0] - self._position
        self._position = positions[0]
        self._times = times
        self._positions = positions
        self._next_index = 1

    def _times_reached(self, timestamps: Sequence[Time], group: MessageGroup) -> list[Time]:
        """Return the market time reached at each timestamp, which falls only when a day begins.

        No other fall is followed, since one stray timestamp would then bring a wait of hours.
        """
        reached = timestamps[0]
        times = [reached]
        for timestamp, message in zip(timestamps[1:], split_blocks(group.blocks), strict=True):
            if timestamp >= reached or START_OF_DAY.fullmatch(message):
                reached = timestamp
            elif timestamp < reached - FALL_MAX and not self._options.rate:
                self.unpaced_count += 1
            times.append(reached)
        return times

    def _positions_of(self, times: Sequence[Time], is_rising: bool) -> Sequence[int]:
        gap_max = self._options.gap_max
        if self._options.rate:
            return range(self._position, self._position + len(times))
        if is_rising and times[-1] - times[0] <= gap_max:
            return times
        gaps = [min(max(0, later - earlier), gap_max) for earlier, later in pairwise(times)]
        return list(accumulate(gaps, initial=times[0]))

    def take_due(self, now: float) -> int:
        """Move past the messages that are due by `now`, and return how many they are."""
        first = self._next_index
        self._next_index = bisect_right(self._positions, now, lo=first, key=self._due_at)
        self._position = self._positions[self._next_index - 1]
        self.time = self._times[self._next_index - 1]
        return self._next_index - first

    def set_speed(self, speed: float, now: float) -> None:
        """Go on at another speed. A pause keeps what has passed of it, and lateness is forgiven."""
        limit = self._positions[self._next_index] if self.has_messages else self._position
        if self.speed == inf:
            reached: float = self._position
        else:
            passed = (now - self._anchor_due) * self.speed * self._units_per_second
            reached = self._anchor_position + passed
        self._anchor_position = min(reached, limit)
        self._anchor_due = now
        self.speed = speed

    def _due_at(self, position: int) -> float:
        if not self.speed:
            return inf
        seconds = (position - self._anchor_position) / self._units_per_second
        return self._anchor_due + seconds / self.speed
