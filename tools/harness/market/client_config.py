"""Where a program expects to find the exchange, when its settings cannot be changed."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import asdict, replace

from ....engine.listing import Listing
from ....gateway.config.scenario import Destination, Ports, Scenario
from ....gateway.endpoints import Login
from ....gateway.network.server import LOOPBACK
from ..program.placeholders import named_in
from .spare_ports import spare_udp_port

DEFAULT_MOLD_PORTS = (26400, 26401)
DEFAULT_PASSWORD = "secret"


@dataclass(frozen=True)
class ClientConfig:
    """The ports, login and symbols that a program insists on. We choose whatever is not given."""

    ports: Mapping[str, int] = field(default_factory=dict)
    any_ports: bool = True  # The other ports are any free ones, and not the default numbers.
    mold: tuple[Destination, ...] = ()
    multicast: Mapping[str, Any] = field(default_factory=dict)  # `mold_interface` and `mold_ttl`
    username: str | None = None
    password: str | None = None
    listings: tuple[Listing, ...] = ()
    scenario: Scenario | None = None  # The one from which the rest was read, if any
    # The ready file names the MoldUDP64 lines even in a case that sends nothing on them.
    always_lists_mold: bool = False

    @property
    def symbols(self) -> list[str]:
        return [listing.symbol for listing in self.listings]

    @property
    def session(self) -> str | None:
        """The session name that the program expects, if its scenario gives one."""
        return self.scenario.session if self.scenario else None

    @property
    def has_fixed_ports(self) -> bool:
        return bool(self.mold or any(self.ports.values()) or not self.any_ports)

    def for_command(self, command: Sequence[str]) -> "ClientConfig":
        """Return a copy that always lists the MoldUDP64 lines, if the program depends on them."""
        names_a_line = any(name.startswith("mold") for name in named_in(command))
        return dataclasses.replace(self, always_lists_mold=names_a_line or bool(self.mold))

    def login(self, default_username: str) -> Login:
        return Login(self.username or default_username, self.password or DEFAULT_PASSWORD)

    def with_client_ports(self, scenario: Scenario) -> Scenario:
        """Return the scenario with the program's ports and multicast settings. 0 is any port."""
        numbers = asdict(scenario.ports)
        if self.any_ports:
            numbers = dict.fromkeys(numbers, 0)
        return replace(scenario, ports=Ports(**numbers | dict(self.ports)), **self.multicast)

    def choose_mold_lines(self, count: int) -> tuple[Destination, ...]:
        """Return the program's own MoldUDP64 lines, or else `count` lines on loopback."""
        if self.mold:
            return self.mold
        if self.any_ports:
            return tuple(Destination(LOOPBACK, spare_udp_port()) for _ in range(count))
        return tuple(Destination(LOOPBACK, port) for port in DEFAULT_MOLD_PORTS[:count])
