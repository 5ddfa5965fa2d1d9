"""The exercises in which the market acts: fills, rejects, a throttle, a halt and a pause."""

from collections.abc import Sequence
from decimal import Decimal

import trio

from ....engine.commands import HouseOrder
from ....engine.commands.halts import BeginQuoting, HaltStock, Pause
from ....engine.orders import Order
from ....engine.prices import nearest_tick
from ....engine.stock import Stock
from ....engine.times import MINUTE, SECOND
from ....engine.values import SHARES_MAX
from ....gateway.config.commands import Advance, SetSpeed
from ....gateway.config.faults import Fault, RejectOrders, Throttle
from ....protocol.order_events import OrderFilled, OrderRejected, OrderReport, RequestWithTerms
from ....protocol.protocols import service_of
from ...harness.failures import CaseError
from ...harness.services import ORDER_SERVICES
from ..reports import counted
from . import house_orders as house
from .checks import FEED_SERVICES
from .session import DrillSession, StreamPositions

IDLE_SECONDS = 3.2  # Longer than the silence that counts as a lapse
WINDOW_SECONDS = 2.0  # How long fills or rejects go on
STEP_SECONDS = 0.02  # Between two rounds of the house's trading
# A storm of retries is above both STORM_RATE orders a second and STORM_FACTOR times the usual rate.
STORM_RATE = 50
STORM_FACTOR = 5
CLOCK_STEP = 10 * SECOND  # Of market time, so that a halt's messages do not all come in one burst
HALT_DURATION_MAX = 100 * MINUTE
BAND_PERCENT = 5
HALT_CROSS_LIQUIDITY_FLAGS = "HK"


async def idle_line(session: DrillSession, services: list[str]) -> None:
    """Stop the market for a while, and pass the program's heartbeats if it sent any."""
    await session.run(SetSpeed(Decimal(0)))
    logins = session.connected_login_by_service(services)
    await session.sleep(IDLE_SECONDS)
    await session.run(SetSpeed(Decimal(1)))
    for service, login in logins.items():
        if not login.is_connected:
            session.grades.mark_not_seen("heartbeats", service, "it hung up meanwhile")
        elif login.heartbeats:
            session.grades.mark_passed("heartbeats", service, "it sent them whenever it was idle")
        else:
            session.grades.mark_not_seen("heartbeats", service, "it was never idle")


async def fill_orders(session: DrillSession, services: list[str]) -> None:
    """Fill half of the program's first order on each service, and all of its others."""
    began = trio.current_time()
    # Fills from earlier in the session count too.
    positions = {service: dict.fromkeys(session.audits_of(service), 0) for service in services}
    half_filled: dict[str, Order] = {}  # By service

    def orders_to_fill() -> list[tuple[str, Order]]:
        return [
            (service, order)
            for service in services
            for order in session.open_orders(service)
            if order.resting_in and order is not half_filled.get(service)
        ]

    if await session.wait_until(orders_to_fill, session.timeouts.step):
        with trio.move_on_after(WINDOW_SECONDS):
            while True:
                for service, order in orders_to_fill():
                    is_first = half_filled.setdefault(service, order) is order
                    if order.leaves and order.stock.is_trading:
                        shares_to_leave = order.leaves // 2 if is_first else 0
                        await house.fill_order(session, order, shares_to_leave)
                await session.sleep(STEP_SECONDS)
    why_unseen = "it had no order that could be filled"
    await _grade_reports(session, "fills", positions, OrderFilled, "fill", why_unseen, began)


async def _grade_reports(
    session: DrillSession,
    check: str,
    positions: dict[str, StreamPositions],
    kind: type[OrderReport],
    noun: str,
    why_unseen: str,
    since: float,
) -> None:
    """Grade survival on each service that was sent reports of class `kind` since `positions`.

    On the other services, mark the check as not seen, for the reason `why_unseen`.
    """
    events = {}
    for service, position in positions.items():
        reports = [report for report in session.reports_since(position) if isinstance(report, kind)]
        if reports:
            events[service] = counted(len(reports), noun)
        else:
            session.grades.mark_not_seen(check, service, why_unseen)
    await session.grade_survival(check, events, since)


def order_rate(session: DrillSession, service: str, since: float) -> float:
    """Return the program's Enters and Replaces per second, from `since` until now."""
    requests = session.requests_since(service, since)
    new_orders = [request for request in requests if isinstance(request.event, RequestWithTerms)]
    return len(new_orders) / max(trio.current_time() - since, 1)


async def reject_orders(session: DrillSession, services: list[str]) -> None:
    """Reject every order for a while."""
    await _grade_under_rejects(session, services, "rejects", [RejectOrders()], "it sent no order")


async def throttle_orders(session: DrillSession, services: list[str]) -> None:
    """Reject the orders beyond half of the program's usual rate."""
    throttles = []
    for port in session.ports_in_use(services):
        usual_rate = session.usual_order_rates.get(service_of(port), 0)
        throttles.append(Throttle(port=port, rate=max(1, int(usual_rate / 2))))
    why_unseen = "it sent no two orders in a second"
    await _grade_under_rejects(session, services, "throttle", throttles, why_unseen)


