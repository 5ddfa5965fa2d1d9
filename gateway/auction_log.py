"""Each stock's latest auction, change by change, for the console's chart."""

from collections import deque

from ..engine import events
from ..engine.halts.halt import halt_of
from ..engine.market import Market
from ..engine.stock import Stock
from ..engine.times import Time

CHANGES_MAX = 1000


class Auction:
    def __init__(self, key: object, began: Time) -> None:
        self.key, self.began = key, began
        self.noii: deque[tuple[Time, events.Imbalance]] = deque(maxlen=CHANGES_MAX)
        self.collars: deque[tuple[Time, events.CollarsSet]] = deque(maxlen=CHANGES_MAX)
        self.cross: tuple[Time, events.CrossPrinted] | None = None
        self.last_heard = began


def _key(halt: object) -> object:
    """A launch that was postponed begins a new auction."""
    return halt, getattr(halt, "quote_at", None)


class AuctionLog:
    def __init__(self, market: Market) -> None:
        self._market = market
        self.latest: dict[Stock, Auction] = {}

    def _auction(self, stock: Stock, key: object) -> Auction:
        auction = self.latest.get(stock)
        if auction is None or auction.key != key:
            auction = self.latest[stock] = Auction(key, self._market.now)
        auction.last_heard = self._market.now
        return auction

    def imbalance(self, event: events.Imbalance) -> None:
        stock, halt = event.stock, halt_of(event.stock)
        if event.kind in ("halt", "launch") or (halt and halt.closing_cross()):
            # Its last NOII is published with its cross, by when the halt is gone.
            auction = self._auction(stock, _key(halt)) if halt else self.latest.get(stock)
        elif halt is None and event.direction != "insufficient" and event.kind != "extended_close":
            auction = self._auction(stock, event.kind)
        else:
            return
        if auction and (not auction.noii or auction.noii[-1][1] != event):
            auction.noii.append((self._market.now, event))

    def collars_set(self, event: events.CollarsSet) -> None:
        auction = self._auction(event.stock, _key(event.stock.halt))
        auction.collars.append((self._market.now, event))

    def cross_printed(self, event: events.CrossPrinted) -> None:
        if event.shares and (auction := self.latest.get(event.stock)) and not auction.cross:
            auction.cross, auction.last_heard = (self._market.now, event), self._market.now
