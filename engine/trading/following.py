"""Orders that the exchange moves: after a peg, a band or the short sale price test.

Each move is a new order's entry, under a new number: Rule 4702(a).
"""

from collections.abc import Callable

from ..book import Book
from ..events import Repriced
from ..market import Market
from ..orders import Order
from ..prices import DOLLAR, Price
from ..schedule import Script
from ..stock import Quote, Stock
from .pegs import Pegs
from .pricing import UNPRICED, Placing, inside_bands, limit_price, placing
from .quotes import midpoint, peg_quote, permitted_price
from .resting import cancel_rest, join_into_replace, lift_unseen, park

Place = Callable[[Market, Order], None]


class Adrift(Book):
    """Pegs that have no price."""


def set_adrift(market: Market, order: Order) -> None:
    """Rule 4703(d): it waits for one, off the book, for a second."""
    park(order, order.stock.kept(Adrift))
    market.schedule.start(_drift(market, order, order.id))


def _drift(market: Market, order: Order, number: int) -> Script:
    yield market.now + market.rules.peg_waits
    if order.leaves and order.id == number:
        cancel_rest(market, order, "system", "its peg has had no price to follow for a second")


def follows_bands(order: Order) -> bool:
    """Rule 4120(b)(1)(C)(ii)e.2: a plain OUCH order is repriced on entry only."""
    asked = order.attributes
    is_managed = asked.peg is not None and asked.peg != "fixed_midpoint"
    return bool(is_managed or asked.max_floor or asked.has_discretion)


