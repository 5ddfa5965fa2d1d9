"""The Extended Trading Close: Rule 4755. Orders match in time priority at the closing price."""

from fractions import Fraction
from heapq import heappop, heappush
from operator import attrgetter

from ..events import Direction, Imbalance, Traded
from ..market import Market
from ..orders import Order
from ..pieces import PieceSummary, by_minimum, minimum, pieces_of
from ..prices import Price, percent
from ..schedule import Script
from ..stock import Stock
from ..summary_index import SummaryIndex
from ..trading.changes import LateRequests
from ..trading.quotes import permitted_price
from ..trading.resting import cancel_all, deduct_shares, park, remove_from_book

BY_MINIMUM = by_minimum(pieces_of)


class ExtendedCloseMatcher:
    """Matches one stock's orders in the Extended Trading Close, from its cross until 16:05.

    It is one of the stock's monitors, so it runs after every change to the stock.
    """

    def __init__(self, market: Market, stock: Stock, price: Price) -> None:
        self.market = market
        self.stock = stock
        self.price = price
        self.paired = 0
        self._book = stock.on_close.extended
        self._queues = {
            kind: SummaryIndex[Order, PieceSummary]() for kind in ("buy", "sell", "short")
        }
        self._untried: list[tuple[int, Order]] = []  # A heap of orders to match, by time priority
        self._may_short = True  # The price test allowed a short sale, when last checked.
        for side in (self._book.bids, self._book.asks):
            side.watchers.append(self._update_queues)

    def _update_queues(self, order: Order) -> None:
        """Keep the queues current for an order that has joined, changed or left the book."""
        is_resting = order.resting_in is self._book.side(order.is_buy)
        own_kind = "sell" if order.side == "short_exempt" else order.side
        for kind, queue in self._queues.items():
            queue.put(order, BY_MINIMUM(order) if is_resting and kind == own_kind else ())
        if is_resting:
            heappush(self._untried, (order.time, order))

    def __call__(self) -> None:
        """Match each order that is new or has changed. No other order can make a pair."""
        book = self._book
        while book.bids.best and book.asks.best and not self.is_suspended():
            self._update_may_short()
            if not self._untried:
                return
            _, order = heappop(self._untried)
            if order.resting_in is book.side(order.is_buy) and (partner := self._partner(order)):
                self._trade(order, partner)

    def _update_may_short(self) -> None:
        """Note whether short sales may trade, and retry them if they have just been freed."""
        may_short = self.price >= permitted_price(self.stock)
        if may_short and not self._may_short:
            for order, _ in self._queues["short"].matching(lambda _: True):
                heappush(self._untried, (order.time, order))
        self._may_short = may_short

    def _trade(self, one: Order, other: Order) -> None:
        """Trade two orders at the closing price. The earlier one counts as the resting order."""
        earlier, later = sorted((one, other), key=lambda order: order.time)
        shares = min(earlier.leaves, later.leaves)
        match = self.market.next_match()
        for order in (earlier, later):
            deduct_shares(order, 0, shares)
            order.executed += shares
        self.paired += shares
        self.stock.tape.record(match, self.market.now, self.price)
        self.market.emit(Traded(earlier, later, shares, self.price, match, 0))

    def _partner(self, order: Order) -> Order | None:
        """Return the earliest order on the other side that this one can trade with, if any.

        An order with a minimum waits for one that meets it alone: Rule 4702(b)(17)(B).
        """
        if order.side == "short" and not self._may_short:
            return None
        kinds = ["buy"]
        if order.is_buy:
            kinds = ["sell", "short"] if self._may_short else ["sell"]

        def meets_both_minimums(pieces: PieceSummary) -> bool:
            return pieces.least_minimum <= order.leaves and pieces.largest >= minimum(order)

        candidates = []
        for kind in kinds:
            # All rest at one price, so a node's `first` is the earliest entry time below it.
            ranked = self._queues[kind].ranked(attrgetter("first"), meets_both_minimums)
            if earliest := next(ranked, None):
                _, candidate = earliest
                candidates.append(candidate)
        return min(candidates, key=lambda candidate: candidate.time, default=None)

    def is_suspended(self) -> bool:
        """Whether matching must wait for now.

        It waits while the stock is stopped, while an order on the continuous book is priced through
        the close, and while the last sale or the away quote is too far from the close.
        """
        stock = self.stock
        price = self.price
        rules = self.market.rules
        is_priced_through = any(
            side.best and (side.best.price - price) * side.sign > 0
            for book in (stock.book, stock.min_qty_book)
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
        distances = (
            abs((after_hours_sale or price) - price),
            (away_bid or price) - price,
            price - (away_ask or price),
        )
        return max(distances) > width

    def indication(self) -> Imbalance:
        """Return the NOII: the shares matched so far, and those that wait with no minimum.

        Rule 4755(a)(8).
        """
        waiting = [order for order in self._book.orders() if not order.attributes.min_quantity]
        net_buys = sum(order.leaves if order.is_buy else -order.leaves for order in waiting)
        side: Direction = "none"
        if net_buys > 0:
            side = "buy"
        elif net_buys < 0:
            side = "sell"
        return Imbalance(self.stock, "extended_close", self.paired, abs(net_buys), side, self.price)


def begin_extended_close(market: Market, stock: Stock, price: Price) -> None:
    """Open the stock's Extended Trading Close at the official closing price.

    An unfilled limit-on-close order with an after-hours time in force joins it, if its limit
    allows.
    """
    stock.on_close.extended_price = price
    stock.monitors.append(ExtendedCloseMatcher(market, stock, price))
    for order in stock.on_close.market_and_limit.orders():
        may_join = (
            order.time_in_force == "after_hours"
            and order not in stock.rule_state(LateRequests).pending_cancels
        )
        if may_join and order.limit and order.accepts(price):
            remove_from_book(market, order)
            order.cross = "extended_close"
            order.price = price
            park(order, stock.on_close.extended)


def run_extended_close(market: Market) -> Script:
    """Publish each stock's NOIIs until the session ends, then cancel the orders that are left."""
    rules = market.rules
    closes = [
        monitor
        for stock in market.stocks.values()
        for monitor in stock.monitors
        if isinstance(monitor, ExtendedCloseMatcher)
    ]
    if not closes:
        return
    step = rules.extended_close_interval
    ends_at = rules.market_close + rules.extended_close_lasts
    for time in range(rules.market_close + step, ends_at, step):
        yield time
        market.events += [close.indication() for close in closes]
    yield ends_at
    for close in closes:
        close.stock.monitors.remove(close)
        close.stock.on_close.extended_price = None
        cancel_all(market, close.stock.on_close.extended.orders(), "expired")
