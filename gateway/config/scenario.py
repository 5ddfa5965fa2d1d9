"""What a scenario holds."""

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
from .commands import Speed
from .tables import show, suggest

Port = Annotated[int, whole_number(0, 65_535)]

LINES_MAX = 26  # A to Z

FLOW_RATES = {"false": 0, "true": 2}
FlowRate = Annotated[
    int,
    Typed(
        "true or a number", lambda text: whole_number(0, 1000).read(str(FLOW_RATES.get(text, text)))
    ),
]


def _login_field(width: int) -> Any:
    return matching("text", f"[!-~]{{1,{width}}}", f"1 to {width} ASCII characters with no spaces")


Username = Annotated[str, _login_field(6)]
LoginText = Annotated[str, _login_field(10)]


class Destination(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def read(cls, text: str) -> "Destination":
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
        return self.firm or re.sub("[^A-Z]", "", self.username.upper())[:4].ljust(4, "X")


class Ports(Struct, frozen=True, kw_only=True):
    ouch50: Port = 15000
    ouch42: Port = 15001
    itch: Port = 15002
    glimpse: Port = 15003
    rerequest: Port = 15004
    control: Port = 15080
    ouch50_backup: Port = 15010
    ouch42_backup: Port = 15011
    itch_backup: Port = 15012


class Limits(Struct, frozen=True, kw_only=True):
    connections: Annotated[int, whole_number(1, 100_000)] = 1000
    login_seconds: Annotated[int, whole_number(1, 86_400)] = 30
    idle_seconds: Annotated[int, whole_number(1, 86_400)] = 15
    backlog_bytes: Annotated[int, whole_number(1, 2**48)] = 256 << 20


class Step(NamedTuple):
    at: Time
    command: Command
    table: dict[str, Any]  # The command as it was written
    where: str


class Shipped(NamedTuple):
    """A scenario that comes with haltcross, and so may change from release to release."""

    name: str
    text: str
    read: Callable[[str], "Scenario"]  # Another text, with the same keys overridden
    first_fingerprint: str | None  # In release 0.1, whose journals hold no text


DEFAULT_ACCOUNTS = (
    Account(username="ALICE", password="secret", firm="ALCE"),
    Account(username="BOB", password="secret", firm="BOBB"),
)


class Scenario(Struct, frozen=True, kw_only=True, dict=True):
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
    mold_interface: Annotated[str, Typed("address", lambda text: str(IPv4Address(text)))] | None = (
        None
    )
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
        bands, widest = self.price_bands, Rules().price_band_max
        if bands is not None and (
            0 not in bands or max(bands) > widest
        ):  # Rule 4120(b)(4)(A)(i)d.3
            raise ValueError(f"price_bands must hold 0, and nothing above {dollars(widest)}")
        if self.flow_mix != "simple" and not self.flow:
            raise ValueError("flow_mix needs `flow`, which sets the rate")
        if len(self.mold) > LINES_MAX:
            raise ValueError(f"mold names {len(self.mold)} lines; the limit is {LINES_MAX}")

    def account(self, username: str) -> Account | None:
        wanted = username.upper() if username.isascii() else ""  # Or ß would pass for SS.
        return self._accounts.get(wanted)

    @cached_property
    def _accounts(self) -> dict[str, Account]:
        return {each.username.upper(): each for each in reversed(self.accounts)}

    def check_agent(self, listing: Listing) -> None:
        if (agent := listing.launch_agent) is not None and not self.account(agent):
            nearest = suggest(agent, [account.username for account in self.accounts])
            raise InvalidError(f"launch_agent = {show(agent)} is not an account{nearest}")

    def rule_table(self) -> Rules:
        settings = {
            "protections": self.protections,
            "index_close": self.index_close,
            "ipo_display_only": self.ipo_display_only and self.ipo_display_only * MINUTE,
            "price_bands": self.price_bands,
            "hybrid_close_percent": self.hybrid_close_percent,
            **(EARLY_CLOSE if self.early_close else {}),
        }
        return replace(rule_set(self.rules), **{k: v for k, v in settings.items() if v is not None})
