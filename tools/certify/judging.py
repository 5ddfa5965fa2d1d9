"""What is right: the terms that a request carries, and the true answer to a question."""

from decimal import Decimal, InvalidOperation
from typing import Any

from ...engine.halts.collared import CollaredHalt
from ...engine.stock import Stock
from ...gateway import status
from ...gateway.orders import ouch42_terms, ouch50_terms
from ...gateway.orders.terms import CROSSES, SIDES
from ...protocol import itch, ouch42, ouch50
from ...protocol.message import Message
from ..order_names import order_names
from .prompts import price_text

ACTIONS = {"O": "enter", "U": "replace", "X": "cancel", "M": "modify", "C": "mass_cancel"}
TIMES_42 = {0: "ioc", ouch42.MARKET_HOURS: "day", ouch42.SYSTEM_HOURS: "extended"}


def terms_of(m: Any) -> dict[str, Any]:
    """In a prompt's words. A letter that has none stays as it is."""
    is_50 = not isinstance(m, ouch42.Inbound)
    terms = {"do": ACTIONS.get(m.type, m.type), "shares": getattr(m, "quantity", None)}
    terms["symbol"] = getattr(m, "symbol", None)
    if hasattr(m, "side"):
        terms["side"] = SIDES.get(m.side, m.side)
    if hasattr(m, "price"):
        is_market = m.price in ouch50.MARKET_PRICES if is_50 else m.price == ouch42.MARKET_PRICE
        terms["price"] = price_text(None if is_market else m.price)
    if m.type != "O":
        return terms
    terms["cross"] = CROSSES.get(m.cross_type, m.cross_type)
    if is_50:
        terms["time_in_force"] = ouch50_terms.TIMES_IN_FORCE.get(m.time_in_force, m.time_in_force)
        terms["display"] = ouch50_terms.DISPLAYS.get(m.display, m.display)
        terms["peg"] = ouch50_terms.PEGS.get(ouch50.option(m.appendage, ouch50.Tag.PRICE_TYPE))
    else:
        terms["time_in_force"] = TIMES_42.get(m.time_in_force, f"{m.time_in_force} seconds")
        terms["display"], asked = ouch42_terms.DISPLAYS.get(m.display, (m.display, None))
        terms["peg"] = asked and asked.peg
    return terms


def mismatches(prompt: dict[str, Any], request: Message) -> list[str]:
    """OUCH does not say which time in force a cross order takes, or which display a peg."""
    free = {"id", "text", "order", "after"}
    free |= (
        {"time_in_force"} if prompt.get("cross") else {"display"} if prompt.get("peg") else set()
    )
    terms = terms_of(request)
    if terms["do"] != prompt["do"]:
        return [f"a request to {terms['do']}"]
    return [
        f"{key} {terms.get(key)}"
        for key in prompt
        if key not in free and terms.get(key) != prompt[key]
    ]


class Account:
    """The account as its replies tell it, for comparison with what the client says."""

    def __init__(self, replies: list[Any], open_shares: dict[str, int]) -> None:
        self._open = open_shares
        self._acknowledged = {order_names(m)[0]: m for m in replies if m.type in "AU"}
        broken = {(order_names(m)[0], m.match_number) for m in replies if m.type == "B"}
        fills = ((order_names(m)[0], m) for m in replies if m.type == "E")
        self._fills = [(name, m) for name, m in fills if (name, m.match_number) not in broken]
        self._replies = replies

    def position(self, symbol: str) -> int:
        fills = ((self._acknowledged[name], fill) for name, fill in self._fills)
        return sum(
            fill.quantity if order.side == "B" else -fill.quantity
            for order, fill in fills
            if order.symbol == symbol
        )

    def current_name(self, chain: list[str]) -> str:
        return next((name for name in reversed(chain) if name in self._acknowledged), chain[0])

    def about(self, chain: list[str]) -> dict[str, Any]:
        fills = [fill for name, fill in self._fills if name in chain]
        priced = [m for m in self._replies if m.type in "AUT" and order_names(m)[0] in chain]
        return {
            "open_shares": self._open.get(self.current_name(chain), 0),
            "filled_shares": sum(fill.quantity for fill in fills),
            "order_price": status.price(priced[-1].price if priced else None),
            "fill_price": status.price(fills[-1].price if fills else None),
        }


def about_stock(stock: Stock, feed: list[bytes]) -> dict[str, Any]:
    collars = stock.halt.collars if isinstance(stock.halt, CollaredHalt) else None
    imbalances: Any = (itch.decode(data) for data in reversed(feed) if data[:1] == b"I")
    noii = next((m for m in imbalances if m.stock == stock.symbol), None)
    bid, ask = (
        next((x for x in side.levels() if x.shown), None)
        for side in (stock.book.bids, stock.book.asks)
    )
    return {
        "best_bid": status.price(bid.price if bid else None),
        "best_ask": status.price(ask.price if ask else None),
        "bid_shares": bid.shown if bid else 0,
        "ask_shares": ask.shown if ask else 0,
        "last_sale": status.price(stock.tape.last_sale),
        "state": stock.state,
        "lower_collar": status.price(collars.lower if collars else None),
        "upper_collar": status.price(collars.upper if collars else None),
        "reference_price": status.price(noii.reference_price if noii else None),
        "imbalance_shares": noii.imbalance_shares if noii else 0,
    }


def is_same(answer: object, truth: object) -> bool:
    """1200, "1,200" and "1200.0" are alike, as are null and "none"."""
    text, wanted = (str(each).strip().lower() for each in (answer, truth))
    try:
        return Decimal(text.replace(",", "").replace("$", "")) == Decimal(wanted)
    except InvalidOperation:
        return text == wanted
