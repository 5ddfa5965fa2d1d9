"""IPOs, ETP launches and direct listings: Rule 4120(b)(4)(C) and (A)(i)d, and older IPO rules."""

import pytest

from haltcross.engine.errors import InvalidError, RefusedError
from haltcross.protocol import itch
from support.offline import OfflineExchange, ns
from support.story import lines, timed


def launching(kind="ipo", start="10:00:00", listing=(), **keys):
    """Return a market in which ABC awaits a launch of that kind, at $32."""
    symbol = {"symbol": "ABC", "launch": kind, "launch_price": "32.00", **dict(listing)}
    return OfflineExchange(start=start, symbols=[symbol], **keys)


def in_pre_launch(**keys):
    exchange = launching(**keys)
    exchange.run("quote", "ABC")
    exchange.advance("10:15:00")
    return exchange


def cross_at(exchange, price, shares=100):
    """Enter a buy and a sell at that price, and return their numbers."""
    return exchange.alice.buy(shares, price), exchange.bob.sell(shares, price)


def move_to(exchange, orders, price):
    """Cancel the pair of orders from `cross_at`, and enter a new pair at that price."""
    exchange.alice.cancel(orders[0])
    exchange.bob.cancel(orders[1])
    return cross_at(exchange, price)


def assert_refused(exchange, cause, command, **arguments):
    """Check that a command is refused for that cause, and publishes nothing."""
    exchange.skip()
    with pytest.raises(RefusedError, match=cause):
        exchange.run(command, "ABC", **arguments)
    assert exchange.feed.new() == []


def opening_messages(exchange):
    """Return the new messages that open ABC: its cross print, and its change to trading."""
    return [
        row
        for row in timed(exchange.feed.new("QH"))
        if row.endswith((" H", " T")) and " H ABC H" not in row
    ]


@pytest.mark.parametrize(
    ("price", "released"), [("31.95", True), ("32.10", True), ("31.94", False), ("32.11", False)]
)
def test_the_filings_example_of_price_bands(price, released):
    exchange = in_pre_launch()
    orders = cross_at(exchange, "32.00")
    exchange.run("bands", "ABC", upper="0.10", lower="0.05")
    assert exchange.run("ready", "ABC") == {"expected_price": "32.00"}
    move_to(exchange, orders, price)
    assert exchange.run("approve", "ABC")["released"] is released
    assert lines(exchange.feed.new("Q")) == ([f"Q ABC 100 {price} H"] if released else [])


def test_bands_are_zero_until_chosen_and_a_failure_starts_again_at_ready():
    exchange = in_pre_launch()
    orders = cross_at(exchange, "32.00")
    exchange.run("ready", "ABC")
    move_to(exchange, orders, "32.01")
    assert "outside $32.00 to $32.00" in exchange.run("approve", "ABC")["reason"]
    assert_refused(exchange, "before its agent says `ready`", "approve")


def test_unfilled_market_orders_fail_the_first_check():
    exchange = in_pre_launch()
    cross_at(exchange, "32.00")
    exchange.run("ready", "ABC")
    exchange.alice.buy(250, "market", cross_type="H")
    assert (
        exchange.run("approve", "ABC")["reason"]
        == "150 shares of market orders to buy would not fill"
    )


def test_an_ipo_refuses_each_command_that_its_state_does_not_allow():
    exchange = launching()
    assert_refused(exchange, "Pre-Launch", "ready")
    assert_refused(exchange, "has not launched yet", "halt")
    assert_refused(exchange, r"\$0.51 is not one of", "bands", upper="0.51", lower="0.10")
    assert_refused(exchange, r"\$0.0050 is not one of", "bands", lower="0.005")
    assert_refused(exchange, "in the past", "schedule", quote_at="09:59:59")
    assert_refused(exchange, "has no `extend`", "extend")
    exchange.run("quote", "ABC")
    assert_refused(exchange, "already quoting", "quote")
    assert_refused(exchange, "postpone it first", "schedule", quote_at="12:00")
    exchange.advance("10:09:59")
    assert_refused(exchange, "Pre-Launch", "ready")
    exchange.advance("10:10:00")
    assert_refused(exchange, "before its agent", "approve")
    exchange.run("ready", "ABC")
    exchange.run("not_ready", "ABC")
    assert_refused(exchange, "before its agent", "approve")
    exchange.run("ready", "ABC")
    assert exchange.run("approve", "ABC")["released"]
    assert lines(exchange.feed.new()) == ["H ABC T"]  # An empty book opens with no print.
    assert_refused(exchange, "no launch under way", "postpone")
    assert_refused(exchange, "is trading", "quote")


