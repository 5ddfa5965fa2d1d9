"""A scenario and its parts. Each field of a struct here is a key of the scenario's file."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from ipaddress import IPv4Address, ip_address
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from ...engine.commands import Command
from ...engine.engine import FlowMix
from ...engine.errors import InvalidError
from ...engine.listing import Listing
from ...engine.prices import dollars
from ...engine.rules import EARLY_CLOSE, Era, Rules, rule_set
from ...engine.times import MINUTE, Time, at
from ...engine.values import (
    Amount,
    Dollars,
    FirmName,
    Identifier,
    SymbolName,
    TimeOfDay,
    Typed,
    matching,
    whole_number,
)
from ..control_port import CONTROL_PORT
from .commands import Speed
from .tables import show, suggest

Port = Annotated[int, whole_number(0, 65_535)]

LINES_MAX = 26  # A to Z

FLOW_RATES = {"false": "0", "true": "2"}


def _read_flow_rate(text: str) -> int:
    """Read the `flow` key, which is a rate, or `true` or `false` for a usual one or none."""
    return int(whole_number(0, 1000).read(FLOW_RATES.get(text, text)))


def _read_interface(text: str) -> str:
    return str(IPv4Address(text))


FlowRate = Annotated[int, Typed("true or a number", _read_flow_rate)]
Interface = Annotated[str, Typed("address", _read_interface)]


def _login_field(width: int) -> Any:
    """Return a reader of text that fits a SoupBinTCP login's field of that width."""
    return matching("text", f"[!-~]{{1,{width}}}", f"1 to {width} ASCII characters with no spaces")


Username = Annotated[str, _login_field(6)]
LoginText = Annotated[str, _login_field(10)]


