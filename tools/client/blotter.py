"""The client's orders and positions, worked out from the exchange's replies alone."""

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from ...engine.prices import Price
from ...protocol import ouch, ouch50
from ...protocol.message import Message
from ...protocol.ouch import order_names
from .requests import SIDES, Terms
from .wire_price import WirePrice, dollars, limit_dollars

SIDE_WORDS: dict[str, Any] = {letter: side for side, letter in SIDES.items()}
# Turns a reject code's plain number into the enum member that also has its name
NAMED_REASONS: dict[object, int] = {reason: reason for reason in ouch50.RejectReason}


class DollarFill(NamedTuple):
    """One execution of an order, with its price in dollars."""

    match: int
    shares: int
    price: Decimal


@dataclass(eq=False)
class Order:
    """One of the account's orders. The client updates it as the exchange's replies arrive.

    `open` is the number of shares that can still trade, and is 0 until the order is accepted.
    `is_answered` says whether it has been accepted or rejected, and `reject_reason` is OUCH's own
    code. `price` and `fills` hold integers in $0.0001: prefer `price_dollars` and `fills_dollars`.
    """

    terms: Terms  # As entered, but for a side that a Modify has changed
    name: str = ""  # Its UserRefNum or token, which a replace changes
    price: int = 0  # As the exchange has it, in $0.0001
    open: int = 0
    fills: list[tuple[int, int, int]] = field(default_factory=list)  # Match, shares and price
    is_answered: bool = False
    reject_reason: int | str | None = None

    @property
    def filled(self) -> int:
        """The number of shares executed, less those of broken trades."""
        return sum(shares for _, shares, _ in self.fills)

    @property
    def price_dollars(self) -> Decimal | None:
        """The order's price as the exchange has it, or None for a market order."""
        return limit_dollars(self.price)

    @property
    def fills_dollars(self) -> list[DollarFill]:
        """The order's executions, oldest first, without those that were broken."""
        return [DollarFill(match, shares, dollars(price)) for match, shares, price in self.fills]


class Blotter:
    """The orders and positions of one account in one session."""

    def __init__(self) -> None:
        self.orders: dict[str, Order] = {}  # Under every name that each has had
        self.numbers: dict[Order, int] = {}  # From 1, in the order in which they became known
        self.positions: Counter[str] = Counter()
        self.latest_orders: dict[str, Order] = {}  # By symbol
        self.latest_fill_prices: dict[str, Price] = {}  # By symbol

    def add(self, name: str, order: Order) -> None:
        """Start to follow an order."""
        self.orders[name] = order
        self.numbers[order] = len(self.numbers) + 1
        self.latest_orders[order.terms.symbol] = order

    def apply(self, reply: Message) -> Order | None:
        """Update the order that a reply is about, and return it, or None if it is unknown.

        Both OUCH versions name their fields alike. Unknown message types are ignored.
        """
        names = order_names(reply)
        if not names:
            return None
        newest_name = names[0]
        oldest_name = names[-1]
        if isinstance(reply, ouch.Accepted) and newest_name not in self.orders:
            # An earlier run, or another client of the account, entered this order.
            side = SIDE_WORDS.get(reply.side, "sell")
            self.add(newest_name, Order(Terms(side, reply.quantity, reply.symbol, reply.price)))
        order = self.orders.get(oldest_name)
        if order is None:
            return None
        if isinstance(reply, ouch.Acknowledgement):
            self._acknowledge(order, newest_name, reply)
        elif isinstance(reply, ouch.Executed):
            self._fill(order, reply)
        elif isinstance(reply, ouch.BrokenTrade):
            self._break_fills(order, reply.match_number)
        elif isinstance(reply, ouch.Canceled):  # It gives the shares taken off. Some may be left.
            order.open -= reply.quantity
        elif isinstance(reply, ouch.AiqCanceled):
            order.open -= reply.decrement_shares
        elif isinstance(reply, ouch.Modified):
            order.open = reply.quantity
            order.terms = order.terms._replace(side=SIDE_WORDS.get(reply.side, order.terms.side))
        elif isinstance(reply, ouch.PriorityUpdate):
            order.price = WirePrice(reply.price)
        elif isinstance(reply, ouch.Rejected):  # Not of a replace, whose new name is never added
            order.reject_reason = NAMED_REASONS.get(reply.reason, reply.reason)
            order.is_answered = True
        return order

    def _acknowledge(self, order: Order, name: str, reply: ouch.Acknowledgement) -> None:
        """Take the order's name, price and open shares from an Accepted or a Replaced."""
        self.orders[name] = order
        order.name = name
        order.price = WirePrice(reply.price)
        is_dead = reply.order_state == "D"
        order.open = 0 if is_dead else reply.quantity
        order.is_answered = True

    def _fill(self, order: Order, execution: ouch.Executed) -> None:
        """Record an execution in the order and in the position."""
        order.open -= execution.quantity
        order.fills.append((execution.match_number, execution.quantity, WirePrice(execution.price)))
        self._add_to_position(order, execution.quantity)
        self.latest_fill_prices[order.terms.symbol] = execution.price

    def _break_fills(self, order: Order, broken_match: int) -> None:
        """Take back the fills of a broken trade. Their shares do not become open again."""
        broken_shares = sum(shares for match, shares, _ in order.fills if match == broken_match)
        self._add_to_position(order, -broken_shares)
        order.fills = [fill for fill in order.fills if fill[0] != broken_match]

    def _add_to_position(self, order: Order, shares: int) -> None:
        """Count `shares` of the order as traded: long for a buy, and short for any sale."""
        self.positions[order.terms.symbol] += shares if order.terms.side == "buy" else -shares
