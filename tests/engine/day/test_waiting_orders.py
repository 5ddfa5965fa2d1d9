"""Orders that wait for a cross or outlive one: Rules 4702(b)(9) and (12), 4752 and 4753(a)(5)."""

import pytest

from haltcross.protocol import ouch50
from support.offline import OfflineExchange, px
from support.orders import CLOSE, GTX, IOC, OPEN, asking, house, quoted
from support.story import lines, timed


@pytest.mark.parametrize("launch", [False, True])
@pytest.mark.parametrize("display", "YN")
def test_a_day_order_keeps_the_time_of_its_entry(launch, display):
    """Rule 4752(c)."""
    listing = {"launch": "ipo", "launch_price": 100} if launch else {}
    exchange = quoted(None, None, start="09:00", listing=listing)
    exchange.alice.buy(100, "100.00", display=display)
    exchange.advance("09:01")
    exchange.alice.buy(100, "100.00", display=display, **GTX)
    exchange.advance("09:31")
    exchange.bob.sell(100, "100.00")
    if launch:
        exchange.run("quote", "ABC")
        exchange.advance(by=600)
        exchange.run("ready", "ABC")
        exchange.run("approve", "ABC")
    assert [m.user_ref_num for m in exchange.alice.new("E")] == [1]


@pytest.mark.parametrize(("quote_at", "paired"), [("09:26", 500), ("09:25", 500), ("09:24", 0)])
def test_a_halts_noii_counts_day_orders_if_they_will_be_in_force(quote_at, paired):
    exchange = OfflineExchange(start=quote_at)
    exchange.run("halt", "ABC")
    exchange.alice.buy(500, "101.00")
    exchange.bob.sell(500, "101.00")
    exchange.run("quote", "ABC")
    exchange.advance(by=300)
    feed = [m for m in exchange.feed.new("IQ") if m.cross_type == "H"]
    assert {m.paired_shares for m in feed if m.type == "I"} == {paired}
    assert sum(m.shares for m in feed if m.type == "Q") == paired


def test_a_halts_noii_leaves_out_an_order_that_will_have_expired():
    exchange = OfflineExchange()
    exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    for life in (300, 301):
        exchange.alice.buy(100, "100.00", time_in_force="6", **asking(expire_time=life))
    exchange.bob.sell(500, "100.00")
    exchange.advance(by=300)
    assert timed(exchange.feed.new("IQ")) == [
        "10:00:01 I ABC H 100.00 100 400 S x300",
        "10:05:00 Q ABC 100 100.00 H",
    ]


def waiting_at_09_25():
    """Return a market at 09:25 in which the open will fill 200 of Alice's 500-share day order."""
    exchange = quoted(start="09:24:59")
    exchange.alice.buy(600, "100.00")
    exchange.alice.cancel(1, 500)
    house(exchange, "sell", 200, "100.00", cross="open")
    exchange.advance("09:25")
    assert lines(exchange.alice.new()) == ["A 1 B 600 100.00", "C 1 100 U"]
    return exchange


@pytest.mark.parametrize(
    ("requests", "at_once", "afterwards", "shown"),
    [
        ([ouch50.CancelOrder(1)] * 2, ["P 1"], ["C 1 300 U"], []),
        ([ouch50.CancelOrder(1, 300)], [], ["C 1 200 U"], ["100 ABC 100.00"]),
        ([ouch50.ModifyOrder(1, "B", 400)], [], ["M 1 B 200"], ["200 ABC 100.00"]),
        (
            [ouch50.ReplaceOrder(1, 2, 500, px("99.50"))],
            [],
            ["U 1 2 300 99.50 L"],
            ["300 ABC 99.50"],
        ),
        (
            [ouch50.ReplaceOrder(1, 2, 500, px("99.50"))] * 2 + [ouch50.CancelOrder(2)],
            [],
            ["U 1 2 300 99.50 L", "C 2 300 U"],
            [],
        ),
        (
            [ouch50.ReplaceOrder(1, 2, 500, px("99.50")), ouch50.MassCancel(3, "")],
            ["X 3 ALIC", "P 1"],
            ["U 1 2 300 99.50 L", "C 2 300 U"],
            [],
        ),
    ],
)
def test_from_09_25_a_change_to_a_day_order_is_held_until_after_the_cross(
    requests, at_once, afterwards, shown
):
    """Rule 4752(a)(10)."""
    exchange = waiting_at_09_25()
    exchange.alice.send(*requests)
    assert lines(exchange.alice.new()) == at_once
    exchange.advance("09:30")
    assert lines(exchange.alice.new()) == ["E 1 200 100.00 O", *afterwards]
    assert lines(exchange.feed.new("A")) == [f"A B {order}" for order in shown]


