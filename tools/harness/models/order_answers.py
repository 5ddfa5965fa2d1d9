"""The right answers about an account's orders and positions."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ....engine.prices import decimal_or_none
from ....protocol import order_events as events
from ....protocol.message import Message
from ....protocol.protocols import OrderEntryDescription
from ....protocol.stream import MessageStore
from ..questions import Question
from .account import AccountOrders, AccountReport, OrderPrice, TrackedOrder
from .answer_key import UNTOUCHED_MAX, AnswerKey, NumberedMessage, OnMessage, lawful_last_prices

_POSITION_EVIDENCE = (events.OrderAccepted, events.OrderFilled, events.ExecutionBroken)


class EnteredOrder(NamedTuple):
    """The message with which the client entered an order, and its meaning."""

    message: Message
    event: events.EnterRequest


class OrderAnswers(AnswerKey):
    """Answers questions about the orders that a case has had the client enter.

    The case and the client know each such order by a label, such as "A".
    """

    protocol: OrderEntryDescription

    def __init__(
        self,
        protocol: OrderEntryDescription,
        stream: MessageStore,
        symbols: list[str],
        on_message: OnMessage | None = None,
    ) -> None:
        super().__init__(protocol, stream, on_message)
        self.account = AccountOrders()
        self.orders: dict[str, TrackedOrder] = {}  # By label
        self.entries: dict[str, EnteredOrder] = {}  # By label
        self.carried_positions: Counter[str] = Counter()  # From an earlier session, by symbol
        self._symbols = symbols
        self._labels: dict[TrackedOrder, str] = {}  # An earlier run's orders have none.
        # Since `questions_due` was last called: the orders that messages named, in order, and
        # whether any message named none
        self._touched: dict[TrackedOrder, None] = {}
        self._had_other_message = False

    def add_order(self, label: str, message: Message, event: events.EnterRequest) -> None:
        """Follow an order that the client has just entered, before its reports are read."""
        order = self.account.add_order(event)
        self.orders[label] = order
        self.entries[label] = EnteredOrder(message, event)
        self._labels[order] = label

    def _apply(self, numbered: NumberedMessage) -> None:
        event = self.protocol.report_event(numbered.message)
        order = None
        if event:
            target = self.account.by_id.get(event.target_id)
            if target and (why := target.why_impossible(event)):
                raise LookupError(why)
            order = self.account.apply(AccountReport(numbered.number, numbered.message, event))
        if order:
            self._touched[order] = None
        else:
            self._had_other_message = True

    def answers(self, question: Question) -> list[object]:
        if question.order is None:  # It asks for a position.
            assert question.symbol
            position = self.account.position(question.symbol)
            return [position, position + self.carried_positions[question.symbol]]
        order = self.orders[question.order]
        match question.name:
            case "open_shares":
                return [order.open_shares]
            case "filled_shares":
                return [order.filled_shares]
            case "order_price":
                return self._order_prices(question.order)
            case "fill_price":
                # A client may or may not apply a Trade Correction, so a fill has several prices.
                fills = ((fill.prices, fill.is_broken) for fill in reversed(order.fills))
                return [decimal_or_none(price) for price in lawful_last_prices(fills)]
        raise LookupError(f"`{question.name}` is no question about an order")

    def _order_prices(self, label: str) -> list[object]:
        """Return the order's limit and its displayed price, either of which is right."""
        order = self.orders[label]
        if order.limit is None:  # Before it is acknowledged, it has no price or the one sent.
            entry = self.entries[label].event
            prices = [OrderPrice(0, is_market=False), OrderPrice(entry.price, entry.is_market)]
        elif order.display_price is None:
            prices = [order.limit]
        else:
            prices = [order.limit, order.display_price]
        answers: list[object] = [decimal_or_none(price.value) for price in prices]
        if any(price.is_market for price in prices):
            answers.insert(0, "market")
        return answers

    def questions_due(self, *, everything: bool) -> Iterator[Question]:
        """Yield the questions about the orders that new messages named, and their positions.

        With `everything`, yield them for all orders and symbols. Either way, the messages so far
        stop counting as new.
        """
        touched = self._take_touched_orders()
        orders = list(self.orders.values()) if everything else touched
        for order in orders:
            if order in self._labels:
                yield from self._questions_about(order)
        if orders:
            # Also ask about a few other orders, in case the client changed the wrong one.
            untouched = [label for label, order in self.orders.items() if order not in orders]
            for label in untouched[-UNTOUCHED_MAX:]:
                yield Question("open_shares", order=label)
        symbols = [order.symbol for order in orders]
        if everything:
            symbols = [*self._symbols, *symbols]
        for symbol in dict.fromkeys(symbols):
            yield Question("position", symbol)

    def _take_touched_orders(self) -> list[TrackedOrder]:
        """Return the orders that new messages have named, and forget them."""
        if self._had_other_message and self.orders:
            # A message that names no order must change nothing, so the newest order is checked.
            self._touched[list(self.orders.values())[-1]] = None
        touched = list(self._touched)
        self._touched = {}
        self._had_other_message = False
        return touched

    def _questions_about(self, order: TrackedOrder) -> Iterator[Question]:
        label = self._labels[order]
        yield Question("open_shares", order=label)
        yield Question("filled_shares", order=label)
        if order.open_shares and order.limit and not order.limit.is_market:
            yield Question("order_price", order=label)
        if order.fills:
            yield Question("fill_price", order=label)

    def _deciding_messages(self, question: Question) -> Iterable[NumberedMessage]:
        if question.order:
            reports = self.orders[question.order].reports
        else:
            filled = [order for order in self.account.orders_in(question.symbol) if order.fills]
            reports = [
                report
                for order in filled
                for report in order.reports
                if isinstance(report.event, _POSITION_EVIDENCE)
            ]
        return [NumberedMessage(report.number, report.message) for report in reports]
