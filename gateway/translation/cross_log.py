"""Each stock's latest cross, change by change, for the console's chart."""

from collections import deque

from ...engine import events
from ...engine.halts.halt import halt_of
from ...engine.market import Market
from ...engine.stock import Stock
from ...engine.times import Time

CHANGES_MAX = 1000


class CrossHistory:
    def __init__(self, key: object, began: Time) -> None:
        self.key, self.began = key, began
        self.noii: deque[tuple[Time, events.Imbalance]] = deque(maxlen=CHANGES_MAX)
        self.collars: deque[tuple[Time, events.CollarsSet]] = deque(maxlen=CHANGES_MAX)
        self.cross: tuple[Time, events.CrossPrinted] | None = None
        self.last_heard = began


def _key(halt: object) -> object:
    """A launch that was postponed begins afresh."""
    return halt, getattr(halt, "quote_at", None)


class CrossLog:
    def __init__(self, market: Market) -> None:
        self._market = market
        self.latest: dict[Stock, CrossHistory] = {}

    def _history(self, stock: Stock, key: object) -> CrossHistory:
        history = self.latest.get(stock)
        if history is None or history.key != key:
            history = self.latest[stock] = CrossHistory(key, self._market.now)
        history.last_heard = self._market.now
        return history

    def imbalance(self, event: events.Imbalance) -> None:
        stock, halt = event.stock, halt_of(event.stock)
        if event.kind in ("halt", "launch") or (halt and halt.closing_cross()):
            # Its last NOII is published with its cross, by when the halt is gone.
            history = self._history(stock, _key(halt)) if halt else self.latest.get(stock)
        elif halt is None and event.direction != "insufficient" and event.kind != "extended_close":
            history = self._history(stock, event.kind)
        else:
            return
        if history and (not history.noii or history.noii[-1][1] != event):
            history.noii.append((self._market.now, event))

    def collars_set(self, event: events.CollarsSet) -> None:
        history = self._history(event.stock, _key(event.stock.halt))
        history.collars.append((self._market.now, event))

    def cross_printed(self, event: events.CrossPrinted) -> None:
        if event.shares and (history := self.latest.get(event.stock)) and not history.cross:
            history.cross, history.last_heard = (self._market.now, event), self._market.now
