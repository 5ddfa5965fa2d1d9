"""Seeded trading for the client: steps that nobody wrote, each one legal when its turn comes."""

from collections.abc import Iterator, Sequence
from random import Random
from typing import TypeVar

from msgspec.structs import replace

from ....engine.commands import Command, HouseOrder
from ....engine.commands.supervision import BreakTrade
from ....engine.market import Market
from ....engine.orders import PLAIN, Attributes, Side
from ....engine.orders import Order as Candidate
from ....engine.prices import CENT, DOLLAR, nearest_tick
from ....engine.stock import Stock
from ....engine.trading.checks import check
from ....engine.values import SHARES_MAX
from ...harness.models.order_answers import Order
from ..suite import steps
from .order_steps import Requests

T = TypeVar("T")

Move = steps.Request | Command
SALES: tuple[Side, ...] = "sell", "short", "short_exempt"
TRIES_PER_MOVE = 20


class RandomTrader:
    def __init__(self, seed: int, symbols: Sequence[str] = ()) -> None:
        """If there are `symbols`, the client knows no others."""
        self._symbols = symbols
        self._random = Random(f"{seed} trade").random
        self._sent: set[object] = set()  # A repeated request would pass for a resend.
        self._canceled: set[Order] = set()

    def moves(self, count: int, market: Market, requests: Requests) -> Iterator[Move]:
        """Each is made up once the one before it has been carried out."""
        self._market, self._requests = market, requests
        ways = (
            *[self._enter] * 3, *[self._hit] * 3, *[self._replace] * 2, self._cancel, self._modify,
            self._break,
        )  # fmt: skip
        for _ in range(count):
            self._requests.truth.catch_up()
            tries = (self._one_of(*ways)() for _ in range(TRIES_PER_MOVE))
            if move := next(filter(None, tries), None):
                yield move

    def _enter(self) -> Move | None:
        stocks = self._market.stocks
        stock = stocks[self._one_of(*(x for x in stocks if x in (self._symbols or stocks)))]
        side: Side = "buy" if self._below(2) else self._one_of(*SALES)
        label = f"T{len(self._requests.entries) + 1}"
        if not stock.listing.base_price or label in self._requests.entries:
            return None
        step = steps.Enter(
            label, side, self._shares(), stock.symbol, self._price(stock, side),
            self._one_of("day", "day", "extended", "extended", "ioc"),
            self._one_of("visible", "visible", "attributed", "hidden"),
        )  # fmt: skip
        if (draw := self._below(12)) == 0:
            step = replace(step, peg="midpoint", display="visible", time_in_force="day")
        elif draw == 1:
            cross = self._one_of("open", "close")
            step = replace(step, cross=cross, display="visible", time_in_force="day")
        return step if self._is_legal(step) else None

    def _replace(self) -> Move | None:
        if not (order := self._open_order()) or (entry := self._entry(order)).cross:
            return None
        shares = min(_executed(order) + self._shares(), SHARES_MAX)
        price = self._price(self._market.stocks[entry.symbol], entry.side)
        is_legal = self._is_legal(replace(entry, shares=shares, price=price))
        return steps.Replace(entry.order, shares, price) if is_legal else None

    def _cancel(self) -> Move | None:
        if not (order := self._open_order()):
            return None
        left = self._below(order.open) * self._below(2)
        if not left or self._entry(order).cross:
            self._canceled.add(order)
        return self._once(order, steps.Cancel(str(order.label), left and _executed(order) + left))

    def _modify(self) -> Move | None:
        if not (order := self._open_order()) or self._entry(order).cross:
            return None
        side: Side = "buy" if order.side == "B" else self._one_of(*SALES)
        shares = _executed(order) + 1 + self._below(order.open)
        return self._once(order, steps.Modify(str(order.label), side, shares))

    def _hit(self) -> Move | None:
        """The house takes all that is ahead of one of the client's orders, and some of it."""
        if not (order := self._open_order()) or (entry := self._entry(order)).cross:
            return None
        stock, is_buy = self._market.stocks[entry.symbol], order.side == "B"
        price = nearest_tick(order.prices[0])
        queued = sum(shares for _, shares in stock.book.side(is_buy).depth(price))
        shares = min(queued - self._below(order.open), SHARES_MAX)
        if not stock.is_trading or shares < 1:
            return None
        return HouseOrder(stock.symbol, "sell" if is_buy else "buy", shares, price, None, "ioc")

    def _break(self) -> Move | None:
        market = self._market
        matches = [
            fill.match
            for order in self._requests.truth.orders.values()
            for fill in order.fills
            if market.stocks[order.entry.symbol].tape.holds(fill.match)
        ]
        return BreakTrade(self._one_of(*matches)) if matches else None

    def _once(self, order: Order, step: steps.Cancel | steps.Modify) -> Move | None:
        if (order.name, step) in self._sent:
            return None
        self._sent.add((order.name, step))
        return step

    def _is_legal(self, step: steps.Enter) -> bool:
        stock = self._market.stocks[step.symbol]
        order = Candidate(
            self._requests.port.desk, 0, stock, step.side, step.shares, step.price,
            step.time_in_force, step.display, step.cross,
            attributes=Attributes(peg=step.peg) if step.peg else PLAIN,
        )  # fmt: skip
        return check(self._market, order) is None

    def _open_order(self) -> Order | None:
        orders = self._requests.truth.orders.values()
        live = [order for order in orders if order.open and order not in self._canceled]
        return self._one_of(*live) if live else None

    def _entry(self, order: Order) -> steps.Enter:
        return self._requests.entries[str(order.label)]

    def _price(self, stock: Stock, side: Side) -> int:
        """Near enough to the last sale to trade now and then, and never to block a reopening."""
        value = stock.tape.last_sale or stock.listing.base_price or DOLLAR
        ticks = (self._below(9) - 5) * (1 if side == "buy" else -1)
        return nearest_tick(value + ticks * (CENT if value >= DOLLAR else 1))

    def _shares(self) -> int:
        return self._one_of(
            100 * (1 + self._below(20)), 1 + self._below(999), 1 + self._below(99_999)
        )

    def _one_of(self, *choices: T) -> T:
        return choices[self._below(len(choices))]

    def _below(self, bound: int) -> int:
        return int(self._random() * bound)


def _executed(order: Order) -> int:
    """A broken trade still counts towards the total of the order's chain."""
    return sum(fill.shares for fill in order.fills)
