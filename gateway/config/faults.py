"""The fault commands. Their seconds are wall-clock seconds.

A fault's docstring is its help text. `sequencing/active_faults.py` keeps the faults in force.
"""

from decimal import Decimal
from typing import Annotated, Literal

from ...engine.commands import Command
from ...engine.orders import RejectReason
from ...engine.values import Typed, matching, parse_number, whole_number

# These repeat names from `protocol/protocols.py`, and a test holds them equal. They are spelt out
# so that mypy can check a user's call, and so that `ctl` can start without loading every codec.
PortName = Literal[
    "ouch50", "ouch42", "itch", "glimpse", "ouch50_backup", "ouch42_backup", "itch_backup"
]
FailoverPortName = Literal[
    "ouch50", "ouch42", "itch", "ouch50_backup", "ouch42_backup", "itch_backup"
]


def _at_most(name: str, highest: int) -> Typed:
    """Return a reader of decimal numbers from 0 to `highest`. Errors call the number `name`."""

    def read(text: str) -> Decimal:
        number = parse_number(text)
        if number > highest:
            raise ValueError(f"expected {name} from 0 to {highest:,}")
        return number

    return Typed(name, read)


OVERLAP_MAX = 20  # So that a repair always has room for a new message

Seconds = Annotated[Decimal, _at_most("seconds", 86_400)]
Percent = Annotated[Decimal, _at_most("a percentage", 100)]
Count = Annotated[int, whole_number(1, 10**9)]
LineName = Annotated[str, matching("line", "[A-Z]|rerequest", "A, B and so on, or rerequest")]


class Fault(Command, frozen=True):
    """A command that makes the exchange or its network fail on purpose."""


class TargetedFault(Fault, frozen=True, kw_only=True):
    """A fault that may name an `account`, a `port` or both. With neither, it hits every login."""

    account: str | None = None
    port: PortName | None = None


class OngoingFault(TargetedFault, frozen=True, kw_only=True):
    """A targeted fault that stays in force for `seconds`, or else until `clear_faults`."""

    seconds: Seconds | None = None


class Disconnect(TargetedFault, frozen=True, tag="disconnect"):
    """Drop connections: cleanly, with a TCP reset, or in the middle of a packet."""

    how: Literal["clean", "reset", "mid_packet"] = "clean"


class Silence(OngoingFault, frozen=True, tag="silence"):
    """Send nothing on the present connections, not even heartbeats. New ones are healthy."""


class Withhold(OngoingFault, frozen=True, tag="withhold"):
    """Hold back acknowledgements and all other messages. Heartbeats go on, and orders trade."""


class Delay(OngoingFault, frozen=True, tag="delay"):
    """Send each message late, `by` that many seconds. Heartbeats go on."""

    by: Seconds


class Fragment(OngoingFault, frozen=True, tag="fragment"):
    """Cut what is sent into pieces of 1 to `size` bytes, and write them a millisecond apart."""

    size: Annotated[int, whole_number(1, 65_535)] = 16


class Coalesce(OngoingFault, frozen=True, tag="coalesce"):
    """Gather packets, and send them in one write `every` so many seconds."""

    every: Seconds = Decimal("0.2")


class Chatter(OngoingFault, frozen=True, tag="chatter"):
    """Send a Debug packet with `size` bytes of text ahead of every write, even Login Accepted."""

    size: Annotated[int, whole_number(0, 65_534)] = 40


class CutOff(OngoingFault, frozen=True, tag="cut_off"):
    """Drop each new login in the middle of a packet, `after` it has had that many messages.

    With `count`, only that many logins are dropped.
    """

    after: Annotated[int, whole_number(0, 10**9)]
    count: Count | None = None


class ShiftLogins(OngoingFault, frozen=True, tag="shift_logins"):
    """Start each new login later than it asked, `by` that many messages, or earlier if negative.

    With `count`, only that many logins are shifted.
    """

    by: Annotated[int, whole_number(-(10**9), 10**9)]
    count: Count | None = None


class RefuseLogins(OngoingFault, frozen=True, tag="refuse_logins"):
    """Reject the next `count` good logins, or all of them, with the reject code `code`."""

    count: Count | None = None
    code: Literal["A", "S"] = "A"


class RejectOrders(OngoingFault, frozen=True, tag="reject_orders"):
    """Reject the next `count` enters and replaces, or all of them, for the given `reason`."""

    count: Count | None = None
    reason: RejectReason = "other"


class Throttle(OngoingFault, frozen=True, tag="throttle"):
    """Reject an account's enters and replaces beyond `rate` in any one second."""

    rate: Annotated[int, whole_number(1, 1_000_000)]


class Failover(Fault, frozen=True, tag="failover"):
    """Take a port down, so that clients must move to its backup, or back from it."""

    port: FailoverPortName
    seconds: Seconds | None = None


class Impair(Fault, frozen=True, tag="impair"):
    """Lose, duplicate or reorder a seeded percentage of a MoldUDP64 line's packets.

    With no `line`, it acts on every live line. With `count`, it ends once it has harmed that many.
    """

    line: LineName | None = None
    loss: Percent = Decimal(0)
    duplicate: Percent = Decimal(0)
    reorder: Percent = Decimal(0)
    seconds: Seconds | None = None
    count: Count | None = None

    def __post_init__(self) -> None:
        if not (self.loss or self.duplicate or self.reorder):
            raise ValueError("give loss, duplicate or reorder; `clear_faults` mends a line")


class Regroup(Fault, frozen=True, tag="regroup"):
    """Start each reply to a MoldUDP64 re-request `overlap` messages before the first asked for.

    With `most`, a reply holds no more than that many of the messages that were asked for.
    """

    overlap: Annotated[int, whole_number(0, OVERLAP_MAX)] = 0
    most: Count | None = None
    seconds: Seconds | None = None

    def __post_init__(self) -> None:
        if not (self.overlap or self.most):
            raise ValueError("give overlap, most or both")


class ClearFaults(TargetedFault, frozen=True, tag="clear_faults"):
    """End every fault, or those that were aimed at one account or port."""


FAULT_COMMANDS: tuple[type[Fault], ...] = (
    Disconnect, Silence, Withhold, Delay, Fragment, Coalesce, RefuseLogins, RejectOrders, Throttle,
    Failover, Impair, Chatter, CutOff, ShiftLogins, Regroup, ClearFaults,
)  # fmt: skip
