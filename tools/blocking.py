"""The embedded exchange on a thread of its own, for code that does not run on Trio."""

import threading
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import trio

from ..engine.errors import CommandError
from ..gateway.nursery import open_plain_nursery
from ..gateway.sequencing.real_time import RealClock
from .client import Client, Order
from .client.client import Protocol
from .client.feed_book import FeedBook
from .client.wire_price import Dollars
from .embedded import EmbeddedExchange, open_exchange

T = TypeVar("T")

SETTLE_SECONDS = 5  # For a client to hear its next message

__tracebackhide__ = True  # pytest then shows the caller's own line.


def _result_of(future: Future[T]) -> T:
    """A refusal comes without the exchange's frames, which would only bury its message."""
    if isinstance(error := future.exception(), CommandError):
        raise error.with_traceback(None) from None
    return future.result()


class BlockingExchange:
    """Each command is a method. It returns once this object's clients have heard the results."""

    def __init__(
        self, exchange: EmbeddedExchange, nursery: trio.Nursery, thread_ended: Future[None]
    ) -> None:
        self.endpoints, self.address = exchange.endpoints, exchange.address
        self._exchange, self._nursery, self._ended = exchange, nursery, thread_ended
        self._token = trio.lowlevel.current_trio_token()
        self._clients: list[Client] = []

    def run(self, command: str, *in_order: Any, **named: Any) -> dict[str, Any]:
        return self._call(partial(self._exchange.run, command, *in_order, **named))

    def __getattr__(self, name: str) -> Callable[..., dict[str, Any]]:
        getattr(self._exchange, name)
        return partial(self.run, name)

    def status(self, symbol: str | None = None) -> dict[str, Any]:
        return self._call_plain(partial(self._exchange.status, symbol))

    def client(self, username: str | None = None, orders: Protocol = "ouch50") -> "BlockingClient":
        """The reference client, logged in."""

        async def log_in() -> Client:
            client = Client(self.endpoints, username, orders)
            await client.start(self._nursery)
            with trio.fail_after(SETTLE_SECONDS) as limit:
                _extend_on_each_message(client, limit)
                await client.ready()
            self._clients.append(client)
            return client

        return BlockingClient(self, self._call(log_in))

    def _call_plain(self, function: Callable[[], T]) -> T:
        async def call() -> T:
            return function()

        return self._call(call)

    def _call(self, function: Callable[[], Awaitable[T]]) -> T:
        """Not through `trio.from_thread`, which refuses a caller that is itself on Trio."""
        outcome: Future[T] = Future()

        async def call() -> None:
            try:
                result = await function()
                await self._settle()
                outcome.set_result(result)
            except Exception as error:
                outcome.set_exception(error)

        self._token.run_sync_soon(self._nursery.start_soon, call)
        either: list[Future[Any]] = [outcome, self._ended]
        wait(either, return_when=FIRST_COMPLETED)
        if not outcome.done():
            raise RuntimeError("the exchange has stopped") from self._ended.exception()
        return _result_of(outcome)

    async def _settle(self) -> None:
        """Under a fault, a client may never catch up, so then it is not waited for."""
        exchange = self._exchange._server.venue
        if exchange.faults.in_force():
            await trio.lowlevel.checkpoint()
            return
        with trio.move_on_after(SETTLE_SECONDS) as limit:
            for client in self._clients:
                _extend_on_each_message(client, limit)
            while any(map(self._has_requests_on_the_way, self._clients)):  # noqa: ASYNC110
                await trio.sleep(0.001)
            for client in self._clients:
                port = exchange.sequencer.ports[str(client.protocol), client.entry.soup.username]
                last, feed_last = port.stream.last, exchange.feed.last
                await client.until(partial(client.has_heard, last, feed_last))

    def _has_requests_on_the_way(self, client: Client) -> bool:
        """Count by connection, since an account may have other clients, and a line may drop."""
        if ours := client.entry.soup.connection:
            for theirs in self._exchange._server.ports.connections:
                if ours.ends == (theirs.tcp.peer, theirs.tcp.local) and not theirs.why_closed:
                    return theirs.messages_taken < ours.messages_posted
        return bool(client.entry.unanswered)  # It sends these again once it has logged in.


def _extend_on_each_message(client: Client, limit: trio.CancelScope) -> None:
    """Give a client all the time that it needs for a long replay or a busy feed."""

    def extend(message: object) -> None:
        limit.deadline = trio.current_time() + SETTLE_SECONDS

    client.on_message = extend


class BlockingClient:
    def __init__(self, exchange: BlockingExchange, client: Client) -> None:
        self._call, self._client = exchange._call_plain, client

    def enter(self, side: str, shares: int, symbol: str, price: Dollars, **more: Any) -> Order:
        return self._call(partial(self._client.enter, side, shares, symbol, price, **more))

    def replace(self, order: Order, shares: int, price: Dollars) -> None:
        self._call(partial(self._client.replace, order, shares, price))

    def cancel(self, order: Order, shares: int = 0) -> None:
        self._call(partial(self._client.cancel, order, shares))

    def position(self, symbol: str) -> int:
        return self._call(partial(self._client.position, symbol))

    def book(self, symbol: str) -> FeedBook:
        return self._call(partial(self._client.book, symbol))


@contextmanager
def run_exchange(
    scenario: str | Path | None = None, **scenario_keys: Any
) -> Iterator[BlockingExchange]:
    """Takes what `open_exchange` takes."""
    started: Future[BlockingExchange] = Future()
    ended: Future[None] = Future()

    async def serve() -> None:
        async with (
            open_exchange(scenario, **scenario_keys) as exchange,
            open_plain_nursery() as nursery,
        ):
            started.set_result(BlockingExchange(exchange, nursery, ended))
            await trio.sleep_forever()

    def main() -> None:
        try:
            ended.set_result(trio.run(serve, clock=RealClock()))
        except BaseException as error:
            (ended if started.done() else started).set_exception(error)

    threading.Thread(target=main, name="haltcross", daemon=True).start()
    exchange = _result_of(started)
    try:
        yield exchange
    finally:
        if not ended.done():
            exchange._token.run_sync_soon(exchange._nursery.cancel_scope.cancel)
        ended.result()
