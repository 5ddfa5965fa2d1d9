"""Orders, their owners, and the words for what happens to them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

from msgspec import Struct

from .prices import Price
from .times import Time

if TYPE_CHECKING:
    from .book import BookSide
    from .stock import Stock

Side = Literal["buy", "sell", "short", "short_exempt"]
TimeInForce = Literal["day", "extended", "ioc", "timed", "after_hours"]
Display = Literal["visible", "attributed", "hidden"]
Cross = Literal["halt", "open", "close", "extended_close"]
Peg = Literal["midpoint", "primary", "market"]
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
]
RejectReason = Literal[
    "closed", "symbol", "side", "shares", "price", "display", "cross", "firm", "peg", "reserve",
    "min_quantity", "routing", "retail", "self_match", "halted", "locked", "pegging",
    "no_quote", "crossed", "no_reference", "too_aggressive", "throttle", "other",
]  # fmt: skip


class Rejection(NamedTuple):
    reason: RejectReason
    why: str  # In plain words, for the log.
    is_malformed: bool = False  # No venue would take it, whatever the state of the market.


class Desk:
    """Whoever owns orders: an account on one order port, or the house."""

    def __init__(
        self, name: str, *, rejects_late_orders: bool = False, may_sweep: bool = False
    ) -> None:
        self.name = name
        self.rejects_late_orders = rejects_late_orders  # In place of repricing them
        self.may_sweep = may_sweep  # A market order outside a cross
        self.may_grow = False  # By a modify, at the cost of its priority
        self.orders: dict[Token, Order] = {}  # The open ones.


class SelfMatch(NamedTuple):
    party: object  # Two orders of the same party do not trade.
    action: SelfMatchAction
    code: str  # The owner's name for the strategy


class Attributes(Struct, frozen=True):
    min_quantity: int = 0
    max_floor: int = 0
    peg: Peg | None = None
    peg_offset: Price = 0
    post_only: bool = False
    lifetime: Time = 0
    imbalance_only: bool = False
    self_match: SelfMatch | None = None
    group: int | None = None  # The owner's own grouping


PLAIN = Attributes()  # The order path tests for this very object.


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
    feed_id: int = 0  # The reference number of that part
    resting_in: BookSide | None = None

    def __post_init__(self) -> None:
        self.is_buy = self.side == "buy"

    def accepts(self, price: Price) -> bool:
        return self.limit is None or (price <= self.limit if self.is_buy else price >= self.limit)

    @property
    def is_displayable(self) -> bool:
        """Rule 4703(d), (e): a midpoint peg or a minimum quantity makes an order hidden."""
        attributes = self.attributes
        return not (
            self.display == "hidden" or attributes.min_quantity or attributes.peg == "midpoint"
        )

    @property
    def displayable(self) -> int:
        """How many shares it would show."""
        return min(self.leaves, self.attributes.max_floor or self.leaves) * self.is_displayable

    @property
    def ends_at_the_close(self) -> bool:
        is_day = self.time_in_force == "day" and self.cross != "extended_close"
        return is_day or self.attributes.peg is not None

    def __repr__(self) -> str:
        return f"<{self.desk.name} {self.token}: {self.side} {self.leaves} at {self.limit}>"
