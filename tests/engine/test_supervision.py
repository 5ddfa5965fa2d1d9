"""The operator's commands other than those for halts and launches."""

import pytest

from haltcross.engine.errors import NotFoundError, RefusedError
from haltcross.protocol import ouch50
from support.offline import OfflineExchange
from support.story import lines


def test_a_broken_trade_names_each_sides_own_order_and_is_no_longer_the_last_sale():
    exchange = OfflineExchange()
    channel = ouch50.options(user_ref_idx=3)
    exchange.alice.buy(100, "99.00", cl_ord_id="FIRST")
    exchange.alice.replace(1, 300, "101.00", cl_ord_id="SECOND")
    exchange.bob.sell(100, "101.00")
    exchange.alice.replace(2, 300, "150.00", cl_ord_id="THIRD")
    exchange.bob.sell(100, "150.00", cl_ord_id="OFF CHANNEL", appendage=channel)
    match = exchange.feed.new("E")[-1].match_number
    exchange.skip()
    exchange.run("break_trade", match=match, reason="consent")
    [ours] = exchange.alice.new()
    [theirs] = exchange.bob.new()
    assert (ours.user_ref_num, ours.match_number, ours.reason, ours.cl_ord_id) == (
        3,
        match,
        "C",
        "THIRD",
    )
    assert (theirs.user_ref_num, theirs.cl_ord_id, theirs.appendage) == (2, "OFF CHANNEL", channel)
    with pytest.raises(NotFoundError):
        exchange.run("break_trade", match=match)
    exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    assert lines(exchange.feed.new("BJ")) == [f"B {match}", "J ABC 101.00 90.90 111.10 0"]


def test_a_cross_cannot_be_broken():
    exchange = OfflineExchange()
    exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    exchange.alice.buy(100, "100.00")
    exchange.bob.sell(100, "100.00")
    exchange.advance(by=300)
    prints = exchange.feed.new("QC")
    assert len(prints) == 3
    for message in prints:
        with pytest.raises(RefusedError, match="belongs to a cross"):
            exchange.run("break_trade", match=message.match_number)


def test_the_short_sale_price_test_lifts_short_sales_above_the_bid_and_no_others():
    exchange = OfflineExchange()
    exchange.alice.buy(500, "90.00")
    exchange.run("reg_sho", "ABC")
    for side in "TES":
        exchange.bob.enter(side, 100, "89.00")
    exchange.run("reg_sho", "ABC", state="none")
    exchange.bob.enter("T", 100, "89.00")
    assert lines(exchange.bob.new("AE")) == [
        "A 1 T 100 90.01",
        *("A 2 E 100 89.00", "E 2 100 90.00 R"),
        *("A 3 S 100 89.00", "E 3 100 90.00 R"),
        "E 1 100 90.00 R",  # With the test lifted, it goes back to its limit.
        *("A 4 T 100 89.00", "E 4 100 90.00 R"),
    ]
    assert lines(exchange.feed.new("Y")) == ["Y ABC 1", "Y ABC 0"]


def test_an_operational_halt_refuses_orders_and_replaces_but_takes_cancels():
    exchange = OfflineExchange()
    exchange.alice.buy(500, "90.00")
    exchange.run("operational_halt", "ABC")
    exchange.alice.buy(100, "90.00")
    exchange.alice.replace(1, 500, "91.00")
    exchange.alice.cancel(1, 200)
    assert lines(exchange.alice.new())[1:] == ["J 2 HALTED", "J 3 HALTED", "C 1 300 U"]


def test_an_added_symbol_takes_the_next_locate_and_may_be_a_launch():
    exchange = OfflineExchange()
    assert exchange.run("add_symbol", "NEW", launch="ipo", launch_price=10) == {"stock_locate": 2}
    assert lines(exchange.feed.new()) == ["R NEW Y", "Y NEW 0", "H NEW H"]
    with pytest.raises(RefusedError, match="already listed"):
        exchange.run("add_symbol", "NEW")


def test_the_house_cuts_and_replaces_its_order_with_earlier_fills_counted():
    exchange = OfflineExchange()
    number = exchange.run("order", "ABC", side="buy", shares=500, price="99.00")["order_id"]
    exchange.alice.sell(100, "99.00")
    exchange.skip()
    assert exchange.run("cancel", order_id=number, shares=400) == {"canceled": 100}
    reply = exchange.run("replace", order_id=number, shares=700, price="99.50")
    assert reply == {"order_id": number, "executed": 100, "open": 600}
    assert exchange.run("cancel", order_id=number) == {"canceled": 600}
    cut, replaced, deleted = exchange.feed.new()
    assert (cut.type, cut.shares, deleted.type) == ("X", 100, "D")
    assert (replaced.type, replaced.shares, replaced.price) == ("U", 600, 995_000)
    assert replaced.original_order_reference == cut.order_reference
    assert replaced.new_order_reference == deleted.order_reference


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ({"command": "cancel", "shares": 500}, "nothing is cut"),
        ({"command": "replace", "shares": 100, "price": "99.005"}, "not a whole cent"),
    ],
)
def test_a_refused_change_leaves_the_house_order_alone(command, cause):
    exchange = OfflineExchange()
    exchange.run("order", "ABC", side="buy", shares=500, price="99.00")
    exchange.skip()
    with pytest.raises(RefusedError, match=cause):
        exchange.run(**command, order_id=1)
    with pytest.raises(NotFoundError):
        exchange.run(**command, order_id=2)
    assert exchange.feed.new() == []
    assert exchange.run("cancel", order_id=1) == {"canceled": 500}
