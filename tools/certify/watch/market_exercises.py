"""The exercises in which the market acts: fills, rejects, a throttle, a halt and a pause."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import trio

from ....engine.commands import HouseOrder
from ....engine.commands.halts import HaltStock, Pause, Quote
from ....engine.commands.house import HouseCancel
from ....engine.errors import CommandError
from ....engine.orders import Order, Side
from ....engine.prices import nearest_tick
from ....engine.stock import Stock
from ....engine.times import MINUTE, SECOND
from ....engine.values import SHARES_MAX
from ....gateway.config.commands import Advance, SetSpeed
from ....gateway.config.faults import Fault, RejectOrders, Throttle
from ....protocol import ouch
from ...harness.failures import CaseError
from .checks import FEEDS, ORDERS
from .request_audit import NEW_ORDERS
from .session import POLL_SECONDS, Floor

IDLE_SECONDS = 3.2  # Longer than the silence that counts as a lapse
WINDOW_SECONDS = 2.0
STORM_RATE, STORM_FACTOR = (
    50,
    5,
)  # A storm is above that many orders a second, and that many times the usual.
STRIDE = 10 * SECOND  # Of market time, so that a halt's messages do not all come in one burst
HALT_MAX = 100 * MINUTE
BAND_PERCENT = 5
DRIFT_PARTS = 500  # One part in so many is more than the background flow moves a price.
CROSS_FLAGS = "HK"


async def idle(floor: Floor, services: list[str]) -> None:
    await floor.run(SetSpeed(Decimal(0)))
    visits = {service: floor.observer.live(service)[0] for service in services}
    await floor.pause(IDLE_SECONDS)
    await floor.run(SetSpeed(Decimal(1)))
    for service, visit in visits.items():
        if visit.is_live and visit.heartbeats:
            floor.grades.passed("heartbeats", service, "it sent them whenever it was idle")
        else:
            why = "it was never idle" if visit.is_live else "it hung up meanwhile"
            floor.grades.not_seen("heartbeats", service, why)


def _other_side(order: Order) -> Side:
    return "sell" if order.is_buy else "buy"


def _queued(order: Order) -> int:
    """The shares that trade no later than the order's last, its own included."""
    book = order.stock.book.side(order.is_buy)
    return sum(shares for _, shares in book.depth(nearest_tick(order.price)))


async def recentre(floor: Floor) -> None:
    """Reaching an order may have taken a stock far from its price. A trade there brings it back."""
    for stock in floor.exchange.market.stocks.values():
        last, usual = stock.tape.last_sale, nearest_tick(stock.listing.base_price or 0)
        if stock.is_trading and last and abs(last - usual) * DRIFT_PARTS > usual:
            sides: tuple[Side, Side] = ("sell", "buy") if last < usual else ("buy", "sell")
            with suppress(CommandError):
                await floor.run(HouseOrder(stock.symbol, sides[0], 100, usual))
                await floor.run(HouseOrder(stock.symbol, sides[1], SHARES_MAX, usual, None, "ioc"))


async def fill(floor: Floor, services: list[str]) -> None:
    """Its first order is filled in part, and the rest whole. Earlier fills count too."""
    began, marks = trio.current_time(), {each: [0] * len(floor.marks(each)) for each in services}
    spared: dict[str, Order] = {}

    def resting() -> list[tuple[str, Order]]:
        found = ((each, order) for each in services for order in floor.open_orders(each))
        return [(each, x) for each, x in found if x.resting_in and x is not spared.get(each)]

    await floor.wait(resting, floor.patience.step)
    with trio.move_on_after(WINDOW_SECONDS * bool(resting())):
        while True:
            for service, order in resting():
                left = order.leaves // 2 * (spared.setdefault(service, order) is order)
                if order.leaves and order.stock.is_trading:
                    shares, price = _queued(order) - left, nearest_tick(order.price)
                    hit = order.stock.symbol, _other_side(order), min(shares, SHARES_MAX), price
                    with suppress(CommandError):
                        await floor.run(HouseOrder(*hit, time_in_force="ioc"))
            await floor.pause(POLL_SECONDS)
    seen = _count_replies(floor, "fills", marks, "E", "it had no order that could be filled")
    await floor.grade_survival(
        "fills", {k: f"{n:,} fill{'s' * (n > 1)}" for k, n in seen.items()}, began
    )


