"""What OUCH 5.0's letters and options ask of the engine, and its codes for the answers."""

from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from msgspec import Struct

from .....engine.orders import (
    PLAIN,
    Attributes,
    Cross,
    Display,
    Peg,
    Rejection,
    RejectReason,
    Side,
    TimeInForce,
)
from .....engine.times import SECOND
from .....protocol import ouch50
from .....protocol.ouch50 import Options, Tag
from ..terms import SELF_MATCH_STRATEGIES, Codes, TermsError

TIMES_IN_FORCE = Codes[TimeInForce](
    "time in force",
    "other",
    {"0": "day", "3": "ioc", "5": "extended", "6": "timed", "E": "after_hours"},
)
DISPLAYS = Codes[Display]("display", "display", {"Y": "visible", "A": "attributed", "N": "hidden"})
DISPLAY_LETTERS = {display: letter for letter, display in DISPLAYS.items()}
CAPACITIES = Codes[str]("capacity", "other", {letter: letter for letter in "APRO"})
SWEEPS = Codes[bool]("intermarket sweep", "other", {"Y": True, "N": False})
PEGS: dict[str, Peg | None] = {"L": None, "M": "midpoint", "R": "primary", "P": "market"}
DISCRETION_PEGS = tuple(PEGS)
PEGS["m"] = "fixed_midpoint"  # Our choice: OUCH calls it "midpoint", beside M for "midpoint peg".

REJECT_REASONS: dict[RejectReason, ouch50.RejectReason] = {
    "closed": ouch50.RejectReason.DESTINATION_CLOSED,
    "symbol": ouch50.RejectReason.INVALID_SYMBOL,
    "side": ouch50.RejectReason.INVALID_SIDE,
    "shares": ouch50.RejectReason.INVALID_QUANTITY,
    "price": ouch50.RejectReason.INVALID_PRICE,
    "display": ouch50.RejectReason.INVALID_DISPLAY,
    "cross": ouch50.RejectReason.INVALID_CROSS_ORDER,
    "firm": ouch50.RejectReason.FIRM_NOT_AUTHORIZED,
    "peg": ouch50.RejectReason.INVALID_PEG_TYPE,
    "reserve": ouch50.RejectReason.INVALID_MAX_FLOOR,
    "min_quantity": ouch50.RejectReason.INVALID_MIN_QUANTITY,
    "routing": ouch50.RejectReason.ROUTING_NOT_ALLOWED,
    "retail": ouch50.RejectReason.RETAIL_NOT_ALLOWED,
    "self_match": ouch50.RejectReason.INVALID_AIQ,
    "halted": ouch50.RejectReason.HALTED,
    "locked": ouch50.RejectReason.REPLACE_NOT_ALLOWED,
    "pegging": ouch50.RejectReason.PEGGING_NOT_ALLOWED,
    "no_quote": ouch50.RejectReason.QUOTE_UNAVAILABLE,
    "crossed": ouch50.RejectReason.CROSSED_MARKET,
    "no_reference": ouch50.RejectReason.NO_CLOSING_REFERENCE_PRICE,
    "too_aggressive": ouch50.RejectReason.LATE_LOC_TOO_AGGRESSIVE,
    "throttle": ouch50.RejectReason.RISK_PORT_MESSAGE_RATE,
    "limit_protection": ouch50.RejectReason.FAT_FINGER,
    "midpoint_price": ouch50.RejectReason.INVALID_MIDPOINT_POST_ONLY_PRICE,
    "other": ouch50.RejectReason.OTHER,
}

USER_REF_IDX, UNREADABLE = int(Tag.USER_REF_IDX), -1

# The tags that each message may carry. Those that 2025 dropped are still taken.
TAGS_OF_2023 = frozenset(range(1, 26))
ENTER_TAGS = frozenset({*range(2, 8), *range(9, 18), 24, 25, 26, 28, 29, 30})
REPLACE_TAGS = frozenset({*range(3, 8), *range(9, 14), 15, 16, 17, *range(24, 31)})
MASS_CANCEL_TAGS = frozenset({24, 27, 28})
CHANNEL_TAG = frozenset({28})
ACCEPTED_TAGS = ENTER_TAGS - {26}
REPLACED_TAGS = frozenset({2, 3, 5, 6, 12, 15, 16, 17, 28, 29, 30})

# Options with a closed set of values here. Where the feature is not emulated, the set holds only
# the values that ask for nothing.
ALLOWED: dict[Tag, tuple[tuple[Any, ...], RejectReason]] = {
    Tag.CUSTOMER_TYPE: (("N", " "), "retail"),
    Tag.PRICE_TYPE: (tuple(PEGS), "peg"),
    Tag.DISCRETION_PRICE_TYPE: (DISCRETION_PEGS, "peg"),
    Tag.POST_ONLY: (("N", "P"), "other"),
    Tag.ROUTE: (("",), "routing"),
    Tag.TRADE_NOW: (("Y", "N", " "), "other"),
    Tag.HANDLE_INST: ((" ", "I"), "other"),
    Tag.SHARES_LOCATED: (("Y", "N"), "other"),
    Tag.AIQ_STRATEGY: (("N", "*", *SELF_MATCH_STRATEGIES), "self_match"),
}


