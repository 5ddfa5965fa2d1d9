"""Orders that the away quote or the bid has passed, and orders that the price test meets."""

import pytest

from haltcross.protocol import ouch50
from support.offline import px
from support.orders import CLOSE, HIDDEN, IOC, OPEN, asking, house, quoted, reopen
from support.story import lines

SWEEP = {"intermarket_sweep": "Y"}


def facing(bid="10.90", ask="11.00", **keys):
    """Return a market with an empty book, and that away quote."""
    exchange = quoted(None, None, "11.00", **keys)
    exchange.run("away_quote", "ABC", bid=bid, ask=ask)
    return exchange


def prices(trader):
    """Return the prices of the trader's new fills."""
    return [m.price for m in trader.new("E")]


# Rule 4702(b)(1)(A): no trade through a protected quote


@pytest.mark.parametrize(
    "fields", [{}, {"display": "A"}, asking(max_floor=100), asking(post_only="P")]
)
@pytest.mark.parametrize(("limit", "offer"), [("11.02", "10.98"), ("10.99", "10.95")])
def test_a_displayed_bid_that_the_away_offer_has_passed_trades_at_that_offer(fields, limit, offer):
    exchange = facing()
    exchange.alice.buy(300, limit, **fields)
    exchange.skip()
    exchange.run("away_quote", "ABC", ask=offer)
    assert (
        exchange.alice.new() == exchange.feed.new() == []
    )  # (B): the quote alone does not move it.
    exchange.bob.sell(100, "10.90")
    is_price_to_display = fields == {"display": "A"}  # It stands a tick behind.
    assert prices(exchange.bob) == [px(offer) - (100 if is_price_to_display else 0)]


def test_a_price_to_comply_bid_does_not_trade_at_a_rank_that_the_away_offer_has_passed():
    exchange = facing()
    exchange.alice.buy(100, "11.02")
    exchange.run("away_quote", "ABC", ask="10.99")
    exchange.bob.sell(100, "10.99")
    assert lines(exchange.alice.new()) == ["A 1 B 100 11.00", "T 1 10.99", "E 1 100 10.99 A"]
    assert lines(exchange.feed.new()) == ["A B 100 ABC 10.99", "U 100 10.98", "C 100 10.99 Y"]


@pytest.mark.parametrize("fields", [{}, IOC, asking(min_qty=100) | HIDDEN])
def test_a_buy_that_reaches_only_the_passed_price_of_an_offer_does_not_trade(fields):
    exchange = facing()
    exchange.alice.sell(100, "10.88")
    exchange.run("away_quote", "ABC", bid="10.91")
    exchange.bob.buy(100, "10.90", **fields)
    assert prices(exchange.bob) == []


def test_discretion_does_not_take_through_the_away_bid():
    """Rule 4703(g)."""
    exchange = facing()
    exchange.bob.sell(100, "10.95")
    exchange.run("away_quote", "ABC", bid="10.98", ask="11.00")
    exchange.alice.buy(100, "10.90", **asking(discretion_price=px("10.97")))
    assert prices(exchange.alice) == []


def test_a_hidden_order_is_cancelled_before_discretion_can_take_it_through_the_away_bid():
    exchange = quoted(None, None, "11.00")
    exchange.alice.buy(100, "10.90", **asking(discretion_price_type="R"))
    exchange.bob.sell(100, "10.95", **HIDDEN)
    exchange.run("away_quote", "ABC", bid="10.98")
    assert lines(exchange.bob.new()) == ["A 1 S 100 10.95", "C 1 100 D"]


def test_a_sweep_order_takes_a_passed_order_at_its_price():
    """Rule 4703(j)."""
    exchange = facing()
    exchange.alice.buy(100, "10.99")
    exchange.run("away_quote", "ABC", ask="10.95")
    exchange.bob.sell(100, "10.90", **SWEEP)
    assert prices(exchange.bob) == [px("10.99")]


def test_an_away_quote_at_the_same_prices_closes_what_a_sweep_order_had_opened():
    """Rule 4702(b)(3)(B)."""
    exchange = facing()
    exchange.bob.buy(100, "11.05", **SWEEP)
    exchange.alice.buy(100, "11.04", **HIDDEN)
    exchange.run("away_quote", "ABC", bid="10.90", ask="11.00")
    assert lines(exchange.alice.new()) == ["A 1 B 100 11.04", "C 1 100 D"]


def test_a_sweep_order_before_market_hours_opens_no_price_in_them():
    exchange = facing(start="09:00")
    exchange.bob.cancel(exchange.bob.buy(100, "11.05", time_in_force="5", **SWEEP))
    exchange.advance("09:31")
    exchange.alice.buy(100, "11.04", **HIDDEN)
    assert lines(exchange.alice.new()) == ["A 1 B 100 11.00"]


