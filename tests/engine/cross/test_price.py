"""The price finder against worked cases and a model that tries every tick."""

import random
import sys
from collections import Counter

import pytest

from haltcross.engine.cross import price
from haltcross.engine.cross.price import find_price
from haltcross.engine.prices import MARKET_BUY, MARKET_SELL
from support import brute_force
from support.offline import px


def depth(orders, market, *, reverse):
    """Return (limit, shares) orders as sorted levels, with market orders at the price `market`."""
    levels = Counter()
    for limit, shares in orders:
        levels[market if limit is None else limit] += shares
    return sorted(levels.items(), reverse=reverse)


def engine(buys, sells, anchor):
    """Run the engine's price finder on a book in the form that `brute_force.cross` takes."""
    bids = depth(buys, MARKET_BUY, reverse=True)
    asks = depth(sells, MARKET_SELL, reverse=False)
    return find_price(bids, asks, anchor)


def orders(text):
    """Parse text such as "200@market 300@10.05" into (limit, shares) pairs."""
    pairs = (order.split("@") for order in text.split())
    return tuple((None if price == "market" else px(price), int(n)) for n, price in pairs)


# Buys, sells, anchor; then price, paired shares, imbalance and its side.
WORKED = {
    "most shares": (
        ("200@market 300@10.05 400@10.00", "100@9.95 300@10.00 500@10.05", "10.00"),
        ("10.05", 500, 400, "sell"),
    ),
    "least imbalance": (("300@10.10 200@10.05", "300@10.00", "10.00"), ("10.06", 300, 0, "none")),
    "entered price": (("500@10.10", "300@10.00", "10.00"), ("10.10", 300, 200, "buy")),
    "anchor inside": (("300@10.10", "300@10.00", "10.04"), ("10.04", 300, 0, "none")),
    "anchor outside": (("300@10.10", "300@10.00", "9.50"), ("10.00", 300, 0, "none")),
    "two entered prices": (
        ("300@10.10 100@10.02", "300@10.00 100@10.03", "10.08"),
        ("10.03", 300, 100, "sell"),
    ),
    "a tie goes lower": (("300@10.10", "300@10.00", "10.045"), ("10.04", 300, 0, "none")),
    "Equity Technical Update 2014-12": (
        ("500000@10.00 100000@10.00", "500000@10.00", "10.00"),
        ("10.00", 500_000, 100_000, "buy"),
    ),
}


@pytest.mark.parametrize("finder", [engine, brute_force.cross])
@pytest.mark.parametrize("case", WORKED)
def test_each_worked_case_gives_its_price_and_imbalance(case, finder):
    (buys, sells, anchor), (price, *rest) = WORKED[case]
    assert finder(orders(buys), orders(sells), px(anchor))[:6] == (px(price), *rest, 0, 0)


@pytest.mark.parametrize("finder", [engine, brute_force.cross])
def test_unfilled_market_orders_are_reported_as_the_imbalance(finder):
    actual = finder(orders("1000@market"), orders("400@10.00"), px("10.00"))
    assert actual[2:6] == (600, "buy", 600, 0)


RANGES = {
    "lowest": ("0.0001", "0.0012"),
    "pennies": ("0.5000", "0.5020"),
    "either side of $1": ("0.9992", "1.08"),
    "dollars": ("9.90", "10.10"),
    "highest": ("199999.88", "199999.99"),
}


def random_side(rng, prices):
    # Few sizes, so that ties reach the later steps.
    return tuple(
        (None if rng.random() < 0.15 else rng.choice(prices), rng.choice([100, 100, 100, 200, 37]))
        for _ in range(rng.randint(0, 6))
    )


@pytest.mark.parametrize("name", RANGES)
def test_the_price_finder_equals_brute_force_on_random_books(name):
    rng = random.Random(name)
    seen = Counter()
    ticks = brute_force.ticks(*map(px, RANGES[name]))
    for _ in range(1500):
        prices = rng.sample(ticks[3:-3] if rng.random() < 0.3 else ticks, rng.randint(1, 6))
        anchor = min(ticks[-1], rng.choice(ticks) + rng.choice([0, 0, 1, 49, 50, 51]))
        book = random_side(rng, prices), random_side(rng, prices), anchor
        expected = brute_force.cross(*book)
        actual = engine(*book)
        if expected.paired:
            assert actual[:6] == expected[:6], book
            seen[expected.step] += 1
        else:
            assert (actual.paired, *actual[4:6]) == (0, *expected[4:6]), book
    assert all(seen[step] >= 10 for step in (1, 2, 3, 4)), seen


def lines_run(*book):
    """Return how many lines of Python the price finder runs on a book, and its result."""
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        if event == "line":
            count += 1
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        actual = engine(*book)
    finally:
        sys.settrace(before)
    return count, actual


def test_the_widest_book_costs_no_more_than_a_narrow_one():
    def cost(low, lower, higher, high):
        buys, sells = orders(f"300@{high} 100@{lower}"), orders(f"300@{low} 100@{higher}")
        count, actual = lines_run(buys, sells, px("10.00"))
        assert actual[:3] == (px("10.00"), 300, 0)
        return count

    narrow = cost("9.90", "9.95", "10.05", "10.10")
    wide = cost("0.0001", "0.5000", "100000.00", "199999.99")
    # 20 million ticks against 21. The slack is for the branches on either side of $1.
    assert 0 < wide <= narrow * 1.1


@pytest.mark.parametrize("name", RANGES)
def test_narrowing_to_the_crossing_equals_brute_force_on_random_books(name, monkeypatch):
    monkeypatch.setattr(price, "DEEP_LEVELS", -1)
    test_the_price_finder_equals_brute_force_on_random_books(name)


def test_narrowing_changes_no_price_of_a_scheduled_cross(monkeypatch):
    """The books have on-cross and imbalance-only orders, bounds, and orders moved in price."""
    rng = random.Random(19)

    def depth(market=None):
        limits = [rng.choice([*range(9990, 10_000), *range(10_000, 12_000, 50)]) for _ in range(12)]
        rows = [(limit, rng.choice([1, 1, 2, 9])) for limit in limits[: rng.choice([0, 1, 4, 12])]]
        rows += [(limit, -shares) for limit, shares in rows[: rng.randrange(2)]]
        market_shares = rng.randrange(1, 9)
        if market is not None and rng.random() < 0.3:
            rows.append((market, market_shares))
        return rows

    for _ in range(5000):
        low = rng.choice([9995, 10_000, 10_500, 11_000])
        book = depth(MARKET_BUY), depth(MARKET_SELL), rng.choice([0, 9993, 10_550, 11_500])
        rules = {
            "on_cross": price.CrossInterest(depth(MARKET_BUY), depth(MARKET_SELL)),
            "imbalance_only": price.CrossInterest(depth(), depth()),
            "within": rng.choice(
                [price.ANY_PRICE, price.PriceRange(low, low + rng.choice([0, 3, 730]))]
            ),
        }
        for rule in ("book_adds_to_imbalance", "imbalance_leans", "anchor_is_candidate"):
            rules[rule] = rng.random() < 0.5
        actual = []
        for levels in (10**9, -1):
            monkeypatch.setattr(price, "DEEP_LEVELS", levels)
            actual.append(find_price(*book, **rules))
        assert actual[0] == actual[1], (book, rules)
