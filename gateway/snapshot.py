"""The GLIMPSE snapshot: the day's state as one instant of the feed leaves it."""

from ..engine.market import Market
from ..protocol import glimpse
from .channel import Channel
from .feed import Feed, added


def snapshot(market: Market, feed: Feed) -> Channel:
    """Our choices: each status message keeps its own time, and orders bear the snapshot's."""
    channel = Channel()
    for latest in feed.standing.values():
        channel.staged += latest.values()
    for stock in market.stocks.values():
        for side in (stock.book.bids, stock.book.asks):
            channel.staged += [
                added(order, market.now, order.feed_id, order.shown, level.price)
                for level in side.levels()
                for order in level.displayed
            ]
    channel.append(glimpse.encode(glimpse.EndOfSnapshot(feed.channel.last + 1)))
    channel.commit()
    return channel
