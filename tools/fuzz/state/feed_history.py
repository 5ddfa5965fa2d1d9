"""A seeded walk through everything that ITCH may lawfully say, with values of every width."""

from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from string import ascii_uppercase
from typing import Any, TypeVar

from ....engine.prices import CENT, DOLLAR, HIGHEST_PRICE, nearest_tick
from ....engine.times import SECOND, at
from ....protocol import itch
from ....protocol.codec import encode
from ....protocol.message import Message

T = TypeVar("T")

STOCKS_MAX, CHAIN_MAX = 3, 2
HALT_REASONS = "T1", "T1", "T12", "H10", "MWC1", "IPO1", ""
QUOTE_REASONS = "T3", "T7", "IPOQ", "MWCQ", ""
NEXT_STATES = {"T": "HHPP", "H": "QQQT", "P": "TTTH", "Q": "TTTH"}


@dataclass(eq=False)
class Stock:
    symbol: str
    locate: int
    value: int
    state: str = "H"  # As it is until its first Trading Action
    is_halted_here: bool = False
    extension: int = 0
    matches: list[int] = field(default_factory=list)


@dataclass(eq=False)
class Order:
    stock: Stock
    reference: int
    side: str
    shares: int
    price: int
    links: int = 0  # Replaces so far. A long chain could not be shrunk.


