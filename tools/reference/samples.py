"""One believable message of each type."""

from typing import Any

from msgspec import structs

from ...engine.times import at
from ...protocol import ouch50
from ...protocol.message import Message
from .anatomy import places
from .codes import codes_under, key_of

NOON = at(12)
VALUES: dict[str, Any] = {
    "symbol": "ABC", "stock": "ABC", "firm": "ALCE", "mpid": "ALCE", "attribution": "ALCE",
    "token": "ORDER1", "previous_token": "ORDER0", "replacement_token": "ORDER2",
    "cl_ord_id": "MINE", "reserved": " ", "issue_sub_type": "C", "issue_classification": "C",
    "tracking_number": 0, "extension": 0, "etp_leverage_factor": 0, "minimum_quantity": 0,
    "etp_flag": "N", "inverse": "N", "ipo_flag": "N", "short_sale_threshold": "N",
    "round_lots_only": "N", "intermarket_sweep": "N", "release_time": 39_600,
    "upper_collar": 1_100_000, "lower_collar": 900_000, "reference_price": 1_000_000,
    "minimum_price": 800_000, "maximum_price": 1_800_000, "level_1": 5580 * 10**8,
    "level_2": 5220 * 10**8, "level_3": 4800 * 10**8, "new_order_reference": 2,
    "next_user_ref_num": 2, "ReplaceOrder.user_ref_num": 2, "Replaced.user_ref_num": 2,
    "Trade.order_reference": 0, "username": "ALICE", "password": "secret", "session": "TODAY",
    "text": b"hello", "SequencedData.message": ouch50.encode(ouch50.SystemEvent(NOON, "S")),
    "UnsequencedData.message": b"Q", "Restated.appendage": ouch50.options(display_quantity=100),
    **dict.fromkeys(
        [f"{name}.stock_locate" for name in
         ("SystemEvent", "MwcbDeclineLevel", "MwcbStatus", "IpoQuotingPeriodUpdate")], 0,
    ),
}  # fmt: skip
BY_UNIT = {"price": 1_005_000, "time": NOON}


def sample(protocol: str, kind: type[Message]) -> Message:
    defaults = {each.name: each.default for each in structs.fields(kind) if not each.required}
    values = []
    for place in places(kind):
        name, key = place.name, key_of(protocol, kind.__name__, place.name)
        value = VALUES.get(f"{kind.__name__}.{name}", defaults.get(name, VALUES.get(name)))
        if value is None and name not in defaults:
            is_shares = "shares" in name or "quantity" in name or "lot" in name
            value = BY_UNIT.get(place.unit or "", 100 if is_shares else 1)
            if key:
                value = next(iter(codes_under(protocol, key)))
                value = int(value) if place.kind == "integer" else value
        values.append(99_998 if name == "time_in_force" and protocol == "ouch42" else value)
    return kind(*values)
