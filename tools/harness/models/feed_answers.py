"""The right answers about each stock's book, trades, state and auction."""

from collections.abc import Iterable, Iterator

from ....engine.prices import decimal_or_none
from ....protocol import itch
from ....protocol.protocols import ITCH50
from ....protocol.stream import MessageStore
from ..questions import Question, matches_any
from .answer_key import UNTOUCHED_MAX, AnswerKey, NumberedMessage, OnMessage, lawful_last_prices
from .feed import FeedModel, PrintedTrade, TrackedStock

IMBALANCE_SIDES = {"B": "buy", "S": "sell"}
IGNORES_BREAKS = (
    "Its volume keeps broken trades. That is sound only for a client that builds a book and no "
    "statistics, and such a client should leave `volume` out of `knows`."
)
IGNORES_SOME_BREAKS = (
    "Its volume kept a broken trade, so it was taken to ignore B. It must take every broken trade "
    "out of its volume, or ignore them all."
)

# The questions, by subject
TOP_OF_BOOK = ("best_bid", "best_ask", "bid_shares", "ask_shares")
TRADES = ("last_sale", "volume")
STATE = ("state", "operational_halt")
COLLARS = ("lower_collar", "upper_collar")
NOII = (
    "reference_price", "near_price", "far_price", "paired_shares", "imbalance_shares",
    "imbalance_side",
)  # fmt: skip
SPOT_CHECK = ("state", "bid_shares", "last_sale")  # For a stock that should not have changed

# For each question, the types of message that can change its answer
DECIDING_TYPES = {
    **dict.fromkeys(("depth", *TOP_OF_BOOK, "first_bid"), "AFECXDUH"),
    **dict.fromkeys(TRADES, "ECPQB"),
    **dict.fromkeys(STATE, "RHhQ"),
    **dict.fromkeys(COLLARS, "JH"),
    **dict.fromkeys(NOII, "I"),
}


