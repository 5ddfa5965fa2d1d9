"""Resting orders that take what comes within reach: discretion and Trade Now, Rule 4703(g), (m)."""

from ..market import Market
from ..orders import Order, Peg
from ..prices import Price
from ..size_index import SizeIndex
from ..stock import Stock
from ..values import SHARES_MAX
from .pricing import followed_price, lawful_reach
from .quotes import peg_quote
from .taking import range_end, strike

Lead = tuple[Peg | None, bool]  # What a range follows, and whether as a displayed order does
STALE = "stale"


class Lookout:
    """Follows a stock. Our choice: the order that reaches furthest goes first."""

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market, self.stock = market, stock
        self._queues = {True: SizeIndex(), False: SizeIndex()}  # By reach, then time
        self._quotes: object = None  # Those of the pegged ranges, if there are any
        self._furthest: dict[bool, dict[Lead, int]] = {True: {}, False: {}}  # Beyond each lead
        for book in (stock.book, stock.conditional):
            book.bids.watchers.append(self._watch)
            book.asks.watchers.append(self._watch)

    def _watch(self, order: Order) -> None:
        queue = self._queues[order.is_buy]
        if place := queue.places.get(order):
            queue.put(order, place if order.resting_in else None)

    def add(self, order: Order) -> None:
        place = range_end(order) * (-1 if order.is_buy else 1), order.time
        self._queues[order.is_buy].put(order, place)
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
        for is_buy, queue in self._queues.items():
            sides = self.stock.book.side(not is_buy), self.stock.conditional.side(not is_buy)
            offered, place = SHARES_MAX, None
            while order := next(queue.fitting(offered, after=place), None):
                place = queue.places[order]
                if not any(next(side.levels(abs(place[0])), None) for side in sides):
                    break
                reach = lawful_reach(self.market, order, abs(place[0]))
                if any(next(side.levels(reach), None) for side in sides):
                    strike(self.market, order, reach)
                if order.leaves and order.attributes.min_quantity:  # No later one is offered more.
                    offered = sum(x.shares for side in sides for x in side.levels(abs(place[0])))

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
