"""Each stock's book, trades and state, worked out from the ITCH messages alone.

This is the judge's only model of the feed. It shares no code with the engine or with the
reference client.
"""

from collections import defaultdict, deque
from dataclasses import dataclass

from ....protocol import itch
from .answer_key import EVIDENCE_MAX, NumberedMessage

STATES = {"H": "halted", "P": "paused", "Q": "quoting", "T": "trading"}
THIS_MARKET = "Q"

PriceLevels = dict[int, int]  # The displayed shares at each price, on one side of a book


@dataclass(slots=True)
class PrintedTrade:
    """A trade that counts towards the last sale and the volume."""

    message_number: int
    shares: int
    price: int
    is_broken: bool = False


@dataclass(slots=True)
class FeedOrder:
    """An order on the feed, and the side of the book that holds it."""

    levels: PriceLevels
    price: int
    shares: int


class TrackedStock:
    """One stock as the feed shows it."""

    def __init__(self, symbol: str, locate: int) -> None:
        self.symbol = symbol
        self.locate = locate
        self.levels: dict[str, PriceLevels] = {"B": {}, "S": {}}  # By ITCH's side letter
        self.trades: list[PrintedTrade] = []
        self.state = "halted"  # ITCH says so of a stock left out of the morning's trading actions.
        self.is_halted_here = False  # An operational halt on this market
        # The number of the last trading action or cross. Either may end an auction.
        self.last_auction_end = 0
        # The latest few messages of each type
        self.latest: dict[str, deque[NumberedMessage]] = defaultdict(
            lambda: deque(maxlen=EVIDENCE_MAX)
        )

    @property
    def is_crossed(self) -> bool:
        """Whether the best bid is at or above the best offer."""
        bids = self.levels["B"]
        asks = self.levels["S"]
        return bool(bids and asks and max(bids) >= min(asks))


class FeedModel:
    """Every stock that the feed has named."""

    def __init__(self) -> None:
        self.stocks: dict[str, TrackedStock] = {}  # By symbol
        self.is_day_over = False
        self._by_locate: dict[int, TrackedStock] = {}
        self._orders: dict[int, FeedOrder] = {}  # By order reference
        self._trades: dict[int, list[PrintedTrade]] = defaultdict(list)  # By match number

    def apply(self, number: int, message: itch.FeedMessage) -> TrackedStock | None:
        """Apply the next message, and return the stock that it names, if any.

        Raises `LookupError` if the message cannot follow the earlier ones.
        """
        if isinstance(message, itch.StockDirectory) and message.stock not in self.stocks:
            stock = TrackedStock(message.stock, message.stock_locate)
            self.stocks[stock.symbol] = stock
            self._by_locate[stock.locate] = stock
        if not message.stock_locate:  # It is about the whole market, though it may name a symbol.
            if isinstance(message, itch.SystemEvent) and message.event_code == "E":
                self.is_day_over = True
            return self.stocks.get(getattr(message, "stock", ""))
        stock = self._by_locate[message.stock_locate]
        stock.latest[message.type].append(NumberedMessage(number, message))
        self._apply_to_stock(stock, number, message)
        return stock

    def first_bid(self, stock: TrackedStock) -> int | None:
        """Return the reference of the order that is first in line at the best bid.

        Priority follows the reference, and not the order in which the Add messages came.
        """
        bids = stock.levels["B"]
        best_price = max(bids, default=0)
        references = (
            reference
            for reference, order in self._orders.items()
            if order.levels is bids and order.price == best_price
        )
        return min(references, default=None)

    def _apply_to_stock(self, stock: TrackedStock, number: int, message: itch.FeedMessage) -> None:
        match message:
            case itch.AddOrder():
                order = FeedOrder(stock.levels[message.side], message.price, message.shares)
                self._add_order(message.order_reference, order)
            case itch.OrderDelete():
                self._remove_shares(message.order_reference, shares=None)
            case itch.OrderReplace():
                old = self._remove_shares(message.original_order_reference, shares=None)
                order = FeedOrder(old.levels, message.price, message.shares)
                self._add_order(message.new_order_reference, order)
            case itch.OrderCancel():
                self._remove_shares(message.order_reference, message.shares)
            case itch.OrderExecutedWithPrice():
                self._remove_shares(message.order_reference, message.shares)
                if message.printable == "Y":
                    trade = PrintedTrade(number, message.shares, message.price)
                    self._add_trade(stock, message.match_number, trade)
            case itch.OrderExecuted():
                order = self._remove_shares(message.order_reference, message.shares)
                trade = PrintedTrade(number, message.shares, order.price)
                self._add_trade(stock, message.match_number, trade)
            case itch.Trade() | itch.CrossTrade():
                if message.shares:
                    trade = PrintedTrade(number, message.shares, message.price)
                    self._add_trade(stock, message.match_number, trade)
                if isinstance(message, itch.CrossTrade):
                    stock.last_auction_end = number
            case itch.BrokenTrade():
                for trade in self._trades[message.match_number]:
                    trade.is_broken = True
            case itch.TradingAction():
                stock.state = STATES[message.trading_state]
                stock.last_auction_end = number
            case itch.OperationalHalt() if message.market_code == THIS_MARKET:
                stock.is_halted_here = message.action == "H"

    def _add_order(self, reference: int, order: FeedOrder) -> None:
        if reference in self._orders or not (order.shares and order.price):
            raise LookupError("an order needs shares, a price and a reference of its own")
        self._orders[reference] = order
        order.levels[order.price] = order.levels.get(order.price, 0) + order.shares

    def _remove_shares(self, reference: int, shares: int | None) -> FeedOrder:
        """Take shares off an order, or all of them if `shares` is None, and return the order."""
        order = self._orders.get(reference)
        if order is None or (shares or 0) > order.shares:
            raise LookupError("no order with that reference shows so many shares")
        if shares is None:
            shares = order.shares
        order.shares -= shares
        order.levels[order.price] -= shares
        if not order.levels[order.price]:
            del order.levels[order.price]
        if not order.shares:
            del self._orders[reference]
        return order

    def _add_trade(self, stock: TrackedStock, match_number: int, trade: PrintedTrade) -> None:
        stock.trades.append(trade)
        self._trades[match_number].append(trade)
