"""IPOs, ETP launches and direct listings: Rule 4120(b)(4)(C) and (A)(i)d, and older IPO rules."""

import pytest

from haltcross.engine.errors import InvalidError, RefusedError
from haltcross.protocol import itch
from support.floor import Floor, ns
from support.story import lines, timed


def launching(kind="ipo", start="10:00:00", listing=(), **keys):
    """Return a market in which ABC awaits a launch of that kind, at $32."""
    symbol = {"symbol": "ABC", "launch": kind, "launch_price": "32.00", **dict(listing)}
    return Floor(start=start, symbols=[symbol], **keys)


def in_pre_launch(**keys):
    floor = launching(**keys)
    floor.run("quote", "ABC")
    floor.advance("10:15:00")
    return floor


def cross_at(floor, price, shares=100):
    """Enter a buy and a sell at that price, and return their numbers."""
    return floor.alice.buy(shares, price), floor.bob.sell(shares, price)


def move_to(floor, orders, price):
    """Cancel the pair of orders from `cross_at`, and enter a new pair at that price."""
    floor.alice.cancel(orders[0])
    floor.bob.cancel(orders[1])
    return cross_at(floor, price)


def assert_refused(floor, cause, command, **arguments):
    """Check that a command is refused for that cause, and publishes nothing."""
    floor.skip()
    with pytest.raises(RefusedError, match=cause):
        floor.run(command, "ABC", **arguments)
    assert floor.feed.new() == []


def opening_messages(floor):
    """Return the new messages that open ABC: its cross print, and its change to trading."""
    return [
        row
        for row in timed(floor.feed.new("QH"))
        if row.endswith((" H", " T")) and " H ABC H" not in row
    ]


@pytest.mark.parametrize(
    ("price", "released"), [("31.95", True), ("32.10", True), ("31.94", False), ("32.11", False)]
)
def test_the_filings_example_of_price_bands(price, released):
    floor = in_pre_launch()
    orders = cross_at(floor, "32.00")
    floor.run("bands", "ABC", upper="0.10", lower="0.05")
    assert floor.run("ready", "ABC") == {"expected_price": "32.00"}
    move_to(floor, orders, price)
    assert floor.run("approve", "ABC")["released"] is released
    assert lines(floor.feed.new("Q")) == ([f"Q ABC 100 {price} H"] if released else [])


def test_bands_are_zero_until_chosen_and_a_failure_starts_again_at_ready():
    floor = in_pre_launch()
    orders = cross_at(floor, "32.00")
    floor.run("ready", "ABC")
    move_to(floor, orders, "32.01")
    assert "outside $32.00 to $32.00" in floor.run("approve", "ABC")["reason"]
    assert_refused(floor, "before its agent says `ready`", "approve")


def test_unfilled_market_orders_fail_the_first_check():
    floor = in_pre_launch()
    cross_at(floor, "32.00")
    floor.run("ready", "ABC")
    floor.alice.buy(250, "market", cross_type="H")
    assert (
        floor.run("approve", "ABC")["reason"] == "150 shares of market orders to buy would not fill"
    )


def test_an_ipo_refuses_each_command_that_its_state_does_not_allow():
    floor = launching()
    assert_refused(floor, "Pre-Launch", "ready")
    assert_refused(floor, "has not launched yet", "halt")
    assert_refused(floor, r"\$0.51 is not one of", "bands", upper="0.51", lower="0.10")
    assert_refused(floor, r"\$0.0050 is not one of", "bands", lower="0.005")
    assert_refused(floor, "in the past", "schedule", quote_at="09:59:59")
    assert_refused(floor, "has no `extend`", "extend")
    floor.run("quote", "ABC")
    assert_refused(floor, "already quoting", "quote")
    assert_refused(floor, "postpone it first", "schedule", quote_at="12:00")
    floor.advance("10:09:59")
    assert_refused(floor, "Pre-Launch", "ready")
    floor.advance("10:10:00")
    assert_refused(floor, "before its agent", "approve")
    floor.run("ready", "ABC")
    floor.run("not_ready", "ABC")
    assert_refused(floor, "before its agent", "approve")
    floor.run("ready", "ABC")
    assert floor.run("approve", "ABC")["released"]
    assert lines(floor.feed.new()) == ["H ABC T"]  # An empty book opens with no print.
    assert_refused(floor, "no launch under way", "postpone")
    assert_refused(floor, "is trading", "quote")


