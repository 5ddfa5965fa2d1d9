"""Which class translates each order-entry protocol to and from the engine."""

from collections.abc import Callable
from typing import Any

from ....engine.engine import Engine
from ....protocol.errors import UnknownProtocolError
from ...config.scenario import Account, Scenario
from .ouch42.port import Ouch42Port
from .ouch50.port import Ouch50Port
from .port import OrderPort, Publish

OrderPortClass = Callable[[Scenario, Account, Engine, Publish], OrderPort[Any]]

ORDER_PORT_CLASSES: dict[str, OrderPortClass] = {
    Ouch50Port.PROTOCOL: Ouch50Port,
    Ouch42Port.PROTOCOL: Ouch42Port,
}


def order_port_class(protocol_name: str) -> OrderPortClass:
    """Return the class that serves one account in that protocol.

    A protocol that is described but has no class here raises, so the exchange does not start.
    """
    if protocol_name not in ORDER_PORT_CLASSES:
        raise UnknownProtocolError("order port class for", protocol_name, ORDER_PORT_CLASSES)
    return ORDER_PORT_CLASSES[protocol_name]
