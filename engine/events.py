"""The events that the engine reports, in the order in which they happen.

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
    """Something that happened in the market."""


# To an order's owner


class OrderEvent(Event):
    """An event that only the order's owner is told of."""

    order: Order


class Accepted(OrderEvent):
    """The order was accepted under the reference number `id`. A market order has no `limit`."""

    id: int
    shares: int
    limit: Price | None


class Replaced(Accepted):
    """`previous` was replaced by `order`. If that has no shares it is dead, and nothing follows."""

    previous: Order
    answer: Callable[["Replaced"], None] | None = None  # Sends the owner's reply to the request


class Rejected(OrderEvent):
    """A new order was refused."""

    rejection: Rejection


class Canceled(OrderEvent):
    """`shares` were cancelled from the order."""

    shares: int
    reason: CancelReason
    why: str = ""  # For the log, when the reason alone would puzzle the owner.


class Modified(OrderEvent):
    """The order's size or its kind of sale was changed."""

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
    """A trade between two orders of the same party was prevented."""

    shares: int  # Taken off the order
    prevented: int  # The shares that would have traded
    price: Price
    was_resting: bool
    strategy: SelfMatch


class CancelPending(OrderEvent):
    """A cancel cannot be carried out yet, and will be once the order is free."""

    why: str


class CancelRefused(OrderEvent):
    """A partial cancel was refused, because the order is locked in."""

    why: str


class Held(OrderEvent):
    """A request was put off until after the Opening Cross."""

    why: str


class Ignored(OrderEvent):
    """A request had no effect, and gets no reply."""

    why: str


# Trades, which reach both the owners and the feed


class Traded(Event):
    """Two orders traded with each other, outside a cross."""

    resting: Order
    incoming: Order
    shares: int
    price: Price
    match: int
    feed_id: int  # 0 when the resting shares were hidden
    is_slid: bool = False  # The resting shares were displayed a tick behind the trade's price.


class Filled(Event):
    """One order's part in a cross."""

    order: Order
    kind: CrossKind
    shares: int
    price: Price
    match: int
    pieces: list[tuple[int, int]]  # The displayed part of the fill, as (reference number, shares)
    shown_at: Price
    is_imbalance_only: bool


class TradeBroken(Event):
    """The trade with that match number was broken."""

    stock: Stock
    match: int
    reason: BreakReason


# To the feed


class Displayed(Event):
    """Shares of an order were added to the displayed book."""

    order: Order
    feed_id: int
    shares: int
    price: Price
    has_waited: bool = False  # The order was accepted earlier, and waited for the open.


class Redisplayed(Event):
    """A displayed order was replaced by another, in one feed message."""

    stock: Stock
    previous_feed_id: int
    feed_id: int
    shares: int
    price: Price


class Reduced(Event):
    """Some of an order's displayed shares were cancelled."""

    stock: Stock
    feed_id: int
    shares: int


class Removed(Event):
    """A displayed order left the book without trading."""

    stock: Stock
    feed_id: int


class PhaseBegan(Event):
    """The day moved into its next phase."""

    phase: Phase


class Listed(Event):
    """A stock was added to the day's directory."""

    stock: Stock


class StateChanged(Event):
    """A stock was halted, paused, opened for quoting or released for trading."""

    stock: Stock
    state: TradingState
    reason: str = ""


class ShortSaleStateChanged(Event):
    """The state of a stock's short sale price test was announced."""

    stock: Stock
    state: Literal["none", "triggered", "continued"]


class OperationalHaltChanged(Event):
    """A stock's operational halt began or ended."""

    stock: Stock
    halted: bool


class BreakerLevelsSet(Event):
    """The day's three market-wide circuit breaker levels were announced."""

    levels: tuple[Price, ...]


class BreakerTripped(Event):
    """A market-wide circuit breaker tripped."""

    level: int


class LaunchScheduled(Event):
    """The time at which a new issue starts quoting was announced, or withdrawn."""

    stock: Stock
    quote_at: Time | None  # None when it is postponed
    price: Price


class PriceDiscovery(Event):
    """Whether a direct listing with a capital raise may cross yet, and at what prices."""

    stock: Stock
    eligible: bool
    minimum: Price
    maximum: Price
    near_price: Price
    near_time: Time
    lower: Price
    upper: Price


class CollarsSet(Event):
    """A reopening's auction collars were set or widened. `extension` counts the widenings."""

    stock: Stock
    reference: Price
    lower: Price
    upper: Price
    extension: int


class Imbalance(Event):
    """A Net Order Imbalance Indicator (NOII). A price that cannot be given is 0."""

    stock: Stock
    kind: CrossKind
    paired: int = 0
    imbalance: int = 0
    direction: Direction = "insufficient"
    reference: Price = 0
    near: Price = 0
    far: Price = 0


class CrossPrinted(Event):
    """A cross ran, with this total volume and price."""

    stock: Stock
    kind: CrossKind
    shares: int
    price: Price
    match: int


# To the operator


class Notice(Event):
    """A line for the operator's log."""

    text: str
