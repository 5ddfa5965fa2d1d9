"""The official close of an ETP whose cross trades less than a round lot: Rule 4754(b)(4)(A)."""

import pytest

from support.offline import px
from support.orders import house, quoted
from support.story import lines


def etp(last_sale="100.50", bid=None, ask=None, **listing):
    """Return a market at 15:40 in which ABC is an ETP, with that last sale and that quote."""
    exchange = quoted(bid, ask, start="15:40", listing={"etp": True} | listing)
    if last_sale:
        house(exchange, "buy", 100, last_sale)
        house(exchange, "sell", 100, last_sale)
    return exchange


def cross_at_101(exchange, shares, *commands):
    """Cross `shares` at $101 in the close, and return the official close.

    The `commands` run at 15:59.
    """
    for side in ("buy", "sell"):
        house(exchange, side, shares, "101.00", cross="close")
    exchange.advance("15:59")
    for command, arguments in commands:
        exchange.run(command, "ABC", **arguments)
    exchange.advance("16:00")
    assert lines(exchange.feed.new("Q")) == [f"Q ABC {shares} 101.00 C"]
    return exchange.market.stock("ABC").official_close


@pytest.mark.parametrize(("shares", "official"), [(50, "100.50"), (100, "101.00")])
def test_an_etp_with_no_quote_closes_at_its_last_sale_unless_a_round_lot_crosses(shares, official):
    """Rule 4754(b)(4)(A)(iii)."""
    assert cross_at_101(etp(), shares) == px(official)


@pytest.mark.parametrize(
    "commands",
    [
        [("halt", {}), ("quote", {})],
        [("pause", {"direction": "up", "lower_band": "95.00", "upper_band": "101.00"})],
    ],
)
def test_an_etp_in_a_hybrid_or_luld_close_closes_at_its_last_sale_whatever_its_quote(commands):
    """Rule 4754(b)(4)(A)(iii)."""
    assert cross_at_101(etp(bid="98.00", ask="102.00"), 50, *commands) == px("100.50")


def test_an_etp_with_no_quote_and_no_sale_closes_at_its_previous_close():
    """Rule 4754(b)(4)(A)(iv)."""
    assert cross_at_101(etp(last_sale=None), 50) == px("100.00")


@pytest.mark.parametrize("listing", [{"etp": False}, {"market_category": "P"}])
def test_a_security_that_is_not_a_nasdaq_etp_closes_at_its_odd_lot_cross(listing):
    assert cross_at_101(etp(**listing), 50) == px("101.00")


def test_breaking_an_etps_only_sale_makes_its_previous_close_official():
    exchange = etp()
    cross_at_101(exchange, 50)
    exchange.run("break_trade", match=1)
    assert exchange.market.stock("ABC").official_close == px("100.00")


def test_the_extended_trading_close_trades_at_the_official_close():
    """Rule 4755(b)(2)."""
    exchange = etp(last_sale="100.20")
    cross_at_101(exchange, 50)
    house(exchange, "buy", 100, "102.00", cross="extended_close")
    house(exchange, "sell", 100, "99.00", cross="extended_close")
    assert lines(exchange.feed.new("P")) == ["P 100 ABC 100.20"]
