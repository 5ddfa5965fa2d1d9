"""Turns the messages of both OUCH versions into neutral order events.

The tables here are deliberately not the gateway's. A client is judged by these events, so they
share nothing with the code that trades.
"""

from typing import Any

from . import order_events as events
from . import ouch, ouch42, ouch50
from .message import Message
from .order_events import Instruction
from .ouch50 import MARKET_PRICES, Tag

SIDES = {"B": "buy", "S": "sell", "T": "short", "E": "short_exempt"}
CROSSES = {"N": None, "H": "halt", "O": "open", "C": "close", "A": "extended_close"}
DEAD_ORDER_STATE = "D"
SELF_MATCH_REASON = "Q"

TIMES_IN_FORCE_50 = {"0": "day", "3": "ioc", "5": "extended", "6": "timed", "E": "after_hours"}
DISPLAYS_50 = {"Y": "visible", "A": "attributed", "N": "hidden"}
PEGS_50 = {"L": None, "M": "midpoint", "R": "primary", "P": "market", "m": "fixed_midpoint"}
# The options that change how an order trades, each with the value that asks for nothing
INSTRUCTION_DEFAULTS_50: dict[Tag, object] = {
    Tag.MIN_QTY: 0,
    Tag.MAX_FLOOR: 0,
    Tag.PEG_OFFSET: 0,
    Tag.POST_ONLY: "N",
    Tag.EXPIRE_TIME: 0,
    Tag.HANDLE_INST: " ",
}

TIMES_IN_FORCE_42 = {
    ouch42.IMMEDIATE: "ioc",
    ouch42.MARKET_HOURS: "day",
    ouch42.SYSTEM_HOURS: "extended",
}
# OUCH 4.2's display letter also stands for a peg, post-only or imbalance-only.
DISPLAYS_42 = {
    **dict.fromkeys("YPI", "visible"),
    **dict.fromkeys("AL", "attributed"),
    **dict.fromkeys("NMWmn", "hidden"),
}
MIDPOINT_DISPLAYS_42 = ("M", "W", "m")
POST_ONLY_DISPLAYS_42 = ("P", "L", "W")
IMBALANCE_ONLY_DISPLAY_42 = "I"


def is_new_order(data: bytes) -> bool:
    """Return whether a request is an Enter or a Replace, judging by its first byte alone."""
    return data[:1] in (b"O", b"U")


def request_event(message: Message) -> events.OrderRequest | None:
    """Return what a client's message asks for, or None if it bears no identifier."""
    ids = _identifiers(message)
    if not ids:
        return None
    if isinstance(message, ouch.Enter):
        return events.EnterRequest(
            **ids,
            **_terms(message),
            side=_side(message.side),
            symbol=message.symbol,
            cross=CROSSES.get(message.cross_type, message.cross_type),
            client_label=getattr(message, "cl_ord_id", ""),
        )
    if isinstance(message, ouch.Replace):
        return events.ReplaceRequest(**ids, **_terms(message), side=_optional_side(message))
    if isinstance(message, ouch.Cancel):
        return events.CancelRequest(**ids, shares=message.quantity)
    if isinstance(message, ouch.Modify):
        return events.ModifyRequest(**ids, side=_side(message.side), shares=message.quantity)
    if isinstance(message, ouch50.MassCancel):
        return events.MassCancelRequest(**ids, symbol=message.symbol, side=_optional_side(message))
    return events.OtherRequest(**ids)


def report_event(message: Message) -> events.OrderReport | None:
    """Return what the exchange's message says of an order, or None if it bears no identifier."""
    ids = _identifiers(message)
    if not ids:
        return None
    if isinstance(message, ouch.Acknowledgement):
        return _acknowledgement_event(message, ids)
    if isinstance(message, ouch.Executed | ouch.BrokenTrade | ouch.TradeCorrection):
        return _trade_event(message, ids)
    if isinstance(message, ouch.Canceled):
        return events.SharesCanceled(
            **ids,
            shares=message.quantity,
            reason=message.reason,
            is_self_match=message.reason == SELF_MATCH_REASON,
        )
    if isinstance(message, ouch.AiqCanceled):
        return events.SharesCanceled(
            **ids, shares=message.decrement_shares, reason=message.reason, is_self_match=True
        )
    if isinstance(message, ouch.Modified):
        return events.OrderModified(**ids, side=_side(message.side), shares=message.quantity)
    if isinstance(message, ouch.PriorityUpdate):
        is_market = message.price in MARKET_PRICES
        return events.OrderRepriced(**ids, price=message.price, is_market=is_market)
    if isinstance(message, ouch50.Restated) and (price := _option(message, Tag.DISPLAY_PRICE)):
        return events.DisplayPriceRestated(
            **ids, price=price, is_market=price in MARKET_PRICES, reason=message.reason
        )
    if isinstance(message, ouch.Rejected):
        return events.OrderRejected(**ids, reason=message.reason)
    if isinstance(message, ouch50.CancelPending | ouch42.CancelPending):
        return events.CancelDeferred(**ids)
    if isinstance(message, ouch50.CancelReject | ouch42.CancelReject):
        return events.CancelDenied(**ids)
    return events.OtherReport(**ids)


