"""Rule 4120(b): the reference price, stocks listed elsewhere, and the limits on a capital raise."""

import pytest

from support.offline import OfflineExchange
from support.orders import CLOSE, house, quoted
from support.story import lines, price, timed


def traded_at_100_then_10():
    exchange = OfflineExchange()
    for limit in ("100.00", "10.00"):
        for side in ("buy", "sell"):
            house(exchange, side, 100, limit)
    exchange.run("halt", "ABC")
    return exchange


def test_a_trade_that_is_broken_in_the_halt_is_not_the_reference_price():
    """Rule 4120(b)(4)(A)(i)a.1."""
    exchange = traded_at_100_then_10()
    exchange.run("break_trade", match=2)
    exchange.run("quote", "ABC")
    assert lines(exchange.feed.new("J")) == ["J ABC 100.00 90.00 110.00 0"]


def test_a_trade_that_is_broken_during_quoting_stops_being_the_tie_break():
    """Rule 4753(b)(2)(D)(iv)."""
    exchange = traded_at_100_then_10()
    exchange.run("quote", "ABC")
    exchange.alice.buy(100, "200.00")
    exchange.bob.sell(100, "5.00")
    exchange.advance(by=1)
    exchange.run("break_trade", match=2)
    exchange.advance(by=1)
    assert [price(m.reference_price) for m in exchange.feed.new("I")] == ["10.00", "100.00"]


def listed_elsewhere(**keys):
    return quoted(listing={"market_category": "N"}, **keys)


def test_a_stock_listed_elsewhere_takes_no_orders_while_halted_and_resumes_with_no_cross():
    """Rule 4120(b)(4)(A)(i)b and (ii)."""
    exchange = listed_elsewhere()
    exchange.alice.buy(200, "99.50")
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "101.00")
    exchange.alice.replace(1, 200, "101.00")
    exchange.alice.cancel(1, 100)
    exchange.advance(by=600)
    exchange.run("quote", "ABC")
    exchange.advance(by=600)
    exchange.bob.sell(100, "99.50")
    assert lines(exchange.alice.new())[1:] == [
        "J 2 HALTED",
        "J 3 HALTED",
        "C 1 100 U",
        "E 1 100 99.50 A",
    ]
    assert timed(exchange.feed.new("HIJQ")) == ["10:00:00 H ABC H T1", "10:10:00 H ABC T"]


@pytest.mark.parametrize(
    ("command", "keys", "published"),
    [
        ("breaker", {"level": 1}, ["10:00:00 H ABC H MWC1", "10:15:00 H ABC T"]),
        (
            "pause",
            {"symbol": "ABC", "direction": "up", "lower_band": 90, "upper_band": 110},
            ["10:00:00 H ABC H", "10:05:00 H ABC T"],
        ),
    ],
)
def test_a_stock_listed_elsewhere_resumes_from_a_pause_or_a_breaker_with_no_cross(
    command, keys, published
):
    """Rules 4120(b)(1)(C)(ii)g and 4121(c)(ii)."""
    exchange = listed_elsewhere()
    exchange.run(command, **keys)
    exchange.advance("10:30")
    assert timed(exchange.feed.new("HIJQ")) == published


def test_a_stock_listed_elsewhere_has_a_closing_cross_but_no_extended_trading_close():
    """Rule 4702(b)(17)(A)."""
    exchange = listed_elsewhere(start="15:54")
    exchange.alice.buy(100, "market", **CLOSE)
    exchange.advance("16:00")
    exchange.alice.buy(100, "101.00", cross_type="A")
    assert lines(exchange.alice.new("EJ")) == ["E 1 100 101.00 C", "J 2 INVALID_CROSS_ORDER"]


def test_a_step_that_release_0_1_took_still_uses_up_its_order_id(log):
    order = {"command": "order", "symbol": "ABC", "side": "buy", "shares": 100, "price": 99}
    stop, go = ({"command": name, "symbol": "ABC"} for name in ("halt", "quote"))
    exchange = OfflineExchange(
        symbols=[{"symbol": "ABC", "market_category": "N"}], steps=[stop, order, go, order]
    )
    assert list(exchange.market.house.orders) == [2] and "another market lists" in log.text


def raising(**keys):
    """Return a market in which ABC is a capital raise with a range of $8 to $10."""
    terms = {"range_low": 8, "range_high": 10, "company_shares": 100}
    return OfflineExchange(symbols=[{"symbol": "ABC", "launch": "direct-raise", **terms}], **keys)


def test_a_capital_raise_takes_no_market_order_and_does_not_quote_before_the_open():
    """Rule 4120(b)(4)(C)(iv)b and c."""
    exchange = raising(start="09:00")
    exchange.run("quote", "ABC")
    exchange.alice.buy(100, "market", cross_type="H")
    exchange.advance("09:30")
    assert lines(exchange.alice.new()) == ["J 1 INVALID_PRICE"]
    assert timed(exchange.feed.new("H"))[-1] == "09:30:00 H ABC Q IPOQ"


@pytest.mark.parametrize(("limit", "then"), [("18.01", None), ("18.00", "not_ready")])
def test_a_capital_raise_is_postponed_beyond_its_limits_or_if_the_company_does_not_confirm(
    limit, then
):
    """Rule 4120(b)(4)(C)(iv)h.2 and h.3."""
    exchange = raising()
    exchange.run("quote", "ABC")
    exchange.alice.buy(200, limit)
    exchange.advance("10:20")
    exchange.run("ready", "ABC")
    assert not exchange.run("approve", "ABC")["released"]
    if then:
        exchange.run(then, "ABC")
    assert lines(exchange.feed.new("K"))[-1] == "K ABC 0 C 0"
    assert lines(exchange.alice.new("C")) == ["C 1 200 S"]