class FeedAnswers(AnswerKey):
    """Answers questions about the ITCH feed, however the client takes it."""

    def __init__(self, stream: MessageStore, on_message: OnMessage | None = None) -> None:
        super().__init__(ITCH50, stream, on_message)
        self._model = FeedModel()
        self.stocks = self._model.stocks
        # The first live message after each snapshot. A snapshot has no trades and no auctions.
        self.snapshot_ends: list[int] = []
        # In the last review, ask about collars and NOII even where no auction is under way.
        self.asks_outside_auctions = False
        self._newest = NumberedMessage(0, itch.FeedMessage(0, 0, 0))
        self._client_applies_breaks = True
        # Since `questions_due` was last called: the stocks that messages named, in order, and
        # whether any message named none
        self._touched: dict[TrackedStock, None] = {}
        self._had_other_message = False

    def _apply(self, numbered: NumberedMessage) -> None:
        stock = None
        if isinstance(numbered.message, itch.FeedMessage):
            self._newest = numbered
            stock = self._model.apply(numbered.number, numbered.message)
        if stock:
            self._touched[stock] = None
        else:
            self._had_other_message = True

    def _stock(self, symbol: str | None) -> TrackedStock:
        if symbol not in self.stocks:
            raise LookupError(f"the feed has not named {symbol}")
        return self.stocks[symbol]

    # The answers

    def answers(self, question: Question) -> list[object]:
        name = question.name
        if name == "feed_time":
            assert isinstance(self._newest.message, itch.FeedMessage)
            return [self._newest.message.timestamp]
        stock = self._stock(question.symbol)
        if name == "depth":
            return [_depth(stock, is_bid=question.side == "buy")]
        if name in TOP_OF_BOOK:
            return _top_of_book(stock, name)
        if name == "first_bid":
            return [self._model.first_bid(stock)]
        if name == "state":
            return [stock.state, "halted"] if stock.is_halted_here else [stock.state]
        if name == "operational_halt":
            return [stock.is_halted_here]
        if name == "volume":
            return [self._volume(trades) for trades in self._lawful_trade_lists(stock)]
        if name == "last_sale":
            return self._last_sales(stock)
        return self._auction_values(stock, name)

    def _lawful_trade_lists(self, stock: TrackedStock) -> list[list[PrintedTrade]]:
        """Return the trades that a client may know of: the day's, or those since a snapshot."""
        return [
            [trade for trade in stock.trades if trade.message_number >= first]
            for first in (1, *self.snapshot_ends)
        ]

    def _volume(self, trades: list[PrintedTrade]) -> int:
        return sum(trade.shares for trade in trades if not self._counts_as_broken(trade))

    def _last_sales(self, stock: TrackedStock) -> list[object]:
        prices: list[int | None] = []
        for trades in self._lawful_trade_lists(stock):
            prices += lawful_last_prices(
                ([trade.price], self._counts_as_broken(trade)) for trade in reversed(trades)
            )
        return [decimal_or_none(price) for price in prices]

    def _counts_as_broken(self, trade: PrintedTrade) -> bool:
        return trade.is_broken and self._client_applies_breaks

    def _auction_values(self, stock: TrackedStock, name: str) -> list[object]:
        """Return the right answers to a question about the collars or the NOII.

        Once an auction may be over, a client is free to forget both.
        """
        is_shares = name in ("paired_shares", "imbalance_shares")
        blanks: list[object] = [0, None] if is_shares else [None]
        latest = stock.latest["J" if name in COLLARS else "I"]
        if not latest:
            return blanks
        number, message = latest[-1]
        value: object
        if name == "imbalance_side":
            assert isinstance(message, itch.Noii)
            value = IMBALANCE_SIDES.get(message.imbalance_direction, "none")
        elif is_shares:
            value = getattr(message, name)
        else:
            value = decimal_or_none(getattr(message, name))
        if self._is_of_current_auction(stock, number):
            return [value]
        return [value, *blanks]

    def _is_of_current_auction(self, stock: TrackedStock, number: int) -> bool:
        """Return whether no cross, trading action or snapshot has come after that message."""
        return number >= max((stock.last_auction_end, *self.snapshot_ends))

    def adopt_other_design(self, question: Question, answer: object) -> str | None:
        """Accept a volume that keeps broken trades, since ITCH lets a book builder ignore B.

        The client must then ignore every B, for the last sale as well.
        """
        if question.name != "volume" or not self._client_applies_breaks:
            return None
        self._client_applies_breaks = False
        if matches_any(answer, self.answers(question)):
            return IGNORES_BREAKS
        self._client_applies_breaks = True
        return None

    def evidence(self, question: Question) -> list[str]:
        lines = super().evidence(question)
        if question.name in TRADES and not self._client_applies_breaks:
            lines.append(IGNORES_SOME_BREAKS)
        return lines

    def _deciding_messages(self, question: Question) -> Iterable[NumberedMessage]:
        if question.name == "feed_time":
            return [self._newest]
        latest = self._stock(question.symbol).latest
        return (numbered for kind in DECIDING_TYPES[question.name] for numbered in latest[kind])

    # The questions

    def questions_due(self, *, everything: bool) -> Iterator[Question]:
        """Yield the questions about the stocks that new messages named.

        With `everything`, yield them for all stocks. Either way, the messages so far stop counting
        as new.
        """
        touched = self._take_touched_stocks()
        stocks = list(self.stocks.values()) if everything else touched
        if not stocks:
            return
        if self._newest.number >= max(self.snapshot_ends, default=0):
            yield Question("feed_time")
        for stock in stocks:
            yield from self._questions_about(stock, everything and self.asks_outside_auctions)
        # Also ask about a few other stocks, in case the client changed the wrong one.
        untouched = [stock for stock in self.stocks.values() if stock not in stocks]
        for stock in untouched[:UNTOUCHED_MAX]:
            for question in self._questions_about(stock, outside_auctions=False):
                if question.name in SPOT_CHECK:
                    yield question

    def _take_touched_stocks(self) -> list[TrackedStock]:
        """Return the stocks that new messages have named, and forget them."""
        if self._had_other_message and self.stocks:
            # A message that names no stock must change nothing, so the first stock is checked.
            self._touched[next(iter(self.stocks.values()))] = None
        touched = list(self._touched)
        self._touched = {}
        self._had_other_message = False
        return touched

    def _questions_about(self, stock: TrackedStock, outside_auctions: bool) -> Iterator[Question]:
        """Yield the questions about one stock.

        Collars and the NOII are asked about only during an auction, unless `outside_auctions`.
        """
        names = [*TOP_OF_BOOK, *TRADES]
        if not self._model.is_day_over:
            names += STATE
        for message_type, auction_names in (("J", COLLARS), ("I", NOII)):
            latest = stock.latest[message_type]
            if outside_auctions or (
                latest and self._is_of_current_auction(stock, latest[-1].number)
            ):
                names += auction_names
        yield Question("depth", stock.symbol, side="buy")
        yield Question("depth", stock.symbol, side="sell")
        for name in names:
            yield Question(name, stock.symbol)


def _depth(stock: TrackedStock, *, is_bid: bool) -> list[list[object]]:
    """Return the price and shares of each level on one side, best first."""
    levels = stock.levels["B" if is_bid else "S"]
    return [[decimal_or_none(price), levels[price]] for price in sorted(levels, reverse=is_bid)]


def _top_of_book(stock: TrackedStock, name: str) -> list[object]:
    """Return the right answers to a question about the best price, or the shares at it."""
    if name in ("best_bid", "bid_shares"):
        levels = stock.levels["B"]
        best_price = max(levels, default=0)
    else:
        levels = stock.levels["S"]
        best_price = min(levels, default=0)
    if name in ("best_bid", "best_ask"):
        return [decimal_or_none(best_price)]
    return [levels[best_price]] if levels else [0, None]