def _acknowledgement_event(
    message: ouch.Acknowledgement, ids: dict[str, Any]
) -> events.OrderAcknowledged:
    kind = events.OrderAccepted if isinstance(message, ouch.Accepted) else events.OrderReplaced
    return kind(
        **ids,
        side=_side(message.side),
        symbol=message.symbol,
        shares=message.quantity,
        price=message.price,
        is_market=message.price in MARKET_PRICES,
        is_dead=message.order_state == DEAD_ORDER_STATE,
    )


def _trade_event(
    message: ouch.Executed | ouch.BrokenTrade | ouch.TradeCorrection, ids: dict[str, Any]
) -> events.OrderReport:
    if isinstance(message, ouch.BrokenTrade):
        return events.ExecutionBroken(
            **ids, match_number=message.match_number, reason=message.reason
        )
    if isinstance(message, ouch.TradeCorrection):
        return events.ExecutionCorrected(
            **ids,
            shares=message.quantity,
            price=message.price,
            match_number=message.match_number,
            reason=message.reason,
        )
    return events.OrderFilled(
        **ids,
        shares=message.quantity,
        price=message.price,
        match_number=message.match_number,
        liquidity_flag=message.liquidity_flag,
    )


def _identifiers(message: Message) -> dict[str, Any]:
    """Return an event's identifier fields as keyword arguments. Empty if the message has none."""
    return dict(zip(("order_id", "previous_id"), ouch.order_names(message), strict=False))


def _terms(request: ouch.Enter | ouch.Replace) -> dict[str, Any]:
    """Return the fields of `RequestWithTerms` as keyword arguments."""
    if isinstance(request, ouch42.EnterOrder | ouch42.ReplaceOrder):
        terms = _terms_42(request)
        instructions = _instructions_42(request)
    else:
        terms = _terms_50(request)
        instructions = _instructions_50(request)
    if request.intermarket_sweep != "N":
        instructions.insert(0, Instruction("an intermarket sweep"))
    return terms | {
        "shares": request.quantity,
        "price": request.price,
        "instructions": tuple(instructions),
    }


def _terms_50(request: ouch50.EnterOrder | ouch50.ReplaceOrder) -> dict[str, Any]:
    price_type = _option(request, Tag.PRICE_TYPE) or "L"
    return {
        "is_market": request.price in MARKET_PRICES,
        "time_in_force": TIMES_IN_FORCE_50.get(request.time_in_force, request.time_in_force),
        "display": DISPLAYS_50.get(request.display, request.display),
        "peg": PEGS_50.get(price_type, price_type),
    }


def _instructions_50(request: ouch50.EnterOrder | ouch50.ReplaceOrder) -> list[Instruction]:
    """Return an instruction for each trading option that is present and is not at its default."""
    instructions = []
    for tag, default in INSTRUCTION_DEFAULTS_50.items():
        value = _option(request, tag)
        if value is not None and value != default:
            is_price = tag.unit == "price" and isinstance(value, int)
            instructions.append(Instruction(f"the option {tag.name.lower()}", value, is_price))
    return instructions


def _terms_42(request: ouch42.EnterOrder | ouch42.ReplaceOrder) -> dict[str, Any]:
    seconds = request.time_in_force
    return {
        "is_market": request.price == ouch42.MARKET_PRICE,
        "time_in_force": TIMES_IN_FORCE_42.get(seconds, f"{seconds} seconds"),
        "display": DISPLAYS_42.get(request.display, request.display),
        "peg": "midpoint" if request.display in MIDPOINT_DISPLAYS_42 else None,
    }


def _instructions_42(request: ouch42.EnterOrder | ouch42.ReplaceOrder) -> list[Instruction]:
    instructions = []
    if request.minimum_quantity:
        instructions.append(Instruction("a minimum quantity"))
    if request.display in POST_ONLY_DISPLAYS_42:
        instructions.append(Instruction("post-only"))
    if request.display == IMBALANCE_ONLY_DISPLAY_42:
        instructions.append(Instruction("imbalance-only"))
    return instructions


def _side(letter: str) -> str:
    return SIDES.get(letter, letter)


def _optional_side(message: Message) -> str | None:
    """Return the side that an OUCH 5.0 message gives as an option, if it gives one."""
    letter = _option(message, Tag.SIDE)
    return _side(letter) if letter else None


def _option(message: Message, tag: Tag) -> Any:
    """Return an OUCH 5.0 option's value, or None if the message does not carry it."""
    return ouch50.option(getattr(message, "appendage", None), tag)
