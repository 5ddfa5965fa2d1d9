"""Order attributes, Rule 4703, in trading, halts and crosses."""

import pytest

from haltcross.protocol import ouch50
from support.offline import OfflineExchange
from support.orders import asking, quoted, reopen
from support.story import lines, timed


def test_post_only_is_repriced_in_place_of_locking_but_joins_a_cross_at_its_limit():
    exchange = quoted()
    exchange.alice.buy(100, "101.00", **asking(post_only="P"))
    assert lines(exchange.alice.new() + exchange.feed.new()) == [
        "A 1 B 100 100.99",
        "A B 100 ABC 100.99",
    ]
    exchange.alice.cancel(1)
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "102.00", **asking(post_only="P"))
    reopen(exchange)
    assert lines(exchange.alice.new()) == ["E 2 100 101.00 K"]


def test_a_post_only_order_that_waited_for_the_open_is_repriced_with_a_priority_update():
    exchange = quoted(start="09:28:30")
    exchange.alice.buy(100, "101.00", **asking(post_only="P"))
    exchange.advance("09:30:00")
    update = exchange.alice.new()[-1]
    [add] = exchange.feed.new("A")
    assert lines([update, add]) == ["T 1 100.99", "A B 100 ABC 100.99"]
    assert update.order_reference == add.order_reference


def test_a_reserve_refills_at_the_back_of_the_queue_under_a_new_number():
    """Rule 4703(h): what is left of the earlier piece keeps its place."""
    exchange = OfflineExchange()
    exchange.alice.sell(1000, "100.00", **asking(max_floor=200))
    exchange.alice.sell(100, "100.00")
    exchange.skip()
    exchange.bob.buy(100, "100.00")  # A round lot still shows.
    exchange.bob.buy(30, "100.00")
    replies = exchange.alice.new()
    published = exchange.feed.new()
    assert lines(replies) == ["E 1 100 100.00 A", "E 1 30 100.00 A", "R 1 R"]
    assert lines(published) == ["E 100", "E 30", "A S 200 ABC 100.00"]
    number = published[-1].order_reference
    assert replies[-1].appendage == ouch50.options(
        secondary_order_reference=number, display_quantity=200
    )
    exchange.bob.buy(800, "100.00")
    assert lines(exchange.alice.new()) == [
        "E 1 70 100.00 A",
        "E 2 100 100.00 A",
        "E 1 200 100.00 A",
        "E 1 430 100.00 u",
        "R 1 R",
    ]
    assert lines(exchange.feed.new()) == [
        "E 70",
        "E 100",
        "E 200",
        "P 430 ABC 100.00",
        "A S 170 ABC 100.00",
    ]


def test_a_cancel_takes_the_reserve_first_and_a_cross_counts_all_of_it():
    exchange = OfflineExchange()
    exchange.alice.sell(1000, "100.00", **asking(max_floor=200))
    exchange.alice.cancel(1, 900)
    assert lines(exchange.feed.new()) == ["A S 200 ABC 100.00"]
    exchange.run("halt", "ABC")
    exchange.bob.buy(600, "100.00", display="N")
    reopen(exchange)
    assert timed(exchange.feed.new()) == [
        "10:00:01 I ABC H 100.00 600 300 S x300",
        *("10:05:00 Q ABC 600 100.00 H", "10:05:00 H ABC T"),
        *("10:05:00 C 200 100.00 N", "10:05:00 A S 200 ABC 100.00"),
    ]


def test_several_orders_may_meet_a_minimum_on_entry_but_only_one_once_it_rests():
    exchange = OfflineExchange()
    for limit in ("100.00", "100.01"):
        exchange.bob.sell(100, limit)
    exchange.alice.buy(300, "100.01", time_in_force="3", **asking(min_qty=300))
    exchange.alice.buy(700, "100.01", display="N", **asking(min_qty=200))
    replies = exchange.alice.new()
    assert lines(replies) == [
        "A 1 B 300 100.01",
        "C 1 300 I",
        "A 2 B 700 100.01",
        "E 2 100 100.00 R",
        "E 2 100 100.01 R",
    ]
    assert replies[0].display == "N"
    exchange.bob.sell(100, "100.00")
    assert exchange.alice.new() == []
    exchange.bob.sell(200, "99.00")  # It does not trade through the offer that it rests above.
    assert lines(exchange.alice.new()) == ["E 2 200 100.00 J"]


def test_a_minimum_quantity_order_takes_no_part_in_a_cross_and_trades_after_it():
    """Rule 4703(e)."""
    exchange = OfflineExchange()
    exchange.alice.buy(500, "100.00", display="N", **asking(min_qty=100))
    exchange.run("halt", "ABC")
    exchange.bob.sell(500, "100.00")
    reopen(exchange)
    assert timed(exchange.feed.new()) == [
        "10:00:01 I ABC H 0 0 0 O x300",
        "10:05:00 H ABC T",
        "10:05:00 E 500",
    ]


