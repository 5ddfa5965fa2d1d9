"""Each stock's book, trades and state, as the ITCH stream tells them."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ....engine.prices import decimal_or_none
from ....gateway.translation.stream import Stream
from ....protocol import itch
from ....protocol.message import Message
from .answer_key import BYSTANDERS_MAX, EVIDENCE_MAX, AnswerKey, Seen, last_prices
from .questions import Question, is_among

STATES = {"H": "halted", "P": "paused", "Q": "quoting", "T": "trading"}
IMBALANCE_SIDES = {"B": "buy", "S": "sell"}
THIS_MARKET = "Q"
IGNORES_BREAKS = (
    "Its volume keeps broken trades. That is sound only for a client that builds a book and no "
    "statistics, and such a client should leave `volume` out of `knows`."
)
HALF_IGNORES_BREAKS = (
    "Its volume kept a broken trade, so it was taken to ignore B. It must take every broken trade "
    "out of its volume, or ignore them all."
)
BOOK = "depth", "best_bid", "best_ask", "bid_shares", "ask_shares"
COLLARS = "lower_collar", "upper_collar"
NOII = (
    "reference_price", "near_price", "far_price", "paired_shares", "imbalance_shares",
    "imbalance_side",
)  # fmt: skip
GLANCE = "state", "bid_shares", "last_sale"
DECIDED_BY = {
    **dict.fromkeys((*BOOK, "first_bid"), "AFECXDUH"),
    **dict.fromkeys(("last_sale", "volume"), "ECPQB"),
    **dict.fromkeys(("state", "operational_halt"), "RHhQ"),
    **dict.fromkeys(COLLARS, "JH"),
    **dict.fromkeys(NOII, "I"),
}


@dataclass(slots=True)
class Trade:
    number: int
    shares: int
    price: int
    is_broken: bool = False


class Stock:
    def __init__(self, symbol: str, locate: int) -> None:
        self.symbol, self.locate = symbol, locate
        self.levels: dict[str, dict[int, int]] = {"B": {}, "S": {}}
        self.trades: list[Trade] = []  # The printable ones
        self.state = "halted"  # A stock that is left out of the morning's trading actions is.
        self.is_halted_here = False
        self.turned_at = 0  # The last trading action or cross, which may end an auction
        self.latest: dict[str, deque[Seen]] = defaultdict(lambda: deque(maxlen=EVIDENCE_MAX))

    def depth(self, side: str) -> list[list[object]]:
        levels = sorted(self.levels[side].items(), reverse=side == "B")
        return [[decimal_or_none(at), shares] for at, shares in levels]


@dataclass(slots=True)
class Shown:
    levels: dict[int, int]
    price: int
    shares: int


class FeedAnswers(AnswerKey):
    def __init__(self, stream: Stream, on_message: Callable[[Message], None]) -> None:
        super().__init__("itch50", stream, on_message)
        self.stocks: dict[str, Stock] = {}
        self.joins: list[int] = []  # Where each snapshot ended: it has no trades and no auctions.
        self.asks_of_any_auction = False
        self._located: dict[int, Stock] = {}
        self._orders: dict[int, Shown] = {}
        self._trades: dict[int, list[Trade]] = defaultdict(list)  # By match number
        self._newest = Seen(0, itch.Header(0, 0, 0))
        self._touched: dict[Stock | None, None] = {}
        self._is_closed = False
        self._counts_breaks = True

    def _apply(self, seen: Seen) -> None:
        m = seen.message
        if not isinstance(m, itch.Header):
            self._touched[None] = None
            return
        self._newest = seen
        if isinstance(m, itch.StockDirectory) and m.stock not in self.stocks:
            self.stocks[m.stock] = self._located[m.stock_locate] = Stock(m.stock, m.stock_locate)
        if not m.stock_locate:
            self._touched[self.stocks.get(getattr(m, "stock", ""))] = None
            self._is_closed |= isinstance(m, itch.SystemEvent) and m.event_code == "E"
            return
        stock = self._located[m.stock_locate]
        self._touched[stock] = None
        stock.latest[m.type].append(seen)
        self._apply_to(stock, seen.number, m)

    def _apply_to(self, stock: Stock, number: int, m: itch.Header) -> None:
        match m:
            case itch.AddOrder():
                self._add(m.order_reference, Shown(stock.levels[m.side], m.price, m.shares))
            case itch.OrderDelete():
                self._take(m.order_reference, None)
            case itch.OrderReplace():
                old = self._take(m.original_order_reference, None)
                self._add(m.new_order_reference, Shown(old.levels, m.price, m.shares))
            case itch.OrderCancel():
                self._take(m.order_reference, m.shares)
            case itch.OrderExecutedWithPrice():
                self._take(m.order_reference, m.shares)
                if m.printable == "Y":
                    self._print(stock, m.match_number, Trade(number, m.shares, m.price))
            case itch.OrderExecuted():
                order = self._take(m.order_reference, m.shares)
                self._print(stock, m.match_number, Trade(number, m.shares, order.price))
            case itch.Trade() | itch.CrossTrade():
                if m.shares:
                    self._print(stock, m.match_number, Trade(number, m.shares, m.price))
                if m.type == "Q":
                    stock.turned_at = number
            case itch.BrokenTrade():
                for trade in self._trades[m.match_number]:
                    trade.is_broken = True
            case itch.TradingAction():
                stock.state, stock.turned_at = STATES[m.trading_state], number
            case itch.OperationalHalt() if m.market_code == THIS_MARKET:
                stock.is_halted_here = m.action == "H"

    def _add(self, reference: int, order: Shown) -> None:
        if reference in self._orders or not (order.shares and order.price):
            raise LookupError("an order needs shares, a price and a reference of its own")
        self._orders[reference] = order
        order.levels[order.price] = order.levels.get(order.price, 0) + order.shares

    def _take(self, reference: int, shares: int | None) -> Shown:
        order = self._orders.get(reference)
        if order is None or (shares or 0) > order.shares:
            raise LookupError("no order with that reference shows so many shares")
        shares = order.shares if shares is None else shares
        order.shares -= shares
        order.levels[order.price] -= shares
        if not order.levels[order.price]:
            del order.levels[order.price]
        if not order.shares:
            del self._orders[reference]
        return order

    def _print(self, stock: Stock, match: int, trade: Trade) -> None:
        stock.trades.append(trade)
        self._trades[match].append(trade)

    def stock(self, symbol: str | None) -> Stock:
        if symbol not in self.stocks:
            raise LookupError(f"the feed has not named {symbol}")
        return self.stocks[symbol]

    def answers(self, question: Question) -> list[object]:
        name = question.name
        if name == "feed_time":
            assert isinstance(self._newest.message, itch.Header)
            return [self._newest.message.timestamp]
        stock = self.stock(question.symbol)
        if name in BOOK:
            return self._about_book(stock, question)
        if name in COLLARS or name in NOII:
            return self._about_auction(stock, name)
        if name == "first_bid":  # Priority follows the reference, not the order of the adds.
            bids = stock.levels["B"]
            best = max(bids, default=0)
            there = (
                n
                for n, order in self._orders.items()
                if order.levels is bids and order.price == best
            )
            return [min(there, default=None)]
        if name == "state":
            return [stock.state, *["halted"] * stock.is_halted_here]
        if name == "operational_halt":
            return [stock.is_halted_here]
        heard = ([t for t in stock.trades if t.number >= first] for first in (1, *self.joins))
        if name == "volume":
            return [sum(t.shares for t in trades if not self._is_out(t)) for trades in heard]
        newest = ((([t.price], self._is_out(t)) for t in reversed(trades)) for trades in heard)
        return [decimal_or_none(each) for trades in newest for each in last_prices(trades)]

    def _is_out(self, trade: Trade) -> bool:
        return trade.is_broken and self._counts_breaks

    def concede(self, question: Question, answer: object) -> str | None:
        """ITCH lets a book builder ignore B. It must then do so for the last sale as well."""
        if question.name != "volume" or not self._counts_breaks:
            return None
        self._counts_breaks = False
        self._counts_breaks = not is_among(answer, self.answers(question))
        return None if self._counts_breaks else IGNORES_BREAKS

    def evidence(self, question: Question) -> list[str]:
        is_held = not self._counts_breaks and question.name in ("last_sale", "volume")
        return super().evidence(question) + [HALF_IGNORES_BREAKS] * is_held

    def _about_book(self, stock: Stock, question: Question) -> list[object]:
        side = "B" if question.side == "buy" or "bid" in question.name else "S"
        if question.name == "depth":
            return [stock.depth(side)]
        levels = stock.levels[side]
        best = (max if side == "B" else min)(levels, default=0)
        if question.name.startswith("best"):
            return [decimal_or_none(best)]
        return [levels[best]] if levels else [0, None]

    def _about_auction(self, stock: Stock, name: str) -> list[object]:
        """Once an auction may be over, a client is free to forget its collars and its NOII."""
        nothing: list[object] = [0, None] if name.endswith("shares") else [None]
        if not (latest := stock.latest["J" if name in COLLARS else "I"]):
            return nothing
        number, m = latest[-1]
        if name == "imbalance_side" and isinstance(m, itch.Noii):
            value: object = IMBALANCE_SIDES.get(m.imbalance_direction, "none")
        else:
            value = (
                getattr(m, name) if name.endswith("shares") else decimal_or_none(getattr(m, name))
            )
        return [value] if self._is_current(stock, number) else [value, *nothing]

    def _is_current(self, stock: Stock, number: int) -> bool:
        return number >= max((stock.turned_at, *self.joins))

    def due(self, everything: bool) -> Iterator[Question]:
        touched, self._touched = self._touched, {}
        if None in touched:  # A message that names no stock must change nothing.
            touched |= dict.fromkeys(list(self.stocks.values())[:1])
        stocks = [stock for stock in (self.stocks.values() if everything else touched) if stock]
        if stocks and self._newest.number >= max(self.joins, default=0):
            yield Question("feed_time")
        for stock in stocks:
            yield from self._about(stock, everything and self.asks_of_any_auction)
        others = [stock for stock in self.stocks.values() if stocks and stock not in stocks]
        for stock in others[:BYSTANDERS_MAX]:
            yield from (each for each in self._about(stock) if each.name in GLANCE)

    def _about(self, stock: Stock, of_any_auction: bool = False) -> Iterator[Question]:
        names = [*BOOK[1:], "last_sale", "volume"]
        names += [] if self._is_closed else ["state", "operational_halt"]
        for letter, more in (("J", COLLARS), ("I", NOII)):
            latest = stock.latest[letter]
            if of_any_auction or (latest and self._is_current(stock, latest[-1].number)):
                names += more
        yield Question("depth", stock.symbol, side="buy")
        yield Question("depth", stock.symbol, side="sell")
        yield from (Question(name, stock.symbol) for name in names)

    def _deciding(self, question: Question) -> Iterable[Seen]:
        if question.name == "feed_time":
            return [self._newest]
        latest = self.stock(question.symbol).latest
        return (seen for letter in DECIDED_BY[question.name] for seen in latest[letter])
