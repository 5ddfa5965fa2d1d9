"""What the capture tools need to know about a request or a reply on an order port.

Most of it comes from the protocol's neutral order events. What the events do not express
is given here as the type and reason letters that both OUCH versions share.
"""

from ...engine.times import Time
from ...protocol import order_events, ouch50
from ...protocol.errors import UnknownProtocolError
from ...protocol.message import Message
from ...protocol.protocols import OUCH42, OUCH50, OrderEntryDescription

SUPPORTED_PROTOCOLS = OUCH50, OUCH42  # Those that use the letters below

SYSTEM_EVENT, EXECUTED, CANCELED, ACCOUNT_QUERY_RESPONSE = "S", "E", "C", "Q"  # Types of reply
CANCELED_BY_CLIENT, CANCELED_ON_DISCONNECT = "U", "Z"  # Reasons
BAD_SYMBOL_REASONS = ouch50.RejectReason.INVALID_SYMBOL, "S"  # OUCH 5.0's and OUCH 4.2's
REQUESTS_ON_EXISTING_ORDERS = "X", "M", "N"  # Cancel, Modify and Trade Now
# By a request's type, the types of reply that can be the first answer to it
ANSWER_TYPES = {
    "O": "AJ",  # Enter Order: Accepted or Rejected
    "U": "UJC",  # Replace: Replaced, Rejected, or Canceled for the old order
    "X": "CPI",  # Cancel: Canceled, Cancel Pending or Cancel Reject
    "M": "M",  # Modify
    "N": "N",  # Trade Now
    "Q": "Q",  # Account Query
    "C": "XJ",  # Mass Cancel: its response, or Rejected
    "D": "GJ",  # Disable Order Entry: likewise
    "E": "KJ",  # Enable Order Entry: likewise
}

EventWithMatch = (
    order_events.OrderFilled | order_events.ExecutionBroken | order_events.ExecutionCorrected
)


def require_ouch(protocol: OrderEntryDescription) -> None:
    """Raise UnknownProtocolError unless the protocol is one whose letters this module knows."""
    if protocol not in SUPPORTED_PROTOCOLS:
        supported = [known.name for known in SUPPORTED_PROTOCOLS]
        raise UnknownProtocolError("OUCH version", protocol.name, supported)


class OrderMessage:
    """A decoded request or reply, together with its protocol-neutral order event."""

    __slots__ = "event", "message", "order_ids"

    def __init__(self, protocol: OrderEntryDescription, message: Message, *, inbound: bool) -> None:
        require_ouch(protocol)
        self.message = message
        self.event = protocol.request_event(message) if inbound else protocol.report_event(message)
        self.order_ids: list[str] = []  # The newest first, and then any that it replaces
        if self.event is not None:
            self.order_ids.append(self.event.order_id)
            if self.event.previous_id is not None:
                self.order_ids.append(self.event.previous_id)

    @property
    def type(self) -> str:
        return self.message.type

    @property
    def timestamp(self) -> Time | None:
        """The market time of a reply. None for a request, or for a reply that is malformed."""
        return getattr(self.message, "timestamp", None)

    @property
    def symbol(self) -> str:
        """The symbol that the message states, or "" if it states none."""
        return getattr(self.message, "symbol", "")  # A Mass Cancel Response's event has none.

    @property
    def match_number(self) -> order_events.MatchNumber | None:
        """The number of the trade that a fill, a break or a correction is about."""
        return self.event.match_number if isinstance(self.event, EventWithMatch) else None

    @property
    def cancel_reason(self) -> order_events.Reason | None:
        """The reason in a Canceled reply. None for any other message."""
        if self.type == CANCELED and isinstance(self.event, order_events.SharesCanceled):
            return self.event.reason
        return None

    @property
    def is_bad_symbol_reject(self) -> bool:
        event = self.event
        return isinstance(event, order_events.OrderRejected) and event.reason in BAD_SYMBOL_REASONS
