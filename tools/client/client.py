"""The reference client, which joins order entry to a feed handler."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Literal, Unpack, cast, get_args

import trio

from ...engine.errors import InvalidError, UnknownNameError
from ...engine.listing import as_on_the_feed, not_listed
from ...engine.prices import Price
from ...gateway.config.tables import choose, suggest
from ...gateway.endpoints import Endpoints, Login
from ...gateway.network.sockets import Address
from ...gateway.nursery import open_plain_nursery
from ...protocol.message import Message
from ...protocol.protocols import OUCH50, Role, Transport, order_entry_protocol, port_named
from .blotter import Order
from .feed_book import FeedBook
from .feed_handler import FeedHandler
from .order_entry import OrderEntry
from .requests import REQUESTS_BY_PROTOCOL, OptionalTerms, Side, read_terms
from .unit_check import PriceUnitWarning, check_unit, plain_number, warn_caller
from .wire_price import Dollars, read_price

# What the client speaks, spelt out for type checkers. Each is also the name of its port.
OrderProtocol = Literal["ouch50", "ouch42"]
FeedTransport = Literal["itch", "mold", "glimpse"]

ASK_AGAIN_SECONDS = 0.25  # How long `ready` waits before it repeats an Account Query


class Client:
    """The reference broker client on Trio. Get one from `open_client`.

    A request returns at once. Its results show in the `Order` later, and `until` waits for them.
    """

    def __init__(
        self,
        endpoints: Endpoints,
        username: str | None = None,
        orders: OrderProtocol | None = "ouch50",
        feed: FeedTransport | None = "itch",
    ) -> None:
        login = _find_login(endpoints, username)
        self.endpoints = endpoints
        self.protocol: OrderProtocol | None = None
        self.transport: FeedTransport | None = None
        if orders:
            self.protocol = cast(OrderProtocol, choose("orders", orders, REQUESTS_BY_PROTOCOL))
        if feed:
            self.transport = cast(FeedTransport, choose("feed", feed, get_args(FeedTransport)))
        order_addresses = self._addresses(self.protocol) if self.protocol else []
        feed_addresses = self._addresses("itch") if self.transport else []
        self.on_message: Callable[[Message], None] = lambda message: None
        # A client that sends no orders still has an empty blotter, in an entry that never connects.
        protocol = order_entry_protocol(self.protocol) if self.protocol else OUCH50
        self.entry = OrderEntry(protocol, order_addresses, login, self._notify)
        self.feed = FeedHandler(feed_addresses, login, self._notify)
        self._changed = trio.Event()
        self.entry.on_login = lambda: self._changed.set()  # OUCH 4.2 is ready before any message.

    async def ready(self) -> None:
        """Wait until the client has logged in and can send orders."""
        entry = self.entry
        await self.until(lambda: entry.is_ready or entry.must_ask_again or not self.protocol)
        while self.protocol and not entry.is_ready:
            with trio.move_on_after(ASK_AGAIN_SECONDS):
                await self.until(lambda: entry.is_ready)
            if entry.must_ask_again:  # Other messages followed the answer, so it may be an old one.
                entry.must_ask_again = False
                entry.ask_for_next_number()

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait until `condition()` is true. It is called again after each message."""
        while not condition():
            if self._changed.is_set():
                self._changed = trio.Event()
            await self._changed.wait()

    def enter(
        self, side: Side, shares: int, symbol: str, price: Dollars, **more: Unpack[OptionalTerms]
    ) -> Order:
        """Send a new order, and return the `Order` in which its results will show.

        `price` is in dollars, or "market". The optional terms are `time_in_force` ("day",
        "extended" or "ioc"), `display` ("visible", "attributed" or "hidden"), `cross` ("halt",
        "open" or "close") and `peg` ("midpoint").
        """
        terms = read_terms(side, shares, symbol, price, more)
        warn_caller(self.check_price_unit(price, symbol))
        return self.entry.enter(terms)

    def replace(self, order: Order, shares: int, price: Dollars) -> None:
        """Change an order's size and price. `shares` is its new total, including those filled."""
        require_order(order)
        wire_price = read_price(price)
        warn_caller(self.check_price_unit(price, order.terms.symbol, order))
        self.entry.replace(order, shares, wire_price)

    def cancel(self, order: Order, shares: int = 0) -> None:
        """Cancel an order, or cut it down to `shares` in all, including those filled."""
        require_order(order)
        self.entry.cancel(order, shares)

    def position(self, symbol: str) -> int:
        """Return the number of shares that the account holds, which is negative if it is short."""
        positions = self.entry.blotter.positions
        if symbol in positions:
            return positions[symbol]
        return positions[as_on_the_feed(symbol.upper())]

    def book(self, symbol: str) -> FeedBook:
        """Return a stock as the feed shows it. Raise `KeyError` until the feed has named it."""
        if isinstance(symbol, str) and symbol not in self.feed.books.locates:
            raise UnknownNameError(
                f"on the feed so far, {not_listed(symbol, self.feed.books.locates)}"
            )
        return self.feed.books[symbol]

    async def start(self, nursery: trio.Nursery) -> None:
        """Start the tasks that connect to the order port and the feed."""
        if self.protocol:
            nursery.start_soon(self.entry.soup.run)
        if self.transport:
            await self._start_feed(self.transport, nursery)

    async def join_feed(self, feed: FeedTransport, nursery: trio.Nursery) -> None:
        """Start to follow the feed, in a client that began with orders alone."""
        self.feed.soup.addresses = self._addresses("itch")
        self.transport = feed
        await self._start_feed(feed, nursery)

    async def logout(self) -> None:
        """Log out of the order port and the feed, and stop reconnecting."""
        await self.entry.soup.logout()
        await self.feed.soup.logout()

    def has_heard(self, reply_number: int, feed_number: int) -> bool:
        """Return whether the replies and the feed have been applied up to these numbers."""
        return self.entry.soup.next_sequence > reply_number and self.feed.sequence >= feed_number

    def check_price_unit(
        self,
        price: Dollars,
        symbol: str,
        replaced: Order | None = None,
        previous_close: Price | None = None,
    ) -> PriceUnitWarning | None:
        """Return a warning if `price` is a plain number hundreds of times the stock's price.

        The stock's price comes from the feed and from the account's own fills and orders. Neither
        OUCH nor ITCH carries the previous close, so a caller that knows it passes it in.
        """
        number = plain_number(price)
        if number is None:
            return None
        books = self.feed.books
        book = books[symbol] if symbol in books.locates else FeedBook()
        blotter = self.entry.blotter
        market_prices = [
            book.last_sale,
            blotter.latest_fill_prices.get(symbol),
            book.ask,
            book.noii.reference_price if book.noii else None,
            book.collars.reference_price if book.collars else None,
            previous_close,
            book.bid,  # Last, since a lone bid may be far below the stock's worth
        ]
        own_orders = [replaced, blotter.latest_orders.get(symbol)]
        own_limits = [order.price for order in own_orders if order]
        return check_unit(number, symbol, market_prices, own_limits)

    def _addresses(self, port: str) -> list[Address]:
        """Return the address of a port, and then that of its backup if it has one."""
        ports = self.endpoints.ports
        if port not in ports:
            raise InvalidError(f"the endpoints hold no {port} port")
        addresses = [(self.endpoints.host, ports[port])]
        backup = port_named(port).twin
        if backup and backup.name in ports:
            addresses.append((self.endpoints.host, ports[backup.name]))
        return addresses

    async def _start_feed(self, transport: FeedTransport, nursery: trio.Nursery) -> None:
        """Start the task that follows the feed from the port of this name."""
        port = port_named(transport)
        if port.transport is Transport.MOLD_LINES:
            lines = _mold_lines(self.endpoints)
            await nursery.start(self.feed.follow_lines, lines, self._addresses("rerequest")[0])
        elif port.protocol.role is Role.SNAPSHOT:
            nursery.start_soon(self.feed.join_by_snapshot, self._addresses(port.name)[0])
        elif port.protocol.role is Role.MARKET_DATA and port.transport is Transport.TCP:
            nursery.start_soon(self.feed.soup.run)
        else:
            raise UnknownNameError(f"the reference client has no feed {transport!r}")

    def _notify(self, message: Message) -> None:
        """Wake whoever waits in `until`, and pass the message to `on_message`."""
        self._changed.set()
        self.on_message(message)


