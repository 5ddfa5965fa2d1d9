"""The order book: price, then display, then time."""

from collections import OrderedDict
from collections.abc import Iterator

from sortedcontainers import SortedList

from .orders import Order
from .prices import Price


class Level:
    """The orders at one price. An OrderedDict is a queue that can also cancel in constant time."""

    __slots__ = ("displayed", "hidden", "price", "shares", "shown")

    def __init__(self, price: Price) -> None:
        self.price = price
        self.shares = 0
        self.shown = 0
        self.displayed: OrderedDict[Order, None] = OrderedDict()
        self.hidden: OrderedDict[Order, None] = OrderedDict()


class BookSide:
    __slots__ = ("_levels", "_ranks", "best", "changes", "sign")

    def __init__(self, sign: int) -> None:
        self.sign = sign  # A price times this is higher for a better price.
        self.best: Level | None = None
        self.changes = 0  # Lets a caller keep what it worked out from an unchanged book.
        self._levels: dict[Price, Level] = {}
        self._ranks: SortedList[int] = SortedList()  # Of all but the best, which comes and goes

    def add(self, order: Order) -> None:
        """Queue the order last at its price, with `order.shown` of it displayed."""
        price = order.price
        level = self._levels.get(price)
        if level is None:
            level = self._levels[price] = Level(price)
            if self.best is None:
                self.best = level
            elif (price - self.best.price) * self.sign > 0:
                self._ranks.add(self.best.price * self.sign)
                self.best = level
            else:
                self._ranks.add(price * self.sign)
        level.shares += order.leaves
        if order.shown:
            level.shown += order.shown
            level.displayed[order] = None
        if order.leaves > order.shown:
            level.hidden[order] = None
        order.resting_in = self
        self.changes += 1

    def reduce(self, order: Order, shown: int, hidden: int) -> None:
        """Take shares off a resting order. What is left keeps its place."""
        level = self._levels[order.price]
        level.shares -= shown + hidden
        order.leaves -= shown + hidden
        if shown:
            level.shown -= shown
            order.shown -= shown
            if not order.shown:
                del level.displayed[order]
        if hidden and order.leaves == order.shown:
            del level.hidden[order]
        if not order.leaves:
            order.resting_in = None
            if not level.shares:
                self._drop(level)
        self.changes += 1

    def show(self, order: Order, shares: int) -> None:
        """Display that many of a resting order's shares, last in the queue."""
        level = self._levels[order.price]
        level.shown += shares - order.shown
        level.displayed.pop(order, None)
        level.displayed[order] = None
        order.shown = shares
        if shares == order.leaves:
            del level.hidden[order]
        self.changes += 1

    def remove(self, order: Order) -> None:
        """Lift the order out with its shares still open."""
        leaves = order.leaves
        self.reduce(order, order.shown, leaves - order.shown)
        order.leaves = leaves

    def _drop(self, level: Level) -> None:
        del self._levels[level.price]
        if level is self.best:
            self.best = self._levels[self._ranks.pop() * self.sign] if self._levels else None
        else:
            self._ranks.remove(level.price * self.sign)

    def levels(self, through: Price | None = None) -> Iterator[Level]:
        """From the best price down to `through`, or to the end."""
        worst = None if through is None else through * self.sign
        if self.best is None or (worst is not None and self.best.price * self.sign < worst):
            return
        yield self.best
        for rank in self._ranks.irange(worst, reverse=True):
            yield self._levels[rank * self.sign]

    def depth(self, through: Price | None = None) -> list[tuple[Price, int]]:
        return [(level.price, level.shares) for level in self.levels(through)]

    def orders(self, through: Price | None = None) -> Iterator[Order]:
        for level in self.levels(through):
            yield from level.displayed
            yield from (order for order in level.hidden if not order.shown)

    def quote(self) -> Price | None:
        """The best displayed price."""
        if self.best is None or self.best.shown:
            return self.best.price if self.best else None
        return next((level.price for level in self.levels() if level.shown), None)


class Book:
    __slots__ = ("asks", "bids")

    def __init__(self) -> None:
        self.bids = BookSide(+1)
        self.asks = BookSide(-1)

    def __bool__(self) -> bool:
        return self.bids.best is not None or self.asks.best is not None

    def side(self, is_buy: bool) -> BookSide:
        return self.bids if is_buy else self.asks

    @property
    def changes(self) -> int:
        return self.bids.changes + self.asks.changes

    @property
    def is_crossed(self) -> bool:
        """Crossed or locked, hidden orders included."""
        bid, ask = self.bids.best, self.asks.best
        return bid is not None and ask is not None and bid.price >= ask.price

    def orders(self) -> list[Order]:
        """Oldest first."""
        if not self:
            return []
        return sorted([*self.bids.orders(), *self.asks.orders()], key=lambda order: order.time)
