"""Orders and positions, as the exchange's replies alone make them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ...protocol.ouch import order_names
from .requests import SIDES, Terms

SIDE_WORDS: dict[str, Any] = {letter: side for side, letter in SIDES.items()}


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
        self.positions: Counter[str] = Counter()

    def apply(self, m: Any) -> Order | None:
        """Both versions name their fields alike. Unknown types and orders are passed over."""
        names = order_names(m)
        if not names:
            return None
        if m.type == "A" and names[0] not in self.orders:  # Entered by an earlier run
            terms = Terms(SIDE_WORDS.get(m.side, "sell"), m.quantity, m.symbol, m.price)
            self.orders[names[0]] = Order(terms)
        if (order := self.orders.get(names[-1])) is None:
            return None
        match m.type:
            case "A" | "U":  # The quantity is what is open now, and the price may not be ours.
                self.orders[names[0]], order.name, order.price = order, names[0], m.price
                order.open, order.is_answered = m.quantity * (m.order_state != "D"), True
            case "E" | "G" if hasattr(m, "match_number"):
                order.open -= m.quantity
                order.fills.append((m.match_number, m.quantity, m.price))
                self._move(order, m.quantity)
            case "B":  # A break takes back the shares, but does not reopen them.
                self._move(order, -sum(n for match, n, _ in order.fills if match == m.match_number))
                order.fills = [fill for fill in order.fills if fill[0] != m.match_number]
            case "C":  # The quantity is what was taken off. The order may live on.
                order.open -= m.quantity
            case "D":
                order.open -= m.decrement_shares
            case "M":
                order.open = m.quantity
                order.terms = order.terms._replace(side=SIDE_WORDS.get(m.side, order.terms.side))
            case "T":
                order.price = m.price
            case "J":  # A rejected replace has a name that is not here, and changes nothing.
                order.reject_reason, order.is_answered = m.reason, True
        return order

    def _move(self, order: Order, shares: int) -> None:
        self.positions[order.terms.symbol] += shares if order.terms.side == "buy" else -shares
