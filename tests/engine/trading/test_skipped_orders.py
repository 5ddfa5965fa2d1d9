"""An order that an index lets the exchange skip would not have moved or traded."""

from collections import Counter

import pytest

from haltcross.engine import summary_index
from haltcross.engine.trading import discretion, liquidity, minimums, movable, repricing, taking
from haltcross.engine.trading.liquidity import Liquidity
from haltcross.engine.trading.self_match import is_self_match
from support.crowded_flow import CrowdedFlow

LONG = pytest.mark.long


def look_at_every_order(monkeypatch):
    """Turn off each shortcut, so that every peg is priced and every taker tries at each change."""
    due_in = movable.MovableOrders._due_in

    def every_peg(self, group, quote):
        if group.peg is None:
            return due_in(self, group, quote)
        return [order for order, its_group in self._index.group_of.items() if its_group == group]

    monkeypatch.setattr(movable.MovableOrders, "_due_in", every_peg)
    monkeypatch.setattr(discretion.TakerSearch, "may_take", lambda *_: True)
    monkeypatch.setattr(taking, "can_meet_minimum", meets_minimum_piece_by_piece)


def meets_minimum_piece_by_piece(market, order, reach):
    """Answer as `can_meet_minimum` does, by walking every offer with no index."""
    available = Liquidity.for_order(order, reach)
    left = order.leaves
    barred = minimums._first_barred_by_price_test(market, order, available)
    own = available.end_for(order.attributes.self_match)
    for position, resting, shares in list(available.offers(lambda: order.leaves)):
        if position >= min(own, barred or own):
            return False
        if min(resting.attributes.min_quantity, resting.leaves) <= left:
            if is_self_match(resting, order.attributes.self_match):
                return False
            left -= shares
        if order.leaves - left >= min(order.attributes.min_quantity, order.leaves):
            return True
    return False


def count_calls(monkeypatch, calls, module, name):
    """Patch a module's function so that `calls[name]` counts its calls."""
    function = getattr(module, name)

    def counted(*arguments):
        calls[name] += 1
        return function(*arguments)

    monkeypatch.setattr(module, name, counted)


def play(seeds):
    return [CrowdedFlow(seed, is_checked=False).play(300).streams() for seed in seeds]


@pytest.mark.parametrize(
    "first", [90, 150, *(pytest.param(n, marks=LONG) for n in range(0, 90, 10))]
)
def test_the_bytes_are_those_of_looking_at_every_order_every_time(monkeypatch, first):
    calls = Counter()
    seeds = range(first, first + 10)
    count_calls(monkeypatch, calls, discretion, "take_while_resting")
    count_calls(monkeypatch, calls, repricing, "_new_placement")
    monkeypatch.setattr(summary_index, "CHILDREN_MAX", 3)  # So that small books make deep trees
    monkeypatch.setattr(liquidity, "SHORT_WALK", 1)
    monkeypatch.setattr(minimums, "SHORT_WALK", 1)
    with_indexes = play(seeds)
    fewer = calls.copy()
    calls.clear()
    look_at_every_order(monkeypatch)
    assert with_indexes == play(seeds)
    assert all(0 < fewer[name] < calls[name] for name in ("take_while_resting", "_new_placement"))
