"""The clock that leaves out this process's own stalls."""

from math import inf

from haltcross.tools.harness.fair_clock import SLEEP_SECONDS_MAX, STALL_SECONDS, FairClock


def test_waiting_counts_in_full_and_a_stall_does_not():
    wall_time = 500.0
    clock = FairClock(lambda: wall_time)
    while (sleep_time := clock.deadline_to_sleep_time(3)) > 1e-9:
        wall_time += sleep_time
    assert round(wall_time, 6) == 503
    wall_time += 60
    assert round(clock.current_time(), 6) == 3 + STALL_SECONDS
    assert clock.deadline_to_sleep_time(inf) == SLEEP_SECONDS_MAX < STALL_SECONDS
