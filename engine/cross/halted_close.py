"""The close of a stock that is still quoting at 15:50.

The Hybrid Closing Cross, Rule 4754(b)(7), and the LULD Closing Cross, Rule 4754(b)(6), differ only
in their thresholds, which each kind of halt supplies. The letters below are those of (b)(7).
"""

from ..events import Imbalance
from ..prices import Price, tick_above, tick_below
from ..stock import Stock
from .price import Clearing, PriceRange
from .scheduled import ScheduledCross


class HaltedClose(ScheduledCross):
    """The Closing Cross that reopens a halted or paused stock, at a price inside `thresholds`."""

    def __init__(self, stock: Stock, reference: Price, thresholds: PriceRange) -> None:
        # (F): for choosing the price, IO orders stand a tick either side of the reference price.
        imbalance_only_caps = PriceRange(tick_below(reference), tick_above(reference))
        super().__init__(stock, stock.on_close, reference, imbalance_only_caps)
        self.thresholds = thresholds

    def best_price(self) -> Clearing:
        """Return the best price inside the thresholds, by paragraph (D).

        Our choice: its last step takes the tied price nearest the one that the rule names, so that
        no order trades through its limit.
        """
        return self.price(within=self.thresholds, imbalance_leans=True)

    def indication(self, is_early: bool) -> Imbalance:
        """Return the NOII, by paragraph (C). The early indicator has no near or far price.

        The far price is that of the whole cross, without its thresholds.
        """
        cross = self.clearing()
        near = far = 0
        if not is_early:
            near = cross.price
            unbounded = self.price(imbalance_leans=True)
            if unbounded.paired and not unbounded.market_shares_left:
                far = unbounded.price
        if not cross.paired and not cross.imbalance:
            return Imbalance(self.stock, "close", far=far)
        return Imbalance(
            self.stock, "close", cross.paired, cross.imbalance, cross.side, cross.price, near, far
        )

    def imbalance_only_rank(self, capped_price: Price, cross_price: Price) -> Price:
        """Rank imbalance-only orders at the closing price, by paragraph (G)."""
        return cross_price
