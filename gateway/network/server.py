"""A running venue with all that serves it, and the opening of its sockets."""

import socket
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ...protocol.protocols import Transport, port_named, ports
from ..config.scenario import Scenario
from ..endpoints import Endpoints
from ..sequencing.venue import Venue
from .conduct import ConductMonitor
from .listener import TcpPorts
from .mold import MoldFeed
from .recent_messages import RecentMessages
from .sockets import listen, make_room_for

V = TypeVar("V", bound=Venue)

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Server(Generic[V]):
    """A venue on its ports: the parts that the control API and the tools look at."""

    venue: V
    endpoints: Endpoints
    ports: TcpPorts
    mold: MoldFeed
    conduct: ConductMonitor
    recent_messages: RecentMessages

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the venue's status, with the clients' latest lapses added."""
        lapses = [lapse._asdict() for lapse in self.conduct.lapses]
        return self.venue.status(symbols) | {"conduct": lapses}


def open_sockets(
    stack: ExitStack,
    kind: type[Venue],
    scenario: Scenario,
    host: str,
    any_ports: bool,
    *,
    control: bool = True,
) -> dict[str, socket.socket]:
    """Listen on each port that this kind of venue serves, and return the sockets by port name.

    `stack` closes them. With `any_ports`, the system chooses the port numbers.
    """
    for name in scenario.ports.__struct_fields__:
        if name != "control":  # It speaks HTTP, and has no description.
            port_named(name)  # It raises if a port has a number but no description.
    make_room_for(scenario.limits.connections)
    names = [*kind.TCP_PORTS, *(port.name for port in ports(transport=Transport.MOLD_REQUESTS))]
    if control:
        names.append("control")
    # A name that has no number in the scenario raises here. Sockets open in the scenario's order.
    numbers = {name: getattr(scenario.ports, name) for name in names}
    sockets = {}
    for name in sorted(numbers, key=scenario.ports.__struct_fields__.index):
        number = 0 if any_ports else numbers[name]
        sockets[name] = stack.enter_context(listen(name, host, number))
    return sockets