class Instructions(NamedTuple):
    """An appendage, understood."""

    channel: int  # The UserRefIdx
    firm: str = ""
    side: str | None = None
    echo: Options = ()
    attributes: Attributes = PLAIN
    settings: tuple[bool | None, str, str] = None, "*", ""  # Trade Now and AIQ, or the port's own
    rejection: Rejection | None = None


class EntryTerms(Struct):
    """All of an Enter Order but its number, symbol, shares and price, understood."""

    channel: int
    side: Side = "buy"
    time_in_force: TimeInForce = "day"
    display: Display = "visible"
    cross: Cross | None = None
    firm: str = ""
    capacity: str = ""
    attributes: Attributes = PLAIN
    echo: bytes = b""  # The appendage of its Accepted
    rejection: Rejection | None = None
    refused: ouch50.EnterOrder | None = (
        None  # Then the whole request, which may be costly to decode
    )


SWALLOWED = bytes([2, USER_REF_IDX])  # A UserRefIdx, inside an option whose length is too great


def channel_of(appendage: Options | None) -> int:
    if not appendage:
        return 0
    if given := {value for tag, value in appendage if tag == USER_REF_IDX}:
        channel, *others = given
        return channel if isinstance(channel, int) and not others else UNREADABLE
    values = set(map(itemgetter(1), appendage))  # There can be 32,000, nearly all alike.
    return UNREADABLE if any(isinstance(x, bytes) and SWALLOWED in x[:-1] for x in values) else 0


def instructions(appendage: Options, revision: int, replacing: bool = False) -> Instructions:
    try:
        return _understood(appendage, revision, replacing)
    except TermsError as error:
        return Instructions(channel_of(appendage) * (revision > 2023), rejection=error.rejection)


@lru_cache(1024)  # A refusal is raised, and so is not kept. Only those can be long.
def _understood(appendage: Options, revision: int, replacing: bool) -> Instructions:
    allowed, echoed = (REPLACE_TAGS, REPLACED_TAGS) if replacing else (ENTER_TAGS, ACCEPTED_TAGS)
    values = option_values(appendage, allowed & TAGS_OF_2023 if revision == 2023 else allowed)
    echo = tuple(each for each in appendage if each.tag in echoed)
    attributes = Attributes(
        min_quantity=values.get(Tag.MIN_QTY, 0),
        max_floor=values.get(Tag.MAX_FLOOR, 0),
        random_reserve=values.get(Tag.RANDOM_RESERVES, 0),
        discretion=values.get(Tag.DISCRETION_PRICE, 0),
        discretion_peg=PEGS[values.get(Tag.DISCRETION_PRICE_TYPE, "L")],
        discretion_offset=values.get(Tag.DISCRETION_PEG_OFFSET, 0),
        peg=PEGS[values.get(Tag.PRICE_TYPE, "L")],
        peg_offset=values.get(Tag.PEG_OFFSET, 0),
        post_only=values.get(Tag.POST_ONLY) == "P",
        lifetime=values.get(Tag.EXPIRE_TIME, 0) * SECOND,
        imbalance_only=values.get(Tag.HANDLE_INST) == "I",
        group=values.get(Tag.GROUP_ID),
    )
    return Instructions(
        channel_of(appendage),
        values.get(Tag.FIRM, ""),
        values.get(Tag.SIDE),
        echo,
        PLAIN if attributes == PLAIN else attributes,
        (
            {"Y": True, "N": False}.get(values.get(Tag.TRADE_NOW, " ")),
            values.get(Tag.AIQ_STRATEGY, "*"),
            values.get(Tag.AIQ_GROUP_ID, ""),
        ),
    )


def option_values(appendage: Options, allowed: frozenset[int]) -> dict[int, Any]:
    values: dict[int, Any] = {}
    for number, value in appendage:
        if number not in allowed:
            raise TermsError(
                "other", f"option tag {number:d} does not belong on this message", True
            )
        tag = Tag(number)
        name = f"option {tag.name} (tag {number:d})"
        if isinstance(value, bytes):
            raise TermsError(
                "other", f"{name} has {len(value)} bytes, not {tag.field.sizeof()}", True
            )
        if tag in values:
            raise TermsError("other", f"{name} appears twice", True)
        if tag in ALLOWED and value not in ALLOWED[tag][0]:
            raise TermsError(ALLOWED[tag][1], f"{name} = {value!a} is not supported")
        values[tag] = value
    return values
