"""The LULD Plan's bands and limit state, and the pause of Rule 4120(b)(4)(A)(i)c."""

import pytest

from haltcross.engine.errors import InvalidError, RefusedError
from haltcross.protocol import itch
from support.needs import samples
from support.offline import OfflineExchange
from support.samples import mold_messages
from support.story import lines, price, story, timed


def tiered(close="100.00", tier=1, start="10:00:00", **keys):
    """Return a market in which ABC has LULD bands."""
    return OfflineExchange(
        start=start, symbols=[{"symbol": "ABC", "previous_close": close, "luld_tier": tier, **keys}]
    )


def bands(exchange):
    """Return the two bands, found as a client would: from the prices that far-off orders get."""
    exchange.alice.sell(1, "0.0001", time_in_force="3", display="N")
    exchange.alice.buy(1, "9999.00", time_in_force="3", display="N")
    return " ".join(price(m.price) for m in exchange.alice.new("A")[-2:])


def trade(exchange, at, shares=100):
    """Print a trade at that price, with no change to the displayed book."""
    exchange.bob.sell(shares, at, display="N")
    exchange.bob.buy(shares, at)


def cross_at(exchange, at):
    """Enter a buy and a sell at that price, for a reopening to cross."""
    exchange.alice.buy(100, at)
    exchange.bob.sell(100, at)


def test_the_five_real_collar_messages_follow_from_their_bands():
    references = {"ZXZZT": "12.13", "ZVZZT": "30.02", "LTRY": "3.47", "SHLT": "7.16"}
    exchange = OfflineExchange(
        symbols=[{"symbol": s, "previous_close": p, "luld_tier": 2} for s, p in references.items()]
    )
    for symbol in references:  # Each is pushed to the band that it really hit.
        if symbol == "ZVZZT":
            exchange.alice.sell(100, "1.00", symbol)
        else:
            exchange.alice.buy(100, "99.00", symbol)
    exchange.advance(by=15)
    exchange.alice.sell(100, "market", "ZVZZT", cross_type="H")
    exchange.advance(by=300)
    ours = lines(exchange.feed.new("J"))
    assert ours == [
        "J ZXZZT 13.34 10.92 14.01 0",
        "J ZVZZT 27.02 25.67 33.02 0",
        "J LTRY 3.82 3.12 4.01 0",
        "J SHLT 7.88 6.44 8.27 0",
        "J ZVZZT 27.02 24.32 33.02 1",
    ]
    real = mold_messages(samples() / "pcap/itch50-mold-rewrapped/LULDAuctionCollar.pcap")
    assert ours == lines(map(itch.decode, real))


@pytest.mark.parametrize(
    ("close", "tier", "usual", "from_15_35"),
    [
        ("100.00", 1, "95.00 105.00", "90.00 110.00"),
        ("100.00", 2, "90.00 110.00", "90.00 110.00"),
        ("3.01", 2, "2.71 3.31", "2.71 3.31"),
        ("3.00", 2, "2.40 3.60", "1.80 4.20"),
        ("0.75", 1, "0.60 0.90", "0.45 1.05"),
        ("0.74", 2, "0.59 0.89", "0.44 1.04"),
        ("0.10", 2, "0.0250 0.1750", "0.0001 0.25"),
    ],
)
def test_the_bands_follow_the_tier_and_the_previous_close(close, tier, usual, from_15_35):
    exchange = tiered(close, tier)
    exchange.advance("15:34:59")
    assert bands(exchange) == usual
    exchange.advance("15:35:00")
    assert bands(exchange) == from_15_35


def test_leverage_multiplies_a_tier_2_etps_bands():
    assert bands(tiered(tier=2, etp=True, leverage=3)) == "70.00 130.00"


@pytest.mark.parametrize("start", ["09:00:00", "16:00:01"])
def test_there_are_no_bands_outside_market_hours(start):
    assert bands(tiered(start=start)) == "0.0001 9999.00"


def test_the_reference_follows_the_plain_mean_once_it_is_one_percent_away_and_30_seconds_old():
    exchange = tiered()
    exchange.advance("10:01:00")
    trade(exchange, "100.98")
    assert bands(exchange) == "95.00 105.00"
    trade(exchange, "101.02", shares=1)  # The mean is $101, whatever the sizes.
    assert bands(exchange) == "95.95 106.05"
    trade(exchange, "105.00")
    trade(exchange, "105.00")  # The mean is $103.
    exchange.advance("10:01:29")
    assert bands(exchange) == "95.95 106.05"
    exchange.advance("10:01:30")
    assert bands(exchange) == "97.85 108.15"


def test_old_trades_leave_the_mean_and_with_none_the_reference_stays():
    exchange = tiered()
    exchange.advance("10:01:00")
    trade(exchange, "100.00")
    exchange.advance("10:03:00")
    trade(exchange, "104.00")
    exchange.advance("10:05:59")
    assert bands(exchange) == "96.90 107.10"
    exchange.advance("10:06:00")
    assert bands(exchange) == "98.80 109.20"
    exchange.advance("12:00:00")
    assert bands(exchange) == "98.80 109.20"


def test_a_band_that_moves_through_a_resting_order_cancels_it():
    exchange = tiered()
    exchange.advance("10:01:00")
    exchange.alice.buy(100, "90.00")  # Passive, so it may rest outside the bands.
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "108.00")
    exchange.run("quote", "ABC")
    exchange.advance(by=300)
    assert lines(exchange.alice.new()) == ["A 1 B 100 90.00", "A 2 B 100 108.00", "C 2 100 D"]