def _count_replies(
    floor: Floor, check: str, marks: dict[str, list[int]], letter: str, why_not: str
) -> dict[str, int]:
    counts = {each: len(floor.replies_since(each, marks[each], letter)) for each in marks}
    for service in (each for each, count in counts.items() if not count):
        floor.grades.not_seen(check, service, why_not)
    return {each: count for each, count in counts.items() if count}


def order_rate(floor: Floor, service: str, since: float) -> float:
    sent = (each for ledger in floor.observer.ledgers_of(service) for each in ledger.sent)
    count = sum(each.at >= since and each.request.type in NEW_ORDERS for each in sent)
    return count / max(trio.current_time() - since, 1)


async def reject(floor: Floor, services: list[str]) -> None:
    await _refuse_orders(floor, services, "rejects", [RejectOrders()], "it sent no order")


async def throttle(floor: Floor, services: list[str]) -> None:
    ports = floor.ports_of(services)
    rates = [floor.usual_rates.get(port.removesuffix("_backup"), 0) for port in ports]
    faults = [Throttle(port=x, rate=max(1, int(n / 2))) for x, n in zip(ports, rates, strict=True)]
    await _refuse_orders(floor, services, "throttle", faults, "it sent no two orders in a second")


async def _refuse_orders(
    floor: Floor, services: list[str], check: str, faults: Sequence[Fault], why_not: str
) -> None:
    began, marks = trio.current_time(), {each: floor.marks(each) for each in services}
    for fault in faults:
        await floor.run(fault)

    def is_hit() -> bool:
        return any(floor.replies_since(each, marks[each], "J") for each in services)

    if await floor.wait(is_hit, floor.patience.step):
        since = trio.current_time()
        await floor.pause(WINDOW_SECONDS)
        for service in services:
            rate, usual = order_rate(floor, service, since), floor.usual_rates.get(service, 0)
            if rate > max(STORM_RATE, STORM_FACTOR * usual):
                came = f"{rate:,.0f} orders a second, against {usual:,.1f} before"
                floor.grades.failed(
                    check, service, "a pause before a rejected order is retried", came
                )
            elif check == "throttle" and rate > 1 and rate >= 0.9 * usual:
                floor.grades.warn(check, service, "It did not slow down.")
    await floor.mend()
    seen = _count_replies(floor, check, marks, "J", why_not + " meanwhile")
    await floor.grade_survival(
        check, {k: f"{n:,} reject{'s' * (n > 1)}" for k, n in seen.items()}, began
    )


def _own_orders(floor: Floor) -> list[Order]:
    found = (order for service in ORDERS for order in floor.open_orders(service))
    return [order for order in found if order.limit and order.cross in (None, "halt")]


def _its_stock(floor: Floor) -> Stock:
    """The one that it trades, as far as that is known."""
    stocks = floor.exchange.market.stocks
    entered = (x.symbol for y in floor.observer.ledgers.values() for x in y.entries.values())
    for symbol in (*(order.stock.symbol for order in _own_orders(floor)), *entered, *stocks):
        if symbol in stocks and stocks[symbol].is_trading:
            return stocks[symbol]
    raise CaseError("no symbol is trading")


async def _pass_time(floor: Floor, stock: Stock, longest: int) -> None:
    """Or until the stock trades again."""
    market = floor.exchange.market
    end = market.now + longest
    while stock.halt and market.now < end:
        await floor.exchange.run(Advance(by=STRIDE))
        await floor.pause(POLL_SECONDS / 2)


async def _withdraw(floor: Floor, reply: dict[str, Any]) -> None:
    with suppress(CommandError):  # It may have been filled.
        await floor.run(HouseCancel(reply["order_id"]))


