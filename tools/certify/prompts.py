"""Each step as a prompt: data for a program, and a sentence for a person."""

from typing import Any

from msgspec.structs import asdict

from ...engine.prices import decimal
from .steps import (
    QUESTIONS,
    Ask,
    Cancel,
    Connect,
    Enter,
    Logout,
    MassCancel,
    Modify,
    Replace,
    Replay,
    Step,
)

CONNECTIONS = {
    "ouch50": "Log in on the OUCH 5.0 port.",
    "ouch42": "Log in on the OUCH 4.2 port.",
    "itch": "Log in on the ITCH port, from message 1.",
    "mold": "Listen to both MoldUDP64 lines, and recover what you have missed.",
    "glimpse": "Take a GLIMPSE snapshot, then join the ITCH port where it ends.",
}


def price_text(price: int | None) -> str:
    return "market" if price is None else decimal(price)


def prompt_for(step: Step, uses: str) -> dict[str, Any]:
    terms = asdict(step)
    if "price" in terms:
        terms["price"] = price_text(terms["price"])
    if isinstance(step, Connect):
        is_ouch = uses.startswith("ouch")
        terms = {"orders": uses if is_ouch else None, "feed": None if is_ouch else uses}
    if isinstance(step, Ask):
        del terms["symbol" if step.order else "order"]
    return {
        "do": step.__struct_config__.tag,
        **terms,
        "text": _sentence(step, uses).format(**terms),
    }


def _sentence(step: Step, uses: str) -> str:
    match step:
        case Connect():
            return CONNECTIONS[uses]
        case Enter():
            kind = f"for the {step.cross} cross" if step.cross else step.time_in_force
            more = (
                ["pegged to the midpoint"]
                if step.peg
                else [step.display] * (step.display != "visible")
            )
            return (
                ", ".join(["Enter order {order}: {side} {shares} {symbol} at {price}", kind, *more])
                + "."
            )
        case Replace():
            return "Replace order {order}: {shares} shares in all, at {price}."
        case Cancel():
            return (
                "Cancel order {order}" + " down to {shares} shares in all" * bool(step.shares) + "."
            )
        case Modify():
            return "Modify order {order}: {side}, {shares} shares in all."
        case MassCancel():
            return "Send a Mass Cancel for {symbol}."
        case Replay():
            return "Drop the connection, and log in again from message 1."
        case Logout():
            return "Log out."
    assert isinstance(step, Ask)
    return QUESTIONS[step.question]
