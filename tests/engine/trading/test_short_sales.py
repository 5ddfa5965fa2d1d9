"""Short sales under the price test: Rule 4763."""

import pytest

from support.orders import CLOSE, HIDDEN, IOC, OPEN, house, quoted, reopen
from support.story import lines


def restricted(bid="99.00", ask="101.00", **keys):
    """Return a quoted market in which ABC is under the short sale price test."""
    exchange = quoted(bid, ask, **keys)
    exchange.run("reg_sho", "ABC")
    exchange.skip()
    return exchange


def test_a_short_sale_follows_a_falling_bid_down_to_its_limit():
    """Rule 4763(e)."""
    exchange = restricted()
    house(exchange, "buy", 100, "98.50")
    house(exchange, "buy", 100, "97.00")
    exchange.alice.enter("T", 100, "98.00")
    exchange.run("cancel", order_id=1)
    exchange.run("cancel", order_id=3)
    exchange.run("cancel", order_id=4)
    assert lines(exchange.alice.new()) == ["A 1 T 100 99.01", "T 1 98.51", "T 1 98.00"]


@pytest.mark.parametrize(("display", "moves"), [("Y", []), ("N", ["T 1 99.51"])])
def test_only_a_hidden_short_sale_moves_up_with_a_rising_bid(display, moves):
    """Rule 4763(e) and (f)."""
    exchange = restricted()
    exchange.alice.enter("T", 100, "99.20", display=display)
    exchange.run("away_quote", "ABC", bid="99.50")
    assert lines(exchange.alice.new())[1:] == moves


def test_a_resting_hidden_short_sale_is_repriced_when_the_test_starts():
    """Rule 4763(f)."""
    exchange = quoted()
    exchange.run("away_quote", "ABC", bid="99.50")
    exchange.alice.enter("T", 100, "99.50", **HIDDEN)
    exchange.run("reg_sho", "ABC")
    assert lines(exchange.alice.new()) == ["A 1 T 100 99.50", "T 1 99.51"]


@pytest.mark.parametrize("fields", [IOC, {"intermarket_sweep": "Y"}])
def test_an_immediate_or_sweep_short_sale_is_not_repriced(fields):
    """Rule 4763(e)(1)."""
    exchange = restricted()
    house(exchange, "buy", 100, "99.01", display="hidden")
    exchange.alice.enter("T", 300, "98.00", **fields)
    assert lines(exchange.alice.new()) == ["A 1 T 300 98.00", "E 1 100 99.01 R", "C 1 200 I"]


def test_a_short_sale_below_the_band_goes_to_the_higher_of_the_band_and_the_permitted_price():
    """Rule 4120(b)(1)(C)(ii)e.6."""
    exchange = restricted("90.00", listing={"luld_tier": 1})
    exchange.alice.enter("T", 100, "80.00")
    assert lines(exchange.alice.new()) == ["A 1 T 100 95.00"]


@pytest.mark.parametrize(
    ("start", "cross", "at"), [("09:20", OPEN, "09:30"), ("15:45", CLOSE, "16:00")]
)
@pytest.mark.parametrize(
    ("ask", "side", "fills"),
    [("99.05", "T", "200 99.01"), ("99.01", "T", "200 99.0050"), ("99.05", "E", "300 99.00")],
)
def test_short_sales_for_the_open_and_the_close_are_repriced_above_the_bid(
    start, cross, at, ask, side, fills
):
    """Rule 4763(e)(2) and (g)."""
    exchange = restricted("99.00", ask, start=start)
    exchange.alice.enter(side, 500, "market", **cross)
    exchange.bob.buy(200, "market", **cross)
    exchange.advance(at)
    assert lines(exchange.alice.new("E")) == [f"E 1 {fills} {cross['cross_type']}"]


def test_in_a_halt_the_price_test_uses_the_last_bid_before_the_halt():
    """Rule 4763(b) does not say which bid counts in a halt, so this is our choice."""
    exchange = restricted()
    exchange.run("halt", "ABC")
    exchange.alice.enter("T", 500, "market", cross_type="H")
    exchange.bob.buy(200, "99.50")
    reopen(exchange)
    assert lines(exchange.alice.new()) == ["E 1 200 99.01 K", "C 1 300 I"]
