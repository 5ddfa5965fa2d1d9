"""The orders that a Mass Cancel names, found without a look at those that it does not."""

from collections.abc import Callable
from typing import NamedTuple

from .....engine.orders import Order, Side
from .....engine.stock import Stock

SLACK = 1024


class Selection(NamedTuple):
    """None is any."""

    firm: str
    stock: Stock | None
    side: Side | None
    group: int | None

    def of(self, order: Order) -> "Selection":
        """The one of this shape that holds the order."""
        group = -1 if order.attributes.group is None else order.attributes.group
        return Selection(
            order.firm,
            self.stock and order.stock,
            self.side and order.side,
            None if self.group is None else group,
        )


class Selections:
    """It files nothing until it is first asked, so most clients never pay for it."""

    def __init__(self, live_orders: Callable[[], list[Order]]) -> None:
        self._live_orders = live_orders
        self.shapes: dict[tuple[bool, ...], Selection] = {}  # One of each that has been asked for
        self._filed: dict[Selection, dict[Order, None]] = {}
        self._room = 0  # For more orders, after which most of those on file may be done

    def add(self, order: Order) -> None:
        """A new order, or one whose side may have changed."""
        for shape in self.shapes.values():
            self._filed.setdefault(shape.of(order), {})[order] = None
        self._room -= 1
        if self._room < 0:
            self.shapes.clear()
            self._filed.clear()

    def take(self, wanted: Selection) -> list[Order]:
        """Each is given once: an order whose cancel must wait needs no second one."""
        if (shape := tuple(each is None for each in wanted)) not in self.shapes:
            self.shapes[shape], orders = wanted, self._live_orders()
            self._room = len(orders) + SLACK
            for order in orders:
                self._filed.setdefault(wanted.of(order), {})[order] = None
        return [x for x in self._filed.pop(wanted, ()) if _is_live(x) and wanted.of(x) == wanted]


def _is_live(order: Order) -> bool:
    return order in (order.desk.orders.get(order.token), order.desk.held.get(order.token))
