"""A seeded random walk through all that ITCH may legally say, with values of every width.

A case's bytes depend on the order in which the random numbers are drawn.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from string import ascii_uppercase
from typing import Any, TypeVar

from ....engine.prices import CENT, DOLLAR, HIGHEST_PRICE, nearest_tick
from ....engine.times import SECOND, at
from ....protocol import itch
from ....protocol.message import Message

T = TypeVar("T")

STOCKS_MAX = 3
REPLACES_MAX = 2  # For one order, since a long chain of replaces could not be shrunk
# ITCH's trading states
TRADING = "T"
HALTED = "H"
PAUSED = "P"
QUOTING = "Q"
# Here and below, a value that is listed several times is chosen more often.
NEXT_STATES = {TRADING: "HHPP", HALTED: "QQQT", PAUSED: "TTTH", QUOTING: "TTTH"}
REASONS = {
    TRADING: ("",),
    HALTED: ("T1", "T1", "T12", "H10", "MWC1", "IPO1", ""),
    PAUSED: ("LUDP",),
    QUOTING: ("T3", "T7", "IPOQ", "MWCQ", ""),
}
FAIR_PRICES = DOLLAR // 2, 25 * DOLLAR, 100 * DOLLAR, 2000 * DOLLAR, 190_000 * DOLLAR


@dataclass(eq=False)
class HistoryStock:
    """What the history has said so far about one stock."""

    symbol: str
    locate: int
    fair_price: int  # Its bids are below this and its offers above, except in a crossed book.
    state: str = HALTED  # As it is until its first Trading Action
    is_operationally_halted: bool = False  # On Nasdaq itself
    extension: int = 0  # How often the present auction has been extended
    breakable_matches: list[int] = field(default_factory=list)

    @property
    def can_trade(self) -> bool:
        return self.state == TRADING and not self.is_operationally_halted

    @property
    def is_in_auction(self) -> bool:
        return self.state in (QUOTING, PAUSED)

    def price_at(self, ticks: int) -> int:
        """Return the fair price plus `ticks` ticks. A negative count gives a lower price."""
        tick = CENT if self.fair_price >= DOLLAR else 1
        return min(nearest_tick(self.fair_price + ticks * tick), HIGHEST_PRICE)


@dataclass(eq=False)
class HistoryOrder:
    """An order that is open in the history's book."""

    stock: HistoryStock
    reference: int
    side: str
    shares: int
    price: int
    times_replaced: int = 0

    @property
    def is_crossing(self) -> bool:
        """Whether it reaches the fair price, and so might cross an order on the other side."""
        if self.side == "B":
            return self.price >= self.stock.fair_price
        return self.price <= self.stock.fair_price