def test_good_till_time_runs_out_in_a_halt_too_and_a_replace_sets_a_new_life():
    exchange = OfflineExchange()
    exchange.alice.buy(100, "99.00", time_in_force="6", **asking(expire_time=30))
    exchange.alice.buy(100, "99.00", time_in_force="6", **asking(expire_time=30))
    exchange.run("halt", "ABC")
    exchange.advance(by=10)
    exchange.alice.replace(2, 100, "99.00", time_in_force="6", **asking(expire_time=60))
    exchange.advance(by=600)
    assert timed(exchange.alice.new("C")) == ["10:00:30 C 1 100 T", "10:01:10 C 3 100 T"]


def test_a_midpoint_peg_is_hidden_follows_the_quote_and_trades_at_half_a_cent():
    exchange = quoted("99.00", "99.05")
    exchange.alice.buy(300, "99.04", **asking(price_type="M"))
    exchange.bob.sell(100, "99.00")
    exchange.run("order", "ABC", side="buy", shares=100, price="99.04")
    assert lines(exchange.alice.new()) == ["A 1 B 300 99.0250", "E 1 100 99.0250 k", "T 1 99.04"]
    assert lines(exchange.bob.new("E")) == ["E 1 100 99.0250 m"]
    assert lines(exchange.feed.new()) == ["P 100 ABC 99.0250", "A B 100 ABC 99.04"]


def test_a_primary_peg_follows_others_and_the_away_quote_but_not_itself():
    exchange = quoted()
    exchange.alice.buy(100, "market", display="A", **asking(price_type="R", peg_offset=100))
    exchange.run("away_quote", "ABC", bid="99.50", ask="102.00")
    exchange.run("away_quote", "ABC")
    assert lines(exchange.feed.new()) == ["F B 100 ABC 99.01 ALIC", "U 100 99.51", "U 100 99.01"]
    exchange.run("cancel", order_id=1)
    exchange.advance(by=1)
    assert lines(exchange.alice.new()) == ["A 1 B 100 99.01", "T 1 99.51", "T 1 99.01", "C 1 100 Z"]


def test_a_market_peg_follows_the_other_side_as_far_as_its_limit():
    exchange = quoted()
    exchange.run("order", "ABC", side="sell", shares=100, price="103.00")
    exchange.alice.buy(300, "102.00", **asking(price_type="P"))
    assert lines(exchange.alice.new()) == ["A 1 B 300 101.00", "E 1 100 101.00 R", "T 1 102.00"]


def test_midpoint_pegs_are_cancelled_by_a_halt_and_refused_during_it():
    exchange = quoted()
    exchange.alice.buy(100, "market", **asking(price_type="M"))
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "market", **asking(price_type="M"))
    assert lines(exchange.alice.new())[1:] == ["C 1 100 Z", "J 2 HALTED"]


def test_a_midpoint_peg_takes_part_in_the_close_at_its_own_price():
    exchange = quoted("99.00", "99.05", start="15:40:00")
    exchange.alice.buy(300, "market", time_in_force="5", **asking(price_type="M"))
    exchange.bob.sell(100, "market", cross_type="C")
    exchange.advance("16:00:00")
    assert lines(exchange.alice.new())[1:] == ["E 1 100 99.0250 C", "C 1 200 T"]


@pytest.mark.parametrize(
    ("strategy", "replies"),
    [
        ("Y", ["C 1 100 Q", "C 2 100 Q", "E 2 100 100.00 R"]),
        ("D", ["D 1 100 100 100.00 A", "D 2 100 100 100.00 R", "E 2 100 100.00 R"]),
        ("O", ["D 1 100 100 100.00 A", "E 2 100 100.00 R"]),
        ("W", ["D 2 300 100 100.00 R"]),
        ("N", ["E 1 100 100.00 A", "E 2 100 100.00 R", "E 2 100 100.00 R"]),
    ],
)
def test_the_incoming_orders_self_match_strategy_decides_what_is_cancelled(strategy, replies):
    exchange = OfflineExchange()
    exchange.alice.sell(100, "100.00", **asking(aiq_strategy="R"))
    exchange.bob.sell(100, "100.00", **asking(aiq_strategy="R"))
    exchange.alice.buy(300, "100.00", **asking(aiq_strategy=strategy))
    assert lines(exchange.alice.new(without="A")) == replies


