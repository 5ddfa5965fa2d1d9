"""What a scenario holds."""

import re
from decimal import Decimal
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Struct

from ...engine.commands import Command
from ...engine.listing import Listing
from ...engine.rules import Rules
from ...engine.times import Time, at
from ...engine.values import FirmName, Identifier, TimeOfDay, matching, whole_number
from ..commands import Speed

Port = Annotated[int, whole_number(0, 65_535)]


def _login_field(width: int) -> Any:
    return matching("text", f"[!-~]{{1,{width}}}", f"1 to {width} ASCII characters with no spaces")


Username = Annotated[str, _login_field(6)]
LoginText = Annotated[str, _login_field(10)]


class Account(Struct, frozen=True, kw_only=True):
    username: Username
    password: LoginText
    firm: FirmName | None = None
    firms: tuple[FirmName, ...] | None = None  # The others that an order may name; default any.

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
    rules: Literal["2025"] = "2025"
    seed: Identifier = 1
    session: LoginText | None = None
    ports: Ports = Ports()
    accounts: tuple[Account, ...] = DEFAULT_ACCOUNTS
    symbols: tuple[Listing, ...] = ()
    steps: tuple[Step, ...] = ()

    def rule_table(self) -> Rules:
        return Rules()