def test_the_exchange_sets_the_bands_on_offer_and_the_length_of_quoting():
    floor = launching(price_bands=[0, "0.05", "0.50"], ipo_display_only=2)
    assert_refused(floor, r"nearest is \$0.05", "bands", upper="0.06")
    floor.run("bands", "ABC", upper="0.50")
    floor.run("quote", "ABC")
    floor.advance(by=120)
    assert floor.run("ready", "ABC") == {"expected_price": None}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"price_bands": ["0.05"]}, "must hold 0"),
        ({"price_bands": [0, "0.51"]}, "nothing above"),
        ({"kind": "etp"}, "before 09:30:00"),
        ({"kind": "etp", "start": "09:00", "rules": "2013"}, "does not exist under the 2013 rules"),
        ({"listing": {"launch_agent": "ALICF"}}, "nearest known one is 'ALICE'"),
        ({"listing": {"launch_price": None}}, "needs a launch_price"),
        ({"listing": {"company_shares": 5}}, "needs launch = 'direct-raise'"),
        ({"listing": {"quote_at": "09:00"}}, "is before 10:00:00"),
    ],
)
def test_a_scenario_with_an_impossible_launch_is_refused(keys, cause):
    with pytest.raises(InvalidError, match=cause):
        launching(**keys)


@pytest.mark.parametrize(
    ("kind", "flag", "price"),
    [
        ("ipo", "Y", "32.00"),
        ("direct", "Z", "32.00"),
        ("form-211", "Z", "32.00"),
        ("direct-raise", "Z", "22.80"),
    ],
)
def test_each_launch_has_its_own_anchor(kind, flag, price):
    listing = {"range_low": "30", "range_high": "36"} if kind == "direct-raise" else {}
    floor = in_pre_launch(kind=kind, listing=listing)
    floor.alice.buy(100, "50.00")
    floor.bob.sell(100, "10.00")
    assert floor.run("ready", "ABC") == {"expected_price": price}
    assert itch.decode(floor.feed.raw()[1]).ipo_flag == flag


# The Initial ETP Open


def etp(*notices, **listing):
    """Return an ETP launch at 09:31 with a crossed book, after those notices from its DLP."""
    floor = launching("etp", "09:29:00", listing)
    for notice in notices:
        floor.run(notice, "ABC")
    floor.advance("09:31:00")
    cross_at(floor, "32.00")
    floor.skip()
    return floor


def test_an_etp_that_does_not_opt_in_trades_from_04_00():
    floor = Floor(start="04:00:00", symbols=[{"symbol": "ABC", "etp": True}])
    floor.alice.buy(100, "25.00", time_in_force="5")
    floor.bob.sell(100, "25.00", time_in_force="5")
    assert lines(floor.feed.new()) == ["A B 100 ABC 25.00", "E 100"]


def test_an_etp_rejects_orders_until_its_order_window_opens():
    floor = launching("etp", "07:00:00", {"orders_from": "08:00"})
    floor.alice.buy(100, "32.00")
    floor.advance("08:00:00")
    floor.alice.buy(100, "32.00")
    assert lines(floor.alice.new()) == ["J 1 HALTED", "A 2 B 100 32.00"]
    assert_refused(floor, "by itself, at 09:30:00", "quote")


