"""The state that every procedure works on."""

from itertools import count
from random import Random

from .errors import NotFoundError
from .events import Event, Phase
from .listing import not_listed
from .orders import TradingDesk
from .prices import Price
from .rules import Rules
from .schedule import Scheduler
from .stock import Stock
from .times import Time

WIDE_STEP = 2**32  # The gap between one order or match number and the next, with `wide_numbers`


class Market:
    """The engine's state: its stocks, its time, its scheduler and the events not yet reported.

    With `wide_numbers`, order numbers, match numbers and locates need the full width of their
    fields, which exposes a client that truncates them.
    """

    def __init__(self, rules: Rules, start: Time, seed: int, wide_numbers: bool = False) -> None:
        self.rules = rules
        self.start = start  # Earlier crosses are not run.
        self.seed = seed
        self.wide_numbers = wide_numbers
        self.now: Time = 0
        self.phase: Phase = "night"
        self.is_open = False  # In system hours
        self.stocks: dict[str, Stock] = {}
        self.recorded: set[Stock] = set()  # A capture is playing their orders and crosses.
        self.breaker_level = 0
        self.breaker_ends: Time = 0
        self.cross_matches: list[range] = []  # The match numbers of each cross that has traded
        self.house = TradingDesk("house", is_house=True)
        self.schedule = Scheduler()
        self.events: list[Event] = []
        self.emit = self.events.append
        self.number_step = WIDE_STEP if wide_numbers else 1
        first_number = WIDE_STEP + 1 if wide_numbers else 1
        # Order numbers only rise, so they also serve as time priority.
        self.next_id = count(first_number, self.number_step).__next__
        self.next_match = count(first_number, self.number_step).__next__
        self.house_orders = 0  # How many orders the operator has entered
        self.draw_reserve = self.seeded_random("reserves").random

    def stock(self, symbol: str) -> Stock:
        """Return the stock with that symbol, or raise `NotFoundError`."""
        try:
            return self.stocks[symbol]
        except KeyError:
            raise NotFoundError(not_listed(symbol, self.stocks)) from None

    def follows_capture(self, stock: Stock) -> bool:
        """Whether a capture decides the stock's halts and crosses now.

        A halt by the operator overrides the capture.
        """
        return stock in self.recorded and (stock.halt is None or stock.halt.follows_capture)

    def next_locate(self) -> int:
        """Return the ITCH stock locate for the next stock to be listed.

        A wide locate has its two bytes swapped: it stays unique, with the low byte mostly the same.
        """
        number = len(self.stocks) + 1
        return int.from_bytes(number.to_bytes(2), "little") if self.wide_numbers else number

    def seeded_random(self, purpose: str) -> Random:
        """Return a random generator that depends only on the day's seed and on `purpose`.

        Call only its `random` method, whose results no Python release changes.
        """
        return Random(f"{self.seed} {purpose}")

    def halt_anchor(self, stock: Stock) -> Price | None:
        """Return the price towards which a Halt Cross breaks ties: Rule 4753(a)(3)(A)(iv).

        That is the last sale if the stock has traded in market hours, and else the previous close.
        """
        traded = stock.tape.traded_between(self.rules.market_open, self.rules.market_close)
        return stock.tape.last_sale if traded else stock.listing.base_price
