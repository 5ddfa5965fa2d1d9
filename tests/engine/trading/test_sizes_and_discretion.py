"""Minimum quantity, discretion and reserves, Rule 4703(e), (g) and (h); also round lots."""

import pytest

from haltcross.protocol import itch
from support.offline import OfflineExchange, px
from support.orders import GTX, HIDDEN, IOC, asking, house, quoted, reopen
from support.story import lines, price


def test_a_minimum_on_a_displayed_order_makes_it_immediate():
    exchange = OfflineExchange()
    exchange.alice.buy(500, "100.00", **asking(min_qty=150))
    accepted, canceled = exchange.alice.new()
    assert (accepted.time_in_force, canceled.reason, exchange.feed.new()) == ("3", "I", [])


@pytest.mark.parametrize(
    ("display", "replies"), [("Y", ["C 1 500 I"]), ("N", ["E 1 500 100.00 R"])]
)
def test_no_order_with_a_minimum_is_left_crossed_by_a_reopening(display, replies):
    exchange = OfflineExchange()
    exchange.run("halt", "ABC")
    exchange.alice.buy(500, "101.00", display=display, **asking(min_qty=100))
    exchange.bob.sell(500, "100.00")
    exchange.run("quote", "ABC")
    exchange.advance(by=300)
    assert lines(exchange.alice.new("CE")) == replies


def test_a_port_may_want_the_minimum_from_each_order():
    exchange = quoted(None, None, "11", account={"min_quantity": "each"})
    for shares in (500, 200, 500):
        house(exchange, "sell", shares, "11.00")
    exchange.alice.buy(1500, "11.00", **HIDDEN, **asking(min_qty=500))
    assert lines(exchange.alice.new()) == ["A 1 B 1500 11.00", "E 1 500 11.00 R", "C 1 1000 Z"]


def test_an_order_that_wants_its_minimum_from_each_rests_a_tick_behind_smaller_orders():
    exchange = quoted(None, None, "11", account={"min_quantity": "each"})
    house(exchange, "sell", 200, "10.99")
    house(exchange, "sell", 300, "11.00")
    exchange.alice.buy(1000, "11.00", **HIDDEN, **asking(min_qty=500))
    assert lines(exchange.alice.new()) == ["A 1 B 1000 10.98"]


def test_in_the_extended_close_one_order_must_meet_a_minimum_and_the_noii_leaves_it_out():
    """Rules 4702(b)(17)(B) and 4755(a)(8)(C)."""
    exchange = quoted(start="15:54")
    for side in ("buy", "sell"):
        house(exchange, side, 100, "100.00", cross="close")
    exchange.advance("16:00")
    exchange.alice.buy(500, "100.00", cross_type="A", **asking(min_qty=300))
    exchange.bob.sell(200, "100.00", cross_type="A")
    exchange.advance(by=5)
    assert lines(exchange.feed.new("IP"))[-1] == "I ABC A 100.00 0 200 S"
    exchange.bob.sell(300, "100.00", cross_type="A")
    assert lines(exchange.alice.new("E")) == ["E 1 300 100.00 i", "E 1 200 100.00 i"]


def test_a_discretionary_order_takes_within_its_range_and_the_rest_stays_posted():
    exchange = quoted(None, None, "11")
    exchange.alice.buy(500, "11.00", **asking(discretion_price=px("11.03")))
    house(exchange, "buy", 100, "11.00")
    exchange.skip()
    exchange.bob.sell(100, "11.04")
    exchange.bob.sell(200, "11.03")
    assert lines(exchange.feed.new()) == [
        "A S 100 ABC 11.04",
        "A S 200 ABC 11.03",
        "E 200",
        "X 200",
    ]
    exchange.bob.sell(300, "11.00")
    assert lines(exchange.alice.new()) == ["E 1 200 11.03 R", "E 1 300 11.00 A"]


