"""A replay's schedule, against a model that goes through the messages one at a time."""

import random
from fractions import Fraction

import pytest

from haltcross.engine.times import NEVER, SECOND
from haltcross.gateway.captures.lateness import Lateness
from haltcross.gateway.captures.pace import Pace
from haltcross.gateway.captures.replay_groups import MessageGroup, ReplayOptions
from support.frames import add, blocks
from support.offline import ns

START = ns("09:30:00")


def model_due_times(timestamps, options):
    """Return the seconds after the start at which each message is due."""
    if options.rate:
        return [index / options.rate / options.speed for index in range(len(timestamps))]
    reached = START
    waited = 0
    due_times = []
    for timestamp in timestamps:
        waited += min(max(0, timestamp - reached), options.gap_max)
        reached = max(reached, timestamp)
        due_times.append(float(Fraction(waited, SECOND) / Fraction(options.speed)))
    return due_times


@pytest.mark.parametrize("seed", range(40))
def test_a_message_is_taken_as_soon_as_it_is_due_and_never_before(seed):
    rng = random.Random(seed)
    timestamps = [START]
    for _ in range(600):
        timestamps.append(timestamps[-1] + rng.choice([0, 0, 1000, 10**6, -(10**6), 3 * SECOND]))
    messages = [add(1, time=time) + rng.choice([b""] * 300 + [b"odd"]) for time in timestamps]
    options = ReplayOptions(
        speed=rng.choice([1, 0.25, 60]),
        gap_max=rng.choice([NEVER, 0, 10**5, SECOND]),
        rate=rng.choice([None, None, 7, 10**6]),
    )
    due_times = [1000 + due for due in model_due_times(timestamps, options)]
    pace = Pace(options, START)
    pace.begin(now=1000)
    taken = 0
    while taken < len(messages):
        group = messages[taken : taken + rng.choice([1, 7, 100])]
        group_end = taken + len(group)
        pace.load(MessageGroup(blocks(group), len(group), last_time=0))
        while pace.has_messages:
            assert pace.next_due == pytest.approx(due_times[taken], abs=1e-9)
            assert pace.take_due(pace.next_due - 2e-9) == 0
            now = pace.next_due + rng.choice([2e-9, 0.001234567, 2.3456789])
            taken += pace.take_due(now)
            assert taken == len([due for due in due_times[:group_end] if due <= now])
            assert pace.time == max(timestamps[:taken])


@pytest.mark.parametrize("seed", range(10))
def test_the_99th_percentile_is_never_too_low_and_at_most_five_percent_too_high(seed):
    rng = random.Random(seed)
    lateness = Lateness("replay")
    each_message = []
    for _ in range(300):
        seconds = 10 ** rng.uniform(-4, 1)
        count = rng.choice([1, 50])
        lateness.add(seconds, count, now=0, cause="of a test")
        each_message += [seconds] * count
    each_message.sort()
    exact = each_message[-(-len(each_message) * 99 // 100) - 1]
    assert exact <= lateness.percentile_99 <= exact * 1.05 and lateness.worst == each_message[-1]


def test_a_much_longer_delay_is_reported_at_once_and_a_like_one_only_later(log):
    lateness = Lateness("replay")
    for now, seconds in (0, 0.2), (1, 0.001), (2, 0.3), (3, 2), (4, 2.5), (9, 2.6):
        lateness.add(seconds, 1, now, cause="of a test")
    assert [record.message.partition(",")[0] for record in log.records] == [
        "replay: is 200.0 ms behind",
        "replay: has caught up",
        "replay: is 2.00 s behind",
        "replay: is 2.60 s behind",
    ]
