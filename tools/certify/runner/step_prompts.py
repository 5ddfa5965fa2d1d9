"""Each step as a prompt: data for a program, and a sentence for a person."""

from typing import Any

from msgspec.structs import asdict

from ....engine.commands import Command, HouseOrder
from ....engine.prices import decimal
from ....engine.times import clock
from ....gateway.config.commands import Advance, name_of
from ....gateway.operator.control.reference import summary
from ....gateway.translation.describe import describe_command
from ..suite import steps

CONNECTIONS = {
    "ouch50": "Log in on the OUCH 5.0 port.",
    "ouch42": "Log in on the OUCH 4.2 port.",
    "itch": "Log in on the ITCH port, from message 1.",
    "mold": "Listen to both MoldUDP64 lines, and recover what you have missed.",
    "glimpse": "Take a GLIMPSE snapshot, then join the ITCH port where it ends.",
}
KEPT_FROM_THE_CLIENT = "rejected", "reply", "offline"
VERBS = {"buy": "buy", "sell": "sell", "short": "sell short", "short_exempt": "sell short"}


def price_text(price: int | None) -> str:
    return "market" if price is None else decimal(price)


def connect_prompt(uses: str) -> dict[str, Any]:
    is_ouch = uses.startswith("ouch")
    halves = {"orders": uses if is_ouch else None, "feed": None if is_ouch else uses}
    return {"do": "connect", **halves, "text": CONNECTIONS[uses]}


def end_prompt() -> dict[str, Any]:
    return {"do": "end_case", "text": "The case is over. Forget its orders and books."}


def join_prompt(feed: str) -> dict[str, Any]:
    return {"do": "join_feed", "feed": feed, "text": f"Stay logged in. {CONNECTIONS[feed]}"}


def prompt_for(step: steps.Request | steps.Replay | steps.Logout) -> dict[str, Any]:
    terms = {key: value for key, value in asdict(step).items() if key not in KEPT_FROM_THE_CLIENT}
    if "price" in terms:
        terms["price"] = price_text(terms["price"])
    return {"do": step.name, **terms, "text": _sentence(step).format(**terms)}


def _sentence(step: steps.Request | steps.Replay | steps.Logout) -> str:
    match step:
        case steps.Enter():
            kind = f"for the {step.cross} cross" if step.cross else step.time_in_force
            more = "pegged to the midpoint" if step.peg else step.display
            words = ["Enter order {order}: {side} {shares} {symbol} at {price}", kind, more]
            return ", ".join(word for word in words if word != "visible") + "."
        case steps.Replace():
            return "Replace order {order}: {shares} shares in all, at {price}."
        case steps.Cancel():
            part = " down to {shares} shares in all" if step.shares else ""
            return "Cancel order {order}" + part + "."
        case steps.Modify():
            return "Modify order {order}: {side}, {shares} shares in all."
        case steps.MassCancel():
            return "Send a Mass Cancel for {symbol}."
        case steps.Replay():
            return "Drop the connection, and log in again from message 1."
        case steps.Logout():
            return "Log out."


def news_of(command: Command, now: int) -> str:
    """What the market has just done, for a person."""
    if isinstance(command, Advance):
        return f"The market's clock moves on to {clock(now)}."
    if isinstance(command, HouseOrder):
        order = f"{VERBS[command.side]} {command.shares:,} {command.symbol}"
        return f"Another firm enters an order to {order} at {price_text(command.price)}."
    words = describe_command(command).removeprefix(name_of(type(command))).strip()
    return f"The exchange does this: {summary(type(command))}" + f" ({words})" * bool(words)
