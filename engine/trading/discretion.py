"""Resting orders that take what comes within reach: discretion and Trade Now, Rule 4703(g), (m)."""

from ..book import BookSide
from ..market import Market
from ..orders import Order, Peg
from ..prices import Price
from ..size_index import Place, SizeIndex
from ..stock import Stock
from ..values import SHARES_MAX
from .pricing import followed_price, lawful_reach
from .quotes import midpoint, peg_quote
from .taking import range_end, strike

Lead = tuple[Peg | None, bool]  # What a range follows, and whether as a displayed order does
Sides = tuple[BookSide, BookSide]  # The other side's orders, without a minimum and with one
STALE = "stale"


def _meets(sides: Sides, reach: Price) -> bool:
    return any(next(side.levels(reach), None) for side in sides)


class Lull:
    """One side's orders reach something that they cannot take. While it lasts, none tries again."""

    def __init__(self) -> None:
        self.scene: object = None  # All that a try depends on, but for the orders within reach
        self.reach: Price = 0
        self.untried: dict[Order, None] = {}  # New or changed since it began

    def note(self, order: Order) -> None:
        if self.scene:
            self.untried[order] = None

    def end(self) -> None:
        self.scene = None
        self.untried.clear()


class Lookout:
    """Follows a stock. Our choice: the order that reaches furthest goes first."""

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market, self.stock = market, stock
        self._queues = {True: SizeIndex(), False: SizeIndex()}  # By reach, then time
        self._quotes: object = None  # Those of the pegged ranges, if there are any
        self._furthest: dict[bool, dict[Lead, int]] = {True: {}, False: {}}  # Beyond each lead
        self._lulls = {True: Lull(), False: Lull()}
        for book in (stock.book, stock.conditional):
            book.bids.watchers.append(self._watch)
            book.asks.watchers.append(self._watch)

    def _watch(self, order: Order) -> None:
        queue = self._queues[order.is_buy]
        if place := queue.places.get(order):
            queue.put(order, place if order.resting_in else None)
            self._lulls[order.is_buy].note(order)
        lull = self._lulls[not order.is_buy]
        if lull.scene and order.reaches(lull.reach):
            lull.end()

    def add(self, order: Order) -> None:
        place = range_end(order) * (-1 if order.is_buy else 1), order.time
        self._queues[order.is_buy].put(order, place)
        self._lulls[order.is_buy].note(order)
        self._note_reach(order)
        if order.attributes.discretion_peg and self._quotes != self._quotes_now():
            self._quotes = STALE

    def _quotes_now(self) -> object:
        return peg_quote(self.stock), self.stock.away_quote

    def __call__(self) -> None:
        if not self.stock.is_trading:
            return
        if self._quotes and self._quotes != self._quotes_now():
            if not self._could_reach():
                return
            self._renew()
        for is_buy in self._queues:
            self._look(is_buy)

    def _look(self, is_buy: bool) -> None:
        queue, lull = self._queues[is_buy], self._lulls[is_buy]
        sides = self.stock.book.side(not is_buy), self.stock.conditional.side(not is_buy)
        first = next(queue.fitting(SHARES_MAX), None)
        if not (first and _meets(sides, furthest := abs(queue.places[first][0]))):
            lull.end()
            return
        scene, changes, place = self._scene(is_buy, sides), self._changes(), None
        if scene and scene == lull.scene:
            untried = [order for order in lull.untried if order in queue.places]
            for order in sorted(untried, key=queue.places.__getitem__):
                self._try(order, place := queue.places[order], sides)
                if self._changes() != changes:
                    self._try_all(queue, sides, after=place)
                    break
        else:
            self._try_all(queue, sides)
        lull.end()
        if self._changes() == changes:
            lull.scene, lull.reach = scene, furthest

    def _try_all(self, queue: SizeIndex, sides: Sides, after: Place | None = None) -> None:
        offered = SHARES_MAX
        while order := next(queue.fitting(offered, after=after), None):
            after = queue.places[order]
            if not _meets(sides, abs(after[0])):
                return
            self._try(order, after, sides)
            if order.leaves and order.attributes.min_quantity:  # No later one is offered more.
                offered = sum(x.shares for side in sides for x in side.levels(abs(after[0])))

    def _try(self, order: Order, place: Place, sides: Sides) -> None:
        if _meets(sides, reach := lawful_reach(self.market, order, abs(place[0]))):
            strike(self.market, order, reach)

    def _changes(self) -> int:
        return self.stock.book.changes + self.stock.conditional.changes

    def _scene(self, is_buy: bool, sides: Sides) -> object:
        """None under the price test, where a reach also depends on the bid and the marking."""
        stock, rival = self.stock, self.stock.book.side(is_buy).best
        if stock.short_sale_state != "none" and not is_buy:
            return None
        in_the_way = rival and _meets(sides, rival.price) and (rival.price, bool(rival.shown))
        has_midpoint = bool(midpoint(peg_quote(stock), True))
        return self.market.phase, stock.bands, stock.protected, in_the_way, has_midpoint

    def _could_reach(self) -> bool:
        """Without working out every range afresh. A range never passes its peg or its own end."""
        stock, quote = self.stock, peg_quote(self.stock)
        for is_buy, furthest in self._furthest.items():
            sign, sides = 1 if is_buy else -1, (stock.book, stock.conditional)
            for (peg, is_displayed), reach in furthest.items():
                lead = followed_price(stock, peg, is_buy, is_displayed, quote) if peg else 0
                if lead is not None and any(
                    next(x.side(not is_buy).levels(lead + reach * sign), None) for x in sides
                ):
                    return True
        return False

    def _note_reach(self, order: Order) -> None:
        asked, sign, furthest = (
            order.attributes,
            1 if order.is_buy else -1,
            self._furthest[order.is_buy],
        )
        peg = asked.discretion_peg
        reaches: dict[Lead, Price] = {(None, False): order.price if peg else range_end(order)}
        if peg:
            is_displayed = peg == asked.peg and order.is_displayable
            reaches[peg, is_displayed] = 0 if peg == "midpoint" else asked.discretion_offset
        for lead, reach in reaches.items():
            furthest[lead] = max(reach * sign, furthest.get(lead, reach * sign))

    def _renew(self) -> None:
        orders = [order for queue in self._queues.values() for order in queue.places]
        is_pegged = any(order.attributes.discretion_peg for order in orders)
        self._quotes = self._quotes_now() if is_pegged else None
        for furthest in self._furthest.values():
            furthest.clear()
        for order in orders:
            self.add(order)
