"""The fault commands. Their seconds are wall-clock seconds."""

from decimal import Decimal
from typing import Annotated, Literal

from ...engine.commands import Command
from ...engine.orders import RejectReason
from ...engine.values import Typed, matching, parse_number, whole_number

PortName = Literal[
    "ouch50", "ouch42", "itch", "glimpse", "ouch50_backup", "ouch42_backup", "itch_backup"
]


def _at_most(name: str, highest: int) -> Typed:
    def read(text: str) -> Decimal:
        if (number := parse_number(text)) > highest:
            raise ValueError(f"expected {name} from 0 to {highest:,}")
        return number

    return Typed(name, read)


OVERLAP_MAX = 20  # So that a repair always has room for a new message

Seconds = Annotated[Decimal, _at_most("seconds", 86_400)]
Percent = Annotated[Decimal, _at_most("a percentage", 100)]
Count = Annotated[int, whole_number(1, 10**9)]
LineName = Annotated[str, matching("line", "[A-Z]|rerequest", "A, B and so on, or rerequest")]


class Fault(Command, frozen=True):
    pass


class Aimed(Fault, frozen=True, kw_only=True):
    """With no account or port, it is aimed at all."""

    account: str | None = None
    port: PortName | None = None


class Lasting(Aimed, frozen=True, kw_only=True):
    """With no `seconds`, it lasts until `clear_faults`."""

    seconds: Seconds | None = None


class Disconnect(Aimed, frozen=True, tag="disconnect"):
    """Drop connections: cleanly, with a TCP reset, or in the middle of a packet."""

    how: Literal["clean", "reset", "mid_packet"] = "clean"


class Silence(Lasting, frozen=True, tag="silence"):
    """Send nothing on the present connections, not even heartbeats. New ones are healthy."""


class Withhold(Lasting, frozen=True, tag="withhold"):
    """Hold back acknowledgements and all other messages. Heartbeats go on, and orders trade."""


class Delay(Lasting, frozen=True, tag="delay"):
    """Send each message late, `by` so many seconds."""

    by: Seconds


class Fragment(Lasting, frozen=True, tag="fragment"):
    """Send in pieces of a seeded size up to `size` bytes, a millisecond apart."""

    size: Annotated[int, whole_number(1, 65_535)] = 16


class Coalesce(Lasting, frozen=True, tag="coalesce"):
    """Gather packets, and send them in one write `every` so many seconds."""

    every: Seconds = Decimal("0.2")


class Chatter(Lasting, frozen=True, tag="chatter"):
    """Send a Debug packet ahead of every write, the one that accepts a login included."""

    size: Annotated[int, whole_number(0, 65_534)] = 40  # Of its text


class CutOff(Lasting, frozen=True, tag="cut_off"):
    """Drop the next `count` logins, or all, in the middle of a packet `after` so many messages."""

    after: Annotated[int, whole_number(0, 10**9)]
    count: Count | None = None


class ShiftLogins(Lasting, frozen=True, tag="shift_logins"):
    """Start the next `count` logins, or all, `by` so many messages later, or earlier if below 0."""

    by: Annotated[int, whole_number(-(10**9), 10**9)]
    count: Count | None = None


class RefuseLogins(Lasting, frozen=True, tag="refuse_logins"):
    """Reject the next `count` good logins, or all of them."""

    count: Count | None = None
    code: Literal["A", "S"] = "A"


class RejectOrders(Lasting, frozen=True, tag="reject_orders"):
    """Reject the next `count` enters and replaces, or all of them."""

    count: Count | None = None
    reason: RejectReason = "other"


class Throttle(Lasting, frozen=True, tag="throttle"):
    """Reject an account's enters and replaces beyond `rate` in any one second."""

    rate: Annotated[int, whole_number(1, 1_000_000)]


class Failover(Fault, frozen=True, tag="failover"):
    """Take a port down, so that clients must move to its backup, or back from it."""

    port: Literal["ouch50", "ouch42", "itch", "ouch50_backup", "ouch42_backup", "itch_backup"]
    seconds: Seconds | None = None


class Impair(Fault, frozen=True, tag="impair"):
    """Lose, duplicate or reorder a seeded percentage of a MoldUDP64 line's packets."""

    line: LineName | None = None
    loss: Percent = Decimal(0)
    duplicate: Percent = Decimal(0)
    reorder: Percent = Decimal(0)
    seconds: Seconds | None = None
    count: Count | None = None  # It ends once it has harmed that many packets.

    def __post_init__(self) -> None:
        if not (self.loss or self.duplicate or self.reorder):
            raise ValueError("give loss, duplicate or reorder; `clear_faults` mends a line")


class Regroup(Fault, frozen=True, tag="regroup"):
    """Start each MoldUDP64 repair `overlap` messages early, and give at `most` so many new ones."""

    overlap: Annotated[int, whole_number(0, OVERLAP_MAX)] = 0
    most: Count | None = None
    seconds: Seconds | None = None

    def __post_init__(self) -> None:
        if not (self.overlap or self.most):
            raise ValueError("give overlap, most or both")


class ClearFaults(Aimed, frozen=True, tag="clear_faults"):
    """End every fault, or those that were aimed at one account or port."""


FAULT_COMMANDS: tuple[type[Fault], ...] = (
    Disconnect, Silence, Withhold, Delay, Fragment, Coalesce, RefuseLogins, RejectOrders, Throttle,
    Failover, Impair, Chatter, CutOff, ShiftLogins, Regroup, ClearFaults,
)  # fmt: skip
