"""The close of a stock that is still quoting at 15:50.

The Hybrid Closing Cross, Rule 4754(b)(7), and the LULD Closing Cross, Rule 4754(b)(6), differ only
in their thresholds, which each kind of halt supplies. The letters below are those of (b)(7).
"""

from ..events import Imbalance
from ..prices import Price, tick_above, tick_below
from ..stock import Stock
from .price import Bounds, Clearing
from .scheduled import ScheduledCross


class HaltedClose(ScheduledCross):
    def __init__(self, stock: Stock, reference: Price, thresholds: Bounds) -> None:
        # (F): for choosing the price, IO orders stand a tick either side of the reference price.
        holds = Bounds(tick_below(reference), tick_above(reference))
        super().__init__(stock, stock.on_close, reference, holds)
        self.thresholds = thresholds

    def best_price(self) -> Clearing:
        """(D). Our choice: its last step takes the tied price nearest the one that the rule names,
        so that no order trades through its limit."""
        return self.price(within=self.thresholds, imbalance_leans=True)

    def indication(self, is_early: bool) -> Imbalance:
        """(C): the far price is that of the whole cross, without its thresholds."""
        at, free = self.clearing(), self.price(imbalance_leans=True)
        far = free.price if free.paired and not free.market_shares_left and not is_early else 0
        if not at.paired and not at.imbalance:
            return Imbalance(self.stock, "close", far=far)
        near = 0 if is_early else at.price
        return Imbalance(self.stock, "close", at.paired, at.imbalance, at.side, at.price, near, far)

    def imbalance_only_rank(self, held: Price, cross_price: Price) -> Price:
        """(G): for priority they stand at the closing price."""
        return cross_price
