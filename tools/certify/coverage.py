"""Which message types and behaviours a run put the client through, and which it did not.

Each covered item is a pair of a group and a name. A group is a protocol or a service, and is one
row of the report's table.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple, TypeVar

from ...engine.prices import CENT, DOLLAR
from ...gateway.config.commands import name_of
from ...gateway.config.faults import Fault, Impair, Regroup
from ...protocol import itch, ouch42, ouch50
from ...protocol.errors import UnknownProtocolError
from ...protocol.message import Message, Unknown, letter
from ...protocol.protocols import ITCH50, OUCH42, OUCH50, protocol_named
from ..harness.services import GLIMPSE, ITCH, MOLD
from .suite import steps

GROUP_TITLES = {
    OUCH50.name: OUCH50.title,
    OUCH42.name: OUCH42.title,
    ITCH50.name: "ITCH messages",
    ITCH: "ITCH over SoupBinTCP",
    MOLD: "MoldUDP64",
    GLIMPSE: "GLIMPSE",
}
UNKNOWN_TYPE = "a type from a later revision"

M = TypeVar("M", bound=Message)
CoveredItem = tuple[str, str]


class EdgeCase(NamedTuple):
    """An unusual value in one type of message, and the test that recognizes it."""

    message_type: str
    test: Callable[[Any], object]


def _edge(kind: type[M], test: Callable[[M], object]) -> EdgeCase:
    """Make an `EdgeCase` whose test is type-checked against the message class."""
    return EdgeCase(letter(kind), test)


def _is_half_cent(price: int) -> bool:
    return price > DOLLAR and price % CENT != 0


# Both OUCH versions use the same type letters and field names for these.
OUCH_EDGE_CASES = {
    "Accepted in state D": _edge(ouch50.Accepted, lambda m: m.order_state == "D"),
    "Replaced in state D": _edge(ouch50.Replaced, lambda m: m.order_state == "D"),
    "a fill in a cross": _edge(ouch50.Executed, lambda m: m.liquidity_flag in "OCHK"),
    "a match number above 32 bits": _edge(ouch50.Executed, lambda m: m.match_number >= 2**32),
    "a size above 65,535": _edge(ouch50.Executed, lambda m: m.quantity > 65_535),
    "a price below $1": _edge(ouch50.Executed, lambda m: m.price < DOLLAR),
    "a price above $100,000": _edge(ouch50.Executed, lambda m: m.price > 100_000 * DOLLAR),
    "a half cent": _edge(ouch50.Executed, lambda m: _is_half_cent(m.price)),
}
ITCH_EDGE_CASES = {
    "a printable C": _edge(itch.OrderExecutedWithPrice, lambda m: m.printable == "Y"),
    "a C that is not printable": _edge(itch.OrderExecutedWithPrice, lambda m: m.printable == "N"),
    "an empty Q": _edge(itch.CrossTrade, lambda m: m.shares == 0),
    "a NOII with no price": _edge(itch.Noii, lambda m: m.reference_price == 0),
    "an extended halt": _edge(itch.AuctionCollar, lambda m: m.extension > 0),
    "an operational halt here": _edge(itch.OperationalHalt, lambda m: m.market_code == "Q"),
    "an operational halt elsewhere": _edge(itch.OperationalHalt, lambda m: m.market_code != "Q"),
    "a reference above 32 bits": _edge(itch.OrderDelete, lambda m: m.order_reference >= 2**32),
    "a locate above 255": _edge(itch.StockDirectory, lambda m: m.stock_locate > 255),
    "a size above 65,535": _edge(itch.OrderCancel, lambda m: m.shares > 65_535),
    "a price below $1": _edge(itch.OrderReplace, lambda m: m.price < DOLLAR),
    "a price above $100,000": _edge(itch.OrderReplace, lambda m: m.price > 100_000 * DOLLAR),
    "a half cent": _edge(itch.Trade, lambda m: _is_half_cent(m.price)),
}
EDGE_CASES: dict[str, dict[str, EdgeCase]] = {
    OUCH50.name: {
        **OUCH_EDGE_CASES,
        "a UserRefNum above 31 bits": _edge(ouch50.Accepted, lambda m: m.user_ref_num >= 2**31),
    },
    OUCH42.name: OUCH_EDGE_CASES,
    ITCH50.name: ITCH_EDGE_CASES,
}
REQUEST_TYPES = {
    OUCH50.name: (
        ouch50.EnterOrder, ouch50.ReplaceOrder, ouch50.CancelOrder, ouch50.ModifyOrder,
        ouch50.MassCancel, ouch50.DisableOrderEntry, ouch50.EnableOrderEntry,
    ),
    OUCH42.name: tuple(ouch42.INBOUND.values()),
}  # fmt: skip

# Each behaviour's description, by the name of the step, fault or argument that brings it about
SOUP_BEHAVIOURS = {
    "wait": "an idle line", "silence": "a silent server", "fragment": "split packets",
    "coalesce": "joined packets", "chatter": "Debug packets", "disconnect": "a drop",
    "cut_off": "a drop while catching up", "refuse_logins": "a rejected login",
    "shift_logins": "a login granted at another number", "failover": "a failover",
    "new_session": "End of Session and a new name",
}  # fmt: skip
ORDER_BEHAVIOURS = SOUP_BEHAVIOURS | {
    "replay": "a replay from message 1",
    "trade": "seeded trading",
}
BEHAVIOURS = {
    OUCH50.name: ORDER_BEHAVIOURS,
    OUCH42.name: ORDER_BEHAVIOURS,
    ITCH: SOUP_BEHAVIOURS,
    GLIMPSE: {
        **{name: SOUP_BEHAVIOURS[name] for name in ("fragment", "chatter", "cut_off")},
        "connect": "a snapshot", "meanwhile": "trading during a snapshot",
    },
    MOLD: {
        "loss": "lost packets", "duplicate": "duplicates", "reorder": "packets out of order",
        "rerequest": "a lost repair", "overlap": "an overlapping repair",
        "most": "a partial repair", "end_session": "End of Session", "new_session": "a new session",
        "stray": "a packet of another session",
    },
}  # fmt: skip
BEHAVIOUR_ARGUMENTS = ("loss", "duplicate", "reorder", "overlap", "most", "meanwhile", "stray")


class CoverageRow(NamedTuple):
    """One group's line in the report."""

    title: str
    exercised: list[str]
    missed: list[str]


