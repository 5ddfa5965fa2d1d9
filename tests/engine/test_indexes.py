"""Each index against a plain scan, on seeded changes."""

import random

import pytest

from haltcross.engine.book import BookSide
from haltcross.engine.orders import PLAIN, Attributes, Order
from haltcross.engine.pieces import PieceSummary
from haltcross.engine.summary_index import SummaryIndex
from haltcross.engine.tape import Tape


@pytest.mark.parametrize("seed", range(5))
def test_a_summary_index_finds_ranks_and_adds_up_what_a_scan_does(seed):
    rng = random.Random(seed)
    index = SummaryIndex()
    pieces = {}
    for time in range(1200):
        is_growing = time < 700
        if pieces and rng.random() < (0.2 if is_growing else 0.9):
            item = rng.choice(list(pieces))
            del pieces[item]
            index.put(item, [])
        else:
            item = rng.choice([time, time, *list(pieces)[:1]])  # New, or the oldest again
            place = rng.randrange(5), True, time
            pieces[item] = PieceSummary.of_piece(place, rng.randrange(1, 12), rng.randrange(9))
            index.put(item, [(place, pieces[item])])
        if time % 7:
            continue
        offered = rng.randrange(9)
        wanted = rng.randrange(9)
        end = rng.randrange(5), True, 300

        def fits(x, offered=offered, wanted=wanted):
            return x.least_minimum <= offered and x.largest >= wanted

        def shares_before_end(x, end=end):
            if x.first >= end:
                return 0
            return x.shares if x.last < end else None

        fitting = [item for item, x in pieces.items() if fits(x)]
        by_place = sorted(fitting, key=lambda item: pieces[item].first)
        by_size = sorted(by_place, key=lambda item: -pieces[item].shares)
        assert [item for item, _ in index.matching(fits)] == by_place
        assert [x for _, x in index.ranked(lambda x: (-x.largest, x.first), fits)] == by_size
        ahead = sum(x.shares for x in pieces.values() if x.first < end)
        assert index.total(shares_before_end) == ahead


@pytest.mark.parametrize("seed", range(5))
def test_the_quote_is_found_under_any_number_of_hidden_or_pegged_levels(seed):
    rng = random.Random(seed)
    side = BookSide(+1)
    orders = []
    for n in range(600):
        if orders and rng.random() < 0.35:
            side.remove(orders.pop(rng.randrange(len(orders))))
        else:
            cents = rng.randrange(200, 300)
            # The best levels are hidden, the next may hold pegs, and only the worst plain orders.
            kinds = [(0, PLAIN), (60, Attributes(peg="primary"))]
            if cents < 240:
                kinds.append((60, PLAIN))
            shown, attributes = rng.choice(kinds)
            if cents >= 270:
                shown = 0
            orders.append(
                Order(
                    None,
                    n,
                    None,
                    "buy",
                    60,
                    1,
                    attributes=attributes,
                    price=100 * cents + 10_000,
                    shown=shown,
                    feed_id=n,
                )
            )
            side.add(orders[-1])
        for with_pegs in (True, False):
            lit = sorted(
                (x.price for x in orders if x.shown and (with_pegs or x.attributes is PLAIN)),
                reverse=True,
            )
            assert side.quote(100, with_pegs) == (lit[1] if len(lit) > 1 else None)
    assert len(side.watchers) == 2


def test_the_tapes_totals_follow_trades_and_breaks():
    rng = random.Random(1)
    tape = Tape()
    trades = {}
    for match in range(500):
        trades[match] = rng.randrange(1, 999)
        tape.record(match, match // 3, trades[match])
        if rng.random() < 0.3:
            broken = rng.choice(list(trades))
            tape.remove(broken)
            del trades[broken]
        if rng.random() < 0.5:
            start = rng.randrange(match // 3 + 2)
            prices = [price for n, price in trades.items() if n // 3 >= start]
            assert tape.totals_since(start) == (len(prices), sum(prices))
