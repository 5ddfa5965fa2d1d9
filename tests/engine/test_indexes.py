"""Each index against a plain scan, on seeded changes."""

import random

import pytest

from haltcross.engine.book import BookSide
from haltcross.engine.orders import PLAIN, Attributes, Order
from haltcross.engine.size_index import SizeIndex
from haltcross.engine.tape import Tape


@pytest.mark.parametrize("seed", range(5))
def test_the_size_index_gives_the_orders_that_fit_in_their_order(seed):
    rng, index, places = random.Random(seed), SizeIndex(), {}
    for time in range(400):
        order = Order(
            None, time, None, "buy", 1, 1, attributes=Attributes(rng.randrange(9)), time=time
        )
        order = rng.choice([order, order, *list(places)[:1], *list(places)[-1:]])
        order.leaves, place = rng.randrange(1, 12), (rng.randrange(5), order.time)
        places[order] = place if rng.random() < 0.8 else None
        index.put(order, places[order])
        offered, wanted, after = rng.randrange(9), rng.randrange(9), (rng.randrange(-3, 5), 50)
        expected = [
            x
            for x, at in places.items()
            if at
            and at > after
            and min(x.attributes.min_quantity, x.leaves) <= offered
            and x.leaves >= wanted
        ]
        assert list(index.fitting(offered, wanted, after)) == sorted(expected, key=places.get)


@pytest.mark.parametrize("seed", range(5))
def test_the_quote_is_found_under_any_number_of_hidden_or_pegged_levels(seed):
    rng, side, orders = random.Random(seed), BookSide(+1), []
    for n in range(600):
        if orders and rng.random() < 0.35:
            side.remove(orders.pop(rng.randrange(len(orders))))
        else:
            cents = rng.randrange(200, 300)
            shown, attributes = rng.choice(
                [(0, PLAIN), (60, Attributes(peg="primary"))] + [(60, PLAIN)] * (cents < 240)
            )
            shown *= cents < 270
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
    rng, tape, trades = random.Random(1), Tape(), {}
    for match in range(500):
        tape.record(match, match // 3, price := rng.randrange(1, 999))
        trades[match] = price
        if rng.random() < 0.3:
            tape.strike(broken := rng.choice(list(trades)))
            del trades[broken]
        if rng.random() < 0.5:
            start = rng.randrange(match // 3 + 2)
            prices = [price for n, price in trades.items() if n // 3 >= start]
            assert tape.totals_since(start) == (len(prices), sum(prices))
