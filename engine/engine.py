"""The engine's entry point. The same calls in the same order always give the same events."""

from collections.abc import Generator, Iterable
from typing import Literal

from .commands import MarketCommand, Reply
from .day.directory import add_stock
from .day.timeline import trading_day
from .events import Event
from .flow.real import RealFlow
from .flow.simple import SimpleFlow
from .listing import Listing
from .market import Market
from .orders import CancelReason, Order, Rejection, Side
from .rules import Rules
from .schedule import TaskPriority
from .times import Time
from .trading import changes, checks, entry, taking

FlowMix = Literal["simple", "real"]


class Engine:
    """One trading day's market. Each call changes it and returns the events that resulted.

    The day begins at midnight. Step the engine to `start` to publish the day so far.
    """

    def __init__(
        self,
        listings: Iterable[Listing],
        rules: Rules,
        start: Time,
        seed: int,
        flow_rate: int = 0,
        flow_mix: FlowMix = "simple",
        wide_numbers: bool = False,
    ) -> None:
        self.market = market = Market(rules, start, seed, wide_numbers)
        for listing in listings:
            add_stock(market, listing)
        market.schedule.start(trading_day(market), TaskPriority.DAY)
        if flow_rate:
            flow_class = RealFlow if flow_mix == "real" else SimpleFlow
            market.schedule.start(flow_class(market, flow_rate).run(), TaskPriority.FLOW)

    def step(self, to: Time) -> Generator[None, None, list[Event]]:
        """Advance to `to`, or only to the first instant at which something is due, and run that.

        One instant can take long, so this generator yields on the way, and returns the events at
        its end. No other call to the engine may be made until then.
        """
        market = self.market
        assert to >= market.now
        due = market.schedule.next_due()
        market.now = due if due < to else to  # Several times as quick as `min`
        yield from market.schedule.run_due(market.now)
        return self._drain_events()

    def enter(self, order: Order) -> list[Event]:
        """Accept or reject a new order, then match it, rest it or hold it for a cross."""
        entry.enter(self.market, order)
        return self._drain_events()

    def refuses_replace(self, order: Order) -> Rejection | None:
        """Return why the order cannot be replaced now, whatever the new terms, or None.

        Call this before `replace`. An order that cannot be replaced stays as it is.
        """
        return checks.check_replaceable(self.market, order)

    def replace(
        self, old: Order, new: Order | Rejection, answer: changes.ReplaceReply | None = None
    ) -> list[Event]:
        """Replace `old` with `new`, or cancel it if `new` is invalid. See `changes.replace`."""
        changes.replace(self.market, old, new, answer)
        return self._drain_events()

    def trade_now(self, order: Order) -> list[Event]:
        """Let a resting order take the orders that lock or cross it, on request: Rule 4703(m)."""
        stock = order.stock
        if stock.is_trading and order.is_on_book:
            taking.take_while_resting(self.market, order, order.price, asks_to_trade_now=True)
            stock.settle()
        return self._drain_events()

    def cancel(self, order: Order, shares: int = 0, reason: CancelReason = "user") -> list[Event]:
        """Cut the order down to `shares` in all, counting its fills. 0 cancels all of it."""
        changes.cancel(self.market, order, shares, reason)
        return self._drain_events()

    def modify(self, order: Order, side: Side, shares: int) -> list[Event]:
        """Change the order's size, or which kind of sale it is."""
        changes.modify(self.market, order, side, shares)
        return self._drain_events()

    def run(self, command: MarketCommand) -> tuple[list[Event], Reply]:
        """Carry out an operator's command, or raise `CommandError` and change nothing."""
        reply = command.run(self.market)
        return self._drain_events(), reply

    def abandon(self) -> list[Event]:
        """Return the events that a call emitted before it raised an exception."""
        return self._drain_events()

    def _drain_events(self) -> list[Event]:
        """Return the events emitted since the last call, and clear the market's list of them."""
        events = self.market.events.copy()
        self.market.events.clear()
        return events
