"""Orders and positions, as the exchange's replies alone make them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ...protocol import ouch, ouch50
from ...protocol.message import Message
from ...protocol.ouch import order_names
from .requests import SIDES, Terms
from .wire_price import WirePrice

SIDE_WORDS: dict[str, Any] = {letter: side for side, letter in SIDES.items()}
REASONS: dict[object, int] = {each: each for each in ouch50.RejectReason}  # Numbers that have names


@dataclass(eq=False)
class Order:
    terms: Terms  # As last asked for
    name: str = ""  # Its UserRefNum or token, which a replace changes
    price: int = 0  # As the exchange has it, in $0.0001
    open: int = 0
    fills: list[tuple[int, int, int]] = field(default_factory=list)  # Match, shares and price
    is_answered: bool = False
    reject_reason: int | str | None = None

    @property
    def filled(self) -> int:
        return sum(shares for _, shares, _ in self.fills)


class Blotter:
    def __init__(self) -> None:
        self.orders: dict[str, Order] = {}  # Under every name that each has had
        self.numbers: dict[Order, int] = {}  # From 1, as they became known
        self.positions: Counter[str] = Counter()

    def add(self, name: str, order: Order) -> None:
        self.orders[name], self.numbers[order] = order, len(self.numbers) + 1

    def apply(self, m: Message) -> Order | None:
        """Both versions name their fields alike. Unknown types and orders are passed over."""
        names = order_names(m)
        if not names:
            return None
        if isinstance(m, ouch.Accepted) and names[0] not in self.orders:  # Of an earlier run
            terms = Terms(SIDE_WORDS.get(m.side, "sell"), m.quantity, m.symbol, m.price)
            self.add(names[0], Order(terms))
        if (order := self.orders.get(names[-1])) is None:
            return None
        if isinstance(m, ouch.Acknowledgement):  # It gives what is open now, and at what price.
            self.orders[names[0]], order.name, order.price = order, names[0], WirePrice(m.price)
            order.open, order.is_answered = m.quantity * (m.order_state != "D"), True
        elif isinstance(m, ouch.Executed):
            order.open -= m.quantity
            order.fills.append((m.match_number, m.quantity, WirePrice(m.price)))
            self._move(order, m.quantity)
        elif isinstance(m, ouch.BrokenTrade):  # It takes back the shares, but does not reopen them.
            self._move(order, -sum(n for match, n, _ in order.fills if match == m.match_number))
            order.fills = [fill for fill in order.fills if fill[0] != m.match_number]
        elif isinstance(m, ouch.Canceled):  # It gives what was taken off. The order may live on.
            order.open -= m.quantity
        elif isinstance(m, ouch.AiqCanceled):
            order.open -= m.decrement_shares
        elif isinstance(m, ouch.Modified):
            order.open = m.quantity
            order.terms = order.terms._replace(side=SIDE_WORDS.get(m.side, order.terms.side))
        elif isinstance(m, ouch.PriorityUpdate):
            order.price = WirePrice(m.price)
        elif isinstance(m, ouch.Rejected):  # A rejected replace has a name that is not here.
            order.reject_reason, order.is_answered = REASONS.get(m.reason, m.reason), True
        return order

    def _move(self, order: Order, shares: int) -> None:
        self.positions[order.terms.symbol] += shares if order.terms.side == "buy" else -shares
