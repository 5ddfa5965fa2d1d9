"""The Opening Cross, the Closing Cross and the Extended Trading Close: Rules 4752, 4754, 4755."""

from collections import Counter

import pytest

from haltcross.protocol import ouch50
from support.offline import OfflineExchange, ns, px
from support.story import lines, price, timed

IO = {"appendage": ouch50.options(handle_inst="I")}
OPEN = {"cross_type": "O"}
CLOSE = {"cross_type": "C"}


def quoted(start, bid="10.00", ask="11.00", close="10.50", accounts=(), **listing):
    """Return a market in which the house quotes ABC. A side may be None."""
    keys = {"accounts": accounts} if accounts else {}
    exchange = OfflineExchange(
        start=start, symbols=[{"symbol": "ABC", "previous_close": close, **listing}], **keys
    )
    for side, limit in (("buy", bid), ("sell", ask)):
        if limit:
            exchange.run("order", "ABC", side=side, shares=100, price=limit)
    exchange.skip()
    return exchange


def noii(exchange):
    """Return the latest NOII's three prices, paired shares, imbalance, side and variation code."""
    m = exchange.feed.new("I")[-1]
    prices = (price(p) for p in (m.reference_price, m.near_price, m.far_price))
    return *prices, m.paired_shares, m.imbalance_shares, m.imbalance_direction, m.price_variation


def test_nasdaqs_illustration_of_the_closing_cross():
    exchange = quoted("15:40:00", None, None, "20.00")
    alice, bob = exchange.alice, exchange.bob
    for shares, limit in ((4000, "19.99"), (3000, "19.98"), (2000, "19.97"), (10_000, "19.96")):
        alice.buy(shares, limit, time_in_force="5")
    for shares, limit in ((500, "20.00"), (35_000, "20.01"), (3000, "20.02"), (1900, "20.04")):
        bob.sell(shares, limit, time_in_force="5")
    for shares, limit, kind in (
        (8000, "market", {}),
        (3000, "20.02", {}),
        (1000, "19.99", IO),
        (4000, "19.97", IO),
        (500, "19.97", {}),
    ):
        alice.buy(shares, limit, **CLOSE, **kind)
    for shares, limit, kind in (
        (5000, "market", {}),
        (3000, "19.98", {}),
        (1000, "19.98", IO),
        (1000, "20.00", IO),
        (1000, "20.02", {}),
    ):
        bob.sell(shares, limit, **CLOSE, **kind)
    exchange.advance("15:54:50")
    assert noii(exchange) == ("20.00", "0", "0", 10_000, 1000, "B", " ")
    exchange.advance("15:55:00")
    assert noii(exchange) == ("20.00", "20.01", "20.02", 10_000, 1000, "B", "L")
    exchange.skip()
    exchange.advance("16:00:00")
    assert lines(exchange.feed.new(without="I")) == [
        "S M",
        "C 500 20.01 N",
        "C 500 20.01 N",
        "Q ABC 11000 20.01 C",
    ]
    assert lines(alice.new()) == [
        "E 5 8000 20.01 C",
        "E 6 3000 20.01 C",
        "C 7 1000 I",
        "C 8 4000 I",
        "C 9 500 I",
    ]
    assert lines(bob.new()) == [
        *("E 5 5000 20.01 C", "E 6 3000 20.01 C", "E 1 500 20.01 C"),
        *("E 7 1000 20.01 L", "E 8 1000 20.01 L", "E 2 500 20.01 C", "C 9 1000 I"),
    ]


def test_an_idle_symbols_day_has_the_real_feeds_messages():
    exchange = OfflineExchange(start="04:00:00")
    exchange.advance("21:00:00")
    feed = exchange.feed.new()
    assert Counter(m.cross_type for m in feed if m.type == "I") == {"O": 138, "C": 330}
    assert timed(feed) == [
        "09:25:00 I ABC O 0 0 0 O x138",
        *("09:30:00 S Q", "09:30:00 Q ABC 0 0 O"),
        "15:50:00 I ABC C 0 0 0 O x330",
        *("16:00:00 S M", "16:00:00 Q ABC 0 0 C", "20:00:00 S E", "20:05:00 S C"),
    ]
    assert {m.price_variation for m in feed if m.type == "I"} == {" "}
    assert [m.match_number for m in feed if m.type == "Q"] == [1, 2]
    assert timed(exchange.alice.new()) == ["20:00:00 S E"]


