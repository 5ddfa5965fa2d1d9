"""Reprices resting orders when their peg, a band or the short sale price test moves.

Each move is a new order's entry, under a new number: Rule 4702(a).
"""

from collections.abc import Callable

from ..book import Book
from ..events import Removed
from ..market import Market
from ..orders import Order
from ..prices import DOLLAR
from ..schedule import Script
from ..stock import BidAsk, Stock
from .compliance import barred_short_sales, cancel_barred_fixed_midpoint
from .movable import MovableOrders, fixed_midpoint_price, update_held_at
from .pricing import UNPRICED, Placement, entry_placement, renumber_at_new_price
from .protections import would_start_price_test
from .quotes import bid_under_price_test, end_sweep, peg_quote
from .resting import cancel_remainder, join_into_replace, park, remove_unpublished

PlaceOrder = Callable[[Market, Order], None]  # `entry.place`, which imports this module


class UnpricedPegs(Book):
    """A stock's pegged orders that have no price to follow. They wait here, off the book."""


def park_unpriced_peg(market: Market, order: Order) -> None:
    """Hold a peg off the book while it has no price, for a second at most: Rule 4703(d)."""
    end_sweep(order)
    park(order, order.stock.rule_state(UnpricedPegs))
    market.schedule.start(_cancel_if_still_unpriced(market, order, order.id))


def _cancel_if_still_unpriced(market: Market, order: Order, number: int) -> Script:
    """Wait a second, then cancel the peg unless a reprice has given it a new number."""
    yield market.now + market.rules.peg_waits
    if order.leaves and order.id == number:
        cancel_remainder(market, order, "system", "its peg has had no price to follow for a second")


