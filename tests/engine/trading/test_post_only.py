"""Post-only orders and Trade Now: Rules 4702(b)(4), (5) and 4703(l), (m), with their examples."""

import pytest

from haltcross.protocol import ouch42
from support.offline import px
from support.orders import CLOSE, GTX, HIDDEN, IOC, asking, house, quoted
from support.story import lines, price

POST = asking(post_only="P")
MIDPOINT_POST = asking(post_only="P", price_type="M")


@pytest.mark.parametrize(
    ("away", "resting", "display", "limit", "replies", "shown"),
    [
        ("11.00", None, "Y", "11.00", ["A 1 B 100 11.00"], "10.99"),
        ("11.00", "11.00", "Y", "11.01", ["A 1 B 100 11.00", "E 1 100 11.00 R"], None),
        ("11.00", "11.00", "N", "11.01", ["A 1 B 100 11.00", "E 1 100 11.00 R"], None),
        ("11.04", "11.02", "Y", "11.02", ["A 1 B 100 11.01"], "11.01"),
        ("11.04", "11.02", "Y", "11.03", ["A 1 B 100 11.03", "E 1 100 11.02 R"], None),
        ("11.04", "11.02", "N", "11.02", ["A 1 B 100 11.02"], "11.02"),
        ("11.04", "11.02", "N", "11.03", ["A 1 B 100 11.03", "E 1 100 11.02 R"], None),
    ],
)
def test_a_post_only_order_is_priced_as_in_the_rules_examples(
    away, resting, display, limit, replies, shown
):
    exchange = quoted(None, None, "11.00")
    exchange.run("away_quote", "ABC", ask=away)
    if resting:
        exchange.bob.sell(100, resting, display=display)
    exchange.skip()
    exchange.alice.buy(100, limit, **POST)
    assert lines(exchange.alice.new()) == replies
    assert [price(m.price) for m in exchange.feed.new("A")] == ([shown] if shown else [])


def test_a_post_only_order_takes_what_gains_a_cent_and_rests_behind_the_next_displayed_order():
    exchange = quoted(None, "101.00")
    house(exchange, "sell", 100, "101.01")
    exchange.alice.buy(300, "101.01", **POST)
    assert lines(exchange.alice.new()) == ["A 1 B 300 101.00", "E 1 100 101.00 R"]
    assert lines(exchange.feed.new("A"))[-1] == "A B 200 ABC 101.00"


@pytest.mark.parametrize(("limit", "types"), [("0.5015", "A"), ("0.5016", "AE")])
def test_below_a_dollar_a_post_only_order_takes_only_what_gains_the_30_basis_point_fee(
    limit, types
):
    exchange = quoted(None, "0.5000", "0.50")
    exchange.alice.buy(100, limit, **POST)
    assert "".join(m.type for m in exchange.alice.new()) == types


def test_a_port_may_have_a_post_only_order_cancelled_in_place_of_repriced():
    exchange = quoted(account={"post_only": "cancel"})
    exchange.alice.buy(100, "101.00", **POST)
    exchange.run("away_quote", "ABC", ask="100.50")
    exchange.alice.buy(100, "100.50", **POST)
    exchange.alice.buy(100, "100.49", **POST)
    assert lines(exchange.alice.new("C")) == ["C 1 100 G", "C 2 100 F"]
    assert lines(exchange.feed.new()) == ["A B 100 ABC 100.49"]


@pytest.mark.parametrize(
    ("account", "fields", "takes"),
    [
        ({}, {}, False),
        ({}, asking(trade_now="Y"), True),
        ({"trade_now": True}, {}, True),
        ({"trade_now": True}, asking(trade_now="N"), False),
    ],
)
def test_with_trade_now_a_locked_order_takes_and_keeps_its_place(account, fields, takes):
    exchange = quoted(account=account)
    exchange.alice.sell(300, "100.00", **HIDDEN, **fields)
    house(exchange, "sell", 100, "100.00", display="hidden")
    exchange.bob.buy(100, "100.00", **POST)
    fills = ["E 1 100 100.00 R", "E 1 100 100.00 A"] if takes else []
    assert lines(exchange.alice.new("E") + exchange.bob.new("E")) == fills
    exchange.bob.buy(100, "100.00")
    assert lines(exchange.alice.new()) == ["E 1 100 100.00 J"]


