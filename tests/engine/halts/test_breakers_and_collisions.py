"""Rule 4121, the halts of the older rules, and what happens when two stops meet."""

import pytest

from haltcross.engine.errors import RefusedError
from haltcross.protocol import itch
from support.floor import Floor
from support.story import lines, story, timed

PAUSE = {"direction": "up", "lower_band": "95", "upper_band": "105"}


def states(floor):
    """Return the new trading actions, collars, cross prints and breakers, with their times."""
    return timed(floor.feed.new("HJQW"))


def test_the_decline_levels_go_out_before_the_open():
    [levels] = [
        m for m in map(itch.decode, Floor(index_close="5000.50").feed.raw()) if m.type == "V"
    ]
    assert (levels.level_1, levels.level_2, levels.level_3) == (
        4650_47 * 10**6,
        4350_44 * 10**6,
        4000_40 * 10**6,
    )


@pytest.mark.parametrize(("sale_at", "reference"), [("09:14:59", "100.00"), ("09:15:00", "50.00")])
def test_a_breakers_reference_is_the_last_sale_since_09_15(sale_at, reference):
    floor = Floor(start=sale_at)
    floor.alice.buy(100, "50.00", time_in_force="5")
    floor.bob.sell(100, "50.00", time_in_force="5")
    floor.advance("10:00:00")
    floor.run("breaker", level=1)
    assert lines(floor.feed.new("J"))[0].split()[2] == reference


def test_buy_market_orders_left_at_minute_15_move_the_upper_collar_only():
    floor = Floor(symbols=[{"symbol": "ABC", "previous_close": "50"}])
    floor.run("breaker", level=1)
    floor.alice.buy(100, "market", cross_type="H")
    floor.advance("10:15:00")
    assert timed(floor.feed.new("J")) == [
        "10:00:00 J ABC 50.00 47.50 52.50 0",
        "10:15:00 J ABC 50.00 47.50 55.00 1",
    ]


@pytest.mark.parametrize(
    ("start", "levels", "cause"),
    [
        ("09:29:59", [3], "only in market hours"),
        ("15:25:01", [2], "only level 3"),
        ("15:25:00", [1, 1], "level 1 has already"),
        ("10:00:00", [2, 1], "level 2 has already"),
    ],
)
def test_a_breaker_is_refused_out_of_hours_too_late_or_at_a_level_already_tripped(
    start, levels, cause
):
    floor = Floor(start=start)
    for level in levels[:-1]:
        floor.run("breaker", level=level)
    floor.skip()
    with pytest.raises(RefusedError, match=cause):
        floor.run("breaker", level=levels[-1])
    assert floor.feed.new() == []


def test_level_3_ends_a_reopening_and_the_days_trading():
    floor = Floor(start="15:30:00")
    floor.run("pause", "ABC", **PAUSE)
    floor.alice.buy(100, "101.00", time_in_force="5")
    floor.bob.sell(100, "101.00")
    floor.skip()
    floor.run("breaker", level=3)
    for command in ("quote", "halt"):
        with pytest.raises(RefusedError, match="closed the market"):
            floor.run(command, "ABC")
    floor.advance("20:00:00")
    assert timed(floor.feed.new("WH")) == ["15:30:00 W 3", "15:30:00 H ABC H MWC3"]
    assert timed(floor.alice.new("EC") + floor.bob.new("EC")) == ["20:00:00 C 1 100 T x2"]


def test_a_news_halt_takes_over_from_a_pause():
    floor = Floor()
    floor.run("pause", "ABC", **PAUSE)
    floor.advance("10:02:00")
    floor.skip()
    floor.run("halt", "ABC")
    floor.advance("10:20:00")
    assert lines(floor.feed.new()) == ["H ABC H T1"]
    with pytest.raises(RefusedError, match="already halted"):
        floor.run("pause", "ABC", **PAUSE)
    floor.run("quote", "ABC")
    floor.advance("10:30:00")
    assert states(floor) == story("""
        10:20:00 H ABC Q T3
        10:20:00 J ABC 100.00 90.00 110.00 0
        10:25:00 H ABC T
    """)