def test_an_ioc_trades_only_inside_the_bands():
    exchange = tiered()
    exchange.bob.sell(100, "104.00")
    exchange.bob.sell(100, "106.00")
    exchange.alice.buy(300, "110.00", time_in_force="3")
    assert lines(exchange.alice.new()) == ["A 1 B 300 105.00", "E 1 100 104.00 R", "C 1 200 I"]


@pytest.mark.parametrize("way_out", ["cancel", "fill"])
def test_a_limit_state_that_ends_within_15_seconds_brings_no_pause(way_out):
    exchange = tiered()
    order = exchange.alice.buy(100, "105.00")
    exchange.advance(by=14.9)
    if way_out == "cancel":
        exchange.alice.cancel(order)
    else:
        exchange.bob.sell(100, "105.00")
    exchange.advance(by=60)
    assert exchange.feed.new("H") == []


def test_a_second_limit_state_gets_its_own_15_seconds_and_a_hidden_bid_starts_none():
    exchange = tiered()
    exchange.alice.buy(100, "105.00", display="N")
    exchange.advance("10:01:00")
    first = exchange.alice.buy(100, "105.00")
    exchange.advance("10:01:10")
    exchange.alice.cancel(first)
    exchange.alice.buy(100, "105.00")
    exchange.advance("10:02:00")
    assert timed(exchange.feed.new("H")) == ["10:01:25 H ABC P LUDP"]


def test_bands_are_frozen_in_a_limit_state_and_resume_from_the_band_that_was_hit():
    exchange = tiered()
    exchange.advance("10:01:00")
    exchange.bob.sell(100, "104.00")
    exchange.alice.buy(200, "120.00")
    exchange.advance("10:06:15")
    assert timed(exchange.feed.new("HJQ")) == story("""
        10:01:15 H ABC P LUDP
        10:01:15 J ABC 105.00 95.00 110.25 0
        10:06:15 H ABC T
    """)
    exchange.alice.cancel(1)
    assert bands(exchange) == "99.75 110.25"


def test_bands_resume_from_the_reopening_price():
    exchange = tiered()
    exchange.run("pause", "ABC", direction="up")
    cross_at(exchange, "110.00")
    exchange.advance(by=300)
    assert bands(exchange) == "104.50 115.50"


def test_a_low_priced_stock_steps_by_15_cents():
    exchange = OfflineExchange()
    exchange.run("pause", "ABC", direction="down", lower_band="1.60", upper_band="2.40")
    cross_at(exchange, "1.40")
    exchange.advance(by=300)
    assert lines(exchange.feed.new("J")) == ["J ABC 1.60 1.45 2.40 0", "J ABC 1.60 1.30 2.40 1"]


def test_the_collar_under_pressure_moves_even_if_the_other_side_caused_the_pause():
    exchange = OfflineExchange()
    exchange.run("pause", "ABC", direction="up", lower_band="95", upper_band="105")
    cross_at(exchange, "94.00")
    exchange.advance(by=300)
    assert lines(exchange.feed.new("J")) == [
        "J ABC 105.00 95.00 110.25 0",
        "J ABC 105.00 89.75 110.25 1",
    ]


def test_two_periods_run_in_full_and_the_third_ends_at_the_first_balanced_noii():
    exchange = OfflineExchange()
    exchange.run("pause", "ABC", direction="up", lower_band="95", upper_band="105")
    exchange.alice.buy(100, "market", cross_type="H")
    exchange.advance("10:12:00")
    exchange.bob.sell(100, "120.75")
    exchange.advance("10:20:00")
    assert timed(exchange.feed.new("HJQ")) == story("""
        10:00:00 H ABC P LUDP
        10:00:00 J ABC 105.00 95.00 110.25 0
        10:05:00 J ABC 105.00 95.00 115.50 1
        10:10:00 J ABC 105.00 95.00 120.75 2
        10:12:01 Q ABC 100 120.75 H
        10:12:01 H ABC T
    """)


@pytest.mark.parametrize(
    ("start", "arguments", "error", "cause"),
    [
        ("10:00:00", {}, RefusedError, "has no luld_tier"),
        ("09:00:00", {"lower_band": 9, "upper_band": 11}, RefusedError, "only in market hours"),
        ("10:00:00", {"lower_band": 11, "upper_band": 9}, InvalidError, "must be below"),
        ("10:00:00", {"lower_band": 9}, InvalidError, "give both"),
    ],
)
def test_a_pause_that_makes_no_sense_is_refused(start, arguments, error, cause):
    exchange = OfflineExchange(start=start)
    with pytest.raises(error, match=cause):
        exchange.run("pause", "ABC", direction="up", **arguments)
    assert exchange.feed.new() == []


@pytest.mark.parametrize(("side", "band"), [("B", "105.00"), ("S", "95.00")])
@pytest.mark.parametrize(
    ("sizes", "round_lot", "state"),
    [
        ([1], 100, "trading"),
        ([99], 100, "trading"),
        ([60, 40], 100, "paused"),
        ([40], 40, "paused"),
    ],
)
def test_a_limit_state_needs_a_round_lot_at_the_band(side, band, sizes, round_lot, state):
    """Rule 4756(c)(2)."""
    exchange = tiered(round_lot=round_lot)
    exchange.alice.enter(side, 100, "100.00")
    for shares in sizes:
        exchange.alice.enter(side, shares, band)
    exchange.advance(by=15)
    assert exchange.market.stock("ABC").state == state


def test_a_limit_state_ends_when_less_than_a_round_lot_is_left_at_the_band():
    exchange = tiered()
    exchange.alice.buy(100, "105.00")
    exchange.advance(by=14)
    exchange.alice.cancel(1, 99)
    exchange.advance(by=60)
    assert exchange.feed.new("H") == []
