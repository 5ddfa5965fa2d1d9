"""Cases of Rules 4752(d), 4753(b) and 4754(b) that the rulebook or real closing NOIIs decide."""

import pytest

from support.offline import OfflineExchange
from support.orders import CLOSE, GTX, HIDDEN, IOC, house, quoted, reopen
from support.story import lines, price


def closes_at(exchange):
    """Run the close, check that the last NOII predicted its price, and return that price."""
    exchange.advance("16:00")
    *_, noii, printed = exchange.feed.new("IQ")
    assert noii.near_price == printed.price
    return price(printed.price)


def on_close(exchange, bought, sold):
    """Enter the house's market-on-close orders to buy `bought` shares and to sell `sold`."""
    house(exchange, "buy", bought, "market", cross="close")
    house(exchange, "sell", sold, "market", cross="close")


def test_an_imbalance_only_order_that_cannot_trade_does_not_price_a_hybrid_close():
    """Rule 4754(b)(7)(D)."""
    exchange = OfflineExchange(start="15:51")
    exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    on_close(exchange, 10_000, 5000)
    house(exchange, "buy", 1, "85", cross="close", imbalance_only=True)
    assert closes_at(exchange) == "120.00"


@pytest.mark.parametrize(("side", "limit"), [("buy", "1"), ("sell", "500")])
@pytest.mark.parametrize(
    "kind",
    [{"display": "hidden"}, {}, {"cross": "close"}, {"cross": "close", "imbalance_only": True}],
)
def test_a_far_off_order_does_not_price_an_ordinary_close(side, limit, kind):
    """Rule 4754(b)(2)."""
    exchange = OfflineExchange(start="15:54")
    on_close(exchange, 5000, 5000)
    house(exchange, side, 1, limit, **kind)
    assert closes_at(exchange) == "100.00"


def test_the_near_price_is_given_though_market_orders_would_be_left():
    exchange = quoted("100.00", "100.01", start="15:54")
    house(exchange, "buy", 100, "90.10")
    house(exchange, "buy", 100, "89.99")  # Beyond the threshold
    on_close(exchange, 500, 5000)
    assert closes_at(exchange) == "90.10"


def test_the_closing_price_may_be_a_half_cent_midpoint():
    """Rule 4754(a)(7)(A)(iv) and (b)(2)(D)."""
    exchange = quoted("100.00", "100.01", start="15:54")
    on_close(exchange, 500, 500)
    assert closes_at(exchange) == "100.0050"


@pytest.mark.parametrize(
    ("bought", "sold", "cap"), [(500, 500, "100.01"), (600, 500, "100.01"), (500, 600, "100.00")]
)
def test_a_half_cent_cap_on_a_late_order_is_rounded_towards_the_imbalance(bought, sold, cap):
    """Rule 4702(b)(12)(A)."""
    exchange = quoted("100.00", "100.01", start="15:54")
    on_close(exchange, bought, sold)
    exchange.advance("15:55")
    exchange.alice.buy(100, "101.00", **CLOSE)
    assert lines(exchange.alice.new()) == [f"A 1 B 100 {cap}"]


@pytest.mark.parametrize(
    ("start", "cross", "at"), [("09:20", "open", "09:30"), ("15:45", "close", "16:00")]
)
def test_at_the_open_and_the_close_all_that_is_displayed_goes_before_a_better_hidden_price(
    start, cross, at
):
    """Rules 4752(d)(3) and 4754(b)(3)."""
    exchange = quoted(None, "101.00", start=start)
    exchange.alice.buy(100, "100.05", **GTX, **HIDDEN)
    exchange.alice.buy(300, "100.00", **GTX)
    house(exchange, "sell", 200, "market", cross=cross)
    exchange.advance(at)
    assert [(m.user_ref_num, m.quantity) for m in exchange.alice.new("E")] == [(2, 200)]


@pytest.mark.parametrize("fields", [IOC, {"cross_type": "H"}])
def test_in_a_halt_cross_an_immediate_order_ranks_with_the_displayed_ones(fields):
    """Rule 4753(b)(3)."""
    exchange = OfflineExchange()
    exchange.run("halt", "ABC")
    for terms in (HIDDEN, fields, {}):
        exchange.alice.buy(100, "100.00", **terms)
    exchange.bob.sell(100, "100.00")
    reopen(exchange)
    assert lines(exchange.alice.new("E")) == ["E 2 100 100.00 K"]


@pytest.mark.parametrize(("stop", "answer"), [("halt", "A"), ("pause", "J")])
def test_after_15_50_a_halt_lets_a_late_order_use_the_second_reference_price_and_a_pause_does_not(
    stop, answer
):
    """Rule 4754(b)(6)(F)(ii)(b) and (7)(F)(ii)."""
    exchange = OfflineExchange(start="15:51")
    if stop == "halt":
        exchange.run("halt", "ABC")
        exchange.run("quote", "ABC")
    else:
        exchange.run("pause", "ABC", direction="up", lower_band=90, upper_band=100)
    on_close(exchange, 100, 100)
    exchange.advance("15:56")
    exchange.alice.buy(100, "100.00", **CLOSE)
    assert exchange.alice.new()[0].type == answer


@pytest.mark.parametrize(("crossed", "official"), [(99, "100.13"), (100, "100.50")])
def test_an_etp_that_crosses_less_than_a_round_lot_closes_at_its_mean_midpoint(crossed, official):
    """Rule 4754(b)(4)(A). Of the 116 seconds, 87 have a midpoint of 100 and 29 one of 100.50."""
    exchange = quoted(start="15:54", listing={"etp": True})
    on_close(exchange, crossed, crossed)
    exchange.advance("15:59:26")
    house(exchange, "buy", 100, "100.00")
    exchange.advance("16:00")
    assert price(exchange.market.stock("ABC").official_close) == official
