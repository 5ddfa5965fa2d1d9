"""An order that an index lets the exchange skip would not have moved or traded."""

from collections import Counter

import pytest

from haltcross.engine import summary_index
from haltcross.engine.trading import discretion, following, minimums, movable
from support.crowded_flow import CrowdedFlow


def look_at_every_order(monkeypatch):
    """Turns off each shortcut, so that every peg is priced and every taker tries at each change."""
    due_in = movable.MovableOrders._due_in

    def every_peg(self, group, quote):
        if group.peg is None:
            return due_in(self, group, quote)
        return [order for order, each in self._index.group_of.items() if each == group]

    monkeypatch.setattr(movable.MovableOrders, "_due_in", every_peg)
    monkeypatch.setattr(discretion.Search, "may_take", lambda *_: True)
    monkeypatch.setattr(minimums, "SHORT_DRY_RUN", -1)


def counting(monkeypatch, calls, module, name):
    function = getattr(module, name)

    def counted(*arguments):
        calls[name] += 1
        return function(*arguments)

    monkeypatch.setattr(module, name, counted)


def play(seeds):
    return [CrowdedFlow(seed, is_checked=False).play(300).streams() for seed in seeds]


@pytest.mark.parametrize("first", range(0, 30, 10))
def test_the_bytes_are_those_of_looking_at_every_order_every_time(monkeypatch, first):
    calls, seeds = Counter(), range(first, first + 10)
    counting(monkeypatch, calls, discretion, "strike")
    counting(monkeypatch, calls, following, "_placing")
    monkeypatch.setattr(summary_index, "CHILDREN_MAX", 3)  # So that small books make deep trees
    monkeypatch.setattr(minimums, "SHORT_DRY_RUN", 0)
    with_indexes, fewer = play(seeds), calls.copy()
    calls.clear()
    look_at_every_order(monkeypatch)
    assert with_indexes == play(seeds)
    assert all(0 < fewer[name] < calls[name] for name in ("strike", "_placing"))