def test_an_order_that_is_priced_to_meet_a_fixed_midpoint_in_a_crossed_market_cancels_it():
    """Rule 4703(d), although the away bid keeps that order from trading there."""
    exchange = facing("10.98", "11.02")
    exchange.alice.buy(100, "11.05", **asking(price_type="m"))
    exchange.run("away_quote", "ABC", bid="11.01", ask="10.99")
    assert lines(exchange.alice.new()) == ["A 1 B 100 11.00"]
    exchange.bob.sell(100, "11.00", **IOC)
    assert lines(exchange.alice.new()) == ["C 1 100 Z"]


# Rule 4763(b): the test binds from the trade that starts it


def falling(*bids):
    """Return a market with those bids, in which a trade at $90 or less starts the price test."""
    exchange = quoted(None, None, protections=True)
    for limit in bids:
        house(exchange, "buy", 100, limit)
    exchange.skip()
    return exchange


@pytest.mark.parametrize("second", ["89.00", "90.00"])
@pytest.mark.parametrize("fields", [IOC, SWEEP])
def test_a_short_sale_that_starts_the_test_does_not_hit_the_next_bid(second, fields):
    exchange = falling("90.00", second)
    exchange.alice.enter("T", 200, "89.00", **fields)
    assert lines(exchange.alice.new()) == ["A 1 T 200 89.00", "E 1 100 90.00 R", "C 1 100 I"]
    assert lines(exchange.feed.new()) == ["E 100", "Y ABC 1"]


def test_the_rest_of_a_short_sale_that_starts_the_test_rests_at_the_permitted_price():
    exchange = falling("90.00", "89.00")
    exchange.alice.enter("T", 200, "89.00")
    assert lines(exchange.alice.new()) == ["A 1 T 200 89.00", "E 1 100 90.00 R", "T 1 89.01"]
    assert lines(exchange.feed.new()) == ["E 100", "Y ABC 1", "A S 100 ABC 89.01"]


@pytest.mark.parametrize("side", ["S", "E"])
def test_a_long_or_exempt_sale_that_starts_the_test_goes_on(side):
    exchange = falling("90.00", "89.00")
    exchange.alice.enter(side, 200, "89.00")
    assert prices(exchange.alice) == [px("90.00"), px("89.00")]


def test_a_short_sale_does_not_start_the_test_if_that_would_leave_its_minimum_unmet():
    exchange = falling("90.00", "89.00")
    exchange.alice.enter("T", 200, "89.00", **IOC, **asking(min_qty=200))
    assert lines(exchange.alice.new()) == ["A 1 T 200 89.00", "C 1 200 I"]


def test_a_short_sale_meets_its_minimum_from_hidden_bids_that_are_above_the_bid():
    exchange = falling("85.00")
    for _ in range(2):
        house(exchange, "buy", 100, "90.00", display="hidden")
    exchange.alice.enter("T", 200, "89.00", **IOC, **asking(min_qty=200))
    assert prices(exchange.alice) == [px("90.00")] * 2


def test_a_short_sale_that_starts_the_test_does_not_go_on_to_the_reserve_of_the_bid():
    exchange = falling("89.00")
    exchange.bob.buy(1000, "90.00", **asking(max_floor=100))
    exchange.alice.enter("T", 500, "89.00", **IOC)
    assert lines(exchange.alice.new())[1:] == ["E 1 100 90.00 R", "C 1 400 I"]


def test_a_buy_that_starts_the_test_does_not_go_on_to_a_hidden_short_sale_at_the_bid():
    exchange = falling()
    exchange.run("away_quote", "ABC", bid="90.00")
    house(exchange, "sell", 100, "90.00", display="hidden")
    exchange.alice.enter("T", 100, "90.00", **HIDDEN)
    exchange.bob.buy(200, "90.00", **IOC)
    assert lines(exchange.alice.new()) == ["A 1 T 100 90.00", "T 1 90.01"]


# Rule 4763(e) and (f)


def halted_under_the_test(is_tested=True):
    """Return a market in which ABC is halted with a bid of $11, and the price test on or off."""
    exchange = quoted("11.00", "11.10", "11.00")
    if is_tested:
        exchange.run("reg_sho", "ABC")
    exchange.run("halt", "ABC")
    exchange.skip()
    return exchange


def test_a_short_sweep_order_in_a_halt_is_an_ioc():
    exchange = halted_under_the_test()
    exchange.alice.enter("T", 300, "10.50", **SWEEP)
    exchange.bob.buy(100, "11.05")
    assert lines(exchange.alice.new()) == ["A 1 T 300 10.50"]
    assert lines(exchange.feed.new()) == ["A B 100 ABC 11.05"]
    reopen(exchange)
    assert lines(exchange.alice.new()) == ["E 1 100 11.01 K", "C 1 200 I"]


def test_a_short_sweep_order_that_waited_for_the_open_is_an_ioc_then():
    exchange = quoted("11.00", "11.10", "11.00", start="09:29")
    exchange.run("reg_sho", "ABC")
    exchange.alice.enter("T", 300, "10.50", **SWEEP)
    exchange.advance("09:30")
    assert lines(exchange.alice.new()) == ["A 1 T 300 10.50", "C 1 300 I"]


