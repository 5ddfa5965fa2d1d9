"""A client is certified against the scheduling that `serve` has, and is judged fairly under it."""

import pytest
import trio

from haltcross.gateway.network.taps import Tap
from haltcross.gateway.sequencing.turns import Turn
from haltcross.tools.certify.suite import steps
from support.in_process import named, run_case, shipped


class TurnCounter(Tap):
    """Counts the reads that held requests, and the turns in which the venue took them."""

    reads = 0
    turns = 0

    def submitted(self, connection, messages):
        self.reads += 1

    def acting(self, connection):
        self.turns += 1


@pytest.fixture
def shortest_turns(monkeypatch):
    """End every turn at once, and let all other tasks finish their work before the next."""

    async def give_way(self):
        await trio.sleep(0.001)  # In virtual time

    monkeypatch.setattr(Turn, "is_over", lambda self: True)
    monkeypatch.setattr(Turn, "give_way", give_way)


def is_offline_order(step):
    return isinstance(step, steps.Enter) and step.offline


def test_orders_that_arrive_in_one_read_are_judged_only_once_all_are_answered(shortest_turns):
    trials = [trial for trial in shipped() if any(map(is_offline_order, trial.steps))]
    counter = TurnCounter()
    results = [run_case(trial, taps=[counter]) for trial in trials]
    assert counter.turns > counter.reads
    assert [(result.status, result.came) for result in results] == [("passed", "")] * len(trials)


@pytest.mark.parametrize("name", ["halt-cross-fill", "snapshot-*", "resend-*", "long-halt"])
def test_a_sound_client_passes_when_every_turn_is_cut_short(shortest_turns, name):
    results = [run_case(trial) for trial in named(name)]
    assert {(result.status, result.came) for result in results} == {("passed", "")}
