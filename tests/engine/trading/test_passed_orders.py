"""Orders that the away quote or the bid has passed, and orders that the price test meets."""

import pytest

from haltcross.protocol import ouch50
from support.floor import px
from support.orders import CLOSE, HIDDEN, IOC, OPEN, asking, house, quoted, reopen
from support.story import lines

SWEEP = {"intermarket_sweep": "Y"}


def facing(bid="10.90", ask="11.00", **keys):
    """Return a market with an empty book, and that away quote."""
    floor = quoted(None, None, "11.00", **keys)
    floor.run("away_quote", "ABC", bid=bid, ask=ask)
    return floor


def prices(trader):
    """Return the prices of the trader's new fills."""
    return [m.price for m in trader.new("E")]


# Rule 4702(b)(1)(A): no trade through a protected quote


@pytest.mark.parametrize(
    "fields", [{}, {"display": "A"}, asking(max_floor=100), asking(post_only="P")]
)
@pytest.mark.parametrize(("limit", "offer"), [("11.02", "10.98"), ("10.99", "10.95")])
def test_a_displayed_bid_that_the_away_offer_has_passed_trades_at_that_offer(fields, limit, offer):
    floor = facing()
    floor.alice.buy(300, limit, **fields)
    floor.skip()
    floor.run("away_quote", "ABC", ask=offer)
    assert floor.alice.new() == floor.feed.new() == []  # (B): the quote alone does not move it.
    floor.bob.sell(100, "10.90")
    is_price_to_display = fields == {"display": "A"}  # It stands a tick behind.
    assert prices(floor.bob) == [px(offer) - (100 if is_price_to_display else 0)]


def test_a_price_to_comply_bid_does_not_trade_at_a_rank_that_the_away_offer_has_passed():
    floor = facing()
    floor.alice.buy(100, "11.02")
    floor.run("away_quote", "ABC", ask="10.99")
    floor.bob.sell(100, "10.99")
    assert lines(floor.alice.new()) == ["A 1 B 100 11.00", "T 1 10.99", "E 1 100 10.99 A"]
    assert lines(floor.feed.new()) == ["A B 100 ABC 10.99", "U 100 10.98", "C 100 10.99 Y"]


@pytest.mark.parametrize("fields", [{}, IOC, asking(min_qty=100) | HIDDEN])
def test_a_buy_that_reaches_only_the_passed_price_of_an_offer_does_not_trade(fields):
    floor = facing()
    floor.alice.sell(100, "10.88")
    floor.run("away_quote", "ABC", bid="10.91")
    floor.bob.buy(100, "10.90", **fields)
    assert prices(floor.bob) == []


def test_discretion_does_not_take_through_the_away_bid():
    """Rule 4703(g)."""
    floor = facing()
    floor.bob.sell(100, "10.95")
    floor.run("away_quote", "ABC", bid="10.98", ask="11.00")
    floor.alice.buy(100, "10.90", **asking(discretion_price=px("10.97")))
    assert prices(floor.alice) == []


def test_a_hidden_order_is_cancelled_before_discretion_can_take_it_through_the_away_bid():
    floor = quoted(None, None, "11.00")
    floor.alice.buy(100, "10.90", **asking(discretion_price_type="R"))
    floor.bob.sell(100, "10.95", **HIDDEN)
    floor.run("away_quote", "ABC", bid="10.98")
    assert lines(floor.bob.new()) == ["A 1 S 100 10.95", "C 1 100 D"]


def test_a_sweep_order_takes_a_passed_order_at_its_price():
    """Rule 4703(j)."""
    floor = facing()
    floor.alice.buy(100, "10.99")
    floor.run("away_quote", "ABC", ask="10.95")
    floor.bob.sell(100, "10.90", **SWEEP)
    assert prices(floor.bob) == [px("10.99")]


def test_an_away_quote_at_the_same_prices_closes_what_a_sweep_order_had_opened():
    """Rule 4702(b)(3)(B)."""
    floor = facing()
    floor.bob.buy(100, "11.05", **SWEEP)
    floor.alice.buy(100, "11.04", **HIDDEN)
    floor.run("away_quote", "ABC", bid="10.90", ask="11.00")
    assert lines(floor.alice.new()) == ["A 1 B 100 11.04", "C 1 100 D"]


def test_a_sweep_order_before_market_hours_opens_no_price_in_them():
    floor = facing(start="09:00")
    floor.bob.cancel(floor.bob.buy(100, "11.05", time_in_force="5", **SWEEP))
    floor.advance("09:31")
    floor.alice.buy(100, "11.04", **HIDDEN)
    assert lines(floor.alice.new()) == ["A 1 B 100 11.00"]


