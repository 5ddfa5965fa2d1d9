"""Orders, their owners, and the words for what happens to them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

from msgspec import Struct

from .prices import Price

if TYPE_CHECKING:
    from .book import BookSide
    from .stock import Stock

Side = Literal["buy", "sell", "short", "short_exempt"]
TimeInForce = Literal["day", "extended", "ioc"]
Display = Literal["visible", "attributed", "hidden"]
Cross = Literal["halt"]
Token = int | str  # The owner's name for an order.

CancelReason = Literal[
    "user", "ioc", "expired", "after_close", "unfilled_in_cross", "supervisor", "regulatory"
]
RejectReason = Literal[
    "closed", "symbol", "side", "shares", "price", "display", "cross", "firm", "peg", "reserve",
    "min_quantity", "routing", "retail", "self_match", "halted", "locked", "other",
]  # fmt: skip


class Rejection(NamedTuple):
    reason: RejectReason
    why: str  # In plain words, for the log.


class Desk:
    """Whoever owns orders: an account on one order port, or the house."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.orders: dict[Token, Order] = {}  # The open ones.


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

    # Kept by the engine
    is_buy: bool = False
    price: Price = 0  # Where it ranks and trades
    id: int = 0  # The order reference number
    time: int = 0  # Time priority: lower is earlier
    executed: int = 0  # Over the whole replace chain
    shown: int = 0  # The part of `leaves` that is on the feed
    feed_id: int = 0  # The reference number of that part
    resting_in: BookSide | None = None

    def __repr__(self) -> str:
        return f"<{self.desk.name} {self.token}: {self.side} {self.leaves} at {self.limit}>"
