"""Where a program expects the exchange to be, when it cannot simply be told."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import asdict, replace

from ....engine.listing import Listing
from ....gateway.config.scenario import Destination, Ports, Scenario
from ....gateway.endpoints import Login
from ....gateway.network.server import LOOPBACK
from .spare_ports import spare_udp_port

USUAL_LINES = (26400, 26401)


@dataclass(frozen=True)
class ClientConfig:
    """Whatever it leaves open is ours to choose."""

    ports: Mapping[str, int] = field(default_factory=dict)
    any_ports: bool = True  # For the others. If not, they are the usual ones.
    mold: tuple[Destination, ...] = ()
    sending: Mapping[str, Any] = field(default_factory=dict)  # `mold_interface` and `mold_ttl`
    username: str | None = None
    password: str | None = None
    listings: tuple[Listing, ...] = ()
    scenario: Scenario | None = None  # If the rest was read from one
    always_tells_lines: bool = False  # Even in a case that sends no MoldUDP64

    @property
    def symbols(self) -> list[str]:
        return [listing.symbol for listing in self.listings]

    @property
    def session(self) -> str | None:
        return self.scenario.session if self.scenario else None

    @property
    def has_fixed_ports(self) -> bool:
        return bool(self.mold or any(self.ports.values()) or not self.any_ports)

    def login(self, usual_username: str) -> Login:
        return Login(self.username or usual_username, self.password or "secret")

    def placed(self, scenario: Scenario) -> Scenario:
        """The scenario on the program's ports."""
        ports = {name: 0 if self.any_ports else n for name, n in asdict(scenario.ports).items()}
        return replace(scenario, ports=Ports(**ports | dict(self.ports)), **self.sending)

    def lines(self, count: int = len(USUAL_LINES)) -> tuple[Destination, ...]:
        """Where MoldUDP64 goes. Lines that are not fixed are drawn anew by each call."""
        if self.mold:
            return self.mold
        ports = (spare_udp_port() if self.any_ports else port for port in USUAL_LINES[:count])
        return tuple(Destination(LOOPBACK, port) for port in ports)
