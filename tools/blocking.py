"""The embedded exchange on a thread of its own, for code that does not run on Trio."""

import threading
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar, Unpack

import trio

from .. import __all__ as package_names
from ..engine.errors import CommandError
from ..engine.prices import Price
from ..gateway.endpoints import Endpoints
from ..gateway.nursery import open_plain_nursery
from ..gateway.sequencing.real_time import RealClock
from .client import Client, Order
from .client.client import OrderProtocol, require_order
from .client.feed_book import FeedBook
from .client.requests import OptionalTerms, Side, read_terms
from .client.unit_check import PriceUnitWarning, plain_number, warn_caller
from .client.wire_price import Dollars, read_price
from .command_methods import BlockingCommands
from .embedded import EmbeddedExchange, implement_commands, open_exchange, unknown_attribute

T = TypeVar("T")

CATCH_UP_SECONDS = 5  # How long a client may wait for its next message

__tracebackhide__ = True  # pytest then shows the caller's own line.


class BlockingExchange(BlockingCommands):
    """An exchange on a thread of its own. Get one from `run_exchange` or the pytest fixture.

    Each command is a method, as in `exchange.halt("ABC")`. It returns the command's reply once
    the clients from `client()` have heard its results, and raises `CommandError` if the command is
    malformed or refused. `endpoints` holds the ports and logins.
    """

    def __init__(
        self, exchange: EmbeddedExchange, nursery: trio.Nursery, thread_ended: Future[None]
    ) -> None:
        self.endpoints: Endpoints = exchange.endpoints
        self._exchange = exchange
        self._server = exchange._server
        self._nursery = nursery
        self._thread_ended = thread_ended
        self._token = trio.lowlevel.current_trio_token()
        self._clients: list[Client] = []

    def address(self, port: str) -> tuple[str, int]:
        """Return the host and number of a port, such as "ouch50" or "itch"."""
        return self._exchange.address(port)

    def status(self, symbol: str | None = None) -> dict[str, Any]:
        """Return what `GET /api/status` gives, or one symbol's part of it."""
        return self._call_sync(partial(self._exchange.status, symbol))

    def run(self, command: str, *positional: Any, **named: Any) -> dict[str, Any]:
        """Run the command with this name, and return its reply.

        Positional arguments go in the order of `haltcross ctl`, and skip those given by name.
        """
        parse = partial(self._exchange._parse_call, command, positional, named)
        parsed, warning = self._call_sync(parse, waits_for_clients=False)
        warn_caller(warning)
        return self._call(partial(self._server.venue.run, parsed))

    def client(
        self, username: str | None = None, orders: OrderProtocol = "ouch50"
    ) -> "BlockingClient":
        """Log a reference client in to an order port and the feed, and return it.

        The default account is the first. `orders` is the OUCH version.
        """

        async def log_in() -> Client:
            client = Client(self.endpoints, username, orders)
            await client.start(self._nursery)
            with trio.fail_after(CATCH_UP_SECONDS) as time_limit:
                _extend_on_each_message(client, time_limit)
                await client.ready()
            self._clients.append(client)
            return client

        return BlockingClient(self, self._call(log_in))

    def _call_sync(self, function: Callable[[], T], *, waits_for_clients: bool = True) -> T:
        """Run a plain function on the exchange's thread, and return its result, as `_call` does."""

        async def call() -> T:
            return function()

        return self._call(call, waits_for_clients=waits_for_clients)

    def _call(self, function: Callable[[], Awaitable[T]], *, waits_for_clients: bool = True) -> T:
        """Run an async function on the exchange's thread, and return its result.

        With `waits_for_clients`, also wait for the clients to catch up. `trio.from_thread` would
        not do here, since it refuses a caller that is itself on Trio.
        """
        outcome: Future[T] = Future()

        async def call() -> None:
            try:
                result = await function()
                if waits_for_clients:
                    await self._wait_for_clients()
                outcome.set_result(result)
            except Exception as error:
                outcome.set_exception(error)

        self._token.run_sync_soon(self._nursery.start_soon, call)
        outcome_or_end: list[Future[Any]] = [outcome, self._thread_ended]
        wait(outcome_or_end, return_when=FIRST_COMPLETED)
        if not outcome.done():
            raise RuntimeError("the exchange has stopped") from self._thread_ended.exception()
        return _result_of(outcome)

    async def _wait_for_clients(self) -> None:
        """Wait until the exchange has our clients' requests, and they have all of its messages.

        Give up silently after `CATCH_UP_SECONDS` with no message. Under a fault a client may never
        catch up, so then nothing is waited for.
        """
        exchange = self._server.venue
        if exchange.faults.in_force():
            await trio.lowlevel.checkpoint()
            return
        with trio.move_on_after(CATCH_UP_SECONDS) as time_limit:
            for client in self._clients:
                _extend_on_each_message(client, time_limit)
            while any(map(self._has_requests_in_flight, self._clients)):  # noqa: ASYNC110
                await trio.sleep(0.001)
            for client in self._clients:
                port = exchange.sequencer.ports[str(client.protocol), client.entry.soup.username]
                await client.until(partial(client.has_heard, port.stream.last, exchange.feed.last))

    def _has_requests_in_flight(self, client: Client) -> bool:
        """Return whether a client has sent a request that the exchange has not yet handled.

        The count is by connection, since an account may have other clients, and a line may drop.
        """
        if client_side := client.entry.soup.connection:
            for server_side in self._server.ports.connections:
                is_other_end = client_side.addresses == (
                    server_side.tcp.peer,
                    server_side.tcp.local,
                )
                if is_other_end and not server_side.why_closed:
                    return server_side.messages_taken < client_side.messages_posted
        return bool(client.entry.unanswered)  # The client sends these again after its login.

    def _previous_close(self, symbol: str) -> Price | None:
        """Return a symbol's previous close, or what stands in for it on a first day."""
        stock = self._server.venue.market.stocks.get(symbol)
        return stock.listing.base_price if stock else None

    if not TYPE_CHECKING:  # A type checker that saw `__getattr__` would accept any name.

        def __getattr__(self, name: str) -> NoReturn:
            if name in package_names:
                raise AttributeError(
                    f"{name} belongs to the package, and this is an exchange. In a test, the "
                    f"fixture hides the package: write `from haltcross import {name}`"
                )
            raise unknown_attribute(name)