def test_an_early_close_moves_the_whole_afternoon():
    exchange = OfflineExchange(start="12:00:00", early_close=True)
    exchange.alice.buy(100, "99.00")
    exchange.alice.buy(100, "99.00", time_in_force="5")
    exchange.advance("18:00:00")
    assert timed(exchange.feed.new("SIQ")) == [
        "12:50:00 I ABC C 0 0 0 O x330",
        *("13:00:00 S M", "13:00:00 Q ABC 0 0 C", "17:00:00 S E", "17:05:00 S C"),
    ]
    assert timed(exchange.alice.new("C")) == ["13:00:00 C 1 100 T", "17:00:00 C 2 100 T"]


def test_the_open_sends_fills_then_the_print_then_waiting_orders_under_their_old_numbers():
    exchange = quoted("09:00:00", "46.00", None, "46.44")
    exchange.alice.buy(100, "46.10")
    [waiting] = exchange.alice.new()
    exchange.bob.sell(54, "46.44", time_in_force="5")
    exchange.alice.buy(54, "46.44", **OPEN)
    exchange.advance("09:29:59")
    exchange.skip()
    exchange.advance("09:30:00")
    event, fill, cross, add = exchange.feed.new()
    assert lines([event, fill, cross, add]) == [
        "S Q",
        "C 54 46.44 N",
        "Q ABC 54 46.44 O",
        "A B 100 ABC 46.10",
    ]
    assert (cross.match_number, add.order_reference) == (
        fill.match_number + 1,
        waiting.order_reference,
    )


def test_a_balanced_open_shows_one_price_three_times():
    exchange = quoted("09:00:00", "46.40", "46.48", "46.44")
    exchange.alice.buy(1, "market", **OPEN)
    exchange.bob.sell(1, "market", **OPEN)
    exchange.bob.sell(100, "46.44", time_in_force="5")
    exchange.alice.buy(100, "46.43", time_in_force="5")
    exchange.advance("09:28:00")
    assert noii(exchange) == ("46.4350", "46.4350", "46.4350", 1, 0, "N", "L")


@pytest.mark.parametrize(
    ("limit", "code"),
    [
        ("11.10", "L"),
        ("11.11", "1"),
        ("12.09", "9"),
        ("12.10", "A"),
        ("13.20", "B"),
        ("14.30", "C"),
    ],
)
def test_the_price_variation_code_grows_with_the_near_prices_distance_from_the_reference(
    limit, code
):
    exchange = quoted("15:40:00", "7.00", "15.00")
    exchange.alice.buy(1000, "market", **CLOSE)
    exchange.bob.sell(5000, limit, display="N", time_in_force="5")
    exchange.advance("15:55:00")
    assert noii(exchange) == ("11.00", limit, "0", 0, 1000, "B", code)


@pytest.mark.parametrize(
    ("listing", "side", "limit", "crosses"),
    [
        ({}, "B", "12.05", True),
        ({}, "B", "12.06", False),
        ({}, "S", "8.95", True),
        ({}, "S", "8.94", False),
        ({"etp": True}, "B", "11.52", True),
        ({"etp": True}, "B", "11.53", False),
    ],
)
def test_nasdaqs_example_of_the_thresholds(listing, side, limit, crosses):
    exchange = quoted("15:40:00", **listing)
    exchange.alice.enter(side, 1000, "market", **CLOSE)
    exchange.bob.enter("S" if side == "B" else "B", 5000, limit, **CLOSE)
    exchange.advance("16:00:00")
    [cross] = exchange.feed.new("Q")
    assert cross.shares == (1000 if crosses else 100)
    assert px("8.95") <= cross.price <= px("12.05")


