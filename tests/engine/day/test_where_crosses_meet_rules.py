"""A cross or a reopening, together with a rule from elsewhere in the rulebook."""

import pytest

from support.offline import OfflineExchange
from support.orders import CLOSE, GTX, HIDDEN, OPEN, asking, house, quoted
from support.story import lines, timed

ELSEWHERE = {"market_category": "N"}


def fills(client):
    return [line for line in lines(client.new()) if line.startswith("E")]


@pytest.mark.parametrize(
    ("cross", "start", "end"), [(CLOSE, "15:40", "16:00"), (OPEN, "09:00", "09:30")]
)
def test_a_locked_order_takes_no_short_sale_down_to_the_bid_4763_b(cross, start, end):
    exchange = quoted(start=start)
    exchange.run("reg_sho", "ABC")
    exchange.bob.sell(500, "100.00", **HIDDEN, **GTX)
    exchange.bob.buy(100, "100.00", **asking(post_only="P"), **GTX)
    exchange.alice.enter("T", 100, "market", **cross)
    exchange.bob.buy(200, "market", **cross)
    exchange.advance(end)
    assert [line.split()[:4] for line in lines(exchange.feed.new("Q"))][-1] == [
        "Q", "ABC", "200", "100.01"
    ]  # fmt: skip


def crossed_in_a_stop(buy, **listing):
    """Return a market at 09:35 in which ABC, listed elsewhere, is halted with a crossed book."""
    exchange = quoted(None, None, start="09:00", listing=ELSEWHERE | listing)
    exchange.alice.buy(200, buy)
    exchange.bob.sell(100, "100.00")
    exchange.run("halt", "ABC")
    exchange.advance("09:35")
    return exchange


def test_nothing_trades_beyond_the_bands_when_a_stop_ends_with_no_cross_4120_b_1_c_ii():
    exchange = crossed_in_a_stop("120.00", luld_tier=1)
    exchange.run("quote", "ABC")
    assert fills(exchange.bob) == []
    assert lines(exchange.alice.new())[-1] == "C 1 200 D"


def test_nothing_trades_through_the_away_quote_when_a_stop_ends_with_no_cross_4702_b_1():
    exchange = crossed_in_a_stop("103.00")
    exchange.run("away_quote", "ABC", bid="99.90", ask="100.10")
    exchange.run("quote", "ABC")
    assert [line.split()[2:4] for line in fills(exchange.bob)] == [["100", "100.10"]]


def test_no_short_sale_takes_the_bid_when_a_stop_ends_with_no_cross_4763_b():
    exchange = quoted(start="09:00", listing=ELSEWHERE)
    exchange.run("reg_sho", "ABC")
    exchange.bob.buy(100, "100.00")
    exchange.alice.enter("T", 100, "100.00")
    exchange.run("halt", "ABC")
    exchange.advance("09:35")
    exchange.run("quote", "ABC")
    book = exchange.market.stocks["ABC"].book
    assert (fills(exchange.bob), book.bids.quote(), book.asks.quote()) == ([], 1_000_000, 1_000_100)


def test_a_held_replacement_joins_the_book_behind_the_orders_that_waited_4752_c():
    exchange = quoted(start="09:00")
    exchange.bob.sell(100, "100.00")
    order = exchange.alice.buy(100, "99.50")
    exchange.advance("09:26")
    exchange.alice.replace(order, 100, "101.00")
    exchange.advance("09:30")
    assert [line.split()[2:4] for line in fills(exchange.alice)] == [["100", "100.00"]]


@pytest.mark.parametrize("stop", ["halt", "operational_halt"])
def test_a_stop_does_not_undo_a_replace_that_was_held_4752_a_10(stop):
    exchange = quoted(start="09:00", listing=ELSEWHERE)
    order = exchange.alice.buy(100, "99.50")
    exchange.advance("09:26")
    exchange.alice.replace(order, 100, "99.60")
    exchange.run(stop, "ABC")
    exchange.advance("09:31")
    exchange.run("quote" if stop == "halt" else "operational_resume", "ABC")
    assert exchange.market.stocks["ABC"].book.bids.quote() == 996_000


@pytest.mark.parametrize(("moves_to", "calm_at"), [("11.05", "10:15:00"), ("9.05", "10:10:00")])
def test_a_capital_raise_measures_a_move_from_the_earlier_price_4120_b_4_c_iv_g(moves_to, calm_at):
    listing = {"launch": "direct-raise", "range_low": 9, "range_high": 12, "company_shares": 100}
    exchange = OfflineExchange(start="10:00", symbols=[{"symbol": "ABC", **listing}])
    order = exchange.alice.buy(200, "10.00")
    exchange.run("quote", "ABC")
    exchange.advance("10:05")
    exchange.alice.replace(order, 200, moves_to)
    exchange.advance("10:21")
    assert timed(exchange.feed.new("O"))[0][:8] == calm_at


def test_a_minimum_quantity_order_through_the_close_suspends_the_extended_close_4755_b_3():
    exchange = quoted(start="15:40")
    for side in ("buy", "sell"):
        house(exchange, side, 100, "market", cross="close")
    exchange.advance("16:01")
    through = exchange.bob.buy(500, "100.50", **HIDDEN, **GTX, **asking(min_qty=200))
    exchange.alice.buy(100, "100.00", cross_type="A")
    exchange.alice.sell(100, "100.00", cross_type="A")
    assert fills(exchange.alice) == []
    exchange.bob.cancel(through)
    assert len(fills(exchange.alice)) == 2


def test_a_new_etps_offering_price_caps_a_late_order_for_the_open_4752_a_8():
    exchange = OfflineExchange(
        start="09:00", symbols=[{"symbol": "ABC", "launch": "etp", "launch_price": 25}]
    )
    exchange.advance("09:28:30")
    exchange.alice.buy(100, "26.00", **OPEN)
    assert lines(exchange.alice.new()) == ["A 1 B 100 25.00"]


@pytest.mark.parametrize("stop", ["halt", "operational_halt"])
def test_a_halted_etp_closes_at_its_last_sale_4754_b_4_a_iii(stop):
    exchange = quoted(start="15:40", listing={"etp": True})
    house(exchange, "sell", 10, "101.00")
    exchange.alice.buy(10, "101.00")
    exchange.advance("15:59")
    exchange.run(stop, "ABC")
    exchange.advance("16:01")
    assert exchange.market.stocks["ABC"].official_close == 1_010_000


def test_an_etp_with_no_quote_and_no_trade_keeps_its_previous_close_4754_b_4_a_iv():
    exchange = quoted(None, None, start="15:40", listing={"etp": True})
    assert exchange.market.stocks["ABC"].official_close is None
    exchange.advance("16:01")
    assert exchange.market.stocks["ABC"].official_close == 1_000_000


def test_a_breaker_is_extended_past_15_50_4121_d_3():
    exchange = quoted(start="15:25")
    exchange.run("breaker", level=1)
    exchange.alice.buy(500, "118.00", **GTX)
    exchange.bob.sell(400, "118.00", **GTX)
    exchange.advance("15:59")
    # The upper collar is 105, then 110 from 15:40, 115 from 15:45 and 120 from 15:50.
    assert (
        timed(exchange.feed.new("Q"))[-1] == "15:50:01 Q ABC 500 118.00 H"
    )  # With the house's 100
