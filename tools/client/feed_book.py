"""Each stock's displayed book and state, rebuilt from ITCH."""

from collections import defaultdict
from dataclasses import dataclass

from sortedcontainers import SortedDict

from ...engine.prices import Price
from ...protocol import itch
from ...protocol.message import Message
from .wire_price import WirePrice


class FeedBook:
    """Prices are in $0.0001, and None where there is none."""

    def __init__(self) -> None:
        self.bids: SortedDict[Price, int] = SortedDict()  # Shares by price
        self.asks: SortedDict[Price, int] = SortedDict()
        self.state: str | None = None  # ITCH's letter
        self.operational_halt = False  # On this market
        self.last_sale: Price | None = None
        self.volume = 0
        self.trades: dict[int, tuple[int, Price | None]] = {}  # Shares and price, by match
        self.collars: itch.AuctionCollar | None = None
        self.noii: itch.Noii | None = None

    @property
    def bid(self) -> Price | None:
        return WirePrice(self.bids.peekitem(-1)[0]) if self.bids else None

    @property
    def ask(self) -> Price | None:
        return WirePrice(self.asks.peekitem(0)[0]) if self.asks else None

    @property
    def is_crossed(self) -> bool:
        """Or locked. That is normal in a halt."""
        return bool(self.bids and self.asks) and (self.bid or 0) >= (self.ask or 0)


@dataclass(slots=True)
class Shown:
    side: SortedDict[Price, int]
    price: Price
    shares: int


class FeedBooks:
    """A message about an order that was never seen is passed over."""

    def __init__(self, *, follows_breaks: bool = True) -> None:
        """To take back a broken trade, every trade must be kept."""
        self.time = 0  # Of the latest message
        self.locates: dict[str, int] = {}
        self._follows_breaks = follows_breaks
        self._symbols: dict[int, str] = {}
        self._books: dict[int, FeedBook] = defaultdict(FeedBook)
        self._orders: dict[int, Shown] = {}

    def __getitem__(self, stock: int | str) -> FeedBook:
        """By locate or by symbol."""
        return self._books[self.locates[stock] if isinstance(stock, str) else stock]

    def symbol(self, locate: int) -> str:
        return self._symbols.get(locate, f"locate {locate}")

    def first_bid(self, stock: int | str) -> int | None:
        """The reference that trades next. It is the lowest, which need not be the first shown."""
        book = self[stock]
        there = (n for n, x in self._orders.items() if x.side is book.bids and x.price == book.bid)
        return min(there, default=None)

    def forget(self) -> None:
        self._books.clear()
        self._orders.clear()

    def apply(self, m: Message) -> None:
        if not isinstance(m, itch.Header):
            return
        self.time = m.timestamp
        if not m.stock_locate:
            return
        book = self._books[m.stock_locate]
        if (symbol := getattr(m, "stock", None)) is not None:
            self.locates[symbol], self._symbols[m.stock_locate] = m.stock_locate, symbol
        match m:
            case itch.AddOrder():
                self._add(m.order_reference, book.bids if m.side == "B" else book.asks, m)
            case itch.OrderDelete() | itch.OrderCancel():
                self._reduce(m.order_reference, getattr(m, "shares", None))
            case itch.OrderReplace():
                if old := self._reduce(m.original_order_reference, None):
                    self._add(m.new_order_reference, old.side, m)
            case itch.OrderExecuted():
                order = self._reduce(m.order_reference, m.shares)
                if getattr(m, "printable", "Y") == "Y":  # Else a cross's own print counts it.
                    price = getattr(m, "price", order.price if order else book.last_sale)
                    self._print(book, m.match_number, m.shares, price)
            case itch.Trade() | itch.CrossTrade() if m.shares:
                self._print(book, m.match_number, m.shares, m.price)
            case itch.BrokenTrade() if m.match_number in book.trades:
                book.volume -= book.trades.pop(m.match_number)[0]
                _, book.last_sale = next(reversed(book.trades.values()), (0, None))
            case itch.OperationalHalt() if m.market_code == "Q":
                book.operational_halt = m.action == "H"
            case itch.TradingAction():
                book.state, book.collars, book.noii = m.trading_state, None, None
            case itch.AuctionCollar():
                book.collars = m
            case itch.Noii():
                book.noii = m

    def _print(self, book: FeedBook, match: int, shares: int, price: Price | None) -> None:
        price = price and WirePrice(price)
        book.last_sale, book.volume = price, book.volume + shares
        if self._follows_breaks:
            book.trades[match] = shares, price

    def _add(
        self, reference: int, side: SortedDict[Price, int], m: itch.AddOrder | itch.OrderReplace
    ) -> None:
        self._reduce(reference, None)
        if m.shares:
            self._orders[reference] = Shown(side, m.price, m.shares)
            side[m.price] = side.get(m.price, 0) + m.shares

    def _reduce(self, reference: int, shares: int | None) -> Shown | None:
        if order := self._orders.get(reference):
            taken = order.shares if shares is None else min(shares, order.shares)
            order.shares -= taken
            order.side[order.price] -= taken
            if not order.side[order.price]:
                del order.side[order.price]
            if not order.shares:
                del self._orders[reference]
        return order
