"""Each stock's displayed book and state, rebuilt from ITCH."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, cast

from sortedcontainers import SortedDict

from ...engine.prices import Price
from ...protocol import itch
from ...protocol.message import Message
from .wire_price import WirePrice, dollars, dollars_or_none


class DollarCollars(NamedTuple):
    """An ITCH Auction Collar message, with its prices in dollars. A price of 0 is None."""

    timestamp: int  # In nanoseconds since midnight
    stock: str
    reference_price: Decimal | None
    upper_collar: Decimal | None
    lower_collar: Decimal | None
    extension: int


class DollarNoii(NamedTuple):
    """An ITCH Net Order Imbalance Indicator, with its prices in dollars. A price of 0 is None."""

    timestamp: int  # In nanoseconds since midnight
    paired_shares: int
    imbalance_shares: int
    imbalance_direction: str
    stock: str
    far_price: Decimal | None
    near_price: Decimal | None
    reference_price: Decimal | None
    cross_type: str
    price_variation: str


class FeedBook:
    """One stock as the feed shows it. The client updates it as messages arrive.

    `state` is ITCH's trading state letter, `operational_halt` says whether this market alone has
    stopped the stock, and `volume` is the number of shares traded. Prices are in the members that
    end in `_dollars`. Those without that ending hold the same as integers in $0.0001.
    """

    def __init__(self) -> None:
        self.bids: SortedDict[Price, int] = SortedDict()  # Shares by price
        self.asks: SortedDict[Price, int] = SortedDict()
        self.state: str | None = None
        self.operational_halt = False
        self.last_sale: Price | None = None
        self.volume = 0
        self.trades: dict[int, tuple[int, Price | None]] = {}  # Shares and price, by match
        self.collars: itch.AuctionCollar | None = None
        self.noii: itch.Noii | None = None

    @property
    def bid(self) -> Price | None:
        """The best displayed bid in $0.0001, or None."""
        return WirePrice(self.bids.peekitem(-1)[0]) if self.bids else None

    @property
    def ask(self) -> Price | None:
        """The best displayed offer in $0.0001, or None."""
        return WirePrice(self.asks.peekitem(0)[0]) if self.asks else None

    @property
    def is_crossed(self) -> bool:
        """Whether the best bid is at or above the best offer, which is normal in a halt."""
        bid = self.bid
        ask = self.ask
        return bid is not None and ask is not None and bid >= ask

    @property
    def bid_dollars(self) -> Decimal | None:
        """The best displayed bid, or None if there is none."""
        return dollars_or_none(self.bid)

    @property
    def ask_dollars(self) -> Decimal | None:
        """The best displayed offer, or None if there is none."""
        return dollars_or_none(self.ask)

    @property
    def bids_dollars(self) -> dict[Decimal, int]:
        """The shares bid at each price, from the lowest price to the highest."""
        return _levels_in_dollars(self.bids)

    @property
    def asks_dollars(self) -> dict[Decimal, int]:
        """The shares offered at each price, from the lowest price to the highest."""
        return _levels_in_dollars(self.asks)

    @property
    def last_sale_dollars(self) -> Decimal | None:
        """The price of the latest trade that was not broken, or None before the first."""
        return dollars_or_none(self.last_sale)

    @property
    def trades_dollars(self) -> dict[int, tuple[int, Decimal | None]]:
        """The shares and price of each printed trade, by match number, oldest first."""
        trades = self.trades.copy()  # The blocking exchange's thread may add one meanwhile.
        return {
            match: (shares, dollars_or_none(price)) for match, (shares, price) in trades.items()
        }

    @property
    def collars_dollars(self) -> DollarCollars | None:
        """The latest auction collars, or None if none came since the trading state changed."""
        collars = self.collars
        if collars is None:
            return None
        return DollarCollars(
            timestamp=collars.timestamp,
            stock=collars.stock,
            reference_price=dollars_or_none(collars.reference_price),
            upper_collar=dollars_or_none(collars.upper_collar),
            lower_collar=dollars_or_none(collars.lower_collar),
            extension=collars.extension,
        )

    @property
    def noii_dollars(self) -> DollarNoii | None:
        """The latest imbalance message, or None if none came since the trading state changed."""
        noii = self.noii
        if noii is None:
            return None
        return DollarNoii(
            timestamp=noii.timestamp,
            paired_shares=noii.paired_shares,
            imbalance_shares=noii.imbalance_shares,
            imbalance_direction=noii.imbalance_direction,
            stock=noii.stock,
            far_price=dollars_or_none(noii.far_price),
            near_price=dollars_or_none(noii.near_price),
            reference_price=dollars_or_none(noii.reference_price),
            cross_type=noii.cross_type,
            price_variation=noii.price_variation,
        )


def _levels_in_dollars(levels: SortedDict[Price, int]) -> dict[Decimal, int]:
    # The blocking exchange's thread may change the levels meanwhile. The plain dict's items are
    # copied in one step, which a SortedDict's own are not.
    snapshot = sorted(dict.items(cast(dict[Price, int], levels)))
    return {dollars(price): shares for price, shares in snapshot}


@dataclass(slots=True)
class DisplayedOrder:
    """What is left of an order on the feed."""

    side: SortedDict[Price, int]  # The bids or the asks of its book
    price: Price
    shares: int


class FeedBooks:
    """The books of every stock on a feed. A message about an order never seen is ignored."""

    def __init__(self, *, follows_breaks: bool = True) -> None:
        """Start with no books. `follows_breaks` keeps every trade, so that a break can undo it."""
        self.time = 0  # Of the latest message
        self.locates: dict[str, int] = {}
        self._follows_breaks = follows_breaks
        self._symbols: dict[int, str] = {}
        self._books: dict[int, FeedBook] = defaultdict(FeedBook)
        self._orders: dict[int, DisplayedOrder] = {}

    def __getitem__(self, stock: int | str) -> FeedBook:
        """Return a stock's book, by its locate code or its symbol."""
        locate = self.locates[stock] if isinstance(stock, str) else stock
        return self._books[locate]

    def symbol(self, locate: int) -> str:
        """Return the symbol with this locate code, or "locate 7" if the feed has not named it."""
        return self._symbols.get(locate, f"locate {locate}")

    def first_bid(self, stock: int | str) -> int | None:
        """Return the order reference of the bid that trades next, or None if there is no bid.

        That is the lowest reference at the best price, which need not be the first one shown.
        """
        book = self[stock]
        at_best_bid = (
            reference
            for reference, order in self._orders.items()
            if order.side is book.bids and order.price == book.bid
        )
        return min(at_best_bid, default=None)

    def forget(self) -> None:
        """Empty every book, but keep the symbols."""
        self._books.clear()
        self._orders.clear()

    def apply(self, message: Message) -> None:
        """Update the book that an ITCH message is about."""
        if not isinstance(message, itch.FeedMessage):
            return
        self.time = message.timestamp
        if not message.stock_locate:
            return
        book = self._books[message.stock_locate]
        symbol = getattr(message, "stock", None)
        if symbol is not None:
            self.locates[symbol] = message.stock_locate
            self._symbols[message.stock_locate] = symbol
        match message:
            case itch.AddOrder():
                side = book.bids if message.side == "B" else book.asks
                self._add(message.order_reference, side, message)
            case itch.OrderDelete():
                self._reduce(message.order_reference, None)
            case itch.OrderCancel():
                self._reduce(message.order_reference, message.shares)
            case itch.OrderReplace():
                if replaced := self._reduce(message.original_order_reference, None):
                    self._add(message.new_order_reference, replaced.side, message)
            case itch.OrderExecuted():
                self._execute(book, message)
            case itch.Trade() | itch.CrossTrade() if message.shares:
                self._record_trade(book, message.match_number, message.shares, message.price)
            case itch.BrokenTrade() if message.match_number in book.trades:
                self._break_trade(book, message.match_number)
            case itch.OperationalHalt() if message.market_code == "Q":
                book.operational_halt = message.action == "H"
            case itch.TradingAction():
                book.state = message.trading_state
                book.collars = None
                book.noii = None
            case itch.AuctionCollar():
                book.collars = message
            case itch.Noii():
                book.noii = message

    def _execute(self, book: FeedBook, execution: itch.OrderExecuted) -> None:
        """Take executed shares off an order, and count the trade if it is printable."""
        order = self._reduce(execution.order_reference, execution.shares)
        if getattr(execution, "printable", "Y") != "Y":
            return  # The cross's own print counts these shares.
        displayed_price = order.price if order else book.last_sale
        price = getattr(execution, "price", displayed_price)
        self._record_trade(book, execution.match_number, execution.shares, price)

    def _record_trade(self, book: FeedBook, match: int, shares: int, price: Price | None) -> None:
        """Count a trade in the book's last sale and volume."""
        if price:
            price = WirePrice(price)
        book.last_sale = price
        book.volume += shares
        if self._follows_breaks:
            book.trades[match] = shares, price

    def _break_trade(self, book: FeedBook, match: int) -> None:
        """Take a trade out of the volume, and make the latest one that is left the last sale."""
        shares, _ = book.trades.pop(match)
        book.volume -= shares
        if book.trades:
            _, book.last_sale = next(reversed(book.trades.values()))
        else:
            book.last_sale = None

    def _add(
        self,
        reference: int,
        side: SortedDict[Price, int],
        message: itch.AddOrder | itch.OrderReplace,
    ) -> None:
        """Put an order on one side of a book, in place of any with the same reference."""
        self._reduce(reference, None)
        if message.shares:
            self._orders[reference] = DisplayedOrder(side, message.price, message.shares)
            side[message.price] = side.get(message.price, 0) + message.shares

    def _reduce(self, reference: int, shares: int | None) -> DisplayedOrder | None:
        """Take `shares` off an order, or all of them if `shares` is None.

        Return the order, or None if it is unknown.
        """
        order = self._orders.get(reference)
        if order is None:
            return None
        removed = order.shares if shares is None else min(shares, order.shares)
        order.shares -= removed
        order.side[order.price] -= removed
        if not order.side[order.price]:
            del order.side[order.price]
        if not order.shares:
            del self._orders[reference]
        return order
