"""Orders, their owners, and the words for what happens to them."""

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
    reason: RejectReason
    why: str  # In plain words, for the log.
    is_malformed: bool = False  # No venue would take it, whatever the state of the market.


class Desk:
    """Whoever owns orders: an account on one order port, or the house."""

    def __init__(self, name: str, *, may_sweep: bool = False) -> None:
        self.name = name
        self.rejects_late_orders = False  # In place of repricing them
        self.cancels_post_only = False  # Likewise
        self.wants_minimum_of_each = False  # In place of a total over several orders
        self.may_sweep = may_sweep  # A market order outside a cross
        self.may_grow = False  # By a modify, at the cost of its priority
        self.orders: dict[Token, Order] = {}  # The open ones.
        self.held: dict[Token, Order] = {}  # Replacements that wait for the Opening Cross


class SelfMatch(NamedTuple):
    parties: tuple[str, str, str]  # Its firm, organization and affiliate
    level: int | None  # Which of them counts. With None, the other order says.
    group: str
    action: SelfMatchAction
    code: str  # The owner's name for the strategy


class Attributes(Struct, frozen=True):
    min_quantity: int = 0
    max_floor: int = 0
    random_reserve: int = 0
    peg: Peg | None = None
    peg_offset: Price = 0
    discretion: Price = 0  # The end of the range, or its limit if the range is pegged
    discretion_peg: Peg | None = None
    discretion_offset: Price = 0
    post_only: bool = False
    trade_now: bool = False
    intermarket_sweep: bool = False
    lifetime: Time = 0
    imbalance_only: bool = False
    cross_only: bool = False  # "On Open" or "On Close", whatever the time in force
    self_match: SelfMatch | None = None
    group: int | None = None  # The owner's own grouping

    @property
    def is_midpoint(self) -> bool:
        return self.peg == "midpoint" or self.peg == "fixed_midpoint"

    @property
    def has_moving_peg(self) -> bool:
        return self.peg is not None and self.peg != "fixed_midpoint"

    @property
    def has_discretion(self) -> bool:
        return bool(self.discretion or self.discretion_peg)


PLAIN = Attributes()  # The order path tests for this very object.
CROSS_ONLY = Attributes(cross_only=True)


class Order(Struct, eq=False):
    # As entered
    desk: Desk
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
    held_at: Price = 0  # The band or Permitted Price that kept it from its limit when it was priced
    collar: Price = 0  # A peg's
    resting_in: BookSide | None = None

    def __post_init__(self) -> None:
        self.is_buy = self.side == "buy"

    def accepts(self, price: Price) -> bool:
        return self.limit is None or (price <= self.limit if self.is_buy else price >= self.limit)

    def reaches(self, price: Price) -> bool:
        """At the price where it stands now, which may be short of its limit."""
        return price <= self.price if self.is_buy else price >= self.price

    @property
    def is_displayable(self) -> bool:
        """Rule 4703(d) and (e) hide some orders that ask to be shown."""
        asked = self.attributes
        is_offset = asked.peg == "primary" and asked.peg_offset and self.display != "attributed"
        return not (
            self.display == "hidden" or asked.min_quantity or asked.is_midpoint or is_offset
        )

    @property
    def displayable(self) -> int:
        """How many shares it would show."""
        return min(self.leaves, self.attributes.max_floor or self.leaves) * self.is_displayable

    @property
    def is_on_book(self) -> bool:
        """It rests on the continuous book, and waits for nothing."""
        books = self.stock.book, self.stock.conditional
        return any(self.resting_in is book.side(self.is_buy) for book in books)

    @property
    def shown_at(self) -> Price:
        return tick_behind(self.price, self.is_buy) if self.is_slid else self.price

    def pieces(self) -> list[tuple[int, int]]:
        """What is on the feed, as reference numbers and shares, oldest first."""
        both = (self.remnant_id, self.remnant), (self.feed_id, self.shown - self.remnant)
        return [piece for piece in both if piece[1]]

    @property
    def outlives_its_cross(self) -> bool:
        """Rule 4702(b)(9)(B) and (12)(B). Our choice: a halt-cross order never does."""
        if self.cross is None:
            return self.time_in_force != "ioc"
        if self.limit is None or self.attributes.imbalance_only or self.attributes.cross_only:
            return False
        if self.cross == "open":
            return self.time_in_force in ("day", "extended", "timed")
        return self.cross == "close" and self.time_in_force in ("extended", "timed")

    @property
    def ends_at_the_close(self) -> bool:
        is_day = self.time_in_force == "day" and self.cross != "extended_close"
        return is_day or bool(self.attributes.peg or self.attributes.discretion_peg)

    def __repr__(self) -> str:
        return f"<{self.desk.name} {self.token}: {self.side} {self.leaves} at {self.limit}>"
