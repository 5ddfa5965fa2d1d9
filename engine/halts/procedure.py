"""The base of every halt, pause and launch: its state on the feed, its script and its commands."""

from ..book import Book
from ..errors import RefusedError
from ..events import Notice, StateChanged
from ..market import Market
from ..orders import Order, Rejection
from ..schedule import Script, Task
from ..stock import Stock, TradingState
from ..times import Time
from ..trading.changes import finish_cancels
from ..trading.quotes import national_quote


class Procedure:
    """One stop of one stock, from its beginning until the stock reopens or another takes over."""

    follows_capture = False  # A capture decides when it ends.
    is_frozen = False  # No order may be entered, changed or cancelled.

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market = market
        self.rules = market.rules
        self.stock = stock
        self.state: TradingState = "halted"
        self.reason = ""
        self.began = market.now
        self.last_quote = national_quote(stock)
        self.held = False  # The operator keeps it from reopening, as for a systems issue.
        self.period_ends: Time | None = None
        self._task: Task | None = None

    def begin(self, state: TradingState, reason: str) -> None:
        """Stop the stock, taking over from whatever stopped it before.

        Any hold carries over, and cancels that waited on a frozen book are carried out.
        """
        earlier = self.stock.halt
        if isinstance(earlier, Procedure):
            earlier.stop()
            self.held = earlier.held
            self.began = earlier.began
        self.stock.halt = self
        self.announce(state, reason)
        finish_cancels(self.market, self.stock)  # The earlier one may have frozen the book.
        self.stock.settle()

    def announce(self, state: TradingState, reason: str) -> None:
        """Set the stock's trading state and reason code, and publish them."""
        self.state = state
        self.reason = reason
        self.market.emit(StateChanged(self.stock, state, reason))

    def run(self, script: Script) -> None:
        """Start a script, in place of any that this procedure is running."""
        self.stop()
        self._task = Task(script)
        self.market.schedule.resume(self._task)

    def stop(self) -> None:
        """Stop this procedure's script. The stock stays halted."""
        self.period_ends = None
        if self._task:
            self._task.stop()

    def quote(self, reason: str | None) -> None:
        """Carry out the operator's `quote` command, which begins the Display Only Period."""
        if self.state != "halted":
            raise RefusedError(f"{self.stock.symbol} is already quoting")
        self.begin_display_only(reason or "T3")

    def begin_display_only(self, reason: str) -> None:
        """Announce that the stock is quoting, and start its reopening."""
        self.announce("quoting", reason)
        self.start_quoting()

    def start_quoting(self) -> None:
        """Start the reopening's script, with no announcement.

        From 15:50, the stock may wait for the Closing Cross instead.
        """
        self.run(self.reopen())
        self.defer_to_closing_cross()

    def defer_to_closing_cross(self) -> None:
        """From 15:50, wait for the Closing Cross in place of a Halt Cross, if the rule says so.

        By default, do nothing.
        """

    def reopen(self) -> Script:
        """Return the script of the rule's procedure, from the start of quoting to the release."""
        raise NotImplementedError

    def refusal(self) -> Rejection | None:
        """Return why the stock takes no orders at all now, or None if it takes them.

        None are taken where no cross will follow: Rule 4120(b)(4)(A)(i)b.
        """
        if not self.stock.listing.is_listed_elsewhere or self.stock.listing.launch:
            return None
        why = f"{self.stock.symbol} is halted, and another market lists and reopens it"
        return Rejection("halted", why)

    def check_order(self, order: Order) -> Rejection | None:
        """Return why this order is rejected though others are taken, or None."""
        return None

    def holding_book(self) -> Book | None:
        """Return the book on which new orders wait undisplayed, or None if they rest as usual."""
        return None

    @property
    def blocker(self) -> str | None:
        """What keeps the stock from reopening whatever its orders are, in words, or None."""
        if self.held:
            return "it is held for a systems issue"
        if self.stock.operational_halt:
            return "it is in an operational halt"
        if self.market.now < self.market.breaker_ends:
            return "a market-wide circuit breaker is in force"
        return None

    def hold(self, held: bool) -> None:
        """Hold the stock for a systems issue, or free it, and say so at once.

        Rule 4120(b)(4)(A)(i)a.6.
        """
        symbol = self.stock.symbol
        if held == self.held:
            raise RefusedError(f"{symbol} is {'already' if held else 'not'} held")
        self.held = held
        status = "cannot reopen because of a systems issue" if held else "is free to reopen again"
        self.market.emit(Notice(f"{symbol} {status}"))

    def check_takeover(self, reason: str) -> None:
        """Raise `RefusedError` if a halt with that reason code may not take over from this one."""
        if self.state == "halted" and self.reason == reason:
            raise RefusedError(f"{self.stock.symbol} is already halted")

    def allowed_commands(self) -> dict[str, bool]:
        """Return whether each operator's command is allowed now. One that is left out never is."""
        return {
            "halt": self.state != "halted",
            "quote": self.state == "halted",
            "hold": not self.held,
            "unhold": self.held,
            "order": not self.refusal(),
            "cancel": True,
            "operational_halt": True,
            "operational_resume": True,
        }
