"""Answers `haltcross certify`'s prompts with the reference client. See docs/adapter.md."""

import json
import logging
from pathlib import Path
from typing import Any

import trio

from ...engine.errors import InvalidError
from ...engine.prices import decimal_or_none
from ...gateway.endpoints import Endpoints
from ..terminal.text_lines import stdin_lines
from .blotter import Order
from .client import Client
from .feed_book import FeedBook

CATCH_UP_SECONDS = 3
STATES = {"H": "halted", "P": "paused", "Q": "quoting", "T": "trading", None: "halted"}
IMBALANCE_SIDES = {"B": "buy", "S": "sell"}
ORDER_TERMS = "side", "shares", "symbol", "price", "time_in_force", "display", "cross", "peg"
# The optional questions and prompts that this adapter takes
KNOWS = [
    "depth", "volume", "operational_halt", "near_price", "far_price", "paired_shares",
    "imbalance_side", "feed_time",
    "first_bid", "join_feed", "new_sessions",
]  # fmt: skip


class Adapter:
    """Carries out certification prompts with a reference client, a new one for each case."""

    def __init__(self, endpoints: Endpoints, nursery: trio.Nursery) -> None:
        self.endpoints = endpoints
        self.nursery = nursery
        self.client: Client
        self.orders: dict[str, Order] = {}  # By the label that the prompts use
        self._case: trio.Nursery | None = None  # Holds the tasks of this case's client

    def make_client(self, prompt: dict[str, Any]) -> Client:
        """Return the client that a `connect` prompt asks for, not yet started."""
        return Client(self.endpoints, orders=prompt["orders"], feed=prompt["feed"])

    async def reply(self, prompt: dict[str, Any]) -> dict[str, Any]:
        """Carry out a prompt, and return the reply, which holds its answer or its error."""
        try:
            reply = {"id": prompt["id"], "answer": await self._do(prompt)}
        except Exception as error:
            return {"id": prompt["id"], "error": repr(error)}
        if prompt["do"] == "connect":
            reply["knows"] = KNOWS
        return reply

    async def _do(self, prompt: dict[str, Any]) -> Any:
        """Carry out a prompt. Return the answer if it is a question, and otherwise None."""
        if prompt["do"] == "connect":
            self.client = self.make_client(prompt)
            self.orders = {}
            self._case = case = await self.nursery.start(_open_case_nursery)
            await self.client.start(case)
            return None
        assert self._case
        if prompt["do"] == "end_case":
            self._case.cancel_scope.cancel()
            return None
        client = self.client
        order: Any = self.orders.get(prompt.get("order", ""))
        await self._catch_up(prompt, order)
        match prompt["do"]:
            case "join_feed":
                await client.join_feed(prompt["feed"], self._case)
            case "enter":
                terms = {key: prompt[key] for key in ORDER_TERMS}
                self.orders[prompt["order"]] = client.enter(**terms)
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
            case "ask":
                return self._answer(prompt, order)
        return None

    async def _catch_up(self, prompt: dict[str, Any], order: Order | None) -> None:
        """Wait briefly for the message numbered `after`, in the stream that the prompt is about."""
        client = self.client
        question = prompt.get("question")
        asks_about_feed = question and not order and question != "position"
        if asks_about_feed or not client.protocol:
            reply_number = 0
            feed_number = prompt["after"]
        else:
            reply_number = prompt["after"]
            feed_number = 0
        with trio.move_on_after(CATCH_UP_SECONDS):
            await client.ready()
            await client.until(lambda: client.has_heard(reply_number, feed_number))

    def _answer(self, prompt: dict[str, Any], order: Order | None) -> Any:
        """Return the answer to an `ask` prompt."""
        client = self.client
        question = prompt["question"]
        if order:
            return _order_answers(order)[question]
        match question:
            case "position":
                return client.position(prompt["symbol"])
            case "feed_time":
                return client.feed.books.time
            case "first_bid":
                return client.feed.books.first_bid(prompt["symbol"])
            case "depth":
                return _depth(client.book(prompt["symbol"]), prompt["side"])
            case _:
                return _stock_answers(client.book(prompt["symbol"]))[question]


async def _open_case_nursery(task_status: trio.TaskStatus[trio.Nursery]) -> None:
    """Hand back a nursery that stays open until it is cancelled."""
    async with trio.open_nursery() as nursery:
        task_status.started(nursery)
        await trio.sleep_forever()


def _depth(book: FeedBook, side: str) -> list[list[Any]]:
    """Return the price and shares of each level on one side, the best price first."""
    levels = reversed(book.bids.items()) if side == "buy" else book.asks.items()
    return [[decimal_or_none(price), shares] for price, shares in levels]


def _order_answers(order: Order) -> dict[str, Any]:
    """Return the answer to each question about an order."""
    last_fill_price = None
    if order.fills:
        _, _, last_fill_price = order.fills[-1]
    return {
        "open_shares": order.open,
        "filled_shares": order.filled,
        "order_price": decimal_or_none(order.price),
        "fill_price": decimal_or_none(last_fill_price),
    }


def _stock_answers(book: FeedBook) -> dict[str, Any]:
    """Return the answer to each question about a stock."""
    collars = book.collars
    noii = book.noii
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
    """Answer each prompt on standard input with a line of JSON, until the input ends."""
    async with trio.open_nursery() as nursery:
        adapter = Adapter(endpoints, nursery)
        prompts = stdin_lines()
        while line := await prompts.next():
            reply = await adapter.reply(json.loads(line))
            print(json.dumps(reply), flush=True)
        nursery.cancel_scope.cancel()


def answer_for_ready_file(path: str) -> bool:
    """Answer prompts for the exchange in a ready file, and return True once they end.

    Return False at once if the file cannot be read. The command line then explains why.
    """
    try:
        endpoints = Endpoints.read(Path(path))
    except InvalidError:
        return False
    logging.basicConfig(format="%(message)s")
    trio.run(answer_prompts, endpoints)
    return True
