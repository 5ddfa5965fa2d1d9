"""Live orders trading among the recorded orders of a capture that is played into the market."""

from collections import Counter

import pytest

from haltcross.gateway.scenario_loader import load_scenario, read_scenario
from haltcross.protocol import itch
from support.feed_book import FeedBook
from support.frames import blocks
from support.invariants import Invariants
from support.needs import samples
from support.offline import OfflineExchange, ns, px
from support.samples import binaryfile_messages
from support.story import lines, timed


def market_inside(path, **keys):
    """Return a market that plays the capture at `path`. `keys` add to its scenario."""
    return OfflineExchange(read_scenario({"capture": str(path), **keys}))


def outcome_of(messages):
    """Return a feed's final trading states, its final queues, and its volume at each price."""
    book = FeedBook()
    volume = Counter()
    for message in map(itch.decode, messages):
        if message.type in "EPQ" or (message.type == "C" and message.printable == "Y"):
            if message.type == "E":
                price = book.orders[message.order_reference].price
            else:
                price = message.price
            volume[book.symbols[message.stock_locate], price] += message.shares
        book.apply(message)
    queues = {
        (symbol, side): [row[1:] for row in book.queue(symbol, side)]
        for symbol in book.states
        for side in "BS"
    }
    return book.states, queues, +volume  # The plus drops prices with no volume.


def test_a_real_morning_with_no_live_orders_gives_its_own_book_and_trades():
    name = "20200130-AAPL-premarket.itch"
    exchange = market_inside(samples() / "binaryfile" / name)
    exchange.advance("08:00")
    states, shown, volume = outcome_of(binaryfile_messages(name))
    ours = outcome_of(exchange.feed.raw())
    assert (ours[0], ours[2]) == (states, volume)
    assert {key: sorted(queue) for key, queue in ours[1].items()} == {
        key: sorted(queue) for key, queue in shown.items()
    }


@pytest.mark.parametrize(
    "name", ["news-halt", "luld-pause", "ipo", "opening-cross", "hybrid-close"]
)
def test_a_day_of_auctions_with_no_live_orders_gives_its_own_crosses(tmp_path, name):
    scenario = load_scenario(name)
    original = OfflineExchange(scenario)
    original.sequencer.advance(scenario.end)
    (tmp_path / "a").write_bytes(blocks(original.feed.raw()))
    exchange = market_inside(tmp_path / "a", start="04:00")
    exchange.sequencer.advance(scenario.end)
    assert outcome_of(exchange.feed.raw()) == outcome_of(original.feed.raw())


def market_playing(folder, *rows):
    """Return a market that plays these rows, and its checker. A row is a time, class and fields."""
    messages = [itch.encode(kind(7, 0, ns(time), *fields)) for time, kind, *fields in rows]
    (folder / "a").write_bytes(blocks(messages))
    exchange = market_inside(folder / "a")
    return exchange, Invariants(exchange, every_order_is_ours=False)


def add_order(time, reference, side, shares, price):
    """Return the row of a recorded Add Order in ABC."""
    return time, itch.AddOrder, reference, side, shares, "ABC", px(price)


LATER = add_order("19:00:00", 99, "B", 1, "1.00")  # So that the capture outlasts the test


def test_live_orders_queue_take_and_are_taken_among_recorded_ones(tmp_path):
    exchange, _ = market_playing(
        tmp_path,
        add_order("10:00:00", 1, "B", 300, "10.00"),
        add_order("10:00:00", 2, "S", 300, "10.05"),
        add_order("10:00:01", 3, "B", 300, "10.00"),
        ("10:00:02", itch.OrderExecuted, 1, 300, 1),
        ("10:00:03", itch.OrderExecuted, 3, 150, 2),
        ("10:00:04", itch.OrderExecuted, 2, 300, 3),
        ("10:00:06", itch.Trade, 0, "B", 50, "ABC", px("10.01"), 4),
        add_order("10:00:07", 4, "S", 500, "10.02"),
        LATER,
    )
    exchange.alice.buy(100, "10.00")
    exchange.alice.buy(100, "10.05")
    exchange.advance("10:00:05")
    exchange.alice.buy(100, "10.02")
    exchange.advance("10:01:00")
    assert timed(exchange.alice.new("E")) == [
        "10:00:00 E 2 100 10.05 R",
        "10:00:03 E 1 100 10.00 A",
        "10:00:06 E 3 50 10.02 A x2",
    ]
    _, queues, _ = outcome_of(exchange.feed.raw())
    assert queues == {("ABC", "B"): [(px("10.00"), 150)], ("ABC", "S"): [(px("10.02"), 450)]}


