"""What must hold of an exchange, whatever it was sent."""

from collections import Counter

from ....engine.book import Book
from ....gateway.sequencing.sequencer import Sequencer
from ....protocol import itch
from ....protocol.captures import Batch, Flow
from ....protocol.captures.detect import decode
from ...captures.auditor import Auditor, Violation
from ...client.blotter import Blotter
from ...client.feed_book import FeedBooks

PRINTS = itch.OrderExecuted, itch.Trade, itch.CrossTrade


def _is_locked_by_post_only(book: Book) -> bool:
    """Rule 4702(b)(4): such an order may rest against hidden ones. The audit judges the rest."""
    assert book.bids.best and book.asks.best
    crossing = *book.bids.orders(book.asks.best.price), *book.asks.orders(book.bids.best.price)
    return any(order.attributes.post_only for order in crossing)


def broken_invariant(sequencer: Sequencer) -> str | None:
    books, feed = FeedBooks(follows_breaks=False), list(sequencer.feed.messages())
    for found in Auditor().audit([Batch("itch50", False, feed, Flow("file"), 1)]):
        return found.text if isinstance(found, Violation) else f"the feed has {found.text}"
    for data in feed:
        books.apply(itch.decode(data))
    for symbol, stock in sequencer.market.stocks.items():
        book = books[symbol]
        for side, shown in ((stock.book.bids, book.bids), (stock.book.asks, book.asks)):
            if {level.price: level.shown for level in side.levels() if level.shown} != dict(shown):
                return "the book that the feed builds is not the engine's"
        if stock.halt is None and stock.book.is_crossed and not _is_locked_by_post_only(stock.book):
            return "a stock trades with a crossed book"
    if sequencer.market.house_orders:  # Their fills are in no account's stream.
        return None
    traded: Counter[tuple[str, bool]] = Counter()
    for (protocol, _), port in sequencer.ports.items():
        blotter = Blotter()
        for data in port.stream.messages():
            blotter.apply(decode(protocol, False, data))
        orders = set(blotter.orders.values())
        if sorted(o.open for o in orders if o.open) != sorted(
            o.leaves for o in port.desk.orders.values()
        ):
            return "the open shares that an account was told of are not the engine's"
        for order in orders:
            traded[order.terms.symbol, order.terms.side == "buy"] += order.filled
    prints = (itch.decode(data) for data in feed if data[:1] in b"EPQ")
    volume = sum(message.shares for message in prints if isinstance(message, PRINTS))
    for is_buy in (True, False):
        if sum(shares for (_, side), shares in traded.items() if side == is_buy) != volume:
            return "the shares bought, sold and printed differ"
    return None
