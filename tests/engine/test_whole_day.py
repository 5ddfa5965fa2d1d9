"""The shipped full day, the background flow, and quiet hours."""

from collections import Counter

import pytest

from haltcross.engine.schedule import Scheduler
from haltcross.gateway.scenario_loader import load_scenario
from haltcross.protocol import itch
from support.feed_book import FeedBook
from support.invariants import Invariants
from support.offline import OfflineExchange, ns
from support.story import lines, timed


def test_the_full_day_keeps_its_feed_and_its_book_equal_throughout(caplog):
    exchange = OfflineExchange(load_scenario("full-day"))
    audit = Invariants(exchange, every_order_is_ours=False)
    while (due := exchange.sequencer.next_due()) <= ns("20:05:00"):
        exchange.sequencer.advance(due)
        audit.check()
    assert "refused" not in caplog.text
    feed = [itch.decode(data) for data in exchange.feed.raw()]
    assert timed(m for m in feed if m.type == "Q" and m.shares) == [
        "07:30:00 Q ABC 300 103.00 H",
        "09:30:00 Q ABC 500 103.00 O",
        "09:40:00 Q NEWF 2000 25.00 H",
        "10:01:00 Q NEWCO 600 32.00 H",
        "10:16:00 Q DLST 1000 45.00 H",
        "10:31:00 Q OTCUP 1000 4.20 H",
        "10:52:00 Q RAISE 5000 9.00 H",
        "11:35:15 Q XYZ 500 54.00 H",
        "13:15:00 Q ABC 200 102.90 H",
        "16:00:00 Q ABC 700 103.00 C",
        "16:00:00 Q XYZ 400 46.00 C",
        "16:00:00 Q LATE 300 23.00 C",
        "17:35:00 Q NEWCO 100 32.00 H",
    ]
    assert [m.event_code for m in feed if m.type == "S"] == list("OSQMEC")
    assert audit.book.orders == {}


def with_flow(seed=1, start="09:20:00"):
    """Return a market of two stocks with the simple background flow running."""
    symbols = [
        {"symbol": "ABC", "previous_close": "100"},
        {"symbol": "PNNY", "previous_close": "0.5", "luld_tier": 2},
    ]
    return OfflineExchange(start=start, flow=True, seed=seed, symbols=symbols)


def test_the_flow_quotes_trades_and_joins_crosses_and_a_lone_client_gets_filled():
    exchange = with_flow()
    audit = Invariants(exchange, every_order_is_ours=False)
    for minute in range(20):
        audit.advance(60)
        if minute == 11:
            audit.run("halt", "ABC")
            audit.run("quote", "ABC")
    assert audit.seen["cross O"] == 2 and audit.seen["cross H"] == 1 and audit.seen["itch E"] > 100
    exchange.alice.buy(100, "110.00", time_in_force="3")
    assert [m.type for m in exchange.alice.new()] == ["A", "E"]


def test_the_flow_comes_from_the_seed_and_only_when_asked_for():
    def feed(exchange):
        exchange.advance(by=60)
        return exchange.feed.raw()

    assert feed(with_flow(1)) == feed(with_flow(1)) != feed(with_flow(2))
    quiet = OfflineExchange()
    quiet.advance(by=600)
    assert lines(quiet.feed.new()) == []


def test_the_real_day_has_a_real_mix_every_kind_of_halt_and_a_sound_book(caplog):
    """The percentages are those reported for an ordinary day of Nasdaq's feed."""
    exchange = OfflineExchange(load_scenario("real-day"))
    book = FeedBook()
    exchange.advance("16:05:00")
    assert "refused" not in caplog.text
    feed = [itch.decode(data) for data in exchange.feed.raw()]
    for message in feed:
        book.apply(message)
    counts = Counter(m.type for m in feed if m.type != "I")
    assert counts.total() > 45_000 and len(feed) > 50_000
    for letter, percent in {"A": 44, "D": 43, "U": 7, "E": 2, "X": 1}.items():
        assert 100 * counts[letter] / counts.total() == pytest.approx(percent, abs=1), letter
    assert set("FPBCQJWKhYO") <= set(counts)
    reasons = {m.reason for m in feed if m.type == "H"}
    assert reasons >= {"T1", "T3", "LUDP", "MWC1", "MWCQ", "IPOQ"}
    assert set(book.states.values()) == {"T"}


@pytest.mark.parametrize("level", [1, 3])
def test_the_real_flow_keeps_the_engines_invariants_through_a_breaker(level):
    symbols = [
        {"symbol": "ABC", "previous_close": "100", "luld_tier": 1},
        {"symbol": "PNNY", "previous_close": "0.001"},
    ]
    exchange = OfflineExchange(
        start="09:27:00", flow=5, flow_mix="real", wide_numbers=True, symbols=symbols
    )
    audit = Invariants(exchange, every_order_is_ours=False)
    for minute in range(25):
        audit.advance(60)
        if minute == 5:
            audit.run("breaker", level=level)
    assert audit.seen["itch U"] > 50 and audit.seen["itch E"] > 10


def test_wide_numbers_differ_only_above_their_usual_width():
    exchange = OfflineExchange(wide_numbers=True)
    exchange.run("add_symbol", "XYZ", previous_close=5)
    for symbol in ("ABC", "XYZ"):
        exchange.run("order", symbol, side="buy", shares=100, price=5)
        exchange.run("order", symbol, side="sell", shares=100, price=5)
    trades = exchange.feed.new("E")
    assert [m.stock_locate for m in trades] == [0x100, 0x200]
    assert [m.order_reference for m in trades] == [0x1_0000_0001, 0x3_0000_0001]
    assert [m.match_number for m in trades] == [0x1_0000_0001, 0x2_0000_0001]


def test_quiet_hours_cost_nothing_with_5000_symbols(monkeypatch):
    exchange = OfflineExchange(
        symbols=[{"symbol": f"S{n}", "previous_close": 10, "luld_tier": 1} for n in range(5000)]
    )
    woken = []
    monkeypatch.setattr(Scheduler, "resume", lambda _, task: woken.append(task))
    exchange.advance("15:30:00")
    assert woken == []
