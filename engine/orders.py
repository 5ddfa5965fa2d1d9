"""Orders, their owners and attributes, and the reasons for cancelling or rejecting them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

from msgspec import Struct

from .prices import Price, tick_behind
from .times import Time

if TYPE_CHECKING:
    from .book import BookSide
    from .stock import Stock

Side = Literal["buy", "sell", "short", "short_exempt"]
TimeInForce = Literal["day", "extended", "ioc", "timed", "after_hours"]
Display = Literal["visible", "attributed", "hidden"]
Cross = Literal["halt", "open", "close", "extended_close"]
Peg = Literal["midpoint", "fixed_midpoint", "primary", "market"]
SelfMatchAction = Literal["reduce", "reduce_quietly", "cancel_oldest", "cancel_newest", "follow"]
Token = int | str  # The owner's name for an order.

CancelReason = Literal[
    "user",
    "ioc",
    "expired",
    "after_close",
    "unfilled_in_cross",
    "supervisor",
    "regulatory",
    "system",
    "self_match",
    "halted_at_open",
    "price_protection",
    "collar",
    "locks_away",
    "locks_book",
]
RejectReason = Literal[
    "closed", "symbol", "side", "shares", "price", "display", "cross", "firm", "peg", "reserve",
    "min_quantity", "routing", "retail", "self_match", "halted", "locked", "pegging",
    "no_quote", "crossed", "no_reference", "too_aggressive", "throttle", "other",
    "limit_protection", "midpoint_price",
]  # fmt: skip


class Rejection(NamedTuple):
    """Why an order or a request was refused."""

    reason: RejectReason
    why: str  # In plain words, for the log.
    is_malformed: bool = False  # No venue would take it, whatever the state of the market.


class TradingDesk:
    """An account on one order port, or the house, with its open orders and its settings."""

    def __init__(self, name: str, *, is_house: bool = False) -> None:
        self.name = name
        self.rejects_late_orders = False  # Reject a late limit-on-cross order, and do not reprice.
        self.cancels_post_only = False  # Cancel a post-only order that locks, and do not reprice.
        self.wants_minimum_of_each = False  # Each contra order must meet a minimum quantity alone.
        self.is_house = is_house  # Only the house may send a market order outside a cross.
        self.may_grow = False  # A modify may raise an order's size, at the cost of its priority.
        self.orders: dict[Token, Order] = {}  # The open ones.
        self.held: dict[Token, Order] = {}  # Replacements that wait for the Opening Cross


class SelfMatch(NamedTuple):
    """An order's instructions for self-match prevention, which Nasdaq calls AIQ."""

    parties: tuple[str, str, str]  # Its firm, organization and affiliate
    level: int | None  # The index of the party to compare. With None, the other order decides.
    group: str
    action: SelfMatchAction
    code: str  # The owner's name for the strategy


class Attributes(Struct, frozen=True):
    """An order's optional instructions: Rule 4703."""

    min_quantity: int = 0
    max_floor: int = 0  # The shares that a reserve order displays at a time
    random_reserve: int = 0  # How far that size may vary either way
    peg: Peg | None = None
    peg_offset: Price = 0
    discretion: Price = 0  # The end of the range, or its limit if the range is pegged
    discretion_peg: Peg | None = None
    discretion_offset: Price = 0
    post_only: bool = False
    trade_now: bool = False
    intermarket_sweep: bool = False
    lifetime: Time = 0  # How long a good-till-time order lives
    imbalance_only: bool = False
    cross_only: bool = False  # "On Open" or "On Close", whatever the time in force
    self_match: SelfMatch | None = None
    group: int | None = None  # The owner's own grouping

    @property
    def is_midpoint(self) -> bool:
        return self.peg == "midpoint" or self.peg == "fixed_midpoint"

    @property
    def has_moving_peg(self) -> bool:
        """Whether the order is pegged and gets repriced, as a fixed midpoint order never does."""
        return self.peg is not None and self.peg != "fixed_midpoint"

    @property
    def has_discretion(self) -> bool:
        return bool(self.discretion or self.discretion_peg)


PLAIN = Attributes()  # No attributes. The order path takes shortcuts for this very object.
CROSS_ONLY = Attributes(cross_only=True)


