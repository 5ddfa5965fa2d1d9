"""Rule 4121, the halts of the older rules, and what happens when two stops meet."""

import pytest

from haltcross.engine.errors import RefusedError
from haltcross.protocol import itch
from support.offline import OfflineExchange
from support.story import lines, story, timed

PAUSE = {"direction": "up", "lower_band": "95", "upper_band": "105"}


def states(exchange):
    """Return the new trading actions, collars, cross prints and breakers, with their times."""
    return timed(exchange.feed.new("HJQW"))


def test_the_decline_levels_go_out_before_the_open():
    [levels] = [
        m
        for m in map(itch.decode, OfflineExchange(index_close="5000.50").feed.raw())
        if m.type == "V"
    ]
    assert (levels.level_1, levels.level_2, levels.level_3) == (
        4650_47 * 10**6,
        4350_44 * 10**6,
        4000_40 * 10**6,
    )


@pytest.mark.parametrize(("sale_at", "reference"), [("09:14:59", "100.00"), ("09:15:00", "50.00")])
def test_a_breakers_reference_is_the_last_sale_since_09_15(sale_at, reference):
    exchange = OfflineExchange(start=sale_at)
    exchange.alice.buy(100, "50.00", time_in_force="5")
    exchange.bob.sell(100, "50.00", time_in_force="5")
    exchange.advance("10:00:00")
    exchange.run("breaker", level=1)
    assert lines(exchange.feed.new("J"))[0].split()[2] == reference


def test_buy_market_orders_left_at_minute_15_move_the_upper_collar_only():
    exchange = OfflineExchange(symbols=[{"symbol": "ABC", "previous_close": "50"}])
    exchange.run("breaker", level=1)
    exchange.alice.buy(100, "market", cross_type="H")
    exchange.advance("10:15:00")
    assert timed(exchange.feed.new("J")) == [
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
    exchange = OfflineExchange(start=start)
    for level in levels[:-1]:
        exchange.run("breaker", level=level)
    exchange.skip()
    with pytest.raises(RefusedError, match=cause):
        exchange.run("breaker", level=levels[-1])
    assert exchange.feed.new() == []


def test_level_3_ends_a_reopening_and_the_days_trading():
    exchange = OfflineExchange(start="15:30:00")
    exchange.run("pause", "ABC", **PAUSE)
    exchange.alice.buy(100, "101.00", time_in_force="5")
    exchange.bob.sell(100, "101.00")
    exchange.skip()
    exchange.run("breaker", level=3)
    for command in ("quote", "halt"):
        with pytest.raises(RefusedError, match="closed the market"):
            exchange.run(command, "ABC")
    exchange.advance("20:00:00")
    assert timed(exchange.feed.new("WH")) == ["15:30:00 W 3", "15:30:00 H ABC H MWC3"]
    assert timed(exchange.alice.new("EC") + exchange.bob.new("EC")) == ["20:00:00 C 1 100 T x2"]


def test_a_news_halt_takes_over_from_a_pause():
    exchange = OfflineExchange()
    exchange.run("pause", "ABC", **PAUSE)
    exchange.advance("10:02:00")
    exchange.skip()
    exchange.run("halt", "ABC")
    exchange.advance("10:20:00")
    assert lines(exchange.feed.new()) == ["H ABC H T1"]
    with pytest.raises(RefusedError, match="already halted"):
        exchange.run("pause", "ABC", **PAUSE)
    exchange.run("quote", "ABC")
    exchange.advance("10:30:00")
    assert states(exchange) == story("""
        10:20:00 H ABC Q T3
        10:20:00 J ABC 100.00 90.00 110.00 0
        10:25:00 H ABC T
    """)


def test_a_breaker_takes_over_from_a_pause_and_level_2_from_level_1():
    exchange = OfflineExchange()
    exchange.run("pause", "ABC", **PAUSE)
    exchange.skip()
    exchange.run("breaker", level=1)
    exchange.advance("10:10:00")
    exchange.run("breaker", level=2)
    exchange.advance("10:30:00")
    assert states(exchange) == story("""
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
    exchange = OfflineExchange()
    exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    exchange.skip()
    exchange.run("breaker", level=1)
    exchange.advance("10:30:00")
    assert states(exchange) == ["10:00:00 W 1", "10:15:00 H ABC T"]


def test_an_ipo_goes_on_quoting_through_a_breaker_but_cannot_open():
    exchange = OfflineExchange(symbols=[{"symbol": "ABC", "launch": "ipo", "launch_price": 20}])
    exchange.run("quote", "ABC")
    exchange.skip()
    exchange.run("breaker", level=1)
    exchange.advance("10:14:59")
    exchange.run("ready", "ABC")
    with pytest.raises(RefusedError, match="circuit breaker is in force"):
        exchange.run("approve", "ABC")
    exchange.advance("10:15:00")
    exchange.run("approve", "ABC")
    assert timed(exchange.feed.new()) == [
        "10:00:00 W 1",
        "10:00:01 I ABC H 0 0 0 O x900",
        "10:15:00 H ABC T",
    ]


def test_a_symbol_added_during_a_breaker_is_halted_with_the_rest():
    exchange = OfflineExchange(symbols=[])
    exchange.run("breaker", level=1)
    exchange.run("add_symbol", "NEW", previous_close="10")
    assert lines(exchange.feed.new("RH")) == ["R NEW N", "H NEW H MWC1", "H NEW Q MWCQ"]


def test_an_operational_halt_delays_a_reopening():
    exchange = OfflineExchange()
    exchange.run("pause", "ABC", **PAUSE)
    exchange.run("operational_halt", "ABC")
    exchange.advance("10:07:00")
    exchange.skip()
    exchange.run("operational_resume", "ABC")
    exchange.advance("10:10:00")
    assert states(exchange) == ["10:07:01 H ABC T"]


@pytest.mark.parametrize("rules", ["2013", "pre-2013"])
@pytest.mark.parametrize(("price", "at"), [("2.50", "10:05:00"), ("2.51", "10:06:00")])
def test_an_older_pause_has_no_collars_and_a_minute_more_for_a_move_over_50_cents(rules, price, at):
    exchange = OfflineExchange(rules=rules, symbols=[{"symbol": "ABC", "previous_close": "2.00"}])
    exchange.run("pause", "ABC", direction="up", lower_band="1.60", upper_band="2.40")
    exchange.alice.buy(100, "2.00")
    exchange.bob.sell(100, "2.00")
    exchange.advance("10:04:46")
    exchange.alice.buy(200, price)
    exchange.advance("10:10:00")
    assert states(exchange) == [
        "10:00:00 H ABC P LUDP",
        f"{at} Q ABC 100 {price} H",
        f"{at} H ABC T",
    ]


def test_under_the_2013_rules_an_order_held_in_a_halt_is_cut_without_a_feed_message():
    exchange = OfflineExchange(rules="2013")
    exchange.run("halt", "ABC")
    exchange.alice.cancel(exchange.alice.buy(100, "99.00"), 40)
    exchange.run("quote", "ABC")
    assert lines(exchange.feed.new()) == ["H ABC H T1", "H ABC Q T3", "A B 40 ABC 99.00"]
