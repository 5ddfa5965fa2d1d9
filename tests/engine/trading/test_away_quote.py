"""Orders that meet the away quote: Rule 4702(b)(1) to (3) with its examples, and Rule 4703(j)."""

import pytest

from support.orders import GTX, HIDDEN, IOC, house, quoted
from support.story import lines


def facing_11(**keys):
    """Return a market with an empty book, and an away quote of $10.90 to $11.00."""
    exchange = quoted(None, None, "11.00", **keys)
    exchange.run("away_quote", "ABC", bid="10.90", ask="11.00")
    return exchange


@pytest.mark.parametrize("limit", ["11.00", "11.02"])
def test_price_to_comply_ranks_at_the_away_offer_shows_a_tick_below_and_prints_a_c(limit):
    exchange = facing_11()
    exchange.alice.buy(300, limit)
    exchange.bob.sell(100, "10.95")
    assert lines(exchange.alice.new()) == ["A 1 B 300 11.00", "E 1 100 11.00 A"]
    assert lines(exchange.feed.new()) == ["A B 300 ABC 10.99", "C 100 11.00 Y"]
    exchange.run("away_quote", "ABC", ask="11.01")  # (B): over OUCH it stays as it is.
    assert exchange.alice.new() == exchange.feed.new() == []


def test_a_price_to_comply_order_ranks_as_hidden_at_the_away_offer():
    """Rule 4757(a)(1)."""
    exchange = facing_11()
    exchange.alice.buy(100, "11.00", **HIDDEN)
    exchange.alice.buy(100, "11.00")
    exchange.alice.buy(100, "11.00", **HIDDEN)
    exchange.alice.buy(100, "11.00", intermarket_sweep="Y")
    exchange.bob.sell(400, "11.00")
    assert [m.user_ref_num for m in exchange.alice.new("E")] == [4, 1, 2, 3]


def test_price_to_display_is_repriced_before_it_trades():
    exchange = facing_11()
    exchange.bob.sell(100, "11.00")
    exchange.alice.buy(100, "11.02", display="A")
    assert lines(exchange.alice.new()) == ["A 1 B 100 10.99"]
    assert lines(exchange.feed.new("FE")) == ["F B 100 ABC 10.99 ALIC"]


def test_a_hidden_order_locks_the_away_quote_and_is_cancelled_once_it_crosses_it():
    exchange = facing_11()
    exchange.alice.buy(100, "11.02", **HIDDEN)
    exchange.run("away_quote", "ABC", ask="11.01")
    exchange.run("away_quote", "ABC", ask="10.99")
    assert lines(exchange.alice.new()) == ["A 1 B 100 11.00", "C 1 100 D"]


@pytest.mark.parametrize(
    ("sweep", "replies"),
    [("N", ["E 1 100 11.00 R", "C 1 100 I"]), ("Y", ["E 1 100 11.00 R", "E 1 100 11.01 R"])],
)
def test_only_a_sweep_order_trades_through_the_away_quote(sweep, replies):
    exchange = facing_11()
    house(exchange, "sell", 100, "11.00")
    house(exchange, "sell", 100, "11.01")
    exchange.alice.buy(200, "11.05", intermarket_sweep=sweep, **IOC)
    assert lines(exchange.alice.new()) == ["A 1 B 200 11.05", *replies]


def test_a_displayed_sweep_order_opens_its_price_to_others():
    exchange = facing_11()
    exchange.alice.buy(100, "11.00", intermarket_sweep="Y")
    exchange.bob.buy(100, "11.00")
    assert lines(exchange.feed.new()) == ["A B 100 ABC 11.00"] * 2


@pytest.mark.parametrize("start", ["08:00", "17:00"])
def test_outside_market_hours_the_away_quote_reprices_nothing(start):
    exchange = facing_11(start=start)
    exchange.alice.buy(100, "11.02", **GTX)
    assert lines(exchange.feed.new()) == ["A B 100 ABC 11.02"]