class Repricer:
    """Reprices one stock's orders when its quote, its bands or its price test change.

    It knows only of the orders that come to rest after it was made.
    """

    def __init__(self, market: Market, stock: Stock, place: PlaceOrder) -> None:
        self.market = market
        self.stock = stock
        self._place = place
        self._movable = MovableOrders(market, stock)
        self._last_inputs: object = None  # All that the orders' prices depended on at the last look
        for book in (stock.book, stock.min_qty_book, stock.rule_state(UnpricedPegs)):
            book.bids.watchers.append(self._movable.update)
            book.asks.watchers.append(self._movable.update)

    def __call__(self) -> None:
        """Reprice orders if anything that their prices depend on has changed."""
        stock = self.stock
        if not self._movable and stock.short_sale_state == "none":
            self._last_inputs = None
            return
        quote = peg_quote(stock) if self._movable.has_pegs() else None
        halts = stock.halt, stock.operational_halt
        away_quotes = stock.away_quote, stock.protected_quote
        inputs = quote, bid_under_price_test(stock), stock.bands, halts, away_quotes
        if inputs != self._last_inputs:
            self._last_inputs = inputs
            self._reprice_due_orders(quote)

    def _reprice_due_orders(self, quote: BidAsk | None) -> None:
        """Reprice the orders that the quote, the bands or the price test have displaced.

        Fixed midpoint orders are cancelled instead. In a stopped stock, so is every midpoint peg.
        `quote` is the one that pegs follow, or None if the stock has no pegs.
        """
        market = self.market
        stock = self.stock
        if stock.is_trading:
            self._cancel_fixed_midpoints(quote or BidAsk())
            self.move([*self._movable.due(quote or BidAsk()), *barred_short_sales(stock)], quote)
            return
        # Rule 4703(d). Our choice: the other pegs keep their prices until it reopens.
        for order in _oldest_first(self._movable.midpoint_pegs()):
            cancel_remainder(market, order, "system", "its stock has stopped")
        if stock.halt:  # Its cross is to come. In an operational halt alone, nothing moves.
            self.move(barred_short_sales(stock), quote)

    def _cancel_fixed_midpoints(self, quote: BidAsk) -> None:
        """Cancel each fixed midpoint order whose midpoint has moved or gone.

        Also cancel each whose price the short sale price test now forbids.
        """
        for order in _oldest_first(self._movable.due_fixed(quote)):
            if why := _fixed_midpoint_cancel_reason(order, quote):
                cancel_remainder(self.market, order, "system", why)
        for order in barred_short_sales(self.stock):
            if order.attributes.peg == "fixed_midpoint":
                cancel_barred_fixed_midpoint(self.market, order)

    def move(self, orders: list[Order], quote: BidAsk | None = None) -> None:
        """Reprice each of the orders whose price is out of date. It may trade at its new price.

        All leave the book at once, so that none meets a stale price. `quote` is the one that pegs
        follow. With None, it is looked up for each order.
        """
        moves = []
        for order in _oldest_first(orders):
            if not order.resting_in:
                continue
            if _new_placement(self.market, order, quote) != (order.price, order.is_slid):
                moves.append(order)
            elif order.held_at:  # What held it has given way, but something else holds it now.
                update_held_at(order)
                order.resting_in.notify_watchers(order)
        removed = [(order, remove_unpublished(order)) for order in moves]
        tested_shorts = []
        for order, removals in removed:
            if order.side == "short" and self._may_meet_price_test(order, quote):
                tested_shorts.append((order, removals))
            else:
                self._enter_again(order, removals, quote)
        # Rule 4763(b): these go last, once the feed shows where every bid has gone.
        for order, removals in tested_shorts:
            self._enter_again(order, removals, quote)
        if self.stock.halt:
            self.stock.book.asks.restore_time_order()

    def _may_meet_price_test(self, order: Order, quote: BidAsk | None) -> bool:
        """Whether the test is on, or a trade at the order's new price would start it."""
        if self.stock.short_sale_state != "none":
            return True
        price = _new_placement(self.market, order, quote).price
        return price != UNPRICED and would_start_price_test(self.market, self.stock, price)

    def _enter_again(self, order: Order, removals: list[Removed], quote: BidAsk | None) -> None:
        """Place an order that `move` took off the book, at its new price.

        `removals` are the feed events of its leaving, which go out once its owner has been told.
        """
        market = self.market
        # Those that went before it may have changed the quote or the book.
        order.price, order.is_slid = _new_placement(market, order, quote)
        if is_repriced_silently(order):  # It waits for a halt's cross, and keeps its place.
            self._place(market, order)
            if order.is_on_book:
                self.stock.book.asks.mark_out_of_time_order(order)
            return
        renumber_at_new_price(market, order)
        first_event = len(market.events)
        market.events += removals
        self._place(market, order)
        join_into_replace(market, first_event)


def is_repriced_silently(order: Order) -> bool:
    """Whether the order's owner gets no message when the price test changes its price.

    To its owner, an IOC or a market order just stops short of the bid: Rule 4763(e)(1).
    """
    return order.time_in_force == "ioc" or not (order.limit or order.attributes.peg)


def _oldest_first(orders: list[Order]) -> list[Order]:
    """Return the orders in time priority, without duplicates."""
    return sorted(set(orders), key=lambda order: order.time)


def _new_placement(market: Market, order: Order, quote: BidAsk | None) -> Placement:
    """Return where the order would rest if it were entered now."""
    placement = entry_placement(market, order, quote)
    attrs = order.attributes
    if attrs.post_only and attrs.is_midpoint and placement.price <= DOLLAR:
        return Placement(UNPRICED)  # Rule 4702(b)(5)
    return placement


def _fixed_midpoint_cancel_reason(order: Order, quote: BidAsk) -> str | None:
    """Return why this quote cancels a fixed midpoint order, or None: Rule 4703(d).

    A crossed quote alone does not cancel it.
    """
    midpoint = fixed_midpoint_price(quote, order.is_buy)
    if midpoint is None:
        return "the quote has lost a side, so its fixed midpoint is gone"
    has_moved = midpoint != order.price and (order.price != order.limit or order.reaches(midpoint))
    return "the midpoint has moved from its fixed price" if has_moved else None
