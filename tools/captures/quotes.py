"""Each stock's best bid and offer, rebuilt from ITCH.

Nearly every message of a day passes through here, so the data is kept in bare lists and tuples.
Prices are *signed*: a bid's is positive and an offer's is negative. On either side the best price
is then the greatest, and a bid and an offer lock or cross when their sum is not negative.
"""

import struct
from bisect import bisect_left, insort
from collections.abc import Container, Iterator
from heapq import heappop, heappush

from ...engine.prices import Price
from ...engine.times import MINUTE
from ...protocol import itch
from ...protocol.raw import picker

STEP_BACK_MAX = MINUTE  # A timestamp that falls by more is another day's.

# One side of a book: the signed price of each order, sorted, so that the best is last.
# A list is the quickest while it is short. Orders beyond `SIDE_ORDERS_MAX` go to an `Overflow`.
SidePrices = list[int]
SIDE_ORDERS_MAX = 2048

BUY, SELL, ADD, DELETE, REPLACE = b"BSADU"
# These read fields from raw bytes. Each gives the 48-bit timestamp as a high and a low part.
HEADER = "stock_locate", "timestamp"
read_add = picker(itch.AddOrder, *HEADER, "order_reference", "side", "shares", "price")
read_delete = picker(itch.OrderDelete, *HEADER, "order_reference")
read_replace = picker(
    itch.OrderReplace, *HEADER, "original_order_reference", "new_order_reference", "shares", "price"
)


class Overflow:
    """The orders that did not fit in a deep side's list, counted by signed price.

    The overflow keeps one entry in that list, for its own best price, so that the list's last entry
    is still the side's best price.
    """

    def __init__(self, side: SidePrices) -> None:
        self._side = side
        self._orders_at: dict[int, int] = {}
        self._heap: list[int] = []  # Negated prices. The first has orders, and others may not.

    def add(self, price: int) -> None:
        """Count one more order at a signed price."""
        self._orders_at[price] = count = self._orders_at.get(price, 0) + 1
        if count == 1:
            old_best = self._best_price()
            heappush(self._heap, -price)
            self._update_side(old_best)

    def remove(self, price: int) -> None:
        """Count one order fewer at a signed price."""
        self._orders_at[price] -= 1
        if self._orders_at[price]:
            return
        del self._orders_at[price]
        old_best = self._best_price()
        if len(self._heap) > 2 * len(self._orders_at):  # Most of the heap is stale: rebuild it.
            self._heap = sorted(-kept_price for kept_price in self._orders_at)
        while self._heap and -self._heap[0] not in self._orders_at:
            heappop(self._heap)
        self._update_side(old_best)

    def _best_price(self) -> int | None:
        return -self._heap[0] if self._heap else None

    def _update_side(self, old_best: int | None) -> None:
        """Move our one entry in the side's list from `old_best` to our present best price."""
        new_best = self._best_price()
        if new_best == old_best:
            return
        if old_best is not None:
            del self._side[bisect_left(self._side, old_best)]
        if new_best is not None:
            insort(self._side, new_best)


# An order's own side, the opposite side, its signed price, its shares, and its overflow if any
BookEntry = tuple[SidePrices, SidePrices, int, int, Overflow | None]