def test_prevented_shares_count_towards_the_chain_and_groups_and_crosses_are_exempt():
    exchange = OfflineExchange(accounts=[{"username": "A", "password": "x", "self_match": "D"}])
    alice = exchange.alice
    alice.sell(500, "100.00")
    alice.buy(100, "100.00")
    alice.replace(1, 500, "100.00")
    alice.buy(100, "100.00", **asking(aiq_group_id="G2"))
    assert lines(alice.new("UE")) == ["U 1 3 400 100.00 L", "E 3 100 100.00 A", "E 4 100 100.00 R"]
    exchange.run("halt", "ABC")
    alice.buy(100, "100.00")
    reopen(exchange)
    assert lines(alice.new()) == ["E 5 100 100.00 K", "E 3 100 100.00 K"]


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        (asking(min_qty=99), "INVALID_MIN_QUANTITY"),
        (asking(min_qty=600), "INVALID_MIN_QUANTITY"),
        (asking(max_floor=50), "INVALID_MAX_FLOOR"),
        (asking(max_floor=200, random_reserves=200), "INVALID_MAX_FLOOR"),
        (asking(price_type="R", post_only="P"), "INVALID_PEG_TYPE"),
        (asking(price_type="M"), "QUOTE_UNAVAILABLE"),
        (asking(price_type="Q"), "INVALID_PEG_TYPE"),
        (asking(peg_offset=100), "INVALID_PEG_TYPE"),
        ({"time_in_force": "6"}, "OTHER"),
        ({"time_in_force": "6", **asking(expire_time=86_400)}, "OTHER"),
        (asking(expire_time=5), "OTHER"),
        ({"time_in_force": "E"}, "OTHER"),
        (asking(handle_inst="I"), "INVALID_CROSS_ORDER"),
        ({"cross_type": "C", **asking(post_only="P")}, "INVALID_CROSS_ORDER"),
        ({"cross_type": "S"}, "INVALID_CROSS_ORDER"),
        (asking(discretion_price=990_000), "INVALID_PRICE"),
        (asking(discretion_price=1_000_001), "INVALID_PRICE"),
        (asking(discretion_price_type="m"), "INVALID_PEG_TYPE"),
        (asking(random_reserves=100), "INVALID_MAX_FLOOR"),
        (asking(route="SCAN"), "ROUTING_NOT_ALLOWED"),
        (asking(customer_type="R"), "RETAIL_NOT_ALLOWED"),
        (asking(trade_now="?"), "OTHER"),
        (asking(aiq_strategy="3"), "INVALID_AIQ"),
    ],
)
def test_an_attribute_that_is_invalid_or_not_emulated_is_rejected(fields, code):
    exchange = OfflineExchange()
    exchange.alice.buy(500, "100.00", **fields)
    assert lines(exchange.alice.new() + exchange.feed.new()) == [f"J 1 {code}"]


def test_mass_cancel_narrows_by_firm_symbol_side_and_group():
    exchange = OfflineExchange(symbols=[{"symbol": "ABC"}, {"symbol": "XYZ"}])
    alice = exchange.alice
    alice.buy(100, "1.00", "XYZ")
    alice.buy(100, "1.00", **asking(firm="OTHR"))
    alice.sell(100, "2.00")
    alice.buy(100, "1.00", **asking(group_id=7))
    alice.replace(4, 100, "1.01")
    alice.buy(100, "1.00")
    exchange.skip()
    alice.send(ouch50.MassCancel(7, "ALCE", "", ouch50.options(group_id=7)))
    alice.send(ouch50.MassCancel(8, "", "ABC", ouch50.options(side="B")))
    alice.send(
        ouch50.MassCancel(8, "ALCE"),
        ouch50.MassCancel(9, "ALCE", "NOPE"),
        ouch50.MassCancel(10, "ALCE"),
    )
    assert lines(alice.new()) == [
        *("X 7 ALCE", "C 5 100 U", "X 8 ALCE ABC", "C 6 100 U", "J 9 INVALID_SYMBOL"),
        *("X 10 ALCE", "C 1 100 U", "C 3 100 U"),
    ]


def test_disable_blocks_a_firms_new_orders_until_enable():
    exchange = OfflineExchange()
    alice = exchange.alice
    alice.buy(100, "1.00")
    alice.send(ouch50.DisableOrderEntry(alice.next_number(), "ALCE"))
    alice.buy(100, "1.00")
    alice.replace(1, 100, "1.01")
    alice.buy(100, "1.00", **asking(firm="OTHR"))
    alice.cancel(1)
    alice.send(ouch50.EnableOrderEntry(alice.next_number(), "ALCE"))
    alice.buy(100, "1.00")
    assert lines(alice.new())[1:] == [
        *("G 2 ALCE", "J 3 FIRM_NOT_AUTHORIZED", "J 4 FIRM_NOT_AUTHORIZED", "A 5 B 100 1.00"),
        *("C 1 100 U", "K 6 ALCE", "A 7 B 100 1.00"),
    ]
