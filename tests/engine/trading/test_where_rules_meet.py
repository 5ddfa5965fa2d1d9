"""Cases in which two rules apply at once, in continuous trading."""

import pytest

from support.offline import px
from support.orders import GTX, HIDDEN, IOC, asking, house, quoted, reopen
from support.story import lines

SWEEP = {"intermarket_sweep": "Y"}


def test_an_order_that_follows_the_band_does_not_slip_past_it_at_a_reopening():
    """Rule 4120(b)(1)(C)(ii)d."""
    exchange = quoted(None, None, listing={"luld_tier": 1})
    exchange.alice.buy(500, "120.00", **asking(max_floor=100))
    exchange.bob.sell(100, "115.00")
    exchange.run("halt", "ABC")
    reopen(exchange)
    assert exchange.alice.new() == []


def test_a_short_sale_that_moves_with_a_peg_stays_above_the_pegs_new_bid():
    """Rule 4763(b)."""
    exchange = quoted()
    exchange.run("reg_sho", "ABC")
    exchange.run("away_quote", "ABC", bid="99.50", ask="99.52")
    exchange.bob.buy(100, "market", **asking(price_type="P", peg_offset=-500))
    exchange.alice.enter("T", 100, "99.00", **HIDDEN)
    exchange.run("away_quote", "ABC", bid="99.00", ask="100.00")
    assert lines(exchange.alice.new()) == ["A 1 T 100 99.51", "T 1 99.96"]


@pytest.mark.parametrize("when", ["trading", "halted", "pre_market"])
def test_a_hidden_order_that_crosses_the_away_quote_goes_before_anything_can_meet_it(when):
    """Rule 4702(b)(3)(B)."""
    exchange = quoted(start="09:29:59" if when == "pre_market" else "10:00")
    exchange.alice.buy(100, "100.50", **HIDDEN, **GTX)
    exchange.bob.sell(100, "market", **HIDDEN, **asking(price_type="R"))
    if when == "halted":
        exchange.bob.cancel(1)
        exchange.run("halt", "ABC")
        exchange.run("quote", "ABC")
    exchange.run("away_quote", "ABC", bid="99.90", ask="100.00")
    exchange.advance(by=300)
    assert lines(exchange.alice.new())[1:] == ["C 1 100 D"]


def test_a_sweep_order_is_exempt_on_entry_only():
    """Rule 4703(g) and (j)."""
    exchange = quoted()
    exchange.alice.buy(100, "99.50", **SWEEP, **asking(discretion_price=px("100.50")))
    exchange.run("away_quote", "ABC", ask="100.00")
    exchange.bob.sell(100, "100.40")
    assert exchange.alice.new("E") == []


@pytest.mark.parametrize(("limit", "fields"), [("99.20", asking(max_floor=100)), ("99.50", {})])
def test_no_undisplayed_part_of_a_short_sale_trades_at_the_bid(limit, fields):
    """Rule 4763(f). The second is shown at 99.51, and ranked at 99.50."""
    exchange = quoted()
    if not fields:
        exchange.run("away_quote", "ABC", bid="99.50")
    exchange.alice.enter("T", 1000, limit, **fields)
    exchange.run("away_quote", "ABC", bid="99.50")
    exchange.run("reg_sho", "ABC")
    exchange.bob.buy(500, "99.60")
    assert {m.price for m in exchange.alice.new("E")} == {px("99.51")}


@pytest.mark.parametrize("kind", "Mm")
def test_a_short_midpoint_peg_stands_at_a_midpoint_that_is_above_the_bid(kind):
    """Rule 4763(b) and (e)."""
    exchange = quoted("99.00", "99.01")
    exchange.run("reg_sho", "ABC")
    exchange.alice.enter("T", 100, "98.00", **asking(price_type=kind))
    assert lines(exchange.alice.new()) == ["A 1 T 100 99.0050"]


def test_a_reserves_displayed_piece_is_too_small_for_a_minimum_of_each():
    """Rule 4703(e) and (h)."""
    exchange = quoted(account={"min_quantity": "each"})
    exchange.bob.sell(300, "100.00", **asking(max_floor=100))
    exchange.alice.buy(500, "100.00", **HIDDEN, **asking(min_qty=300))
    assert lines(exchange.alice.new()) == ["A 1 B 500 99.99"]


@pytest.mark.parametrize(("seller", "filled"), [("bob", 600), ("alice", 0)])
def test_several_orders_with_minimums_may_make_up_a_minimum_unless_they_are_its_own(seller, filled):
    """Rule 4703(e)."""
    exchange = quoted(account={"self_match": "D"})
    getattr(exchange, seller).sell(300, "100.00", **HIDDEN, **asking(min_qty=100))
    exchange.bob.sell(300, "100.00", **HIDDEN, **asking(min_qty=100))
    exchange.alice.buy(600, "100.00", **HIDDEN, **asking(min_qty=500))
    assert sum(m.quantity for m in exchange.alice.new("E")) == filled


def test_a_better_price_fills_a_locking_midpoint_order_though_the_away_bid_holds_it_back():
    """Rule 4702(b)(5)(A)'s example."""
    exchange = quoted(None, "11.03")
    exchange.run("away_quote", "ABC", bid="11.03")
    exchange.alice.buy(100, "11.10", **asking(post_only="P", price_type="M"))
    exchange.bob.sell(100, "11.02", **IOC)
    assert lines(exchange.alice.new("E")) == ["E 1 100 11.03 k"]


def test_a_post_only_order_whose_fill_is_prevented_still_does_not_lock_the_book():
    """Rules 4702(b)(4) and 4757(a)(4)."""
    exchange = quoted(account={"self_match": "O"})
    exchange.alice.sell(100, "100.00")
    exchange.alice.buy(100, "101.00", **asking(post_only="P"))
    assert lines(exchange.feed.new("A"))[-1] == "A B 100 ABC 100.99"


def test_discretion_does_not_pass_the_peg_collar():
    """Rule 4703(d)."""
    exchange = quoted("99.00", "100.00", protections=True)
    house(exchange, "sell", 100, "108.00")
    exchange.alice.buy(200, "market", **IOC, **asking(price_type="P", discretion_price=px("109")))
    assert lines(exchange.alice.new("EC")) == ["E 1 100 100.00 R", "C 1 100 K"]


def test_a_replacement_does_not_peg_to_the_order_that_it_replaces():
    exchange = quoted()
    exchange.alice.buy(100, "99.90")
    exchange.alice.replace(1, 100, "101.00", **asking(price_type="M"))
    assert lines(exchange.alice.new())[1:] == ["U 1 2 100 100.00 L"]


def test_cancel_oldest_means_the_oldest_even_when_that_is_the_taker():
    """Rule 4757(a)(4)(ii)."""
    exchange = quoted(account={"self_match": "O"})
    exchange.alice.buy(100, "99.50", **asking(discretion_price=px("100")))
    exchange.alice.sell(100, "99.90")
    assert [m.user_ref_num for m in exchange.alice.new("D")] == [1]
