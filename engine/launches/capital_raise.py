"""A direct listing with a capital raise: Rule 4120(b)(4)(C)(iv), whose letters are cited below."""

from collections import deque

from msgspec.structs import replace

from ..errors import RefusedError
from ..events import Imbalance, PriceDiscovery
from ..market import Market
from ..orders import Order, Rejection, TradingDesk
from ..prices import Price, dollars, percent, ticks_within
from ..schedule import Script
from ..stock import Stock
from ..times import Time, format_time
from ..trading.admission import admit
from ..trading.changes import finish_cancels
from ..trading.resting import park
from ..trading.waiting import enter_due
from .ipo import Ipo
from .launch import Outcome


class CapitalRaise(Ipo):
    """A direct listing in which the company sells shares, at a price near a registered range."""

    def __init__(self, market: Market, stock: Stock, launch_price: Price) -> None:
        rules = market.rules
        low = stock.listing.range_low or launch_price
        high = stock.listing.range_high or launch_price
        self.range = low, high
        # Both limits are percentages of the top of the registered range.
        self.minimum, self.maximum = ticks_within(
            low - percent(rules.raise_floor_percent, high),
            high + percent(rules.raise_ceiling_percent, high),
        )
        super().__init__(market, stock, self.minimum)  # Rule 4753(a)(3)(A)(iv)
        self.price = launch_price
        self.near_price: Price = 0  # The Near Execution Price. 0 until the volatility test passes.
        self.near_time: Time = 0
        self._frozen_at: Price = 0  # The price that the company is asked to confirm
        # The reference prices of the last ten minutes' NOIIs
        self._recent: deque[Price] = deque(maxlen=rules.raise_calm_period // rules.noii_interval)

    def reprice(self, price: Price) -> None:
        raise RefusedError(f"{self.stock.symbol} is priced by its registered range")

    def schedule(self, quote_at: Time, price: Price | None) -> None:
        """Announce when quoting will begin, which is no earlier than the open: paragraph c."""
        if quote_at >= self.market.now:  # A time in the past is left to be refused.
            quote_at = max(quote_at, self.rules.market_open)
        super().schedule(quote_at, price)

    def quote(self, reason: str | None) -> None:
        """Start quoting now. Before the open, announce quoting for the open, without `reason`."""
        if self.market.now < self.rules.market_open:  # `schedule` moves this time to the open.
            self.schedule(self.market.now, price=None)
        else:
            super().quote(reason)

    def check_order(self, order: Order) -> Rejection | None:
        """Reject market orders: paragraph b."""
        if order.limit is not None:
            return None
        why = "a direct listing with a capital raise takes no market order but the company's"
        return Rejection("price", why)

    def begin_display_only(self, reason: str) -> None:
        """Start quoting, and enter the company's order: a market sale that must fill in full."""
        self._recent.clear()
        self.near_price = 0
        super().begin_display_only(reason)
        if shares := self.stock.listing.company_shares:
            order = Order(
                TradingDesk("company"), 0, self.stock, "sell", shares, limit=None, cross="halt"
            )
            admit(self.market, order)
            park(order, self.stock.book)

    def indication(self) -> Imbalance:
        """Return the NOII, whose direction is "paused" while the book is frozen."""
        noii = super().indication()
        return replace(noii, direction="paused") if self.is_frozen else noii

    def next_noii(self) -> Script:
        """Publish the next NOII, update the Near Execution Price, and report on price discovery."""
        yield from super().next_noii()
        assert self.noii
        price = self.noii.reference
        now = self.market.now
        is_stale = now >= self.near_time + self.rules.raise_restart_after
        if self.near_price and is_stale and price not in self.collar():
            self.near_price = 0
            self._recent.clear()
        self._recent.append(price)
        if not self.near_price and self.passes_volatility_test(price):
            self.near_price = price
            self.near_time = now
        if self.near_price:
            collar = self.collar()
            self.market.emit(
                PriceDiscovery(
                    self.stock,
                    eligible=not self.describe_price_problem(price),
                    minimum=self.minimum,
                    maximum=self.maximum,
                    near_price=self.near_price,
                    near_time=self.near_time,
                    lower=collar[0],
                    upper=collar[-1],
                )
            )

    def passes_volatility_test(self, price: Price) -> bool:
        """Whether the price is within 10% of every reference price of the last ten minutes."""
        if not price or len(self._recent) != self._recent.maxlen:
            return False
        extremes = min(self._recent), max(self._recent)
        limit = self.rules.raise_calm_percent
        return all(abs(price - earlier) < percent(limit, earlier) for earlier in extremes)

    def collar(self) -> range:
        """Return the prices within 10% of the Near Execution Price: paragraph g.2."""
        width = percent(self.rules.raise_collar_percent, self.near_price)
        lowest, highest = ticks_within(self.near_price - width, self.near_price + width)
        return range(lowest, highest + 1)

    def describe_price_problem(self, price: Price) -> str | None:
        """Say why the cross may not run at that price now, or return None."""
        return self._collar_problem(price) or self._range_problem(price)

    def _collar_problem(self, price: Price) -> str | None:
        """Say if price discovery has not finished, or the price is outside its collar."""
        if not self.near_price:
            return "the reference price has not yet stayed within 10% for ten minutes"
        earliest = self.near_time + self.rules.raise_wait
        if self.market.now < earliest:
            return f"the cross cannot run before {format_time(earliest)}"
        return _describe_if_outside(price, "collar", self.collar())

    def _range_problem(self, price: Price) -> str | None:
        """Say if the price is further from the registered range than the rule ever allows."""
        return _describe_if_outside(price, "allowed prices", range(self.minimum, self.maximum + 1))

    def conclude(self, problem: str | None) -> Outcome:
        """Cross, refuse, postpone, or freeze the book for the company to confirm the price."""
        price = self.indication().reference
        problem = problem or self._collar_problem(price)
        if problem:
            return self.cross_unless(problem)
        if problem := self._range_problem(price):
            self.postpone()  # h.3
            return self.cross_unless(f"{problem}, so the offering is postponed")
        low, high = self.range
        if low <= price <= high:
            return self.cross_unless(problem=None)
        self.is_frozen = True
        self._frozen_at = price
        return self.cross_unless(
            f"{dollars(price)} is outside the registered range: the book is frozen until the "
            "company says `confirm` or `not_ready`"
        )

    def ready(self) -> Outcome:
        """Fix the Expected Price as an IPO does. This is refused while the book is frozen."""
        self.require(
            not self.is_frozen, "is frozen until the company says `confirm` or `not_ready`"
        )
        return super().ready()

    def confirm(self) -> Outcome:
        """Cross at the price that froze the book, if that still holds, and unfreeze it."""
        self.require(self.is_frozen, "is not waiting for the company to confirm a price")
        self.require_unblocked()
        # No client can touch a frozen book, but an order may have expired.
        price = self.indication().reference
        if price == self._frozen_at:
            outcome = self.cross_unless(self.describe_price_problem(price))
        else:
            outcome = self.cross_unless(f"the price is no longer {dollars(self._frozen_at)}")
        self._unfreeze()
        return outcome

    def not_ready(self) -> None:
        """Withdraw `ready`. If the book is frozen, postpone the offering instead: paragraph h.2."""
        if self.is_frozen:
            self.postpone()
        else:
            super().not_ready()

    def postpone(self) -> None:
        """Unfreeze the book, carry out its pending cancels, and call the launch off."""
        self.is_frozen = False
        finish_cancels(self.market, self.stock)
        super().postpone()

    def _unfreeze(self) -> None:
        """Unfreeze the book, and carry out the cancels and entries that waited for that."""
        self.is_frozen = False
        finish_cancels(self.market, self.stock)
        enter_due(self.market, self.stock)

    def refusal(self) -> Rejection | None:
        """Refuse all orders while the book is frozen."""
        why = f"{self.stock.symbol}'s book is frozen while the company confirms the price"
        return Rejection("halted", why) if self.is_frozen else None

    def allowed_commands(self) -> dict[str, bool]:
        allowed = super().allowed_commands()
        if self.is_frozen:
            allowed |= {"ready": False, "not_ready": True, "confirm": not self.blocker}
        return allowed

    def describe_pre_launch_wait(self) -> str | None:
        """Say whether the launch waits for the company, for a valid price, or for its agent."""
        if self.is_frozen:
            return "the company must confirm a price outside its range"
        return (
            self.describe_price_problem(self.indication().reference)
            or super().describe_pre_launch_wait()
        )


def _describe_if_outside(price: Price, name: str, prices: range) -> str | None:
    """Say that the cross price is outside the named range, or return None if it is inside."""
    if price in prices:
        return None
    return f"the cross price is outside the {name}, {dollars(prices[0])} to {dollars(prices[-1])}"
