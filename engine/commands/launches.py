"""The commands that run a launch: the exchange's own, and those of the launch agent.

The launch agent is the underwriter, the financial advisor or the Designated Liquidity Provider.
"""

from ..errors import RefusedError
from ..launches.launch import Launch
from ..market import Market
from ..values import Amount, Dollars, TimeOfDay
from .base import Reply, SymbolCommand


class LaunchCommand(SymbolCommand, frozen=True):
    """A command about a security that is waiting for its first trade."""

    def launch(self, market: Market) -> Launch:
        """Return the launch of the command's stock, and refuse if none is under way."""
        halt = self.stock(market).halt
        if not isinstance(halt, Launch):
            raise RefusedError(f"{self.symbol} has no launch under way")
        return halt


class ScheduleLaunch(LaunchCommand, frozen=True, tag="schedule"):
    """Announce when a launch will begin quoting, or reschedule it."""

    quote_at: TimeOfDay
    price: Dollars | None = None

    def run(self, market: Market) -> None:
        self.launch(market).schedule(self.quote_at, self.price)


class Postpone(LaunchCommand, frozen=True, tag="postpone"):
    """Postpone a launch and cancel its orders."""

    def run(self, market: Market) -> None:
        self.launch(market).postpone()


class Ready(LaunchCommand, frozen=True, tag="ready"):
    """The launch agent is ready to trade. Returns `expected_price`."""

    def run(self, market: Market) -> Reply:
        return self.launch(market).ready()


class NotReady(LaunchCommand, frozen=True, tag="not_ready"):
    """The launch agent is not ready to trade."""

    def run(self, market: Market) -> None:
        self.launch(market).not_ready()


class Approve(LaunchCommand, frozen=True, tag="approve"):
    """The launch agent approves. Returns `released`, and if false the `reason`."""

    def run(self, market: Market) -> Reply:
        return self.launch(market).approve()


class SetBands(LaunchCommand, frozen=True, tag="bands"):
    """The launch agent's price bands around the Expected Price."""

    upper: Amount | None = None
    lower: Amount | None = None

    def __post_init__(self) -> None:
        if self.upper is None and self.lower is None:
            raise ValueError("give upper, lower or both")

    def run(self, market: Market) -> None:
        self.launch(market).set_bands(self.upper, self.lower)


class Extend(LaunchCommand, frozen=True, tag="extend"):
    """The underwriter asks for five more minutes, under the pre-2013 rules."""

    def run(self, market: Market) -> None:
        self.launch(market).extend()


class Confirm(LaunchCommand, frozen=True, tag="confirm"):
    """The company accepts a price outside the registered range of its capital raise."""

    def run(self, market: Market) -> Reply:
        return self.launch(market).confirm()
