"""Makes one believable message of each type, for the reference's examples."""

from typing import Any

from msgspec import structs

from ...engine.times import at
from ...protocol import ouch42, ouch50
from ...protocol.message import Message
from ...protocol.protocols import OUCH42
from .codes import code_meanings, code_table_key
from .field_layout import FieldLayout, field_layouts

NOON = at(12)
# By a field's name, with its message's name in front where the value is for that message alone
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
    "SystemEvent.stock_locate": 0, "MwcbDeclineLevel.stock_locate": 0,
    "MwcbStatus.stock_locate": 0, "IpoQuotingPeriodUpdate.stock_locate": 0,
}  # fmt: skip
VALUES_BY_UNIT = {"price": 1_005_000, "time": NOON}


def sample(protocol: str, kind: type[Message]) -> Message:
    """Return an example of a message class."""
    return kind(*(_sample_value(protocol, kind, field) for field in field_layouts(kind)))


def _sample_value(protocol: str, kind: type[Message], field: FieldLayout) -> Any:
    """Return a believable value for one field, from the most specific source that has one."""
    name = field.name
    if protocol == OUCH42.name and name == "time_in_force":
        return ouch42.MARKET_HOURS
    if f"{kind.__name__}.{name}" in VALUES:
        return VALUES[f"{kind.__name__}.{name}"]
    declared = next(info for info in structs.fields(kind) if info.name == name)
    if not declared.required:
        return declared.default
    if name in VALUES:
        return VALUES[name]
    if key := code_table_key(protocol, kind.__name__, name):
        first_code = next(iter(code_meanings(protocol, key)))
        return int(first_code) if field.type_name == "integer" else first_code
    if field.unit in VALUES_BY_UNIT:
        return VALUES_BY_UNIT[field.unit]
    is_share_count = "shares" in name or "quantity" in name or "lot" in name
    return 100 if is_share_count else 1