async def halt(floor: Floor, services: list[str]) -> None:
    """A market order that nothing can fill extends it. Then the house meets the program's order."""
    traders = [each for each in services if each in ORDERS]
    await floor.wait(lambda: _own_orders(floor), floor.patience.step * bool(traders))
    stock, began = _its_stock(floor), trio.current_time()
    marks = {each: floor.marks(each) for each in traders}

    def first_order() -> Order | None:
        return next((order for order in _own_orders(floor) if order.stock is stock), None)

    # Its order may be far from the market, and the collars must reach it.
    reference = nearest_tick(order.price) if (order := first_order()) else None
    await floor.run(HaltStock(stock.symbol, reference_price=reference))
    await floor.pause(WINDOW_SECONDS / 4)
    blockers = [await floor.run(HouseOrder(stock.symbol, "buy", SHARES_MAX, None, "halt"))]
    await floor.run(Quote(stock.symbol))
    await _pass_time(floor, stock, 10 * MINUTE + STRIDE)
    was_extended, houses = bool(stock.halt), []
    await floor.wait(first_order, WINDOW_SECONDS * bool(traders))
    if (order := first_order()) and stock.halt:
        terms = _other_side(order), SHARES_MAX // 2, nearest_tick(order.price)
        houses.append(await floor.run(HouseOrder(stock.symbol, *terms, "halt")))
    for orders in (blockers, houses):
        for each in orders:
            await _withdraw(floor, each)
        await _pass_time(floor, stock, HALT_MAX)
    if stock.halt or not was_extended:
        raise CaseError(f"its orders kept {stock.symbol} from reopening as the drill had planned")
    await floor.pause(POLL_SECONDS)
    seen = dict.fromkeys(services, f"{stock.symbol} was halted, extended and reopened")
    crossed = {}
    for service in traders:
        fills = floor.replies_since(service, marks[service], "E")
        if any(isinstance(x, ouch.Executed) and x.liquidity_flag in CROSS_FLAGS for x in fills):
            crossed[service] = f"a fill in {stock.symbol}'s halt cross"
        else:
            floor.grades.not_seen(
                "cross-fill", service, "it had no order that the cross could fill"
            )
    async with trio.open_nursery() as nursery:
        feeds = {each: what for each, what in seen.items() if each in FEEDS}
        nursery.start_soon(floor.grade_survival, "halt", feeds, began)
        nursery.start_soon(floor.grade_survival, "cross-fill", crossed, began)


async def pause(floor: Floor, services: list[str]) -> None:
    stock, began = _its_stock(floor), trio.current_time()
    price = stock.tape.last_sale or stock.listing.base_price or 0
    bands = nearest_tick(price * (100 - 2 * BAND_PERCENT) // 100), nearest_tick(price)
    await floor.run(Pause(stock.symbol, "up", *bands))
    await floor.pause(WINDOW_SECONDS / 4)
    await _pass_time(floor, stock, HALT_MAX)
    if stock.halt:
        raise CaseError(f"its orders kept {stock.symbol} from reopening")
    seen = dict.fromkeys(services, f"{stock.symbol} was paused and reopened")
    await floor.grade_survival("pause", seen, began)


async def stir(floor: Floor, orders: int = 2) -> None:
    """Puts two messages on the feed for each order, and leaves the book as it was."""
    stock = _its_stock(floor)
    value = stock.tape.last_sale or stock.listing.base_price or 0
    asks = list(stock.book.asks.depth())
    price = nearest_tick(min([value, *(at for at, _ in asks[:1])]) * 98 // 100)
    for _ in range(orders):
        await _withdraw(floor, await floor.run(HouseOrder(stock.symbol, "buy", 100, price)))


async def nibble(floor: Floor, service: str) -> None:
    """Puts a message on its order stream, if it has an order that can spare a share."""
    for order in floor.open_orders(service):
        if order.resting_in and order.leaves > 1 and order.stock.is_trading:
            shares = min(_queued(order) - order.leaves + 1, SHARES_MAX)
            hit = order.stock.symbol, _other_side(order), shares, nearest_tick(order.price)
            with suppress(CommandError):
                await floor.run(HouseOrder(*hit, time_in_force="ioc"))
            return
