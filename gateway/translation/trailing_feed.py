"""The feed with the real one's timing, in which some messages about an order come late.

A reopening's `C` messages trail its `H`, and orders that waited for the open are shown one by one.
If another message about such an order is due meanwhile, the late one is sent first.
"""

from msgspec.structs import replace

from ...engine import events
from ...engine.market import Market
from ...engine.schedule import Script
from ...engine.stock import Stock
from ...engine.times import SECOND, Time
from .feed import DisplayedOrders, Feed

FILL_DELAY_RANGE = SECOND // 10_000, SECOND // 2000  # As reported: 0.1 to 0.5 ms
ADD_DELAY_RANGE = 1, 40 * SECOND  # As reported: until 09:30:40. Our choice: evenly spread.


class LateMessageDue(events.Event):
    """The time has come to send the message that was held back for this reference number."""

    feed_id: int


class TrailingFeed(Feed):
    """A `Feed` that holds back, by a seeded delay, the messages that Nasdaq's feed sends late."""

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self._random = market.seeded_random("feed timing").random
        self._late: dict[int, events.Displayed | events.Filled] = {}  # By reference number
        # All the fills of one reopening, known by its stock and time, share one delay.
        self._reopening: tuple[Stock, Time] | None = None
        self._fill_delay = 0
        self.routes[LateMessageDue] = lambda event: self._send_late_message(event.feed_id)

    def _delay(self, feed_id: int, event: events.Displayed | events.Filled, by: Time) -> None:
        """Hold back an event's message for `by` nanoseconds, after sending any earlier one."""
        self._send_late_message(feed_id)
        self._late[feed_id] = event
        self.market.schedule.start(self._emit_when_due(feed_id, self.market.now + by))

    def _emit_when_due(self, feed_id: int, at: Time) -> Script:
        """Wait until market time `at`, then emit the event that sends the held-back message."""
        yield at
        self.market.emit(LateMessageDue(feed_id))

    def _random_delay(self, least: Time, most: Time) -> Time:
        return least + int(self._random() * (most - least))

    def _send_late_message(self, feed_id: int) -> None:
        """Stage the message that is held back for this reference number, if there is one."""
        match self._late.pop(feed_id, None):
            case events.Displayed() as event:
                super().displayed(event)
            case events.Filled() as event:
                super().filled(event)

    def displayed(self, event: events.Displayed) -> None:
        """Stage an Add Order, or hold it back if the order waited for the open."""
        if event.has_waited and self.market.now == self.market.rules.market_open:
            self._delay(event.feed_id, event, self._random_delay(*ADD_DELAY_RANGE))
        else:
            super().displayed(event)

    def filled(self, event: events.Filled) -> None:
        """Stage an order's executions in a cross, or hold them back in a reopening or a launch."""
        for feed_id, _ in event.pieces:
            self._send_late_message(feed_id)
        if event.kind not in ("halt", "launch"):
            super().filled(event)
            return
        reopening = event.order.stock, self.market.now
        if reopening != self._reopening:
            self._reopening = reopening
            self._fill_delay = self._random_delay(*FILL_DELAY_RANGE)
        for feed_id, shares in event.pieces:
            self._delay(feed_id, replace(event, pieces=[(feed_id, shares)]), self._fill_delay)

    def traded(self, event: events.Traded) -> None:
        self._send_late_message(event.feed_id)
        super().traded(event)

    def redisplayed(self, event: events.Redisplayed) -> None:
        self._send_late_message(event.previous_feed_id)
        super().redisplayed(event)

    def reduced(self, event: events.Reduced) -> None:
        self._send_late_message(event.feed_id)
        super().reduced(event)

    def removed(self, event: events.Removed) -> None:
        self._send_late_message(event.feed_id)
        super().removed(event)

    def shown(self, stock: Stock) -> DisplayedOrders:
        """Return the orders that the feed has said are on the book, without the held-back messages.

        An order whose Add is late is absent, and one whose fill is late still has those shares.
        """
        book = super().shown(stock)
        for feed_id, event in self._late.items():
            if event.order.stock is not stock:
                continue
            if isinstance(event, events.Displayed):
                del book[feed_id]
            else:
                [(_, shares)] = event.pieces
                if feed_id in book:
                    _, shares_left, _ = book[feed_id]
                    shares += shares_left
                book[feed_id] = event.order, shares, event.shown_at
        return book
