"""The Extended Trading Close: Rule 4755. Orders match in time priority at the closing price."""

from fractions import Fraction
from heapq import heappop, heappush
from operator import attrgetter

from ..events import Direction, Imbalance, Traded
from ..market import Market
from ..orders import Order
from ..pieces import Pieces, by_minimum, minimum, pieces_of
from ..prices import Price, percent
from ..schedule import Script
from ..stock import Stock
from ..summary_index import SummaryIndex
from ..trading.changes import LateCancels
from ..trading.quotes import permitted_price
from ..trading.resting import cancel_each, lift, park, take

BY_MINIMUM = by_minimum(pieces_of)


class ExtendedClose:
    """Follows the stock from its Closing Cross until 16:05."""

    def __init__(self, market: Market, stock: Stock, price: Price) -> None:
        self.market, self.stock, self.price = market, stock, price
        self.paired = 0
        self._book = stock.on_close.extended
        self._queues = {kind: SummaryIndex[Order, Pieces]() for kind in ("buy", "sell", "short")}
        self._untried: list[tuple[int, Order]] = []  # A heap, by time
        self._could_short = True
        for side in (self._book.bids, self._book.asks):
            side.watchers.append(self._watch)

    def _watch(self, order: Order) -> None:
        is_here = order.resting_in is self._book.side(order.is_buy)
        kind = order.side if order.side in self._queues else "sell"
        for each, queue in self._queues.items():
            queue.put(order, BY_MINIMUM(order) if is_here and each == kind else ())
        if is_here:
            heappush(self._untried, (order.time, order))

    def __call__(self) -> None:
        """Only an order that is new or has changed can make a pair."""
        market, book = self.market, self._book
        while book.bids.best and book.asks.best and not self.is_suspended():
            may_short = self.price >= permitted_price(self.stock)
            if may_short and not self._could_short:
                for order, _ in self._queues["short"].matching(lambda _: True):
                    heappush(self._untried, (order.time, order))
            self._could_short = may_short
            if not self._untried:
                return
            _, order = heappop(self._untried)
            if order.resting_in is book.side(order.is_buy) and (other := self._partner(order)):
                earlier, later = sorted((order, other), key=lambda order: order.time)
                shares, match = min(earlier.leaves, later.leaves), market.next_match()
                for each in (earlier, later):
                    take(each, 0, shares)
                    each.executed += shares
                self.paired += shares
                self.stock.tape.record(match, market.now, self.price)
                market.emit(Traded(earlier, later, shares, self.price, match, 0))

    def _partner(self, order: Order) -> Order | None:
        """Rule 4702(b)(17)(B): an order with a minimum waits for one that meets it alone."""
        if order.side == "short" and not self._could_short:
            return None
        kinds = ["buy"]
        if order.is_buy:
            kinds = ["sell", "short"] if self._could_short else ["sell"]

        def fits(pieces: Pieces) -> bool:
            return pieces.least_minimum <= order.leaves and pieces.largest >= minimum(order)

        firsts = [next(self._queues[x].ranked(attrgetter("first"), fits), None) for x in kinds]
        return min((x[1] for x in firsts if x), key=lambda each: each.time, default=None)

    def is_suspended(self) -> bool:
        """While an order here is priced through the close, or prices stray from it."""
        stock, price, rules = self.stock, self.price, self.market.rules
        is_priced_through = any(
            side.best and (side.best.price - price) * side.sign > 0
            for book in (stock.book, stock.conditional)
            for side in (book.bids, book.asks)
        )
        if is_priced_through or not stock.is_trading:
            return True
        width = max(
            percent(Fraction(rules.extended_close_basis_points, 100), price),
            Fraction(rules.extended_close_floor),
        )
        away_bid, away_ask = stock.away_quote
        after_hours_sale = stock.tape.last_sale_after(stock.on_close.match)
        strays = (
            abs((after_hours_sale or price) - price),
            (away_bid or price) - price,
            price - (away_ask or price),
        )
        return max(strays) > width

    def indication(self) -> Imbalance:
        """Rule 4755(a)(8): the shares matched so far, and those that wait with no minimum."""
        waiting = (
            x for x in self.stock.on_close.extended.orders() if not x.attributes.min_quantity
        )
        surplus = sum(order.leaves if order.is_buy else -order.leaves for order in waiting)
        side: Direction = "buy" if surplus > 0 else "sell" if surplus else "none"
        return Imbalance(self.stock, "extended_close", self.paired, abs(surplus), side, self.price)


def begin_extended_close(market: Market, stock: Stock, price: Price) -> None:
    """An unfilled LOC with an after-hours time in force stays on, if its limit allows."""
    stock.on_close.extended_price = price
    stock.followers.append(ExtendedClose(market, stock, price))
    for order in stock.on_close.firm.orders():
        stays = (
            order.time_in_force == "after_hours" and order not in stock.kept(LateCancels).pending
        )
        if stays and order.limit and order.accepts(price):
            lift(market, order)
            order.cross, order.price = "extended_close", price
            park(order, stock.on_close.extended)


def run_extended_close(market: Market) -> Script:
    rules = market.rules
    closes = [
        f for s in market.stocks.values() for f in s.followers if isinstance(f, ExtendedClose)
    ]
    if not closes:
        return
    step, ends = rules.extended_close_interval, rules.market_close + rules.extended_close_lasts
    for time in range(rules.market_close + step, ends, step):
        yield time
        market.events += [close.indication() for close in closes]
    yield ends
    for close in closes:
        close.stock.followers.remove(close)
        close.stock.on_close.extended_price = None
        cancel_each(market, close.stock.on_close.extended.orders(), "expired")