def test_an_order_that_is_priced_to_meet_a_fixed_midpoint_in_a_crossed_market_cancels_it():
    """Rule 4703(d), although the away bid keeps that order from trading there."""
    floor = facing("10.98", "11.02")
    floor.alice.buy(100, "11.05", **asking(price_type="m"))
    floor.run("away_quote", "ABC", bid="11.01", ask="10.99")
    assert lines(floor.alice.new()) == ["A 1 B 100 11.00"]
    floor.bob.sell(100, "11.00", **IOC)
    assert lines(floor.alice.new()) == ["C 1 100 Z"]


# Rule 4763(b): the test binds from the trade that starts it


def falling(*bids):
    """Return a market with those bids, in which a trade at $90 or less starts the price test."""
    floor = quoted(None, None, protections=True)
    for limit in bids:
        house(floor, "buy", 100, limit)
    floor.skip()
    return floor


@pytest.mark.parametrize("second", ["89.00", "90.00"])
@pytest.mark.parametrize("fields", [IOC, SWEEP])
def test_a_short_sale_that_starts_the_test_does_not_hit_the_next_bid(second, fields):
    floor = falling("90.00", second)
    floor.alice.enter("T", 200, "89.00", **fields)
    assert lines(floor.alice.new()) == ["A 1 T 200 89.00", "E 1 100 90.00 R", "C 1 100 I"]
    assert lines(floor.feed.new()) == ["E 100", "Y ABC 1"]


def test_the_rest_of_a_short_sale_that_starts_the_test_rests_at_the_permitted_price():
    floor = falling("90.00", "89.00")
    floor.alice.enter("T", 200, "89.00")
    assert lines(floor.alice.new()) == ["A 1 T 200 89.00", "E 1 100 90.00 R", "T 1 89.01"]
    assert lines(floor.feed.new()) == ["E 100", "Y ABC 1", "A S 100 ABC 89.01"]


@pytest.mark.parametrize("side", ["S", "E"])
def test_a_long_or_exempt_sale_that_starts_the_test_goes_on(side):
    floor = falling("90.00", "89.00")
    floor.alice.enter(side, 200, "89.00")
    assert prices(floor.alice) == [px("90.00"), px("89.00")]


def test_a_short_sale_does_not_start_the_test_if_that_would_leave_its_minimum_unmet():
    floor = falling("90.00", "89.00")
    floor.alice.enter("T", 200, "89.00", **IOC, **asking(min_qty=200))
    assert lines(floor.alice.new()) == ["A 1 T 200 89.00", "C 1 200 I"]


def test_a_short_sale_meets_its_minimum_from_hidden_bids_that_are_above_the_bid():
    floor = falling("85.00")
    for _ in range(2):
        house(floor, "buy", 100, "90.00", display="hidden")
    floor.alice.enter("T", 200, "89.00", **IOC, **asking(min_qty=200))
    assert prices(floor.alice) == [px("90.00")] * 2


def test_a_short_sale_that_starts_the_test_does_not_go_on_to_the_reserve_of_the_bid():
    floor = falling("89.00")
    floor.bob.buy(1000, "90.00", **asking(max_floor=100))
    floor.alice.enter("T", 500, "89.00", **IOC)
    assert lines(floor.alice.new())[1:] == ["E 1 100 90.00 R", "C 1 400 I"]


def test_a_buy_that_starts_the_test_does_not_go_on_to_a_hidden_short_sale_at_the_bid():
    floor = falling()
    floor.run("away_quote", "ABC", bid="90.00")
    house(floor, "sell", 100, "90.00", display="hidden")
    floor.alice.enter("T", 100, "90.00", **HIDDEN)
    floor.bob.buy(200, "90.00", **IOC)
    assert lines(floor.alice.new()) == ["A 1 T 100 90.00", "T 1 90.01"]


# Rule 4763(e) and (f)


def halted_under_the_test(is_tested=True):
    """Return a market in which ABC is halted with a bid of $11, and the price test on or off."""
    floor = quoted("11.00", "11.10", "11.00")
    if is_tested:
        floor.run("reg_sho", "ABC")
    floor.run("halt", "ABC")
    floor.skip()
    return floor


def test_a_short_sweep_order_in_a_halt_is_an_ioc():
    floor = halted_under_the_test()
    floor.alice.enter("T", 300, "10.50", **SWEEP)
    floor.bob.buy(100, "11.05")
    assert lines(floor.alice.new()) == ["A 1 T 300 10.50"]
    assert lines(floor.feed.new()) == ["A B 100 ABC 11.05"]
    reopen(floor)
    assert lines(floor.alice.new()) == ["E 1 100 11.01 K", "C 1 200 I"]


