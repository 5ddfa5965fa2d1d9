"""Orders that the exchange moves: after a peg, a band or the short sale price test.

Each move is a new order's entry, under a new number: Rule 4702(a).
"""

from collections.abc import Callable

from ..book import Book
from ..events import Removed, Repriced
from ..market import Market
from ..orders import Order
from ..prices import DOLLAR
from ..schedule import Script
from ..stock import Quote, Stock
from .compliance import barred_short_sales, cancel_barred_fixed_midpoint
from .movable import MovableOrders, fixed_midpoint_lead, note_hold
from .pricing import UNPRICED, Placing, placing
from .protections import would_start_price_test
from .quotes import bid_under_price_test, end_sweep, peg_quote
from .resting import cancel_rest, join_into_replace, lift_unseen, park

Place = Callable[[Market, Order], None]


class Adrift(Book):
    """Pegs that have no price."""


def set_adrift(market: Market, order: Order) -> None:
    """Rule 4703(d): it waits for one, off the book, for a second."""
    end_sweep(order)
    park(order, order.stock.kept(Adrift))
    market.schedule.start(_drift(market, order, order.id))


def _drift(market: Market, order: Order, number: int) -> Script:
    yield market.now + market.rules.peg_waits
    if order.leaves and order.id == number:
        cancel_rest(market, order, "system", "its peg has had no price to follow for a second")


class Follower:
    """Moves one stock's orders when its quote, its bands or its price test change.

    It knows only of the orders that come to rest after it was made.
    """

    def __init__(self, market: Market, stock: Stock, place: Place) -> None:
        self.market, self.stock, self._place = market, stock, place
        self._movable = MovableOrders(market, stock)
        self._followed: object = None  # All that the orders' prices depended on at the last look
        for book in (stock.book, stock.conditional, stock.kept(Adrift)):
            book.bids.watchers.append(self._movable.update)
            book.asks.watchers.append(self._movable.update)

    def __call__(self) -> None:
        stock = self.stock
        if not self._movable and stock.short_sale_state == "none":
            self._followed = None
            return
        quote = peg_quote(stock) if self._movable.has_pegs() else None
        stops = stock.halt, stock.operational_halt
        away_quotes = stock.away_quote, stock.protected
        state = quote, bid_under_price_test(stock), stock.bands, stops, away_quotes
        if state != self._followed:
            self._followed = state
            self._follow(quote)

    def _follow(self, quote: Quote | None) -> None:
        market, stock = self.market, self.stock
        if stock.is_trading:
            self._cancel_fixed_midpoints(quote or Quote())
            self.move([*self._movable.due(quote or Quote()), *barred_short_sales(stock)], quote)
            return
        # Rule 4703(d). Our choice: the other pegs keep their prices until it reopens.
        for order in _oldest_first(self._movable.midpoint_pegs()):
            cancel_rest(market, order, "system", "its stock has stopped")
        if stock.halt:  # Its cross is to come. In an operational halt alone, nothing moves.
            self.move(barred_short_sales(stock), quote)

    def _cancel_fixed_midpoints(self, quote: Quote) -> None:
        for order in _oldest_first(self._movable.due_fixed(quote)):
            if why := _fault_of_fixed(order, quote):
                cancel_rest(self.market, order, "system", why)
        for order in barred_short_sales(self.stock):
            if order.attributes.peg == "fixed_midpoint":
                cancel_barred_fixed_midpoint(self.market, order)

    def move(self, orders: list[Order], quote: Quote | None = None) -> None:
        """Reprice the orders. All leave the book at once, so that none meets a stale price."""
        moves = []
        for order in _oldest_first(orders):
            if not order.resting_in:
                continue
            if _placing(self.market, order, quote) != (order.price, order.is_slid):
                moves.append(order)
            elif order.held_at:  # What held it has given way, but something else holds it now.
                note_hold(order)
                order.resting_in.tell(order)
        tested_shorts = []
        for order, news in [(order, lift_unseen(order)) for order in moves]:
            if order.side == "short" and self._may_meet_price_test(order, quote):
                tested_shorts.append((order, news))
            else:
                self._enter_again(order, news, quote)
        # Rule 4763(b): these go last, once the feed shows where every bid has gone.
        for order, news in tested_shorts:
            self._enter_again(order, news, quote)
        if self.stock.halt:
            self.stock.book.asks.put_in_order()

    def _may_meet_price_test(self, order: Order, quote: Quote | None) -> bool:
        """Whether the test is on, or a trade at the order's new price would start it."""
        if self.stock.short_sale_state != "none":
            return True
        price = _placing(self.market, order, quote).price
        return price != UNPRICED and would_start_price_test(self.market, self.stock, price)

    def _enter_again(self, order: Order, news: list[Removed], quote: Quote | None) -> None:
        market = self.market
        # Those that went before it may have changed the quote or the book.
        order.price, order.is_slid = _placing(market, order, quote)
        if is_told_no_price(order):  # It waits for a halt's cross, and keeps its place.
            self._place(market, order)
            if order.is_on_book:
                self.stock.book.asks.note_late(order)
            return
        order.id = order.time = market.next_id()
        if order.price != UNPRICED:
            market.emit(Repriced(order, order.id, order.price))
        first = len(market.events)
        market.events += news
        self._place(market, order)
        join_into_replace(market, first)


def is_told_no_price(order: Order) -> bool:
    """Whether the price test holds the order back with no message about a new price.

    An IOC or a market order stops short of the bid without being repriced: Rule 4763(e)(1).
    """
    return order.time_in_force == "ioc" or not (order.limit or order.attributes.peg)


def _oldest_first(orders: list[Order]) -> list[Order]:
    return sorted(set(orders), key=lambda order: order.time)


def _placing(market: Market, order: Order, quote: Quote | None) -> Placing:
    new, asked = placing(market, order, quote), order.attributes
    is_too_low = asked.post_only and asked.is_midpoint and new.price <= DOLLAR  # Rule 4702(b)(5)
    return Placing(UNPRICED) if is_too_low else new


def _fault_of_fixed(order: Order, quote: Quote) -> str | None:
    """Rule 4703(d). A crossed quote alone does not cancel it."""
    now = fixed_midpoint_lead(quote, order.is_buy)
    if now is None:
        return "the quote has lost a side, so its fixed midpoint is gone"
    has_moved = now != order.price and (order.price != order.limit or order.reaches(now))
    return "the midpoint has moved from its fixed price" if has_moved else None