def test_an_ioc_that_waits_in_a_halt_is_not_repriced_when_the_test_starts():
    exchange = halted_under_the_test(is_tested=False)
    exchange.alice.enter("T", 300, "10.50", **IOC)
    exchange.bob.buy(100, "11.05")
    exchange.run("reg_sho", "ABC")
    assert lines(exchange.alice.new()) == ["A 1 T 300 10.50"]
    reopen(exchange)
    assert lines(exchange.alice.new()) == ["E 1 100 11.01 K", "C 1 200 I"]


@pytest.mark.parametrize(("limit", "moves"), [("11.00", ["T 1 11.01"]), ("11.01", [])])
def test_only_a_short_sale_that_was_displayed_above_the_bid_is_spared(limit, moves):
    exchange = halted_under_the_test(is_tested=False)
    exchange.alice.enter("T", 100, limit)
    exchange.run("reg_sho", "ABC")
    assert lines(exchange.alice.new())[1:] == moves


def test_a_fixed_midpoint_short_sale_is_cancelled_when_the_bid_reaches_it():
    exchange = facing("11.00", "11.02")
    exchange.run("reg_sho", "ABC")
    exchange.alice.enter("T", 100, "10.00", **asking(price_type="m"))
    exchange.run("away_quote", "ABC", bid="11.01", ask="11.01")
    assert lines(exchange.alice.new()) == ["A 1 T 100 11.01", "C 1 100 D"]


@pytest.mark.parametrize(
    ("start", "fields"),
    [("15:00", CLOSE), ("09:00", OPEN), ("09:00", {}), ("15:00", CLOSE | asking(handle_inst="I"))],
)
@pytest.mark.parametrize(
    ("limit", "reply"), [("10.50", "C 1 100 D"), ("11.00", "C 1 100 D"), ("11.01", "M 1 T 100")]
)
def test_a_waiting_order_that_is_marked_short_below_the_permitted_price_is_cancelled(
    start, fields, limit, reply
):
    """Rule 4763(e)(3)."""
    exchange = quoted("11.00", "11.10", "11.00", start=start)
    exchange.run("reg_sho", "ABC")
    exchange.alice.sell(100, limit, **fields)
    exchange.alice.send(ouch50.ModifyOrder(1, "T", 100))
    assert lines(exchange.alice.new())[1:] == [reply]


def test_a_market_order_for_the_close_that_is_marked_short_is_cancelled():
    exchange = quoted()
    exchange.run("reg_sho", "ABC")
    exchange.alice.enter("E", 100, "market", **CLOSE)
    exchange.alice.send(ouch50.ModifyOrder(1, "T", 100))
    assert lines(exchange.alice.new())[1:] == ["C 1 100 D"]


@pytest.mark.parametrize(("limit", "rests_at"), [("10.95", "10.95"), ("10.50", "10.91")])
def test_a_short_sale_follows_the_bid_that_its_own_fill_has_lowered(limit, rests_at):
    exchange = quoted("10.90", "11.10", "11.00")
    exchange.run("reg_sho", "ABC")
    exchange.bob.buy(50, "11.02")
    exchange.bob.buy(50, "11.00")  # The two odd lots make a bid of $11.00.
    exchange.alice.enter("T", 300, limit)
    assert lines(exchange.alice.new()) == [
        *("A 1 T 300 11.01", "E 1 50 11.02 R"),
        *(f"T 1 {rests_at}", "E 1 50 11.00 R"),
    ]


@pytest.mark.parametrize("limit", ["10.50", "market"])
def test_a_halt_cross_order_that_the_2013_rules_held_stays_above_the_bid(limit):
    exchange = quoted("11.00", "11.10", "11.00", rules="2013")
    exchange.run("halt", "ABC")
    exchange.alice.enter("T", 100, limit, cross_type="H")
    exchange.run("reg_sho", "ABC")
    exchange.run("quote", "ABC")
    exchange.advance(by=400)
    assert (exchange.market.stock("ABC").state, prices(exchange.alice)) == ("trading", [])


@pytest.mark.parametrize(
    ("limit", "fields"),
    [("11.05", asking(discretion_price=px("11.00"))), ("10.90", asking(price_type="P"))],
)
def test_a_short_sale_that_is_marked_long_takes_the_bid_at_once(limit, fields):
    exchange = quoted("11.00", "11.10", "11.00")
    exchange.run("reg_sho", "ABC")
    exchange.alice.enter("T", 100, limit, **fields)
    assert prices(exchange.alice) == []
    exchange.alice.send(ouch50.ModifyOrder(1, "S", 100))
    assert prices(exchange.alice) == [px("11.00")]


@pytest.mark.parametrize("is_lifted", [True, False])
def test_an_ioc_in_a_halt_is_free_once_the_test_is_lifted_or_it_is_marked_long(is_lifted):
    exchange = halted_under_the_test()
    exchange.alice.enter("T", 100, "10.50", **IOC)
    if is_lifted:
        exchange.run("reg_sho", "ABC", state="none")
    else:
        exchange.alice.send(ouch50.ModifyOrder(1, "S", 100))
    reopen(exchange)
    assert prices(exchange.alice) == [px("11.00")]