def test_the_exchange_sets_the_bands_on_offer_and_the_length_of_quoting():
    exchange = launching(price_bands=[0, "0.05", "0.50"], ipo_display_only=2)
    assert_refused(exchange, r"nearest is \$0.05", "bands", upper="0.06")
    exchange.run("bands", "ABC", upper="0.50")
    exchange.run("quote", "ABC")
    exchange.advance(by=120)
    assert exchange.run("ready", "ABC") == {"expected_price": None}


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
    exchange = in_pre_launch(kind=kind, listing=listing)
    exchange.alice.buy(100, "50.00")
    exchange.bob.sell(100, "10.00")
    assert exchange.run("ready", "ABC") == {"expected_price": price}
    assert itch.decode(exchange.feed.raw()[1]).ipo_flag == flag


# The Initial ETP Open


def etp(*notices, **listing):
    """Return an ETP launch at 09:31 with a crossed book, after those notices from its DLP."""
    exchange = launching("etp", "09:29:00", listing)
    for notice in notices:
        exchange.run(notice, "ABC")
    exchange.advance("09:31:00")
    cross_at(exchange, "32.00")
    exchange.skip()
    return exchange


def test_an_etp_that_does_not_opt_in_trades_from_04_00():
    exchange = OfflineExchange(start="04:00:00", symbols=[{"symbol": "ABC", "etp": True}])
    exchange.alice.buy(100, "25.00", time_in_force="5")
    exchange.bob.sell(100, "25.00", time_in_force="5")
    assert lines(exchange.feed.new()) == ["A B 100 ABC 25.00", "E 100"]


def test_an_etp_rejects_orders_until_its_order_window_opens():
    exchange = launching("etp", "07:00:00", {"orders_from": "08:00"})
    exchange.alice.buy(100, "32.00")
    exchange.advance("08:00:00")
    exchange.alice.buy(100, "32.00")
    assert lines(exchange.alice.new()) == ["J 1 HALTED", "A 2 B 100 32.00"]
    assert_refused(exchange, "by itself, at 09:30:00", "quote")


@pytest.mark.parametrize(
    ("notices", "at"), [((), "09:40:00"), (("ready",), "09:45:00"), (("not_ready",), "09:45:00")]
)
def test_an_unapproved_etp_opens_at_09_40_if_its_dlp_was_silent_and_else_at_09_45(notices, at):
    exchange = etp(*notices)
    exchange.advance("10:00:00")
    assert opening_messages(exchange) == [f"{at} Q ABC 100 32.00 H", f"{at} H ABC T"]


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
    exchange = etp(notice)
    exchange.advance("09:39:59")
    assert_refused(exchange, "before its Display Only Period ends", "approve")
    exchange.advance("09:41:00")
    assert_refused(exchange, "too late", "not_ready")
    assert exchange.run(move, "ABC")["expected_price"] == "32.00"
    assert lines(exchange.feed.new("Q")) == (["Q ABC 100 32.00 H"] if opens else [])


def test_an_etp_never_opens_until_the_checks_pass():
    exchange = etp()
    exchange.alice.buy(300, "market", cross_type="H")
    exchange.advance("10:30:00")
    exchange.bob.sell(200, "32.00")
    exchange.advance("10:31:00")
    # A cent above the limit order to buy, nothing is left over.
    assert opening_messages(exchange) == ["10:30:01 Q ABC 300 32.01 H", "10:30:01 H ABC T"]


def test_a_postponed_etp_keeps_its_intervals_when_rescheduled():
    exchange = etp("ready")
    exchange.run("postpone", "ABC")
    exchange.run("schedule", "ABC", quote_at="11:00")
    exchange.advance("11:30:00")
    assert opening_messages(exchange) == ["11:10:00 H ABC T"]


# A direct listing with a capital raise


def capital_raise(price):
    """Return a capital raise with a range of $8 to $10, quoting with one bid at that price."""
    exchange = launching(
        "direct-raise", listing={"range_low": 8, "range_high": 10, "company_shares": 100}
    )
    exchange.run("quote", "ABC")
    exchange.alice.buy(200, price)
    return exchange


def approve(exchange):
    """Say `ready` and then `approve`, and return the reply to the approval."""
    exchange.run("ready", "ABC")
    return exchange.run("approve", "ABC")


def test_a_capital_raise_priced_inside_its_range_needs_no_confirmation():
    exchange = capital_raise("9.00")
    exchange.advance("10:14:59")
    assert "before 10:15:00" in approve(exchange)["reason"]
    exchange.advance("10:15:00")
    assert approve(exchange)["price"] == "9.00"


def test_a_capital_raise_priced_beyond_its_allowed_prices_never_opens():
    exchange = capital_raise("18.01")
    exchange.advance("10:20:00")
    assert "$6.00 to $18.00" in approve(exchange)["reason"]


