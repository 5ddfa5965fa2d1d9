"""The house's trading in a drill: it fills the program's orders, and puts messages on its lines."""

from contextlib import suppress
from typing import Any

from ....engine.commands import HouseOrder
from ....engine.commands.house import HouseCancel
from ....engine.errors import CommandError
from ....engine.orders import Order, Side
from ....engine.prices import nearest_tick
from ....engine.stock import Stock
from ....engine.values import SHARES_MAX
from ...harness.failures import CaseError
from ...harness.services import ORDER_SERVICES
from .session import DrillSession

# The background flow moves a price by no more than 1 / DRIFT_PARTS of it.
DRIFT_PARTS = 500
FAR_BID_PERCENT = 98


def opposite_side(order: Order) -> Side:
    return "sell" if order.is_buy else "buy"


def last_price(stock: Stock) -> int:
    return stock.tape.last_sale or stock.listing.base_price or 0


def orders_for_a_halt_cross(session: DrillSession) -> list[Order]:
    """Return the program's open limit orders that would take part in a halt cross."""
    orders = (order for service in ORDER_SERVICES for order in session.open_orders(service))
    return [order for order in orders if order.limit and order.cross in (None, "halt")]


def choose_stock(session: DrillSession) -> Stock:
    """Return a stock that is trading: one that the program trades, if any is known."""
    stocks = session.exchange.market.stocks
    with_open_orders = [order.stock.symbol for order in orders_for_a_halt_cross(session)]
    ever_entered = [
        entry.symbol for audit in session.audits.values() for entry in audit.entries.values()
    ]
    for symbol in (*with_open_orders, *ever_entered, *stocks):
        if symbol in stocks and stocks[symbol].is_trading:
            return stocks[symbol]
    raise CaseError("no symbol is trading")


async def fill_order(session: DrillSession, order: Order, shares_to_leave: int) -> None:
    """Have the house trade with the program's order, leaving at most `shares_to_leave` of it.

    The house takes all but `shares_to_leave` of the shares at the order's price or better, whoever
    owns them.
    """
    price = nearest_tick(order.price)
    levels = order.stock.book.side(order.is_buy).depth(price)
    shares = min(sum(level_shares for _, level_shares in levels) - shares_to_leave, SHARES_MAX)
    with suppress(CommandError):
        await session.run(
            HouseOrder(order.stock.symbol, opposite_side(order), shares, price, time_in_force="ioc")
        )


async def cancel_house_order(session: DrillSession, entry_reply: dict[str, Any]) -> None:
    with suppress(CommandError):  # It may have been filled.
        await session.run(HouseCancel(entry_reply["order_id"]))


async def restore_prices(session: DrillSession) -> None:
    """Trade each stock back to its base price, if an earlier exercise has moved it far away.

    The house moves a price when it fills an order that is far from the market.
    """
    for stock in session.exchange.market.stocks.values():
        last_sale = stock.tape.last_sale
        base_price = nearest_tick(stock.listing.base_price or 0)
        if not (stock.is_trading and last_sale):
            continue
        if abs(last_sale - base_price) * DRIFT_PARTS <= base_price:
            continue
        resting_side: Side = "sell" if last_sale < base_price else "buy"
        taking_side: Side = "buy" if last_sale < base_price else "sell"
        with suppress(CommandError):
            await session.run(HouseOrder(stock.symbol, resting_side, 100, base_price))
            await session.run(
                HouseOrder(stock.symbol, taking_side, SHARES_MAX, base_price, time_in_force="ioc")
            )


async def make_feed_messages(session: DrillSession, order_count: int = 2) -> None:
    """Enter and cancel `order_count` bids below the market, to put messages on the feed.

    Each bid makes an add and a delete, and leaves the book as it was.
    """
    stock = choose_stock(session)
    ceiling = last_price(stock)
    if asks := list(stock.book.asks.depth()):
        best_ask, _shares = asks[0]
        ceiling = min(ceiling, best_ask)
    price = nearest_tick(ceiling * FAR_BID_PERCENT // 100)
    for _ in range(order_count):
        reply = await session.run(HouseOrder(stock.symbol, "buy", 100, price))
        await cancel_house_order(session, reply)


async def make_order_message(session: DrillSession, service: str) -> None:
    """Put a message on the program's order stream, by filling one share of one of its orders.

    Do nothing unless it has a resting order of two shares or more.
    """
    for order in session.open_orders(service):
        if order.resting_in and order.leaves > 1 and order.stock.is_trading:
            await fill_order(session, order, shares_to_leave=order.leaves - 1)
            return
