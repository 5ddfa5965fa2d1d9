"""Each stock's best bid and offer, rebuilt from ITCH.

Nearly every message of a day passes through here. `compiled_quotes.py` keeps the orders in the
compiled scanner, and `python_quotes.py` keeps them where there is none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence

from ...engine.prices import Price
from ...engine.times import MINUTE
from ...protocol import itch

STEP_BACK_MAX = MINUTE  # A timestamp that falls by more is another day's.
BOOK_CHANGES = (
    itch.AddOrder,
    itch.OrderExecuted,
    itch.OrderCancel,
    itch.OrderDelete,
    itch.OrderReplace,
)


class BestQuotes(ABC):
    """The displayed orders of every stock, kept only so as to know the best bid and offer.

    A stock is known by its locate. A message about an order that was never seen is passed over,
    and counted.
    """

    def __init__(self) -> None:
        self.time = 0  # Of the latest message applied
        self.unknown_order_count = 0

    def apply(self, message: itch.FeedMessage) -> None:
        """Update `time` and the books from one decoded message, of any type."""
        self.time = message.timestamp
        if not isinstance(message, BOOK_CHANGES):
            return
        is_known = True
        if isinstance(message, itch.AddOrder):
            if locate := message.stock_locate:
                is_buy = message.side == "B"
                self._add(locate, is_buy, message.order_reference, message.shares, message.price)
        elif isinstance(message, (itch.OrderExecuted, itch.OrderCancel)):
            is_known = self._reduce(message.order_reference, message.shares)
        elif isinstance(message, itch.OrderDelete):
            is_known = self._reduce(message.order_reference)
        else:
            original = message.original_order_reference
            reference = message.new_order_reference
            is_known = self._replace(original, reference, message.shares, message.price)
        if not is_known:
            self.unknown_order_count += 1

    def is_locked_or_crossed(self, locate: int) -> bool:
        """Whether a stock's best bid is at or above its best offer."""
        bid, offer = self.best(locate)
        return bid is not None and offer is not None and bid >= offer

    @abstractmethod
    def apply_ordinary(
        self, messages: Sequence[bytes], must_yield_all: Callable[[], bool]
    ) -> Iterator[bytes]:
        """Apply the raw messages that can break no rule, and yield each of the others unapplied.

        The caller checks and applies those. They include a message of another day, an order that
        would lock or cross, anything about a watched stock, a trade in a halted stock, and anything
        irregular. For as long as `must_yield_all` returns true, every message is yielded.
        """

    @abstractmethod
    def note_stock(
        self, locate: int, symbol: str | None, *, is_halted: bool, is_watched: bool
    ) -> None:
        """Tell `apply_ordinary` about a stock. No message of one that `is_watched` is ordinary.

        Call this after each message about the stock that `apply_ordinary` has yielded. Until then,
        an order that locks or crosses a book has its stock watched.
        """

    @abstractmethod
    def best(self, locate: int) -> tuple[Price | None, Price | None]:
        """Return a stock's best bid and best offer, with None for an empty side."""

    @abstractmethod
    def forget_stock(self, locate: int) -> None:
        """Drop a stock's symbol and book, so that its old orders no longer make its quote."""

    @abstractmethod
    def clear(self) -> None:
        """Forget every order of every stock."""

    @abstractmethod
    def _add(self, locate: int, is_buy: bool, reference: int, shares: int, price: Price) -> None:
        """Remove any order with this reference, and add this one if it has shares and a price."""

    @abstractmethod
    def _reduce(self, reference: int, shares: int | None = None) -> bool:
        """Take shares off an order, or all of them by default. Return whether it was known."""

    @abstractmethod
    def _replace(self, original: int, reference: int, shares: int, price: Price) -> bool:
        """Replace an order with a new one on the same side. Return whether it was known."""
