"""Each stock's best bid and offer, rebuilt from ITCH as cheaply as can be."""

import struct
from bisect import bisect_left, insort
from collections.abc import Container, Iterator

from ...engine.prices import Price
from ...engine.times import MINUTE
from ...protocol import itch
from ...protocol.raw import picker

STEP_BACK_MAX = MINUTE  # A timestamp that falls by more is another day's.

# One price for each order, with the best last. So an offer's price is kept negative.
Side = list[int]

BUY, ADD, DELETE, REPLACE = b"BADU"
HEADER = "stock_locate", "timestamp"
read_add = picker(itch.AddOrder, *HEADER, "order_reference", "side", "shares", "price")
read_delete = picker(itch.OrderDelete, *HEADER, "order_reference")
read_replace = picker(itch.OrderReplace, *HEADER, *itch.OrderReplace.__struct_fields__[3:])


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
        if shares and price:
            self._orders[reference] = side, other, price, shares
            insort(side, price)

    def _reduce(self, reference: int, shares: int | None = None) -> tuple[Side, Side, int] | None:
        if not (order := self._orders.pop(reference, None)):
            return None
        side, other, price, left = order
        if shares is not None and shares < left:
            self._orders[reference] = side, other, price, left - shares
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
                    else:
                        (other, side), price = sides[locate], -price
                    old = None
                elif letter == DELETE:
                    locate, high, low, reference = read_delete(data)
                    time = high << 32 | low
                    if time < now - STEP_BACK_MAX or locate in watched:
                        return data
                    if order := orders.pop(reference, None):
                        side = order[0]
                        del side[bisect_left(side, order[2])]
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
                if not (shares and price) or (other and price + other[-1] >= 0):
                    return data
                if old is not None:
                    del side[bisect_left(side, orders.pop(old)[2])]
                orders[reference], now = (side, other, price, shares), time
                insort(side, price)
        except (struct.error, LookupError):
            return data
        finally:
            self.time = now
        return None
