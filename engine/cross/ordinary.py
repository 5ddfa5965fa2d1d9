"""What the Opening and Closing Crosses of a trading stock share: Rules 4752 and 4754."""

from fractions import Fraction
from math import floor
from typing import Literal

from ..events import Imbalance
from ..market import Market
from ..prices import HIGHEST_PRICE, LOWEST_PRICE, Price, percent
from ..stock import Stock
from .price import Bounds, Clearing
from .scheduled import ScheduledCross


class OrdinaryCross(ScheduledCross):
    def __init__(self, market: Market, stock: Stock, kind: Literal["open", "close"]) -> None:
        self.rules, self.kind = market.rules, kind
        self.bid, self.ask = bid, ask = stock.book.bids.quote(), stock.book.asks.quote()
        waiting = stock.cross_book(kind)
        # Our choice: without a two-sided quote, the nearest thing to a midpoint that there is.
        fallback = bid or ask or stock.tape.last_sale or stock.listing.base_price or 0
        midpoint = (bid + ask) // 2 if bid and ask else fallback
        super().__init__(
            stock, waiting, midpoint, Bounds(bid or HIGHEST_PRICE, ask or LOWEST_PRICE)
        )

    def indication(self, is_early: bool) -> Imbalance:
        """Rules 4752(a)(2) and 4754(a)(7). The early indicator has no near or far price."""
        quote = Bounds(self.bid or LOWEST_PRICE, self.ask or HIGHEST_PRICE)
        at = self.price(with_book=False, within=quote)
        near = 0 if is_early else _if_it_clears(self.price(book_adds_to_imbalance=False))
        far = 0 if is_early else _if_it_clears(self.price(with_book=False))
        if not at.paired and not at.imbalance:
            return Imbalance(self.stock, self.kind, near=near, far=far)
        return Imbalance(
            self.stock, self.kind, at.paired, at.imbalance, at.side, at.price, near, far
        )

    def clearing(self) -> Clearing:
        """Rules 4752(d)(2) and 4754(b)(2): the best price inside the thresholds."""
        return self.price(within=self.thresholds(), book_adds_to_imbalance=False)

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