def _blocking_method(command: str) -> Callable[..., Any]:
    """Return the body of `BlockingExchange.<command>`, for `implement_commands` to install."""

    def method(self: BlockingExchange, *positional: Any, **named: Any) -> dict[str, Any]:
        return self.run(command, *positional, **named)

    return method


implement_commands(BlockingExchange, BlockingCommands, _blocking_method)


class BlockingClient:
    """The reference broker client, for blocking code. Get one from `BlockingExchange.client`.

    Unless a fault is in force, each call returns once the client has heard its results.
    """

    def __init__(self, exchange: BlockingExchange, client: Client) -> None:
        self._exchange = exchange
        self._client = client

    def enter(
        self, side: Side, shares: int, symbol: str, price: Dollars, **more: Unpack[OptionalTerms]
    ) -> Order:
        """Send a new order, and return the `Order` in which its results show.

        `price` is in dollars, or "market". The optional terms are `time_in_force` ("day",
        "extended" or "ioc"), `display` ("visible", "attributed" or "hidden"), `cross` ("halt",
        "open" or "close") and `peg` ("midpoint").
        """
        read = partial(read_terms, side, shares, symbol, price, more)
        terms = self._exchange._call_sync(read, waits_for_clients=False)
        self._warn_of_wrong_unit(price, symbol)
        return self._exchange._call_sync(partial(self._client.entry.enter, terms))

    def replace(self, order: Order, shares: int, price: Dollars) -> None:
        """Change an order's size and price. `shares` is its new total, including those filled."""
        require_order(order)
        wire_price = self._exchange._call_sync(partial(read_price, price), waits_for_clients=False)
        self._warn_of_wrong_unit(price, order.terms.symbol, order)
        self._exchange._call_sync(partial(self._client.entry.replace, order, shares, wire_price))

    def cancel(self, order: Order, shares: int = 0) -> None:
        """Cancel an order, or cut it down to `shares` in all, including those filled."""
        self._exchange._call_sync(partial(self._client.cancel, order, shares))

    def position(self, symbol: str) -> int:
        """Return the number of shares that the account holds, which is negative if it is short."""
        return self._exchange._call_sync(partial(self._client.position, symbol))

    def book(self, symbol: str) -> FeedBook:
        """Return a stock as the feed shows it. Raise `KeyError` if the feed has not named it."""
        return self._exchange._call_sync(partial(self._client.book, symbol))

    def _warn_of_wrong_unit(
        self, price: Dollars, symbol: str, replaced: Order | None = None
    ) -> None:
        """Check a price on the exchange's thread, and issue any warning on the caller's."""

        def check() -> PriceUnitWarning | None:
            previous_close = self._exchange._previous_close(symbol)
            return self._client.check_price_unit(price, symbol, replaced, previous_close)

        if plain_number(price) is not None:
            warn_caller(self._exchange._call_sync(check, waits_for_clients=False))


def _result_of(future: Future[T]) -> T:
    """Return a future's result or raise its error, a `CommandError` without its old traceback.

    The exchange's frames would only bury the message.
    """
    error = future.exception()
    if isinstance(error, CommandError):
        raise error.with_traceback(None) from None
    return future.result()


def _extend_on_each_message(client: Client, time_limit: trio.CancelScope) -> None:
    """Restart a time limit whenever the client hears a message, as in a long replay.

    This takes over the client's `on_message`.
    """

    def extend(message: object) -> None:
        time_limit.deadline = trio.current_time() + CATCH_UP_SECONDS

    client.on_message = extend


@contextmanager
def run_exchange(
    scenario: str | Path | None = None, **scenario_keys: Any
) -> Iterator[BlockingExchange]:
    """Run an exchange on free ports, on a thread of its own, until the block ends.

    Its clock stands still unless `speed` is given.

    Args:
        scenario: A scenario's file, or the name of a shipped one. With none, the exchange lists
            ABC, which closed at $100, and XYZ, which closed at $25.
        **scenario_keys: Keys that override the scenario's, such as `start="15:50"`.
    """
    started: Future[BlockingExchange] = Future()
    ended: Future[None] = Future()

    async def serve() -> None:
        async with (
            open_exchange(scenario, **scenario_keys) as exchange,
            open_plain_nursery() as nursery,
        ):
            started.set_result(BlockingExchange(exchange, nursery, ended))
            await trio.sleep_forever()

    def run_thread() -> None:
        try:
            trio.run(serve, clock=RealClock())
            ended.set_result(None)
        except BaseException as error:
            if started.done():
                ended.set_exception(error)
            else:
                started.set_exception(error)

    threading.Thread(target=run_thread, name="haltcross", daemon=True).start()
    exchange = _result_of(started)
    try:
        yield exchange
    finally:
        if not ended.done():
            exchange._token.run_sync_soon(exchange._nursery.cancel_scope.cancel)
        ended.result()