def test_ouch_42_asks_for_trade_now_with_a_message():
    exchange = quoted()
    port = exchange.sequencer.ports["ouch42", "ALICE"]
    entry = ouch42.EnterOrder("a", "S", 100, "ABC", px("100"), ouch42.SYSTEM_HOURS, display="N")
    exchange.sequencer.submit(port, [ouch42.encode(entry)])
    exchange.bob.buy(100, "100.00", **POST)
    exchange.sequencer.submit(port, [ouch42.encode(ouch42.TradeNow("a"))])
    replies = map(ouch42.decode_outbound, port.stream.messages(2))
    assert lines(replies) == ["A a S 100 100.00", "N a", "E a 100 100.00 R"]


@pytest.mark.parametrize(("resting", "fills"), [("11.02", ["E 1 100 11.02 R"]), ("11.03", [])])
def test_a_midpoint_post_only_order_takes_only_inside_the_midpoint(resting, fills):
    exchange = quoted("11.00", "11.06")
    exchange.bob.sell(100, resting, **HIDDEN)
    exchange.alice.buy(100, "11.10", **MIDPOINT_POST)
    assert lines(exchange.alice.new()) == ["A 1 B 100 11.03", *fills]


def test_a_midpoint_post_only_order_that_locks_a_displayed_one_needs_a_better_price_to_fill():
    exchange = quoted(None, "11.03")
    exchange.run("away_quote", "ABC", bid="11.03")
    exchange.alice.buy(100, "11.10", **MIDPOINT_POST)
    exchange.bob.sell(100, "11.03", intermarket_sweep="Y", **IOC)
    assert exchange.alice.new("E") == []
    exchange.bob.sell(100, "11.02", intermarket_sweep="Y", **IOC)
    assert lines(exchange.alice.new()) == ["E 1 100 11.03 k"]


@pytest.mark.parametrize(("bid", "ask", "limit"), [("0.99", "1.01", "2"), ("9", "10", "market")])
def test_a_midpoint_post_only_order_needs_a_limit_and_a_price_above_a_dollar(bid, ask, limit):
    exchange = quoted(bid, ask)
    exchange.alice.buy(100, limit, **MIDPOINT_POST)
    assert lines(exchange.alice.new()) == ["J 1 INVALID_MIDPOINT_POST_ONLY_PRICE"]


def test_a_midpoint_post_only_order_takes_no_part_in_the_close():
    exchange = quoted(start="15:40")
    exchange.alice.buy(100, "100.50", **GTX, **MIDPOINT_POST)
    exchange.bob.sell(100, "market", **CLOSE)
    exchange.advance("16:00")
    assert lines(exchange.alice.new("EC") + exchange.feed.new("Q")) == [
        "C 1 100 T",
        "Q ABC 100 99.00 C",
    ]


@pytest.mark.parametrize("stop", [None, "halt"])
@pytest.mark.parametrize(("sold", "printed"), [(0, None), (200, "200 100.00"), (500, "500 99.99")])
def test_in_a_cross_a_locked_order_stands_a_tick_behind_unless_it_fills_in_part(
    stop, sold, printed
):
    """Rules 4753(b)(2)(E) and (d), and 4754(b)(2)(F)."""
    exchange = quoted(None, None, start="15:40")
    exchange.alice.buy(500, "100.00", **HIDDEN, **GTX)
    exchange.bob.sell(100, "100.00", **POST, **GTX)
    if stop:
        exchange.run("halt", "ABC")
        exchange.run("quote", "ABC")
    if sold:
        house(exchange, "sell", sold, "market", cross="halt" if stop else "close")
    exchange.advance("16:00")
    prints = [f"{m.shares} {price(m.price)}" for m in exchange.feed.new("Q") if m.shares]
    assert prints == ([printed] if printed else [])
    assert exchange.bob.new("E") == []