class FeedHistory:
    """Each move is one thing that happens in a market, and may take several messages."""

    def __init__(self, seed: str, symbols: list[str]) -> None:
        self._random, self._fixed = Random(seed).random, symbols
        self._stocks: list[Stock] = []
        self._orders: list[Order] = []
        self._said: list[bytes] = []
        self._time = at(self._one_of(9, 10, 15)) + 31 * 60 * SECOND
        self._reference, self._match = (self._one_of(0, 2**32 - 9, 2**63) for _ in range(2))

    def below(self, bound: int) -> int:
        return int(self._random() * bound)

    def _one_of(self, *choices: T) -> T:
        return choices[self.below(len(choices))]

    def opening(self) -> list[bytes]:
        self._say(itch.SystemEvent, None, "O")
        for _ in range(1 + self.below(2)):
            self._list()
        for code in "SQ":
            self._say(itch.SystemEvent, None, code)
        return self._take()

    def resting(self) -> list[bytes]:
        """A move of the kind that a snapshot holds."""
        stock = self._one_of(*self._stocks)
        # To trade again, a crossed book would have to lose orders.
        is_crossed = any(x.stock is stock and self._is_crossing(x) for x in self._orders)
        turn = self._add if is_crossed else self._set_state
        self._one_of(self._add, self._add, self._add, turn, self._halt_here)(stock)
        return self._take()

    def move(self) -> list[bytes]:
        moves: tuple[Callable[[Stock], object], ...] = (
            *[self._add] * 7, *[self._execute] * 4, self._cancel, self._cancel, self._delete,
            self._replace, self._replace, self._trade, self._break, self._set_state,
            self._set_state, self._auction, self._auction, self._cross, self._halt_here,
            self._remark, self._remark, lambda stock: self._list(),
        )  # fmt: skip
        while not self._said:
            self._one_of(*moves)(self._one_of(*self._stocks))
        return self._take()

    def _take(self) -> list[bytes]:
        said, self._said = self._said, []
        return said

    def _say(self, kind: type[Message], stock: Stock | None, *values: Any) -> None:
        self._time += 1 + self.below(1000 if self._said else 5 * SECOND)
        head = stock.locate if stock else 0, self._one_of(0, self.below(2**16)), self._time
        self._said.append(encode(kind(*head, *values)))

    def _list(self) -> None:
        index = len(self._stocks)
        if index >= min(STOCKS_MAX, len(self._fixed) or STOCKS_MAX):
            return
        name = "ZYX"[index] + "".join(self._one_of(*ascii_uppercase) for _ in range(self.below(8)))
        locate = self._one_of(1, 300, 40_000, 65_533) + index
        value = self._one_of(
            DOLLAR // 2, 25 * DOLLAR, 100 * DOLLAR, 2000 * DOLLAR, 190_000 * DOLLAR
        )
        self._stocks.append(
            stock := Stock(self._fixed[index] if self._fixed else name, locate, value)
        )
        terms = "Q", "N", self._one_of(100, 100, 40, 1), "N", "C", "Z", "P", "N", "N", "1", "N", 0
        self._say(itch.StockDirectory, stock, stock.symbol, *terms, "N")
        self._set_state(stock, self._one_of(*"TTTH"))

    def _shares(self) -> int:
        return self._one_of(100 * (1 + self.below(9)), 1 + self.below(99), 1 + self.below(999_999))

    def _near(self, stock: Stock, ticks: int) -> int:
        step = CENT if stock.value >= DOLLAR else 1
        return min(nearest_tick(stock.value + ticks * step), HIGHEST_PRICE)

    def _price(self, stock: Stock, side: str) -> int:
        """Only a book that is not trading may be crossed."""
        ticks = 1 + self.below(4) - 3 * (stock.state != "T")
        return self._near(stock, -ticks if side == "B" else ticks)

    def _next_reference(self) -> int:
        self._reference += 1 + self.below(4)
        return self._reference

    def _next_match(self, stock: Stock) -> int:
        self._match += 1 + self.below(2)
        stock.matches.append(self._match)
        return self._match

    def _an_order(self, stock: Stock) -> Order | None:
        own = [order for order in self._orders if order.stock is stock]
        return self._one_of(*own) if own else None

    def _reduce(self, order: Order, shares: int) -> None:
        order.shares -= shares
        if not order.shares:
            self._orders.remove(order)

    def _add(self, stock: Stock) -> None:
        side = self._one_of("B", "S")
        order = Order(stock, self._next_reference(), side, self._shares(), self._price(stock, side))
        self._orders.append(order)
        terms = order.reference, side, order.shares, stock.symbol, order.price
        if self.below(4):
            self._say(itch.AddOrder, stock, *terms)
        else:
            self._say(itch.AddOrderWithMpid, stock, *terms, "FIRM")

    def _can_trade(self, stock: Stock) -> bool:
        return stock.state == "T" and not stock.is_halted_here

    def _execute(self, stock: Stock) -> None:
        if self._can_trade(stock) and (order := self._an_order(stock)):
            shares = self._one_of(order.shares, 1 + self.below(order.shares))
            terms = order.reference, shares, self._next_match(stock)
            if self.below(2):
                self._say(itch.OrderExecuted, stock, *terms)
            else:
                self._say(itch.OrderExecutedWithPrice, stock, *terms, "Y", stock.value)
            self._reduce(order, shares)

    def _cancel(self, stock: Stock) -> None:
        if (order := self._an_order(stock)) and order.shares > 1:
            shares = 1 + self.below(order.shares - 1)
            self._say(itch.OrderCancel, stock, order.reference, shares)
            self._reduce(order, shares)

    def _delete(self, stock: Stock, order: Order | None = None) -> None:
        if order := order or self._an_order(stock):
            self._say(itch.OrderDelete, stock, order.reference)
            self._orders.remove(order)

    def _replace(self, stock: Stock) -> None:
        if (order := self._an_order(stock)) and order.links < CHAIN_MAX:
            old, order.reference, order.links = (
                order.reference,
                self._next_reference(),
                order.links + 1,
            )
            order.shares, order.price = self._shares(), self._price(stock, order.side)
            self._say(itch.OrderReplace, stock, old, order.reference, order.shares, order.price)

    def _trade(self, stock: Stock) -> None:
        if self._can_trade(stock):
            price = stock.value + self._one_of(0, CENT // 2) * (stock.value >= DOLLAR)
            terms = self._shares(), stock.symbol, price, self._next_match(stock)
            self._say(itch.Trade, stock, 0, "B", *terms)

    def _break(self, stock: Stock) -> None:
        if stock.matches:
            self._say(itch.BrokenTrade, stock, stock.matches.pop(self.below(len(stock.matches))))

    def _set_state(self, stock: Stock, state: str = "") -> None:
        state = state or self._one_of(*NEXT_STATES[stock.state])
        reasons = {"H": HALT_REASONS, "Q": QUOTE_REASONS, "P": ("LUDP",), "T": ("",)}[state]
        stock.state, stock.extension = state, 0
        if state == "T":  # Whatever crossed the book is gone before it trades.
            for order in [x for x in self._orders if x.stock is stock and self._is_crossing(x)]:
                self._delete(stock, order)
        self._say(itch.TradingAction, stock, stock.symbol, state, " ", self._one_of(*reasons))

    def _is_crossing(self, order: Order) -> bool:
        return (order.price - order.stock.value) * (1 if order.side == "B" else -1) >= 0

    def _halt_here(self, stock: Stock) -> None:
        market = self._one_of(*"QQBX")
        is_halted = not stock.is_halted_here if market == "Q" else bool(self.below(3))
        stock.is_halted_here ^= market == "Q"
        self._say(itch.OperationalHalt, stock, stock.symbol, market, "H" if is_halted else "T")

    def _auction(self, stock: Stock) -> None:
        if stock.state in "QP":
            lower, upper = (self._near(stock, way * 50 * (1 + stock.extension)) for way in (-1, 1))
            collars = stock.value, upper, lower, stock.extension
            self._say(itch.AuctionCollar, stock, stock.symbol, *collars)
            stock.extension += 1
        if stock.state == "H":
            return
        direction = self._one_of(*"BBSSNO")
        sizes = [self._one_of(self._shares(), 2**32 + self._shares()) for _ in range(2)]
        paired, imbalance = sizes[0] * (direction != "O"), sizes[1] * (direction in "BS")
        prices = [self._near(stock, self.below(9) - 4) * (direction != "O") for _ in range(3)]
        cross = "H" if stock.state != "T" else self._one_of("O", "C")
        self._say(itch.Noii, stock, paired, imbalance, direction, stock.symbol, *prices, cross, "L")

    def _cross(self, stock: Stock) -> None:
        """The executions of a halt cross trail the resumption. A halted stock's cross is empty."""
        if stock.is_halted_here:
            return
        is_reopening, kind = stock.state in "QP", self._one_of("O", "C")
        own = [order for order in self._orders if order.stock is stock]
        filled = [x for x in own if self._is_crossing(x)] if is_reopening else own[:1]
        filled *= stock.state != "H"
        shares = sum(x.shares for x in filled) + self._one_of(0, self._shares()) * (
            stock.state != "H"
        )
        match = self._next_match(stock)
        del stock.matches[-1]  # What the break of a cross means is not documented.
        terms = stock.symbol, stock.value * bool(shares), match, "H" if is_reopening else kind
        self._say(itch.CrossTrade, stock, shares, *terms)
        for order in filled:
            self._orders.remove(order)
        if is_reopening:
            self._set_state(stock, "T")
        for order in filled:
            fill = order.reference, order.shares, self._next_match(stock), "N", stock.value
            self._say(itch.OrderExecutedWithPrice, stock, *fill)
            del stock.matches[-1]

    def _remark(self, stock: Stock) -> None:
        """A message that changes no answer."""
        name, value, kind = stock.symbol, stock.value, self._one_of(*"YLVWKNO?")
        if kind == "?":  # From a later revision
            self._say(itch.SystemEvent, stock, " ")
            letter = self._one_of(*(x for x in "MTZabz" if x not in itch.MESSAGES))
            self._said[-1] = letter.encode() + self._said[-1][1:] + bytes(self.below(40))
            return
        values = {
            "Y": (name, self._one_of(*"012")),
            "L": ("FIRM", name, "Y", "N", "A"),
            "V": tuple(level * 10**8 for level in (5580, 5220, 4800)),
            "W": (self._one_of(*"123"),),
            "K": (name, 11 * 3600, "A", value),
            "N": (name, self._one_of(*"BSAN")),
            "O": (name, "N", value // 2, value, value, self._time, value // 2, value),
        }[kind]
        self._say(itch.MESSAGES[kind], None if kind in "VWK" else stock, *values)
