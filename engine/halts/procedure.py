"""What every stop shares: its state on the feed, its script, and the operator's moves."""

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
    follows_capture = is_frozen = False

    def __init__(self, market: Market, stock: Stock) -> None:
        self.market = market
        self.rules = market.rules
        self.stock = stock
        self.state: TradingState = "halted"
        self.reason = ""
        self.began = market.now
        self.last_quote = national_quote(stock)
        self.held = False
        self.period_ends: Time | None = None
        self._task: Task | None = None

    def begin(self, state: TradingState, reason: str) -> None:
        """Stop the stock, taking over from whatever stopped it before."""
        if isinstance(earlier := self.stock.halt, Procedure):
            earlier.stop()
            self.held, self.began = earlier.held, earlier.began
        self.stock.halt = self
        self.announce(state, reason)
        finish_cancels(self.market, self.stock)  # The earlier one may have frozen the book.
        self.stock.settle()

    def announce(self, state: TradingState, reason: str) -> None:
        self.state, self.reason = state, reason
        self.market.emit(StateChanged(self.stock, state, reason))

    def run(self, script: Script) -> None:
        self.stop()
        self._task = Task(script)
        self.market.schedule.resume(self._task)

    def stop(self) -> None:
        self.period_ends = None
        if self._task:
            self._task.stop()

    def quote(self, reason: str | None) -> None:
        """The operator begins the Display Only Period."""
        if self.state != "halted":
            raise RefusedError(f"{self.stock.symbol} is already quoting")
        self.display(reason or "T3")

    def display(self, reason: str) -> None:
        self.announce("quoting", reason)
        self.start_quoting()

    def start_quoting(self) -> None:
        self.run(self.reopen())
        self.head_for_the_close()

    def head_for_the_close(self) -> None:
        """From 15:50, some reopenings give way to the Closing Cross."""

    def reopen(self) -> Script:
        """The rule's own procedure, from the start of quoting."""
        raise NotImplementedError

    def refusal(self) -> Rejection | None:
        """Why no order is taken now, as where no cross will follow: Rule 4120(b)(4)(A)(i)b."""
        if not self.stock.listing.is_listed_elsewhere or self.stock.listing.launch:
            return None
        why = f"{self.stock.symbol} is halted, and another market lists and reopens it"
        return Rejection("halted", why)

    def objection_to(self, order: Order) -> Rejection | None:
        """Why that order is not taken, though others are."""
        return None

    def holding_book(self) -> Book | None:
        """Where new orders wait unseen, if they do."""
        return None

    @property
    def blocker(self) -> str | None:
        """What keeps the stock from reopening, whatever its book says."""
        if self.held:
            return "it is held for a systems issue"
        if self.stock.operational_halt:
            return "it is in an operational halt"
        if self.market.now < self.market.breaker_ends:
            return "a market-wide circuit breaker is in force"
        return None

    def hold(self, held: bool) -> None:
        """Rule 4120(b)(4)(A)(i)a.6: say at once that a systems issue keeps it from reopening."""
        symbol = self.stock.symbol
        if held == self.held:
            raise RefusedError(f"{symbol} is {'already' if held else 'not'} held")
        self.held = held
        news = "cannot reopen because of a systems issue" if held else "is free to reopen again"
        self.market.emit(Notice(f"{symbol} {news}"))

    def give_way(self, reason: str) -> None:
        """Refuses if a halt for that reason may not take over from it."""
        if self.state == "halted" and self.reason == reason:
            raise RefusedError(f"{self.stock.symbol} is already halted")

    def moves(self) -> dict[str, bool]:
        """Which commands it allows now. One that is not named is never allowed."""
        return {
            "halt": self.state != "halted",
            "quote": self.state == "halted",
            "hold": not self.held,
            "unhold": self.held,
            "order": not self.refusal(),
            **dict.fromkeys(("cancel", "operational_halt", "operational_resume"), True),
        }