def test_a_breaker_takes_over_from_a_pause_and_level_2_from_level_1():
    floor = Floor()
    floor.run("pause", "ABC", **PAUSE)
    floor.skip()
    floor.run("breaker", level=1)
    floor.advance("10:10:00")
    floor.run("breaker", level=2)
    floor.advance("10:30:00")
    assert states(floor) == story("""
        10:00:00 W 1
        10:00:00 H ABC H MWC1
        10:00:00 H ABC Q MWCQ
        10:00:00 J ABC 100.00 95.00 105.00 0
        10:10:00 W 2
        10:10:00 H ABC H MWC2
        10:10:00 H ABC Q MWCQ
        10:10:00 J ABC 100.00 95.00 105.00 0
        10:25:00 H ABC T
    """)


def test_a_news_halt_keeps_its_own_collars_but_waits_for_a_breaker():
    floor = Floor()
    floor.run("halt", "ABC")
    floor.run("quote", "ABC")
    floor.skip()
    floor.run("breaker", level=1)
    floor.advance("10:30:00")
    assert states(floor) == ["10:00:00 W 1", "10:15:00 H ABC T"]


def test_an_ipo_goes_on_quoting_through_a_breaker_but_cannot_open():
    floor = Floor(symbols=[{"symbol": "ABC", "launch": "ipo", "launch_price": 20}])
    floor.run("quote", "ABC")
    floor.skip()
    floor.run("breaker", level=1)
    floor.advance("10:14:59")
    floor.run("ready", "ABC")
    with pytest.raises(RefusedError, match="circuit breaker is in force"):
        floor.run("approve", "ABC")
    floor.advance("10:15:00")
    floor.run("approve", "ABC")
    assert timed(floor.feed.new()) == [
        "10:00:00 W 1",
        "10:00:01 I ABC H 0 0 0 O x900",
        "10:15:00 H ABC T",
    ]


def test_a_symbol_added_during_a_breaker_is_halted_with_the_rest():
    floor = Floor(symbols=[])
    floor.run("breaker", level=1)
    floor.run("add_symbol", "NEW", previous_close="10")
    assert lines(floor.feed.new("RH")) == ["R NEW N", "H NEW H MWC1", "H NEW Q MWCQ"]


def test_an_operational_halt_delays_a_reopening():
    floor = Floor()
    floor.run("pause", "ABC", **PAUSE)
    floor.run("operational_halt", "ABC")
    floor.advance("10:07:00")
    floor.skip()
    floor.run("operational_resume", "ABC")
    floor.advance("10:10:00")
    assert states(floor) == ["10:07:01 H ABC T"]


@pytest.mark.parametrize("rules", ["2013", "pre-2013"])
@pytest.mark.parametrize(("price", "at"), [("2.50", "10:05:00"), ("2.51", "10:06:00")])
def test_an_older_pause_has_no_collars_and_a_minute_more_for_a_move_over_50_cents(rules, price, at):
    floor = Floor(rules=rules, symbols=[{"symbol": "ABC", "previous_close": "2.00"}])
    floor.run("pause", "ABC", direction="up", lower_band="1.60", upper_band="2.40")
    floor.alice.buy(100, "2.00")
    floor.bob.sell(100, "2.00")
    floor.advance("10:04:46")
    floor.alice.buy(200, price)
    floor.advance("10:10:00")
    assert states(floor) == ["10:00:00 H ABC P LUDP", f"{at} Q ABC 100 {price} H", f"{at} H ABC T"]


def test_under_the_2013_rules_an_order_held_in_a_halt_is_cut_without_a_feed_message():
    floor = Floor(rules="2013")
    floor.run("halt", "ABC")
    floor.alice.cancel(floor.alice.buy(100, "99.00"), 40)
    floor.run("quote", "ABC")
    assert lines(floor.feed.new()) == ["H ABC H T1", "H ABC Q T3", "A B 40 ABC 99.00"]
