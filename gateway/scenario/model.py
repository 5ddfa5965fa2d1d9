"""What a scenario holds."""

import re
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from ...engine.commands import Command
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
    TimeOfDay,
    Typed,
    matching,
    whole_number,
)
from ..commands import Speed
from ..reading import show, suggest

Port = Annotated[int, whole_number(0, 65_535)]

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


class Account(Struct, frozen=True, kw_only=True):
    username: Username
    password: LoginText
    firm: FirmName | None = None
    firms: tuple[FirmName, ...] | None = None  # The others that an order may name; default any.
    organization: str | None = None
    self_match: Literal["N", "Y", "D", "O", "W", "R", "y", "d", "o", "w", "r"] = "N"
    late_orders: Literal["reprice", "reject"] = "reprice"
    cancel_on_disconnect: bool = False

    @property
    def default_firm(self) -> str:
        return self.firm or re.sub("[^A-Z]", "", self.username.upper())[:4].ljust(4, "X")


class Ports(Struct, frozen=True, kw_only=True):
    ouch50: Port = 15000
    itch: Port = 15002
    control: Port = 15080


class Step(NamedTuple):
    at: Time
    command: Command
    table: dict[str, Any]  # The command as it was written
    where: str


DEFAULT_ACCOUNTS = (
    Account(username="ALICE", password="secret", firm="ALCE"),
    Account(username="BOB", password="secret", firm="BOBB"),
)


class Scenario(Struct, frozen=True, kw_only=True):
    description: str = ""
    start: TimeOfDay = at(10)
    end: TimeOfDay | None = None  # Where `haltcross demo` stops
    speed: Speed = Decimal(1)
    rules: Era = "2025"
    seed: Identifier = 1
    session: LoginText | None = None
    flow: FlowRate = 0
    early_close: bool = False
    hybrid_close_percent: Annotated[int, whole_number(0, 100)] | None = None
    index_close: Dollars | None = None
    ipo_display_only: Annotated[int, whole_number(1, 24 * 60)] | None = None  # Minutes
    price_bands: tuple[Amount, ...] | None = None
    ports: Ports = Ports()
    accounts: tuple[Account, ...] = DEFAULT_ACCOUNTS
    symbols_file: str | None = None
    symbols: tuple[Listing, ...] = ()
    steps: tuple[Step, ...] = ()

    def __post_init__(self) -> None:
        bands, widest = self.price_bands, Rules().price_band_max
        if bands is not None and (0 not in bands or max(bands) > widest):  # Rule 4120(c)(11)(C)
            raise ValueError(f"price_bands must hold 0, and nothing above {dollars(widest)}")

    def check_agent(self, listing: Listing) -> None:
        agent, usernames = listing.launch_agent, (a.username.upper() for a in self.accounts)
        if agent is not None and agent.upper() not in (known := list(usernames)):
            nearest = suggest(agent, known)
            raise InvalidError(f"launch_agent = {show(agent)} is not an account{nearest}")

    def rule_table(self) -> Rules:
        settings = {
            "index_close": self.index_close,
            "ipo_display_only": self.ipo_display_only and self.ipo_display_only * MINUTE,
            "price_bands": self.price_bands,
            "hybrid_close_percent": self.hybrid_close_percent,
            **(EARLY_CLOSE if self.early_close else {}),
        }
        return replace(rule_set(self.rules), **{k: v for k, v in settings.items() if v is not None})
