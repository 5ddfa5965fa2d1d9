"""`BestQuotes` in Python, for when there is no compiled scanner.

For speed, the data is kept in bare lists and tuples.
Prices are *signed*: a bid's is positive and an offer's is negative. On either side the best price
is then the greatest, and a bid and an offer lock or cross when their sum is not negative.
"""

import struct
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush

from ...engine.prices import Price
from ...protocol import itch
from ...protocol.raw import picker
from .quotes import STEP_BACK_MAX, BestQuotes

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


# An order's own side, the opposite side, its signed price, its shares, its overflow if it is in
# one, and its stock's locate
BookEntry = tuple[SidePrices, SidePrices, int, int, Overflow | None, int]


class PythonQuotes(BestQuotes):
    """The books in Python, where only adds, deletes and replaces are ordinary."""

    def __init__(self) -> None:
        super().__init__()
        self._books: dict[int, tuple[SidePrices, SidePrices]] = {}  # Bids and offers, by locate
        self._orders: dict[int, BookEntry] = {}  # By order reference
        self._overflows: dict[int, Overflow] = {}  # By the `id` of the side, which each keeps alive
        self._watched: set[int] = set()  # No message of these locates is ordinary.

    def clear(self) -> None:
        self._books.clear()
        self._orders.clear()
        self._overflows.clear()
        self._watched.clear()

    def forget_stock(self, locate: int) -> None:
        for side in self._books.pop(locate, ()):
            self._overflows.pop(id(side), None)

    def best(self, locate: int) -> tuple[Price | None, Price | None]:
        bids, offers = self._books.get(locate, ([], []))
        best_bid = bids[-1] if bids else None
        best_offer = -offers[-1] if offers else None
        return best_bid, best_offer

    def note_stock(
        self, locate: int, symbol: str | None, *, is_halted: bool, is_watched: bool
    ) -> None:
        # An ordinary add is not read for its symbol, so a book that lacks one is watched too.
        if is_watched or (not symbol and locate in self._books):
            self._watched.add(locate)
        else:
            self._watched.discard(locate)

    def _add(self, locate: int, is_buy: bool, reference: int, shares: int, price: Price) -> None:
        bids, offers = self._books.setdefault(locate, ([], []))
        if is_buy:
            self._insert(reference, bids, offers, price, shares, locate)
        else:
            self._insert(reference, offers, bids, -price, shares, locate)

    def _replace(self, original: int, reference: int, shares: int, price: Price) -> bool:
        if original not in self._orders:
            return False
        side, opposite, old_price, _, _, locate = self._orders[original]
        self._reduce(original)
        self._insert(reference, side, opposite, price if old_price > 0 else -price, shares, locate)
        return True

    def _insert(
        self,
        reference: int,
        side: SidePrices,
        opposite: SidePrices,
        price: int,
        shares: int,
        locate: int,
    ) -> None:
        """Put an order on `side` at a signed price, in place of any with the same reference."""
        self._reduce(reference)
        if not (shares and price):
            return
        if opposite and price + opposite[-1] >= 0:
            self._watched.add(locate)
        overflow = None
        if len(side) < SIDE_ORDERS_MAX:
            insort(side, price)
        else:
            overflow = self._overflows.get(id(side))
            if overflow is None:
                overflow = self._overflows[id(side)] = Overflow(side)
            overflow.add(price)
        self._orders[reference] = side, opposite, price, shares, overflow, locate

    def _reduce(self, reference: int, shares: int | None = None) -> bool:
        order = self._orders.pop(reference, None)
        if order is None:
            return False
        side, opposite, price, open_shares, overflow, locate = order
        if shares is not None and shares < open_shares:
            self._orders[reference] = side, opposite, price, open_shares - shares, overflow, locate
        elif overflow:
            overflow.remove(price)
        else:
            del side[bisect_left(side, price)]
        return True

    def apply_ordinary(
        self, messages: Sequence[bytes], must_yield_all: Callable[[], bool]
    ) -> Iterator[bytes]:
        remaining = iter(messages)
        while True:
            data = (
                next(remaining, None) if must_yield_all() else self._apply_until_unusual(remaining)
            )
            if data is None:
                return
            yield data

    def _apply_until_unusual(self, messages: Iterator[bytes]) -> bytes | None:
        """Apply ordinary messages, and return the first other one, or None if there is none.

        This is the audit's inner loop, so `_insert` and `_reduce` are written out in it.
        """
        watched = self._watched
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
                    owner = locate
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
                    side, _, price, _, overflow, _ = order
                    if overflow:
                        overflow.remove(price)
                    else:
                        del side[bisect_left(side, price)]
                    continue
                elif letter == REPLACE:
                    locate, high, low, replaced, reference, shares, price = read_replace(data)
                    side, opposite, old_price, _, overflow, owner = orders[replaced]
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
                    orders[reference] = side, opposite, price, shares, None, owner
                    insort(side, price)
                else:
                    self._insert(reference, side, opposite, price, shares, owner)
        except (struct.error, LookupError):  # A wrong length, a new stock or an unknown order
            return data
        finally:
            self.time = now
        return None
