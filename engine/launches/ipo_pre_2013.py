"""An IPO before SR-NASDAQ-2013-092: Rule 4120(c)(7)(B) to (D), the text that it deleted."""

from ..errors import RefusedError
from ..halts.volatility import VolatilityTestedHalt
from ..schedule import Script
from ..times import format_time
from .launch import Launch


class IpoPre2013(Launch, VolatilityTestedHalt):
    """An IPO that opens by itself, after up to six extensions and a random delay."""

    extensions = 0
    extension_requested = False

    def reopen(self) -> Script:
        """Quote for the Display Only Period, any extensions and a random delay. Then cross."""
        rules = self.rules
        self.extensions = 0
        self.extension_requested = False
        yield from self.period(rules.ipo_display_only)

        # (B): up to six more periods, for an imbalance (C) or on request (D).
        while self.extensions < rules.ipo_extensions_max and (
            self.extension_requested or self.order_imbalance()
        ):
            self.extensions += 1
            self.extension_requested = False
            self.announce("quoting", "IPOE")
            yield from self.period(rules.extension_period)

        # (B): a random delay of 0 to 15 seconds, through which the NOII goes on.
        self.period_ends = None
        generator = self.market.seeded_random(f"delay {self.stock.symbol} {self.market.now}")
        opens = self.market.now + int(generator.random() * rules.random_delay_max)
        while self.market.now + rules.noii_interval <= opens:
            yield from self.next_noii()
        yield opens
        while self.blocker:
            yield from self.next_noii()
        self.release()

    def extend(self) -> None:
        """Note the underwriter's request for another period, or raise `RefusedError`."""
        if why := self._extension_refusal():
            raise RefusedError(f"{self.stock.symbol} {why}")
        self.extension_requested = True

    def _extension_refusal(self) -> str | None:
        """Say why the underwriter cannot ask for an extension now, or return None.

        Paragraph (D) allows the request in a period's last five minutes.
        """
        if not self.period_ends:
            return "is not in a Display Only Period"
        if self.market.now < (earliest := self.period_ends - self.rules.extension_period):
            return f"cannot be extended before {format_time(earliest)}"
        if self.extensions >= self.rules.ipo_extensions_max:
            return "has had all six extensions"
        return "is already to be extended" if self.extension_requested else None

    def not_ready(self) -> None:
        raise self.no_such_command("not_ready")

    def allowed_commands(self) -> dict[str, bool]:
        return super().allowed_commands() | {"extend": not self._extension_refusal()}

    def is_in_fixed_period(self) -> bool:
        return False

    def describe_remaining_wait(self) -> str:
        """Say which of the period, an extension and the random delay are still to come."""
        if self.period_ends is None:
            return "it opens after a random delay"
        if self.extension_requested:
            return "its underwriter has asked for another period"
        return "this period must run in full, and a random delay follows"
