"""Corner cases in which two of the engine's features meet."""

import pytest

from haltcross.engine.errors import CommandError
from haltcross.protocol import ouch50
from support.offline import OfflineExchange, px
from support.story import lines

GTX = {"time_in_force": "5"}


@pytest.mark.parametrize(
    ("start", "cross", "at"), [("09:00", "O", "09:30"), ("15:00", "C", "16:00")]
)
def test_a_cross_order_that_the_book_outranks_does_not_drag_the_price_to_its_limit(
    start, cross, at
):
    exchange = OfflineExchange(start=start)
    exchange.bob.buy(100, "100.00", **GTX)
    exchange.bob.sell(100, "100.02", **GTX)
    exchange.alice.sell(100, "market", cross_type=cross)
    exchange.alice.buy(100, "92.00", cross_type=cross)
    exchange.advance(at)
    assert lines(exchange.feed.new("Q")) == [f"Q ABC 100 100.00 {cross}"]


@pytest.mark.parametrize(("limit", "printed"), [("10.00", "100 10.00"), ("market", "0 0")])
def test_a_stock_with_no_price_at_all_crosses_at_an_entered_one_or_not_at_all(limit, printed):
    exchange = OfflineExchange(start="15:00", symbols=[{"symbol": "ABC"}])
    exchange.alice.buy(100, limit, cross_type="C")
    exchange.bob.sell(100, "market", cross_type="C")
    exchange.advance("16:00")
    assert lines(exchange.feed.new("Q")) == [f"Q ABC {printed} C"]


def test_a_stock_with_no_price_at_all_reopens_from_a_breaker_at_an_entered_price():
    exchange = OfflineExchange(symbols=[{"symbol": "ABC"}])
    exchange.run("breaker", level=1)
    exchange.alice.buy(100, "10.00")
    exchange.bob.sell(100, "market", cross_type="H")
    exchange.advance("10:15")
    assert lines(exchange.feed.new("Q")) == ["Q ABC 100 10.00 H"]


def frozen_at_12():
    """Return a capital raise whose book is frozen at $12, above its registered range."""
    terms = {"range_low": 8, "range_high": 10, "company_shares": 100}
    exchange = OfflineExchange(symbols=[{"symbol": "ABC", "launch": "direct-raise", **terms}])
    exchange.run("quote", "ABC")
    exchange.alice.buy(200, "12.00", **GTX)
    exchange.advance("10:20")
    exchange.run("ready", "ABC")
    assert "frozen" in exchange.run("approve", "ABC")["reason"]
    exchange.skip()
    return exchange


@pytest.mark.parametrize(
    ("command", "keys"),
    [("breaker", {"level": 3}), ("not_ready", {"symbol": "ABC"}), ("postpone", {"symbol": "ABC"})],
)
def test_a_cancel_that_pends_in_a_frozen_book_is_carried_out_however_that_ends(command, keys):
    exchange = frozen_at_12()
    exchange.alice.cancel(1)
    exchange.run(command, **keys)
    assert lines(exchange.alice.new()) == ["P 1", "C 1 200 U"]


def test_a_disconnect_cancels_an_order_in_a_frozen_book_once_that_is_unfrozen():
    exchange = frozen_at_12()
    exchange.sequencer.cancel_on_disconnect(exchange.alice.port)
    exchange.run("confirm", "ABC")
    assert lines(exchange.alice.new()) == ["P 1", "E 1 100 12.00 H", "C 1 100 Z"]


def test_a_disconnect_cancels_a_locked_order_after_the_cross_with_its_own_reason():
    exchange = OfflineExchange(start="15:51")
    exchange.alice.buy(100, "99.00", cross_type="C")
    exchange.sequencer.cancel_on_disconnect(exchange.alice.port)
    exchange.advance("16:00")
    assert lines(exchange.alice.new())[1:] == ["P 1", "C 1 100 Z"]


def test_a_modify_to_a_short_sale_below_the_permitted_price_cancels_the_order(log):
    """Rules 4756(a)(3) and 4763(e)(3)."""
    exchange = OfflineExchange()
    exchange.run("reg_sho", "ABC")
    exchange.run("away_quote", "ABC", bid="100.00")
    exchange.alice.sell(100, "100.00")
    exchange.alice.sell(100, "100.01")
    exchange.alice.send(ouch50.ModifyOrder(1, "T", 100), ouch50.ModifyOrder(2, "T", 100))
    assert lines(exchange.alice.new())[2:] == ["C 1 100 D", "M 2 T 100"]
    assert "Permitted Price" in log.text


def test_only_an_order_that_would_outlive_its_cross_can_be_good_till_a_time():
    """Rule 4702(b)(11)(B) and (12)(B)."""
    exchange = OfflineExchange()
    timed = {"time_in_force": "6", "appendage": ouch50.options(expire_time=5)}
    exchange.alice.buy(100, "market", cross_type="C", **timed)
    exchange.alice.buy(100, "99.00", cross_type="C", **timed)
    exchange.advance(by=5)
    assert lines(exchange.alice.new()) == [
        "J 1 INVALID_CROSS_ORDER",
        "A 2 B 100 99.00",
        "C 2 100 T",
    ]


def test_an_operational_halt_shows_no_interest_and_brings_no_pause():
    exchange = OfflineExchange(
        start="15:00", symbols=[{"symbol": "ABC", "previous_close": 100, "luld_tier": 1}]
    )
    exchange.alice.buy(100, "105.00")
    exchange.alice.buy(100, "market", cross_type="C")
    exchange.run("operational_halt", "ABC")
    exchange.advance("15:50")
    assert lines(exchange.feed.new("HI")) == ["I ABC C 0 0 0 O"]


def test_a_post_only_order_is_canceled_rather_than_lock_after_a_hybrid_close():
    exchange = OfflineExchange(start="15:51")
    exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    exchange.bob.sell(100, "130.00", **GTX)
    exchange.alice.buy(100, "130.00", appendage=ouch50.options(post_only="P"), **GTX)
    exchange.skip()
    exchange.advance("16:00")
    assert (lines(exchange.alice.new()), lines(exchange.feed.new("DE"))) == (["C 1 100 Z"], ["D"])


def test_breaking_the_last_trade_moves_the_official_close():
    exchange = OfflineExchange(start="15:00")
    for limit in ("100.00", "101.00"):
        exchange.alice.buy(100, limit)
        exchange.bob.sell(100, limit)
    exchange.advance("16:10")
    exchange.alice.buy(100, "102.00", **GTX)
    exchange.bob.sell(100, "102.00", **GTX)
    exchange.run("break_trade", match=2)
    assert exchange.market.stock("ABC").official_close == px("100.00")


def test_a_launch_needs_a_time_in_system_hours_and_an_agent_with_an_account():
    launch = {"launch": "ipo", "launch_price": 10}
    exchange = OfflineExchange(symbols=[{"symbol": "ABC", **launch}])
    for command, symbol, keys, cause in (
        ("schedule", "ABC", {"quote_at": "20:00"}, "after system hours"),
        ("add_symbol", "NEW", {"quote_at": "20:00", **launch}, "after system hours"),
        ("add_symbol", "NEW", {"launch_agent": "EVE", **launch}, "'EVE' is not an account"),
    ):
        with pytest.raises(CommandError, match=cause):
            exchange.run(command, symbol, **keys)
