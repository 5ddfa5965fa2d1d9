"""The feed with the real one's timing, in which some messages about an order come late.

A reopening's `C` messages trail its `H`, and orders that waited for the open are shown one by one.
Whatever else must be said of such an order brings its late message out first.
"""

from msgspec.structs import replace

from ...engine import events
from ...engine.market import Market
from ...engine.schedule import Script
from ...engine.stock import Stock
from ...engine.times import SECOND, Time
from .feed import Feed, Shown

FILLS_TRAIL = SECOND // 10_000, SECOND // 2000  # As reported: 0.1 to 0.5 ms
ADDS_TRAIL = 1, 40 * SECOND  # As reported: until 09:30:40. Our choice: evenly spread.


class Due(events.Event):
    feed_id: int


class TrailingFeed(Feed):
    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self._random = market.chance("feed timing").random
        self._late: dict[int, events.Displayed | events.Filled] = {}  # By reference number
        self._trails: tuple[object, Time] = None, 0  # For one reopening
        self.routes[Due] = lambda event: self._release(event.feed_id)

    def _delay(self, feed_id: int, event: events.Displayed | events.Filled, by: Time) -> None:
        self._release(feed_id)
        self._late[feed_id] = event
        self.market.schedule.start(self._wake(feed_id, self.market.now + by))

    def _wake(self, feed_id: int, at: Time) -> Script:
        yield at
        self.market.emit(Due(feed_id))

    def _draw(self, least: Time, most: Time) -> Time:
        return least + int(self._random() * (most - least))

    def _release(self, feed_id: int) -> None:
        match self._late.pop(feed_id, None):
            case events.Displayed() as event:
                super().displayed(event)
            case events.Filled() as event:
                super().filled(event)

    def displayed(self, event: events.Displayed) -> None:
        if event.has_waited and self.market.now == self.market.rules.market_open:
            self._delay(event.feed_id, event, self._draw(*ADDS_TRAIL))
        else:
            super().displayed(event)

    def filled(self, event: events.Filled) -> None:
        for feed_id, _ in event.pieces:
            self._release(feed_id)
        if event.kind not in ("halt", "launch"):
            super().filled(event)
            return
        if self._trails[0] != (reopening := (event.order.stock, self.market.now)):
            self._trails = reopening, self._draw(*FILLS_TRAIL)
        for piece in event.pieces:
            self._delay(piece[0], replace(event, pieces=[piece]), self._trails[1])

    def traded(self, event: events.Traded) -> None:
        self._release(event.feed_id)
        super().traded(event)

    def redisplayed(self, event: events.Redisplayed) -> None:
        self._release(event.previous_feed_id)
        super().redisplayed(event)

    def reduced(self, event: events.Reduced) -> None:
        self._release(event.feed_id)
        super().reduced(event)

    def removed(self, event: events.Removed) -> None:
        self._release(event.feed_id)
        super().removed(event)

    def shown(self, stock: Stock) -> Shown:
        book = super().shown(stock)
        for feed_id, event in self._late.items():
            if event.order.stock is not stock:
                continue
            if isinstance(event, events.Displayed):
                del book[feed_id]
            else:
                shares = event.pieces[0][1] + (book[feed_id][1] if feed_id in book else 0)
                book[feed_id] = event.order, shares, event.shown_at
        return book
