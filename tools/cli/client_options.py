"""The options by which `certify` and `fuzz` meet a program where it expects the exchange."""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...engine.errors import InvalidError
from .options import listed

if TYPE_CHECKING:
    from ..harness.market.client_config import ClientConfig


def _option(name: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False, **more)


FixedPorts = Annotated[
    list[str] | None, _option("--port", "NAME=NUMBER", "Fix one port, as in itch=16002.")
]
MoldLines = Annotated[
    list[str] | None, _option("--mold", "GROUP:PORT", "Send MoldUDP64 here. Twice for A and B.")
]
MoldInterface = Annotated[
    str | None, _option("--mold-interface", "ADDRESS", "Multicast leaves by it. Default: loopback.")
]
MoldTtl = Annotated[
    int | None, _option("--mold-ttl", "N", "Multicast's TTL. Default: 1.", min=0, max=255)
]
FixedUsername = Annotated[str | None, _option("--username", "NAME", "The program's own login.")]
FixedPassword = Annotated[
    str | None, _option("--password", "PASSWORD", "Its password.", envvar="HALTCROSS_PASSWORD")
]
FixedSymbols = Annotated[
    list[str] | None, _option("--symbol", "SYMBOLS", "The symbols that it knows, as in AAPL,MSFT.")
]
FromScenario = Annotated[
    str | None, _option("--scenario", "FILE", "Take the ports, lines, login and symbols from it.")
]
AcceptedExits = Annotated[
    list[str] | None,
    _option("--accept-exit", "STATUSES", "Exits that it makes on purpose, as in 6,75."),
]


@dataclass
class ClientOptions:
    port: list[str] | None = None
    mold: list[str] | None = None
    mold_interface: str | None = None
    mold_ttl: int | None = None
    username: str | None = None
    password: str | None = None
    symbol: list[str] | None = None
    scenario: str | None = None

    def words(self) -> list[str]:
        """As they would be typed again. A password is never printed."""
        given = ((key, value) for key, value in vars(self).items() if key != "password")
        return [
            word
            for key, value in given
            for each in (value if isinstance(value, list) else [value] * (value is not None))
            for word in ("--" + key.replace("_", "-"), str(each))
        ]

    def read(self, *, any_ports: bool = False, has_usual_ports: bool = False) -> "ClientConfig":
        """An option prevails over the scenario. `any_ports` frees the scenario's ports."""
        from msgspec.structs import asdict

        from ...gateway.config.scenario import LoginText, Scenario, Username
        from ...gateway.config.tables import keys, read_value
        from ...gateway.scenario_loader import load_scenario
        from ..harness.market.client_config import ClientConfig

        def checked(hint: Any, value: object, name: str) -> Any:
            return None if value is None else read_value(hint, value, "the options", name)

        base = load_scenario(self.scenario) if self.scenario else Scenario(accounts=())
        hints = {name: key.hint for name, key in keys(Scenario).items()}
        traders = [each for each in base.accounts if not each.issuer_of]
        account = base.account(self.username) if self.username else next(iter(traders), None)
        interface = checked(hints["mold_interface"], self.mold_interface, "--mold-interface")
        sending = {
            "mold_interface": interface or base.mold_interface,
            "mold_ttl": base.mold_ttl if self.mold_ttl is None else self.mold_ttl,
        }
        lines = checked(hints["mold"], listed(self.mold), "--mold") or base.mold
        ports = asdict(base.ports) if self.scenario and not any_ports else {}
        config = ClientConfig(
            ports | self._ports(),
            any_ports or not has_usual_ports,
            lines,
            sending,
            checked(Username, self.username, "--username")
            or (account.username if account else None),
            checked(LoginText, self.password, "--password")
            or (account.password if account else None),
            self._listings(base),
            base if self.scenario else None,
        )
        _check(config)
        return config

    def _ports(self) -> dict[str, int]:
        from ...gateway.config.scenario import Ports
        from .port_choices import choose_ports

        choices = listed(self.port)
        ports = choose_ports(Ports(), choices, True)
        names = [choice.partition("=")[0] for choice in choices]
        if "control" in names:
            raise InvalidError("--port control: a program under test gets no control port")
        return {name: getattr(ports, name) for name in names}

    def _listings(self, base: Any) -> tuple[Any, ...]:
        from ...engine.listing import Listing
        from ...engine.values import SymbolName
        from ...gateway.config.tables import read_value

        known = {listing.symbol: listing for listing in base.symbols}
        names = [read_value(SymbolName, x, "the options", "--symbol") for x in listed(self.symbol)]
        return tuple(known.get(x) or Listing(symbol=x) for x in dict.fromkeys(names or known))


def _check(config: "ClientConfig") -> None:
    from ...gateway.config.scenario import LINES_MAX

    if len(config.mold) > LINES_MAX:
        raise InvalidError(f"--mold names {len(config.mold)} lines; the limit is {LINES_MAX}")
    taken: dict[int, str] = {}
    for name, number in config.ports.items():
        if (
            number
            and name not in ("rerequest", "control")
            and taken.setdefault(number, name) != name
        ):
            raise InvalidError(f"{taken[number]} and {name} cannot both be on port {number}")


def accepted_exits(statuses: list[str] | None) -> frozenset[int]:
    words = listed(statuses)
    for word in words:
        if not (word.isascii() and word.isdigit() and len(word) < 4 and int(word) < 256):
            raise InvalidError(f"--accept-exit {word!r}: expected an exit status from 0 to 255")
    return frozenset(map(int, words))


def warn_of_misspellings(command: list[str] | None) -> None:
    from ..harness.program.placeholders import misspelt_in

    for text in misspelt_in(command or []):
        print(f"haltcross: {text}", file=sys.stderr)
