"""Workloads that fill a book with orders that cannot move or trade, then change the market.

None of the changes should make the exchange look at those orders again.
"""

from collections.abc import Iterator
from string import ascii_letters
from typing import Any

from ....protocol import ouch50
from .workload import (
    ASK,
    BID,
    CENT,
    NamedWorkload,
    Workload,
    WorkloadExchange,
    cent_if_odd,
    spaced_name,
)

MIDPOINT = (BID + ASK) // 2


def _enter_and_cancel(
    exchange: WorkloadExchange, size: int, side: str, price: int, shares: int = 100, **terms: Any
) -> None:
    """Have account B enter an order and cancel it, `size` times."""
    for _ in range(size):
        number = exchange.enter(side, shares, price, "B", **terms)
        exchange.send(ouch50.CancelOrder(number, 0), "B")


def _move_away_offer(exchange: WorkloadExchange, size: int) -> None:
    """Move the other markets' offer back and forth by a cent, `size` times."""
    for n in range(size):
        exchange.set_away_quote(BID, ASK + cent_if_odd(n))


def pegged_discretion_at_its_limit(size: int) -> None:
    """Rest buys whose pegged discretion stops short of a hidden sell, then change the best bid."""
    exchange = WorkloadExchange()
    exchange.enter("S", 100, MIDPOINT, "B", display="N")
    for n in range(size):
        limit = MIDPOINT - (1 + n % 50) * CENT
        exchange.enter("B", 100, BID - CENT, discretion_price_type="P", discretion_price=limit)
    _enter_and_cancel(exchange, size, "B", BID + CENT)


def short_pegs_at_the_permitted_price(size: int) -> None:
    """Rest pegged short sales that the price test holds above the bid, then move the away offer."""
    exchange = WorkloadExchange()
    exchange.run("reg_sho", symbol="ABC")
    for n in range(size):
        exchange.enter("T", 100, BID - CENT, price_type="P", peg_offset=-(n % 50) * CENT)
    _move_away_offer(exchange, size)


def reserves_at_a_band(size: int) -> None:
    """Rest reserve sells that are priced below the lower LULD band, then bid below that band."""
    exchange = WorkloadExchange(symbols=[{"symbol": "ABC", "previous_close": 100, "luld_tier": 2}])
    exchange.run("reg_sho", symbol="ABC")
    for n in range(size):
        exchange.enter("S", 300, 850_000 - n % 50 * CENT, max_floor=100)
    _enter_and_cancel(exchange, size, "B", 890_000)


def hidden_sales_at_the_bid_under_the_price_test(size: int) -> None:
    """Rest hidden long sales at the bid while the price test is on, then move the away offer."""
    exchange = WorkloadExchange()
    exchange.run("reg_sho", symbol="ABC")
    exchange.enter("S", 100, ASK + 9 * CENT, price_type="R")
    for _ in range(size):
        exchange.enter("S", 100, BID, display="N")
    _move_away_offer(exchange, size)


def orders_that_the_away_quote_has_passed(size: int) -> None:
    """Rest buys, half of them with reserves, then keep moving the away offer below their price."""
    exchange = WorkloadExchange()
    for n in range(size):
        exchange.enter("B", 300, ASK + CENT, max_floor=100 if n % 2 else 0)
    for n in range(size):
        exchange.set_away_quote(BID, MIDPOINT + cent_if_odd(n))


def minimums_that_many_levels_cannot_meet(size: int) -> None:
    """Rest one share at each of many prices, then send buys whose minimum is more than them all."""
    exchange = WorkloadExchange(symbols=[{"symbol": "ABC", "previous_close": 1000}])
    for n in range(size):
        exchange.enter("S", 1, 10 * ASK + n * CENT)
    for n in range(size):
        exchange.enter("S", 1, 10 * ASK + n * CENT)
        exchange.enter("B", 900_000 + n, 20 * ASK, "B", min_qty=900_000, time_in_force="3")


def minimums_that_resting_minimums_cannot_meet(size: int) -> None:
    """Rest all-or-none sells, tiny or huge, then send buys whose minimum neither kind can meet."""
    exchange = WorkloadExchange()
    for n in range(size):
        shares = 900_000 if n % 2 else 100
        exchange.enter("S", shares, ASK, min_qty=shares, display="N")
    for n in range(size):
        exchange.enter("B", 800_000 + n, ASK, "B", min_qty=800_000, time_in_force="3")


def minimums_that_leave_too_little_for_a_resting_minimum(size: int) -> None:
    """Send all-or-none buys that, after many one-share sells, are too small for a large minimum."""
    exchange = WorkloadExchange()
    for _ in range(size):
        exchange.enter("S", 1, ASK)
    exchange.enter("S", 50_000, ASK, min_qty=50_000, display="N")
    for _ in range(size):
        exchange.enter("B", 50_000, ASK, "B", min_qty=50_000, time_in_force="3")


def minimums_that_their_own_order_stops(size: int) -> None:
    """Send buys whose minimum only their own firm's sell could meet, which they may not take."""
    exchange = WorkloadExchange()
    for _ in range(size):
        exchange.enter("S", 1, ASK, "B")
    exchange.enter("S", 50_000, ASK, aiq_strategy="O")
    for _ in range(size):
        exchange.enter("B", 50_000, ASK, min_qty=50_000, time_in_force="3", aiq_strategy="O")


