"""A malformed request must never act on an order that it did not name."""

import pytest

from haltcross.protocol import ouch50
from haltcross.protocol.ouch50 import Option, options
from support.offline import OfflineExchange, px
from support.story import lines

UNREADABLE = [
    (Option(28, b"\0\1"),),
    (Option(3, b"\0\0\0\x64\x02\x1c\x01"),),  # MinQty's length swallows a UserRefIdx.
    (Option(28, b"\0\0"),),
    (Option(28, b""),),
    (Option(28, 0), Option(28, 1)),
]


@pytest.mark.parametrize("channel", UNREADABLE)
@pytest.mark.parametrize(
    ("make", "replies"),
    [
        (lambda x: ouch50.CancelOrder(1, 0, x), []),
        (lambda x: ouch50.ModifyOrder(1, "B", 1, x), []),
        (lambda x: ouch50.AccountQuery(x), []),
        (lambda x: ouch50.ReplaceOrder(1, 9, 1, px("98"), appendage=x), ["J 9 OTHER"]),
        (lambda x: ouch50.EnterOrder(9, "B", 1, "ABC", px("98"), appendage=x), ["J 9 OTHER"]),
        (lambda x: ouch50.EnterOrder(1, "B", 1, "ABC", px("98"), appendage=x), []),
        (lambda x: ouch50.MassCancel(9, "", "", x), ["J 9 OTHER"]),
        (lambda x: ouch50.DisableOrderEntry(9, "", x), ["J 9 OTHER"]),
    ],
)
def test_an_unreadable_user_ref_idx_leaves_channel_0_and_its_numbers_alone(channel, make, replies):
    exchange = OfflineExchange()
    lapses = []
    exchange.alice.port.on_lapse = lambda lapse, *_: lapses.append(lapse)
    exchange.alice.buy(100, "99.00")
    exchange.alice.send(make(channel))
    exchange.alice.buy(100, "99.00")
    assert lines(exchange.alice.new()) == ["A 1 B 100 99.00", *replies, "A 2 B 100 99.00"]
    assert (lines(exchange.feed.new()), lapses) == (["A B 100 ABC 99.00"] * 2, ["malformed"])


def test_a_mass_cancel_follows_orders_through_replaces_and_changes_of_side():
    exchange = OfflineExchange()
    alice = exchange.alice
    short = options(side="T")
    alice.send(ouch50.MassCancel(alice.next_number(), "", "", short))
    modified = alice.sell(100, "101")
    replaced = alice.enter("T", 100, "102")
    alice.sell(100, "103")
    alice.send(ouch50.ModifyOrder(modified, "T", 100))
    new = alice.replace(replaced, 200, "102")
    alice.new()
    alice.send(ouch50.MassCancel(alice.next_number(), "", "", short))
    assert [m.user_ref_num for m in alice.new("C")] == [modified, new]


@pytest.mark.parametrize("wide", [False, True])
def test_a_break_finds_its_own_fill_and_order_however_far_back(wide):
    exchange = OfflineExchange(wide_numbers=wide)
    for n in range(300):
        exchange.alice.buy(100, "99.00", cl_ord_id=f"id {n}", appendage=options(user_ref_idx=n % 3))
    for _ in range(300):
        exchange.bob.sell(100, "99.00")
    fills = exchange.alice.new("E")
    for n in (299, 0, 63, 64, 65, 200):
        exchange.run("break_trade", match=fills[n].match_number)
        [broken] = exchange.alice.new()
        assert (broken.user_ref_num, broken.cl_ord_id) == (n + 1, f"id {n}")
