"""Each OUCH request, and the shapes of book that an attribute alone does not make."""

from collections.abc import Iterator

from ....engine.captures.orders import RecordedOrders
from ....protocol import ouch42, ouch50
from ....protocol.ouch50 import options
from .floor import ASK, BID, CENT, FEW, Floor, Workload


def pegs_at_many_offsets(size: int) -> None:
    floor = Floor(symbols=[{"symbol": "ABC", "previous_close": 1000}])
    floor.quote_away(10 * BID, 10 * ASK)
    for n in range(size):
        floor.enter("B", 100, 10 * ASK, price_type="R", peg_offset=-n * CENT, display="A")
    for n in range(FEW):
        floor.quote_away(10 * BID + n % 2 * CENT, 10 * ASK)


def orders_behind_hidden_levels(size: int) -> None:
    floor = Floor(symbols=[{"symbol": "ABC", "previous_close": 10_000, "luld_tier": 2}])
    for n in range(size):
        floor.enter("B", 100, 100 * BID - n * CENT, display="N")
    for _ in range(size):
        floor.enter("B", 100, 95 * BID)


def short_sales_under_the_price_test(size: int) -> None:
    floor = Floor()
    floor.run("reg_sho", symbol="ABC")
    for n in range(size):
        floor.enter(
            "T", 100, BID - CENT if n % 2 else ASK + n % 500 * CENT, display="YN"[n % 3 > 1]
        )
    for n in range(size):
        floor.quote_away(BID, ASK + n % 2 * CENT)


def discretion_that_cannot_take(size: int) -> None:
    """What it reaches is behind the away quote, or wants more shares."""
    for price, terms in ((ASK + CENT, {}), (ASK - CENT, {"min_qty": 5000, "display": "N"})):
        floor = Floor()
        floor.enter("S", 5000, price, "B", **terms)
        for _ in range(size):
            floor.enter("B", 100, BID, discretion_price=ASK + 2 * CENT)
        for n in range(size):
            floor.enter("BS"[n % 2], 100, ASK + 50 * CENT if n % 2 else BID - CENT, "B")


def minimums_that_only_a_larger_minimum_could_meet(size: int) -> None:
    floor = Floor()
    for _ in range(size):
        floor.enter("S", 1, ASK)
    floor.enter("S", 900_000, ASK, min_qty=900_000, display="N")
    for _ in range(size):
        floor.enter("B", 50_000, ASK, "B", min_qty=50_000, time_in_force="3")


def replaces(size: int) -> None:
    floor = Floor()
    for number in [floor.enter("B", 100, BID) for _ in range(size)]:
        floor.send(ouch50.ReplaceOrder(number, next(floor.numbers), 200, BID - CENT))


def requests_held_for_the_open(size: int) -> None:
    floor = Floor("09:26")
    for number in [floor.enter("B", 100, BID, time_in_force="0") for _ in range(size)]:
        floor.send(ouch50.ReplaceOrder(number, new := next(floor.numbers), 200, BID - CENT, "0"))
        floor.send(ouch50.CancelOrder(new, 100))
    floor.wait(300)


def resends(size: int) -> None:
    floor = Floor()
    for n in range(size):
        floor.enter("B", 100, BID)
        floor.send(ouch42.EnterOrder(str(n), "B", 100, "ABC", BID), port="ouch42")
    for n in range(size):
        floor.send(ouch50.EnterOrder(n % 2 * n, "B", 100, "ABC", BID))
        floor.send(ouch42.EnterOrder(" " * (n % 2) + "0", "B", 100, "ABC", BID), port="ouch42")


def mass_cancels(size: int) -> None:
    floor = Floor()
    for n in range(size):
        floor.enter("B", 100, BID, group_id=n)
    for n in range(size):
        floor.send(ouch50.MassCancel(next(floor.numbers), "", "ABC", options(side="S")))
        floor.send(ouch50.MassCancel(next(floor.numbers), "", "", options(group_id=n)))
        floor.send(ouch50.AccountQuery())


def firms_disabled_and_enabled(size: int) -> None:
    floor = Floor()
    firms = ["".join(chr(65 + n // 26**k % 26) for k in range(4)) for n in range(size)]
    for kind in (ouch50.DisableOrderEntry, ouch50.EnableOrderEntry):
        for firm in firms:
            floor.send(kind(next(floor.numbers), firm))


def trade_now_requests(size: int) -> None:
    floor = Floor()
    for n in range(size):
        floor.send(ouch42.EnterOrder(str(n), "B", 100, "ABC", BID), port="ouch42")
    for n in range(size):
        floor.send(ouch42.TradeNow(str(n)), port="ouch42")


def minimums_in_the_extended_close(size: int) -> None:
    floor = Floor("15:49")
    for side in ("buy", "sell"):
        floor.run("order", symbol="ABC", side=side, shares=100, price="market", cross="close")
    floor.wait(11 * 60 + 1)
    for side, shares, terms in (("B", 300, {"min_qty": 200}), ("S", 100, {}), ("S", 300, {})):
        for _ in range(size):
            floor.enter(side, shares, 1_000_000, "A", cross_type="A", **terms)


def recorded_executions_at_the_back(size: int) -> None:
    floor = Floor()
    market = floor.sequencer.market
    recorded = RecordedOrders(market)
    for n in range(size):
        recorded.add(n, market.stocks["ABC"], True, 100, BID, None)
    for _ in range(size):
        floor.enter("B", 100, BID)
    for n in reversed(range(size)):
        recorded.execute(n, 100, None)


REQUESTS: tuple[Workload, ...] = (
    pegs_at_many_offsets, orders_behind_hidden_levels, short_sales_under_the_price_test, replaces,
    requests_held_for_the_open, resends, mass_cancels, firms_disabled_and_enabled,
    trade_now_requests, minimums_in_the_extended_close, recorded_executions_at_the_back,
    discretion_that_cannot_take, minimums_that_only_a_larger_minimum_could_meet,
)  # fmt: skip


def request_workloads() -> Iterator[tuple[str, str, Workload]]:
    return ((each.__name__.replace("_", " "), "", each) for each in REQUESTS)
