"""Answers `haltcross certify`'s prompts with the reference client. See docs/certification.md."""

from typing import Any

import trio

from ...gateway import status
from ...gateway.endpoints import Endpoints
from .blotter import Order
from .client import Client

CATCH_UP_SECONDS = 3
STATES = {"H": "halted", "P": "paused", "Q": "quoting", "T": "trading", None: "halted"}


class Adapter:
    def __init__(self, endpoints: Endpoints, nursery: trio.Nursery) -> None:
        self.endpoints, self.nursery = endpoints, nursery
        self.client: Client
        self.orders: dict[str, Order] = {}

    def make_client(self, prompt: dict[str, Any]) -> Client:
        return Client(self.endpoints, orders=prompt["orders"], feed=prompt["feed"])

    async def reply(self, prompt: dict[str, Any]) -> dict[str, Any]:
        try:
            return {"id": prompt["id"], "answer": await self._do(prompt)}
        except Exception as error:
            return {"id": prompt["id"], "error": repr(error)}

    async def _do(self, prompt: dict[str, Any]) -> Any:
        if prompt["do"] == "connect":
            self.client = self.make_client(prompt)
            await self.client.start(self.nursery)
            return None
        client = self.client
        with trio.move_on_after(CATCH_UP_SECONDS):
            await client.ready()
            numbers = (prompt["after"], 0) if client.protocol else (0, prompt["after"])
            await client.until(lambda: client.has_heard(*numbers))
        order: Any = self.orders.get(prompt.get("order", ""))
        match prompt["do"]:
            case "enter":
                terms = {key: prompt[key] for key in ("side", "shares", "symbol", "price")}
                more = {key: prompt[key] for key in ("time_in_force", "display", "cross", "peg")}
                self.orders[prompt["order"]] = client.enter(**terms, **more)
            case "replace":
                client.replace(order, prompt["shares"], prompt["price"])
            case "cancel":
                client.cancel(order, prompt["shares"])
            case "modify":
                client.entry.modify(order, prompt["side"], prompt["shares"])
            case "mass_cancel":
                client.entry.mass_cancel(prompt["symbol"])
            case "replay":
                client.entry.link.replay()
            case "logout":
                await client.logout()
            case "ask" if order:
                return self._about_order(order)[prompt["question"]]
            case "ask" if prompt["question"] == "position":
                return client.position(prompt["symbol"])
            case "ask":
                return self._about_stock(prompt["symbol"])[prompt["question"]]
        return None

    def _about_order(self, order: Order) -> dict[str, Any]:
        return {
            "open_shares": order.open,
            "filled_shares": order.filled,
            "order_price": status.price(order.price),
            "fill_price": status.price(order.fills[-1][2] if order.fills else None),
        }

    def _about_stock(self, symbol: str) -> dict[str, Any]:
        book = self.client.book(symbol)
        collars, noii = book.collars, book.noii
        return {
            "best_bid": status.price(book.bid),
            "best_ask": status.price(book.ask),
            "bid_shares": book.bids.get(book.bid or 0, 0),
            "ask_shares": book.asks.get(book.ask or 0, 0),
            "last_sale": status.price(book.last_sale),
            "state": STATES[book.state],
            "lower_collar": status.price(collars.lower_collar if collars else None),
            "upper_collar": status.price(collars.upper_collar if collars else None),
            "reference_price": status.price(noii.reference_price if noii else None),
            "imbalance_shares": noii.imbalance_shares if noii else 0,
        }
