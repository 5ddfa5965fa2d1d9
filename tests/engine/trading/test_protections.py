"""What `protections` turns on, and what the log says without it."""

import pytest

from support.offline import px
from support.orders import CLOSE, GTX, HIDDEN, IOC, asking, house, quoted, reopen
from support.story import lines


@pytest.mark.parametrize(
    ("bid", "ask", "side", "last_taken", "first_refused"),
    [
        ("99.00", "100.00", "B", "110.00", "110.01"),
        ("100.00", "101.00", "S", "90.00", "89.99"),
        ("1.99", "2.00", "B", "2.50", "2.51"),
        ("0.5001", "0.60", "S", "0.0001", None),
        ("0.50", "0.60", "S", "0.0001", None),
    ],
)
def test_limit_order_protection_rejects_a_limit_too_far_through_the_quote(
    bid, ask, side, last_taken, first_refused
):
    """Rule 4757(c)."""
    for limit, answer in ((last_taken, "A"), (first_refused, "J")):
        if limit:
            exchange = quoted(bid, ask, protections=True)
            exchange.alice.enter(side, 100, limit)
            assert exchange.alice.new()[0].type == answer


@pytest.mark.parametrize("start", ["05:00", "10:00", "17:00"])
def test_limit_order_protection_counts_the_away_quote_in_every_session(start):
    exchange = quoted(None, None, protections=True, start=start)
    exchange.alice.buy(100, "150.00", **GTX, **HIDDEN)
    exchange.run("away_quote", "ABC", ask="100.00")
    exchange.alice.buy(100, "150.00", **GTX)
    assert lines(exchange.alice.new("AJ")) == ["A 1 B 100 150.00", "J 2 FAT_FINGER"]


@pytest.mark.parametrize(
    ("fields", "answer"),
    [
        ({"intermarket_sweep": "Y"}, "A"),
        (CLOSE, "A"),
        (asking(price_type="P"), "A"),
        (asking(price_type="R"), "A"),
        (asking(price_type="M", discretion_price=px("100.50")), "A"),
        (asking(price_type="M"), "J"),
        (IOC, "J"),
    ],
)
def test_limit_order_protection_spares_sweeps_cross_orders_and_most_pegs(fields, answer):
    exchange = quoted(protections=True)
    exchange.alice.buy(100, "150.00", **fields)
    assert exchange.alice.new()[0].type == answer


def test_limit_order_protection_is_off_in_a_halt_and_covers_a_replace():
    exchange = quoted(protections=True)
    exchange.alice.buy(100, "99.00")
    exchange.alice.replace(1, 100, "150.00")
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "150.00")
    assert lines(exchange.alice.new()) == ["A 1 B 100 99.00", "C 1 100 U", "A 3 B 100 150.00"]


def test_without_protections_a_far_off_order_is_taken_and_the_log_says_so(log):
    exchange = quoted()
    exchange.alice.buy(100, "111.10", **IOC)
    assert "Nasdaq" not in log.text
    house(exchange, "sell", 100, "100.00")
    exchange.alice.buy(100, "150.00")
    assert lines(exchange.alice.new("E"))[-1] == "E 2 100 100.00 R"
    assert (
        "ALICE: order 2 in ABC: Nasdaq would have refused it: $150.00 is more than $10.00"
        in log.text
    )


@pytest.mark.parametrize("is_on", [True, False])
def test_the_peg_collar_is_five_percent_from_the_quote_on_arrival(is_on, log):
    """Rule 4703(d)."""
    exchange = quoted("99.00", "100.00", protections=is_on)
    for offer in ("105.00", "105.01"):
        house(exchange, "sell", 100, offer)
    exchange.alice.buy(300, "market", **asking(price_type="P"))
    assert lines(exchange.alice.new("EC")) == [
        *("E 1 100 100.00 R", "E 1 100 105.00 R"),
        "C 1 100 K" if is_on else "E 1 100 105.01 R",
    ]
    assert ("beyond its collar of $105.00" in log.text) != is_on


def trade_at(exchange, limit):
    for side in ("buy", "sell"):
        house(exchange, side, 1, limit)


