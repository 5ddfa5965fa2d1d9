"""Turns a step into a prompt: data for a program, and a sentence for a person."""

from typing import Any

from msgspec.structs import asdict

from ....engine.commands import Command, HouseOrder
from ....engine.prices import decimal
from ....engine.times import format_time
from ....gateway.config.commands import Advance, name_of
from ....gateway.operator.control.reference import summary
from ....gateway.translation.describe import describe_command
from ..suite import steps

PromptedStep = steps.Request | steps.RequestReplay | steps.Logout

FIELDS_HIDDEN_FROM_THE_CLIENT = ("rejected", "reply", "offline")
SIDE_VERBS = {"buy": "buy", "sell": "sell", "short": "sell short", "short_exempt": "sell short"}


def price_text(price: int | None) -> str:
    return "market" if price is None else decimal(price)


def prompt_for(step: PromptedStep) -> dict[str, Any]:
    terms = {
        name: value
        for name, value in asdict(step).items()
        if name not in FIELDS_HIDDEN_FROM_THE_CLIENT
    }
    if "price" in terms:
        terms["price"] = price_text(terms["price"])
    return {"do": step.name, **terms, "text": _sentence(step)}


def _sentence(step: PromptedStep) -> str:
    """Return the instruction as a person reads it."""
    match step:
        case steps.Enter():
            return _enter_sentence(step)
        case steps.Replace():
            price = price_text(step.price)
            return f"Replace order {step.order}: {step.shares} shares in all, at {price}."
        case steps.Cancel() if step.shares:
            return f"Cancel order {step.order} down to {step.shares} shares in all."
        case steps.Cancel():
            return f"Cancel order {step.order}."
        case steps.Modify():
            return f"Modify order {step.order}: {step.side}, {step.shares} shares in all."
        case steps.CancelAll():
            return f"Send a Mass Cancel for {step.symbol}."
        case steps.RequestReplay():
            return "Drop the connection, and log in again from message 1."
        case steps.Logout():
            return "Log out."


def _enter_sentence(step: steps.Enter) -> str:
    price = price_text(step.price)
    parts = [f"Enter order {step.order}: {step.side} {step.shares} {step.symbol} at {price}"]
    parts.append(f"for the {step.cross} cross" if step.cross else step.time_in_force)
    if step.peg:
        parts.append("pegged to the midpoint")
    elif step.display != "visible":
        parts.append(step.display)
    return ", ".join(parts) + "."


def describe_for_person(command: Command, now: int) -> str:
    """Return a sentence that tells a person what the command has just done to the market."""
    if isinstance(command, Advance):
        return f"The market's clock moves on to {format_time(now)}."
    if isinstance(command, HouseOrder):
        order = f"{SIDE_VERBS[command.side]} {command.shares:,} {command.symbol}"
        return f"Another firm enters an order to {order} at {price_text(command.price)}."
    sentence = f"The exchange does this: {summary(type(command))}"
    arguments = describe_command(command).removeprefix(name_of(type(command))).strip()
    return f"{sentence} ({arguments})" if arguments else sentence
