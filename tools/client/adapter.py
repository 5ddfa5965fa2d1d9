"""Answers `haltcross certify`'s prompts with the reference client. See docs/adapter.md."""

import json
import logging
from pathlib import Path
from typing import Any

import trio

from ...engine.errors import InvalidError
from ...engine.prices import decimal_or_none
from ...gateway.endpoints import Endpoints
from ..terminal.text_lines import typed_lines
from .blotter import Order
from .client import Client

CATCH_UP_SECONDS = 3
STATES = {"H": "halted", "P": "paused", "Q": "quoting", "T": "trading", None: "halted"}
IMBALANCE_SIDES = {"B": "buy", "S": "sell"}
KNOWS = [
    "depth", "volume", "operational_halt", "near_price", "far_price", "paired_shares",
    "imbalance_side", "feed_time",
    "first_bid", "join_feed", "new_sessions",
]  # fmt: skip


class Adapter:
    def __init__(self, endpoints: Endpoints, nursery: trio.Nursery) -> None:
        self.endpoints, self.nursery = endpoints, nursery
        self.client: Client
        self.orders: dict[str, Order] = {}
        self._case: trio.Nursery | None = None  # The client's tasks

    async def _hold_case(self, task_status: trio.TaskStatus[trio.Nursery]) -> None:
        async with trio.open_nursery() as case:
            task_status.started(case)
            await trio.sleep_forever()

    def make_client(self, prompt: dict[str, Any]) -> Client:
        return Client(self.endpoints, orders=prompt["orders"], feed=prompt["feed"])

    async def reply(self, prompt: dict[str, Any]) -> dict[str, Any]:
        try:
            reply = {"id": prompt["id"], "answer": await self._do(prompt)}
        except Exception as error:
            return {"id": prompt["id"], "error": repr(error)}
        return reply | {"knows": KNOWS} if prompt["do"] == "connect" else reply

    async def _do(self, prompt: dict[str, Any]) -> Any:
        if prompt["do"] == "connect":
            self.client, self.orders = self.make_client(prompt), {}
            self._case = case = await self.nursery.start(self._hold_case)
            await self.client.start(case)
            return None
        assert self._case
        if prompt["do"] == "end_case":
            self._case.cancel_scope.cancel()
            return None
        client, question = self.client, prompt.get("question")
        order: Any = self.orders.get(prompt.get("order", ""))
        is_for_feed = not client.protocol or (question and not order and question != "position")
        with trio.move_on_after(CATCH_UP_SECONDS):
            await client.ready()
            numbers = (0, prompt["after"]) if is_for_feed else (prompt["after"], 0)
            await client.until(lambda: client.has_heard(*numbers))
        match prompt["do"]:
            case "join_feed":
                await client.join_feed(prompt["feed"], self._case)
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
                client.entry.soup.replay()
            case "logout":
                await client.logout()
            case "ask" if order:
                return self._about_order(order)[prompt["question"]]
            case "ask" if question == "position":
                return client.position(prompt["symbol"])
            case "ask" if question == "feed_time":
                return client.feed.books.time
            case "ask" if question == "first_bid":
                return client.feed.books.first_bid(prompt["symbol"])
            case "ask" if question == "depth":
                book = client.book(prompt["symbol"])
                levels = (
                    reversed(book.bids.items()) if prompt["side"] == "buy" else book.asks.items()
                )
                return [[decimal_or_none(price), shares] for price, shares in levels]
            case "ask":
                return self._about_stock(prompt["symbol"])[prompt["question"]]
        return None

    def _about_order(self, order: Order) -> dict[str, Any]:
        return {
            "open_shares": order.open,
            "filled_shares": order.filled,
            "order_price": decimal_or_none(order.price),
            "fill_price": decimal_or_none(order.fills[-1][2] if order.fills else None),
        }

    def _about_stock(self, symbol: str) -> dict[str, Any]:
        book = self.client.book(symbol)
        collars, noii = book.collars, book.noii
        return {
            "best_bid": decimal_or_none(book.bid),
            "best_ask": decimal_or_none(book.ask),
            "bid_shares": book.bids.get(book.bid or 0, 0),
            "ask_shares": book.asks.get(book.ask or 0, 0),
            "last_sale": decimal_or_none(book.last_sale),
            "volume": book.volume,
            "state": STATES[book.state],
            "operational_halt": book.operational_halt,
            "lower_collar": decimal_or_none(collars.lower_collar if collars else None),
            "upper_collar": decimal_or_none(collars.upper_collar if collars else None),
            "reference_price": decimal_or_none(noii.reference_price if noii else None),
            "near_price": decimal_or_none(noii.near_price if noii else None),
            "far_price": decimal_or_none(noii.far_price if noii else None),
            "paired_shares": noii.paired_shares if noii else 0,
            "imbalance_shares": noii.imbalance_shares if noii else 0,
            "imbalance_side": IMBALANCE_SIDES.get(noii.imbalance_direction if noii else "", "none"),
        }


async def answer_prompts(endpoints: Endpoints) -> None:
    """Until standard input ends."""
    async with trio.open_nursery() as nursery:
        adapter, prompts = Adapter(endpoints, nursery), typed_lines()
        while line := await prompts.next():
            print(json.dumps(await adapter.reply(json.loads(line))), flush=True)
        nursery.cancel_scope.cancel()


def answer_for_ready_file(path: str) -> bool:
    """False if the file cannot be read, which is for the command line to explain."""
    try:
        endpoints = Endpoints.read(Path(path))
    except InvalidError:
        return False
    logging.basicConfig(format="%(message)s")
    trio.run(answer_prompts, endpoints)
    return True
