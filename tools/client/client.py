"""Order entry and a feed handler behind one face."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Literal, cast, get_args

import trio

from ...engine.errors import InvalidError, UnknownNameError
from ...engine.listing import as_on_the_feed, not_listed
from ...gateway.config.tables import choose, suggest
from ...gateway.endpoints import Endpoints
from ...gateway.network.sockets import Address
from ...gateway.nursery import open_plain_nursery
from ...protocol.message import Message
from .blotter import Order
from .feed_book import FeedBook
from .feed_handler import FeedHandler
from .order_entry import OrderEntry
from .requests import checked
from .wire_price import Dollars, read_price

Protocol = Literal["ouch50", "ouch42"]
Transport = Literal["itch", "mold", "glimpse"]

ASK_AGAIN_SECONDS = 0.25


def _entered(order: Order) -> Order:
    if not isinstance(order, Order):
        raise TypeError(f"expected the order that `enter` returned, not {order!r}")
    return order


class Client:
    """Requests return at once. Their results show in the `Order`, and `until` waits for them."""

    def __init__(
        self,
        endpoints: Endpoints,
        username: str | None = None,
        orders: Protocol | None = "ouch50",
        feed: Transport | None = "itch",
    ) -> None:
        wanted = [
            a for a in endpoints.accounts if (username or a.username).upper() == a.username.upper()
        ]
        if not wanted:
            others = suggest(username, [each.username for each in endpoints.accounts])
            raise InvalidError(f"the endpoints hold no account {username or ''}".strip() + others)
        orders = cast(Protocol, choose("orders", orders, get_args(Protocol))) if orders else None
        feed = cast(Transport, choose("feed", feed, get_args(Transport))) if feed else None
        login = wanted[0].username, wanted[0].password
        self.endpoints, self.protocol, self.transport = endpoints, orders, feed
        self.on_message: Callable[[Message], None] = lambda message: None
        self.entry = OrderEntry(orders or "ouch50", self._addresses(orders), *login, self._heard)
        self.feed = FeedHandler(self._addresses(feed and "itch"), *login, self._heard)
        self._news = trio.Event()
        self.entry.on_login = lambda: self._news.set()  # OUCH 4.2 is ready before any message.

    def _addresses(self, port: str | None) -> list[Address]:
        host, ports = self.endpoints.host, self.endpoints.ports
        if port and port not in ports:
            raise InvalidError(f"the endpoints hold no {port} port")
        return [(host, ports[name]) for name in (port, f"{port}_backup") if name in ports]

    async def start(self, nursery: trio.Nursery) -> None:
        if self.protocol:
            nursery.start_soon(self.entry.soup.run)
        await self._start_feed(nursery)

    async def join_feed(self, feed: Transport, nursery: trio.Nursery) -> None:
        """For a client that began with orders alone."""
        self.transport, self.feed.soup.addresses = feed, self._addresses("itch")
        await self._start_feed(nursery)

    async def _start_feed(self, nursery: trio.Nursery) -> None:
        if self.transport == "mold":
            if not self.endpoints.mold:
                raise InvalidError("this exchange sends no MoldUDP64: its scenario needs `mold`")
            ends = (each.rpartition(":") for each in self.endpoints.mold)
            lines = [(host.strip("[]"), int(port)) for host, _, port in ends]
            await nursery.start(self.feed.follow_lines, lines, self._addresses("rerequest")[0])
        elif self.transport == "glimpse":
            nursery.start_soon(self.feed.join_by_snapshot, self._addresses("glimpse")[0])
        elif self.transport:
            nursery.start_soon(self.feed.soup.run)

    def _heard(self, message: Message) -> None:
        self._news.set()
        self.on_message(message)

    async def until(self, condition: Callable[[], object]) -> None:
        """The condition is tried again after each message."""
        while not condition():
            if self._news.is_set():
                self._news = trio.Event()
            await self._news.wait()

    def has_heard(self, reply_number: int, feed_number: int) -> bool:
        return self.entry.soup.next_sequence > reply_number and self.feed.sequence >= feed_number

    async def ready(self) -> None:
        """Wait until orders can be sent."""
        entry = self.entry
        await self.until(lambda: entry.is_ready or entry.is_unsure or not self.protocol)
        while self.protocol and not entry.is_ready:
            with trio.move_on_after(ASK_AGAIN_SECONDS):
                await self.until(lambda: entry.is_ready)
            if entry.is_unsure:  # Our own answer may have come with other messages behind it.
                entry.is_unsure = False
                entry.ask_for_next_number()

    def enter(self, side: Any, shares: int, symbol: str, price: Dollars, **more: Any) -> Order:
        """`more` takes `time_in_force`, `display`, `cross` and `peg`."""
        return self.entry.enter(checked(side, shares, symbol, read_price(price), **more))

    def replace(self, order: Order, shares: int, price: Dollars) -> None:
        """`shares` is the total, with those already filled."""
        self.entry.replace(_entered(order), shares, read_price(price))

    def cancel(self, order: Order, shares: int = 0) -> None:
        """Down to `shares` in all."""
        self.entry.cancel(_entered(order), shares)

    def position(self, symbol: str) -> int:
        positions = self.entry.blotter.positions
        return positions[symbol if symbol in positions else as_on_the_feed(symbol.upper())]

    def book(self, symbol: str) -> FeedBook:
        """KeyError until the feed has named the symbol."""
        if isinstance(symbol, str) and symbol not in self.feed.books.locates:
            raise UnknownNameError(
                f"on the feed so far, {not_listed(symbol, self.feed.books.locates)}"
            )
        return self.feed.books[symbol]

    async def logout(self) -> None:
        await self.entry.soup.logout()
        await self.feed.soup.logout()


@asynccontextmanager
async def open_client(
    endpoints: Endpoints,
    username: str | None = None,
    *,
    orders: Protocol | None = "ouch50",
    feed: Transport | None = "itch",
) -> AsyncIterator[Client]:
    """Connects, and keeps reconnecting, until the block ends. Wait for `ready` before an order."""
    client = Client(endpoints, username, orders, feed)
    async with open_plain_nursery() as nursery:
        await client.start(nursery)
        yield client
        await client.logout()
        nursery.cancel_scope.cancel()