@pytest.mark.parametrize(
    ("close", "sale_at", "bid", "opens"),
    [
        ("13.64", None, None, True),  # Test A
        ("13.63", None, None, False),
        ("10.00", "09:15:00", None, True),  # Test B
        ("10.00", "09:14:59", None, False),
        ("10.00", None, "13.64", True),  # Test C
        ("10.00", None, "13.63", False),
    ],
)
def test_the_opening_price_must_pass_one_of_three_tests(close, sale_at, bid, opens):
    exchange = quoted("09:00:00", bid, None, close)
    if sale_at:
        exchange.advance(sale_at)
        exchange.run("order", "ABC", side="buy", shares=1, price="14.00")
        exchange.run("order", "ABC", side="sell", shares=1, price="14.00")
    exchange.alice.buy(100, "15.00")
    exchange.alice.buy(100, "15.00", **CLOSE)
    exchange.bob.sell(100, "15.00", **OPEN)
    exchange.skip()
    exchange.advance("09:30:00")
    assert lines(exchange.feed.new("Q")) == ["Q ABC 100 15.00 O" if opens else "Q ABC 0 0 O"]
    assert (
        lines(exchange.alice.new())
        == lines(exchange.bob.new())
        == ["E 1 100 15.00 O" if opens else "C 1 100 X"]
    )


@pytest.mark.parametrize(
    ("last_in", "first_out", "limit", "fields"),
    [
        ("09:27:59", "09:28:00", "market", OPEN),
        ("09:29:29", "09:29:30", "10.50", {**OPEN, "time_in_force": "3"}),
        ("09:29:59", "09:30:00", "10.50", {**OPEN, **IO}),
        ("15:54:59", "15:55:00", "market", CLOSE),
        ("15:57:59", "15:58:00", "10.50", CLOSE),
        ("15:59:59", "16:00:00", "10.50", {**CLOSE, **IO}),
    ],
)
def test_each_kind_of_cross_order_is_taken_until_its_cut_off(last_in, first_out, limit, fields):
    exchange = quoted("09:00:00")
    exchange.bob.sell(100, "market", **CLOSE)
    for time in (last_in, first_out):
        exchange.advance(time)
        exchange.alice.buy(100, limit, **fields)
    assert lines(exchange.alice.new("AJ")) == [f"A 1 B 100 {limit}", "J 2 INVALID_CROSS_ORDER"]


def test_a_very_late_loo_with_a_longer_life_is_imbalance_only():
    exchange = quoted("09:00:00")
    exchange.bob.sell(300, "market", **OPEN)
    exchange.advance("09:29:30")
    exchange.alice.buy(200, "10.90", **OPEN)
    exchange.advance("09:30:00")
    assert lines(exchange.alice.new("E")) == ["E 1 200 10.00 M"]


def test_a_day_order_from_09_28_misses_the_cross_and_then_trades():
    exchange = quoted("09:00:00", None, None)
    exchange.bob.sell(100, "10.50")
    exchange.advance("09:28:00")
    exchange.alice.buy(100, "10.50")
    exchange.advance("09:30:00")
    assert lines(exchange.feed.new(without="I")) == [
        "S Q",
        "Q ABC 0 0 O",
        "A S 100 ABC 10.50",
        "E 100",
    ]


@pytest.mark.parametrize(
    ("cutoff", "cross", "at"), [("09:25:00", OPEN, "09:30:00"), ("15:50:00", CLOSE, "16:00:00")]
)
def test_cross_orders_are_locked_in_after_the_cancel_cut_off(cutoff, cross, at):
    exchange = quoted("09:00:00")
    exchange.alice.buy(500, "10.50", **cross)
    exchange.bob.sell(100, "10.50", **cross)
    exchange.sequencer.advance(ns(cutoff) - 1)
    exchange.alice.cancel(1, 400)
    exchange.advance(cutoff)
    for shares in (300, 300, 0, 0):
        exchange.alice.cancel(1, shares)
    exchange.alice.replace(1, 500, "10.60")
    exchange.alice.send(ouch50.ModifyOrder(1, "B", 100))
    exchange.advance(at)
    liquidity = cross["cross_type"]
    assert lines(exchange.alice.new())[1:] == [
        *("C 1 100 U", "I 1", "P 1", "J 2 REPLACE_NOT_ALLOWED"),
        *(f"E 1 100 10.50 {liquidity}", "C 1 300 U"),
    ]


