"""Reopening a news halt through its collars: Rule 4120(b)(4)(A)(i)a."""

import pytest

from haltcross.engine.errors import RefusedError
from support.offline import OfflineExchange
from support.story import lines, timed


def quoting(close="100.00", start="13:30:00", sale=None, **halt):
    """Return a market in which ABC has just been halted and begun quoting, after any `sale`."""
    exchange = OfflineExchange(start=start, symbols=[{"symbol": "ABC", "previous_close": close}])
    if sale:
        exchange.alice.buy(1, sale, time_in_force="5")
        exchange.bob.sell(1, sale, time_in_force="5")
    exchange.run("halt", "ABC", **halt)
    exchange.run("quote", "ABC")
    return exchange


@pytest.mark.parametrize(
    ("close", "collars"),
    [
        ("100.00", ["90.00 110.00", "80.00 120.00", "60.00 140.00", "40.00 160.00"]),
        ("12.35", ["11.12 13.59", "9.89 14.83", "7.42 17.30", "4.95 19.77"]),
        ("6.00", ["5.00 7.00", "4.00 8.00", "2.80 9.20", "1.60 10.40"]),
        ("1.01", ["0.01 2.01", "0.0001 3.01", "0.0001 4.01", "0.0001 5.01"]),
        ("1.00", ["0.50 1.50", "0.0001 2.00", "0.0001 2.50", "0.0001 3.00"]),
    ],
)
def test_collars_keep_widening_while_a_market_order_is_unfilled(close, collars):
    exchange = quoting(close)
    exchange.alice.buy(100, "market", cross_type="H")
    exchange.advance("13:45:00")
    assert lines(exchange.feed.new("J")) == [
        f"J ABC {close} {pair} {n}" for n, pair in enumerate(collars)
    ]


@pytest.mark.parametrize(
    ("limit", "at"),
    [
        ("110.00", "13:35:00"),
        ("90.00", "13:35:00"),
        ("110.01", "13:40:00"),
        ("89.99", "13:40:00"),
        ("122.00", "13:40:01"),
        ("140.01", "13:45:01"),
    ],
)
def test_a_price_further_from_the_reference_waits_for_wider_collars(limit, at):
    exchange = quoting()
    exchange.alice.buy(100, limit)
    exchange.bob.sell(100, limit)
    exchange.advance("14:00:00")
    assert timed(exchange.feed.new("Q")) == [f"{at} Q ABC 100 {limit} H"]


@pytest.mark.parametrize(("start", "price"), [("08:00:00", "100.00"), ("10:00:00", "104.00")])
def test_a_pre_market_sale_sets_the_collars_but_not_the_anchor(start, price):
    exchange = quoting(start=start, sale="104.00")
    exchange.alice.buy(100, "108.00", time_in_force="5")
    exchange.bob.sell(100, "96.00", time_in_force="5")
    exchange.advance(by=300)
    assert lines(exchange.feed.new("JQ")) == ["J ABC 104.00 93.60 114.40 0", f"Q ABC 100 {price} H"]


def test_halting_a_stock_with_no_price_needs_a_reference_price():
    with pytest.raises(RefusedError, match="give a reference_price"):
        quoting(None)
    assert lines(quoting(None, reference_price="50").feed.new("J")) == ["J ABC 50.00 45.00 55.00 0"]