@pytest.mark.parametrize(
    ("notices", "at"), [((), "09:40:00"), (("ready",), "09:45:00"), (("not_ready",), "09:45:00")]
)
def test_an_unapproved_etp_opens_at_09_40_if_its_dlp_was_silent_and_else_at_09_45(notices, at):
    floor = etp(*notices)
    floor.advance("10:00:00")
    assert opening_messages(floor) == [f"{at} Q ABC 100 32.00 H", f"{at} H ABC T"]


@pytest.mark.parametrize(
    ("notice", "move", "opens"),
    [
        ("ready", "approve", True),
        ("ready", "ready", False),
        ("not_ready", "approve", True),
        ("not_ready", "ready", True),
    ],
)
def test_after_09_40_an_etp_opens_on_approve_or_on_ready_from_a_dlp_that_was_not_ready(
    notice, move, opens
):
    floor = etp(notice)
    floor.advance("09:39:59")
    assert_refused(floor, "before its Display Only Period ends", "approve")
    floor.advance("09:41:00")
    assert_refused(floor, "too late", "not_ready")
    assert floor.run(move, "ABC")["expected_price"] == "32.00"
    assert lines(floor.feed.new("Q")) == (["Q ABC 100 32.00 H"] if opens else [])


def test_an_etp_never_opens_until_the_checks_pass():
    floor = etp()
    floor.alice.buy(300, "market", cross_type="H")
    floor.advance("10:30:00")
    floor.bob.sell(200, "32.00")
    floor.advance("10:31:00")
    # A cent above the limit order to buy, nothing is left over.
    assert opening_messages(floor) == ["10:30:01 Q ABC 300 32.01 H", "10:30:01 H ABC T"]


def test_a_postponed_etp_keeps_its_intervals_when_rescheduled():
    floor = etp("ready")
    floor.run("postpone", "ABC")
    floor.run("schedule", "ABC", quote_at="11:00")
    floor.advance("11:30:00")
    assert opening_messages(floor) == ["11:10:00 H ABC T"]


# A direct listing with a capital raise


def capital_raise(price):
    """Return a capital raise with a range of $8 to $10, quoting with one bid at that price."""
    floor = launching(
        "direct-raise", listing={"range_low": 8, "range_high": 10, "company_shares": 100}
    )
    floor.run("quote", "ABC")
    floor.alice.buy(200, price)
    return floor


def approve(floor):
    """Say `ready` and then `approve`, and return the reply to the approval."""
    floor.run("ready", "ABC")
    return floor.run("approve", "ABC")


def test_a_capital_raise_priced_inside_its_range_needs_no_confirmation():
    floor = capital_raise("9.00")
    floor.advance("10:14:59")
    assert "before 10:15:00" in approve(floor)["reason"]
    floor.advance("10:15:00")
    assert approve(floor)["price"] == "9.00"


def test_a_capital_raise_priced_beyond_its_allowed_prices_never_opens():
    floor = capital_raise("18.01")
    floor.advance("10:20:00")
    assert "$6.00 to $18.00" in approve(floor)["reason"]


def test_a_move_of_ten_percent_puts_off_the_near_execution_price():
    floor = capital_raise("9.00")
    floor.advance("10:05:00")
    floor.alice.buy(200, "10.00")
    floor.advance("10:16:00")
    first = floor.feed.new("O")[0]
    assert first.timestamp == first.near_execution_time == ns("10:15:00")


def test_a_capital_raise_still_outside_its_collar_after_30_minutes_starts_again():
    floor = capital_raise("9.00")
    floor.advance("10:11:00")
    floor.alice.buy(200, "10.00")
    floor.advance("10:20:00")
    assert "collar, $8.10 to $9.90" in approve(floor)["reason"]
    floor.advance("10:50:00")
    assert timed(floor.feed.new("O")) == [
        "10:10:00 O ABC N 6.00 18.00 9.00 8.10 9.90 x1800",
        "10:49:59 O ABC N 6.00 18.00 10.00 9.00 11.00 x2",
    ]


