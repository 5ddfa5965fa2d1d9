"""The GLIMPSE snapshot: the day's state as one instant of the feed leaves it."""

from ...engine.market import Market
from ...protocol import glimpse
from .feed import Feed, added
from .stream import Stream


def snapshot(market: Market, feed: Feed) -> Stream:
    """Our choices: each status message keeps its own time, and orders bear the snapshot's."""
    stream = Stream()
    for latest in feed.standing.values():
        stream.staged += latest.values()
    for stock in market.stocks.values():
        for side in (stock.book.bids, stock.book.asks):
            stream.staged += [
                added(order, market.now, order.feed_id, order.shown, level.price)
                for level in side.levels()
                for order in level.displayed
            ]
    stream.append(glimpse.encode(glimpse.EndOfSnapshot(feed.stream.last + 1)))
    stream.commit()
    return stream
