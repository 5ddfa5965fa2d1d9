"""A client is certified against the scheduling that `serve` has, and is judged fairly under it."""

from itertools import count

import pytest
import trio

from haltcross.gateway.network.taps import Tap
from haltcross.gateway.sequencing.turns import Turn
from haltcross.tools.certify.suite import steps
from support.broken.defects import wrap
from support.in_process import named, run_case, shipped
from support.watched_trader import watch

BURST_ORDERS = 100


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
        await trio.sleep(0.05)  # In virtual time, and longer than the harness's polls

    monkeypatch.setattr(Turn, "is_over", lambda self: True)
    monkeypatch.setattr(Turn, "give_way", give_way)


def is_offline_order(step):
    return isinstance(step, steps.Enter) and step.offline


def test_orders_that_arrive_in_one_read_are_judged_only_once_all_are_answered(shortest_turns):
    trials = [trial for trial in shipped() if any(map(is_offline_order, trial.steps))]
    counter = TurnCounter()
    results = [run_case(trial, taps=[counter]) for trial in trials]
    assert counter.turns > counter.reads
    outcomes = [(result.status, result.observed) for result in results]
    assert outcomes == [("passed", "")] * len(trials)


@pytest.mark.parametrize("name", ["halt-cross-fill", "snapshot-*", "resend-*", "long-halt"])
def test_a_sound_client_passes_when_every_turn_is_cut_short(shortest_turns, name):
    results = [run_case(trial) for trial in named(name)]
    assert {(result.status, result.observed) for result in results} == {("passed", "")}


def test_orders_that_a_drop_discarded_may_be_entered_again_as_new(shortest_turns):
    """The exchange takes a burst in several turns, and the drill's drop falls between two."""
    discarded = []

    def enters_bursts_and_enters_lost_orders_anew(client):
        sizes = count(1000)

        def enter_burst(original_enter, terms):
            order = original_enter(terms)
            if client.is_bursting:
                for _ in range(BURST_ORDERS):
                    original_enter(terms._replace(shares=next(sizes)))
            return order

        def enter_lost_orders_anew():
            if not client.entry.unanswered:
                return
            client.is_bursting = False
            lost = client.entry.unanswered
            client.entry.unanswered = {}
            client.trader.nursery.start_soon(enter_after_replay, [name for _, name in lost])

        async def enter_after_replay(names):
            await trio.sleep(0.1)
            for order in (client.entry.blotter.orders[name] for name in names):
                if not order.is_answered:  # The replay has not acknowledged it.
                    discarded.append(order)
                    client.entry.enter(order.terms)

        client.is_bursting = True
        client.trader.withdraw = lambda order: None
        wrap(client.entry, "enter", enter_burst)
        client.entry.resend = enter_lost_orders_anew

    results = watch(enters_bursts_and_enters_lost_orders_anew, ["duplicates.ouch50"], feed=None)
    assert discarded
    assert results["duplicates.ouch50"].status == "passed", results["duplicates.ouch50"].observed