def test_a_discretionary_order_rests_before_it_uses_its_range_unless_it_is_immediate():
    exchange = quoted(None, None, "11")
    house(exchange, "sell", 200, "11.03", display="hidden")
    exchange.alice.buy(100, "11.00", **IOC, **asking(discretion_price=px("11.03")))
    exchange.alice.buy(300, "11.00", **asking(discretion_price=px("11.03")))
    assert lines(exchange.feed.new()) == [
        "P 100 ABC 11.03",
        "A B 300 ABC 11.00",
        "P 100 ABC 11.03",
        "X 100",
    ]


def test_a_discretionary_order_does_not_trade_through_the_away_quote():
    exchange = quoted(None, "11.03", "11")
    exchange.run("away_quote", "ABC", ask="11.02")
    exchange.alice.buy(100, "11.00", **asking(discretion_price=px("11.03")))
    assert exchange.alice.new("E") == []
    exchange.run("away_quote", "ABC", ask="11.03")
    assert lines(exchange.alice.new()) == ["E 1 100 11.03 R"]


@pytest.mark.parametrize(("limit", "reached"), [(0, "10.97"), (px("10.96"), "10.96")])
def test_a_discretionary_range_may_be_pegged_and_have_a_limit(limit, reached):
    exchange = quoted(None, None, "11")
    exchange.run("away_quote", "ABC", bid="11.00")
    pegs = {"price_type": "R", "peg_offset": -500, "discretion_price_type": "R"}
    exchange.alice.buy(
        500, "market", **asking(**pegs, discretion_peg_offset=-200, discretion_price=limit)
    )
    exchange.run("away_quote", "ABC", bid="10.99")
    for offer in ("10.98", "10.97", "10.96"):
        exchange.bob.sell(100, offer, intermarket_sweep="Y", **HIDDEN)
    accepted, moved, *fills = exchange.alice.new()
    assert lines([accepted, moved]) == ["A 1 B 500 10.95", "T 1 10.94"]
    assert price(max(m.price for m in fills)) == reached


def test_a_mixed_display_size_rounds_down_and_a_hidden_order_has_none():
    exchange = OfflineExchange()
    exchange.alice.buy(1000, "99.00", **asking(max_floor=250))
    exchange.alice.buy(1000, "99.00", **HIDDEN, **asking(max_floor=200))
    assert lines(exchange.feed.new() + exchange.alice.new("J")) == ["A B 200 ABC 99.00"]


@pytest.mark.parametrize(
    ("left", "published"), [(100, ["X 150"]), (50, ["D"]), (20, ["D", "X 30"]), (0, ["D", "D"])]
)
def test_a_cancel_takes_the_newer_of_two_displayed_pieces_first(left, published):
    exchange = OfflineExchange()
    exchange.alice.buy(3200, "99.00", **asking(max_floor=200))
    exchange.bob.sell(150, "99.00")
    exchange.skip()
    exchange.alice.cancel(1, left + 150 if left else 0)
    assert lines(exchange.feed.new()) == published


def test_a_cross_reports_each_displayed_piece():
    exchange = OfflineExchange()
    exchange.alice.buy(3200, "99.00", **asking(max_floor=200))
    exchange.bob.sell(150, "99.00")
    exchange.run("halt", "ABC")
    exchange.bob.sell(100, "99.00", **IOC)
    reopen(exchange)
    assert lines(exchange.feed.new("C")) == ["C 50 99.00 N", "C 50 99.00 N"]


def test_a_random_reserve_of_600_with_a_range_of_500_shows_100_to_1000():
    exchange = OfflineExchange()
    exchange.alice.sell(200_000, "100.00", **asking(max_floor=600, random_reserves=500))
    sizes = set()
    for _ in range(100):
        [added] = exchange.feed.new("A")
        sizes.add(added.shares)
        exchange.bob.buy(added.shares, "100.00")
    assert sizes == set(range(100, 1001, 100))


