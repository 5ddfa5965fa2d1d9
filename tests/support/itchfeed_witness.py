"""Compares our ITCH decoder with the itchfeed library's, field by field."""

from itch.messages import messages
from msgspec.structs import asdict

from haltcross.protocol import itch

# itchfeed's name for a field, and ours.
OUR_NAMES = {
    "auction_collar_extention": "extension",
    "auction_collar_reference_price": "reference_price",
    "buy_sell_indicator": "side",
    "cancelled_shares": "shares",
    "cross_price": "price",
    "current_reference_price": "reference_price",
    "executed_shares": "shares",
    "execution_price": "price",
    "financial_status_indicator": "financial_status",
    "inverse_indicator": "inverse",
    "ipo_release_qualifier": "release_qualifier",
    "ipo_release_time": "release_time",
    "level1_price": "level_1",
    "level2_price": "level_2",
    "level3_price": "level_3",
    "lower_auction_collar_price": "lower_collar",
    "lower_price_range_collar": "lower_collar",
    "luld_ref": "luld_tier",
    "maximum_allowable_price": "maximum_price",
    "minimum_allowable_price": "minimum_price",
    "new_order_reference_number": "new_order_reference",
    "open_eligibility_status": "open_eligibility",
    "operational_halt_action": "action",
    "order_reference_number": "order_reference",
    "short_sale_threshold_indicator": "short_sale_threshold",
    "upper_auction_collar_price": "upper_collar",
    "upper_price_range_collar": "upper_collar",
    "variation_indicator": "price_variation",
}


def our_form(value):
    """Return one of itchfeed's values in our form, in which text is a `str` with no padding."""
    if not isinstance(value, bytes):
        return value
    text = value.decode("ascii")
    return text if len(text) == 1 else text.rstrip(" ")


def assert_itchfeed_agrees(raw_message):
    """Assert that both decoders find the same fields, with the same values."""
    witness = messages[raw_message[:1]](raw_message)
    theirs = {OUR_NAMES.get(name, name): our_form(value) for name, value in vars(witness).items()}
    if witness.message_type == b"U":
        theirs["original_order_reference"] = theirs.pop("order_reference")
    theirs["type"] = our_form(witness.message_type)
    message = itch.decode(raw_message)
    ours = asdict(message) | {"type": message.type}
    assert ours == theirs, f"{raw_message.hex()}: we read {ours}, itchfeed reads {theirs}"