def test_a_live_order_joins_a_recorded_reopening_and_close_at_their_prices(tmp_path):
    exchange, _ = market_playing(
        tmp_path,
        add_order("15:00:00", 1, "B", 300, "10.00"),
        ("15:00:01", itch.TradingAction, "ABC", "P", " ", "LUDP"),
        ("15:00:02", itch.Noii, 500, 0, "N", "ABC", 1, 1, px("9.90"), "H", "L"),
        ("15:05:01", itch.CrossTrade, 500, "ABC", px("9.90"), 1, "H"),
        ("15:05:01", itch.TradingAction, "ABC", "T", " ", ""),
        ("15:05:01", itch.OrderExecutedWithPrice, 1, 300, 2, "N", px("9.90")),
        ("16:00:00.5", itch.CrossTrade, 9000, "ABC", px("9.50"), 3, "C"),
        LATER,
    )
    exchange.advance("15:01:00")
    exchange.alice.sell(100, "9.80")
    exchange.alice.sell(100, "9.91")
    exchange.alice.buy(700, "market", cross_type="C")
    exchange.advance("16:01:00")
    assert timed(exchange.alice.new("EC")) == [
        "15:05:01 E 1 100 9.90 K",
        "16:00:00 E 3 700 9.50 C",
        "16:00:00 C 2 100 T",
    ]
    assert lines(exchange.feed.new("HIQ"))[:5] == [
        "H ABC P LUDP",
        "I ABC H 9.90 500 0 N",
        "Q ABC 500 9.90 H",
        "H ABC T",
        "Q ABC 9000 9.50 C",
    ]


def test_the_operators_halt_overrides_the_capture_and_the_captures_end_lets_a_halt_reopen(tmp_path):
    exchange, audit = market_playing(
        tmp_path,
        add_order("10:00:00", 1, "B", 300, "10.00"),
        ("10:01:00", itch.OrderExecuted, 1, 100, 1),
        ("10:10:00", itch.TradingAction, "ABC", "Q", " ", "T3"),
    )
    audit.run("halt", "ABC", reference_price=10)
    audit.run("quote", "ABC")
    exchange.advance("10:20:00")
    assert timed(exchange.feed.new("HXE")) == [
        "10:01:00 X 100",
        "10:05:00 H ABC T",
        "10:10:00 H ABC Q T3 x2",
        "10:15:00 H ABC T",
    ]


@pytest.mark.parametrize("is_stopped", [False, True])
def test_live_orders_make_no_cross_outside_recorded_collars_or_in_an_operational_halt(
    tmp_path, is_stopped
):
    exchange, audit = market_playing(
        tmp_path,
        ("10:00:00", itch.AuctionCollar, "ABC", px("10"), px("10.50"), px("9"), 0),
        add_order("10:00:00", 1, "B", 300, "9.00"),
        ("10:05:00", itch.TradingAction, "ABC", "T", " ", ""),
        LATER,
    )
    exchange.alice.buy(100, "12.00")
    exchange.bob.sell(100, "12.00")
    if is_stopped:
        audit.run("operational_halt", "ABC")
    exchange.advance("10:06:00")
    assert timed(exchange.feed.new("HQE")) == (
        ["10:05:00 H ABC Q T3"] if is_stopped else ["10:05:00 H ABC T", "10:05:00 E 100"]
    )


@pytest.mark.parametrize(
    "trade", [(itch.OrderExecuted, 1, 100, 1), (itch.Trade, 0, "B", 100, "ABC", px("10.92"), 1)]
)
def test_a_recorded_trade_does_not_fill_a_live_order_through_the_away_quote(tmp_path, trade):
    """Rule 4702(b)(1)(A) applies to recorded trades too."""
    rows = [
        ("10:00:00", itch.AddOrder, 1, "B", 300, "ABC", px("10.90")),
        ("10:00:02", *trade),
        ("19:00:00", itch.OrderDelete, 1),
    ]
    messages = [itch.encode(kind(7, 0, ns(time), *fields)) for time, kind, *fields in rows]
    (tmp_path / "day").write_bytes(blocks(messages))
    exchange = market_inside(tmp_path / "day")
    exchange.alice.buy(100, "11.00")
    exchange.run("away_quote", "ABC", ask="10.95")
    exchange.advance("10:00:03")
    assert lines(exchange.alice.new("E")) == ["E 1 100 10.95 A"]
