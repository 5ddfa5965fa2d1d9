"""The GLIMPSE snapshot: the day's state as one instant of the feed leaves it."""

from collections.abc import Iterator
from itertools import islice

from ...engine.market import Market
from ...protocol import glimpse
from .feed import Feed, Shown, added
from .stream import Stream

ORDERS_PER_STEP = 500


class Snapshot:
    """Our choices: each status message keeps its own time, and orders bear the snapshot's.

    The state is copied at once. Its messages are made in steps, while the market goes on.
    """

    def __init__(self, market: Market, feed: Feed) -> None:
        self.stream = Stream()
        for latest in feed.standing.values():
            self.stream.staged += latest.values()
        self._now, self._next = market.now, feed.stream.last + 1
        self._books = [feed.shown(stock) for stock in market.stocks.values()]

    def fill(self) -> Iterator[None]:
        stream, books, self._books = self.stream, self._books, []
        messages = (message for shown in books for message in self._messages(shown))
        while step := list(islice(messages, ORDERS_PER_STEP)):
            stream.staged += step
            stream.release()
            yield
        stream.append(glimpse.encode(glimpse.EndOfSnapshot(self._next)))
        stream.release()

    def whole(self) -> Stream:
        for _ in self.fill():
            pass
        return self.stream

    def _messages(self, shown: Shown) -> Iterator[bytes]:
        """Bids and then offers, each in priority."""
        queues: dict[int, list[int]] = {}
        for feed_id, (order, _, price) in shown.items():
            queues.setdefault(-price if order.is_buy else price, []).append(feed_id)
        for rank in sorted(queues):
            for feed_id in sorted(queues[rank]):
                order, shares, price = shown[feed_id]
                yield added(order, self._now, feed_id, shares, price)