@pytest.mark.parametrize(
    ("close", "lot"),
    [
        ("250.00", 100),
        ("250.01", 40),
        ("1000.00", 40),
        ("1000.01", 10),
        ("10000", 10),
        ("10000.01", 1),
    ],
)
def test_the_round_lot_follows_the_price_unless_one_is_given(close, lot):
    """Regulation NMS Rule 600(b)(93)."""
    exchange = quoted(None, None, close)
    exchange.run("add_symbol", "XYZ", previous_close=close, round_lot=100)
    directory = [itch.decode(data) for data in exchange.feed.raw() if data[:1] == b"R"]
    assert [m.round_lot_size for m in directory] == [lot, 100]
    exchange.alice.buy(1000, "1.00", **asking(max_floor=lot))
    assert [m.shares for m in exchange.feed.new("A")] == [lot]


@pytest.mark.parametrize(
    ("resting", "incoming", "is_prevented"),
    [("E", "E", True), ("d", "d", False), ("D", "E", False), ("E", "1", True), ("1", "E", True),
     ("1", "1", True), ("d", "1", False), ("S", "P", True), ("P", "S", False)],
)  # fmt: skip
def test_self_match_levels_must_agree_unless_one_is_any(resting, incoming, is_prevented):
    """Rule 4757(a)(4). The two accounts share their affiliate, and nothing else."""
    exchange = OfflineExchange(
        accounts=[{"username": x, "password": "x", "affiliate": "Bank"} for x in "AB"]
    )
    exchange.alice.sell(100, "100.00", **asking(aiq_strategy=resting))
    exchange.bob.buy(100, "100.00", **asking(aiq_strategy=incoming))
    assert lines(exchange.feed.new("E")) == ([] if is_prevented else ["E 100"])


def rests_with_a_minimum_of_500(exchange, **options):
    """Rest a bid with a minimum of 500, then two smaller offers that add up to it."""
    exchange.alice.buy(500, "100.00", **HIDDEN, **GTX, **asking(min_qty=500, **options))
    exchange.bob.sell(300, "100.00", **GTX)
    exchange.bob.sell(200, "100.00", **GTX)


@pytest.mark.parametrize("is_halted_first", [True, False])
def test_a_reopening_does_not_add_up_orders_to_meet_a_resting_minimum(is_halted_first):
    """Rule 4703(e): once it is posted, a single order must meet it."""
    exchange = OfflineExchange()
    if is_halted_first:
        exchange.run("halt", "ABC")
    rests_with_a_minimum_of_500(exchange)
    if not is_halted_first:
        exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    exchange.advance(by=300)
    assert (exchange.market.stock("ABC").state, exchange.alice.new("E")) == ("trading", [])


@pytest.mark.parametrize(
    ("start", "cross", "at"), [("09:20", "open", "09:30"), ("15:45", "close", "16:00")]
)
def test_the_open_and_the_close_do_not_add_up_orders_to_meet_a_resting_minimum(start, cross, at):
    exchange = OfflineExchange(start=start)
    rests_with_a_minimum_of_500(exchange)
    for side in ("buy", "sell"):
        exchange.run("order", "ABC", side=side, shares=100, price="99.99", cross=cross)
    exchange.advance(at)
    assert ([m.shares for m in exchange.feed.new("Q")], exchange.alice.new("E")) == ([100], [])


@pytest.mark.parametrize(
    ("options", "filled"), [({"discretion_price": 1_000_100}, 0), ({"trade_now": "Y"}, 500)]
)
def test_only_trade_now_lets_several_orders_meet_a_resting_minimum(options, filled):
    """Rule 4703(e), and (m), which speaks of locking "Order(s)" that satisfy a minimum."""
    exchange = OfflineExchange()
    rests_with_a_minimum_of_500(exchange, **options)
    assert sum(m.quantity for m in exchange.alice.new("E")) == filled
