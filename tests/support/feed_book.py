"""The displayed book and each stock's state, rebuilt from ITCH alone."""

from dataclasses import dataclass, replace


@dataclass
class ItchOrder:
    """An order as the feed shows it."""

    symbol: str
    side: str
    price: int
    shares: int
    firm: str | None


class FeedBook:
    """The book that ITCH describes. It asserts that each message makes sense."""

    def __init__(self):
        self.orders = {}  # By reference, oldest first.
        self.states = {}  # Each symbol's trading state
        self.symbols = {}  # By locate.
        self._references = set()

    def apply(self, m):
        """Update the book from one decoded ITCH message."""
        if m.type == "R":
            self.symbols[m.stock_locate] = m.stock
        if hasattr(m, "stock") and m.type != "K":
            assert self.symbols[m.stock_locate] == m.stock, f"wrong locate: {m}"
        match m.type:
            case "H":
                self.states[m.stock] = m.trading_state
            case "A" | "F":
                firm = getattr(m, "attribution", None)
                self._add(m.order_reference, ItchOrder(m.stock, m.side, m.price, m.shares, firm))
            case "E" | "C" | "X":
                order = self._find(m, m.order_reference)
                most = order.shares - 1 if m.type == "X" else order.shares  # A cancel leaves some.
                assert 0 < m.shares <= most, f"{m} against {order}"
                order.shares -= m.shares
                if not order.shares:
                    del self.orders[m.order_reference]
            case "D":
                self._find(m, m.order_reference)
                del self.orders[m.order_reference]
            case "U":
                old = self._find(m, m.original_order_reference)
                del self.orders[m.original_order_reference]
                self._add(m.new_order_reference, replace(old, price=m.price, shares=m.shares))

    def queue(self, symbol, side):
        """Return one side's orders as (reference, price, shares), in priority.

        As on the real feed, time priority follows the reference number.
        """
        rows = [
            (reference, order.price, order.shares)
            for reference, order in self.orders.items()
            if order.symbol == symbol and order.side == side
        ]
        return sorted(rows, key=lambda row: (-row[1] if side == "B" else row[1], row[0]))

    def _add(self, reference, order):
        assert reference not in self._references, f"reference {reference} is used twice"
        assert order.shares > 0, f"an empty order is shown: {order}"
        self._references.add(reference)
        self.orders[reference] = order

    def _find(self, m, reference):
        assert reference in self.orders, f"no such order on the feed: {m}"
        assert self.orders[reference].symbol == self.symbols[m.stock_locate], f"wrong locate: {m}"
        return self.orders[reference]