class BestQuotes:
    """The displayed orders of every stock, kept only so as to know the best bid and offer.

    A message about an order that was never seen is passed over, and counted.
    """

    def __init__(self) -> None:
        self.time = 0  # Of the latest message applied
        self.unknown_order_count = 0
        self._books: dict[object, tuple[SidePrices, SidePrices]] = {}  # Bids and offers, by locate
        self._orders: dict[int, BookEntry] = {}  # By order reference
        self._overflows: dict[int, Overflow] = {}  # By the `id` of the side, which each keeps alive

    def clear(self) -> None:
        """Forget every order of every stock."""
        self._books.clear()
        self._orders.clear()
        self._overflows.clear()

    def forget_stock(self, locate: object) -> None:
        """Drop one stock's book, so that its old orders no longer count towards its quote."""
        for side in self._books.pop(locate, ()):
            self._overflows.pop(id(side), None)

    def best(self, locate: object) -> tuple[Price | None, Price | None]:
        """Return a stock's best bid and best offer, with None for an empty side."""
        bids, offers = self._books.get(locate, ([], []))
        best_bid = bids[-1] if bids else None
        best_offer = -offers[-1] if offers else None
        return best_bid, best_offer

    def is_locked_or_crossed(self, locate: object) -> bool:
        """Whether a stock's best bid is at or above its best offer."""
        book = self._books.get(locate)
        if book is None:
            return False
        bids, offers = book
        return bool(bids and offers) and bids[-1] + offers[-1] >= 0

    def apply(self, message: itch.FeedMessage) -> None:
        """Update `time` and the books from one decoded message, of any type."""
        self.time = message.timestamp
        if isinstance(message, itch.AddOrder):
            if not message.stock_locate:
                return
            bids, offers = self._books.setdefault(message.stock_locate, ([], []))
            if message.side == "B":
                self._add(message.order_reference, bids, offers, message.price, message.shares)
            else:
                self._add(message.order_reference, offers, bids, -message.price, message.shares)
        elif isinstance(message, itch.OrderExecuted | itch.OrderCancel):
            if not self._reduce(message.order_reference, message.shares):
                self.unknown_order_count += 1
        elif isinstance(message, itch.OrderDelete):
            if not self._reduce(message.order_reference):
                self.unknown_order_count += 1
        elif isinstance(message, itch.OrderReplace):
            original = self._reduce(message.original_order_reference)
            if not original:
                self.unknown_order_count += 1
                return
            side, opposite, old_price, _, _ = original
            price = message.price if old_price > 0 else -message.price
            self._add(message.new_order_reference, side, opposite, price, message.shares)

    def _add(
        self, reference: int, side: SidePrices, opposite: SidePrices, price: int, shares: int
    ) -> None:
        """Put an order on `side` at a signed price, in place of any with the same reference."""
        self._reduce(reference)
        if not (shares and price):
            return
        overflow = None
        if len(side) < SIDE_ORDERS_MAX:
            insort(side, price)
        else:
            overflow = self._overflows.get(id(side))
            if overflow is None:
                overflow = self._overflows[id(side)] = Overflow(side)
            overflow.add(price)
        self._orders[reference] = side, opposite, price, shares, overflow

    def _reduce(self, reference: int, shares: int | None = None) -> BookEntry | None:
        """Take shares off an order, or remove it if `shares` is None or is all that it has.

        Return the order as it was, or None if it is unknown.
        """
        order = self._orders.pop(reference, None)
        if order is None:
            return None
        side, opposite, price, open_shares, overflow = order
        if shares is not None and shares < open_shares:
            self._orders[reference] = side, opposite, price, open_shares - shares, overflow
        elif overflow:
            overflow.remove(price)
        else:
            del side[bisect_left(side, price)]
        return order

    def apply_raw(self, messages: Iterator[bytes], watched: Container[object]) -> bytes | None:
        """Apply adds, deletes and replaces as `apply` would, but without decoding them.

        Stop at the first message that needs a closer look, and return it unapplied. That is one of
        another type or day, an order that would lock or cross, one about a `watched` locate, or
        anything irregular. Return None when the messages run out.

        This is the audit's inner loop, so `_add` and `_reduce` are written out in it.
        """
        orders = self._orders
        books = self._books
        now = self.time
        data = b""
        try:
            for data in messages:
                letter = data[0]
                if letter == ADD:
                    locate, high, low, reference, side_letter, shares, price = read_add(data)
                    if side_letter == BUY:
                        side, opposite = books[locate]
                    elif side_letter == SELL:
                        opposite, side = books[locate]
                        price = -price
                    else:
                        return data
                    replaced = None
                elif letter == DELETE:
                    locate, high, low, reference = read_delete(data)
                    time = high << 32 | low
                    if time < now - STEP_BACK_MAX or locate in watched:
                        return data
                    now = time
                    order = orders.pop(reference, None)
                    if order is None:
                        self.unknown_order_count += 1
                        continue
                    side, _, price, _, overflow = order
                    if overflow:
                        overflow.remove(price)
                    else:
                        del side[bisect_left(side, price)]
                    continue
                elif letter == REPLACE:
                    locate, high, low, replaced, reference, shares, price = read_replace(data)
                    side, opposite, old_price, _, overflow = orders[replaced]
                    price = price if old_price > 0 else -price
                else:
                    return data

                # An add or a replace. Nothing is changed until it has proved to be ordinary.
                time = high << 32 | low
                if time < now - STEP_BACK_MAX or locate in watched or reference in orders:
                    return data
                if not (shares and price) or (opposite and price + opposite[-1] >= 0):
                    return data
                if replaced is not None:
                    del orders[replaced]
                    if overflow:
                        overflow.remove(old_price)
                    else:
                        del side[bisect_left(side, old_price)]
                now = time
                if len(side) < SIDE_ORDERS_MAX:
                    orders[reference] = side, opposite, price, shares, None
                    insort(side, price)
                else:
                    self._add(reference, side, opposite, price, shares)
        except (struct.error, LookupError):  # A wrong length, a new stock or an unknown order
            return data
        finally:
            self.time = now
        return None
