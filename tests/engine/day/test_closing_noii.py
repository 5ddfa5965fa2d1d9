"""On seeded days, our closing NOIIs have the properties of 30,635 real ones."""

import csv
import random
from collections import Counter

import pytest

from haltcross.protocol import itch
from support.feed_book import FeedBook
from support.needs import samples
from support.offline import OfflineExchange, ns, px
from support.story import price

CLOSES = {"ABC": "57.35", "LOW": "3.20", "HIGH": "412.00"}


def best_price(book, symbol, side):
    queue = book.queue(symbol, side)
    return queue[0][1] if queue else None


def closing_noiis(seed, mix):
    """Yield each closing NOII of a seeded day, with the displayed bid and offer of its moment."""
    symbols = [{"symbol": name, "previous_close": close} for name, close in CLOSES.items()]
    exchange = OfflineExchange(start="15:45", seed=seed, flow=3, flow_mix=mix, symbols=symbols)
    rng = random.Random(seed)
    book = FeedBook()
    exchange.advance("15:49:59")
    for name, close in CLOSES.items():
        for side in rng.choices(["buy", "sell"], k=4):
            limit = rng.choice(["market", price(px(close) + 100 * rng.randint(-40, 40))])
            shares = rng.choice([100, 1000, 900_000])
            is_io = limit != "market" and rng.random() < 0.3
            exchange.run(
                "order",
                name,
                side=side,
                shares=shares,
                price=limit,
                cross="close",
                imbalance_only=is_io,
            )
    exchange.advance("15:59:59")
    for m in map(itch.decode, exchange.feed.raw()):
        book.apply(m)
        if m.type == "I":
            yield m, best_price(book, m.stock, "B"), best_price(book, m.stock, "S")


@pytest.mark.parametrize("mix", ["simple", "real"])
def test_closing_noii_prices_are_bounded_and_ordered_as_real_ones_are(mix):
    seen = Counter()
    for m, bid, ask in (row for seed in range(4) for row in closing_noiis(seed, mix)):
        reference, near, far = m.reference_price, m.near_price, m.far_price
        if m.timestamp < ns("15:55:00"):
            assert (near, far) == (0, 0), m
            continue
        assert near or not m.paired_shares, m
        if near and bid and ask:
            width = max(5000, (bid + ask) / 20)
            assert bid - width <= near <= ask + width and bid <= (reference or bid) <= ask, m
        prices = [given for given in (reference, near, far) if given]
        if m.imbalance_direction in "BS":
            assert prices == sorted(prices, reverse=m.imbalance_direction == "S"), m
        elif m.imbalance_direction == "N":
            assert reference == near == far, m
        seen[m.imbalance_direction] += 1
        if not far:
            seen["no far"] += 1
        if reference % 100:
            seen["half"] += 1
    assert seen["B"] and seen["S"] and seen["no far"] and seen["half"], seen


def test_an_odd_lot_bounds_the_reference_price_as_it_does_in_real_closes():
    """If only round lots counted, a real imbalance would push the price past an odd lot."""
    with (samples() / "closing-noii" / "optiver-in-dollars-and-shares.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["direction"] == "B"]
    odd = [(px(x["reference"]), px(x["ask"])) for x in rows if int(x["ask_shares"]) < 100]
    at = len([reference for reference, ask in odd if reference == ask])
    beyond = len([reference for reference, ask in odd if reference > ask])
    assert at > 5 * beyond > 0

    exchange = OfflineExchange(start="15:49")
    for side, shares, limit in (("B", 100, "99.00"), ("S", 100, "101.00"), ("S", 1, "100.50")):
        exchange.alice.enter(side, shares, limit)
    exchange.bob.buy(900, "market", cross_type="C")
    exchange.bob.sell(100, "100.40", cross_type="C")
    exchange.bob.sell(100, "100.90", cross_type="C")
    exchange.advance("15:50")
    assert exchange.feed.new("I")[0].reference_price <= px("100.50")
