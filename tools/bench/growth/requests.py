"""Workloads for each OUCH request, and for shapes of book that no one attribute makes."""

from collections.abc import Iterator
from itertools import islice, product
from string import ascii_uppercase

from ....engine.captures.orders import RecordedOrders
from ....protocol import ouch42, ouch50
from ....protocol.ouch50 import options
from .workload import (
    ASK,
    BID,
    CENT,
    FEW_QUOTES,
    NamedWorkload,
    Workload,
    WorkloadExchange,
    cent_if_odd,
    spaced_name,
)


def pegs_at_many_offsets(size: int) -> None:
    """Rest primary pegs, each at its own offset, and move the bid a few times."""
    exchange = WorkloadExchange(symbols=[{"symbol": "ABC", "previous_close": 1000}])
    exchange.set_away_quote(10 * BID, 10 * ASK)
    for n in range(size):
        exchange.enter("B", 100, 10 * ASK, price_type="R", peg_offset=-n * CENT, display="A")
    for n in range(FEW_QUOTES):
        exchange.set_away_quote(10 * BID + cent_if_odd(n), 10 * ASK)


def orders_behind_hidden_levels(size: int) -> None:
    """Rest hidden buys at many prices, then enter displayed buys behind them all."""
    exchange = WorkloadExchange(
        symbols=[{"symbol": "ABC", "previous_close": 10_000, "luld_tier": 2}]
    )
    for n in range(size):
        exchange.enter("B", 100, 100 * BID - n * CENT, display="N")
    for _ in range(size):
        exchange.enter("B", 100, 95 * BID)


def short_sales_under_the_price_test(size: int) -> None:
    """Rest short sales below the bid and above the offer, some hidden, then move the away offer."""
    exchange = WorkloadExchange()
    exchange.run("reg_sho", symbol="ABC")
    for n in range(size):
        price = BID - CENT if n % 2 else ASK + n % 500 * CENT
        display = "N" if n % 3 == 2 else "Y"
        exchange.enter("T", 100, price, display=display)
    for n in range(size):
        exchange.set_away_quote(BID, ASK + cent_if_odd(n))


def discretion_that_cannot_take(size: int) -> None:
    """Rest buys whose discretion reaches a sell that they cannot take, then enter other orders.

    On the first exchange the sell is above the away offer. On the second, its minimum is too large.
    """
    for price, terms in ((ASK + CENT, {}), (ASK - CENT, {"min_qty": 5000, "display": "N"})):
        exchange = WorkloadExchange()
        exchange.enter("S", 5000, price, "B", **terms)
        for _ in range(size):
            exchange.enter("B", 100, BID, discretion_price=ASK + 2 * CENT)
        for n in range(size):
            if n % 2:
                exchange.enter("S", 100, ASK + 50 * CENT, "B")
            else:
                exchange.enter("B", 100, BID - CENT, "B")


def minimums_that_only_a_larger_minimum_could_meet(size: int) -> None:
    """Send buys with a minimum at many one-share sells and one all-or-none sell that is too big."""
    exchange = WorkloadExchange()
    for _ in range(size):
        exchange.enter("S", 1, ASK)
    exchange.enter("S", 900_000, ASK, min_qty=900_000, display="N")
    for _ in range(size):
        exchange.enter("B", 50_000, ASK, "B", min_qty=50_000, time_in_force="3")


def replaces(size: int) -> None:
    """Rest many buys, and then replace each."""
    exchange = WorkloadExchange()
    orders = [exchange.enter("B", 100, BID) for _ in range(size)]
    for number in orders:
        exchange.send(ouch50.ReplaceOrder(number, next(exchange.user_ref_nums), 200, BID - CENT))


def requests_held_for_the_open(size: int) -> None:
    """Replace and cancel many orders after 09:25, when such requests wait for the open."""
    exchange = WorkloadExchange("09:26")
    orders = [exchange.enter("B", 100, BID, time_in_force="0") for _ in range(size)]
    for number in orders:
        new_number = next(exchange.user_ref_nums)
        exchange.send(ouch50.ReplaceOrder(number, new_number, 200, BID - CENT, "0"))
        exchange.send(ouch50.CancelOrder(new_number, 100))
    exchange.wait(300)


