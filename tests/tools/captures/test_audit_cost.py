"""The audit's work grows in step with the feed. Work is counted, and not timed."""

import linecache
import random
import sys

import pytest

from haltcross.protocol import itch
from haltcross.protocol.captures import Batch, CaptureFlow, scanner
from haltcross.protocol.captures.symbols import SymbolFilter
from haltcross.tools.captures.auditor import Auditor
from haltcross.tools.captures.compiled_quotes import CompiledQuotes
from haltcross.tools.captures.python_quotes import PythonQuotes
from support.offline import ns

TEN = ns("10:00:00")


@pytest.fixture(autouse=True)
def short_sides(monkeypatch):
    """Shorten the list for each side of a book, so that a small feed overflows it."""
    monkeypatch.setattr("haltcross.tools.captures.python_quotes.SIDE_ORDERS_MAX", 16)


def work(run):
    """Return how many lines `run()` executes. One that shifts or sorts a list counts its length."""
    count = 0

    def trace(frame, event, _):
        nonlocal count
        count += 1
        if event == "line" and frame.f_code.co_filename.endswith("quotes.py"):
            source = linecache.getline(frame.f_code.co_filename, frame.f_lineno)
            if any(word in source for word in ("insort(", "bisect", ".insert(", "sorted(")):
                sizes = [len(x) for x in frame.f_locals.values() if isinstance(x, list)]
                count += max(sizes, default=0)
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        run()
    finally:
        sys.settrace(before)
    return count


def add_order(reference, price, locate=1, side="B"):
    return itch.AddOrder(locate, 0, TEN, reference, side, 100, f"S{locate}", price)


def orders_at_one_price(size):
    yield from (add_order(n, 10**6) for n in range(size))
    yield from (itch.OrderDelete(1, 0, TEN, n) for n in range(size))


def orders_ever_deeper(size):
    yield from (add_order(n, 10**7 - 100 * n) for n in range(size))
    yield from (itch.OrderExecuted(1, 0, TEN, n, 100, n) for n in reversed(range(size)))


def stocks_that_reopen_crossed_together(size):
    for n in range(1, size):
        yield from (add_order(2 * n, 10**6, n), add_order(2 * n + 1, 10**6, n, "S"))
    for n in range(1, size):
        yield itch.TradingAction(n, 0, TEN + n, f"S{n}", "T", " ", "")


def stocks_that_cross_together(size):
    yield from (itch.TradingAction(n, 0, TEN, f"S{n}", "Q", " ", "T3") for n in range(1, size))
    yield from (itch.CrossTrade(n, 0, TEN + n, 100, f"S{n}", 10**6, n, "H") for n in range(1, size))


def audit_work(feed, size):
    """Return the work that it takes to audit `feed(size)`."""
    batch = Batch("itch50", False, list(map(itch.encode, feed(size))), CaptureFlow("file"), 1)
    return work(lambda: list(Auditor().audit([batch])))


@pytest.mark.parametrize(
    "feed",
    [
        orders_at_one_price,
        orders_ever_deeper,
        stocks_that_reopen_crossed_together,
        stocks_that_cross_together,
    ],
)
def test_four_times_the_feed_is_about_four_times_the_work(feed, monkeypatch):
    monkeypatch.setattr(scanner, "is_compiled", False)  # Only Python's lines can be counted.
    audit_work(feed, 10)  # Codecs are compiled when first used.
    assert audit_work(feed, 800) < 4.5 * audit_work(feed, 200)


def test_choosing_many_symbols_costs_little_for_each():
    def choose(size):
        wanted = SymbolFilter([f"S{n}" for n in range(1, size)], keeps_market_wide=False)
        messages = [itch.encode(add_order(n, 10**6, n)) for n in range(1, size)]
        return work(lambda: wanted.keep(messages))

    assert choose(400) < 4.5 * choose(100)


@pytest.mark.parametrize("seed", range(5))
def test_the_quote_is_the_best_of_the_orders_that_are_left(seed):
    rng = random.Random(seed)
    quotes = CompiledQuotes() if scanner.is_compiled else PythonQuotes()
    orders = {}  # Each one's side and price, by reference

    def apply(message):
        if list(quotes.apply_ordinary([itch.encode(message)], must_yield_all=lambda: False)):
            quotes.apply(message)
            quotes.note_stock(1, "S1", is_halted=False, is_watched=False)

    for reference in range(3000):
        delete_chance = 0.3 if reference % 1000 < 500 else 0.7  # The book grows, then shrinks.
        if orders and rng.random() < delete_chance:
            deleted = rng.choice(list(orders))
            del orders[deleted]
            apply(itch.OrderDelete(1, 0, TEN, deleted))
        elif orders and rng.random() < 0.2:
            old = rng.choice(list(orders))
            side, _ = orders.pop(old)
            price = rng.randrange(1, 300)
            orders[reference] = side, price
            apply(itch.OrderReplace(1, 0, TEN, old, reference, 100, price))
        else:
            side = rng.choice("BS")
            price = rng.randrange(1, 300)
            orders[reference] = side, price
            apply(add_order(reference, price, side=side))
        bids = [price for side, price in orders.values() if side == "B"]
        offers = [price for side, price in orders.values() if side == "S"]
        assert quotes.best(1) == (max(bids, default=None), min(offers, default=None))