def test_a_short_sweep_order_that_waited_for_the_open_is_an_ioc_then():
    floor = quoted("11.00", "11.10", "11.00", start="09:29")
    floor.run("reg_sho", "ABC")
    floor.alice.enter("T", 300, "10.50", **SWEEP)
    floor.advance("09:30")
    assert lines(floor.alice.new()) == ["A 1 T 300 10.50", "C 1 300 I"]


def test_an_ioc_that_waits_in_a_halt_is_not_repriced_when_the_test_starts():
    floor = halted_under_the_test(is_tested=False)
    floor.alice.enter("T", 300, "10.50", **IOC)
    floor.bob.buy(100, "11.05")
    floor.run("reg_sho", "ABC")
    assert lines(floor.alice.new()) == ["A 1 T 300 10.50"]
    reopen(floor)
    assert lines(floor.alice.new()) == ["E 1 100 11.01 K", "C 1 200 I"]


@pytest.mark.parametrize(("limit", "moves"), [("11.00", ["T 1 11.01"]), ("11.01", [])])
def test_only_a_short_sale_that_was_displayed_above_the_bid_is_spared(limit, moves):
    floor = halted_under_the_test(is_tested=False)
    floor.alice.enter("T", 100, limit)
    floor.run("reg_sho", "ABC")
    assert lines(floor.alice.new())[1:] == moves


def test_a_fixed_midpoint_short_sale_is_cancelled_when_the_bid_reaches_it():
    floor = facing("11.00", "11.02")
    floor.run("reg_sho", "ABC")
    floor.alice.enter("T", 100, "10.00", **asking(price_type="m"))
    floor.run("away_quote", "ABC", bid="11.01", ask="11.01")
    assert lines(floor.alice.new()) == ["A 1 T 100 11.01", "C 1 100 D"]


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
    floor = quoted("11.00", "11.10", "11.00", start=start)
    floor.run("reg_sho", "ABC")
    floor.alice.sell(100, limit, **fields)
    floor.alice.send(ouch50.ModifyOrder(1, "T", 100))
    assert lines(floor.alice.new())[1:] == [reply]


def test_a_market_order_for_the_close_that_is_marked_short_is_cancelled():
    floor = quoted()
    floor.run("reg_sho", "ABC")
    floor.alice.enter("E", 100, "market", **CLOSE)
    floor.alice.send(ouch50.ModifyOrder(1, "T", 100))
    assert lines(floor.alice.new())[1:] == ["C 1 100 D"]


@pytest.mark.parametrize(("limit", "rests_at"), [("10.95", "10.95"), ("10.50", "10.91")])
def test_a_short_sale_follows_the_bid_that_its_own_fill_has_lowered(limit, rests_at):
    floor = quoted("10.90", "11.10", "11.00")
    floor.run("reg_sho", "ABC")
    floor.bob.buy(50, "11.02")
    floor.bob.buy(50, "11.00")  # The two odd lots make a bid of $11.00.
    floor.alice.enter("T", 300, limit)
    assert lines(floor.alice.new()) == [
        *("A 1 T 300 11.01", "E 1 50 11.02 R"),
        *(f"T 1 {rests_at}", "E 1 50 11.00 R"),
    ]


@pytest.mark.parametrize("limit", ["10.50", "market"])
def test_a_halt_cross_order_that_the_2013_rules_held_stays_above_the_bid(limit):
    floor = quoted("11.00", "11.10", "11.00", rules="2013")
    floor.run("halt", "ABC")
    floor.alice.enter("T", 100, limit, cross_type="H")
    floor.run("reg_sho", "ABC")
    floor.run("quote", "ABC")
    floor.advance(by=400)
    assert (floor.market.stock("ABC").state, prices(floor.alice)) == ("trading", [])


@pytest.mark.parametrize(
    ("limit", "fields"),
    [("11.05", asking(discretion_price=px("11.00"))), ("10.90", asking(price_type="P"))],
)
def test_a_short_sale_that_is_marked_long_takes_the_bid_at_once(limit, fields):
    floor = quoted("11.00", "11.10", "11.00")
    floor.run("reg_sho", "ABC")
    floor.alice.enter("T", 100, limit, **fields)
    assert prices(floor.alice) == []
    floor.alice.send(ouch50.ModifyOrder(1, "S", 100))
    assert prices(floor.alice) == [px("11.00")]


@pytest.mark.parametrize("is_lifted", [True, False])
def test_an_ioc_in_a_halt_is_free_once_the_test_is_lifted_or_it_is_marked_long(is_lifted):
    floor = halted_under_the_test()
    floor.alice.enter("T", 100, "10.50", **IOC)
    if is_lifted:
        floor.run("reg_sho", "ABC", state="none")
    else:
        floor.alice.send(ouch50.ModifyOrder(1, "S", 100))
    reopen(floor)
    assert prices(floor.alice) == [px("11.00")]