@pytest.mark.parametrize("is_on", [True, False])
def test_a_trade_ten_percent_down_starts_the_price_test_but_not_before_the_open(is_on, log):
    """Rule 4763(b) and (c)."""
    exchange = quoted(None, None, start="09:00", protections=is_on)
    trade_at(exchange, "89.00")
    for side in ("buy", "sell"):
        house(exchange, side, 100, "90.00", cross="open")
    exchange.advance("09:31")
    trade_at(exchange, "90.01")
    assert lines(exchange.feed.new("QY")) == ["Q ABC 100 90.00 O"]
    trade_at(exchange, "90.00")
    trade_at(exchange, "89.00")
    assert lines(exchange.feed.new("Y")) == (["Y ABC 1"] if is_on else [])
    remarks = log.text.count("Nasdaq would have started the short sale price test")
    assert remarks == (0 if is_on else 1)


@pytest.mark.parametrize(("category", "published"), [("Q", ["Y ABC 1"]), ("N", [])])
def test_only_the_listing_market_starts_the_price_test(category, published):
    exchange = quoted(None, None, listing={"market_category": category}, protections=True)
    trade_at(exchange, "90.00")
    assert lines(exchange.feed.new("Y")) == published


def test_a_reopening_ten_percent_down_starts_the_price_test():
    exchange = quoted(None, None, protections=True)
    exchange.run("halt", "ABC")
    trade_at(exchange, "90.00")
    reopen(exchange)
    assert lines(exchange.feed.new("QHY")) == ["Q ABC 1 90.00 H", "H ABC T", "Y ABC 1"]


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        (HIDDEN | asking(post_only="P"), "INVALID_DISPLAY"),
        (asking(post_only="P", max_floor=100), "INVALID_MAX_FLOOR"),
        (asking(post_only="P", trade_now="Y"), "OTHER"),
        (asking(post_only="P", price_type="M", max_floor=100), "INVALID_MAX_FLOOR"),
        (HIDDEN | asking(post_only="P", price_type="M"), None),
        (asking(post_only="P"), None),
    ],
)
@pytest.mark.parametrize("is_on", [True, False])
def test_a_post_only_order_takes_only_the_attributes_that_its_rule_lists(fields, code, is_on, log):
    """Rule 4702(b)(4)(C) and (5)(C)."""
    exchange = quoted(protections=is_on)
    exchange.alice.buy(300, "99.50", **fields)
    assert lines(exchange.alice.new()) == [f"J 1 {code}" if code and is_on else "A 1 B 300 99.50"]
    assert ("Nasdaq would have refused it" in log.text) == bool(code and not is_on)


@pytest.mark.parametrize("fields", [{}, CLOSE])
@pytest.mark.parametrize(
    ("is_on", "replies"),
    [(True, ["J 1 DESTINATION_CLOSED"]), (False, ["A 1 B 100 99.00", "C 1 100 E"])],
)
def test_a_day_order_after_the_close_is_rejected(fields, is_on, replies):
    """Rule 4703(a)(5)."""
    exchange = quoted(protections=is_on, start="16:01")
    exchange.alice.buy(100, "99.00", **fields)
    assert lines(exchange.alice.new()) == replies


def test_a_day_order_for_a_halt_cross_after_the_close_is_rejected():
    exchange = quoted(protections=True, start="16:01")
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "99.00", cross_type="H")
    assert lines(exchange.alice.new()) == ["J 1 DESTINATION_CLOSED"]


def test_a_stored_scenario_keeps_its_order_numbers_past_a_day_order_that_is_now_refused():
    order = {"command": "order", "symbol": "ABC", "side": "buy", "shares": 100, "price": "99.00"}
    steps = [order | {"time_in_force": "day"}, order, {"command": "cancel", "order_id": 2}]
    exchange = quoted(None, None, protections=True, start="16:01", steps=steps)
    assert (exchange.market.house_orders, exchange.market.house.orders) == (2, {})


def test_a_peg_beyond_its_collar_takes_no_part_in_a_halt_cross():
    """Rule 4703(d)."""
    exchange = quoted("99.00", "100.00", protections=True)
    exchange.run("halt", "ABC")
    exchange.alice.buy(100, "market", **asking(price_type="P", peg_offset=px("5.01")))
    assert lines(exchange.alice.new()) == ["A 1 B 100 105.01", "C 1 100 K"]
