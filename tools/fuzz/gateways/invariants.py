"""What must be true of an exchange, whatever it was sent.

Each check returns a sentence that says what is wrong, or None if nothing is.
"""

from collections import Counter

from ....engine.book import Book
from ....engine.market import Market
from ....gateway.sequencing.sequencer import Sequencer
from ....protocol import itch
from ....protocol.captures import Batch, CaptureFlow
from ....protocol.message import Message
from ....protocol.protocols import ITCH50, order_entry_protocol
from ...captures.auditor import Auditor, Violation
from ...client.blotter import Blotter
from ...client.feed_book import FeedBooks

PRINTS = itch.OrderExecuted, itch.Trade, itch.CrossTrade  # The messages that add to the volume


def broken_invariant(sequencer: Sequencer) -> str | None:
    """Check the feed, the books and the accounts, and say what is first found to be wrong."""
    feed = list(sequencer.feed.messages())
    if problem := _check_audit(feed):
        return problem
    messages = [itch.decode(data) for data in feed]
    if problem := _check_books(sequencer.market, messages):
        return problem
    if sequencer.market.house_orders:  # Their fills are in no account's stream.
        return None
    # Order Executed With Price is a subclass of Order Executed. We send it only in a cross, whose
    # shares the Cross Trade has already printed.
    volume = sum(
        message.shares
        for message in messages
        if isinstance(message, PRINTS) and not isinstance(message, itch.OrderExecutedWithPrice)
    )
    return _check_accounts(sequencer, volume)


def _check_audit(feed: list[bytes]) -> str | None:
    """Check that `haltcross audit` has nothing to say about the feed."""
    batch = Batch(ITCH50.name, inbound=False, messages=feed, flow=CaptureFlow("file"), sequence=1)
    remark = next(iter(Auditor().audit([batch])), None)
    if remark is None:
        return None
    return remark.text if isinstance(remark, Violation) else f"the feed has {remark.text}"


def _check_books(market: Market, feed: list[Message]) -> str | None:
    """Check that the feed rebuilds each displayed book, and that no trading book is crossed."""
    feed_books = FeedBooks(follows_breaks=False)
    for message in feed:
        feed_books.apply(message)
    for symbol, stock in market.stocks.items():
        book = stock.book
        feed_book = feed_books[symbol]
        for side, feed_side in ((book.bids, feed_book.bids), (book.asks, feed_book.asks)):
            displayed = {level.price: level.shown for level in side.levels() if level.shown}
            if displayed != dict(feed_side):
                return "the book that the feed builds is not the engine's"
        if stock.halt is None and book.is_crossed and not _is_locked_by_post_only(book):
            return "a stock trades with a crossed book"
    return None


def _is_locked_by_post_only(book: Book) -> bool:
    """Return whether a Post-Only order is among those that lock or cross the book.

    Rule 4702(b)(4) lets such an order rest against hidden ones. The audit judges displayed ones.
    """
    assert book.bids.best and book.asks.best
    crossing = *book.bids.orders(book.asks.best.price), *book.asks.orders(book.bids.best.price)
    return any(order.attributes.post_only for order in crossing)


def _check_accounts(sequencer: Sequencer, printed_volume: int) -> str | None:
    """Check the accounts' replies: against the engine's open orders, and against the volume."""
    filled_shares: Counter[str] = Counter()  # Bought and sold
    for (protocol_name, _), port in sequencer.ports.items():
        protocol = order_entry_protocol(protocol_name)
        blotter = Blotter()
        for data in port.stream.messages():
            blotter.apply(protocol.decode(data, inbound=False))
        orders = set(blotter.orders.values())
        open_by_replies = sorted(order.open for order in orders if order.open)
        open_in_engine = sorted(order.leaves for order in port.desk.orders.values())
        if open_by_replies != open_in_engine:
            return "the open shares that an account was told of are not the engine's"
        for order in orders:
            filled_shares["bought" if order.terms.side == "buy" else "sold"] += order.filled
    if not filled_shares["bought"] == filled_shares["sold"] == printed_volume:
        return "the shares bought, sold and printed differ"
    return None
