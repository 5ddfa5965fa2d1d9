"""An account's orders and positions, as its OUCH stream tells them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from ....engine.prices import decimal_or_none
from ....gateway.translation.stream import Stream
from ....protocol import ouch, ouch50
from ....protocol.message import Message
from ....protocol.ouch import order_names
from .answer_key import BYSTANDERS_MAX, AnswerKey, Seen, last_prices
from .questions import Question


@dataclass
class Fill:
    match: int
    shares: int
    prices: list[int]  # A Trade Correction adds one, which a client may or may not apply.
    is_broken: bool = False


@dataclass(eq=False)
class Order:
    label: str | None  # None for an earlier run's order
    entry: ouch.Enter | ouch.Accepted  # An earlier run's Enter is not known.
    name: str  # On the wire, now
    side: str
    acknowledgement: ouch.Acknowledgement | None = None  # The latest
    open: int = 0
    prices: list[int] = field(default_factory=list)  # Its limit, then where it is displayed
    fills: list[Fill] = field(default_factory=list)
    messages: list[Seen] = field(default_factory=list)

    @property
    def filled(self) -> int:
        return sum(fill.shares for fill in self.fills if not fill.is_broken)

    def take(self, shares: int) -> None:
        if shares > self.open:
            raise LookupError(f"only {self.open:,} shares are open")
        self.open -= shares

    def fill(self, match: int) -> Fill:
        for fill in self.fills:
            if fill.match == match and not fill.is_broken:
                return fill
        raise LookupError("the order has no standing fill with that match number")


class OrderAnswers(AnswerKey):
    def __init__(
        self,
        protocol: str,
        stream: Stream,
        on_message: Callable[[Message], None],
        symbols: list[str],
    ) -> None:
        super().__init__(protocol, stream, on_message)
        self.orders: dict[str, Order] = {}  # By label
        self.named: dict[str, Order] = {}  # By every name that each has had or asked for
        self.carried: Counter[str] = Counter()  # Positions of an earlier session
        self._symbols = symbols
        self._touched: dict[Order | None, None] = {}

    def entered(self, label: str, request: ouch.Enter) -> None:
        name = order_names(request)[0]
        self.orders[label] = self.named[name] = Order(label, request, name, request.side)

    def _apply(self, seen: Seen) -> None:
        m, names = seen.message, order_names(seen.message)
        if isinstance(m, ouch.Accepted) and names[0] not in self.named:
            self.named[names[0]] = Order(None, m, names[0], m.side)
        order = self.named.get(names[-1]) if names else None
        self._touched[order] = None
        if order is None:
            return
        order.messages.append(seen)
        if isinstance(m, ouch.Acknowledgement):
            self.named[names[0]], order.name, order.acknowledgement = order, names[0], m
            order.open, order.prices = 0 if m.order_state == "D" else m.quantity, [m.price]
        elif isinstance(m, ouch.Executed):
            order.take(m.quantity)
            order.fills.append(Fill(m.match_number, m.quantity, [m.price]))
        elif isinstance(m, ouch.BrokenTrade):
            order.fill(m.match_number).is_broken = True
        elif isinstance(m, ouch.TradeCorrection):
            if (fill := order.fill(m.match_number)).shares != m.quantity:
                raise LookupError("a correction changes the price only")
            fill.prices.insert(0, m.price)
        elif isinstance(m, ouch.Canceled):
            order.take(m.quantity)
        elif isinstance(m, ouch.AiqCanceled):
            order.take(m.decrement_shares)
        elif isinstance(m, ouch.Modified):
            order.open, order.side = m.quantity, m.side
        elif isinstance(m, ouch.PriorityUpdate):
            order.prices = [m.price]
        elif isinstance(m, ouch50.Restated) and (
            displayed := ouch50.option(m.appendage, ouch50.Tag.DISPLAY_PRICE)
        ):
            order.prices[1:] = [displayed]

    def _in(self, symbol: str | None) -> list[Order]:
        return [
            order for order in dict.fromkeys(self.named.values()) if order.entry.symbol == symbol
        ]

    def position(self, symbol: str) -> int:
        return sum(o.filled if o.side == "B" else -o.filled for o in self._in(symbol))

    def answers(self, question: Question) -> list[object]:
        if question.order is None:
            assert question.symbol
            held = self.position(question.symbol)
            return [held, held + self.carried[question.symbol]]
        order = self.orders[question.order]
        match question.name:
            case "open_shares":
                return [order.open]
            case "filled_shares":
                return [order.filled]
            case "order_price":
                prices = order.prices or [0, order.entry.price]
                is_market = bool(ouch50.MARKET_PRICES.intersection(prices))
                return [*["market"] * is_market, *map(decimal_or_none, prices)]
        fills = ((fill.prices, fill.is_broken) for fill in reversed(order.fills))
        return [decimal_or_none(each) for each in last_prices(fills)]

    def due(self, everything: bool) -> Iterator[Question]:
        touched, self._touched = self._touched, {}
        if None in touched:  # A message that names no order must change nothing.
            touched |= dict.fromkeys(list(self.orders.values())[-1:])
        orders = [order for order in (self.orders.values() if everything else touched) if order]
        for order in orders:
            names = ["open_shares", "filled_shares"]
            if order.open and order.prices[0] not in ouch50.MARKET_PRICES:
                names.append("order_price")
            names += ["fill_price"] * bool(order.fills)
            yield from (Question(name, order=order.label) for name in names if order.label)
        others = [label for label, order in self.orders.items() if orders and order not in orders]
        yield from (Question("open_shares", order=label) for label in others[-BYSTANDERS_MAX:])
        symbols = [*self._symbols * everything, *(order.entry.symbol for order in orders)]
        yield from (Question("position", symbol) for symbol in dict.fromkeys(symbols))

    def _deciding(self, question: Question) -> Iterable[Seen]:
        if question.order:
            return self.orders[question.order].messages
        told = (
            seen for order in self._in(question.symbol) if order.fills for seen in order.messages
        )
        return (seen for seen in told if seen.message.type in "AEGB")
