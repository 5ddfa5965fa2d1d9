"""A certification adapter for broker.py. Each prompt is a line of JSON, and so is each reply."""

import json
import os
import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

from broker import MIDPOINT_PEG, Broker, Order

SIDES = {"buy": b"B", "sell": b"S", "short": b"T", "short_exempt": b"E"}
TIMES_IN_FORCE = {"day": b"0", "extended": b"5", "ioc": b"3"}
DISPLAYS = {"visible": b"Y", "attributed": b"A", "hidden": b"N"}
CROSSES = {None: b"N", "halt": b"H", "open": b"O", "close": b"C"}
MARKET_PRICE = 0x7FFFFFFF


def wire_price(price: str) -> int:
    """Convert dollars, or "market", to $0.0001."""
    return MARKET_PRICE if price == "market" else int(Decimal(price) * 10_000)


def in_dollars(price: int) -> str:
    """Convert a price in $0.0001 to dollars, as text."""
    return str(Decimal(price) / 10_000)


def connect(prompt: dict[str, Any]) -> Broker:
    """Start a client on the ports and the first login of the ready file."""
    if prompt["orders"] != "ouch50":
        raise ValueError("this client speaks only OUCH 5.0")
    ready = json.loads(Path(os.environ["HALTCROSS_ENDPOINTS"]).read_text())
    addresses = [(ready["host"], ready["ports"][name]) for name in ("ouch50", "ouch50_backup")]
    return Broker(addresses, ready["accounts"][0])


def answer(broker: Broker, order: Order | None, prompt: dict[str, Any]) -> Any:
    """Answer a question about an order, or with no order, about a position."""
    if not order:
        return broker.positions[prompt["symbol"]]
    return {
        "open_shares": order.open,
        "filled_shares": sum(shares for _, shares, _ in order.fills),
        "order_price": in_dollars(order.price),
        "fill_price": in_dollars(order.fills[-1][2]) if order.fills else None,
    }[prompt["question"]]


def carry_out(broker: Broker, orders: dict[str, Order], prompt: dict[str, Any]) -> Any:
    """Do what a prompt says. Return the answer if it is a question."""
    match prompt:
        case {"do": "enter", "side": side, "symbol": symbol, "price": price}:
            terms = TIMES_IN_FORCE[prompt["time_in_force"]] + DISPLAYS[prompt["display"]]
            options = MIDPOINT_PEG if prompt["peg"] else b""
            order = Order(0, SIDES[side], symbol, wire_price(price), terms, options)
            orders[prompt["order"]] = order
            broker.enter(order, prompt["shares"], CROSSES[prompt["cross"]])
        case {"do": "replace", "order": label, "shares": shares, "price": price}:
            broker.replace(orders[label], shares, wire_price(price))
        case {"do": "cancel", "order": label, "shares": shares}:
            broker.cancel(orders[label], shares)
        case {"do": "modify", "order": label, "side": side, "shares": shares}:
            broker.modify(orders[label], SIDES[side], shares)
        case {"do": "mass_cancel", "symbol": symbol}:
            broker.mass_cancel(symbol)
        case {"do": "replay"}:
            broker.session.replay()
        case {"do": "logout"}:
            broker.session.logout()
        case {"do": "ask"}:
            return answer(broker, orders.get(prompt.get("order", "")), prompt)
    return None


def catch_up(broker: Broker, number: int) -> None:
    """Wait up to 3 seconds for the message that a prompt depends on."""
    session = broker.session
    session.changed.wait_for(lambda: broker.is_ready and session.next_number > number, 3)


def main() -> None:
    orders: dict[str, Order] = {}
    for line in sys.stdin:
        prompt = json.loads(line)
        reply = {"id": prompt["id"]}
        try:
            if prompt["do"] == "connect":
                broker = connect(prompt)
                orders = {}
            else:
                with broker.session.changed:
                    catch_up(broker, prompt["after"])
                    reply["answer"] = carry_out(broker, orders, prompt)
        except Exception as error:
            reply["error"] = repr(error)
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
