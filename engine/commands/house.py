"""The commands that enter, cancel and replace orders of the house, the operator's own account."""

from typing import Any, Literal

from ..errors import NotFoundError, RefusedError
from ..market import Market
from ..orders import PLAIN, Attributes, Cross, Display, Order, Side
from ..trading.changes import cancel, is_held, replace
from ..trading.checks import check_replaceable, find_rejection, lock_reason
from ..trading.entry import enter
from ..values import Dollars, FirmName, Identifier, Limit, Shares, SharesLeft
from .base import MarketCommand, Reply, SymbolCommand


class HouseOrder(SymbolCommand, frozen=True, tag="order"):
    """Enter the house's own order. Returns `order_id`. At `market` with no `cross` it is an IOC.
    With no `time_in_force` it lasts until 20:00, or ends with its `cross`."""

    side: Side
    shares: Shares
    price: Limit
    cross: Cross | None = None
    time_in_force: Literal["day", "extended", "ioc", "after_hours"] | None = None
    display: Display = "visible"
    firm: FirmName = "HOUS"
    imbalance_only: bool = False

    def to_order(self, market: Market) -> Order:
        """Return the order that this command asks for, not yet checked or numbered."""
        stock = market.stock(self.symbol)
        time_in_force = self.time_in_force or "extended"
        if self.price is None and self.cross is None:  # A market order cannot rest on the book.
            time_in_force = "ioc"
        cross_only = self.time_in_force is None and self.cross in ("open", "close")
        attributes = Attributes(imbalance_only=self.imbalance_only, cross_only=cross_only)
        return Order(
            market.house, 0, stock, self.side, self.shares, self.price,
            time_in_force, self.display, self.cross, self.firm,
            attributes=PLAIN if attributes == PLAIN else attributes,
        )  # fmt: skip

    def run(self, market: Market) -> Reply:
        order = self.to_order(market)
        if rejection := find_rejection(market, order):
            raise RefusedError(rejection.why)
        market.house_orders += 1
        order.token = market.house_orders
        enter(market, order)
        return _order_reply(order)


class HouseCancel(MarketCommand, frozen=True, tag="cancel"):
    """Cancel a house order, or cut it down to `shares` in all, those already filled included."""

    order_id: Identifier
    shares: SharesLeft = 0

    def run(self, market: Market) -> Reply:
        order = _open_order(market, self.order_id)
        if why := lock_reason(market, order):
            raise RefusedError(why)
        shares_to_cancel = order.leaves - max(0, self.shares - order.executed)
        if shares_to_cancel <= 0:
            total = order.leaves + order.executed
            raise RefusedError(f"order {self.order_id} is for {total:,} shares, so nothing is cut")
        if is_held(market, order):  # The cancel waits for the Opening Cross.
            reply = {"canceled": 0, "held": True}
        else:
            reply = {"canceled": shares_to_cancel}
        cancel(market, order, self.shares)
        return reply


class HouseReplace(MarketCommand, frozen=True, tag="replace"):
    """Give a house order a new price and total size. It keeps its `order_id`, not its priority."""

    order_id: Identifier
    shares: Shares
    price: Dollars

    def run(self, market: Market) -> Reply:
        old = _open_order(market, self.order_id)
        new = Order(
            market.house, old.token, old.stock, old.side, self.shares, self.price,
            old.time_in_force, old.display, old.cross, old.firm, attributes=old.attributes,
        )  # fmt: skip
        if rejection := check_replaceable(market, old) or find_rejection(market, new):
            raise RefusedError(rejection.why)
        waits_for_cross = is_held(market, old)
        replace(market, old, new)
        if waits_for_cross:
            return _order_reply(old) | {"held": True}
        return _order_reply(new)


def _order_reply(order: Order) -> dict[str, Any]:
    return {"order_id": order.token, "executed": order.executed, "open": order.leaves}


def _open_order(market: Market, order_id: int) -> Order:
    """Return the house's open order with this number, or raise `NotFoundError`."""
    if order_id not in market.house.orders:
        raise NotFoundError(f"the house has no open order {order_id}")
    return market.house.orders[order_id]