def references_20_00_then_20_05(**keys):
    """Return a market at 15:55 whose two closing reference prices were $20.00 and $20.05."""
    exchange = quoted("15:40:00", "19.90", "20.10", "20.00", **keys)
    exchange.run("order", "ABC", side="buy", shares=100, price="market", cross="close")
    exchange.run("order", "ABC", side="sell", shares=100, price="market", cross="close")
    exchange.advance("15:51:00")
    exchange.run("order", "ABC", side="buy", shares=100, price="20.00")
    exchange.advance("15:55:00")
    return exchange


def test_a_late_loc_is_capped_by_the_two_reference_prices():
    exchange = references_20_00_then_20_05()
    for side, limit in (("B", "20.20"), ("S", "19.90"), ("B", "20.03")):
        exchange.alice.enter(side, 100, limit, **CLOSE)
    assert lines(exchange.alice.new()) == ["A 1 B 100 20.05", "A 2 S 100 20.00", "A 3 B 100 20.03"]


def test_an_account_may_have_a_late_order_rejected_instead_of_repriced():
    exchange = references_20_00_then_20_05(
        accounts=[{"username": "A", "password": "x", "late_orders": "reject"}]
    )
    exchange.alice.buy(100, "20.06", **CLOSE)
    exchange.alice.buy(100, "20.05", **CLOSE)
    assert lines(exchange.alice.new()) == ["J 1 LATE_LOC_TOO_AGGRESSIVE", "A 2 B 100 20.05"]


def test_a_late_loc_with_no_reference_price_is_rejected():
    exchange = quoted("15:40:00")
    exchange.advance("15:55:00")
    exchange.alice.buy(100, "10.50", **CLOSE)
    assert lines(exchange.alice.new()) == ["J 1 NO_CLOSING_REFERENCE_PRICE"]


def test_a_stock_halted_through_a_cross_prints_an_empty_one():
    exchange = quoted("09:00:00")
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "11.00", time_in_force="3", **OPEN)
    exchange.alice.buy(100, "11.00", **CLOSE)
    exchange.alice.buy(100, "11.00", time_in_force="3")
    exchange.alice.buy(100, "11.00")
    exchange.skip()
    exchange.advance("16:10:00")
    exchange.alice.buy(100, "11.00", time_in_force="3")
    exchange.advance("20:00:00")
    assert lines(exchange.feed.new("QH")) == ["Q ABC 0 0 O", "Q ABC 0 0 C"]
    assert timed(exchange.alice.new("CE")) == [
        *("09:30:00 C 1 100 H", "16:00:00 C 2 100 I", "16:00:00 C 3 100 I"),
        *("16:00:00 C 4 100 T", "20:00:00 C 5 100 T"),
    ]


def closed_at_10_50():
    exchange = quoted("15:40:00")
    exchange.alice.buy(100, "10.50", **CLOSE)
    exchange.bob.sell(100, "10.50", **CLOSE)
    exchange.advance("16:00:00")
    exchange.skip()
    return exchange


def test_the_extended_trading_close_matches_at_the_close_in_time_order():
    exchange = closed_at_10_50()
    for limit in ("10.50", "10.90", "10.49"):
        exchange.alice.buy(100, limit, cross_type="A")
    exchange.bob.sell(150, "10.00", cross_type="A")
    exchange.advance("16:05:00")
    exchange.alice.buy(100, "10.50", cross_type="A")
    assert lines(exchange.alice.new(without="A")) == [
        *("J 4 INVALID_PRICE", "E 2 100 10.50 i", "E 3 50 10.50 i"),
        *("C 3 50 T", "J 5 INVALID_CROSS_ORDER"),
    ]


def test_the_extended_trading_close_waits_while_prices_stray_from_the_close():
    exchange = closed_at_10_50()
    through = exchange.run("order", "ABC", side="buy", shares=100, price="10.51")["order_id"]
    exchange.alice.buy(100, "10.50", cross_type="A")
    exchange.bob.sell(100, "10.50", cross_type="A")
    exchange.run("away_quote", "ABC", bid="10.56")
    exchange.run("cancel", order_id=through)
    assert exchange.feed.new("P") == []
    exchange.run("away_quote", "ABC", bid="10.55")
    assert lines(exchange.feed.new("P")) == ["P 100 ABC 10.50"]