def resends(size: int) -> None:
    """Rest many orders in each OUCH version, then send as many with numbers or tokens reused."""
    exchange = WorkloadExchange()
    for n in range(size):
        exchange.enter("B", 100, BID)
        exchange.send(ouch42.EnterOrder(str(n), "B", 100, "ABC", BID), port="ouch42")
    for n in range(size):
        number = n if n % 2 else 0
        token = " 0" if n % 2 else "0"
        exchange.send(ouch50.EnterOrder(number, "B", 100, "ABC", BID))
        exchange.send(ouch42.EnterOrder(token, "B", 100, "ABC", BID), port="ouch42")


def mass_cancels(size: int) -> None:
    """Rest many buys, then send Mass Cancels that match none or one, and Account Queries."""
    exchange = WorkloadExchange()
    for n in range(size):
        exchange.enter("B", 100, BID, group_id=n)
    for n in range(size):
        exchange.send(ouch50.MassCancel(next(exchange.user_ref_nums), "", "ABC", options(side="S")))
        exchange.send(ouch50.MassCancel(next(exchange.user_ref_nums), "", "", options(group_id=n)))
        exchange.send(ouch50.AccountQuery())


def firms_disabled_and_enabled(size: int) -> None:
    """Disable order entry for many firms, and then enable it for each."""
    exchange = WorkloadExchange()
    spellings = islice(product(ascii_uppercase, repeat=4), size)
    firms = ["".join(reversed(letters)) for letters in spellings]  # AAAA, BAAA, CAAA and so on
    for kind in (ouch50.DisableOrderEntry, ouch50.EnableOrderEntry):
        for firm in firms:
            exchange.send(kind(next(exchange.user_ref_nums), firm))


def trade_now_requests(size: int) -> None:
    """Rest many OUCH 4.2 buys, and send Trade Now for each."""
    exchange = WorkloadExchange()
    for n in range(size):
        exchange.send(ouch42.EnterOrder(str(n), "B", 100, "ABC", BID), port="ouch42")
    for n in range(size):
        exchange.send(ouch42.TradeNow(str(n)), port="ouch42")


def minimums_in_the_extended_close(size: int) -> None:
    """After the Closing Cross, rest buys with minimums, then send sells below and above them."""
    exchange = WorkloadExchange("15:49")
    for side in ("buy", "sell"):
        exchange.run("order", symbol="ABC", side=side, shares=100, price="market", cross="close")
    exchange.wait(11 * 60 + 1)
    for side, shares, terms in (("B", 300, {"min_qty": 200}), ("S", 100, {}), ("S", 300, {})):
        for _ in range(size):
            exchange.enter(side, shares, 1_000_000, "A", cross_type="A", **terms)


def recorded_executions_at_the_back(size: int) -> None:
    """Rest a capture's orders and as many of a client's, then execute the former from the back."""
    exchange = WorkloadExchange()
    market = exchange.sequencer.market
    recorded = RecordedOrders(market)
    for n in range(size):
        recorded.add(n, market.stocks["ABC"], is_buy=True, shares=100, price=BID, firm=None)
    for _ in range(size):
        exchange.enter("B", 100, BID)
    for n in reversed(range(size)):
        recorded.execute(n, shares=100, price=None)


REQUESTS: tuple[Workload, ...] = (
    pegs_at_many_offsets, orders_behind_hidden_levels, short_sales_under_the_price_test, replaces,
    requests_held_for_the_open, resends, mass_cancels, firms_disabled_and_enabled,
    trade_now_requests, minimums_in_the_extended_close, recorded_executions_at_the_back,
    discretion_that_cannot_take, minimums_that_only_a_larger_minimum_could_meet,
)  # fmt: skip


def request_workloads() -> Iterator[NamedWorkload]:
    for workload in REQUESTS:
        yield NamedWorkload(spaced_name(workload), workload)
