"""Pegged orders, Rule 4703(d), and orders that follow the bands, Rule 4120(b)(1)(C)(ii)e."""

import pytest

from support.offline import px
from support.orders import GTX, IOC, OPEN, asking, house, quoted, reopen
from support.story import lines, timed


def test_a_peg_that_loses_its_price_leaves_the_book_and_has_a_second_to_find_one():
    exchange = quoted()
    exchange.alice.buy(100, "market", **asking(price_type="R"))
    exchange.run("cancel", order_id=1)
    exchange.advance(by=0.999)
    bid = house(exchange, "buy", 100, "98.00")
    exchange.advance(by=5)
    exchange.run("cancel", order_id=bid)
    exchange.advance(by=5)
    assert timed(exchange.alice.new()) == [
        *("10:00:00 A 1 B 100 99.00", "10:00:00 T 1 98.00", "10:00:06 C 1 100 Z"),
    ]
    assert "".join(m.type for m in exchange.feed.new()) == "ADDAADD"


def test_a_peg_that_arrives_with_no_price_waits_for_one_unless_it_is_immediate():
    exchange = quoted(None, None)
    exchange.alice.buy(100, "102.00", **asking(price_type="P"))
    exchange.alice.buy(100, "102.00", **IOC, **asking(price_type="P"))
    house(exchange, "sell", 100, "101.00")
    assert lines(exchange.alice.new()) == [
        *("A 1 B 100 102.00", "J 2 QUOTE_UNAVAILABLE", "T 1 101.00", "E 1 100 101.00 R"),
    ]


@pytest.mark.parametrize(("display", "pegged"), [("Y", "98.50"), ("N", "99.00")])
def test_a_displayed_primary_peg_follows_the_other_markets_when_we_are_alone_at_the_best(
    display, pegged
):
    exchange = quoted()
    exchange.run("away_quote", "ABC", bid="98.50")
    exchange.alice.buy(100, "market", display=display, **asking(price_type="R"))
    assert lines(exchange.alice.new()) == [f"A 1 B 100 {pegged}"]


def test_a_primary_peg_with_an_offset_is_hidden_unless_it_is_attributed():
    exchange = quoted()
    for display in "YA":
        exchange.alice.buy(
            100, "market", display=display, **asking(price_type="R", peg_offset=-500)
        )
    assert [m.display for m in exchange.alice.new()] == ["N", "A"]
    assert lines(exchange.feed.new()) == ["F B 100 ABC 98.95 ALIC"]


def test_odd_lots_make_the_national_quote_only_once_they_add_up_to_a_round_lot():
    """Rule 4756(c)(2)."""
    exchange = quoted()
    exchange.alice.buy(100, "market", **asking(price_type="M"))
    house(exchange, "buy", 60, "99.50")
    house(exchange, "buy", 40, "99.40")
    assert lines(exchange.alice.new()) == ["A 1 B 100 100.00", "T 1 100.20"]


def test_a_halt_leaves_primary_and_market_pegs_to_its_cross():
    exchange = quoted()
    exchange.alice.buy(100, "market", **asking(price_type="R"))
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "market", **asking(price_type="R"))
    exchange.bob.sell(300, "99.00")
    reopen(exchange)
    assert lines(exchange.alice.new()) == ["E 1 100 99.00 K", "E 2 100 99.00 K"]


@pytest.mark.parametrize(
    ("limit", "change", "is_cancelled"),
    [
        ("102.00", {"bid": "99.02"}, True),
        ("102.00", {"ask": "100.98"}, True),
        ("99.90", {"bid": "99.02"}, False),
        ("99.90", {"ask": "100.80"}, False),
        ("99.90", {"ask": "100.78"}, True),
    ],
)
def test_a_fixed_midpoint_is_cancelled_when_the_midpoint_leaves_it(limit, change, is_cancelled):
    exchange = quoted()
    exchange.alice.buy(100, limit, **asking(price_type="m"))
    exchange.run("away_quote", "ABC", **change)
    assert lines(exchange.alice.new())[1:] == (["C 1 100 Z"] if is_cancelled else [])


def test_a_fixed_midpoint_is_cancelled_if_met_in_a_crossed_market_or_if_a_side_goes():
    exchange = quoted()
    exchange.alice.buy(100, "102.00", **asking(price_type="m"))
    exchange.run("away_quote", "ABC", bid="100.01", ask="99.99")
    assert exchange.alice.new("C") == []
    exchange.bob.sell(100, "100.00", intermarket_sweep="Y", **IOC)
    exchange.run("away_quote", "ABC")
    exchange.alice.buy(100, "102.00", **asking(price_type="m"))
    exchange.run("cancel", order_id=2)
    assert lines(exchange.alice.new("CE")) == ["C 1 100 Z", "C 2 100 Z"]


def test_after_the_close_a_fixed_midpoint_stays_as_a_plain_order_and_a_managed_one_goes():
    exchange = quoted(start="15:59")
    for kind in "mM":
        exchange.alice.buy(100, "102.00", **GTX, **asking(price_type=kind))
    exchange.advance("16:01")
    exchange.run("cancel", order_id=2)
    exchange.bob.sell(100, "100.00", **GTX)
    assert lines(exchange.alice.new("CE")) == ["C 2 100 T", "E 1 100 100.00 J"]


def test_a_market_peg_that_is_flagged_for_the_open_is_a_market_on_open_order():
    """Rule 4702(b)(8)(B)."""
    exchange = quoted(start="09:00")
    exchange.alice.buy(300, "market", **OPEN, **asking(price_type="P"))
    exchange.advance("09:30")
    assert lines(exchange.alice.new()) == ["A 1 B 300 market", "E 1 100 101.00 O", "C 1 200 I"]


def trade_at(exchange, limit):
    house(exchange, "buy", 100, limit, display="hidden")
    house(exchange, "sell", 100, limit)


@pytest.mark.parametrize(
    "fields", [asking(max_floor=100), asking(discretion_price=px("106.50"))], ids=str
)
def test_a_reserve_or_discretionary_order_follows_the_band_both_ways_up_to_its_limit(fields):
    exchange = quoted(None, None, start="09:30", listing={"luld_tier": 1})
    trade_at(exchange, "98.00")
    exchange.alice.buy(500, "104.00", **fields)
    exchange.bob.buy(500, "104.00")
    exchange.advance(by=30)  # The reference is now 98, and the upper band 102.90.
    assert lines(exchange.alice.new("TC") + exchange.bob.new("TC")) == ["T 1 102.90", "C 1 500 D"]
    exchange.advance(by=15)  # It sits on the band, so the stock pauses. It reopens at 102.90.
    exchange.advance(by=300)
    assert lines(exchange.alice.new()) == ["T 1 104.00"]


@pytest.mark.parametrize(
    ("options", "replies"),
    [
        ({"price_type": "M"}, ["C 1 100 Z"]),
        ({"price_type": "m"}, ["C 1 100 Z"]),
        ({"price_type": "M", "post_only": "P"}, ["C 1 100 Z"]),
        ({"price_type": "M", "min_qty": 100}, ["C 1 100 Z"]),
        ({"price_type": "R"}, []),
    ],
)
def test_an_operational_halt_cancels_midpoint_pegs_and_no_others(options, replies):
    """Rule 4703(d)."""
    exchange = quoted()
    exchange.alice.buy(100, "100.50", **asking(**options))
    exchange.skip()
    exchange.run("operational_halt", "ABC")
    assert lines(exchange.alice.new()) == replies
