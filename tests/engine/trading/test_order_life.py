"""Enter, replace, cancel and modify as OUCH 5.0 defines them, and the log line for each silence."""

import pytest

from haltcross.protocol import ouch50
from haltcross.protocol.ouch50 import Option
from support.offline import OfflineExchange, px
from support.story import lines


@pytest.fixture
def exchange(log):
    """A market in which Alice's order 1 was for 500 shares, of which 100 have traded."""
    exchange = OfflineExchange()
    exchange.alice.buy(500, "99.00")
    exchange.bob.sell(100, "99.00")
    exchange.skip()
    return exchange


def test_orders_trade_by_price_then_display_then_time():
    exchange = OfflineExchange()
    for limit, display in (("99.00", "N"), ("99.00", "Y"), ("99.00", "A"), ("99.01", "N")):
        exchange.alice.buy(100, limit, display=display)
    exchange.bob.sell(500, "98.00", time_in_force="3")
    assert lines(exchange.alice.new("E")) == [
        "E 4 100 99.01 J",
        "E 2 100 99.00 A",
        "E 3 100 99.00 A",
        "E 1 100 99.00 J",
    ]
    assert lines(exchange.feed.new()) == [
        *("A B 100 ABC 99.00", "F B 100 ABC 99.00 ALCE"),
        *("P 100 ABC 99.01", "E 100", "E 100", "P 100 ABC 99.00"),
    ]
    assert lines(exchange.bob.new("C")) == ["C 1 100 I"]


@pytest.mark.parametrize(
    ("request_", "replies", "published"),
    [
        (ouch50.ReplaceOrder(1, 2, 500, px("99.00")), ["U 1 2 400 99.00 L"], ["U 400 99.00"]),
        (ouch50.ReplaceOrder(1, 2, 600, px("98.00")), ["U 1 2 500 98.00 L"], ["U 500 98.00"]),
        (ouch50.ReplaceOrder(1, 2, 100, px("99.00")), ["U 1 2 0 99.00 D"], ["D"]),
        (
            ouch50.ReplaceOrder(1, 2, 500, px("99.00"), display="A"),
            ["U 1 2 400 99.00 L"],
            ["D", "F B 400 ABC 99.00 ALCE"],
        ),
        (ouch50.ReplaceOrder(1, 2, 1_000_000, px("99.00")), ["C 1 400 U"], ["D"]),
        (ouch50.CancelOrder(1, 300), ["C 1 200 U"], ["X 200"]),
        (ouch50.CancelOrder(1, 100), ["C 1 400 U"], ["D"]),
        (ouch50.ModifyOrder(1, "B", 300), ["M 1 B 200"], ["X 200"]),
        (ouch50.ModifyOrder(1, "B", 0), ["M 1 B 0"], ["D"]),
    ],
)
def test_a_quantity_is_the_total_for_the_chain(exchange, request_, replies, published):
    exchange.alice.send(request_)
    assert (lines(exchange.alice.new()), lines(exchange.feed.new())) == (replies, published)


@pytest.mark.parametrize(
    ("request_", "why"),
    [
        (ouch50.EnterOrder(1, "B", 100, "ABC", 1), "taken for a resend"),
        (ouch50.ReplaceOrder(1, 1, 500, px("99.00")), "taken for a resend"),
        (ouch50.ReplaceOrder(7, 8, 500, px("99.00")), "a replace names no open order"),
        (ouch50.CancelOrder(7), "a cancel names no open order"),
        (ouch50.CancelOrder(1, 500), "cuts nothing"),
        (ouch50.ModifyOrder(1, "S", 300), "between buying and selling"),
        (ouch50.ModifyOrder(1, "B", 501), "cannot raise the size"),
    ],
)
def test_silent_cases_use_no_number_and_are_explained_in_the_log(exchange, caplog, request_, why):
    exchange.alice.send(request_, ouch50.AccountQuery())
    assert lines(exchange.alice.new() + exchange.feed.new()) == ["Q 2"]
    assert why in caplog.text


