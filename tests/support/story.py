"""Messages as short lines, so that a test can state a whole story."""

from decimal import Decimal
from itertools import groupby

from haltcross.protocol import itch, ouch42, ouch50

# The fields that tell each message's story. A `$` marks a price.
ITCH = {
    "S": "event_code", "R": "stock ipo_flag", "H": "stock trading_state reason",
    "Y": "stock reg_sho_action", "V": "level_1 level_2 level_3", "W": "breached_level",
    "K": "stock release_time release_qualifier $ipo_price", "h": "stock market_code action",
    "J": "stock $reference_price $lower_collar $upper_collar extension",
    "A": "side shares stock $price", "F": "side shares stock $price attribution",
    "E": "shares", "C": "shares $price printable", "X": "shares", "D": "", "U": "shares $price",
    "P": "shares stock $price", "Q": "stock shares $price cross_type", "B": "match_number",
    "I": "stock cross_type $reference_price paired_shares imbalance_shares imbalance_direction",
    "O": "stock open_eligibility $minimum_price $maximum_price $near_execution_price "
    "$lower_collar $upper_collar",
}  # fmt: skip
OUCH = {
    "S": "event_code", "A": "user_ref_num side quantity $price",
    "U": "orig_user_ref_num user_ref_num quantity $price order_state",
    "C": "user_ref_num quantity reason", "E": "user_ref_num quantity $price liquidity_flag",
    "J": "user_ref_num reason", "M": "user_ref_num side quantity", "T": "user_ref_num $price",
    "B": "user_ref_num match_number reason", "P": "user_ref_num", "I": "user_ref_num",
    "D": "user_ref_num decrement_shares quantity_prevented $execution_price liquidity_flag",
    "R": "user_ref_num reason", "X": "user_ref_num firm symbol", "G": "user_ref_num firm",
    "K": "user_ref_num firm", "Q": "next_user_ref_num",
}  # fmt: skip
OUCH42 = {"N": "token"} | {
    letter: names.replace("orig_user_ref_num", "previous_token").replace("user_ref_num", "token")
    for letter, names in OUCH.items()
}


def price(units):
    if units == ouch50.MARKET_PRICE:
        return "market"
    if units == 0:
        return "0"
    decimals = 4 if units % 100 else 2
    return f"{Decimal(units) / 10_000:.{decimals}f}"


def time(message):
    seconds = message.timestamp // 10**9
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _field_table(message):
    if isinstance(message, itch.FeedMessage):
        return ITCH
    return OUCH42 if isinstance(message, ouch42.Outbound) else OUCH


def line(message):
    """Return a message as its type letter and main fields, as in "A 1 B 100 99.00"."""
    words = [message.type]
    for name in _field_table(message)[message.type].split():
        value = getattr(message, name.lstrip("$"))
        if isinstance(message, ouch50.Rejected) and name == "reason":
            value = ouch50.RejectReason(value).name
        words.append(price(value) if name[0] == "$" else str(value))
    return " ".join(words).strip()


def lines(messages):
    return [line(message) for message in messages]


def timed(messages):
    """Return `lines` led by their times. A run of equal lines becomes its first, with "x3"."""
    rows = []
    for text, (first, *repeats) in groupby(messages, line):
        count = f" x{1 + len(repeats)}" if repeats else ""
        rows.append(f"{time(first)} {text}{count}")
    return rows


def story(text):
    """Return the lines of an expected story, with blank ones and extra spaces removed."""
    return [" ".join(row.split()) for row in text.strip().splitlines() if row.strip()]