def require_order(order: object) -> None:
    """Raise `TypeError` unless `order` is an `Order`."""
    if not isinstance(order, Order):
        raise TypeError(f"expected the order that `enter` returned, not {order!r}")


def _find_login(endpoints: Endpoints, username: str | None) -> Login:
    """Return the login with this username, in any case, or the first one if none is named."""
    for login in endpoints.accounts:
        if not username or username.upper() == login.username.upper():
            return login
    suggestion = suggest(username, [login.username for login in endpoints.accounts])
    raise InvalidError(f"the endpoints hold no account {username or ''}".strip() + suggestion)


def _mold_lines(endpoints: Endpoints) -> list[Address]:
    """Return the addresses to which the exchange sends MoldUDP64."""
    if not endpoints.mold:
        raise InvalidError("this exchange sends no MoldUDP64: its scenario needs `mold`")
    lines = []
    for destination in endpoints.mold:
        host, _, port = destination.rpartition(":")
        lines.append((host.strip("[]"), int(port)))
    return lines


@asynccontextmanager
async def open_client(
    endpoints: Endpoints,
    username: str | None = None,
    *,
    orders: OrderProtocol | None = "ouch50",
    feed: FeedTransport | None = "itch",
) -> AsyncIterator[Client]:
    """Connect the reference client to an exchange, and keep it connected until the block ends.

    Await the client's `ready()` before the first order.

    Args:
        endpoints: An exchange's `endpoints`, or `Endpoints.read(path)` for a ready file.
        username: The account to log in as. The default is the first.
        orders: The OUCH version, or None to send no orders.
        feed: How to follow ITCH: over SoupBinTCP ("itch"), over MoldUDP64 ("mold"), from a
            snapshot and then over SoupBinTCP ("glimpse"), or not at all (None).
    """
    client = Client(endpoints, username, orders, feed)
    async with open_plain_nursery() as nursery:
        await client.start(nursery)
        yield client
        await client.logout()
        nursery.cancel_scope.cancel()
