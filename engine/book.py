"""The order book, which ranks orders by price, then displayed before hidden, then time."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter, neg
from typing import Any

from sortedcontainers import SortedList, SortedSet

from .ladder import Ladder
from .orders import PLAIN, Order
from .prices import Price, tick_behind
from .summary_index import Key, S, SummaryIndex

# Once `quote` has to skip more levels that display nothing than this, it indexes those that do.
DARK_LEVELS_MAX = 16
SHARES_OF = attrgetter("shares")


class Level:
    """The orders at one price. An OrderedDict is a queue that can also cancel in constant time."""

    __slots__ = ("displayed", "hidden", "price", "shares", "shown", "slid")

    def __init__(self, price: Price) -> None:
        self.price = price
        self.shares = 0  # All open shares, displayed or not
        self.shown = 0  # Shares displayed at this price
        self.slid = 0  # Shares that rank at this price but are displayed a tick behind it
        self.displayed: OrderedDict[int, Order] = OrderedDict()  # By reference number
        self.hidden: OrderedDict[Order, None] = OrderedDict()


class BookSide:
    """The bids or the offers of one book, as price levels."""

    __slots__ = (
        "_indexes", "_levels", "_lit_ranks", "_pegged", "_ranks", "_unsorted",
        "best", "changes", "sign", "watchers",
    )  # fmt: skip

    def __init__(self, sign: int) -> None:
        self.sign = sign  # +1 for bids, -1 for offers. A better price times this is higher.
        self.best: Level | None = None
        self.changes = 0  # Counts every change, so that callers can cache what they work out.
        self._levels: dict[Price, Level] = {}
        # Price times sign, for every level but the best, which changes too often to be kept here
        self._ranks: SortedList[int] = SortedList()
        # The displayed shares of pegged orders, by their price and whether they are slid
        self._pegged: Counter[tuple[Price, bool]] = Counter()
        self._unsorted: set[Level] = set()  # Levels whose queues are out of time order
        # Each is called with an order that has joined, changed or left. Most books have none.
        self.watchers: list[Callable[[Order], None]] = []
        self._lit_ranks: dict[bool, SortedSet[int]] = {}  # See `_index_lit_levels`.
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
            self._display_pieces(level, order, order.pieces())
        elif order.shown:
            level.shown += order.shown
            level.displayed[order.feed_id] = order
        if order.leaves > order.shown or order.is_slid:
            level.hidden[order] = None
        order.resting_in = self
        self.changes += 1
        if self.watchers:
            self.notify_watchers(order)

    def reduce(self, order: Order, shown: int, hidden: int, newest_first: bool = False) -> None:
        """Take displayed and hidden shares off a resting order. What is left keeps its place.

        `newest_first` says which of a reserve order's two displayed pieces loses shares first.
        """
        level = self._levels[order.price]
        level.shares -= shown + hidden
        order.leaves -= shown + hidden
        if order.is_slid:
            self._undisplay_shares(level, order, shown, newest_first)
            # A slid order stays in the hidden queue until its last share is gone.
            hidden = 0 if order.leaves else 1
        elif order.attributes is not PLAIN:
            self._undisplay_shares(level, order, shown, newest_first)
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
                self._drop_level(level)
        self.changes += 1
        if self.watchers:
            self.notify_watchers(order)

    def refill(self, order: Order, feed_id: int, shares: int) -> None:
        """Display `shares` more of a reserve order, as a new piece at the back of the queue."""
        level = self._levels[order.price]
        order.remnant = order.shown
        order.remnant_id = order.feed_id
        order.feed_id = feed_id
        order.shown += shares
        self._display_pieces(level, order, [(feed_id, shares)])
        if order.shown == order.leaves and not order.is_slid:
            del level.hidden[order]
        self.changes += 1
        self.notify_watchers(order)

    def notify_watchers(self, order: Order) -> None:
        """Tell each watcher that the order has joined, changed or left this side."""
        for watcher in self.watchers:
            watcher(order)

    def index(
        self, entries_of: Callable[[Order], Sequence[tuple[Key, S]]]
    ) -> SummaryIndex[Order, S]:
        """Return an index of this side's orders, which is built on first use and then kept current.

        `entries_of` gives an order's entries, and is also the key under which the index is cached.
        """
        if entries_of not in self._indexes:
            index = self._indexes[entries_of] = SummaryIndex[Order, S]()

            def update(order: Order) -> None:
                index.put(order, entries_of(order) if order.resting_in is self else ())

            for order in self.orders():
                update(order)
            self.watchers.append(update)
        return self._indexes[entries_of]

    def _display_pieces(self, level: Level, order: Order, pieces: list[tuple[int, int]]) -> None:
        """Count the pieces as displayed, and queue them unless the order is slid."""
        for feed_id, shares in pieces:
            self._count_displayed(level, order, shares)
            if not order.is_slid:
                level.displayed[feed_id] = order

    def _undisplay_shares(
        self, level: Level, order: Order, shares: int, newest_first: bool
    ) -> None:
        """Take `shares` off the order's displayed pieces, and dequeue a piece that is emptied."""
        pieces_before = order.pieces()
        self._count_displayed(level, order, -shares)
        order.shown -= shares
        if newest_first:
            order.remnant = min(order.remnant, order.shown)
        else:
            order.remnant = max(0, order.remnant - shares)
        if order.remnant and order.remnant == order.shown:  # Only the older piece is left.
            order.feed_id = order.remnant_id
            order.remnant = 0
        for feed_id in dict(pieces_before).keys() - dict(order.pieces()).keys():
            level.displayed.pop(feed_id, None)

    def _count_displayed(self, level: Level, order: Order, shares: int) -> None:
        """Add `shares`, which may be negative, to the level's totals of displayed shares."""
        if order.is_slid:
            level.slid += shares
        else:
            level.shown += shares
        if order.attributes.peg:
            key = level.price, order.is_slid
            self._pegged[key] += shares
            if not self._pegged[key]:
                del self._pegged[key]

    def mark_out_of_time_order(self, order: Order) -> None:
        """Note that the order was queued last but has an earlier time priority.

        The caller must call `restore_time_order` before this side is matched against.
        """
        self._unsorted.add(self._levels[order.price])

    def restore_time_order(self) -> None:
        """Restore time priority at each level that `mark_out_of_time_order` has marked."""
        while self._unsorted:
            level = self._unsorted.pop()
            level.displayed = OrderedDict(sorted(level.displayed.items()))
            level.hidden = OrderedDict.fromkeys(sorted(level.hidden, key=lambda order: order.time))

    def remove(self, order: Order) -> None:
        """Take the order off this side, leaving its shares open."""
        leaves = order.leaves
        self.reduce(order, order.shown, leaves - order.shown)
        order.leaves = leaves

    def _drop_level(self, level: Level) -> None:
        """Remove a level that has no shares left, and promote the next if it was the best."""
        del self._levels[level.price]
        if level is self.best:
            self.best = self._levels[self._ranks.pop() * self.sign] if self._levels else None
        else:
            self._ranks.remove(level.price * self.sign)

    def has_orders(self, through: Price) -> bool:
        """Whether any order rests at that price or a better one."""
        return self.best is not None and (self.best.price - through) * self.sign >= 0

    def levels(self, through: Price | None = None) -> Iterator[Level]:
        """Yield the levels from the best price to `through`, or to the worst if that is None."""
        worst = None if through is None else through * self.sign
        if self.best is None or (worst is not None and self.best.price * self.sign < worst):
            return
        yield self.best
        for rank in self._ranks.irange(worst, reverse=True):
            yield self._levels[rank * self.sign]

    def depth(self, through: Price | None = None) -> Ladder:
        """Return the open shares at each price from the best to `through`, lowest price first.

        With None, every price is included.
        """
        best = self.best
        sign = self.sign
        if best is None or (through is not None and (best.price - through) * sign < 0):
            return Ladder([], [])
        worst_rank = None if through is None else through * sign
        ranks = [*self._ranks.irange(worst_rank), best.price * sign]
        # `map` is much faster than a loop on a deep book.
        prices = ranks if sign > 0 else list(map(neg, reversed(ranks)))
        levels = map(self._levels.__getitem__, prices)
        return Ladder(prices, list(map(SHARES_OF, levels)))

    def orders(self, through: Price | None = None) -> Iterator[Order]:
        """Yield each order once, in priority, from the best price to `through` or the worst."""
        for level in self.levels(through):
            for feed_id, order in level.displayed.items():
                oldest_feed_id, _ = order.pieces()[0]  # A reserve order may be queued twice.
                if feed_id == oldest_feed_id:
                    yield order
            for order in level.hidden:
                if order.is_slid or not order.shown:
                    yield order

    def quote(self, lot: int = 1, with_pegs: bool = True) -> Price | None:
        """Return the best price at or inside which `lot` shares are displayed, or None.

        Odd lots at better prices add up: Rule 4756(c)(2).
        """
        if self.best is None:
            return None
        if with_pegs and self.best.shown >= lot:
            return self.best.price
        dark_levels = 0
        missing = lot
        levels = self._lit_levels(with_pegs) if with_pegs in self._lit_ranks else self.levels()
        for level in levels:
            shown, slid = self._lit_shares(level, with_pegs)
            if shown >= missing:
                return level.price
            if shown + slid >= missing:
                return tick_behind(level.price, self.sign > 0)
            if not (shown or slid):
                dark_levels += 1
            if dark_levels > DARK_LEVELS_MAX:
                self._index_lit_levels(with_pegs)
                return self.quote(lot, with_pegs)
            missing -= shown + slid
        return None

    def _lit_shares(self, level: Level, with_pegs: bool) -> tuple[int, int]:
        """Return the level's shares displayed at its price, and those displayed a tick behind."""
        if with_pegs or not self._pegged:
            return level.shown, level.slid
        pegged = self._pegged
        return level.shown - pegged[level.price, False], level.slid - pegged[level.price, True]

    def _index_lit_levels(self, with_pegs: bool) -> None:
        """Start tracking the levels that display shares, so that `quote` can skip the others."""
        ranks = self._lit_ranks[with_pegs] = SortedSet(
            level.price * self.sign
            for level in self.levels()
            if any(self._lit_shares(level, with_pegs))
        )

        def watch(order: Order) -> None:
            level = self._levels.get(order.price)
            if level and any(self._lit_shares(level, with_pegs)):
                ranks.add(order.price * self.sign)
            else:
                ranks.discard(order.price * self.sign)

        self.watchers.append(watch)

    def _lit_levels(self, with_pegs: bool) -> Iterator[Level]:
        """Yield the levels that display shares, best first. `_index_lit_levels` must have run."""
        return (self._levels[rank * self.sign] for rank in reversed(self._lit_ranks[with_pegs]))


class Book:
    """A side of bids and a side of offers. It is true if it holds any order."""

    __slots__ = ("asks", "bids")

    def __init__(self) -> None:
        self.bids = BookSide(+1)
        self.asks = BookSide(-1)

    def __bool__(self) -> bool:
        return self.bids.best is not None or self.asks.best is not None

    def side(self, is_buy: bool) -> BookSide:
        """Return the bids if `is_buy`, and otherwise the offers."""
        return self.bids if is_buy else self.asks

    @property
    def changes(self) -> int:
        """A count that rises with every change to either side."""
        return self.bids.changes + self.asks.changes

    @property
    def is_crossed(self) -> bool:
        """Whether the best bid is at or above the best offer, counting hidden orders."""
        bid = self.bids.best
        ask = self.asks.best
        return bid is not None and ask is not None and bid.price >= ask.price

    def orders(self) -> list[Order]:
        """Return the orders of both sides, oldest first."""
        if not self:
            return []
        return sorted([*self.bids.orders(), *self.asks.orders()], key=lambda order: order.time)