def test_a_held_change_to_an_order_that_the_cross_fills_comes_to_nothing():
    exchange = waiting_at_09_25()
    exchange.alice.replace(1, 900, "99.00")
    house(exchange, "sell", 300, "100.00", cross="open")
    exchange.advance("09:30")
    exchange.alice.cancel(2)
    assert lines(exchange.alice.new()) == ["E 1 500 100.00 O"]


def test_an_extended_hours_order_is_not_held_and_the_house_is_told_when_its_own_is():
    exchange = waiting_at_09_25()
    assert exchange.run("cancel", order_id=1) == {"canceled": 100}
    day = house(exchange, "buy", 100, "98.00", time_in_force="day")
    assert exchange.run("replace", order_id=day, shares=200, price="97")["held"]
    assert exchange.run("cancel", order_id=day) == {"canceled": 0, "held": True}
    exchange.advance("09:30")
    assert day not in exchange.market.house.orders


def test_a_day_order_from_09_29_30_is_imbalance_only_in_the_cross_and_then_joins_the_book():
    exchange = quoted(start="09:27")
    house(exchange, "sell", 300, "market", cross="open")
    exchange.advance("09:29:30")
    exchange.alice.buy(500, "99.50")
    exchange.advance("09:30")
    assert lines(exchange.alice.new("EC")) == ["E 1 200 99.00 M"]
    assert lines(exchange.feed.new("A")) == ["A B 300 ABC 99.50"]


@pytest.mark.parametrize(
    ("cross", "life", "stays"),
    [(OPEN, "0", True), (OPEN, "5", True), (OPEN, "3", False),
     (CLOSE, "5", True), (CLOSE, "0", False), (CLOSE, "3", False)],
)  # fmt: skip
def test_a_cross_order_whose_time_in_force_goes_on_stays_on_the_book(cross, life, stays):
    start, at = ("09:20", "09:30") if cross is OPEN else ("15:45", "16:00")
    exchange = quoted(start=start)
    exchange.alice.buy(500, "100.00", time_in_force=life, **cross)
    exchange.bob.sell(200, "market", time_in_force=life, **cross)
    exchange.advance(at)
    assert lines(exchange.feed.new("A")) == (["A B 300 ABC 100.00"] if stays else [])
    exchange.alice.replace(1, 600, "100.00", **GTX)
    exchange.bob.sell(100, "100.00", **GTX)
    rest = ["U 1 2 400 100.00 L", "E 2 100 100.00 A"] if stays else ["C 1 300 I"]
    assert lines(exchange.alice.new())[2:] == rest


def test_a_very_late_loo_and_a_house_loo_with_no_time_in_force_end_with_the_cross():
    exchange = quoted(start="09:20")
    house(exchange, "buy", 100, "98.00", cross="open")
    house(exchange, "buy", 200, "98.00", cross="open", time_in_force="extended")
    exchange.advance("09:29:30")
    exchange.alice.buy(100, "98.00", **GTX, **OPEN)
    exchange.advance("09:30")
    assert lines(exchange.feed.new("A") + exchange.alice.new("C")) == [
        "A B 200 ABC 98.00",
        "C 1 100 I",
    ]


def test_after_the_close_an_extended_hours_order_is_taken_without_its_on_close_flag():
    exchange = quoted(start="16:10")
    exchange.alice.buy(100, "101.00", **GTX, **CLOSE)
    exchange.alice.buy(100, "101.00", **IOC, **CLOSE)
    accepted, *others = exchange.alice.new()
    assert (accepted.cross_type, lines(others)) == (
        "N",
        ["E 1 100 101.00 R", "J 2 INVALID_CROSS_ORDER"],
    )