def test_the_book_is_frozen_while_the_company_considers_a_price_outside_the_range():
    floor = capital_raise("12.00")
    floor.advance("10:15:00")
    assert "frozen" in approve(floor)["reason"]
    floor.skip()
    floor.alice.buy(100, "12.00")
    for shares in (100, 100, 0, 0):
        floor.alice.cancel(1, shares)
    floor.alice.replace(1, 100, "11.00")
    floor.advance(by=1)
    assert lines(floor.alice.new()) == ["J 2 HALTED", "I 1", "P 1", "J 3 REPLACE_NOT_ALLOWED"]
    assert lines(floor.feed.new("I")) == ["I ABC H 12.00 100 100 P"]
    floor.run("not_ready", "ABC")
    assert lines(floor.alice.new()) == ["C 1 200 U"]
    assert_refused(floor, "not waiting for the company", "confirm")


# The earlier rules


@pytest.mark.parametrize(("price", "at"), [("33.60", "10:16:00"), ("33.61", "10:16:20")])
def test_a_2013_ipo_waits_out_a_move_of_more_than_five_percent(price, at):
    floor = launching(rules="2013")
    floor.run("quote", "ABC")
    orders = cross_at(floor, "32.00")
    floor.advance("10:16:00")
    assert_refused(floor, "has no `approve`", "approve")
    assert_refused(floor, "has no `bands`", "bands", upper="0.10")
    move_to(floor, orders, price)
    floor.run("ready", "ABC")
    floor.advance("10:20:00")
    assert opening_messages(floor) == [f"{at} Q ABC 100 {price} H", f"{at} H ABC T"]


def test_before_2013_an_ipo_gets_six_extensions_and_no_more():
    floor = launching(rules="pre-2013")
    floor.run("quote", "ABC")
    assert_refused(floor, "before 10:10:00", "extend")
    floor.alice.buy(300, "market", cross_type="H")
    floor.bob.sell(100, "32.00")
    floor.advance("10:44:00")
    assert [m.timestamp for m in floor.feed.new("H")] == [
        ns(f"10:{n}:00") for n in range(15, 45, 5)
    ]
    assert_refused(floor, "all six", "extend")
    floor.advance("10:45:15")
    assert lines(floor.alice.new()) == ["E 1 100 32.00 H", "C 1 200 I"]


def test_the_delay_before_2013_comes_from_the_seed():
    def delay(seed):
        floor = launching(rules="pre-2013", seed=seed)
        floor.run("quote", "ABC")
        floor.advance("10:16:00")
        return floor.feed.new("H")[-1].timestamp - ns("10:15:00")

    delays = [delay(seed) for seed in range(20)]
    assert 0 <= min(delays) < ns("00:00:05") and ns("00:00:10") < max(delays) <= ns("00:00:15")
    assert delay(7) == delays[7]


@pytest.mark.parametrize(
    ("price", "is_allowed"), [("5.99", False), ("18.05", True), ("18.06", False)]
)
def test_a_capital_raise_never_passes_its_20_and_80_percent_limits(price, is_allowed):
    """Rule 4120(b)(4)(C)(iv)g.4. For a range of $8 to $10.03, they are $5.994 and $18.054."""
    listing = {"range_low": 8, "range_high": "10.03", "company_shares": 100}
    floor = launching("direct-raise", listing=listing)
    floor.run("quote", "ABC")
    floor.alice.buy(200, price)
    floor.advance("10:20:00")
    assert ("postponed" not in approve(floor)["reason"]) == is_allowed


def test_a_capital_raises_collar_never_passes_ten_percent():
    """Rule 4120(b)(4)(C)(iv)g.2. Ten percent of $9.07 is $0.907."""
    floor = capital_raise("9.07")
    floor.advance("10:10:00")
    assert lines(floor.feed.new("O"))[-1].endswith("9.07 8.17 9.97")