def pegs_that_want_their_minimum_of_each(size: int) -> None:
    """Rest midpoint pegs whose minimum applies to each fill, then move the away offer.

    Half are at their limits, and half are blocked by a sell that is too small.
    """
    exchange = WorkloadExchange(min_quantity="each")
    exchange.enter("S", 100, MIDPOINT - 10 * CENT, "B", display="N")
    for n in range(size):
        limit = MIDPOINT if n % 2 else BID - n % 50 * CENT
        exchange.enter("B", 900, limit, price_type="M", min_qty=200 + n % 700)
    _move_away_offer(exchange, size)


def midpoint_post_only_orders_that_lock_a_displayed_order(size: int) -> None:
    """Rest post-only midpoint buys that lock a displayed sell, then sell at that price."""
    exchange = WorkloadExchange()
    exchange.enter("S", 100, MIDPOINT, "B")
    exchange.set_away_quote(MIDPOINT, ASK)
    for n in range(size):
        exchange.enter("B", 300, ASK, price_type="M", post_only="P", min_qty=100 if n % 2 else 0)
    for n in range(size):
        exchange.enter("S", 300, MIDPOINT, "B", time_in_force="3", min_qty=100 if n % 2 else 0)
        exchange.enter("S", 300, MIDPOINT, "B", trade_now="Y")


def discretion_that_reaches_larger_minimums(size: int) -> None:
    """Rest buys with discretion, then offer sells within it whose minimum is too large for them."""
    exchange = WorkloadExchange()
    for n in range(size):
        exchange.enter("B", 100 + n % 900, BID, discretion_price=MIDPOINT + n % 50 * CENT)
    _enter_and_cancel(exchange, size, "S", MIDPOINT, 5000, min_qty=5000, display="N")


def discretion_and_trade_now_with_minimums_that_are_not_met(size: int) -> None:
    """Rest buys with discretion or Trade Now, then offer sells that are below their minimums."""
    exchange = WorkloadExchange()
    for n in range(size):
        taking_option = {"trade_now": "Y"} if n % 2 else {"discretion_price": ASK}
        exchange.enter("B", 9000, MIDPOINT, min_qty=1000 + n, display="N", **taking_option)
    _enter_and_cancel(exchange, size, "S", MIDPOINT)


def trade_now_that_can_take_only_one_of_two_minimums(size: int) -> None:
    """Rest Trade Now buys that need two all-or-none sells, but have room for only one."""
    exchange = WorkloadExchange()
    for _ in range(2):
        exchange.enter("S", 500, MIDPOINT, "B", min_qty=500, display="N")
    for n in range(size):
        # Each size has its own groups, so that no run finds its options parsed by an earlier one.
        first, second = divmod((size + n) % len(ascii_letters) ** 2, len(ascii_letters))
        group = ascii_letters[first] + ascii_letters[second]
        strategy = {"aiq_strategy": "O", "aiq_group_id": group}
        exchange.enter(
            "B", 700 + n % 200, MIDPOINT, min_qty=700, display="N", trade_now="Y", **strategy
        )
    _enter_and_cancel(exchange, size, "S", MIDPOINT, 1)


def discretion_that_is_either_too_small_or_wants_too_much(size: int) -> None:
    """Rest buys whose discretion reaches an all-or-none sell that is the wrong size for each."""
    exchange = WorkloadExchange()
    exchange.enter("S", 500, MIDPOINT, "B", min_qty=500, display="N")
    for n in range(size):
        shares, minimum = (1000, 1000) if n % 2 else (100, 0)
        exchange.enter(
            "B", shares, BID, min_qty=minimum, display="N", discretion_price=ASK + n * CENT
        )
    _enter_and_cancel(exchange, size, "B", BID)


def short_discretion_that_reaches_only_the_bid(size: int) -> None:
    """Rest short sales whose discretion reaches only a bid that the price test forbids them."""
    exchange = WorkloadExchange()
    exchange.run("reg_sho", symbol="ABC")
    exchange.enter("B", 100, BID + CENT, "B")
    for n in range(size):
        exchange.enter("T", 100, ASK, discretion_price=BID - n % 50 * CENT)
    _enter_and_cancel(exchange, size, "B", BID)


def pegs_that_have_no_price(size: int) -> None:
    """Rest pegs whose offset takes their price below zero, then move the away bid."""
    exchange = WorkloadExchange()
    for _ in range(size):
        exchange.enter("B", 100, ASK, price_type="R", peg_offset=-ASK)
    for n in range(size):
        exchange.set_away_quote(BID + cent_if_odd(n), ASK)


IDLE_BOOKS: tuple[Workload, ...] = (
    pegged_discretion_at_its_limit,
    short_pegs_at_the_permitted_price,
    reserves_at_a_band,
    hidden_sales_at_the_bid_under_the_price_test,
    orders_that_the_away_quote_has_passed,
    minimums_that_many_levels_cannot_meet,
    minimums_that_resting_minimums_cannot_meet,
    minimums_that_leave_too_little_for_a_resting_minimum,
    minimums_that_their_own_order_stops,
    pegs_that_want_their_minimum_of_each,
    midpoint_post_only_orders_that_lock_a_displayed_order,
    discretion_that_reaches_larger_minimums,
    discretion_and_trade_now_with_minimums_that_are_not_met,
    trade_now_that_can_take_only_one_of_two_minimums,
    discretion_that_is_either_too_small_or_wants_too_much,
    short_discretion_that_reaches_only_the_bid,
    pegs_that_have_no_price,
)


def idle_workloads() -> Iterator[NamedWorkload]:
    for workload in IDLE_BOOKS:
        yield NamedWorkload(spaced_name(workload), workload)
