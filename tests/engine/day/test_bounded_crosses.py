"""Each bounded cross against support.cross_model, and what must hold of any of them."""

import random
from functools import cache

import pytest
from msgspec.structs import replace

from haltcross.protocol import itch
from support import cross_model
from support.cross_model import ModelOrder
from support.offline import OfflineExchange, ns, px

CENT = 100
SEEDS = range(100)
# For each cross: the start time, what stops the stock, and the prices that its rule then gives.
# Those are the lower and upper bounds, the anchor, and the caps on imbalance-only buys and sells.
CROSSES = {
    "open": ("09:27:58", None, "8.99 11.02 10.005 9.99 10.02"),
    "close": ("15:54:58", None, "8.99 11.02 10.005 9.99 10.02"),
    "hybrid": ("15:54:58", "halt", "8.00 12.00 10.00 9.99 10.01"),
    "luld": ("15:54:58", "pause", "9.00 11.00 10.00 9.99 10.01"),
}


def random_order(rng, book_may_cross, kinds):
    kind = rng.choice(kinds)
    is_buy = rng.random() < 0.5
    is_hidden = rng.random() < 0.3
    limit = px("10.00") + CENT * rng.choice([*range(-4, 5), -70, 70, -160, 260])
    if kind == "book" and not book_may_cross:  # A hidden one may stand inside the quote.
        bid, ask = (px("10.00"), px("10.01")) if is_hidden else (px("9.99"), px("10.02"))
        limit = min(limit, bid) if is_buy else max(limit, ask)
    is_market = kind == "cross" and rng.random() < 0.3
    shares = rng.choice([100, 100, 200, 500])
    return ModelOrder(kind, is_buy, shares, None if is_market else limit, is_hidden)


def random_orders(name, seed):
    """Return a seeded book for that cross. Only odd seeds have imbalance-only orders."""
    rng = random.Random(seed)
    is_stopped = CROSSES[name][1] is not None
    kinds = ["book", "cross", "cross"]
    if seed % 2:
        kinds.append("io")
    quote = [ModelOrder("book", True, 100, px("9.99")), ModelOrder("book", False, 100, px("10.02"))]
    orders = [random_order(rng, is_stopped, kinds) for _ in range(rng.randint(2, 10))]
    if not is_stopped:
        orders += quote
    return tuple(orders)


def last_message(exchange, message_type):
    return itch.decode([data for data in exchange.feed.raw() if data[:1] == message_type][-1])


@cache
def run(name, orders):
    """Run the cross in the engine, and return its last NOII, its print, and its fills by index."""
    start, stop, _ = CROSSES[name]
    exchange = OfflineExchange(start=start, symbols=[{"symbol": "ABC", "previous_close": "10.00"}])
    if stop == "pause":
        exchange.run("pause", "ABC", direction="up", lower_band="9.00", upper_band="10.00")
    elif stop:
        exchange.run("halt", "ABC")
        exchange.run("quote", "ABC")
    exchange.alice.send(
        *(o.request(n, "O" if name == "open" else "C") for n, o in enumerate(orders, 1))
    )
    # Only the last NOII is wanted, so the others are passed over.
    exchange.market.start = ns("09:29:59" if name == "open" else "15:59:59")
    exchange.advance("09:30:00" if name == "open" else "16:00:00")
    noii = last_message(exchange, b"I")
    printed = last_message(exchange, b"Q")
    fills = (m for m in exchange.alice.new("E") if m.liquidity_flag in "OMCL")
    return noii, printed, {m.user_ref_num - 1: m.quantity for m in fills}


@cache
def modelled(name, orders):
    """Return the model's shares, price and equally good prices for the cross."""
    _, stop, figures = CROSSES[name]
    low, high, anchor, io_bid, io_ask = map(px, figures.split())
    capped = [
        o._replace(limit=min(o.limit, io_bid) if o.is_buy else max(o.limit, io_ask))
        if o.kind == "io"
        else o
        for o in orders
    ]
    # Between two limits all cents are alike, so those beside a limit stand for the rest.
    marks = {low, high, px("10.00"), *(o.limit for o in capped if o.limit)}
    cents = {mark + step for mark in marks for step in (-CENT, 0, CENT)}
    prices = sorted(price for price in {*cents, anchor} if low <= price <= high)
    return cross_model.cross(capped, prices, anchor, halted=bool(stop))


@pytest.mark.parametrize("name", CROSSES)
def test_the_price_and_the_fills_equal_the_model(name):
    crossed = halves = 0
    for seed in SEEDS:
        orders = random_orders(name, seed)
        shares, price, _ = modelled(name, orders)
        _, printed, filled = run(name, orders)
        if name == "open" and not px("9.00") <= price <= px("11.00"):
            continue  # The opening price tests decide there.
        assert (printed.shares, printed.price) == (shares, price if shares else 0), (seed, orders)
        if seed % 2 == 0:
            expected = cross_model.fills(orders, price, shares, halted=bool(CROSSES[name][1]))
            assert filled == expected, (seed, orders)
        if shares:
            crossed += 1
        if printed.price % CENT:
            halves += 1
    assert crossed > 50 and bool(halves) == (name in ("open", "close"))


@pytest.mark.parametrize("name", CROSSES)
def test_the_last_noii_predicts_the_cross(name):
    for seed in SEEDS:
        orders = random_orders(name, seed)
        noii, printed, filled = run(name, orders)
        is_market_left = any(
            o.limit is None and filled.get(n) != o.shares for n, o in enumerate(orders)
        )
        if name == "open" and (is_market_left or not printed.shares):  # Rule 4752(a)(3)(E)(iii)
            assert not (noii.near_price and printed.shares), (seed, orders)
        elif printed.shares:
            assert noii.near_price == printed.price, (seed, orders)
        if CROSSES[name][1]:  # Rule 4754(b)(6)(C) and (7)(C)
            assert noii.paired_shares == printed.shares, (seed, orders)


@pytest.mark.parametrize("name", CROSSES)
def test_an_order_that_is_eligible_at_none_of_the_best_prices_changes_nothing(name):
    tried = 0
    for seed in SEEDS:
        rng = random.Random(-seed)
        orders = random_orders(name, seed)
        noii, printed, _ = run(name, orders)
        _, _, best = modelled(name, orders)
        prices = [*best, *filter(None, (noii.reference_price, noii.near_price, noii.far_price))]
        is_buy = rng.random() < 0.5
        kind = rng.choice(["book", "cross", "io"])
        behind = rng.choice([1, 5, 50]) * CENT
        limit = min(*prices, px("9.99")) - behind if is_buy else max(*prices, px("10.02")) + behind
        stray = ModelOrder(
            kind, is_buy, rng.choice([1, 1000]), limit // CENT * CENT, rng.random() < 0.5
        )
        after, again, filled = run(name, (*orders, stray))
        if len(orders) in filled:  # It met shares that an imbalance-only order may not.
            assert again.shares > printed.shares and any(o.kind == "io" for o in orders), seed
        elif printed.shares:
            assert (again.shares, again.price) == (printed.shares, printed.price), (seed, stray)
            assert after.near_price == noii.near_price, (seed, stray)
            # The far price has no bounds, so an order that counts in it may trade there.
            is_in_far = kind != "book" or CROSSES[name][1]
            assert replace(after, far_price=noii.far_price) == noii, (seed, stray)
            assert after == noii or is_in_far, (seed, stray)
            if after == noii:
                tried += 1
    assert tried > 50
