"""Books full of orders that cannot move or trade, while the market changes around them."""

from collections.abc import Iterator
from string import ascii_letters
from typing import Any

from ....protocol import ouch50
from .floor import ASK, BID, CENT, Floor, Workload

MIDDLE = (BID + ASK) // 2


def _flicker(
    floor: Floor, size: int, side: str, price: int, shares: int = 100, **terms: Any
) -> None:
    """Enter an order and cancel it, that many times."""
    for _ in range(size):
        floor.send(ouch50.CancelOrder(floor.enter(side, shares, price, "B", **terms), 0), "B")


def _move_away_offer(floor: Floor, size: int) -> None:
    for n in range(size):
        floor.quote_away(BID, ASK + n % 2 * CENT)


def pegged_discretion_at_its_limit(size: int) -> None:
    floor = Floor()
    floor.enter("S", 100, MIDDLE, "B", display="N")
    for n in range(size):
        limit = MIDDLE - (1 + n % 50) * CENT
        floor.enter("B", 100, BID - CENT, discretion_price_type="P", discretion_price=limit)
    _flicker(floor, size, "B", BID + CENT)


def short_pegs_at_the_permitted_price(size: int) -> None:
    floor = Floor()
    floor.run("reg_sho", symbol="ABC")
    for n in range(size):
        floor.enter("T", 100, BID - CENT, price_type="P", peg_offset=-(n % 50) * CENT)
    _move_away_offer(floor, size)


def reserves_at_a_band(size: int) -> None:
    floor = Floor(symbols=[{"symbol": "ABC", "previous_close": 100, "luld_tier": 2}])
    floor.run("reg_sho", symbol="ABC")
    for n in range(size):
        floor.enter("S", 300, 850_000 - n % 50 * CENT, max_floor=100)
    _flicker(floor, size, "B", 890_000)


def hidden_sales_at_the_bid_under_the_price_test(size: int) -> None:
    floor = Floor()
    floor.run("reg_sho", symbol="ABC")
    floor.enter("S", 100, ASK + 9 * CENT, price_type="R")
    for _ in range(size):
        floor.enter("S", 100, BID, display="N")
    _move_away_offer(floor, size)


def orders_that_the_away_quote_has_passed(size: int) -> None:
    floor = Floor()
    for n in range(size):
        floor.enter("B", 300, ASK + CENT, max_floor=100 * (n % 2))
    for n in range(size):
        floor.quote_away(BID, MIDDLE + n % 2 * CENT)


def minimums_that_many_levels_cannot_meet(size: int) -> None:
    floor = Floor(symbols=[{"symbol": "ABC", "previous_close": 1000}])
    for n in range(size):
        floor.enter("S", 1, 10 * ASK + n * CENT)
    for n in range(size):
        floor.enter("S", 1, 10 * ASK + n * CENT)
        floor.enter("B", 900_000 + n, 20 * ASK, "B", min_qty=900_000, time_in_force="3")


def minimums_that_resting_minimums_cannot_meet(size: int) -> None:
    floor = Floor()
    for n in range(size):
        shares = 900_000 if n % 2 else 100
        floor.enter("S", shares, ASK, min_qty=shares, display="N")
    for n in range(size):
        floor.enter("B", 800_000 + n, ASK, "B", min_qty=800_000, time_in_force="3")


def minimums_that_leave_too_little_for_a_resting_minimum(size: int) -> None:
    floor = Floor()
    for _ in range(size):
        floor.enter("S", 1, ASK)
    floor.enter("S", 50_000, ASK, min_qty=50_000, display="N")
    for _ in range(size):
        floor.enter("B", 50_000, ASK, "B", min_qty=50_000, time_in_force="3")


def minimums_that_their_own_order_stops(size: int) -> None:
    floor = Floor()
    for _ in range(size):
        floor.enter("S", 1, ASK, "B")
    floor.enter("S", 50_000, ASK, aiq_strategy="O")
    for _ in range(size):
        floor.enter("B", 50_000, ASK, min_qty=50_000, time_in_force="3", aiq_strategy="O")


