"""Seeded days on which orders and quotes keep meeting, judged from the wire."""

from collections import Counter

import pytest

from haltcross.engine.events import Notice
from haltcross.engine.trading import compliance, pricing
from support.crowded_flow import CrowdedFlow

LENGTH = 300
WANTED = (
    "trade at the away quote", "short sale under the price test", "printable C",
    "locked by post-only", "canceled D", "canceled Z", "itch Y", "itch h", "liquidity K",
    *(f"ouch {letter}" for letter in "AUCEJMTR"),
)  # fmt: skip


def play(seeds):
    """Play a day for each seed, and return the total counts of what came up."""
    return sum((CrowdedFlow(seed).play(LENGTH).audit.seen for seed in seeds), Counter())


def test_the_invariants_hold_on_days_that_reach_every_wanted_case():
    seen = play([*range(14), 693, 883])  # The last two reach the rarest cases.
    assert [what for what in WANTED if not seen[what]] == []


@pytest.mark.long
def test_the_invariants_hold_on_many_more_days():
    assert play(range(16, 150))["short sale under the price test"]


def notice_in_place_of_reprice(order, *_):
    return Notice(f"{order} has moved")


# What to replace, with what, and what the invariants must then say.
FAULTS = {
    "the away quote passes an order": (
        compliance,
        "DISPLAYED_OR_PEGGED",
        lambda order: [],
        "through the away quote",
    ),
    "a short sale ignores the bid": (
        pricing,
        "bid_under_price_test",
        lambda stock: 0,
        "at or below the bid|shown at the bid",
    ),
    "an owner is not told of a move": (
        pricing,
        "Repriced",
        notice_in_place_of_reprice,
        "ITCH|told|its price",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_invariants_catch_a_planted_fault(fault, monkeypatch):
    module, name, faulty, complaint = FAULTS[fault]
    monkeypatch.setattr(module, name, faulty)
    with pytest.raises(AssertionError, match=complaint):
        play(range(32))