class Destination(NamedTuple):
    """The address to which a MoldUDP64 line is sent."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def read(cls, text: str) -> "Destination":
        """Read `HOST:PORT`, where the host is an IP address or `localhost`."""
        host, _, port = text.rpartition(":")
        try:
            address = ip_address("127.0.0.1" if host == "localhost" else host.strip("[]"))
            number = whole_number(1, 65_535).read(port)
        except ValueError:
            raise ValueError("expected an IP address and a port, such as 127.0.0.1:26400") from None
        if address.is_multicast and address.version == 6:
            raise ValueError("multicast is over IPv4 only")
        return cls(str(address), number)


class Account(Struct, frozen=True, kw_only=True):
    """A login, and the settings of its order ports."""

    username: Username
    password: LoginText
    firm: FirmName | None = None
    firms: tuple[FirmName, ...] | None = None  # The others that an order may name; default any.
    organization: str | None = None
    affiliate: str | None = None
    self_match: Literal[
        "N", "Y", "D", "O", "W", "R", "y", "d", "o", "w", "r", "Z", "E", "P", "X", "S",
        "0", "1", "2", "4", "5",
    ] = "N"  # fmt: skip
    post_only: Literal["reprice", "cancel"] = "reprice"
    min_quantity: Literal["total", "each"] = "total"
    trade_now: bool = False
    late_orders: Literal["reprice", "reject"] = "reprice"
    cancel_on_disconnect: bool = False
    issuer_of: tuple[SymbolName, ...] = ()  # Such a login cannot trade.
    open_orders: Annotated[int, whole_number(1, 10**9)] = 2_000_000  # On each order port

    @property
    def default_firm(self) -> str:
        """The firm of an order that names none: `firm`, or four letters made from the username."""
        if self.firm:
            return self.firm
        letters = re.sub("[^A-Z]", "", self.username.upper())
        return letters[:4].ljust(4, "X")


class Ports(Struct, frozen=True, kw_only=True):
    """The number of each port that the exchange listens on. With 0, the system chooses.

    Each but `control` must be described in `protocol/protocols.py`, or no venue starts.
    """

    ouch50: Port = 15000
    ouch42: Port = 15001
    itch: Port = 15002
    glimpse: Port = 15003
    rerequest: Port = 15004
    control: Port = CONTROL_PORT
    ouch50_backup: Port = 15010
    ouch42_backup: Port = 15011
    itch_backup: Port = 15012


class Limits(Struct, frozen=True, kw_only=True):
    """The limits beyond which a connection is refused or dropped."""

    connections: Annotated[int, whole_number(1, 100_000)] = 1000
    login_seconds: Annotated[int, whole_number(1, 86_400)] = 30
    idle_seconds: Annotated[int, whole_number(1, 86_400)] = 15
    backlog_bytes: Annotated[int, whole_number(1, 2**48)] = 256 << 20


class Step(NamedTuple):
    """A command that the scenario runs at a set market time."""

    at: Time
    command: Command
    table: dict[str, Any]  # The command as it was written
    where: str  # Its place in the file, for error messages


class ShippedScenario(NamedTuple):
    """A scenario that comes with haltcross, and so may change from release to release."""

    name: str
    text: str
    read: Callable[[str], "Scenario"]  # Loads another version of `text`, with the same overrides
    has_overrides: bool  # The user has overridden some of its keys, as `--start` does.


DEFAULT_ACCOUNTS = (
    Account(username="ALICE", password="secret", firm="ALCE"),
    Account(username="BOB", password="secret", firm="BOBB"),
)


class Scenario(Struct, frozen=True, kw_only=True, dict=True):
    """Everything that sets up a trading day. docs/scenarios.md describes the keys."""

    description: str = ""
    start: TimeOfDay = at(10)
    end: TimeOfDay | None = None  # Where `haltcross demo` stops
    speed: Speed = Decimal(1)
    rules: Era = "2025"
    seed: Identifier = 1
    session: LoginText | None = None
    flow: FlowRate = 0
    flow_mix: FlowMix = "simple"
    wide_numbers: bool = False
    early_close: bool = False
    protections: bool = False
    real_timing: bool = False
    hybrid_close_percent: Annotated[int, whole_number(0, 100)] | None = None
    index_close: Dollars | None = None
    ipo_display_only: Annotated[int, whole_number(1, 24 * 60)] | None = None  # Minutes
    price_bands: tuple[Amount, ...] | None = None
    ouch50_revision: Literal[2025, 2023] = 2025
    ouch42_revision: Literal[2018, 2025] = 2018
    mold: tuple[Annotated[Destination, Typed("HOST:PORT", Destination.read)], ...] = ()
    mold_interface: Interface | None = None
    mold_ttl: Annotated[int, whole_number(0, 255)] = 1
    ports: Ports = Ports()
    limits: Limits = Limits()
    accounts: tuple[Account, ...] = DEFAULT_ACCOUNTS
    capture: str | None = None
    capture_more: tuple[str, ...] = ()  # The rest, when `capture` is given as a list
    capture_symbols: tuple[SymbolName, ...] = ()
    symbols_file: str | None = None
    symbols: tuple[Listing, ...] = ()
    steps: tuple[Step, ...] = ()

    def __post_init__(self) -> None:
        bands = self.price_bands
        widest = Rules().price_band_max  # Rule 4120(b)(4)(A)(i)d.3
        if bands is not None and (0 not in bands or max(bands) > widest):
            raise ValueError(f"price_bands must hold 0, and nothing above {dollars(widest)}")
        if self.flow_mix != "simple" and not self.flow:
            raise ValueError("flow_mix needs `flow`, which sets the rate")
        if len(self.mold) > LINES_MAX:
            raise ValueError(f"mold names {len(self.mold)} lines; the limit is {LINES_MAX}")

    def account(self, username: str) -> Account | None:
        """Return the account with that username, ignoring case, if there is one."""
        if not username.isascii():  # In upper case, ß would pass for SS.
            return None
        return self._accounts.get(username.upper())

    @cached_property
    def _accounts(self) -> dict[str, Account]:
        """The accounts by upper-case username. Of two with one name, the first is kept."""
        return {account.username.upper(): account for account in reversed(self.accounts)}

    def check_agent(self, listing: Listing) -> None:
        """Raise `InvalidError` if the listing names a launch agent that is not an account."""
        agent = listing.launch_agent
        if agent is not None and not self.account(agent):
            nearest = suggest(agent, [account.username for account in self.accounts])
            raise InvalidError(f"launch_agent = {show(agent)} is not an account{nearest}")

    def rule_table(self) -> Rules:
        """Return the rules of the scenario's era, with the numbers that the scenario overrides."""
        settings: dict[str, Any] = {
            "protections": self.protections,
            "index_close": self.index_close,
            "price_bands": self.price_bands,
            "hybrid_close_percent": self.hybrid_close_percent,
        }
        if self.ipo_display_only is not None:
            settings["ipo_display_only"] = self.ipo_display_only * MINUTE
        if self.early_close:
            settings.update(EARLY_CLOSE)
        overrides = {name: value for name, value in settings.items() if value is not None}
        return replace(rule_set(self.rules), **overrides)
