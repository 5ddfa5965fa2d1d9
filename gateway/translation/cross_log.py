"""Each stock's latest cross, change by change, for the console's chart."""

from collections import deque

from ...engine import events
from ...engine.halts.halt import halt_of
from ...engine.market import Market
from ...engine.stock import Stock
from ...engine.times import Time

CHANGES_MAX = 1000


class CrossHistory:
    """The imbalances, collars and print of one cross in one stock, each with its time."""

    def __init__(self, key: object, began: Time) -> None:
        self.key = key  # Tells this cross from the stock's next: a halt's key, or "open" or "close"
        self.began = began
        self.noii: deque[tuple[Time, events.Imbalance]] = deque(maxlen=CHANGES_MAX)
        self.collars: deque[tuple[Time, events.CollarsSet]] = deque(maxlen=CHANGES_MAX)
        self.cross: tuple[Time, events.CrossPrinted] | None = None
        self.last_heard = began  # The time of its latest event


def _halt_key(halt: object) -> object:
    """Return what identifies a halt's cross. A launch that is postponed gets a new key."""
    return halt, getattr(halt, "quote_at", None)


class CrossLog:
    """Keeps the history of each stock's latest cross."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self.latest: dict[Stock, CrossHistory] = {}

    def _history_for(self, stock: Stock, key: object) -> CrossHistory:
        """Return the stock's history for the cross `key`, starting a new one if it has another."""
        history = self.latest.get(stock)
        if history is None or history.key != key:
            history = self.latest[stock] = CrossHistory(key, self._market.now)
        history.last_heard = self._market.now
        return history

    def imbalance(self, event: events.Imbalance) -> None:
        """Record an NOII, if it differs from the last one and belongs to a cross that is charted.

        A halt's cross is always charted. The open and the close are, once they have enough
        interest.
        """
        stock = event.stock
        halt = halt_of(stock)
        if event.kind in ("halt", "launch") or (halt and halt.closing_cross()):
            # Its last NOII is published with its cross, by when the halt is gone.
            history = self._history_for(stock, _halt_key(halt)) if halt else self.latest.get(stock)
        elif halt is None and event.direction != "insufficient" and event.kind != "extended_close":
            history = self._history_for(stock, event.kind)
        else:
            return
        if history and (not history.noii or history.noii[-1][1] != event):
            history.noii.append((self._market.now, event))

    def collars_set(self, event: events.CollarsSet) -> None:
        history = self._history_for(event.stock, _halt_key(event.stock.halt))
        history.collars.append((self._market.now, event))

    def cross_printed(self, event: events.CrossPrinted) -> None:
        """End the stock's history with its cross, if any shares traded."""
        history = self.latest.get(event.stock)
        if event.shares and history and not history.cross:
            history.cross = self._market.now, event
            history.last_heard = self._market.now
