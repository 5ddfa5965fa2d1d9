"""The house's own orders."""

from typing import Literal

from ..errors import NotFoundError, RefusedError
from ..market import Market
from ..orders import PLAIN, Attributes, Cross, Display, Order, Side
from ..trading.changes import cancel
from ..trading.checks import check, lock_on
from ..trading.entry import enter
from ..values import FirmName, Identifier, Limit, Shares
from .base import MarketCommand, Reply, SymbolCommand


class HouseOrder(SymbolCommand, frozen=True, tag="order"):
    """Enter the house's own order. Returns `order_id`. At `market` with no `cross` it is an IOC."""

    side: Side
    shares: Shares
    price: Limit
    cross: Cross | None = None
    time_in_force: Literal["day", "extended", "ioc", "after_hours"] = "extended"
    display: Display = "visible"
    firm: FirmName = "HOUS"
    imbalance_only: bool = False

    def run(self, market: Market) -> Reply:
        stock = market.stock(self.symbol)
        sweeps = self.price is None and self.cross is None
        time_in_force = "ioc" if sweeps else self.time_in_force
        order = Order(
            market.house, 0, stock, self.side, self.shares, self.price,
            time_in_force, self.display, self.cross, self.firm,
            attributes=Attributes(imbalance_only=True) if self.imbalance_only else PLAIN,
        )  # fmt: skip
        if rejection := check(market, order):
            raise RefusedError(rejection.why)
        order.token = market.next_house_order()
        enter(market, order)
        return {"order_id": order.token, "executed": order.executed, "open": order.leaves}


class HouseCancel(MarketCommand, frozen=True, tag="cancel"):
    """Cancel a house order."""

    order_id: Identifier

    def run(self, market: Market) -> Reply:
        order = market.house.orders.get(self.order_id)
        if order is None:
            raise NotFoundError(f"the house has no open order {self.order_id}")
        if why := lock_on(market, order):
            raise RefusedError(why)
        shares = order.leaves
        cancel(market, order, 0)
        return {"canceled": shares}
