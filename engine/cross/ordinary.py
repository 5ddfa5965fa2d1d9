"""What the Opening and Closing Crosses of a trading stock share: Rules 4752 and 4754."""

from fractions import Fraction
from math import floor
from typing import Literal

from ..events import Imbalance
from ..market import Market
from ..prices import HIGHEST_PRICE, LOWEST_PRICE, Price, percent
from ..stock import Stock
from .interest import by_display
from .price import ANY_PRICE, Clearing, PriceRange
from .scheduled import ScheduledCross


class OrdinaryCross(ScheduledCross):
    """The Opening or Closing Cross of a stock that is trading."""

    priority = staticmethod(by_display)

    def __init__(self, market: Market, stock: Stock, kind: Literal["open", "close"]) -> None:
        self.rules = market.rules
        self.kind = kind
        self.bid = bid = stock.book.bids.quote()
        self.ask = ask = stock.book.asks.quote()
        self.quote = PriceRange(bid or LOWEST_PRICE, ask or HIGHEST_PRICE)
        if bid and ask:
            anchor = (bid + ask) // 2
        else:  # Our choice: without a two-sided quote, the latest price that the one side allows.
            latest = stock.tape.last_sale or stock.listing.base_price or bid or ask
            anchor = self._inside_quote(latest) if latest else 0
        imbalance_only_caps = PriceRange(bid or HIGHEST_PRICE, ask or LOWEST_PRICE)
        super().__init__(stock, stock.cross_book(kind), anchor, imbalance_only_caps)

    def _inside_quote(self, price: Price) -> Price:
        """Return the nearest price to this one that is at or inside our own quote."""
        return min(max(price, self.quote.lower), self.quote.upper)

    def _price(self, with_book: bool, within: PriceRange = ANY_PRICE) -> Clearing:
        """Find the best price in a range, with or without the continuous book's orders."""
        return self.price(
            with_book=with_book,
            within=within,
            book_adds_to_imbalance=False,
            anchor_is_candidate=bool(self.bid and self.ask),
        )

    def indication(self, is_early: bool) -> Imbalance:
        """Return the NOII: Rules 4752(a)(3) and 4754(a)(7).

        The early indicator has no near or far price.
        """
        reference = self._price(with_book=False, within=self.quote)
        near = far = 0
        if not is_early:
            cross = self.clearing()
            # The real close always has a near price. Our choice: the open does not.
            near = (
                cross.price if self.kind == "close" and cross.paired else _price_if_it_clears(cross)
            )
            far = _price_if_it_clears(self._price(with_book=False))
            if near and not _is_in_order(reference, near, far):
                price = self._inside_quote(near)
                reference = self._price(with_book=False, within=PriceRange(price, price))
        price, paired, imbalance, side, *_ = reference
        if not paired and not imbalance:
            return Imbalance(self.stock, self.kind, near=near, far=far)
        return Imbalance(self.stock, self.kind, paired, imbalance, side, price, near, far)

    def best_price(self) -> Clearing:
        """Return the best price inside the thresholds: Rules 4752(d)(2) and 4754(b)(2)."""
        return self._price(with_book=True, within=self.thresholds())

    def thresholds(self) -> PriceRange:
        """Return the range that the cross price must be in: the quote, widened by the tolerance.

        Our choice: a side with no quote has no threshold.
        """
        midpoint = Fraction(self.bid + self.ask, 2) if self.bid and self.ask else self.anchor
        width = floor(self.tolerance(midpoint))
        return PriceRange(
            max(self.bid - width, LOWEST_PRICE) if self.bid else LOWEST_PRICE,
            min(self.ask + width, HIGHEST_PRICE) if self.ask else HIGHEST_PRICE,
        )

    def tolerance(self, price: Price | Fraction) -> Fraction:
        """Return how far the cross may stray from that price: a percentage, with a floor."""
        rules = self.rules
        rate = rules.threshold_percent
        if self.stock.listing.is_etp:
            is_high_priced = self.kind == "close" and price > rules.dear_etp_above
            rate = (
                rules.dear_etp_threshold_percent if is_high_priced else rules.etp_threshold_percent
            )
        return max(percent(rate, price), Fraction(rules.threshold_floor))


def _price_if_it_clears(clearing: Clearing) -> Price:
    """Return the price if shares pair and every market order fills, and otherwise 0."""
    return clearing.price if clearing.paired and not clearing.market_shares_left else 0


def _is_in_order(reference: Clearing, near: Price, far: Price) -> bool:
    """Whether the reference, near and far prices run in the imbalance's direction.

    They do in every real NOII. Only hidden orders inside the quote can upset that.
    """
    prices = [reference.price, near, far or near]
    return reference.side == "none" or prices == sorted(prices, reverse=reference.side == "sell")
