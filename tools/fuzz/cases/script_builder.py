"""Building a script out of plausible messages of any declared type.

A field's value is chosen by its name, or failing that by its layout, so a new message type needs
no code here.
"""

import json
from collections.abc import Collection
from random import Random
from typing import Any, TypeVar

from ....engine.times import at
from ....protocol import ouch42
from ....protocol.fields import Letter, Text, Trailing
from ....protocol.message import Field, Message, fields, letter
from ....protocol.ouch50.appendage import APPENDAGE
from ....protocol.protocols import OUCH42, OUCH50
from .acts import Act, ActKind, Level
from .ports import TestedSide, fuzzed_port, is_order_entry, is_snapshot, message_classes

T = TypeVar("T")

ORDER_ID_FIELDS = (
    "user_ref_num", "token", "order_reference", "replacement_token", "new_order_reference",
)  # fmt: skip
REPLACED_ID_FIELDS = ("orig_user_ref_num", "previous_token", "original_order_reference")
TOKEN_FIELDS = ("token", "replacement_token", "previous_token")  # The ids that are text
SIZE_FIELDS = ("shares", "quantity", "decrement_shares", "quantity_prevented")
TOKEN_PREFIX = "FUZZED"
ORDER_IDS_PER_CASE = 1000
LOT = 100
ORDER_SHARES = 1000
PRICE = 1_000_000
USUAL_VALUES: dict[str, Any] = {
    "tracking_number": 0, "side": "B", "display": "Y", "capacity": "A", "order_state": "L",
    "liquidity_flag": "A", "trading_state": "T", "printable": "Y", "event_code": "S", "firm": "",
    "attribution": "FUZZ", "mpid": "FUZZ", "minimum_quantity": 0, "extension": 0, "reserved": " ",
    "round_lot_size": 100, "market_category": "Q", "breached_level": "1", "reg_sho_action": "0",
    "market_code": "Q", "action": "T", "price_variation": "L", "release_qualifier": "A",
    "authenticity": "P", "bbo_weight": " ", "luld_tier": "1",
}  # fmt: skip
MARKET_WIDE_TYPES = "SVWK"  # The ITCH messages whose stock locate is 0
# The `reason` of OUCH's Canceled, AIQ Canceled and Broken Trade
OUCH_REASONS = {"C": "U", "D": "Q", "B": "E"}
# The values that differ between the versions of OUCH
TIME_IN_FORCE = {OUCH50.name: "5", OUCH42.name: ouch42.SYSTEM_HOURS}
REJECT_REASON = {OUCH50.name: 0x0F, OUCH42.name: "O"}