def pegs_that_want_their_minimum_of_each(size: int) -> None:
    """Half are at their limits, and half stand behind an order that is too small."""
    floor = Floor(each=True)
    floor.enter("S", 100, MIDDLE - 10 * CENT, "B", display="N")
    for n in range(size):
        limit = MIDDLE if n % 2 else BID - n % 50 * CENT
        floor.enter("B", 900, limit, price_type="M", min_qty=200 + n % 700)
    _move_away_offer(floor, size)


def midpoint_post_only_orders_that_lock_a_displayed_order(size: int) -> None:
    floor = Floor()
    floor.enter("S", 100, MIDDLE, "B")
    floor.quote_away(MIDDLE, ASK)
    for n in range(size):
        floor.enter("B", 300, ASK, price_type="M", post_only="P", min_qty=100 * (n % 2))
    for n in range(size):
        floor.enter("S", 300, MIDDLE, "B", time_in_force="3", min_qty=100 * (n % 2))
        floor.enter("S", 300, MIDDLE, "B", trade_now="Y")


def discretion_that_reaches_larger_minimums(size: int) -> None:
    floor = Floor()
    for n in range(size):
        floor.enter("B", 100 + n % 900, BID, discretion_price=MIDDLE + n % 50 * CENT)
    _flicker(floor, size, "S", MIDDLE, 5000, min_qty=5000, display="N")


def discretion_and_trade_now_with_minimums_that_are_not_met(size: int) -> None:
    floor = Floor()
    for n in range(size):
        takes = {"trade_now": "Y"} if n % 2 else {"discretion_price": ASK}
        floor.enter("B", 9000, MIDDLE, min_qty=1000 + n, display="N", **takes)
    _flicker(floor, size, "S", MIDDLE)


def trade_now_that_can_take_only_one_of_two_minimums(size: int) -> None:
    floor = Floor()
    for _ in range(2):
        floor.enter("S", 500, MIDDLE, "B", min_qty=500, display="N")
    for n in range(size):
        # Each size has its own groups, so that no run finds its options parsed by an earlier one.
        first, second = divmod((size + n) % len(ascii_letters) ** 2, len(ascii_letters))
        group = ascii_letters[first] + ascii_letters[second]
        strategy = {"aiq_strategy": "O", "aiq_group_id": group}
        floor.enter("B", 700 + n % 200, MIDDLE, min_qty=700, display="N", trade_now="Y", **strategy)
    _flicker(floor, size, "S", MIDDLE, 1)


def discretion_that_is_either_too_small_or_wants_too_much(size: int) -> None:
    floor = Floor()
    floor.enter("S", 500, MIDDLE, "B", min_qty=500, display="N")
    for n in range(size):
        shares, least = (1000, 1000) if n % 2 else (100, 0)
        floor.enter("B", shares, BID, min_qty=least, display="N", discretion_price=ASK + n * CENT)
    _flicker(floor, size, "B", BID)


def short_discretion_that_reaches_only_the_bid(size: int) -> None:
    floor = Floor()
    floor.run("reg_sho", symbol="ABC")
    floor.enter("B", 100, BID + CENT, "B")
    for n in range(size):
        floor.enter("T", 100, ASK, discretion_price=BID - n % 50 * CENT)
    _flicker(floor, size, "B", BID)


def pegs_that_have_no_price(size: int) -> None:
    floor = Floor()
    for _ in range(size):
        floor.enter("B", 100, ASK, price_type="R", peg_offset=-ASK)
    for n in range(size):
        floor.quote_away(BID + n % 2 * CENT, ASK)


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


def idle_workloads() -> Iterator[tuple[str, str, Workload]]:
    return ((each.__name__.replace("_", " "), "", each) for each in IDLE_BOOKS)