class Order(Struct, eq=False):
    """An order: its terms as entered, and its state, which the engine changes in place."""

    # As entered
    desk: TradingDesk
    token: Token
    stock: Stock
    side: Side
    leaves: int  # Shares still open
    limit: Price | None  # None for a market order
    time_in_force: TimeInForce = "extended"
    display: Display = "visible"
    cross: Cross | None = None
    firm: str = ""
    capacity: str = "A"
    attributes: Attributes = PLAIN

    # Kept by the engine
    is_buy: bool = False
    price: Price = 0  # Where it ranks and trades
    id: int = 0  # The order reference number
    time: int = 0  # Time priority: lower is earlier
    executed: int = 0  # Over the whole replace chain
    shown: int = 0  # The part of `leaves` that is on the feed
    feed_id: int = 0  # The reference number of that part, and its place in the queue
    remnant: int = 0  # Of `shown`, the odd lot from before a reserve's last refill
    remnant_id: int = 0
    is_slid: bool = False  # It is shown a tick behind `price`, and ranks as hidden.
    was_shown_at_bid: bool = False  # A short sale that was displayed at or below the national bid
    held_at: Price = 0  # The band or Permitted Price that kept it from its limit, or 0
    collar: Price = 0  # The worst price at which a pegged order may trade, or 0
    resting_in: BookSide | None = None

    def __post_init__(self) -> None:
        self.is_buy = self.side == "buy"

    def accepts(self, price: Price) -> bool:
        """Whether the order's limit allows a trade at that price."""
        return self.limit is None or (price <= self.limit if self.is_buy else price >= self.limit)

    def reaches(self, price: Price) -> bool:
        """Whether the order would trade at that price from its current one.

        Its current price may be less aggressive than its limit.
        """
        return price <= self.price if self.is_buy else price >= self.price

    @property
    def is_displayable(self) -> bool:
        """Whether the order may be displayed. Rule 4703(d) and (e) hide some that ask to be."""
        attrs = self.attributes
        if self.display == "hidden" or attrs.min_quantity or attrs.is_midpoint:
            return False
        if attrs.peg == "primary" and attrs.peg_offset:
            return self.display == "attributed"
        return True

    @property
    def displayable(self) -> int:
        """How many shares the order would display if it came to rest now."""
        if not self.is_displayable:
            return 0
        return min(self.leaves, self.attributes.max_floor or self.leaves)

    @property
    def is_on_book(self) -> bool:
        """Whether the order rests on the continuous book or the minimum quantity book.

        Orders for a Halt Cross rest there too. Those for the open or close have their own books.
        """
        books = self.stock.book, self.stock.min_qty_book
        return any(self.resting_in is book.side(self.is_buy) for book in books)

    @property
    def shown_at(self) -> Price:
        """The price at which the order is displayed."""
        return tick_behind(self.price, self.is_buy) if self.is_slid else self.price

    def pieces(self) -> list[tuple[int, int]]:
        """Return the displayed pieces as (reference number, shares), oldest first.

        Only a reserve order can have two: the odd lot from before its last refill, and the refill.
        """
        both = (self.remnant_id, self.remnant), (self.feed_id, self.shown - self.remnant)
        return [piece for piece in both if piece[1] != 0]

    @property
    def outlives_its_cross(self) -> bool:
        """Whether what a cross leaves of the order stays open: Rule 4702(b)(9)(B) and (12)(B).

        Our choice: a halt-cross order never does.
        """
        if self.cross is None:
            return self.time_in_force != "ioc"
        if self.limit is None or self.attributes.imbalance_only or self.attributes.cross_only:
            return False
        if self.cross == "open":
            return self.time_in_force in ("day", "extended", "timed")
        return self.cross == "close" and self.time_in_force in ("extended", "timed")

    @property
    def ends_at_the_close(self) -> bool:
        """Whether the order expires when market hours end, as day orders and all pegs do."""
        is_day = self.time_in_force == "day" and self.cross != "extended_close"
        return is_day or bool(self.attributes.peg or self.attributes.discretion_peg)

    def __repr__(self) -> str:
        return f"<{self.desk.name} {self.token}: {self.side} {self.leaves} at {self.limit}>"
