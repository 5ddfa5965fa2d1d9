"""The Hybrid Closing Cross, Rule 4754(b)(7), and the LULD Closing Cross, Rule 4754(b)(6)."""

import pytest

from haltcross.protocol import ouch50
from support.offline import OfflineExchange
from support.story import lines, price, story, timed

CLOSE = {"cross_type": "C"}
GTX = {"time_in_force": "5"}
IO = {**CLOSE, "appendage": ouch50.options(handle_inst="I")}
PAUSE = {"lower_band": "95", "upper_band": "105"}


def quoting_from(start, **keys):
    """Return a market in which ABC is halted, and starts quoting at `start`."""
    exchange = OfflineExchange(start=start, **keys)
    exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    return exchange


def states(exchange):
    """Return the new trading actions, collars and cross prints, with their times."""
    return timed(exchange.feed.new("HJQ"))


@pytest.mark.parametrize(
    ("start", "ending"),
    [
        ("15:44:59", ["15:49:59 H ABC T", "16:00:00 Q ABC 0 0 C"]),
        (
            "15:45:00",
            ["15:50:00 J ABC 100.00 80.00 120.00 0", "16:00:00 Q ABC 0 0 C", "16:00:00 H ABC T"],
        ),
        (
            "15:59:59",
            ["15:59:59 J ABC 100.00 80.00 120.00 0", "16:00:00 Q ABC 0 0 C", "16:00:00 H ABC T"],
        ),
    ],
)
def test_a_halt_still_quoting_at_15_50_waits_for_the_close(start, ending):
    exchange = quoting_from(start)
    exchange.advance("16:10:00")
    assert states(exchange)[3:] == ending


def test_a_halt_that_is_not_quoting_by_16_00_stays_halted():
    exchange = OfflineExchange(start="15:40:00")
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "100.00", **GTX)
    exchange.bob.sell(100, "100.00", **GTX)
    exchange.advance("16:00:00")
    exchange.run("quote", "ABC")
    exchange.advance("16:10:00")
    assert states(exchange)[1:] == story("""
        16:00:00 Q ABC 0 0 C
        16:00:00 H ABC Q T3
        16:00:00 J ABC 100.00 90.00 110.00 0
        16:05:00 Q ABC 100 100.00 H
        16:05:00 H ABC T
    """)


@pytest.mark.parametrize(
    ("close", "keys", "thresholds"),
    [
        ("100.00", {"hybrid_close_percent": 25}, "65.00 135.00"),
        ("5.00", {}, "3.00 7.00"),
        ("1.00", {}, "0.0001 2.00"),
    ],
)
def test_the_hybrid_thresholds_are_the_collars_moved_out_by_one_step(close, keys, thresholds):
    exchange = quoting_from(
        "15:52:00", symbols=[{"symbol": "ABC", "previous_close": close}], **keys
    )
    assert lines(exchange.feed.new("J"))[-1] == f"J ABC {close} {thresholds} 0"


@pytest.mark.parametrize(
    ("buy", "sell", "outcome"),
    [
        ((500, "market"), (200, "101.00"), "200 120.00"),  # A buy imbalance: the upper threshold
        ((200, "101.00"), (500, "market"), "200 80.00"),
        ((200, "110.00"), (200, "90.00"), "200 100.00"),  # None: the reference price
        ((200, "110.00"), (200, "105.00"), "200 105.00"),  # But never through a limit
        ((500, "110.00"), (200, "90.00"), "200 110.00"),  # An entered price with shares left
        ((500, "130.00"), (200, "90.00"), "200 120.00"),
        ((200, "130.00"), (200, "125.00"), "0 0"),
    ],
)
def test_a_hybrid_close_takes_the_best_price_inside_its_thresholds(buy, sell, outcome):
    exchange = quoting_from("15:46:00")
    exchange.alice.buy(*buy, **CLOSE)
    exchange.bob.sell(*sell, **CLOSE)
    exchange.advance("16:00:00")
    assert lines(exchange.feed.new("Q")) == [f"Q ABC {outcome} C"]


def test_the_far_price_ignores_the_thresholds_and_only_type_c_is_sent():
    exchange = quoting_from("15:46:00")
    exchange.alice.buy(500, "130.00")
    exchange.bob.sell(200, "110.00", **CLOSE)
    exchange.bob.sell(400, "125.00")
    exchange.advance("15:49:59")
    exchange.skip()
    exchange.advance("15:55:00")
    noiis = exchange.feed.new("I")
    assert timed(noiis) == ["15:50:00 I ABC C 120.00 200 300 B x31"]
    assert [(price(m.near_price), price(m.far_price)) for m in noiis[-2:]] == [
        ("0", "0"),
        ("120.00", "125.00"),
    ]


def test_imbalance_only_orders_meet_on_close_orders_alone_and_rank_at_the_closing_price():
    exchange = quoting_from("15:46:00")
    exchange.bob.sell(300, "95.00", **GTX)
    exchange.bob.sell(100, "99.00", **CLOSE)
    exchange.alice.buy(400, "150.00", **IO)
    exchange.skip()
    exchange.advance("16:00:00")
    assert lines(exchange.alice.new()) == ["E 1 100 99.00 L", "C 1 300 I"]
    assert lines(exchange.bob.new()) == ["E 2 100 99.00 C"]


