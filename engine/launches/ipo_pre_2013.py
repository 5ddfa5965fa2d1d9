"""An IPO before SR-NASDAQ-2013-092: Rule 4120(c)(7)(B) to (D), the text that it deleted."""

from ..halts.volatility import VolatilityTested
from ..schedule import Script
from ..times import clock
from .launch import Launch


class IpoPre2013(Launch, VolatilityTested):
    extensions = 0
    extension_requested = False

    def reopen(self) -> Script:
        rules = self.rules
        self.extensions, self.extension_requested = 0, False
        yield from self.period(rules.ipo_display_only)

        # (B): up to six more periods, for an imbalance (C) or on request (D).
        while self.extensions < rules.ipo_extensions_max and (
            self.extension_requested or self.order_imbalance()
        ):
            self.extensions, self.extension_requested = self.extensions + 1, False
            self.announce("quoting", "IPOE")
            yield from self.period(rules.extension_period)

        # (B): a random delay of 0 to 15 seconds, through which the NOII goes on.
        self.period_ends = None
        chance = self.market.chance(f"delay {self.stock.symbol} {self.market.now}")
        opens = self.market.now + int(chance.random() * rules.random_delay_max)
        while self.market.now + rules.noii_interval <= opens:
            yield from self.next_noii()
        yield opens
        while self.blocker:
            yield from self.next_noii()
        self.release()

    def extend(self) -> None:
        why = self._no_extension()
        self.require(not why, why or "")
        self.extension_requested = True

    def _no_extension(self) -> str | None:
        """(D): at the underwriter's request, in a period's last five minutes."""
        if not self.period_ends:
            return "is not in a Display Only Period"
        if self.market.now < (earliest := self.period_ends - self.rules.extension_period):
            return f"cannot be extended before {clock(earliest)}"
        if self.extensions >= self.rules.ipo_extensions_max:
            return "has had all six extensions"
        return "is already to be extended" if self.extension_requested else None

    def not_ready(self) -> None:
        raise self.no_such_move("not_ready")

    def moves(self) -> dict[str, bool]:
        return super().moves() | {"extend": not self._no_extension()}

    def is_in_fixed_period(self) -> bool:
        return False

    def what_is_left(self) -> str:
        if self.period_ends is None:
            return "it opens after a random delay"
        if self.extension_requested:
            return "its underwriter has asked for another period"
        return "this period must run in full, and a random delay follows"
