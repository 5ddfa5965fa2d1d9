"""Finds the orders that a Mass Cancel names, without looking at those that it does not."""

from collections.abc import Callable
from typing import NamedTuple

from .....engine.orders import Order, Side
from .....engine.stock import Stock

EXTRA_ORDERS_MAX = 1024  # The index is dropped after this many more additions than it began with.
NO_GROUP = -1  # Stands for an order that has no GroupID, since None would mean any group


class OrderFilter(NamedTuple):
    """The orders that a Mass Cancel names. A field that is None matches any order."""

    firm: str
    stock: Stock | None
    side: Side | None
    group: int | None

    def shape(self) -> tuple[bool, ...]:
        """Return, for each field, whether it is None and so matches any order."""
        return tuple(value is None for value in self)

    def matching(self, order: Order) -> "OrderFilter":
        """Return the one filter of this shape that matches the order."""
        group = NO_GROUP if order.attributes.group is None else order.attributes.group
        return OrderFilter(
            order.firm,
            None if self.stock is None else order.stock,
            None if self.side is None else order.side,
            None if self.group is None else group,
        )


class MassCancelIndex:
    """An account's orders, filed under each shape of filter that it has used.

    Nothing is filed before the first Mass Cancel, so most clients never pay for it. Orders that
    are done are not removed. Instead the whole index is dropped now and then, and built again.
    """

    def __init__(self, open_and_held_orders: Callable[[], list[Order]]) -> None:
        self._open_and_held_orders = open_and_held_orders
        self.shapes: dict[tuple[bool, ...], OrderFilter] = {}  # An example of each shape in use
        self._orders: dict[OrderFilter, dict[Order, None]] = {}
        self._additions_left = 0  # After that many, most of the orders on file may be done.

    def add(self, order: Order) -> None:
        """File a new order, or one whose side may have changed.

        After many additions, this drops the whole index, and the next `take` builds it again.
        """
        for example in self.shapes.values():
            self._orders.setdefault(example.matching(order), {})[order] = None
        self._additions_left -= 1
        if self._additions_left < 0:
            self.shapes.clear()
            self._orders.clear()

    def take(self, wanted: OrderFilter) -> list[Order]:
        """Return the open and held orders that match, and remove them from that filter's entry.

        So each is returned once: an order whose cancel must wait needs no second cancel.
        """
        if wanted.shape() not in self.shapes:
            self._file_by_shape_of(wanted)
        filed = self._orders.pop(wanted, ())
        return [
            order for order in filed if _is_open_or_held(order) and wanted.matching(order) == wanted
        ]

    def _file_by_shape_of(self, example: OrderFilter) -> None:
        """Start using a new shape of filter, and file every open or held order under it."""
        self.shapes[example.shape()] = example
        orders = self._open_and_held_orders()
        self._additions_left = len(orders) + EXTRA_ORDERS_MAX
        for order in orders:
            self._orders.setdefault(example.matching(order), {})[order] = None


def _is_open_or_held(order: Order) -> bool:
    """Whether the order is still open or held, and has not been replaced."""
    return order in (order.desk.orders.get(order.token), order.desk.held.get(order.token))