def test_orders_can_be_changed_until_the_cross_and_an_ioc_fills_in_it_or_is_cancelled():
    exchange = quoting_from("15:46:00")
    exchange.bob.sell(500, "100.00")
    exchange.alice.buy(300, "100.00", time_in_force="3")
    exchange.advance("15:59:59")
    exchange.bob.replace(1, 200, "100.00")
    exchange.advance("16:00:00")
    assert lines(exchange.alice.new())[1:] == ["E 1 200 100.00 C", "C 1 100 I"]


def test_orders_that_still_cross_trade_after_hours_in_time_order():
    exchange = quoting_from("15:46:00")
    exchange.bob.sell(100, "125.00", **GTX)
    exchange.alice.buy(100, "140.00")
    exchange.alice.buy(300, "130.00", **GTX)
    exchange.bob.sell(50, "121.00", **GTX)
    exchange.advance("15:59:59")
    exchange.skip()
    exchange.advance("16:00:00")
    assert lines(exchange.feed.new()) == [
        "S M",
        "Q ABC 0 0 C",
        "H ABC T",
        "D",
        "E 100",
        "X 100",
        "E 50",
        "D",
    ]
    assert lines(exchange.alice.new()) == ["C 1 100 T", "E 2 100 125.00 R", "E 2 50 130.00 A"]


@pytest.mark.parametrize(
    ("halted_at", "reply"),
    [("15:50:00", "J 1 NO_CLOSING_REFERENCE_PRICE"), ("15:50:01", "A 1 B 100 100.00")],
)
@pytest.mark.parametrize("stop", ["halt", "pause"])
def test_a_late_loc_is_refused_if_the_stop_began_by_15_50(stop, halted_at, reply):
    exchange = OfflineExchange(start="15:40:00")
    exchange.bob.sell(100, "market", **CLOSE)
    exchange.bob.buy(100, "market", **CLOSE)
    exchange.advance(halted_at)
    if stop == "pause":
        exchange.run("pause", "ABC", direction="up", **PAUSE)
    else:
        exchange.run("halt", "ABC")
        exchange.run("quote", "ABC")
    exchange.advance("15:56:00")
    exchange.alice.buy(100, "104.00", **CLOSE)
    assert lines(exchange.alice.new()) == [reply]


@pytest.mark.parametrize(
    ("start", "direction", "pressure", "benchmarks"),
    [
        ("15:45:00", "up", None, "95.00 121.28"),
        ("15:45:00", "down", None, "81.23 105.00"),
        ("15:41:00", "up", "S", "80.78 110.25"),  # The collar that widened last
        ("15:52:00", "up", None, "95.00 115.50"),  # The band that was hit
    ],
)
def test_a_pauses_benchmarks_move_on_one_side(start, direction, pressure, benchmarks):
    exchange = OfflineExchange(start=start)
    exchange.run("pause", "ABC", direction=direction, **PAUSE)
    if pressure:
        exchange.alice.enter(pressure, 100, "market", cross_type="H")
    exchange.advance("16:00:00")
    *_, collars, cross, state = states(exchange)
    assert benchmarks in collars
    assert (cross, state) == ("16:00:00 Q ABC 0 0 C", "16:00:00 H ABC T")


def test_a_balanced_luld_close_is_nearest_the_band_that_was_hit():
    exchange = OfflineExchange(start="15:46:00")
    exchange.run("pause", "ABC", direction="up", **PAUSE)
    exchange.alice.buy(100, "110.00")
    exchange.bob.sell(100, "96.00")
    exchange.advance("16:00:00")
    assert lines(exchange.feed.new("Q")) == ["Q ABC 100 105.00 C"]


def test_a_hold_at_16_00_puts_the_reopening_off_until_after_hours():
    exchange = quoting_from("15:52:00")
    exchange.run("hold", "ABC")
    exchange.advance("15:59:59")
    exchange.skip()
    exchange.advance("16:02:00")
    exchange.run("unhold", "ABC")
    exchange.advance("16:10:00")
    assert states(exchange) == [
        "16:00:00 Q ABC 0 0 C",
        "16:00:00 J ABC 100.00 90.00 110.00 0",
        "16:05:00 H ABC T",
    ]


@pytest.mark.parametrize("is_buy", [True, False])
def test_the_far_price_is_the_near_price_when_the_thresholds_do_not_bind(is_buy):
    """Rule 4754(b)(7)(C): it is the same cross, so its last step leans the same way."""
    exchange = quoting_from("15:46:00")
    enter_heavy_side = exchange.alice.buy if is_buy else exchange.bob.sell
    enter_light_side = exchange.bob.sell if is_buy else exchange.alice.buy
    limit = "101.00" if is_buy else "99.00"
    enter_heavy_side(1, limit, **CLOSE)
    enter_heavy_side(300, limit)
    enter_light_side(
        100, "99.00" if is_buy else "101.00", appendage=ouch50.options(handle_inst="I"), **CLOSE
    )
    exchange.advance("15:55:00")
    noii = exchange.feed.new("I")[-1]
    assert (noii.paired_shares, price(noii.near_price), price(noii.far_price)) == (1, limit, limit)


def test_the_hybrid_thresholds_are_not_rounded_outward():
    """Rule 4754(b)(7)(E). The collars of $100.07 are $90.06 and $110.08. Each moves $10.007."""
    exchange = quoting_from("15:45:00", symbols=[{"symbol": "ABC", "previous_close": "100.07"}])
    exchange.advance("15:50:00")
    assert lines(exchange.feed.new("J"))[-1] == "J ABC 100.07 80.06 120.08 0"
