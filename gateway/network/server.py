"""A venue on its ports."""

import socket
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..config.scenario import Scenario
from ..endpoints import Endpoints
from ..sequencing.venue import Venue
from .conduct import Conduct
from .listener import SoupPorts
from .mold import MoldFeed
from .sockets import listen, make_room_for
from .tail import Tail

V = TypeVar("V", bound=Venue)

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Server(Generic[V]):
    venue: V
    endpoints: Endpoints
    ports: SoupPorts
    mold: MoldFeed
    conduct: Conduct
    tail: Tail

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        return self.venue.status(symbols) | {
            "conduct": [each._asdict() for each in self.conduct.remarks]
        }


def open_sockets(
    stack: ExitStack,
    kind: type[Venue],
    scenario: Scenario,
    host: str,
    any_ports: bool,
    *,
    control: bool = True,
) -> dict[str, socket.socket]:
    make_room_for(scenario.limits.connections)
    return {
        name: stack.enter_context(
            listen(name, host, 0 if any_ports else getattr(scenario.ports, name))
        )
        for name in scenario.ports.__struct_fields__
        if name in (*kind.SOUP_PORTS, "rerequest") or (name == "control" and control)
    }