class Coverage:
    """One case's covered items. An item counts once the client has answered rightly after it."""

    def __init__(self) -> None:
        self.exercised: set[CoveredItem] = set()
        # By the protocol about which a right answer will confirm them
        self._unconfirmed: dict[str, set[CoveredItem]] = defaultdict(set)

    def note_message(self, protocol: str, message: Message) -> None:
        """Note a message that the client was sent, and any edge cases in it."""
        items = self._unconfirmed[protocol]
        name = UNKNOWN_TYPE if isinstance(message, Unknown) else type(message).__name__
        items.add((protocol, name))
        for name, edge_case in _edge_cases_of(protocol, message.type).items():
            if edge_case.test(message):
                items.add((protocol, name))

    def note_request(self, protocol: str, request: Message) -> None:
        self._unconfirmed[protocol].add((protocol, type(request).__name__))

    def note_step(self, service: str, protocol: str, step: object) -> None:
        """Note the behaviours that a step or a fault has brought about on that service."""
        if service not in BEHAVIOURS:
            raise UnknownProtocolError("coverage table for service", service, BEHAVIOURS)
        behaviours = BEHAVIOURS[service]
        for name in _behaviour_names(step):
            if name in behaviours:
                self._unconfirmed[protocol].add((service, behaviours[name]))

    def confirm(self, protocol: str) -> None:
        """Count all that was noted for the protocol, since the client's answers are right."""
        self.exercised |= self._unconfirmed.pop(protocol, set())


@cache
def _edge_cases_of(protocol: str, message_type: str) -> dict[str, EdgeCase]:
    """Return the edge cases that a message of that type can show, by name."""
    if protocol not in EDGE_CASES:
        raise UnknownProtocolError("coverage table for protocol", protocol, EDGE_CASES)
    edge_cases = EDGE_CASES[protocol]
    return {name: edge for name, edge in edge_cases.items() if edge.message_type == message_type}


def _behaviour_names(step: object) -> list[str]:
    """Return the names under which the tables of behaviours may list this step or fault."""
    if isinstance(step, Impair) and step.line == "rerequest":
        return ["rerequest"] if step.count else []
    names = []
    if isinstance(step, steps.CaseStep):
        names.append(step.name)
    elif isinstance(step, Fault):
        names.append(name_of(type(step)))
    if isinstance(step, Impair | Regroup | steps.Connect | steps.Send):
        names += [argument for argument in BEHAVIOUR_ARGUMENTS if getattr(step, argument, None)]
    return names


def coverage_table(exercised: Iterable[CoveredItem]) -> list[CoverageRow]:
    """Return a row for each group, with the items that were exercised and those that were not."""
    covered = set(exercised)
    rows = []
    for group, title in GROUP_TITLES.items():
        names = _all_item_names(group)
        done = [name for name in names if (group, name) in covered]
        missed = [name for name in names if name not in done]
        rows.append(CoverageRow(title, done, missed))
    return rows


def _all_item_names(group: str) -> list[str]:
    """Return everything that a run could exercise in a group."""
    names = []
    if group in EDGE_CASES:  # It is a protocol.
        outbound = protocol_named(group).messages(inbound=False).values()
        names += [kind.__name__ for kind in (*outbound, *REQUEST_TYPES.get(group, ()))]
        names += [UNKNOWN_TYPE, *EDGE_CASES[group]]
    return [*names, *BEHAVIOURS.get(group, {}).values()]
