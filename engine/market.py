"""The state that every procedure works on."""

from itertools import count
from random import Random

from .errors import NotFoundError
from .events import Event, Phase
from .listing import not_listed
from .orders import Desk
from .prices import Price
from .rules import Rules
from .schedule import Schedule
from .stock import Stock
from .times import Time

WIDE_STEP = 2**32


class Market:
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
        self.cross_matches: list[range] = []
        self.house = Desk("house", may_sweep=True)
        self.schedule = Schedule()
        self.events: list[Event] = []
        self.emit = self.events.append
        self.number_step = WIDE_STEP if wide_numbers else 1
        numbers = self.number_step + wide_numbers, self.number_step
        self.next_id = count(*numbers).__next__  # Rising, so it also serves as time priority.
        self.next_match = count(*numbers).__next__
        self.house_orders = 0
        self.draw_reserve = self.chance("reserves").random

    def stock(self, symbol: str) -> Stock:
        try:
            return self.stocks[symbol]
        except KeyError:
            raise NotFoundError(not_listed(symbol, self.stocks)) from None

    def follows_capture(self, stock: Stock) -> bool:
        """The operator's own halt overrides a capture."""
        return stock in self.recorded and (stock.halt is None or stock.halt.follows_capture)

    def next_locate(self) -> int:
        """Swapping the two bytes keeps wide locates unique, with the low byte mostly the same."""
        number = len(self.stocks) + 1
        return int.from_bytes(number.to_bytes(2), "little") if self.wide_numbers else number

    def chance(self, purpose: str) -> Random:
        """A sequence for each purpose. Call only `random`, which no Python release changes."""
        return Random(f"{self.seed} {purpose}")

    def halt_anchor(self, stock: Stock) -> Price | None:
        """Rule 4753(a)(3)(A)(iv): the last sale if it traded in market hours, else the close."""
        traded = stock.tape.traded_between(self.rules.market_open, self.rules.market_close)
        return stock.tape.last_sale if traded else stock.listing.base_price