class FeedHistory:
    """Makes up a feed, one event at a time. An event, such as a cross, may take several messages.

    The method for an event emits nothing if that event cannot happen to the stock just now.
    """

    def __init__(self, seed: str, fixed_symbols: list[str]) -> None:
        self._random = Random(seed).random
        self._fixed_symbols = fixed_symbols
        self._stocks: list[HistoryStock] = []
        self._orders: list[HistoryOrder] = []
        self._emitted: list[bytes] = []  # The messages of the event that is being made
        self._time = at(self._pick(9, 10, 15)) + 31 * 60 * SECOND
        # The counters start low, just below 32 bits, or with the sign bit set.
        self._last_reference = self._pick(0, 2**32 - 9, 2**63)
        self._last_match = self._pick(0, 2**32 - 9, 2**63)

    def opening(self) -> list[bytes]:
        """Return the messages that start the day and list one or two stocks."""
        self._emit(itch.SystemEvent, None, "O")
        for _ in range(1 + self.random_below(2)):
            self._list_stock()
        self._emit(itch.SystemEvent, None, "S")
        self._emit(itch.SystemEvent, None, "Q")
        return self._take_emitted()

    def next_snapshot_event(self) -> list[bytes]:
        """Return the messages of a random event, of the kinds that a snapshot can hold."""
        stock = self._pick(*self._stocks)
        events: list[Callable[[HistoryStock], None]] = [self._add_order] * 3
        if self._crossing_orders(stock):  # To trade again, it would have to delete those orders.
            events.append(self._add_order)
        else:
            events.append(self._change_state)
        events.append(self._operational_halt)
        event = self._pick(*events)
        event(stock)
        return self._take_emitted()

    def next_event(self) -> list[bytes]:
        """Return the messages of a random event of any kind."""
        weights: dict[Callable[[HistoryStock], None], int] = {
            self._add_order: 7,
            self._execute_order: 4,
            self._cancel_shares: 2,
            self._delete_order: 1,
            self._replace_order: 2,
            self._hidden_trade: 1,
            self._break_trade: 1,
            self._change_state: 2,
            self._auction_update: 2,
            self._cross: 1,
            self._operational_halt: 1,
            self._informational_message: 2,
            lambda _: self._list_stock(): 1,
        }
        events = [event for event, weight in weights.items() for _ in range(weight)]
        while not self._emitted:
            event = self._pick(*events)
            event(self._pick(*self._stocks))
        return self._take_emitted()

    # Random values

    def random_below(self, bound: int) -> int:
        """Return a random whole number from 0 to `bound - 1`."""
        return int(self._random() * bound)

    def _pick(self, *choices: T) -> T:
        return choices[self.random_below(len(choices))]

    def _random_shares(self) -> int:
        """Return round lots, an odd lot, or any size up to the largest."""
        round_lots = 100 * (1 + self.random_below(9))
        odd_lot = 1 + self.random_below(99)
        any_size = 1 + self.random_below(999_999)
        return self._pick(round_lots, odd_lot, any_size)

    def _random_price(self, stock: HistoryStock, side: str) -> int:
        """Return a limit near the fair price. Only a book that is not trading may be crossed."""
        ticks_from_fair_price = 1 + self.random_below(4)
        if stock.state != TRADING:
            ticks_from_fair_price -= 3
        return stock.price_at(-ticks_from_fair_price if side == "B" else ticks_from_fair_price)

    def _random_order(self, stock: HistoryStock) -> HistoryOrder | None:
        """Return one of the stock's open orders, if it has any."""
        orders = self._orders_in(stock)
        return self._pick(*orders) if orders else None

    def _next_reference(self) -> int:
        self._last_reference += 1 + self.random_below(4)
        return self._last_reference

    def _next_match(self) -> int:
        self._last_match += 1 + self.random_below(2)
        return self._last_match

    def _next_breakable_match(self, stock: HistoryStock) -> int:
        """Return the match number for a trade that a later event may break."""
        match = self._next_match()
        stock.breakable_matches.append(match)
        return match

    # Messages and the book

    def _emit(self, kind: type[Message], stock: HistoryStock | None, *values: Any) -> None:
        """Add a message to the present event. `values` are its fields after the timestamp.

        `stock` is None for a market-wide message. Each message moves the history's clock on.
        """
        longest_gap = 1000 if self._emitted else 5 * SECOND  # An event's messages come together.
        self._time += 1 + self.random_below(longest_gap)
        locate = stock.locate if stock else 0
        tracking_number = self._pick(0, self.random_below(2**16))
        self._emitted.append(itch.encode(kind(locate, tracking_number, self._time, *values)))

    def _take_emitted(self) -> list[bytes]:
        """Return the present event's messages, and begin the next event."""
        messages = self._emitted
        self._emitted = []
        return messages

    def _orders_in(self, stock: HistoryStock) -> list[HistoryOrder]:
        return [order for order in self._orders if order.stock is stock]

    def _crossing_orders(self, stock: HistoryStock) -> list[HistoryOrder]:
        return [order for order in self._orders_in(stock) if order.is_crossing]

    def _reduce(self, order: HistoryOrder, shares: int) -> None:
        """Take shares off an order, and take the order off the book if none are left."""
        order.shares -= shares
        if not order.shares:
            self._orders.remove(order)

    def _delete(self, order: HistoryOrder) -> None:
        self._emit(itch.OrderDelete, order.stock, order.reference)
        self._orders.remove(order)

    def _set_state(self, stock: HistoryStock, state: str) -> None:
        """Emit a Trading Action. Whatever crossed the book is deleted before the stock trades."""
        stock.state = state
        stock.extension = 0
        if state == TRADING:
            for order in self._crossing_orders(stock):
                self._delete(order)
        self._emit(itch.TradingAction, stock, stock.symbol, state, " ", self._pick(*REASONS[state]))

    # Events

    def _list_stock(self) -> None:
        """List one more stock, unless there are `STOCKS_MAX` or the fixed symbols are used up."""
        index = len(self._stocks)
        if index >= STOCKS_MAX or (self._fixed_symbols and index >= len(self._fixed_symbols)):
            return
        letters = [self._pick(*ascii_uppercase) for _ in range(self.random_below(8))]
        random_symbol = "ZYX"[index] + "".join(letters)
        symbol = self._fixed_symbols[index] if self._fixed_symbols else random_symbol
        locate = self._pick(1, 300, 40_000, 65_533) + index
        stock = HistoryStock(symbol, locate, self._pick(*FAIR_PRICES))
        self._stocks.append(stock)
        round_lot = self._pick(100, 100, 40, 1)
        directory = "Q", "N", round_lot, "N", "C", "Z", "P", "N", "N", "1", "N", 0, "N"
        self._emit(itch.StockDirectory, stock, symbol, *directory)
        self._set_state(stock, self._pick(TRADING, TRADING, TRADING, HALTED))

    def _add_order(self, stock: HistoryStock) -> None:
        side = self._pick("B", "S")
        reference = self._next_reference()
        shares = self._random_shares()
        price = self._random_price(stock, side)
        self._orders.append(HistoryOrder(stock, reference, side, shares, price))
        terms = reference, side, shares, stock.symbol, price
        if self.random_below(4) == 0:
            self._emit(itch.AddOrderWithMpid, stock, *terms, "FIRM")
        else:
            self._emit(itch.AddOrder, stock, *terms)

    def _execute_order(self, stock: HistoryStock) -> None:
        """Fill all or part of an order, at its own price or at the fair price."""
        if not stock.can_trade:
            return
        order = self._random_order(stock)
        if order is None:
            return
        shares = self._pick(order.shares, 1 + self.random_below(order.shares))
        terms = order.reference, shares, self._next_breakable_match(stock)
        if self.random_below(2) == 0:
            self._emit(itch.OrderExecutedWithPrice, stock, *terms, "Y", stock.fair_price)
        else:
            self._emit(itch.OrderExecuted, stock, *terms)
        self._reduce(order, shares)

    def _cancel_shares(self, stock: HistoryStock) -> None:
        """Cancel some of an order's shares, but never all."""
        order = self._random_order(stock)
        if order and order.shares > 1:
            shares = 1 + self.random_below(order.shares - 1)
            self._emit(itch.OrderCancel, stock, order.reference, shares)
            self._reduce(order, shares)

    def _delete_order(self, stock: HistoryStock) -> None:
        if order := self._random_order(stock):
            self._delete(order)

    def _replace_order(self, stock: HistoryStock) -> None:
        order = self._random_order(stock)
        if order is None or order.times_replaced >= REPLACES_MAX:
            return
        old_reference = order.reference
        order.times_replaced += 1
        order.reference = self._next_reference()
        order.shares = self._random_shares()
        order.price = self._random_price(stock, order.side)
        terms = order.reference, order.shares, order.price
        self._emit(itch.OrderReplace, stock, old_reference, *terms)

    def _hidden_trade(self, stock: HistoryStock) -> None:
        """Print the trade of a hidden order. From $1 up, it may be at half a cent."""
        if not stock.can_trade:
            return
        improvement = self._pick(0, CENT // 2)
        price = stock.fair_price
        if price >= DOLLAR:
            price += improvement
        shares = self._random_shares()
        match = self._next_breakable_match(stock)
        self._emit(itch.Trade, stock, 0, "B", shares, stock.symbol, price, match)

    def _break_trade(self, stock: HistoryStock) -> None:
        matches = stock.breakable_matches
        if matches:
            self._emit(itch.BrokenTrade, stock, matches.pop(self.random_below(len(matches))))

    def _change_state(self, stock: HistoryStock) -> None:
        """Move the stock to a trading state that may follow its present one."""
        self._set_state(stock, self._pick(*NEXT_STATES[stock.state]))

    def _operational_halt(self, stock: HistoryStock) -> None:
        """Begin or end an operational halt: on Nasdaq, or on BX or PSX, which change nothing."""
        market = self._pick(*"QQBX")
        if market == "Q":
            stock.is_operationally_halted = not stock.is_operationally_halted
            is_halted = stock.is_operationally_halted
        else:
            is_halted = self.random_below(3) != 0
        self._emit(itch.OperationalHalt, stock, stock.symbol, market, "H" if is_halted else "T")

    def _auction_update(self, stock: HistoryStock) -> None:
        """Emit wider collars during an auction, and an imbalance unless the stock is halted."""
        if stock.is_in_auction:
            ticks = 50 * (1 + stock.extension)
            collars = stock.fair_price, stock.price_at(ticks), stock.price_at(-ticks)
            self._emit(itch.AuctionCollar, stock, stock.symbol, *collars, stock.extension)
            stock.extension += 1
        if stock.state != HALTED:
            self._emit_imbalance(stock)

    def _emit_imbalance(self, stock: HistoryStock) -> None:
        """Emit a NOII, whose sizes may need more than 32 bits."""
        direction = self._pick(*"BBSSNO")
        paired = self._pick(self._random_shares(), 2**32 + self._random_shares())
        imbalance = self._pick(self._random_shares(), 2**32 + self._random_shares())
        prices = [stock.price_at(self.random_below(9) - 4) for _ in ("far", "near", "reference")]
        if direction not in "BS":
            imbalance = 0
        if direction == "O":  # There are too few orders to work anything out.
            paired = 0
            prices = [0, 0, 0]
        cross_type = self._pick("O", "C") if stock.state == TRADING else "H"
        terms = paired, imbalance, direction, stock.symbol, *prices, cross_type, "L"
        self._emit(itch.Noii, stock, *terms)

    def _cross(self, stock: HistoryStock) -> None:
        """Run a cross. That of a halted stock is empty, and that of an auction reopens the stock.

        The executions of a halt cross come after the resumption. None of the matches is ever
        broken, since what the break of a cross means is not documented.
        """
        if stock.is_operationally_halted:
            return
        cross_type = self._pick("O", "C")
        hidden_shares = self._pick(0, self._random_shares())
        is_reopening = stock.is_in_auction
        if is_reopening:
            cross_type = "H"
            filled = self._crossing_orders(stock)
        elif stock.state == TRADING:
            filled = self._orders_in(stock)[:1]
        else:
            filled = []
            hidden_shares = 0

        shares = sum(order.shares for order in filled) + hidden_shares
        price = stock.fair_price if shares else 0
        match = self._next_match()
        self._emit(itch.CrossTrade, stock, shares, stock.symbol, price, match, cross_type)
        for order in filled:
            self._orders.remove(order)
        if is_reopening:
            self._set_state(stock, TRADING)
        for order in filled:
            fill = order.reference, order.shares, self._next_match(), "N", stock.fair_price
            self._emit(itch.OrderExecutedWithPrice, stock, *fill)

    def _informational_message(self, stock: HistoryStock) -> None:
        """Emit a message that changes the answer to no question."""
        code = self._pick(*"YLVWKNO?")
        if code == "?":
            self._emit_unknown_type(stock)
            return
        symbol = stock.symbol
        price = stock.fair_price
        values_by_type = {
            "Y": (symbol, self._pick(*"012")),  # Reg SHO
            "L": ("FIRM", symbol, "Y", "N", "A"),  # A market participant's position
            "V": tuple(level * 10**8 for level in (5580, 5220, 4800)),  # Circuit breaker levels
            "W": (self._pick(*"123"),),  # A circuit breaker's breach
            "K": (symbol, 11 * 3600, "A", price),  # An IPO's quoting period
            "N": (symbol, self._pick(*"BSAN")),  # Retail interest
            # A direct listing's price discovery
            "O": (symbol, "N", price // 2, price, price, self._time, price // 2, price),
        }
        is_market_wide = code in "VWK"
        self._emit(itch.MESSAGES[code], None if is_market_wide else stock, *values_by_type[code])

    def _emit_unknown_type(self, stock: HistoryStock) -> None:
        """Emit a later revision's message: a new type, the usual header, and any length."""
        self._emit(itch.SystemEvent, stock, " ")
        after_type = self._emitted.pop()[1:]
        code = self._pick(*(code for code in "MTZabz" if code not in itch.MESSAGES))
        self._emitted.append(code.encode() + after_type + bytes(self.random_below(40)))
