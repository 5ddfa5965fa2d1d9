"""What a run put the client through, and what it did not."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple, TypeVar

from ...engine.prices import CENT, DOLLAR
from ...gateway.config.commands import name_of
from ...gateway.config.faults import Fault, Impair, Regroup
from ...protocol import itch, ouch42, ouch50
from ...protocol.message import Message, Unknown, letter
from .suite import steps
from .suite.templates import KINDS

TITLES = {
    "ouch50": "OUCH 5.0", "ouch42": "OUCH 4.2", "itch50": "ITCH messages",
    "itch": "ITCH over SoupBinTCP", "mold": "MoldUDP64", "glimpse": "GLIMPSE",
}  # fmt: skip
LATER_TYPE = "a type from a later revision"

M = TypeVar("M", bound=Message)
Trait = tuple[type[Message], Callable[[Any], object]]


def _of(kind: type[M], test: Callable[[M], object]) -> Trait:
    return kind, test


def _ouch_traits() -> dict[str, Trait]:
    """They go by the type letter, which both versions share."""
    fill = ouch50.Executed
    return {
        "Accepted in state D": _of(ouch50.Accepted, lambda m: m.order_state == "D"),
        "Replaced in state D": _of(ouch50.Replaced, lambda m: m.order_state == "D"),
        "a fill in a cross": _of(fill, lambda m: m.liquidity_flag in "OCHK"),
        "a match number above 32 bits": _of(fill, lambda m: m.match_number >> 32),
        "a size above 65,535": _of(fill, lambda m: m.quantity >> 16),
        "a price below $1": _of(fill, lambda m: m.price < DOLLAR),
        "a price above $100,000": _of(fill, lambda m: m.price > 100_000 * DOLLAR),
        "a half cent": _of(fill, lambda m: m.price > DOLLAR and m.price % CENT),
    }


TRAITS: dict[str, dict[str, Trait]] = {
    "ouch42": _ouch_traits(),
    "ouch50": _ouch_traits()
    | {"a UserRefNum above 31 bits": _of(ouch50.Accepted, lambda m: m.user_ref_num >> 31)},
    "itch50": {
        "a printable C": _of(itch.OrderExecutedWithPrice, lambda m: m.printable == "Y"),
        "a C that is not printable": _of(itch.OrderExecutedWithPrice, lambda m: m.printable == "N"),
        "an empty Q": _of(itch.CrossTrade, lambda m: not m.shares),
        "a NOII with no price": _of(itch.Noii, lambda m: not m.reference_price),
        "an extended halt": _of(itch.AuctionCollar, lambda m: m.extension),
        "an operational halt here": _of(itch.OperationalHalt, lambda m: m.market_code == "Q"),
        "an operational halt elsewhere": _of(itch.OperationalHalt, lambda m: m.market_code != "Q"),
        "a reference above 32 bits": _of(itch.OrderDelete, lambda m: m.order_reference >> 32),
        "a locate above 255": _of(itch.StockDirectory, lambda m: m.stock_locate >> 8),
        "a size above 65,535": _of(itch.OrderCancel, lambda m: m.shares >> 16),
        "a price below $1": _of(itch.OrderReplace, lambda m: m.price < DOLLAR),
        "a price above $100,000": _of(itch.OrderReplace, lambda m: m.price > 100_000 * DOLLAR),
        "a half cent": _of(itch.Trade, lambda m: m.price > DOLLAR and m.price % CENT),
    },
}
REQUESTS = {
    "ouch50": (ouch50.EnterOrder, ouch50.ReplaceOrder, ouch50.CancelOrder, ouch50.ModifyOrder,
               ouch50.MassCancel, ouch50.DisableOrderEntry, ouch50.EnableOrderEntry),
    "ouch42": tuple(ouch42.INBOUND.values()),
}  # fmt: skip

# By the name of the step or fault that brings each about
SOUP = {
    "wait": "an idle line", "silence": "a silent server", "fragment": "split packets",
    "coalesce": "joined packets", "chatter": "Debug packets", "disconnect": "a drop",
    "cut_off": "a drop while catching up", "refuse_logins": "a rejected login",
    "shift_logins": "a login granted at another number", "failover": "a failover",
    "new_session": "End of Session and a new name",
}  # fmt: skip
ORDERS = SOUP | {"replay": "a replay from message 1", "trade": "seeded trading"}
BEHAVIOURS = {
    "ouch50": ORDERS,
    "ouch42": ORDERS,
    "itch": SOUP,
    "glimpse": {name: SOUP[name] for name in ("fragment", "chatter", "cut_off")}
    | {"connect": "a snapshot", "meanwhile": "trading during a snapshot"},
    "mold": {
        "loss": "lost packets", "duplicate": "duplicates", "reorder": "packets out of order",
        "rerequest": "a lost repair", "overlap": "an overlapping repair",
        "most": "a partial repair", "end_session": "End of Session", "new_session": "a new session",
        "stray": "a packet of another session",
    },
}  # fmt: skip


class Row(NamedTuple):
    group: str
    exercised: list[str]
    missed: list[str]


class Coverage:
    """A thing counts once the client has given a right answer after it."""

    def __init__(self) -> None:
        self.exercised: set[tuple[str, str]] = set()
        self._met: dict[str, set[tuple[str, str]]] = {}  # By the stream that must confirm them

    def message(self, protocol: str, m: Message) -> None:
        met = self._met.setdefault(protocol, set())
        met.add((protocol, LATER_TYPE if isinstance(m, Unknown) else type(m).__name__))
        for name, test in _traits_of(protocol, m.type):
            if test(m):
                met.add((protocol, name))

    def request(self, protocol: str, request: object) -> None:
        self._met.setdefault(protocol, set()).add((protocol, type(request).__name__))

    def step(self, uses: str, protocol: str, step: object) -> None:
        found = (BEHAVIOURS[uses].get(name) for name in _names(step))
        self._met.setdefault(protocol, set()).update((uses, each) for each in found if each)

    def confirm(self, protocol: str) -> None:
        self.exercised |= self._met.pop(protocol, set())


@cache
def _traits_of(protocol: str, code: str) -> list[tuple[str, Callable[[Any], object]]]:
    return [(name, test) for name, (kind, test) in TRAITS[protocol].items() if letter(kind) == code]


def _names(step: object) -> list[str]:
    if isinstance(step, Impair) and step.line == "rerequest":
        return ["rerequest"] * bool(step.count)
    if isinstance(step, Impair | Regroup | steps.Connect | steps.Send):
        keys = "loss", "duplicate", "reorder", "overlap", "most", "meanwhile", "stray"
        return [getattr(step, "name", ""), *(key for key in keys if getattr(step, key, None))]
    return [name_of(type(step)) if isinstance(step, Fault) else getattr(step, "name", "")]


def table(exercised: Iterable[tuple[str, str]]) -> list[Row]:
    done, rows = set(exercised), []
    for group, title in TITLES.items():
        kinds = [*KINDS.get(group, {}).values(), *REQUESTS.get(group, ())]
        items = [*(kind.__name__ for kind in kinds), *[LATER_TYPE] * (group in KINDS)]
        items += [*TRAITS.get(group, ()), *BEHAVIOURS.get(group, {}).values()]
        found = [item for item in items if (group, item) in done]
        rows.append(Row(title, found, [item for item in items if item not in found]))
    return rows
