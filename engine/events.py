"""What the engine reports, in order.

An order goes on changing after an event that names it, so each event holds its own copy of the
shares, prices and numbers that it is about.
"""

from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from .orders import CancelReason, Order, Rejection, SelfMatch, Side
from .prices import Price
from .stock import Stock, TradingState
from .times import Time

Phase = Literal["night", "start", "pre_market", "market", "post_market", "closed", "end"]
CrossKind = Literal["halt", "launch", "open", "close", "extended_close"]
Direction = Literal["buy", "sell", "none", "insufficient", "paused"]
BreakReason = Literal["erroneous", "consent", "supervisory", "external"]


class Event(Struct):
    pass


# To an order's owner


class OrderEvent(Event):
    order: Order


class Accepted(OrderEvent):
    id: int
    shares: int
    limit: Price | None


class Replaced(Accepted):
    """`order` is the replacement. With no shares it is dead, and nothing follows."""

    previous: Order
    answer: Callable[["Replaced"], None] | None = None  # Tells the owner, in the request's terms


class Rejected(OrderEvent):
    rejection: Rejection


class Canceled(OrderEvent):
    shares: int
    reason: CancelReason
    why: str = ""  # For the log, when the reason alone would puzzle the owner.


class Modified(OrderEvent):
    side: Side
    leaves: int


class Repriced(OrderEvent):
    """The exchange moved the order, which takes a new number and a new place in the queue."""

    id: int
    price: Price


class Refilled(OrderEvent):
    """A reserve order shows new shares, under a new number."""

    feed_id: int
    shown: int


class SelfMatchPrevented(OrderEvent):
    shares: int  # Taken off the order
    prevented: int
    price: Price
    was_resting: bool
    strategy: SelfMatch


class CancelPending(OrderEvent):
    why: str


class CancelRefused(OrderEvent):
    why: str


class Held(OrderEvent):
    """A request that will be carried out after the Opening Cross."""

    why: str


class Ignored(OrderEvent):
    """A request that gets no reply."""

    why: str


# Trades, which reach both the owners and the feed


class Traded(Event):
    resting: Order
    incoming: Order
    shares: int
    price: Price
    match: int
    feed_id: int  # 0 when the resting shares were hidden
    is_slid: bool = False  # They were shown at another price.


class Filled(Event):
    """One order's part in a cross."""

    order: Order
    kind: CrossKind
    shares: int
    price: Price
    match: int
    pieces: list[tuple[int, int]]  # Those of the shares that were on the feed, by reference number
    shown_at: Price
    is_imbalance_only: bool


class TradeBroken(Event):
    stock: Stock
    match: int
    reason: BreakReason


# To the feed


class Displayed(Event):
    order: Order
    feed_id: int
    shares: int
    price: Price
    has_waited: bool = False  # For the open


class Redisplayed(Event):
    stock: Stock
    previous_feed_id: int
    feed_id: int
    shares: int
    price: Price


class Reduced(Event):
    stock: Stock
    feed_id: int
    shares: int


class Removed(Event):
    stock: Stock
    feed_id: int


class PhaseBegan(Event):
    phase: Phase


class Listed(Event):
    stock: Stock


class StateChanged(Event):
    stock: Stock
    state: TradingState
    reason: str = ""


class ShortSaleStateChanged(Event):
    stock: Stock
    state: Literal["none", "triggered", "continued"]


class OperationalHaltChanged(Event):
    stock: Stock
    halted: bool


class BreakerLevelsSet(Event):
    levels: tuple[Price, ...]


class BreakerTripped(Event):
    level: int


class LaunchScheduled(Event):
    stock: Stock
    quote_at: Time | None  # None when it is postponed
    price: Price


class PriceDiscovery(Event):
    """A capital raise's progress."""

    stock: Stock
    eligible: bool
    minimum: Price
    maximum: Price
    near_price: Price
    near_time: Time
    lower: Price
    upper: Price


class CollarsSet(Event):
    stock: Stock
    reference: Price
    lower: Price
    upper: Price
    extension: int


class Imbalance(Event):
    """A NOII. A price that cannot be given is 0."""

    stock: Stock
    kind: CrossKind
    paired: int = 0
    imbalance: int = 0
    direction: Direction = "insufficient"
    reference: Price = 0
    near: Price = 0
    far: Price = 0


class CrossPrinted(Event):
    stock: Stock
    kind: CrossKind
    shares: int
    price: Price
    match: int


# To the operator


class Notice(Event):
    text: str
