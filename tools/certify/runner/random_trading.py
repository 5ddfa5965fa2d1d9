"""Seeded trading for the client: steps that nobody wrote, each one legal when its turn comes.

A seed must go on giving the same steps, so the order of the random draws here may not change.
"""

from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import TypeVar

from msgspec.structs import replace

from ....engine.commands import Command, HouseOrder
from ....engine.commands.supervision import BreakTrade
from ....engine.market import Market
from ....engine.orders import PLAIN, Attributes, Order, Side
from ....engine.prices import CENT, DOLLAR, nearest_tick
from ....engine.stock import Stock
from ....engine.trading.checks import find_rejection
from ....engine.values import SHARES_MAX
from ...harness.models.account import TrackedOrder
from ..suite import steps
from .order_steps import OrderSteps

T = TypeVar("T")

Move = steps.Request | Command
SELL_SIDES: tuple[Side, ...] = ("sell", "short", "short_exempt")
TRIES_PER_MOVE = 20


class RandomTrader:
    """Makes up requests for the client, and house orders and breaks that hit the client's orders.

    If `known_symbols` are given, it trades no others. Each `_try_` method returns a move, or None
    if the one that it drew is not possible now.
    """

    def __init__(self, seed: int, known_symbols: Sequence[str] = ()) -> None:
        self._known_symbols = known_symbols
        self._random = Random(f"{seed} trade")
        # Each cancel and modify so far, with the order's identifier at the time
        self._changes_sent: set[tuple[str, steps.Cancel | steps.Modify]] = set()
        self._canceled: set[TrackedOrder] = set()

    def moves(self, count: int, market: Market, orders: OrderSteps) -> Iterator[Move]:
        """Yield up to `count` moves. Carry each out before taking the next, which depends on it."""
        self._market = market
        self._orders = orders
        weighted_kinds: list[Callable[[], Move | None]] = [
            *[self._try_enter] * 3,
            *[self._try_fill] * 3,
            *[self._try_replace] * 2,
            self._try_cancel,
            self._try_modify,
            self._try_break,
        ]
        for _ in range(count):
            orders.answers.catch_up()
            for _ in range(TRIES_PER_MOVE):
                try_move = self._choose(*weighted_kinds)
                if move := try_move():
                    yield move
                    break

    def _try_enter(self) -> Move | None:
        stocks = self._market.stocks
        symbols = [symbol for symbol in stocks if symbol in (self._known_symbols or stocks)]
        stock = stocks[self._choose(*symbols)]
        side: Side = "buy" if self._below(2) else self._choose(*SELL_SIDES)
        label = f"T{len(self._orders.enter_steps) + 1}"
        if not stock.listing.base_price or label in self._orders.enter_steps:
            return None
        step = steps.Enter(
            label,
            side,
            self._draw_shares(),
            stock.symbol,
            self._draw_price(stock, side),
            self._choose("day", "day", "extended", "extended", "ioc"),
            self._choose("visible", "visible", "attributed", "hidden"),
        )
        rare_kind = self._below(12)
        if rare_kind == 0:
            step = replace(step, peg="midpoint", display="visible", time_in_force="day")
        elif rare_kind == 1:
            cross = self._choose("open", "close")
            step = replace(step, cross=cross, display="visible", time_in_force="day")
        return step if self._is_legal(step) else None

    def _try_replace(self) -> Move | None:
        entry = self._choose_open_order()
        if entry is None or entry.cross:
            return None
        shares = min(self._order_of(entry).executed_shares + self._draw_shares(), SHARES_MAX)
        price = self._draw_price(self._market.stocks[entry.symbol], entry.side)
        if not self._is_legal(replace(entry, shares=shares, price=price)):
            return None
        return steps.Replace(entry.order, shares, price)

    def _try_cancel(self) -> Move | None:
        """Cancel a whole order, or about half the time only a part of it."""
        entry = self._choose_open_order()
        if entry is None:
            return None
        order = self._order_of(entry)
        shares_left = self._below(order.open_shares)
        if not self._below(2):
            shares_left = 0
        if not shares_left or entry.cross:
            self._canceled.add(order)
        total = order.executed_shares + shares_left if shares_left else 0
        return self._unless_repeated(order, steps.Cancel(entry.order, total))

    def _try_modify(self) -> Move | None:
        entry = self._choose_open_order()
        if entry is None or entry.cross:
            return None
        order = self._order_of(entry)
        side: Side = "buy" if order.side == "buy" else self._choose(*SELL_SIDES)
        shares = order.executed_shares + 1 + self._below(order.open_shares)
        return self._unless_repeated(order, steps.Modify(entry.order, side, shares))

    def _try_fill(self) -> Move | None:
        """Have the house take all that is ahead of one of the client's orders, and some of it."""
        entry = self._choose_open_order()
        if entry is None or entry.cross:
            return None
        order = self._order_of(entry)
        assert order.limit
        stock = self._market.stocks[entry.symbol]
        is_buy = order.side == "buy"
        price = nearest_tick(order.limit.value)
        shares_at_or_better = sum(shares for _, shares in stock.book.side(is_buy).depth(price))
        shares = min(shares_at_or_better - self._below(order.open_shares), SHARES_MAX)
        if not stock.is_trading or shares < 1:
            return None
        house_side: Side = "sell" if is_buy else "buy"
        return HouseOrder(stock.symbol, house_side, shares, price, time_in_force="ioc")

    def _try_break(self) -> Move | None:
        """Break one of the client's trades that still stands."""
        match_numbers = [
            int(fill.match_number)
            for order in self._orders.answers.orders.values()
            for fill in order.fills
            if self._market.stocks[order.symbol].tape.has_trade(int(fill.match_number))
        ]
        return BreakTrade(self._choose(*match_numbers)) if match_numbers else None

    def _unless_repeated(
        self, order: TrackedOrder, step: steps.Cancel | steps.Modify
    ) -> Move | None:
        """Remember the step and return it, or return None if the same request was sent before.

        The same bytes again would be taken for a resend.
        """
        if (order.id, step) in self._changes_sent:
            return None
        self._changes_sent.add((order.id, step))
        return step

    def _is_legal(self, step: steps.Enter) -> bool:
        """Return whether the engine would accept this order now."""
        order = Order(
            self._orders.port.desk, 0, self._market.stocks[step.symbol], step.side, step.shares,
            step.price, step.time_in_force, step.display, step.cross,
            attributes=Attributes(peg=step.peg) if step.peg else PLAIN,
        )  # fmt: skip
        return find_rejection(self._market, order) is None

    def _choose_open_order(self) -> steps.Enter | None:
        """Return the step that entered one of the client's open orders, if it has any."""
        labels = [
            label
            for label, order in self._orders.answers.orders.items()
            if order.open_shares and order not in self._canceled
        ]
        return self._orders.enter_steps[self._choose(*labels)] if labels else None

    def _order_of(self, entry: steps.Enter) -> TrackedOrder:
        return self._orders.answers.orders[entry.order]

    def _draw_price(self, stock: Stock, side: Side) -> int:
        """Return a price so near the last sale that it may trade, and never blocks a reopening."""
        value = stock.tape.last_sale or stock.listing.base_price or DOLLAR
        tick = CENT if value >= DOLLAR else 1
        improvement = (self._below(9) - 5) * tick
        return nearest_tick(value + improvement if side == "buy" else value - improvement)

    def _draw_shares(self) -> int:
        round_lots = 100 * (1 + self._below(20))
        small = 1 + self._below(999)
        large = 1 + self._below(99_999)
        return self._choose(round_lots, small, large)

    def _choose(self, *choices: T) -> T:
        return choices[self._below(len(choices))]

    def _below(self, bound: int) -> int:
        """Return a number from 0 to `bound` - 1. Only `random()` is the same in every Python."""
        return int(self._random.random() * bound)
