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

USER_REF_IDX = int(Tag.USER_REF_IDX)
UNREADABLE = -1  # In place of a channel, when the UserRefIdx cannot be read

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
ALLOWED_VALUES: dict[Tag, tuple[tuple[Any, ...], RejectReason]] = {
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
    """What an appendage asks for, or in `rejection` why it is refused."""

    channel: int  # The UserRefIdx
    firm: str = ""
    side: str | None = None
    echo: Options = ()  # The options that the acknowledgement returns
    attributes: Attributes = PLAIN
    # Trade Now, AIQ Strategy and AIQ Group ID. None and "*" leave the choice to the account.
    settings: tuple[bool | None, str, str] = None, "*", ""
    rejection: Rejection | None = None


class EntryTerms(Struct):
    """What an Enter Order asks for, apart from its number, symbol, shares and price."""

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
    refused: ouch50.EnterOrder | None = None  # With a rejection: the request, to spare a decode


USER_REF_IDX_START = bytes([2, USER_REF_IDX])  # The length and tag with which that option begins


def channel_of(appendage: Options | None) -> int:
    """Return the appendage's UserRefIdx, 0 if it has none, or `UNREADABLE`.

    It is unreadable if it has the wrong size or two values, or if it seems to lie inside another
    option whose length is too great.
    """
    if not appendage:
        return 0
    if given := {value for tag, value in appendage if tag == USER_REF_IDX}:
        channel, *others = given
        return channel if isinstance(channel, int) and not others else UNREADABLE
    values = set(map(itemgetter(1), appendage))  # There can be 32,000, nearly all alike.
    for value in values:
        if isinstance(value, bytes) and USER_REF_IDX_START in value[:-1]:
            return UNREADABLE
    return 0


def instructions(appendage: Options, revision: int, replacing: bool = False) -> Instructions:
    """Return what an Enter's or a Replace's appendage asks for, with `rejection` set if refused."""
    try:
        return _read_instructions(appendage, revision, replacing)
    except TermsError as error:
        channel = channel_of(appendage) if revision > 2023 else 0  # 2023 has no UserRefIdx.
        return Instructions(channel, rejection=error.rejection)


@lru_cache(1024)  # Only a refused appendage can be long, and an exception is not cached.
def _read_instructions(appendage: Options, revision: int, replacing: bool) -> Instructions:
    """Return what an appendage asks for, or raise `TermsError`."""
    allowed = REPLACE_TAGS if replacing else ENTER_TAGS
    echoed = REPLACED_TAGS if replacing else ACCEPTED_TAGS
    if revision == 2023:
        allowed &= TAGS_OF_2023
    values = option_values(appendage, allowed)
    echo = tuple(option for option in appendage if option.tag in echoed)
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
    """Return an appendage's values by tag. Raises `TermsError` for any option that is refused."""
    values: dict[int, Any] = {}
    for number, value in appendage:
        if number not in allowed:
            why = f"option tag {number:d} does not belong on this message"
            raise TermsError("other", why, is_malformed=True)
        tag = Tag(number)
        name = f"option {tag.name} (tag {number:d})"
        if isinstance(value, bytes):
            why = f"{name} has {len(value)} bytes, not {tag.field.sizeof()}"
            raise TermsError("other", why, is_malformed=True)
        if tag in values:
            raise TermsError("other", f"{name} appears twice", is_malformed=True)
        if tag in ALLOWED_VALUES:
            supported, reason = ALLOWED_VALUES[tag]
            if value not in supported:
                raise TermsError(reason, f"{name} = {value!a} is not supported")
        values[tag] = value
    return values
