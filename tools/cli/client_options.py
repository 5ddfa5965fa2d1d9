"""The options that tell `certify` and `fuzz` where a program expects to find the exchange."""

import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...engine.errors import InvalidError
from .options import split_commas

if TYPE_CHECKING:  # The rest are imported where they are used, so that `--help` is quick.
    from ...engine.listing import Listing
    from ...gateway.config.scenario import Scenario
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
    """The options as they were typed. Each field has its option's name."""

    port: list[str] | None = None
    mold: list[str] | None = None
    mold_interface: str | None = None
    mold_ttl: int | None = None
    username: str | None = None
    password: str | None = None
    symbol: list[str] | None = None
    scenario: str | None = None

    def as_arguments(self) -> list[str]:
        """Return the options as they would be typed again, but without the password."""
        arguments = []
        for name, given in vars(self).items():
            if given is None or name == "password":
                continue
            values = given if isinstance(given, list) else [given]
            for value in values:
                arguments += ["--" + name.replace("_", "-"), str(value)]
        return arguments

    def to_config(
        self, *, any_ports: bool = False, uses_default_ports: bool = False
    ) -> "ClientConfig":
        """Check the options, and combine them with the scenario's values, which they override.

        A port that neither fixes is any free one, unless the run `uses_default_ports`. With
        `any_ports`, only `--port` fixes a port.
        """
        from msgspec.structs import asdict

        from ...gateway.config.scenario import LoginText, Scenario, Username
        from ...gateway.config.tables import keys
        from ...gateway.scenario_loader import load_scenario
        from ..harness.market.client_config import ClientConfig

        base = load_scenario(self.scenario) if self.scenario else Scenario(accounts=())
        scenario_keys = keys(Scenario)
        if self.username:
            account = base.account(self.username)
        else:
            account = next((account for account in base.accounts if not account.issuer_of), None)
        interface_type = scenario_keys["mold_interface"].hint
        interface = _read_option(interface_type, self.mold_interface, "--mold-interface")
        lines = _read_option(scenario_keys["mold"].hint, split_commas(self.mold), "--mold")
        ports = asdict(base.ports) if self.scenario and not any_ports else {}
        ports |= self._fixed_ports()
        username = _read_option(Username, self.username, "--username")
        password = _read_option(LoginText, self.password, "--password")
        if account:
            username = username or account.username
            password = password or account.password
        config = ClientConfig(
            ports=ports,
            any_ports=any_ports or not uses_default_ports,
            mold=lines or base.mold,
            multicast={
                "mold_interface": interface or base.mold_interface,
                "mold_ttl": base.mold_ttl if self.mold_ttl is None else self.mold_ttl,
            },
            username=username,
            password=password,
            listings=self._listings(base),
            scenario=base if self.scenario else None,
        )
        _check_lines_and_ports(config)
        return config

    def _fixed_ports(self) -> dict[str, int]:
        """Return the numbers that `--port` gives, by port name."""
        from ...gateway.config.scenario import Ports
        from .port_choices import choose_ports

        choices = split_commas(self.port)
        ports = choose_ports(Ports(), choices, any_ports=True)
        names = [choice.partition("=")[0] for choice in choices]
        if "control" in names:
            raise InvalidError("--port control: a program under test gets no control port")
        return {name: getattr(ports, name) for name in names}

    def _listings(self, base: "Scenario") -> "tuple[Listing, ...]":
        """Return the listings of the symbols that `--symbol` names, or else the scenario's."""
        from ...engine.listing import Listing
        from ...engine.values import SymbolName

        in_scenario = {listing.symbol: listing for listing in base.symbols}
        named = [
            _read_option(SymbolName, symbol, "--symbol") for symbol in split_commas(self.symbol)
        ]
        symbols = dict.fromkeys(named or in_scenario)
        return tuple(in_scenario.get(symbol) or Listing(symbol=symbol) for symbol in symbols)


def _read_option(value_type: Any, value: object, option: str) -> Any:
    """Return an option's value as a scenario would read it, or None if it was not given."""
    from ...gateway.config.tables import read_value

    return None if value is None else read_value(value_type, value, "the options", option)


def _check_lines_and_ports(config: "ClientConfig") -> None:
    """Refuse too many MoldUDP64 lines, or two TCP ports with the same number."""
    from ...gateway.config.scenario import LINES_MAX

    if len(config.mold) > LINES_MAX:
        raise InvalidError(f"--mold names {len(config.mold)} lines; the limit is {LINES_MAX}")
    name_by_number: dict[int, str] = {}
    for name, number in config.ports.items():
        # 0 means any free port. `rerequest` is UDP, and `control` is not opened.
        if not number or name in ("rerequest", "control"):
            continue
        if number in name_by_number:
            other = name_by_number[number]
            raise InvalidError(f"{other} and {name} cannot both be on port {number}")
        name_by_number[number] = name


def read_accepted_exits(statuses: list[str] | None) -> frozenset[int]:
    words = split_commas(statuses)
    for word in words:
        if not (word.isascii() and word.isdigit() and len(word) < 4 and int(word) < 256):
            raise InvalidError(f"--accept-exit {word!r}: expected an exit status from 0 to 255")
    return frozenset(map(int, words))


def warn_of_misspelt_placeholders(command: list[str] | None) -> None:
    """Print a warning for each word in braces that looks like a misspelt placeholder."""
    from ..harness.program.placeholders import misspelt_in

    for text in misspelt_in(command or []):
        print(f"haltcross: {text}", file=sys.stderr)
