"""Checks that a request carries the terms that a prompt asked for, and no others."""

from typing import Any

from ....engine.prices import decimal
from ....protocol import order_events as events
from ...harness.models.account import TrackedOrder
from ...harness.models.order_answers import EnteredOrder
from ...harness.wire.observer import ObservedRequest
from .step_prompts import price_text

# The `do` of the prompt that asks for each kind of request
ACTIONS: dict[type, str] = {
    events.EnterRequest: "enter",
    events.ReplaceRequest: "replace",
    events.CancelRequest: "cancel",
    events.ModifyRequest: "modify",
    events.MassCancelRequest: "mass_cancel",
}
TERM_NAMES = ("shares", "symbol", "side", "cross", "time_in_force", "display", "peg")
KEPT_BY_A_REPLACE = ("time_in_force", "display", "peg")


def find_mismatches(
    prompt: dict[str, Any],
    request: ObservedRequest,
    order: TrackedOrder | None = None,
    entry: EnteredOrder | None = None,
) -> list[str]:
    """Return a phrase for each way in which the request differs from the prompt.

    If the request should change an order, give that `order` and the `entry` that made it.
    """
    event = request.event
    assert event
    action = ACTIONS.get(type(event), request.message.type)
    if action != prompt["do"]:
        return [f"a request to {action}"]
    sent = _terms_in(event)
    mismatches = [
        f"{name} {sent.get(name) or 'none'}, not {value or 'none'}"
        for name, value in _wanted_terms(prompt, event, order, entry).items()
        if sent.get(name) != value
    ]
    if order and event.target_id != order.id:
        mismatches.append(f"the identifier {event.target_id}, where the order is now {order.id}")
    if isinstance(event, events.RequestWithTerms):
        for instruction in event.instructions:
            mismatches.append(f"{_describe_instruction(instruction)}, which was not asked for")
    return mismatches


def _terms_in(event: events.OrderRequest) -> dict[str, Any]:
    """Return a request's terms under the names, and in the words, that a prompt uses."""
    terms = {name: getattr(event, name, None) for name in TERM_NAMES}
    if isinstance(event, events.RequestWithTerms):
        terms["price"] = price_text(None if event.is_market else event.price)
    return terms


def _wanted_terms(
    prompt: dict[str, Any],
    event: events.OrderRequest,
    order: TrackedOrder | None,
    entry: EnteredOrder | None,
) -> dict[str, Any]:
    """Return the terms that the request must have: the prompt's, and those that a replace keeps."""
    wanted = {name: value for name, value in prompt.items() if name not in ("do", "text", "order")}
    original = _terms_in(entry.event) if entry else dict(wanted)
    if order and isinstance(event, events.ReplaceRequest):
        wanted |= {name: original[name] for name in KEPT_BY_A_REPLACE}
        if event.side:
            wanted["side"] = order.side
    # OUCH does not say which time in force a cross order takes, or which display a peg takes.
    if original.get("cross"):
        wanted.pop("time_in_force", None)
    elif original.get("peg"):
        wanted.pop("display", None)
    return wanted


def _describe_instruction(instruction: events.Instruction) -> str:
    name, value, is_price = instruction
    if value is None:
        return name
    if is_price and isinstance(value, int):
        return f"{name} = {decimal(value)}"
    return f"{name} = {value}"
