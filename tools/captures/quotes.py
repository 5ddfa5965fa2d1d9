"""Each stock's best bid and offer, rebuilt from ITCH as cheaply as can be."""

import struct
from bisect import bisect_left, insort
from collections.abc import Container, Iterator
from heapq import heappop, heappush

from ...engine.prices import Price
from ...engine.times import MINUTE
from ...protocol import itch
from ...protocol.raw import picker

STEP_BACK_MAX = MINUTE  # A timestamp that falls by more is another day's.

# One price for each order, with the best last. So an offer's price is kept negative.
# A list is the quickest while it is short. Orders beyond `SIDE_ORDERS_MAX` go to an `Overflow`.
Side = list[int]
SIDE_ORDERS_MAX = 2048

BUY, SELL, ADD, DELETE, REPLACE = b"BSADU"
HEADER = "stock_locate", "timestamp"
read_add = picker(itch.AddOrder, *HEADER, "order_reference", "side", "shares", "price")
read_delete = picker(itch.OrderDelete, *HEADER, "order_reference")
read_replace = picker(itch.OrderReplace, *HEADER, *itch.OrderReplace.__struct_fields__[3:])


class Overflow:
    """The rest of a deep side's orders, counted by price. Only their best price is in the side."""

    def __init__(self, side: Side) -> None:
        self._side = side
        self._orders_at: dict[int, int] = {}
        self._heap: list[int] = []  # Negated prices. The first has orders, and others may not.

    def add(self, price: int) -> None:
        self._orders_at[price] = count = self._orders_at.get(price, 0) + 1
        if count == 1:
            best = self._best()
            heappush(self._heap, -price)
            self._replace_best(best)

    def remove(self, price: int) -> None:
        self._orders_at[price] -= 1
        if self._orders_at[price]:
            return
        del self._orders_at[price]
        best = self._best()
        if len(self._heap) > 2 * len(self._orders_at):
            self._heap = sorted(-each for each in self._orders_at)
        while self._heap and -self._heap[0] not in self._orders_at:
            heappop(self._heap)
        self._replace_best(best)

    def _best(self) -> int | None:
        return -self._heap[0] if self._heap else None

    def _replace_best(self, old: int | None) -> None:
        if (new := self._best()) != old:
            if old is not None:
                del self._side[bisect_left(self._side, old)]
            if new is not None:
                insort(self._side, new)


# Its own side, the other side, its price, its shares, and the overflow that it is in, if any
Order = tuple[Side, Side, int, int, Overflow | None]


class Quotes:
    """A message about an order that was never seen is passed over, and counted."""

    def __init__(self) -> None:
        self.time = self.strays = 0
        self._sides: dict[object, tuple[Side, Side]] = {}  # Bids and offers, by locate
        self._orders: dict[int, Order] = {}
        self._overflows: dict[int, Overflow] = {}  # By the `id` of the side, which each keeps alive

    def forget(self) -> None:
        self._sides.clear()
        self._orders.clear()
        self._overflows.clear()

    def forget_stock(self, locate: object) -> None:
        for side in self._sides.pop(locate, ()):
            self._overflows.pop(id(side), None)

    def best(self, locate: object) -> tuple[Price | None, Price | None]:
        bids, offers = self._sides.get(locate) or ([], [])
        return bids[-1] if bids else None, -offers[-1] if offers else None

    def is_crossed(self, locate: object) -> bool:
        """Or locked."""
        bids, offers = self._sides.get(locate) or ([], [])
        return bool(bids and offers) and bids[-1] + offers[-1] >= 0

    def apply(self, m: itch.Header) -> None:
        self.time = m.timestamp
        if isinstance(m, itch.AddOrder):
            if m.stock_locate:
                bids, offers = self._sides.setdefault(m.stock_locate, ([], []))
                sides = (bids, offers, m.price) if m.side == "B" else (offers, bids, -m.price)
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
        if not (shares and price):
            return
        overflow = None
        if len(side) < SIDE_ORDERS_MAX:
            insort(side, price)
        else:
            if not (overflow := self._overflows.get(id(side))):
                overflow = self._overflows[id(side)] = Overflow(side)
            overflow.add(price)
        self._orders[reference] = side, other, price, shares, overflow

    def _reduce(self, reference: int, shares: int | None = None) -> tuple[Side, Side, int] | None:
        if not (order := self._orders.pop(reference, None)):
            return None
        side, other, price, left, overflow = order
        if shares is not None and shares < left:
            self._orders[reference] = side, other, price, left - shares, overflow
        elif overflow:
            overflow.remove(price)
        else:
            del side[bisect_left(side, price)]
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
                        side, other = sides[locate]
                    elif buys == SELL:
                        (other, side), price = sides[locate], -price
                    else:
                        return data
                    old = None
                elif letter == DELETE:
                    locate, high, low, reference = read_delete(data)
                    time = high << 32 | low
                    if time < now - STEP_BACK_MAX or locate in watched:
                        return data
                    if not (order := orders.pop(reference, None)):
                        self.strays += 1
                    elif order[4]:
                        order[4].remove(order[2])
                    else:
                        side = order[0]
                        del side[bisect_left(side, order[2])]
                    now = time
                    continue
                elif letter == REPLACE:
                    locate, high, low, old, reference, shares, price = read_replace(data)
                    side, other, old_price, _, overflow = orders[old]
                    price = price if old_price > 0 else -price
                else:
                    return data
                time = high << 32 | low
                if time < now - STEP_BACK_MAX or locate in watched or reference in orders:
                    return data
                if not (shares and price) or (other and price + other[-1] >= 0):
                    return data
                if old is not None:
                    del orders[old]
                    if overflow:
                        overflow.remove(old_price)
                    else:
                        del side[bisect_left(side, old_price)]
                now = time
                if len(side) < SIDE_ORDERS_MAX:
                    orders[reference] = side, other, price, shares, None
                    insort(side, price)
                else:
                    self._add(reference, side, other, price, shares)
        except (struct.error, LookupError):
            return data
        finally:
            self.time = now
        return None
