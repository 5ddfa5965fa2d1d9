"""The audit's work grows in step with the feed. Work is counted, and not timed."""

import linecache
import random
import sys

import pytest

from haltcross.protocol import itch
from haltcross.protocol.captures import Batch, Flow
from haltcross.protocol.captures.symbols import SymbolFilter
from haltcross.tools.captures.auditor import Auditor
from haltcross.tools.captures.quotes import Quotes
from support.floor import ns

TEN = ns("10:00:00")


@pytest.fixture(autouse=True)
def short_sides(monkeypatch):
    """So that a small feed is deep."""
    monkeypatch.setattr("haltcross.tools.captures.quotes.SIDE_ORDERS_MAX", 16, raising=False)


def work(run):
    """Count the lines run. One that shifts or sorts a list counts for the list's length."""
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


def bid(reference, price, locate=1, side="B"):
    return itch.AddOrder(locate, 0, TEN, reference, side, 100, f"S{locate}", price)


def orders_at_one_price(size):
    yield from (bid(n, 10**6) for n in range(size))
    yield from (itch.OrderDelete(1, 0, TEN, n) for n in range(size))


def orders_ever_deeper(size):
    yield from (bid(n, 10**7 - 100 * n) for n in range(size))
    yield from (itch.OrderExecuted(1, 0, TEN, n, 100, n) for n in reversed(range(size)))


def stocks_that_reopen_crossed_together(size):
    for n in range(1, size):
        yield from (bid(2 * n, 10**6, n), bid(2 * n + 1, 10**6, n, "S"))
    for n in range(1, size):
        yield itch.TradingAction(n, 0, TEN + n, f"S{n}", "T", " ", "")


def stocks_that_cross_together(size):
    yield from (itch.TradingAction(n, 0, TEN, f"S{n}", "Q", " ", "T3") for n in range(1, size))
    yield from (itch.CrossTrade(n, 0, TEN + n, 100, f"S{n}", 10**6, n, "H") for n in range(1, size))


def audit(feed, size):
    batch = Batch("itch50", False, list(map(itch.encode, feed(size))), Flow("file"), 1)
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
def test_four_times_the_feed_is_about_four_times_the_work(feed):
    audit(feed, 10)  # Codecs are compiled when first used.
    assert audit(feed, 800) < 4.5 * audit(feed, 200)


def test_choosing_many_symbols_costs_little_for_each():
    def choose(size):
        wanted = SymbolFilter([f"S{n}" for n in range(1, size)], keeps_market_wide=False)
        messages = [itch.encode(bid(n, 10**6, n)) for n in range(1, size)]
        return work(lambda: wanted.keep(messages))

    assert choose(400) < 4.5 * choose(100)


@pytest.mark.parametrize("seed", range(5))
def test_the_quote_is_the_best_of_the_orders_that_are_left(seed):
    rng, quotes, orders = random.Random(seed), Quotes(), {}

    def apply(message):
        if quotes.run(iter([itch.encode(message)]), ()):
            quotes.apply(message)

    for reference in range(3000):
        if orders and rng.random() < (0.3 if reference % 1000 < 500 else 0.7):
            del orders[gone := rng.choice(list(orders))]
            apply(itch.OrderDelete(1, 0, TEN, gone))
        elif orders and rng.random() < 0.2:
            side, _ = orders.pop(old := rng.choice(list(orders)))
            orders[reference] = side, (price := rng.randrange(1, 300))
            apply(itch.OrderReplace(1, 0, TEN, old, reference, 100, price))
        else:
            side, price = orders[reference] = rng.choice("BS"), rng.randrange(1, 300)
            apply(bid(reference, price, side=side))
        bids, offers = ([p for s, p in orders.values() if s == side] for side in "BS")
        assert quotes.best(1) == (max(bids, default=None), min(offers, default=None))