def test_a_move_of_ten_percent_puts_off_the_near_execution_price():
    exchange = capital_raise("9.00")
    exchange.advance("10:05:00")
    exchange.alice.buy(200, "10.00")
    exchange.advance("10:16:00")
    first = exchange.feed.new("O")[0]
    assert first.timestamp == first.near_execution_time == ns("10:15:00")


def test_a_capital_raise_still_outside_its_collar_after_30_minutes_starts_again():
    exchange = capital_raise("9.00")
    exchange.advance("10:11:00")
    exchange.alice.buy(200, "10.00")
    exchange.advance("10:20:00")
    assert "collar, $8.10 to $9.90" in approve(exchange)["reason"]
    exchange.advance("10:50:00")
    assert timed(exchange.feed.new("O")) == [
        "10:10:00 O ABC N 6.00 18.00 9.00 8.10 9.90 x1800",
        "10:49:59 O ABC N 6.00 18.00 10.00 9.00 11.00 x2",
    ]


def test_the_book_is_frozen_while_the_company_considers_a_price_outside_the_range():
    exchange = capital_raise("12.00")
    exchange.advance("10:15:00")
    assert "frozen" in approve(exchange)["reason"]
    exchange.skip()
    exchange.alice.buy(100, "12.00")
    for shares in (100, 100, 0, 0):
        exchange.alice.cancel(1, shares)
    exchange.alice.replace(1, 100, "11.00")
    exchange.advance(by=1)
    assert lines(exchange.alice.new()) == ["J 2 HALTED", "I 1", "P 1", "J 3 REPLACE_NOT_ALLOWED"]
    assert lines(exchange.feed.new("I")) == ["I ABC H 12.00 100 100 P"]
    exchange.run("not_ready", "ABC")
    assert lines(exchange.alice.new()) == ["C 1 200 U"]
    assert_refused(exchange, "not waiting for the company", "confirm")


# The earlier rules


@pytest.mark.parametrize(("price", "at"), [("33.60", "10:16:00"), ("33.61", "10:16:20")])
def test_a_2013_ipo_waits_out_a_move_of_more_than_five_percent(price, at):
    exchange = launching(rules="2013")
    exchange.run("quote", "ABC")
    orders = cross_at(exchange, "32.00")
    exchange.advance("10:16:00")
    assert_refused(exchange, "has no `approve`", "approve")
    assert_refused(exchange, "has no `bands`", "bands", upper="0.10")
    move_to(exchange, orders, price)
    exchange.run("ready", "ABC")
    exchange.advance("10:20:00")
    assert opening_messages(exchange) == [f"{at} Q ABC 100 {price} H", f"{at} H ABC T"]


def test_before_2013_an_ipo_gets_six_extensions_and_no_more():
    exchange = launching(rules="pre-2013")
    exchange.run("quote", "ABC")
    assert_refused(exchange, "before 10:10:00", "extend")
    exchange.alice.buy(300, "market", cross_type="H")
    exchange.bob.sell(100, "32.00")
    exchange.advance("10:44:00")
    assert [m.timestamp for m in exchange.feed.new("H")] == [
        ns(f"10:{n}:00") for n in range(15, 45, 5)
    ]
    assert_refused(exchange, "all six", "extend")
    exchange.advance("10:45:15")
    assert lines(exchange.alice.new()) == ["E 1 100 32.00 H", "C 1 200 I"]


def test_the_delay_before_2013_comes_from_the_seed():
    def delay(seed):
        exchange = launching(rules="pre-2013", seed=seed)
        exchange.run("quote", "ABC")
        exchange.advance("10:16:00")
        return exchange.feed.new("H")[-1].timestamp - ns("10:15:00")

    delays = [delay(seed) for seed in range(20)]
    assert 0 <= min(delays) < ns("00:00:05") and ns("00:00:10") < max(delays) <= ns("00:00:15")
    assert delay(7) == delays[7]


@pytest.mark.parametrize(
    ("price", "is_allowed"), [("5.99", False), ("18.05", True), ("18.06", False)]
)
def test_a_capital_raise_never_passes_its_20_and_80_percent_limits(price, is_allowed):
    """Rule 4120(b)(4)(C)(iv)g.4. For a range of $8 to $10.03, they are $5.994 and $18.054."""
    listing = {"range_low": 8, "range_high": "10.03", "company_shares": 100}
    exchange = launching("direct-raise", listing=listing)
    exchange.run("quote", "ABC")
    exchange.alice.buy(200, price)
    exchange.advance("10:20:00")
    assert ("postponed" not in approve(exchange)["reason"]) == is_allowed


def test_a_capital_raises_collar_never_passes_ten_percent():
    """Rule 4120(b)(4)(C)(iv)g.2. Ten percent of $9.07 is $0.907."""
    exchange = capital_raise("9.07")
    exchange.advance("10:10:00")
    assert lines(exchange.feed.new("O"))[-1].endswith("9.07 8.17 9.97")
