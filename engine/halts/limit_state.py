"""Keeps one stock's bands up to date, and pauses it after 15 seconds in a limit state."""

from fractions import Fraction
from typing import Literal

from ..bands import Bands, bands_around
from ..book import BookSide
from ..market import Market
from ..prices import Price, dollars, nearest_tick, percent
from ..schedule import Script, Task
from ..stock import Stock
from ..times import NEVER, SECOND, Time
from ..trading.entry import ensure_repricer
from ..trading.movable import follows_bands
from ..trading.resting import cancel_remainder
from .reopenings import begin_pause


class BandMonitor:
    """The monitor of one stock's LULD bands, which exist only while it trades in market hours."""

    def __init__(self, market: Market, stock: Stock) -> None:
        assert stock.listing.base_price
        self.market = market
        self.rules = market.rules
        self.stock = stock
        self.reference: Price = stock.listing.base_price
        self.limit_state: Literal["up", "down"] | None = None
        self._reference_at: Time = 0  # When the reference price was last set
        self._mean_from: Time = 0  # Trades before the last opening or reopening do not count.
        self._task: Task | None = None
        self._wakes_at: Time = NEVER
        self._pauses_at: Time = NEVER

    def __call__(self) -> None:
        """Update the bands and the limit state, and pause the stock if that has lasted too long."""
        stock = self.stock
        now = self.market.now
        if not stock.is_trading or self.market.phase != "market":
            stock.bands = None
            self.limit_state = None
            self._pauses_at = NEVER
            return
        if stock.bands is None:
            self.reference = stock.tape.opening_price or self.reference
            self._reference_at = self._mean_from = now
        elif self.limit_state and self._side_at_band() == self.limit_state:
            if now >= self._pauses_at:
                begin_pause(self.market, stock, self.limit_state, stock.bands)
            return  # The bands are frozen meanwhile.
        # A quote that sits on the band starts a limit state before the bands can move from it.
        if stock.bands is None or self.limit_state or not self._side_at_band():
            self._update_reference()
            self._set_bands(bands_around(self.reference, stock.listing, self.rules, now))
        self.limit_state = self._side_at_band()
        self._pauses_at = now + self.rules.limit_state_lasts if self.limit_state else NEVER
        self._wake_at(self._pauses_at if self.limit_state else self._next_review())

    def _side_at_band(self) -> Literal["up", "down"] | None:
        """Return the direction of the limit state if a round lot is displayed at a band, or None.

        Rule 4756(c)(2): less than a round lot is no quote. Our quote stands in for the national
        one.
        """
        book = self.stock.book
        bands = self.stock.bands
        assert bands
        if self._is_quoted_at(book.bids, bands.upper):
            return "up"
        return "down" if self._is_quoted_at(book.asks, bands.lower) else None

    def _is_quoted_at(self, side: BookSide, band: Price) -> bool:
        """Whether that side's best round-lot quote is exactly at the band."""
        return side.has_orders(band) and side.quote(self.stock.listing.lot) == band

    def _window_start(self) -> Time:
        """Return the time from which trades count towards the mean price."""
        return max(self._mean_from, self.market.now - self.rules.mean_window + 1)

    def _update_reference(self) -> None:
        """Make the mean price of the last five minutes' trades the reference, once it is 1% away.

        Each reference price holds for at least 30 seconds.
        """
        if self.market.now < self._reference_at + self.rules.reference_holds:
            return
        count, total = self.stock.tape.totals_since(self._window_start())
        gap = percent(self.rules.reference_move_percent, self.reference)
        if count and abs(Fraction(total, count) - self.reference) >= gap:
            self.reference = nearest_tick(Fraction(total, count))
            self._reference_at = self.market.now

    def _set_bands(self, bands: Bands) -> None:
        """Set the bands, and reprice or cancel the resting orders that they have moved through."""
        if bands == self.stock.bands:
            return
        self.stock.bands = bands
        # Rule 4120(b)(1)(C)(ii)e.2: a plain OUCH order is repriced on entry only.
        why = f"the LULD bands moved through its price, to {' / '.join(map(dollars, bands))}"
        to_reprice = []
        for book in (self.stock.book, self.stock.min_qty_book):
            for order in [*book.bids.orders(bands.upper + 1), *book.asks.orders(bands.lower - 1)]:
                if follows_bands(order):
                    to_reprice.append(order)
                else:
                    cancel_remainder(self.market, order, "regulatory", why)
        if to_reprice:
            ensure_repricer(self.market, self.stock).move(to_reprice)

    def _next_review(self) -> Time:
        """Return when the bands could next move with no new trade.

        Our choice: old trades are dropped from the five-minute mean at most once a second.
        """
        now = self.market.now
        rules = self.rules
        times = [rules.market_close - rules.bands_double_before_close]
        oldest = self.stock.tape.first_time_since(self._window_start())
        if oldest is not None:
            times.append(self._reference_at + rules.reference_holds)
            times.append(max(oldest + rules.mean_window, now + SECOND))
        return min((time for time in times if time > now), default=NEVER)

    def _wake_at(self, time: Time) -> None:
        """Schedule this monitor to run at that time, unless it is due to run sooner."""
        if time < self._wakes_at:
            if self._task:
                self._task.stop()
            self._wakes_at = time
            self._task = self.market.schedule.start(self._wake(time))

    def _wake(self, time: Time) -> Script:
        """Wait until that time, then run the stock's monitors."""
        yield time
        self._wakes_at = NEVER
        self.stock.settle()
        if self.limit_state:
            self._wake_at(self._pauses_at)
