"""Each stock's best bid and offer, rebuilt from ITCH as cheaply as can be."""

import struct
from collections.abc import Container, Iterator
from heapq import heappop, heappush

from ...engine.prices import Price
from ...engine.times import MINUTE
from ...protocol import itch
from ...protocol.raw import picker

STEP_BACK_MAX = MINUTE  # A timestamp that falls by more is another day's.

STALE_PRICES_MAX = 32  # Beyond as many as there are live ones

BUY, SELL, ADD, DELETE, REPLACE = b"BSADU"
HEADER = "stock_locate", "timestamp"
read_add = picker(itch.AddOrder, *HEADER, "order_reference", "side", "shares", "price")
read_delete = picker(itch.OrderDelete, *HEADER, "order_reference")
read_replace = picker(itch.OrderReplace, *HEADER, *itch.OrderReplace.__struct_fields__[3:])


class Side:
    """The prices on one side of a book. A bid's is kept negative, so that the lowest is best."""

    __slots__ = "_orders_at", "heap"

    def __init__(self) -> None:
        self._orders_at: dict[int, int] = {}
        self.heap: list[int] = []  # Its first price always has orders. Others may be stale.

    def add(self, price: int) -> None:
        orders_at = self._orders_at
        if price in orders_at:
            orders_at[price] += 1
        else:
            orders_at[price] = 1
            heappush(self.heap, price)

    def remove(self, price: int) -> None:
        orders_at, heap = self._orders_at, self.heap
        if left := orders_at[price] - 1:
            orders_at[price] = left
            return
        del orders_at[price]
        if heap[0] == price:
            while heap and heap[0] not in orders_at:
                heappop(heap)
        elif len(heap) > 2 * len(orders_at) + STALE_PRICES_MAX:
            heap[:] = sorted(orders_at)


class Quotes:
    """A message about an order that was never seen is passed over, and counted."""

    def __init__(self) -> None:
        self.time = self.strays = 0
        self._sides: dict[object, tuple[Side, Side]] = {}  # Bids and offers, by locate
        self._orders: dict[int, tuple[Side, Side, int, int]] = {}  # Own side, other, price, shares

    def forget(self) -> None:
        self._sides.clear()
        self._orders.clear()

    def forget_stock(self, locate: object) -> None:
        self._sides.pop(locate, None)

    def best(self, locate: object) -> tuple[Price | None, Price | None]:
        if not (sides := self._sides.get(locate)):
            return None, None
        bids, offers = sides[0].heap, sides[1].heap
        return -bids[0] if bids else None, offers[0] if offers else None

    def is_crossed(self, locate: object) -> bool:
        """Or locked."""
        bid, offer = self.best(locate)
        return bid is not None and offer is not None and bid >= offer

    def apply(self, m: itch.Header) -> None:
        self.time = m.timestamp
        if isinstance(m, itch.AddOrder):
            if m.stock_locate:
                if m.stock_locate not in self._sides:
                    self._sides[m.stock_locate] = Side(), Side()
                bids, offers = self._sides[m.stock_locate]
                sides = (bids, offers, -m.price) if m.side == "B" else (offers, bids, m.price)
                self._add(m.order_reference, *sides, m.shares)
        elif isinstance(m, itch.OrderExecuted | itch.OrderCancel):
            self.strays += not self._reduce(m.order_reference, m.shares)
        elif isinstance(m, itch.OrderDelete):
            self.strays += not self._reduce(m.order_reference)
        elif isinstance(m, itch.OrderReplace):
            if old := self._reduce(m.original_order_reference):
                price = m.price if old[2] > 0 else -m.price
                self._add(m.new_order_reference, old[0], old[1], price, m.shares)
            self.strays += not old

    def _add(self, reference: int, side: Side, other: Side, price: int, shares: int) -> None:
        self._reduce(reference)
        if shares and price:
            self._orders[reference] = side, other, price, shares
            side.add(price)

    def _reduce(self, reference: int, shares: int | None = None) -> tuple[Side, Side, int] | None:
        if not (order := self._orders.pop(reference, None)):
            return None
        side, other, price, left = order
        if shares is not None and shares < left:
            self._orders[reference] = side, other, price, left - shares
        else:
            side.remove(price)
        return side, other, price

    def run(self, messages: Iterator[bytes], watched: Container[object]) -> bytes | None:
        """Applies adds, deletes and replaces without decoding them, as `apply` would.

        It returns the first message that needs a closer look: another type, an order that would
        cross, or one about a `watched` stock.
        """
        orders, sides, now, data = self._orders, self._sides, self.time, b""
        try:
            for data in messages:
                letter = data[0]
                if letter == ADD:
                    locate, high, low, reference, buys, shares, price = read_add(data)
                    if buys == BUY:
                        (side, other), price = sides[locate], -price
                    elif buys == SELL:
                        other, side = sides[locate]
                    else:
                        return data
                    old = None
                elif letter == DELETE:
                    locate, high, low, reference = read_delete(data)
                    time = high << 32 | low
                    if time < now - STEP_BACK_MAX or locate in watched:
                        return data
                    if order := orders.pop(reference, None):
                        order[0].remove(order[2])
                    else:
                        self.strays += 1
                    now = time
                    continue
                elif letter == REPLACE:
                    locate, high, low, old, reference, shares, price = read_replace(data)
                    side, other, old_price, _ = orders[old]
                    price = price if old_price > 0 else -price
                else:
                    return data
                time = high << 32 | low
                if time < now - STEP_BACK_MAX or locate in watched or reference in orders:
                    return data
                if not (shares and price) or (other.heap and price + other.heap[0] <= 0):
                    return data
                if old is not None:
                    side.remove(orders.pop(old)[2])
                orders[reference], now = (side, other, price, shares), time
                side.add(price)
        except (struct.error, LookupError):
            return data
        finally:
            self.time = now
        return None
