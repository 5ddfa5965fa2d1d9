from math import inf

from haltcross.tools.harness.fair_clock import GLANCE_SECONDS, STALL_SECONDS, FairClock


def test_waiting_counts_in_full_and_a_stall_does_not():
    wall = [500.0]
    clock = FairClock(lambda: wall[0])
    while (nap := clock.deadline_to_sleep_time(3)) > 1e-9:
        wall[0] += nap
    assert round(wall[0], 6) == 503
    wall[0] += 60
    assert round(clock.current_time(), 6) == 3 + STALL_SECONDS
    assert clock.deadline_to_sleep_time(inf) == GLANCE_SECONDS < STALL_SECONDS
