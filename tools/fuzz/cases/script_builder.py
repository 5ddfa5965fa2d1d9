"""Plausible messages of any declared type, each with the earlier ones that it needs.

Values go by a field's name, or failing that by its layout, so a new message needs no code here.
"""

import json
from random import Random
from typing import Any

from ....engine.times import at
from ....protocol import itch, ouch42, ouch50
from ....protocol.codec import encode
from ....protocol.fields import Letter, Text, Trailing
from ....protocol.message import Field, Message, fields, letter
from ....protocol.ouch50.appendage import APPENDAGE
from .acts import Act, Role

FAMILIES: dict[tuple[Role, str], dict[str, type[Message]]] = {
    ("client", "ouch50"): ouch50.OUTBOUND,
    ("client", "ouch42"): ouch42.OUTBOUND,
    ("client", "itch"): itch.MESSAGES,
    ("client", "mold"): itch.MESSAGES,
    ("client", "glimpse"): {code: itch.MESSAGES[code] for code in "SRHYhNAF"},
    ("gateway", "ouch50"): ouch50.INBOUND,
    ("gateway", "ouch42"): ouch42.INBOUND,
}
NAMES = ("user_ref_num", "token", "order_reference", "replacement_token", "new_order_reference")
OLD_NAMES = ("orig_user_ref_num", "previous_token", "original_order_reference")
SIZES = ("shares", "quantity", "decrement_shares", "quantity_prevented")
TOKEN_PREFIX = "FUZZED"
NAMES_PER_CASE = 1000
LOT, ORDER_SHARES, PRICE = 100, 1000, 1_000_000
USUAL: dict[str, Any] = {
    "tracking_number": 0, "side": "B", "display": "Y", "capacity": "A", "order_state": "L",
    "liquidity_flag": "A", "trading_state": "T", "printable": "Y", "event_code": "S", "firm": "",
    "attribution": "FUZZ", "mpid": "FUZZ", "minimum_quantity": 0, "extension": 0, "reserved": " ",
    "round_lot_size": 100, "market_category": "Q", "breached_level": "1", "reg_sho_action": "0",
    "market_code": "Q", "action": "T", "price_variation": "L", "release_qualifier": "A",
    "authenticity": "P", "bbo_weight": " ", "luld_tier": "1",
}  # fmt: skip


class ScriptBuilder:
    def __init__(self, role: Role, port: str, chance: Random, number: int, symbol: str) -> None:
        self.role, self.port, self.symbol = role, port, symbol
        self.kinds = FAMILIES[role, port]
        self.is_feed = not port.startswith("ouch")
        self.acts: list[Act] = []
        self.states: set[str] = set()
        self.random = chance.random  # The one method that no Python release changes
        # A client remembers earlier cases. A gateway's names are moved to free ones when sent.
        self.name = self.match = number % 2**20 * NAMES_PER_CASE * (role == "client")
        self.locate, self.time = 1, at(10)
        self.is_ended = False  # A snapshot's last message has been said, or left out on purpose.

    def below(self, bound: int) -> int:
        return int(self.random() * bound)

    def pick(self, choices: Any) -> Any:
        return list(choices)[self.below(len(choices))]

    def add(self, kind: Any, data: bytes = b"", level: Any = "legal", label: str = "") -> None:
        self.acts.append(Act(self.port, kind, data, level, label))

    def say(self, code: str, **changes: Any) -> None:
        self.add("message", encode(self.make(self.kinds[code], **changes)))

    def command(self, command: str, **arguments: Any) -> None:
        self.add("command", json.dumps({"command": command, **arguments}).encode())

    def prepare(self, kind: type[Message], **changes: Any) -> Message:
        """Says whatever must come before it."""
        names = kind.__struct_fields__
        if self.refers_to_an_order(kind) or letter(kind) == "B":
            self.say("O" if self.role == "gateway" else "A")
        if "match_number" in names and letter(kind) in "BF":
            self.say("E")
        return self.make(kind, **changes)

    def refers_to_an_order(self, kind: type[Message]) -> bool:
        names = set(kind.__struct_fields__)
        if self.is_feed:
            return bool(names & {*NAMES, *OLD_NAMES}) and "stock" not in names
        begins_one = letter(kind) in "AOJ" or ("firm" in names and letter(kind) != "U")
        return bool(names & set(NAMES)) and not begins_one

    def make(self, kind: type[Message], **changes: Any) -> Message:
        old, refers = self.name, self.refers_to_an_order(kind)
        self.name += not refers or letter(kind) == "U"
        self.match += letter(kind) not in "BF"
        self.time += 1000
        known = USUAL | {
            **dict.fromkeys(NAMES, self.name),
            **dict.fromkeys(OLD_NAMES, old),
            **dict.fromkeys(SIZES, LOT if refers else ORDER_SHARES),
            **dict.fromkeys(("stock", "symbol"), self.symbol),
            **self._particular(kind, old),
            "timestamp": self.time,
            "match_number": self.match,
        }
        values = {field.name: known.get(field.name, _by_layout(field)) for field in fields(kind)}
        for name in values.keys() & {"token", "replacement_token", "previous_token"}:
            values[name] = f"{TOKEN_PREFIX}{values[name]:08X}"
        return kind(**values | changes)

    def _particular(self, kind: type[Message], old: int) -> dict[str, Any]:
        code, is_42 = letter(kind), self.port == "ouch42"
        if self.is_feed:
            return {
                "stock_locate": 0 if code in "SVWK" else self.locate,
                "cross_type": "H",
                "reason": "",
                **({"order_reference": 0} if code == "P" else {}),
            }
        reason = {"C": "U", "D": "Q", "B": "E", "J": "O" if is_42 else 0x0F}.get(code, "R")
        found = {"time_in_force": ouch42.SYSTEM_HOURS if is_42 else "5", "reason": reason}
        return found | ({"token": old} if kind is ouch42.ReplaceOrder else {})


def _by_layout(field: Field) -> Any:
    if isinstance(field.construct, Trailing):
        return None
    if field.construct is APPENDAGE:
        return ()
    if isinstance(field.construct, Text):
        return "N" if isinstance(field.construct, Letter) else ""
    return PRICE if field.unit == "price" else 1