class Follower:
    """Follows a stock."""

    def __init__(self, market: Market, stock: Stock, place: Place) -> None:
        self.market, self.stock, self._place = market, stock, place
        self._pegs = Pegs(market, stock)
        self._held_back: dict[Order, Price] = {}  # Short of their limits, each by this bound
        self._followed: object = None
        self._bounds: object = None  # When the held back orders were last looked at
        self._stop: object = None  # The one for which the midpoint pegs were last cancelled
        self._away: object = None  # The quote that the hidden orders were last held against

    def add(self, order: Order) -> None:
        if order.attributes.peg:
            self._pegs.add(order)
            self._stop = None if order.attributes.is_midpoint else self._stop
        elif (bound := bound_on(order, permitted_price(self.stock))) != limit_price(order):
            self._held_back[order] = bound
            if self._bounds != (permitted_price(self.stock), self.stock.bands):
                self._bounds = None

    def __call__(self) -> None:
        stock = self.stock
        is_protected = self.market.phase == "market" and stock.is_trading
        if (away := stock.away_quote if is_protected else None) != self._away:
            self._away = away
            self._cancel_crossing(away or Quote())
        if not (self._pegs or self._held_back or stock.short_sale_state != "none"):
            self._followed = None
            return
        has_pegs, floor = bool(self._pegs), permitted_price(stock)
        quote = peg_quote(stock) if has_pegs else Quote()
        state = quote, floor, stock.bands, stock.halt, stock.away_quote, stock.protected
        if state == self._followed or (stock.operational_halt and not stock.halt):
            return
        self._followed = state
        moving = self._hidden_short_sales(floor)
        if stock.halt:  # Our choice: the other pegs keep their prices until it reopens.
            self._cancel_midpoints()
        else:
            moving += self._pegs_to_move(quote) + self._released(floor)
        self.move(moving, quote if has_pegs else None)

    def _cancel_crossing(self, away: Quote) -> None:
        """Rule 4702(b)(3)(B). A displayed order stays, and a peg or a tested short sale moves."""
        stock, is_tested = self.stock, self.stock.short_sale_state != "none"
        for book in (stock.book, stock.conditional):
            bids = book.bids.hidden_orders(away.ask + 1) if away.ask else ()
            for order in [*bids, *(book.asks.hidden_orders(away.bid - 1) if away.bid else ())]:
                if not (
                    order.shown or order.attributes.peg or (is_tested and order.side == "short")
                ):
                    why = "it is hidden, and crosses the away quote"
                    cancel_rest(self.market, order, "regulatory", why)

    def _hidden_short_sales(self, floor: Price) -> list[Order]:
        """Rule 4763(e) and (f): only what was displayed above the bid may stay where it is."""
        books = (self.stock.book, self.stock.conditional) if floor else ()
        below = (order for book in books for order in book.asks.hidden_orders(floor - 1))
        return [x for x in below if x.side == "short" and x.attributes.peg != "fixed_midpoint"]

    def _pegs_to_move(self, quote: Quote) -> list[Order]:
        pegs = sorted(self._pegs.take_movable(quote), key=lambda order: order.time)
        for order in (order for order in pegs if order.attributes.peg == "fixed_midpoint"):
            if why := _fault_of_fixed(order, quote):
                cancel_rest(self.market, order, "system", why)
            else:
                self._pegs.file(order, quote)
        return [order for order in pegs if order.attributes.peg != "fixed_midpoint"]

    def _cancel_midpoints(self) -> None:
        if self._stop is not self.stock.halt:
            self._stop = self.stock.halt
            for order in sorted(self._pegs.take_all(), key=lambda order: order.time):
                if order.attributes.is_midpoint:
                    cancel_rest(self.market, order, "system", "its stock has stopped")
                else:
                    self._pegs.add(order)

    def _released(self, floor: Price) -> list[Order]:
        """Those whose bound has moved back towards their limits."""
        moving, was, self._bounds = list[Order](), self._bounds, (floor, self.stock.bands)
        for order, before in list(self._held_back.items()) if was != self._bounds else ():
            bound = bound_on(order, floor)
            if not order.leaves or not (order.side == "short" or follows_bands(order)):
                del self._held_back[order]
            elif bound != before and not order.reaches(bound):
                del self._held_back[order]
                moving.append(order)
        return moving

    def move(self, orders: list[Order], quote: Quote | None = None) -> None:
        """All leave the book at once, so that none meets another's stale price."""
        market, moves = self.market, []
        for order in sorted(dict.fromkeys(orders), key=lambda order: order.time):
            if not order.leaves:
                continue
            if _placing(market, order, quote) != (order.price, order.is_slid):
                moves.append(order)
            elif order.attributes.peg and quote and not self.stock.halt:
                self._pegs.file(order, quote)
            else:
                self.add(order)
        for order, news in [(order, lift_unseen(order)) for order in moves]:
            # Those that went before it may have changed the quote or the book.
            order.price, order.is_slid = _placing(market, order, quote)
            order.id = order.time = market.next_id()
            if order.price != UNPRICED:
                market.emit(Repriced(order, order.id, order.price))
            first = len(market.events)
            market.events += news
            self._place(market, order)
            join_into_replace(market, first)


def bound_on(order: Order, floor: Price) -> Price:
    price = inside_bands(order, limit_price(order)) if follows_bands(order) else limit_price(order)
    return max(price, floor) if order.side == "short" else price


def _placing(market: Market, order: Order, quote: Quote | None) -> Placing:
    new, asked = placing(market, order, quote), order.attributes
    is_too_low = asked.post_only and asked.is_midpoint and new.price <= DOLLAR  # Rule 4702(b)(5)
    return Placing(UNPRICED) if is_too_low else new


def _fault_of_fixed(order: Order, quote: Quote) -> str | None:
    """Rule 4703(d). A crossed quote alone does not cancel it."""
    if not (quote.bid and quote.ask):
        return "the quote has lost a side, so its fixed midpoint is gone"
    now = midpoint(Quote(*sorted((quote.bid, quote.ask))), order.is_buy)
    assert now
    has_moved = now != order.price and (order.price != order.limit or order.reaches(now))
    return "the midpoint has moved from its fixed price" if has_moved else None
