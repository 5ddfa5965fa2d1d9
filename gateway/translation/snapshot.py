"""The GLIMPSE snapshot: the day's state as one instant of the feed leaves it."""

from collections.abc import Iterator
from itertools import islice

from ...engine.market import Market
from ...protocol import glimpse
from .feed import DisplayedOrders, Feed, add_order_packet
from .stream import Stream

ORDERS_PER_STEP = 500


class Snapshot:
    """A stream that holds the market's state at the moment when this object was made.

    The state is copied at once, and `fill` makes its messages in steps while the market goes on.
    Our choices: each status message keeps its own time, and orders bear the snapshot's.
    """

    def __init__(self, market: Market, feed: Feed) -> None:
        self.stream = Stream()
        for latest in feed.snapshot_packets.values():
            self.stream.staged += latest.values()
        self._now = market.now
        self._next_feed_number = feed.stream.last + 1
        self._books = [feed.shown(stock) for stock in market.stocks.values()]

    def fill(self) -> Iterator[None]:
        """Add the orders and End of Snapshot to the stream, and yield after each step."""
        stream = self.stream
        books = self._books
        self._books = []  # The copy is let go when this generator ends.
        messages = (message for shown in books for message in self._add_order_packets(shown))
        while step := list(islice(messages, ORDERS_PER_STEP)):
            stream.staged += step
            stream.release()
            yield
        stream.append(glimpse.encode(glimpse.EndOfSnapshot(self._next_feed_number)))
        stream.release()

    def whole(self) -> Stream:
        """Fill the stream with no pauses, and return it."""
        for _ in self.fill():
            pass
        return self.stream

    def _add_order_packets(self, shown: DisplayedOrders) -> Iterator[bytes]:
        """Yield an Add Order packet for each bid and then each offer, in order of priority."""
        queues: dict[int, list[int]] = {}
        for feed_id, (order, _, price) in shown.items():
            rank = -price if order.is_buy else price
            queues.setdefault(rank, []).append(feed_id)
        for rank in sorted(queues):
            for feed_id in sorted(queues[rank]):
                order, shares, price = shown[feed_id]
                yield add_order_packet(order, self._now, feed_id, shares, price)
