"""The real feed's timing, as others have reported it."""

import pytest

from haltcross.protocol import itch
from support.feed_book import FeedBook
from support.offline import OfflineExchange, ns
from support.orders import GTX, reopen
from support.story import lines


def book_of(exchange):
    book = FeedBook()
    for data in exchange.feed.raw():
        book.apply(itch.decode(data))
    return book


def reopened():
    """Return a market whose stock has just reopened with a cross."""
    exchange = OfflineExchange(real_timing=True)
    exchange.run("halt", "ABC")
    exchange.alice.buy(300, "101.00")
    exchange.bob.sell(100, "99.00")
    reopen(exchange)
    return exchange


def test_a_reopenings_fills_trail_its_trading_action_by_up_to_half_a_millisecond():
    exchange = reopened()
    assert lines(exchange.feed.new(without="I")) == ["Q ABC 100 101.00 H", "H ABC T"]
    assert lines(exchange.alice.new()) == ["E 1 100 101.00 K"]
    book = book_of(exchange)
    assert book.queue("ABC", "B")[0][1] > book.queue("ABC", "S")[0][1]
    exchange.advance(by=1)
    fills = exchange.feed.new()
    assert lines(fills) == ["C 100 101.00 N"] * 2
    assert all(100_000 <= m.timestamp - ns("10:05:00") <= 500_000 for m in fills)


def test_a_later_message_about_an_order_never_overtakes_its_fill():
    exchange = reopened()
    exchange.skip()
    exchange.alice.cancel(1)
    assert lines(exchange.feed.new()) == ["C 100 101.00 N", "D"]


def opened():
    """Return a market at 09:30, with 20 orders that waited for the open and are not yet shown."""
    exchange = OfflineExchange(start="09:00", real_timing=True)
    for _ in range(20):
        exchange.alice.buy(100, "99.00")
    exchange.bob.buy(100, "99.00", **GTX)
    exchange.skip()
    exchange.advance("09:30")
    assert exchange.feed.new("A") == []
    return exchange


def test_orders_that_waited_are_shown_within_40_seconds_under_their_earlier_numbers():
    exchange = opened()
    exchange.advance("09:30:40")
    numbers = [m.order_reference for m in exchange.feed.new("A")]
    assert sorted(numbers) == list(range(1, 21)) != numbers


def test_an_order_that_waited_keeps_its_priority_even_before_it_is_shown():
    exchange = opened()
    exchange.bob.sell(100, "99.00")
    assert [(m.type, m.order_reference) for m in exchange.feed.new()] == [("A", 1), ("E", 1)]


@pytest.mark.parametrize("make", [reopened, opened])
def test_a_snapshot_holds_what_the_feed_has_said_and_no_more(make):
    exchange = make()
    joined = FeedBook()
    for data in list(exchange.sequencer.snapshot().whole().messages())[:-1]:
        joined.apply(itch.decode(data))
    assert joined.orders == book_of(exchange).orders != {}
