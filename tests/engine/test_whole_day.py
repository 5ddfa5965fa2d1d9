"""The shipped full day, the background flow, and quiet hours."""

from haltcross.engine.schedule import Schedule
from haltcross.gateway.scenario.loading import load_scenario
from haltcross.protocol import itch
from support.floor import Floor, ns
from support.invariants import Invariants
from support.story import lines, timed


def test_the_full_day_keeps_its_feed_and_its_book_equal_throughout(caplog):
    floor = Floor(load_scenario("full-day"))
    audit = Invariants(floor, every_order_is_ours=False)
    while (due := floor.sequencer.next_due()) <= ns("20:05:00"):
        floor.sequencer.advance(due)
        audit.check()
    assert "refused" not in caplog.text
    feed = [itch.decode(data) for data in floor.feed.raw()]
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


def alive(seed=1, start="09:20:00"):
    symbols = [
        {"symbol": "ABC", "previous_close": "100"},
        {"symbol": "PNNY", "previous_close": "0.5", "luld_tier": 2},
    ]
    return Floor(start=start, flow=True, seed=seed, symbols=symbols)


def test_the_flow_quotes_trades_and_joins_crosses_and_a_lone_client_gets_filled():
    floor = alive()
    audit = Invariants(floor, every_order_is_ours=False)
    for minute in range(20):
        audit.advance(60)
        if minute == 11:
            audit.run("halt", "ABC")
            audit.run("quote", "ABC")
    assert audit.seen["cross O"] == 2 and audit.seen["cross H"] == 1 and audit.seen["itch E"] > 100
    floor.alice.buy(100, "110.00", time_in_force="3")
    assert [m.type for m in floor.alice.new()] == ["A", "E"]


def test_the_flow_comes_from_the_seed_and_only_when_asked_for():
    def feed(floor):
        floor.advance(by=60)
        return floor.feed.raw()

    assert feed(alive(1)) == feed(alive(1)) != feed(alive(2))
    quiet = Floor()
    quiet.advance(by=600)
    assert lines(quiet.feed.new()) == []


def test_quiet_hours_cost_nothing_with_5000_symbols(monkeypatch):
    floor = Floor(
        symbols=[{"symbol": f"S{n}", "previous_close": 10, "luld_tier": 1} for n in range(5000)]
    )
    woken = []
    monkeypatch.setattr(Schedule, "resume", lambda _, task: woken.append(task))
    floor.advance("15:30:00")
    assert woken == []
