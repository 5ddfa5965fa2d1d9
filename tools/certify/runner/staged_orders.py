"""Orders that a case itself enters in the client's account. None of them judges an answer."""

from typing import Any

from ....engine import events
from ....gateway.sequencing.exchange import Exchange
from ....gateway.translation.orders.port import OrderPort
from ....gateway.translation.orders.port_classes import order_port_class
from ....protocol import ouch50
from ....protocol.errors import UnknownProtocolError
from ....protocol.message import Message
from ....protocol.protocols import OUCH42, OUCH50, OrderEntryDescription
from ...client.requests import Ouch42Requests, Ouch50Requests, Terms
from ..suite import steps


class StagedOrders:
    """Writes orders as the reference client does, and hands them straight to the exchange."""

    def __init__(
        self, protocol: OrderEntryDescription, exchange: Exchange, port: OrderPort[Any]
    ) -> None:
        self._protocol = protocol
        self._exchange = exchange
        self._port = port
        self._requests: Ouch50Requests | Ouch42Requests
        if protocol is OUCH50:
            self._requests = Ouch50Requests()
        elif protocol is OUCH42:
            self._requests = Ouch42Requests("EARLIER")
        else:
            known = (OUCH50.name, OUCH42.name)
            raise UnknownProtocolError("certification for protocol", protocol.name, known)

    def enter_earlier_order(self, step: steps.EarlierOrder) -> Message:
        """Enter an order as if an earlier run of the client had, and return its message."""
        if step.number and isinstance(self._requests, Ouch50Requests):
            self._requests.last_number = step.number - 1
        terms = Terms(step.side, step.shares, step.symbol, step.price or ouch50.MARKET_PRICE)
        message = self._requests.enter(self._requests.new_name(), terms)
        self._exchange.sequencer.submit(self._port, [self._protocol.encode(message)])
        return message

    def try_order(self, step: steps.Enter) -> bool:
        """Return whether the engine accepts the step's order. The client is sent nothing.

        An accepted order stays in the book, so the case cannot go on after that.
        """
        terms = Terms(
            step.side, step.shares, step.symbol, step.price or ouch50.MARKET_PRICE,
            step.time_in_force, step.display, step.cross, step.peg,
        )  # fmt: skip
        engine_events: list[events.Event] = []
        side_port = order_port_class(self._protocol.name)(
            self._exchange.scenario,
            self._port.account,
            self._exchange.sequencer.engine,
            engine_events.extend,
        )
        side_port.desk = self._port.desk
        message = self._requests.enter(self._requests.new_name(), terms)
        side_port.receive(self._protocol.encode(message))
        return any(isinstance(event, events.Accepted) for event in engine_events)