async def _grade_under_rejects(
    session: DrillSession, services: list[str], check: str, faults: Sequence[Fault], why_unseen: str
) -> None:
    """Apply faults that reject orders, and check that the program neither storms nor dies."""
    began = trio.current_time()
    positions = {service: session.stream_positions(service) for service in services}
    for fault in faults:
        await session.run(fault)

    def has_been_rejected() -> bool:
        reports = (r for position in positions.values() for r in session.reports_since(position))
        return any(isinstance(report, OrderRejected) for report in reports)

    if await session.wait_until(has_been_rejected, session.timeouts.step):
        first_reject_at = trio.current_time()
        await session.sleep(WINDOW_SECONDS)
        for service in services:
            _grade_order_rate(session, check, service, first_reject_at)
    await session.clear_faults()
    why_unseen += " meanwhile"
    await _grade_reports(session, check, positions, OrderRejected, "reject", why_unseen, began)


def _grade_order_rate(session: DrillSession, check: str, service: str, since: float) -> None:
    """Fail a storm of retries, and warn of a program that a throttle did not slow down."""
    rate = order_rate(session, service, since)
    usual_rate = session.usual_order_rates.get(service, 0)
    if rate > max(STORM_RATE, STORM_FACTOR * usual_rate):
        expected = "a pause before a rejected order is retried"
        observed = f"{rate:,.0f} orders a second, against {usual_rate:,.1f} before"
        session.grades.mark_failed(check, service, expected, observed)
    elif check == "throttle" and rate > 1 and rate >= 0.9 * usual_rate:
        session.grades.warn(check, service, "It did not slow down.")


async def _advance_while_halted(session: DrillSession, stock: Stock, duration_max: int) -> None:
    """Move the market's clock on in steps, until the stock reopens or `duration_max` is over."""
    market = session.exchange.market
    end = market.now + duration_max
    while stock.halt and market.now < end:
        await session.exchange.run(Advance(by=CLOCK_STEP))
        await session.sleep(STEP_SECONDS / 2)


async def halt_stock(session: DrillSession, services: list[str]) -> None:
    """Halt a stock, extend the halt twice, and fill the program's order in the cross."""
    order_services = [service for service in services if service in ORDER_SERVICES]
    if order_services:
        await session.wait_until(
            lambda: house.orders_for_a_halt_cross(session), session.timeouts.step
        )
    stock = house.choose_stock(session)
    began = trio.current_time()
    positions = {service: session.stream_positions(service) for service in order_services}
    await _halt_extend_and_reopen(session, stock, waits_for_an_order=bool(order_services))
    await session.sleep(STEP_SECONDS)
    halt_event = f"{stock.symbol} was halted, extended and reopened"
    feed_events = {service: halt_event for service in services if service in FEED_SERVICES}
    fill_events = {}
    for service, position in positions.items():
        if any(_is_halt_cross_fill(report) for report in session.reports_since(position)):
            fill_events[service] = f"a fill in {stock.symbol}'s halt cross"
        else:
            why = "it had no order that the cross could fill"
            session.grades.mark_not_seen("cross-fill", service, why)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(session.grade_survival, "halt", feed_events, began)
        nursery.start_soon(session.grade_survival, "cross-fill", fill_events, began)


def _is_halt_cross_fill(report: OrderReport) -> bool:
    return isinstance(report, OrderFilled) and report.liquidity_flag in HALT_CROSS_LIQUIDITY_FLAGS


async def _halt_extend_and_reopen(
    session: DrillSession, stock: Stock, *, waits_for_an_order: bool
) -> None:
    """Run the halt. A market order that nothing can fill extends it, until that is cancelled."""

    def programs_order() -> Order | None:
        orders = house.orders_for_a_halt_cross(session)
        return next((order for order in orders if order.stock is stock), None)

    # The program's order may be far from the market, and the collars must reach it.
    order = programs_order()
    reference_price = nearest_tick(order.price) if order else None
    await session.run(HaltStock(stock.symbol, reference_price=reference_price))
    await session.sleep(WINDOW_SECONDS / 4)
    market_order = await session.run(
        HouseOrder(stock.symbol, "buy", SHARES_MAX, price=None, cross="halt")
    )
    await session.run(BeginQuoting(stock.symbol))
    await _advance_while_halted(session, stock, 10 * MINUTE + CLOCK_STEP)
    was_extended = stock.halt is not None

    if waits_for_an_order:
        await session.wait_until(programs_order, WINDOW_SECONDS)
    order = programs_order()
    contra_order = None
    if order and stock.halt:
        side = house.opposite_side(order)
        price = nearest_tick(order.price)
        contra_order = await session.run(
            HouseOrder(stock.symbol, side, SHARES_MAX // 2, price, cross="halt")
        )
    await house.cancel_house_order(session, market_order)
    await _advance_while_halted(session, stock, HALT_DURATION_MAX)
    if contra_order:  # It may itself be what keeps the stock from reopening.
        await house.cancel_house_order(session, contra_order)
    await _advance_while_halted(session, stock, HALT_DURATION_MAX)
    if stock.halt or not was_extended:
        raise CaseError(f"its orders kept {stock.symbol} from reopening as the drill had planned")


async def pause_stock(session: DrillSession, services: list[str]) -> None:
    """Pause a stock at its upper LULD band, and let it reopen."""
    stock = house.choose_stock(session)
    began = trio.current_time()
    price = house.last_price(stock)
    lower_band = nearest_tick(price * (100 - 2 * BAND_PERCENT) // 100)
    await session.run(Pause(stock.symbol, "up", lower_band, nearest_tick(price)))
    await session.sleep(WINDOW_SECONDS / 4)
    await _advance_while_halted(session, stock, HALT_DURATION_MAX)
    if stock.halt:
        raise CaseError(f"its orders kept {stock.symbol} from reopening")
    events = dict.fromkeys(services, f"{stock.symbol} was paused and reopened")
    await session.grade_survival("pause", events, began)