def test_an_invalid_replace_leaves_its_number_free_and_a_rejected_order_does_not(exchange):
    exchange.alice.send(ouch50.ReplaceOrder(1, 5, 500, 0), ouch50.AccountQuery())
    exchange.alice.send(ouch50.EnterOrder(5, "B", 0, "ABC", 1), ouch50.AccountQuery())
    assert lines(exchange.alice.new()) == ["C 1 400 U", "Q 2", "J 5 INVALID_QUANTITY", "Q 6"]


def test_a_replace_loses_its_place_but_a_cancel_and_a_modify_keep_theirs():
    exchange = OfflineExchange()
    for _ in range(4):
        exchange.alice.sell(200, "100.00")
    exchange.alice.replace(1, 100, "100.00")
    exchange.alice.cancel(2, 100)
    exchange.alice.send(ouch50.ModifyOrder(3, "T", 100))
    exchange.bob.buy(500, "100.00")
    assert [m.user_ref_num for m in exchange.alice.new("E")] == [2, 3, 4, 5]


@pytest.mark.parametrize(
    ("fields", "code", "why"),
    [
        ({"symbol": "NO\nPE"}, "INVALID_SYMBOL", r"'NO\nPE'"),
        ({"side": "b"}, "INVALID_SIDE", "side 'b'"),
        ({"quantity": 1_000_000}, "INVALID_QUANTITY", "1,000,000 shares"),
        ({"price": px("10.005")}, "INVALID_PRICE", "not a whole cent"),
        ({"price": 1_999_999_901}, "INVALID_PRICE", "$199,999.99"),
        ({"price": ouch50.MARKET_PRICE}, "INVALID_PRICE", "needs a cross type"),
        ({"display": "Z"}, "INVALID_DISPLAY", "display 'Z'"),
        ({"cross_type": "H"}, "INVALID_CROSS_ORDER", "is not halted"),
        ({"appendage": ouch50.options(firm="abcd")}, "FIRM_NOT_AUTHORIZED", "capital"),
        ({"appendage": (Option(99, b"x"),)}, "OTHER", "tag 99"),
        ({"appendage": (Option(3, b"x"),)}, "OTHER", "has 1 bytes, not 4"),
        ({"appendage": ouch50.options(group_id=1) * 2}, "OTHER", "appears twice"),
    ],
)
def test_each_reject_has_its_code_and_its_explanation(log, caplog, fields, code, why):
    exchange = OfflineExchange()
    terms = {"side": "B", "quantity": 100, "symbol": "ABC", "price": px("10.00"), **fields}
    exchange.alice.send(ouch50.EnterOrder(1, cl_ord_id="MINE", **terms))
    [reply] = exchange.alice.new()
    assert (lines([reply]), reply.cl_ord_id) == ([f"J 1 {code}"], "MINE")
    assert why in caplog.text


@pytest.mark.parametrize(
    ("start", "replies"),
    [
        ("03:59:59", ["J 1 DESTINATION_CLOSED"]),
        ("16:00:01", ["A 1 B 100 99.00", "C 1 100 E"]),
        ("20:00:00", ["J 1 DESTINATION_CLOSED"]),
    ],
)
def test_a_day_order_out_of_hours_is_rejected_or_cancelled(start, replies):
    exchange = OfflineExchange(start=start)
    exchange.alice.buy(100, "99.00")
    assert lines(exchange.alice.new()) == replies


def test_each_user_ref_idx_numbers_its_own_orders():
    exchange = OfflineExchange()
    channel = ouch50.options(user_ref_idx=2)
    exchange.alice.send(ouch50.EnterOrder(9, "B", 100, "ABC", 1))
    exchange.alice.send(ouch50.EnterOrder(1, "B", 200, "ABC", 1, appendage=channel))
    exchange.alice.send(
        ouch50.CancelOrder(1), ouch50.CancelOrder(1, 0, channel), ouch50.CancelOrder(9)
    )
    exchange.alice.send(ouch50.AccountQuery(channel))
    replies = exchange.alice.new()
    assert lines(replies) == [
        "A 9 B 100 0.0001",
        "A 1 B 200 0.0001",
        "C 1 200 U",
        "C 9 100 U",
        "Q 2",
    ]
    assert [m.appendage for m in replies] == [(), channel, channel, None, channel]
