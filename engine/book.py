"""The order book: price, then display, then time."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter, neg
from typing import Any

from sortedcontainers import SortedList, SortedSet

from .ladder import Ladder
from .orders import PLAIN, Order
from .prices import Price, tick_behind
from .summary_index import Key, S, SummaryIndex

DARK_LEVELS_MAX = 16  # Above the quote, before an index of the others is worth its keep
SHARES_OF = attrgetter("shares")


class Level:
    """The orders at one price. An OrderedDict is a queue that can also cancel in constant time."""

    __slots__ = ("displayed", "hidden", "price", "shares", "shown", "slid")

    def __init__(self, price: Price) -> None:
        self.price = price
        self.shares = 0
        self.shown = 0
        self.slid = 0  # Shown a tick behind
        self.displayed: OrderedDict[int, Order] = OrderedDict()  # By reference number
        self.hidden: OrderedDict[Order, None] = OrderedDict()


class BookSide:
    __slots__ = (
        "_indexes", "_levels", "_lit", "_pegged", "_ranks", "_unsorted",
        "best", "changes", "sign", "watchers",
    )  # fmt: skip

    def __init__(self, sign: int) -> None:
        self.sign = sign  # A price times this is higher for a better price.
        self.best: Level | None = None
        self.changes = 0  # Lets a caller keep what it worked out from an unchanged book.
        self._levels: dict[Price, Level] = {}
        self._ranks: SortedList[int] = SortedList()  # Of all but the best, which comes and goes
        self._pegged: Counter[tuple[Price, bool]] = Counter()  # Shown shares, by price and if slid
        self._unsorted: set[Level] = set()
        # Each is told of an order that has joined, changed or left. Most books have none.
        self.watchers: list[Callable[[Order], None]] = []
        self._lit: dict[bool, SortedSet[int]] = {}  # See `_lit_levels`.
        self._indexes: dict[object, SummaryIndex[Order, Any]] = {}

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
        if order.attributes is not PLAIN or order.is_slid:
            self._show(level, order, order.pieces())
        elif order.shown:
            level.shown += order.shown
            level.displayed[order.feed_id] = order
        if order.leaves > order.shown or order.is_slid:
            level.hidden[order] = None
        order.resting_in = self
        self.changes += 1
        if self.watchers:
            self.tell(order)

    def reduce(self, order: Order, shown: int, hidden: int, newest_first: bool = False) -> None:
        """Take shares off a resting order. What is left keeps its place."""
        level = self._levels[order.price]
        level.shares -= shown + hidden
        order.leaves -= shown + hidden
        if order.is_slid:
            self._unshow(level, order, shown, newest_first)
            hidden = not order.leaves  # It has its place there to the last share.
        elif order.attributes is not PLAIN:
            self._unshow(level, order, shown, newest_first)
        elif shown:
            level.shown -= shown
            order.shown -= shown
            if not order.shown:
                del level.displayed[order.feed_id]
        if hidden and order.leaves == order.shown:
            del level.hidden[order]
        if not order.leaves:
            order.resting_in = None
            if not level.shares:
                self._drop(level)
        self.changes += 1
        if self.watchers:
            self.tell(order)

    def refill(self, order: Order, feed_id: int, shares: int) -> None:
        """Display that many more of a resting order's shares, last in the queue."""
        level = self._levels[order.price]
        order.remnant, order.remnant_id, order.feed_id = order.shown, order.feed_id, feed_id
        order.shown += shares
        self._show(level, order, [(feed_id, shares)])
        if order.shown == order.leaves and not order.is_slid:
            del level.hidden[order]
        self.changes += 1
        self.tell(order)

    def tell(self, order: Order) -> None:
        for watcher in self.watchers:
            watcher(order)

    def index(
        self, entries_of: Callable[[Order], Sequence[tuple[Key, S]]]
    ) -> SummaryIndex[Order, S]:
        """An index of this side's orders. It is built when first asked for, and then kept current.

        `entries_of` gives an order's entries, and also names the index.
        """
        if entries_of not in self._indexes:
            index = self._indexes[entries_of] = SummaryIndex[Order, S]()

            def update(order: Order) -> None:
                index.put(order, entries_of(order) if order.resting_in is self else ())

            for order in self.orders():
                update(order)
            self.watchers.append(update)
        return self._indexes[entries_of]

    def _show(self, level: Level, order: Order, pieces: list[tuple[int, int]]) -> None:
        for feed_id, shares in pieces:
            self._count(level, order, shares)
            if not order.is_slid:
                level.displayed[feed_id] = order

    def _unshow(self, level: Level, order: Order, shares: int, newest_first: bool) -> None:
        before = order.pieces()
        self._count(level, order, -shares)
        order.shown -= shares
        order.remnant = (
            min(order.remnant, order.shown) if newest_first else max(0, order.remnant - shares)
        )
        if order.remnant and order.remnant == order.shown:
            order.feed_id, order.remnant = order.remnant_id, 0
        for feed_id in dict(before).keys() - dict(order.pieces()).keys():
            level.displayed.pop(feed_id, None)

    def _count(self, level: Level, order: Order, shares: int) -> None:
        if order.is_slid:
            level.slid += shares
        else:
            level.shown += shares
        if order.attributes.peg:
            key = level.price, order.is_slid
            self._pegged[key] += shares
            if not self._pegged[key]:
                del self._pegged[key]

    def note_late(self, order: Order) -> None:
        """The order was queued last, but has an earlier time. `put_in_order` must follow."""
        self._unsorted.add(self._levels[order.price])

    def put_in_order(self) -> None:
        while self._unsorted:
            level = self._unsorted.pop()
            level.displayed = OrderedDict(sorted(level.displayed.items()))
            level.hidden = OrderedDict.fromkeys(sorted(level.hidden, key=lambda order: order.time))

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

    def has_orders(self, through: Price) -> bool:
        """Whether any order rests at that price or a better one."""
        return self.best is not None and (self.best.price - through) * self.sign >= 0

    def levels(self, through: Price | None = None) -> Iterator[Level]:
        """From the best price down to `through`, or to the end."""
        worst = None if through is None else through * self.sign
        if self.best is None or (worst is not None and self.best.price * self.sign < worst):
            return
        yield self.best
        for rank in self._ranks.irange(worst, reverse=True):
            yield self._levels[rank * self.sign]

    def depth(self, through: Price | None = None) -> Ladder:
        best, sign = self.best, self.sign
        if best is None or (through is not None and (best.price - through) * sign < 0):
            return Ladder([], [])
        ranks = [
            *self._ranks.irange(None if through is None else through * sign),
            best.price * sign,
        ]
        limits = ranks if sign > 0 else list(map(neg, reversed(ranks)))
        return Ladder(limits, list(map(SHARES_OF, map(self._levels.__getitem__, limits))))

    def orders(self, through: Price | None = None) -> Iterator[Order]:
        for level in self.levels(through):
            yield from (order for n, order in level.displayed.items() if n == order.pieces()[0][0])
            yield from (order for order in level.hidden if order.is_slid or not order.shown)

    def quote(self, lot: int = 1, with_pegs: bool = True) -> Price | None:
        """The best price at or inside which `lot` shares are displayed: Rule 4756(c)(2)."""
        if self.best is None or (with_pegs and self.best.shown >= lot):
            return None if self.best is None else self.best.price
        dark, wanted = 0, lot
        for level in self._lit_levels(with_pegs) if with_pegs in self._lit else self.levels():
            shown, slid = self._lit_shares(level, with_pegs)
            if shown >= lot:
                return level.price
            if shown + slid >= lot:
                return tick_behind(level.price, self.sign > 0)
            dark += not (shown or slid)
            if dark > DARK_LEVELS_MAX:
                self._index_lit(with_pegs)
                return self.quote(wanted, with_pegs)
            lot -= shown + slid
        return None

    def _lit_shares(self, level: Level, with_pegs: bool) -> tuple[int, int]:
        if with_pegs or not self._pegged:
            return level.shown, level.slid
        pegged = self._pegged
        return level.shown - pegged[level.price, False], level.slid - pegged[level.price, True]

    def _index_lit(self, with_pegs: bool) -> None:
        ranks = self._lit[with_pegs] = SortedSet(
            x.price * self.sign for x in self.levels() if any(self._lit_shares(x, with_pegs))
        )

        def watch(order: Order) -> None:
            level = self._levels.get(order.price)
            is_lit = level and any(self._lit_shares(level, with_pegs))
            (ranks.add if is_lit else ranks.discard)(order.price * self.sign)

        self.watchers.append(watch)

    def _lit_levels(self, with_pegs: bool) -> Iterator[Level]:
        """Those that display shares, on a side where many levels of hidden orders or pegs lead."""
        return (self._levels[rank * self.sign] for rank in reversed(self._lit[with_pegs]))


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
