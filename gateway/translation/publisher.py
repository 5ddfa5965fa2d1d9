"""Sends each of the engine's events to the feed, to the order's owner, or to both."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

from ...engine import events
from ...engine.market import Market
from ...engine.orders import PLAIN, TradingDesk
from ...engine.prices import dollars
from ...engine.times import format_time
from .cross_log import CrossLog
from .describe import one_line
from .feed import Feed
from .orders.liquidity import cross_flag, trade_flags
from .orders.replies import Replies
from .stream import Stream
from .trailing_feed import TrailingFeed

log = logging.getLogger(__name__)

# The events that only an order's owner is told, each with the method of `Replies` that tells it
OWNER_METHODS: dict[type[events.Event], str] = {
    events.Canceled: "canceled",
    events.Modified: "modified",
    events.Repriced: "repriced",
    events.Refilled: "refilled",
    events.SelfMatchPrevented: "self_match_prevented",
    events.CancelPending: "cancel_pending",
    events.CancelRefused: "cancel_refused",
    events.Held: "held",
    events.Ignored: "ignored",
}
OUCH_EVENT_CODES = {"start": "S", "closed": "E"}
BREAK_REASONS = {"erroneous": "E", "consent": "C", "supervisory": "S", "external": "X"}


class Publisher:
    """Turns the engine's events into messages, staged in the streams of those who get them."""

    def __init__(self, market: Market, has_real_timing: bool) -> None:
        self.market = market
        self.feed = TrailingFeed(market) if has_real_timing else Feed(market)
        self.crosses = CrossLog(market)
        self.ports: dict[TradingDesk, Replies] = {}  # By who owns the orders. The house has none.
        self._touched: dict[Replies, None] = {}  # The ports that may have staged messages
        self._routes: dict[type[events.Event], Callable[[Any], object]] = {
            **self.feed.routes,
            **{kind: self._route_to_owner(method) for kind, method in OWNER_METHODS.items()},
            # The port that took the request has answered these. `id` is the cheapest no-op.
            **dict.fromkeys((events.Accepted, events.Rejected), id),
            events.Replaced: self._replaced,
            events.Traded: self._traded,
            events.Filled: self._filled,
            events.TradeBroken: self._trade_broken,
            events.PhaseBegan: self._phase_began,
            events.StateChanged: self._state_changed,
            events.CrossPrinted: self._cross_printed,
            events.Imbalance: self._imbalance,
            events.CollarsSet: self._collars_set,
            events.Notice: self._notice,
        }

    def publish(self, batch: list[events.Event]) -> None:
        """Stage the messages for these events. No reader sees them before `release`."""
        routes = self._routes
        for event in batch:
            routes[type(event)](event)

    def touch(self, port: Replies) -> None:
        """Include the port in the next `release`, since it may stage replies of its own."""
        self._touched[port] = None

    def staged(self) -> list[Stream]:
        """Return the streams that have staged messages."""
        streams = self.feed.stream, *(port.stream for port in self._touched)
        return [stream for stream in streams if stream.staged]

    def release(self) -> None:
        """Release every stream's staged messages to its readers, the order ports first."""
        for port in self._touched:
            port.stream.release()
        self._touched.clear()
        self.feed.stream.release()

    def releasing(self) -> Iterator[None]:
        """Release every stream in pieces, and yield between them so that other tasks can run."""
        for stream in (*(port.stream for port in self._touched), self.feed.stream):
            yield from stream.releasing()
        self._touched.clear()

    def _route_to_owner(self, method: str) -> Callable[[events.OrderEvent], None]:
        """Return a handler that passes an event to that method of its order's port."""
        ports = self.ports
        touched = self._touched

        def route(event: events.OrderEvent) -> None:
            if port := ports.get(event.order.desk):
                touched[port] = None
                getattr(port, method)(event)

        return route

    def _replaced(self, event: events.Replaced) -> None:
        """Acknowledge a replace, through the callback that its port gave the engine."""
        if event.answer:
            self._touched[self.ports[event.order.desk]] = None
            event.answer(event)

    def _traded(self, event: events.Traded) -> None:
        """Report a trade to the feed, then to the resting order's owner, then the incoming's."""
        self.feed.traded(event)
        resting = event.resting
        if event.feed_id and resting.attributes is PLAIN:  # The usual case needs no call.
            resting_flag = "A"
            incoming_flag = "R"
        else:
            resting_flag, incoming_flag = trade_flags(resting, was_shown=bool(event.feed_id))
        if port := self.ports.get(resting.desk):
            self._touched[port] = None
            port.executed(resting, event.shares, event.price, resting_flag, event.match)
        if port := self.ports.get(event.incoming.desk):
            self._touched[port] = None
            port.executed(event.incoming, event.shares, event.price, incoming_flag, event.match)

    def _filled(self, event: events.Filled) -> None:
        """Report an order's fill in a cross to the feed and to its owner."""
        self.feed.filled(event)
        if port := self.ports.get(event.order.desk):
            self._touched[port] = None
            flag = cross_flag(event)
            port.executed(event.order, event.shares, event.price, flag, event.match)

    def _trade_broken(self, event: events.TradeBroken) -> None:
        """Report a break to the feed and to every port, which looks for its own fills."""
        self.feed.trade_broken(event)
        for port in self.ports.values():
            self._touched[port] = None
            port.trade_broken(event.match, BREAK_REASONS[event.reason])

    def _phase_began(self, event: events.PhaseBegan) -> None:
        self.feed.phase_began(event)
        if code := OUCH_EVENT_CODES.get(event.phase):
            for port in self.ports.values():
                self._touched[port] = None
                port.system_event(code)

    def _state_changed(self, event: events.StateChanged) -> None:
        """Report a stock's new trading state, and log it once the scenario has started."""
        self.feed.state_changed(event)
        if self.market.phase != "start" and self.market.now >= self.market.start:
            reason = f" ({event.reason})" if event.reason else ""
            self._log(logging.INFO, f"{event.stock.symbol} is {event.state}{reason}")

    def _imbalance(self, event: events.Imbalance) -> None:
        self.feed.imbalance(event)
        self.crosses.imbalance(event)

    def _collars_set(self, event: events.CollarsSet) -> None:
        self.feed.collars_set(event)
        self.crosses.collars_set(event)

    def _cross_printed(self, event: events.CrossPrinted) -> None:
        self.feed.cross_printed(event)
        self.crosses.cross_printed(event)
        if event.shares:
            traded = f"{event.shares:,} shares at {dollars(event.price)}"
            self._log(logging.INFO, f"{event.stock.symbol} crossed {traded}")

    def _notice(self, event: events.Notice) -> None:
        self._log(logging.WARNING, event.text)

    def _log(self, level: int, text: str) -> None:
        log.log(level, "market %s: %s", format_time(self.market.now), one_line(text))
