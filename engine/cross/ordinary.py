"""What the Opening and Closing Crosses of a trading stock share: Rules 4752 and 4754."""

from fractions import Fraction
from math import floor
from typing import Literal

from ..events import Imbalance
from ..market import Market
from ..prices import HIGHEST_PRICE, LOWEST_PRICE, Price, percent
from ..stock import Stock
from .interest import by_display
from .price import ANY_PRICE, Bounds, Clearing
from .scheduled import ScheduledCross


class OrdinaryCross(ScheduledCross):
    priority = staticmethod(by_display)

    def __init__(self, market: Market, stock: Stock, kind: Literal["open", "close"]) -> None:
        self.rules, self.kind = market.rules, kind
        self.bid, self.ask = bid, ask = stock.book.bids.quote(), stock.book.asks.quote()
        self.quote = Bounds(bid or LOWEST_PRICE, ask or HIGHEST_PRICE)
        # Our choice: without a two-sided quote, the latest price that the one side allows.
        latest = stock.tape.last_sale or stock.listing.base_price or bid or ask or 0
        fallback = latest and min(max(latest, self.quote.lower), self.quote.upper)
        midpoint = (bid + ask) // 2 if bid and ask else fallback
        holds = Bounds(bid or HIGHEST_PRICE, ask or LOWEST_PRICE)
        super().__init__(stock, stock.cross_book(kind), midpoint, holds)

    def _price(self, with_book: bool, within: Bounds = ANY_PRICE) -> Clearing:
        return self.price(
            with_book=with_book,
            within=within,
            book_adds_to_imbalance=False,
            anchor_is_candidate=bool(self.bid and self.ask),
        )

    def indication(self, is_early: bool) -> Imbalance:
        """Rules 4752(a)(3) and 4754(a)(7). The early indicator has no near or far price."""
        at, near, far = self._price(False, self.quote), 0, 0
        if not is_early:
            cross = self.clearing()
            # The real close always has a near price. Our choice: the open does not.
            near = cross.price if self.kind == "close" and cross.paired else _if_it_clears(cross)
            far = _if_it_clears(self._price(False))
            if near and not _is_in_order(at, near, far):
                at = self._price(
                    False, Bounds(*[min(max(near, self.quote.lower), self.quote.upper)] * 2)
                )
        if not at.paired and not at.imbalance:
            return Imbalance(self.stock, self.kind, near=near, far=far)
        return Imbalance(
            self.stock, self.kind, at.paired, at.imbalance, at.side, at.price, near, far
        )

    def best_price(self) -> Clearing:
        """Rules 4752(d)(2) and 4754(b)(2): the best price inside the thresholds."""
        return self._price(True, self.thresholds())

    def thresholds(self) -> Bounds:
        """Our choice: a side with no quote has no threshold."""
        midpoint = Fraction(self.bid + self.ask, 2) if self.bid and self.ask else self.anchor
        width = floor(self.tolerance(midpoint))
        return Bounds(
            max(self.bid - width, LOWEST_PRICE) if self.bid else LOWEST_PRICE,
            min(self.ask + width, HIGHEST_PRICE) if self.ask else HIGHEST_PRICE,
        )

    def tolerance(self, price: Price | Fraction) -> Fraction:
        rules, rate = self.rules, self.rules.threshold_percent
        if self.stock.listing.is_etp:
            is_dear = self.kind == "close" and price > rules.dear_etp_above
            rate = rules.dear_etp_threshold_percent if is_dear else rules.etp_threshold_percent
        return max(percent(rate, price), Fraction(rules.threshold_floor))


def _if_it_clears(clearing: Clearing) -> Price:
    return clearing.price if clearing.paired and not clearing.market_shares_left else 0


def _is_in_order(at: Clearing, near: Price, far: Price) -> bool:
    """As every real NOII is. Only hidden orders inside the quote can upset it."""
    prices = [at.price, near, far or near]
    return at.side == "none" or prices == sorted(prices, reverse=at.side == "sell")
