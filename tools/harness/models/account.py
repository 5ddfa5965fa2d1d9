"""One account's orders, worked out from the exchange's reports alone.

This is the judge's only model of orders. It reads neutral order events, so it knows no protocol,
and it shares no code with the engine or with the reference client.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from ....protocol import order_events as events
from ....protocol.message import Message

# The reports after which an identifier may no longer name an open order
_MAY_END_AN_ORDER = (
    events.OrderAcknowledged,
    events.OrderFilled,
    events.SharesCanceled,
    events.OrderModified,
    events.OrderRejected,
)


class AccountReport(NamedTuple):
    """A message about an order, with its place in the account's stream and its meaning."""

    number: int
    message: Message
    event: events.OrderReport


class OrderPrice(NamedTuple):
    """A price in $0.0001, and whether it is the protocol's way to say "at the market"."""

    value: int
    is_market: bool


@dataclass
class TrackedFill:
    """One execution of an order."""

    match_number: events.MatchNumber
    shares: int
    prices: list[int]  # Newest first: each Trade Correction adds one.
    is_broken: bool = False


@dataclass(eq=False)
class TrackedOrder:
    """An order, through all the identifiers that replaces give it."""

    id: str  # The current one
    symbol: str
    side: str
    open_shares: int = 0
    limit: OrderPrice | None = None  # None until the order is acknowledged
    display_price: OrderPrice | None = None  # Only if the exchange has restated it
    acknowledgement: Message | None = None  # The latest Accepted or Replaced
    fills: list[TrackedFill] = field(default_factory=list)
    reports: list[AccountReport] = field(default_factory=list)

    @property
    def filled_shares(self) -> int:
        """The shares of the fills that still stand."""
        return sum(fill.shares for fill in self.fills if not fill.is_broken)

    @property
    def executed_shares(self) -> int:
        """The shares of all fills. A broken one still counts towards the order's total size."""
        return sum(fill.shares for fill in self.fills)

    def standing_fill(self, match_number: events.MatchNumber) -> TrackedFill | None:
        """Return the fill with that match number, unless it has been broken."""
        for fill in self.fills:
            if fill.match_number == match_number and not fill.is_broken:
                return fill
        return None

    def apply(self, report: AccountReport) -> None:
        """Change the order as the report says."""
        self.reports.append(report)
        event = report.event
        match event:
            case events.OrderAcknowledged():
                self.id = event.order_id
                self.acknowledgement = report.message
                self.open_shares = 0 if event.is_dead else event.shares
                self._set_limit(OrderPrice(event.price, event.is_market))
            case events.OrderFilled():
                self.open_shares -= event.shares
                self.fills.append(TrackedFill(event.match_number, event.shares, [event.price]))
            case events.ExecutionBroken():
                if fill := self.standing_fill(event.match_number):
                    fill.is_broken = True
            case events.ExecutionCorrected():
                if fill := self.standing_fill(event.match_number):
                    fill.prices.insert(0, event.price)
            case events.SharesCanceled():
                self.open_shares -= event.shares
            case events.OrderModified():
                self.open_shares = event.shares
                self.side = event.side
            case events.OrderRepriced():
                self._set_limit(OrderPrice(event.price, event.is_market))
            case events.DisplayPriceRestated():
                self.display_price = OrderPrice(event.price, event.is_market)

    def _set_limit(self, limit: OrderPrice) -> None:
        self.limit = limit
        self.display_price = None

    def why_impossible(self, event: events.OrderReport) -> str | None:
        """Return why no exchange could report this of the order now, or None if one could."""
        if isinstance(event, events.OrderFilled | events.SharesCanceled):
            if event.shares > self.open_shares:
                return f"only {self.open_shares:,} shares are open"
        elif isinstance(event, events.ExecutionBroken | events.ExecutionCorrected):
            fill = self.standing_fill(event.match_number)
            if fill is None:
                return "the order has no standing fill with that match number"
            if isinstance(event, events.ExecutionCorrected) and event.shares != fill.shares:
                return "a correction changes the price only"
        return None


class AccountOrders:
    """Every order of one account on one order port, in one session."""

    def __init__(self) -> None:
        self.orders: list[TrackedOrder] = []  # Oldest first
        self.by_id: dict[str, TrackedOrder] = {}  # By each identifier that it has had or asked for
        # By identifier: the number of the first report that bore it, and of the one that ended it
        self.answered_in: dict[str, int] = {}
        self.ended_in: dict[str, int] = {}

    def add_order(self, entry: events.EnterRequest | events.OrderAccepted) -> TrackedOrder:
        """Begin to follow an order. One that is not added first is added by its Accepted."""
        order = TrackedOrder(entry.order_id, entry.symbol, entry.side)
        self.orders.append(order)
        self.by_id[order.id] = order
        return order

    def apply(self, report: AccountReport) -> TrackedOrder | None:
        """Apply the account's next report, and return the order that it names, if we know one."""
        event = report.event
        self.answered_in.setdefault(event.order_id, report.number)
        if isinstance(event, events.OrderAccepted) and event.order_id not in self.by_id:
            self.add_order(event)
        order = self.by_id.get(event.target_id)
        if order:
            order.apply(report)
            self.by_id[order.id] = order
        if isinstance(event, _MAY_END_AN_ORDER):
            for order_id in (event.target_id, event.order_id):
                if not self.open_order(order_id):
                    self.ended_in.setdefault(order_id, report.number)
        return order

    def open_order(self, order_id: str) -> TrackedOrder | None:
        """Return the order whose current identifier this is, if it has open shares."""
        order = self.by_id.get(order_id)
        if order and order.id == order_id and order.open_shares > 0:
            return order
        return None

    def orders_in(self, symbol: str | None) -> list[TrackedOrder]:
        return [order for order in self.orders if order.symbol == symbol]

    def position(self, symbol: str) -> int:
        """Return the shares bought less the shares sold."""
        position = 0
        for order in self.orders_in(symbol):
            if order.side == "buy":
                position += order.filled_shares
            else:
                position -= order.filled_shares
        return position
