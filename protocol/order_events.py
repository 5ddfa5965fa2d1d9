"""What a client asks about an order, and what the exchange reports, in no protocol's own terms.

`OrderEntryDescription.request_event` and `.report_event` turn a decoded message into one of these,
so code that follows an account's orders needs no message classes.

Prices are integers in $0.0001. A side is "buy", "sell", "short" or "short_exempt". A code that has
no neutral word stays as it was on the wire, and so does every reason.
"""

from typing import NamedTuple

from msgspec import Struct

MatchNumber = int | str  # Text in a protocol that names executions by text
Reason = int | str


class NeutralEvent(Struct, frozen=True, kw_only=True):
    """A request or a report that bears a client's identifier."""

    order_id: str  # The newest identifier in the message, such as "7", or "2/7" on a UserRefIdx
    previous_id: str | None = None  # The order's identifier so far, if the message brings a new one

    @property
    def target_id(self) -> str:
        """The identifier by which the order was known before this message."""
        return self.order_id if self.previous_id is None else self.previous_id


# From the client


class OrderRequest(NeutralEvent, frozen=True, kw_only=True):
    """The base of everything that a client asks."""


class Instruction(NamedTuple):
    """A term that changes how an order trades and has no field of its own, such as post-only."""

    name: str  # For people, as in "a minimum quantity" or "the option peg_offset"
    value: object = None  # None if the name says it all
    is_price: bool = False


class RequestWithTerms(OrderRequest, frozen=True, kw_only=True):
    """The terms that an enter and a replace both state."""

    shares: int  # In a replace, the total for the whole chain of orders, fills included
    price: int
    is_market: bool  # The price is the protocol's way to say "at the market".
    time_in_force: str  # "day", "extended", "ioc", "timed", "after_hours", or as in "30 seconds"
    display: str  # "visible", "attributed" or "hidden"
    peg: str | None = None  # "midpoint", "fixed_midpoint", "primary" or "market"
    instructions: tuple[Instruction, ...] = ()


class EnterRequest(RequestWithTerms, frozen=True, kw_only=True):
    """Enter a new order."""

    side: str
    symbol: str
    cross: str | None = None  # "open", "close", "halt" or "extended_close"
    client_label: str = ""  # Free text that the client attached, besides the identifier


class ReplaceRequest(RequestWithTerms, frozen=True, kw_only=True):
    """Replace the order `previous_id` with one called `order_id`."""

    side: str | None = None  # None if the request does not state one


class CancelRequest(OrderRequest, frozen=True, kw_only=True):
    """Cancel an order, or reduce it."""

    shares: int = 0  # The size to reduce it to


class ModifyRequest(OrderRequest, frozen=True, kw_only=True):
    """Change an order's side or size, and keep its identifier."""

    side: str
    shares: int


class MassCancelRequest(OrderRequest, frozen=True, kw_only=True):
    """Cancel many orders. `order_id` is the request's own identifier."""

    symbol: str  # Empty for every symbol
    side: str | None = None  # None for every side


class OtherRequest(OrderRequest, frozen=True, kw_only=True):
    """Any other request that bears an identifier, such as Trade Now or Disable Order Entry."""


# From the exchange


class OrderReport(NeutralEvent, frozen=True, kw_only=True):
    """The base of everything that the exchange says about an order."""


class OrderAcknowledged(OrderReport, frozen=True, kw_only=True):
    """The order's state as it is accepted or replaced."""

    side: str
    symbol: str
    shares: int  # Open from now on, unless the order is dead
    price: int
    is_market: bool
    is_dead: bool = False  # It ended on arrival, and no other report follows.


class OrderAccepted(OrderAcknowledged, frozen=True, kw_only=True):
    """A new order was accepted."""


class OrderReplaced(OrderAcknowledged, frozen=True, kw_only=True):
    """The order `previous_id` goes on as `order_id`, with new terms."""


class OrderFilled(OrderReport, frozen=True, kw_only=True):
    """Some of the order's open shares traded."""

    shares: int
    price: int
    match_number: MatchNumber
    liquidity_flag: str = ""


class ExecutionBroken(OrderReport, frozen=True, kw_only=True):
    """An earlier execution no longer stands. Its shares do not reopen."""

    match_number: MatchNumber
    reason: Reason = ""


class ExecutionCorrected(OrderReport, frozen=True, kw_only=True):
    """An earlier execution now has these terms."""

    shares: int
    price: int
    match_number: MatchNumber
    reason: Reason = ""


class SharesCanceled(OrderReport, frozen=True, kw_only=True):
    """Shares were taken off the order, which lives on if any are left."""

    shares: int  # How many were taken off
    reason: Reason = ""
    is_self_match: bool = False  # They would have traded with the same firm's order.


class OrderModified(OrderReport, frozen=True, kw_only=True):
    """The order's side or size changed."""

    side: str
    shares: int  # Open from now on


class OrderRepriced(OrderReport, frozen=True, kw_only=True):
    """The exchange gave the order a new limit."""

    price: int
    is_market: bool = False


class DisplayPriceRestated(OrderReport, frozen=True, kw_only=True):
    """The order keeps its limit, but is now displayed at this price."""

    price: int
    is_market: bool = False
    reason: Reason = ""


class OrderRejected(OrderReport, frozen=True, kw_only=True):
    """The enter or replace that brought `order_id` was refused."""

    reason: Reason


class CancelDeferred(OrderReport, frozen=True, kw_only=True):
    """A cancel is pending. The order can still trade."""


class CancelDenied(OrderReport, frozen=True, kw_only=True):
    """A cancel was refused, and the order is unchanged."""

    reason: Reason = ""


class OtherReport(OrderReport, frozen=True, kw_only=True):
    """Any other message that bears an identifier. It changes no order's shares or price."""
