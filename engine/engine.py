"""The engine's one door. The same calls in the same order always give the same events."""

from collections.abc import Generator, Iterable
from typing import Literal

from .commands import MarketCommand, Reply
from .day.directory import add_stock
from .day.timeline import trading_day
from .events import Event
from .flow.real import RealFlow
from .flow.simple import Flow
from .listing import Listing
from .market import Market
from .orders import CancelReason, Order, Rejection, Side
from .rules import Rules
from .schedule import Turn
from .times import Time
from .trading import changes, checks, entry, taking

FlowMix = Literal["simple", "real"]


class Engine:
    """Begins at midnight. Step it to `start` to publish the day so far."""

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
        market.schedule.start(trading_day(market), Turn.DAY)
        if flow_rate:
            flow = RealFlow if flow_mix == "real" else Flow
            market.schedule.start(flow(market, flow_rate).run(), Turn.FLOW)

    def step(self, to: Time) -> Generator[None, None, list[Event]]:
        """Move to `to`, or only as far as the first instant at which something is due.

        An instant can be long, so it pauses on the way. No other call may come in a pause.
        """
        market = self.market
        assert to >= market.now
        market.now = min(to, market.schedule.next_due())
        yield from market.schedule.run_due(market.now)
        return self._report()

    def enter(self, order: Order) -> list[Event]:
        entry.enter(self.market, order)
        return self._report()

    def refuses_replace(self, order: Order) -> Rejection | None:
        """Ask first: such an order stays as it is, whatever the new terms."""
        return checks.check_replaceable(self.market, order)

    def replace(
        self, old: Order, new: Order | Rejection, answer: changes.Answer | None = None
    ) -> list[Event]:
        changes.replace(self.market, old, new, answer)
        return self._report()

    def trade_now(self, order: Order) -> list[Event]:
        """Rule 4703(m), on request."""
        stock = order.stock
        if stock.is_trading and order.is_on_book:
            taking.strike(self.market, order, order.price, asks_to_trade_now=True)
            stock.settle()
        return self._report()

    def cancel(self, order: Order, shares: int = 0, reason: CancelReason = "user") -> list[Event]:
        changes.cancel(self.market, order, shares, reason)
        return self._report()

    def modify(self, order: Order, side: Side, shares: int) -> list[Event]:
        changes.modify(self.market, order, side, shares)
        return self._report()

    def run(self, command: MarketCommand) -> tuple[list[Event], Reply]:
        """Carry out an operator's command, or raise `CommandError` and change nothing."""
        reply = command.run(self.market)
        return self._report(), reply

    def abandon(self) -> list[Event]:
        """What a call had done before it failed."""
        return self._report()

    def _report(self) -> list[Event]:
        events = self.market.events.copy()
        self.market.events.clear()
        return events
