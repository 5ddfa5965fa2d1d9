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
        queue = sorted(  # Bids and then offers, each in priority
            (not order.is_buy, -price if order.is_buy else price, feed_id, shares, order)
            for feed_id, (order, shares, price) in feed.shown(stock).items()
        )
        stream.staged += [
            added(order, market.now, feed_id, shares, abs(rank))
            for _, rank, feed_id, shares, order in queue
        ]
    stream.append(glimpse.encode(glimpse.EndOfSnapshot(feed.stream.last + 1)))
    stream.commit()
    return stream
