"""Whether a request carries the terms that were asked for, and no others."""

from typing import Any

from ....engine.prices import decimal
from ....gateway.translation.orders.ouch42 import terms as ouch42_terms
from ....gateway.translation.orders.ouch50 import terms as ouch50_terms
from ....gateway.translation.orders.terms import CROSSES, SIDES
from ....protocol import ouch, ouch42, ouch50
from ....protocol.message import Message
from ....protocol.ouch import order_names
from ....protocol.ouch50 import Tag
from ...harness.models.order_answers import Order
from .step_prompts import price_text

ACTIONS = {"O": "enter", "U": "replace", "X": "cancel", "M": "modify", "C": "mass_cancel"}
TIMES_42 = {0: "ioc", ouch42.MARKET_HOURS: "day", ouch42.SYSTEM_HOURS: "extended"}
KEPT_BY_A_REPLACE = "time_in_force", "display", "peg"
# The options that change how an order trades, with the values that ask for nothing
PLAIN_OPTIONS: dict[Tag, tuple[object, ...]] = {
    Tag.MIN_QTY: (0,),
    Tag.MAX_FLOOR: (0,),
    Tag.PEG_OFFSET: (0,),
    Tag.POST_ONLY: ("N",),
    Tag.EXPIRE_TIME: (0,),
    Tag.HANDLE_INST: (" ",),
}


def terms_of(m: Message) -> dict[str, Any]:
    """In a prompt's words. A letter that has none stays as it is."""
    terms = {"do": ACTIONS.get(m.type, m.type), "shares": getattr(m, "quantity", None)}
    terms["symbol"] = getattr(m, "symbol", None)
    if side := getattr(m, "side", None) or _option(m, Tag.SIDE):
        terms["side"] = SIDES.get(side, side)
    if not isinstance(m, ouch.Enter | ouch.Replace):
        return terms
    is_50 = not isinstance(m, ouch42.Inbound)
    is_market = m.price in ouch50.MARKET_PRICES if is_50 else m.price == ouch42.MARKET_PRICE
    terms["price"] = price_text(None if is_market else m.price)
    if isinstance(m, ouch.Enter):
        terms["cross"] = CROSSES.get(m.cross_type, m.cross_type)
    if not isinstance(m, ouch42.EnterOrder | ouch42.ReplaceOrder):
        terms["time_in_force"] = ouch50_terms.TIMES_IN_FORCE.get(m.time_in_force, m.time_in_force)
        terms["display"] = ouch50_terms.DISPLAYS.get(m.display, m.display)
        price_type = _option(m, Tag.PRICE_TYPE) or "L"
        terms["peg"] = ouch50_terms.PEGS.get(price_type, price_type)
    else:
        terms["time_in_force"] = TIMES_42.get(m.time_in_force, f"{m.time_in_force} seconds")
        terms["display"], asked = ouch42_terms.DISPLAYS.get(m.display, (m.display, None))
        terms["peg"] = asked and asked.peg
    return terms


def mismatches(prompt: dict[str, Any], request: Message, order: Order | None) -> list[str]:
    """`order` is the one that the request should change."""
    terms = terms_of(request)
    if terms["do"] != prompt["do"]:
        return [f"a request to {terms['do']}"]
    wanted = {key: value for key, value in prompt.items() if key not in ("text", "order")}
    first = terms_of(order.entry) if order else wanted
    if order and isinstance(request, ouch.Replace):
        wanted |= {key: first[key] for key in KEPT_BY_A_REPLACE}
        wanted |= {"side": SIDES[order.side]} if "side" in terms else {}
    # OUCH does not say which time in force a cross order takes, or which display a peg.
    wanted.pop("time_in_force" if first.get("cross") else "display" if first.get("peg") else "", 0)
    wrong = [
        f"{key} {terms.get(key) or 'none'}, not {value or 'none'}"
        for key, value in wanted.items()
        if terms.get(key) != value
    ]
    if order and (name := order_names(request)[-1]) != order.name:
        wrong.append(f"the identifier {name}, where the order is now {order.name}")
    return wrong + [f"{each}, which was not asked for" for each in _unasked(request)]


def _unasked(m: Message) -> list[str]:
    if not isinstance(m, ouch.Enter | ouch.Replace):
        return []
    found = ["an intermarket sweep"] * (m.intermarket_sweep != "N")
    if isinstance(m, ouch42.EnterOrder | ouch42.ReplaceOrder):
        _, asked = ouch42_terms.DISPLAYS.get(m.display, (None, None))
        found += ["a minimum quantity"] * bool(m.minimum_quantity)
        found += ["post-only"] * bool(asked and asked.post_only)
        return found + ["imbalance-only"] * bool(asked and asked.imbalance_only)
    for tag, plain in PLAIN_OPTIONS.items():
        if (value := _option(m, tag)) not in (None, *plain):
            text = decimal(value) if tag.unit and isinstance(value, int) else value
            found.append(f"the option {tag.name.lower()} = {text}")
    return found


def _option(m: Message, tag: Tag) -> Any:
    return ouch50.option(getattr(m, "appendage", None), tag)
