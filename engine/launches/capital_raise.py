"""A direct listing with a capital raise: Rule 4120(b)(4)(C)(iv), whose letters are cited below."""

from collections import deque

from msgspec.structs import replace

from ..errors import RefusedError
from ..events import Imbalance, PriceDiscovery
from ..market import Market
from ..orders import Desk, Order, Rejection
from ..prices import Price, dollars, percent, ticks_within
from ..schedule import Script
from ..stock import Stock
from ..times import Time, clock
from ..trading.admission import admit
from ..trading.changes import finish_cancels
from ..trading.resting import park
from ..trading.waiting import enter_due
from .ipo import Ipo
from .launch import Outcome


class CapitalRaise(Ipo):
    def __init__(self, market: Market, stock: Stock, anchor: Price) -> None:
        listing, rules = stock.listing, market.rules
        self.range = low, high = listing.range_low or anchor, listing.range_high or anchor
        # Both limits are percentages of the top of the registered range.
        self.minimum, self.maximum = ticks_within(
            low - percent(rules.raise_floor_percent, high),
            high + percent(rules.raise_ceiling_percent, high),
        )
        super().__init__(market, stock, self.minimum)  # Rule 4753(a)(3)(A)(iv)
        self.price = anchor
        self.near_price: Price = 0  # The Near Execution Price, once the volatility test has passed
        self.near_time: Time = 0
        self._frozen_at: Price = 0
        self._recent: deque[Price] = deque(maxlen=rules.raise_calm_period // rules.noii_interval)

    def reprice(self, price: Price) -> None:
        raise RefusedError(f"{self.stock.symbol} is priced by its registered range")

    def schedule(self, quote_at: Time, price: Price | None) -> None:
        """c: quoting waits for the open."""
        is_past = quote_at < self.market.now
        super().schedule(quote_at if is_past else max(quote_at, self.rules.market_open), price)

    def quote(self, reason: str | None) -> None:
        if self.market.now < self.rules.market_open:
            self.schedule(self.market.now, None)
        else:
            super().quote(reason)

    def objection_to(self, order: Order) -> Rejection | None:
        """b."""
        if order.limit is not None:
            return None
        why = "a direct listing with a capital raise takes no market order but the company's"
        return Rejection("price", why)

    def display(self, reason: str) -> None:
        """The company's own order is a market sale that must fill in full."""
        self._recent.clear()
        self.near_price = 0
        super().display(reason)
        if shares := self.stock.listing.company_shares:
            order = Order(Desk("company"), 0, self.stock, "sell", shares, None, cross="halt")
            admit(self.market, order)
            park(order, self.stock.book)

    def indication(self) -> Imbalance:
        noii = super().indication()
        return replace(noii, direction="paused") if self.is_frozen else noii

    def next_noii(self) -> Script:
        yield from super().next_noii()
        assert self.noii
        price, now = self.noii.reference, self.market.now
        is_stale = now >= self.near_time + self.rules.raise_restart_after
        if self.near_price and is_stale and price not in self.collar():
            self.near_price = 0
            self._recent.clear()
        self._recent.append(price)
        if not self.near_price and self.is_calm(price):
            self.near_price, self.near_time = price, now
        if self.near_price:
            collar, eligible = self.collar(), not self.price_fault(price)
            limits = self.minimum, self.maximum, self.near_price, self.near_time
            self.market.emit(PriceDiscovery(self.stock, eligible, *limits, collar[0], collar[-1]))

    def is_calm(self, price: Price) -> bool:
        """The volatility test: this is within 10% of each reference price of ten minutes."""
        if not price or len(self._recent) != self._recent.maxlen:
            return False
        extremes, limit = (min(self._recent), max(self._recent)), self.rules.raise_calm_percent
        return all(abs(price - earlier) < percent(limit, earlier) for earlier in extremes)

    def collar(self) -> range:
        """g.2: the prices within 10% of the Near Execution Price."""
        width = percent(self.rules.raise_collar_percent, self.near_price)
        lowest, highest = ticks_within(self.near_price - width, self.near_price + width)
        return range(lowest, highest + 1)

    def price_fault(self, price: Price, with_range: bool = True) -> str | None:
        if not self.near_price:
            return "the reference price has not yet stayed within 10% for ten minutes"
        if self.market.now < (earliest := self.near_time + self.rules.raise_wait):
            return f"the cross cannot run before {clock(earliest)}"
        allowed = range(self.minimum, self.maximum + 1)
        for name, prices in (("collar", self.collar()), ("allowed prices", allowed))[
            : 1 + with_range
        ]:
            if price not in prices:
                ends = f"{dollars(prices[0])} to {dollars(prices[-1])}"
                return f"the cross price is outside the {name}, {ends}"
        return None

    def conclude(self, fault: str | None) -> Outcome:
        price = self.indication().reference
        if not (fault or self.price_fault(price, with_range=False)) and (
            fault := self.price_fault(price)
        ):
            self.postpone()  # h.3
            return self.cross_unless(f"{fault}, so the offering is postponed")
        fault = fault or self.price_fault(price)
        if not fault and not self.range[0] <= price <= self.range[1]:
            self.is_frozen, self._frozen_at = True, price
            fault = (
                f"{dollars(price)} is outside the registered range: the book is frozen until the "
                "company says `confirm` or `not_ready`"
            )
        return self.cross_unless(fault)

    def ready(self) -> Outcome:
        self.require(
            not self.is_frozen, "is frozen until the company says `confirm` or `not_ready`"
        )
        return super().ready()

    def confirm(self) -> Outcome:
        self.require(self.is_frozen, "is not waiting for the company to confirm a price")
        self.require_free()
        # No client can touch a frozen book, but an order may have expired.
        price = self.indication().reference
        moved = f"the price is no longer {dollars(self._frozen_at)}" * (price != self._frozen_at)
        outcome = self.cross_unless(moved or self.price_fault(price))
        self._thaw()
        return outcome

    def not_ready(self) -> None:
        """h.2: without the company's confirmation, the offering is postponed."""
        if self.is_frozen:
            self.postpone()
        else:
            super().not_ready()

    def postpone(self) -> None:
        self.is_frozen = False
        finish_cancels(self.market, self.stock)
        super().postpone()

    def _thaw(self) -> None:
        self.is_frozen = False
        finish_cancels(self.market, self.stock)
        enter_due(self.market, self.stock)

    def refusal(self) -> Rejection | None:
        why = f"{self.stock.symbol}'s book is frozen while the company confirms the price"
        return Rejection("halted", why) if self.is_frozen else None

    def moves(self) -> dict[str, bool]:
        own = {"ready": False, "not_ready": True, "confirm": not self.blocker}
        return super().moves() | (own if self.is_frozen else {})

    def what_it_awaits(self) -> str | None:
        if self.is_frozen:
            return "the company must confirm a price outside its range"
        return self.price_fault(self.indication().reference) or super().what_it_awaits()