class ScriptBuilder:
    """Collects one case's acts, and makes messages that agree with those before them.

    A message either begins a new order or refers to the latest one. `code` is always a message's
    type letter.
    """

    def __init__(
        self, role: TestedSide, port: str, random: Random, case_number: int, symbol: str
    ) -> None:
        self.role = role
        self.port = port
        self.symbol = symbol
        self.protocol = fuzzed_port(role, port).protocol
        self.classes = message_classes(role, port)
        self.is_order_entry = is_order_entry(port)
        self.is_snapshot = is_snapshot(port)
        self.is_snapshot_ended = False  # Its last message has been added, or left out on purpose.
        self.acts: list[Act] = []
        self.states: set[str] = set()  # The market and order states that the script reaches
        self.mutated_fields: set[tuple[str, str]] = set()  # Message types and field names
        # A client remembers earlier cases, so each case has ids of its own. A gateway's ids are
        # moved to free ones when they are sent.
        first_id = case_number % 2**20 * ORDER_IDS_PER_CASE if role == "client" else 0
        self.order_id = first_id  # The latest
        self.match_number = first_id  # The latest
        self._time = at(10)
        self._random = random.random  # The one method whose results no Python release changes

    def random_below(self, bound: int) -> int:
        """Return a random whole number from 0 to `bound - 1`."""
        return int(self._random() * bound)

    def pick(self, choices: Collection[T]) -> T:
        """Return one of the choices, at random."""
        return list(choices)[self.random_below(len(choices))]

    def add_act(
        self, kind: ActKind, data: bytes = b"", level: Level = "legal", label: str = ""
    ) -> None:
        self.acts.append(Act(self.port, kind, data, level, label))

    def add_message(self, code: str, **changes: Any) -> None:
        """Add a plausible message of that type, with `changes` in place of its usual values."""
        self.add_act("message", self.protocol.encode(self.make(self.classes[code], **changes)))

    def add_orders(self, count: int) -> None:
        """Add plain new orders: Enter Order for a gateway, Accepted or Add Order for a client."""
        for _ in range(count):
            self.add_message("O" if self.role == "gateway" else "A")

    def add_command(self, command: str, **arguments: Any) -> None:
        """Add an operator's command, which only an exchange of our own will be given."""
        self.add_act("command", json.dumps({"command": command, **arguments}).encode())

    def add_prerequisites(self, kind: type[Message]) -> None:
        """Add the order, and the execution, that a message of this class would refer to."""
        is_broken_trade = letter(kind) == "B"
        if self.refers_to_an_order(kind) or is_broken_trade:
            self.add_orders(1)
        if _refers_to_an_execution(kind):
            self.add_message("E")

    def refers_to_an_order(self, kind: type[Message]) -> bool:
        """Return whether a message of this class is about an order that already exists."""
        names = set(kind.__struct_fields__)
        if not self.is_order_entry:
            has_order_id = not names.isdisjoint(ORDER_ID_FIELDS + REPLACED_ID_FIELDS)
            return has_order_id and "stock" not in names
        if names.isdisjoint(ORDER_ID_FIELDS):
            return False
        # Accepted, Enter Order and Rejected bear a new id. So do the requests for a whole firm.
        has_new_id = letter(kind) in "AOJ" or ("firm" in names and letter(kind) != "U")
        return not has_new_id

    def make(self, kind: type[Message], **changes: Any) -> Message:
        """Return a plausible next message of this class, without adding it to the script.

        This moves on the clock and, for most types, `order_id` or `match_number` or both.
        """
        previous_id = self.order_id
        refers_to_an_order = self.refers_to_an_order(kind)
        is_replace = letter(kind) == "U"
        if is_replace or not refers_to_an_order:
            self.order_id += 1
        if letter(kind) not in "BF":  # A break or a correction repeats the latest match number.
            self.match_number += 1
        self._time += 1000

        by_name = USUAL_VALUES | {
            **dict.fromkeys(ORDER_ID_FIELDS, self.order_id),
            **dict.fromkeys(REPLACED_ID_FIELDS, previous_id),
            **dict.fromkeys(SIZE_FIELDS, LOT if refers_to_an_order else ORDER_SHARES),
            "stock": self.symbol,
            "symbol": self.symbol,
            "timestamp": self._time,
            "match_number": self.match_number,
        }
        if self.is_order_entry:
            by_name |= self._ouch_values(kind, previous_id)
        else:
            by_name |= _itch_values(kind)

        values = {}
        for field in fields(kind):
            value = by_name.get(field.name, _value_by_layout(field))
            if field.name in TOKEN_FIELDS:
                value = f"{TOKEN_PREFIX}{value:08X}"
            values[field.name] = value
        return kind(**values | changes)

    def _ouch_values(self, kind: type[Message], previous_id: int) -> dict[str, Any]:
        """Return the field values that depend on the OUCH version or on the message's type."""
        values: dict[str, Any] = {"time_in_force": TIME_IN_FORCE[self.protocol.name]}
        if letter(kind) == "J":
            values["reason"] = REJECT_REASON[self.protocol.name]
        else:
            values["reason"] = OUCH_REASONS.get(letter(kind), "R")
        if kind is ouch42.ReplaceOrder:  # Its `token` is that of the order that it replaces.
            values["token"] = previous_id
        return values


def _refers_to_an_execution(kind: type[Message]) -> bool:
    """Return whether the class breaks or corrects a trade. ITCH's F adds an order instead."""
    return letter(kind) in "BF" and "match_number" in kind.__struct_fields__


def _itch_values(kind: type[Message]) -> dict[str, Any]:
    """Return the field values that are ITCH's own, or that depend on the message's type."""
    values: dict[str, Any] = {
        "stock_locate": 0 if letter(kind) in MARKET_WIDE_TYPES else 1,
        "cross_type": "H",
        "reason": "",
    }
    if letter(kind) == "P":  # The trade of a hidden order does not name the order.
        values["order_reference"] = 0
    return values


def _value_by_layout(field: Field) -> Any:
    """Return a harmless value for a field that is known only by its layout."""
    if isinstance(field.construct, Trailing):
        return None
    if field.construct is APPENDAGE:
        return ()
    if isinstance(field.construct, Letter):
        return "N"
    if isinstance(field.construct, Text):
        return ""
    if field.unit == "price":
        return PRICE
    return 1
