"""Each bounded cross against a model that tries every cent and pairs shares as a flow problem."""

import random
from itertools import combinations
from typing import NamedTuple

import pytest

from haltcross.protocol import ouch50
from support.floor import Floor, px
from support.invariants import Invariants

CENT = 100
MEETS = {"book": {"book", "cross"}, "cross": {"book", "cross", "io"}, "io": {"cross"}}


class Interest(NamedTuple):
    kind: str
    is_buy: bool
    shares: int
    limit: int | None

    def reaches(self, price):
        return self.limit is None or (self.limit >= price if self.is_buy else self.limit <= price)


def paired(orders, price):
    """The most shares that can trade: the smallest cut between the kinds that may meet."""
    live = [o for o in orders if o.reaches(price)]
    buys, sells = (
        {k: sum(o.shares for o in live if (o.kind, o.is_buy) == (k, b)) for k in MEETS}
        for b in (True, False)
    )
    cuts = []
    for size in range(4):
        for kept in combinations(MEETS, size):
            reached = set().union(*(MEETS[kind] for kind in kept))
            cuts.append(
                sum(buys[k] for k in MEETS if k not in kept) + sum(sells[k] for k in reached)
            )
    return min(cuts), buys, sells


def cross_shares_left(orders, price, shares, is_buy, opposite_cross_shares):
    """Stand one side's round lots in line, and look at who is behind the paired ones."""
    line = [o for o in orders if o.is_buy == is_buy and o.reaches(price)]
    line.sort(
        key=lambda o: (o.limit is not None, (o.limit or 0) * (-1) ** is_buy, o.kind != "cross")
    )
    lots = [o.kind for o in line for _ in range(o.shares // 100)]
    room = opposite_cross_shares // 100
    lots = [k for n, k in enumerate(lots) if k != "io" or lots[:n].count("io") < room]
    return 100 * lots[shares // 100 :].count("cross")


def model(orders, low, high, anchor, *, halted):
    def judge(price):
        shares, buys, sells = paired(orders, price)
        left = [side["book"] + side["cross"] - shares for side in (buys, sells)]
        if not halted:
            left = [
                cross_shares_left(orders, price, shares, is_buy, other["cross"])
                for is_buy, other in ((True, sells), (False, buys))
            ]
        stays = False
        for is_buy, own, other in ((True, buys, sells), (False, sells, buys)):
            kinds = ["book", "cross"] + ["io"] * bool(other["cross"])
            named = any(o.limit == price and o.is_buy == is_buy and o.kind in kinds for o in orders)
            stays |= named and sum(own[k] for k in kinds) > shares
        return (shares, -max(0, *left), stays), "B" if left[0] > 0 else "S" if left[1] > 0 else "N"

    judged = {price: judge(price) for price in range(low, high + 1, CENT)}
    best = max(merit for merit, _ in judged.values())
    tied = [price for price, (merit, _) in judged.items() if merit == best]
    sides = {judged[price][1] for price in tied}
    target = (
        {"B": high, "S": low}.get(sides.pop(), anchor) if halted and len(sides) == 1 else anchor
    )
    return best[0], min(tied, key=lambda price: (abs(price - target), price))


def random_orders(rng, *, book_may_cross):
    orders = []
    for _ in range(rng.randint(2, 10)):
        kind, is_buy = rng.choice(["book", "cross", "cross", "io"]), rng.random() < 0.5
        limit = px("2.00") + CENT * rng.choice([*range(-4, 5), -70, 70, -160, 260])
        if kind == "book" and not book_may_cross:
            limit = min(limit, px("1.99")) if is_buy else max(limit, px("2.02"))
        is_market = kind == "cross" and rng.random() < 0.3
        orders.append(
            Interest(kind, is_buy, rng.choice([100, 100, 200, 500]), None if is_market else limit)
        )
    return orders


# How it starts; the bounds, anchor and imbalance-only prices that its rule then gives.
CROSSES = {
    "open": ("09:27:00", None, "1.49 2.52 2.005 1.99 2.02"),
    "close": ("15:54:00", None, "1.49 2.52 2.005 1.99 2.02"),
    "hybrid": ("15:54:00", "halt", "0.01 4.00 2.00 1.99 2.01"),
    "luld": ("15:54:00", "pause", "1.60 3.00 2.00 1.99 2.01"),
}


@pytest.mark.parametrize("name", CROSSES)
def test_the_cross_equals_the_model(name):
    start, stop, figures = CROSSES[name]
    low, high, anchor, io_bid, io_ask = map(px, figures.split())
    crossed = 0
    for seed in range(100):
        orders = random_orders(random.Random(seed), book_may_cross=bool(stop))
        if not stop:
            orders += [
                Interest("book", True, 100, px("1.99")),
                Interest("book", False, 100, px("2.02")),
            ]
        floor = Floor(start=start, symbols=[{"symbol": "ABC", "previous_close": "2.00"}])
        audit = Invariants(floor)
        if stop == "pause":
            audit.run("pause", "ABC", direction="up", lower_band="1.60", upper_band="2.00")
        elif stop:
            audit.run("halt", "ABC")
            audit.run("quote", "ABC")
        for number, order in enumerate(orders, 1):
            cross = "N" if order.kind == "book" else "O" if name == "open" else "C"
            options = ouch50.options(handle_inst="I") if order.kind == "io" else ()
            terms = (
                "B" if order.is_buy else "S",
                order.shares,
                "ABC",
                order.limit or ouch50.MARKET_PRICE,
            )
            audit.send(
                0, ouch50.EnterOrder(number, *terms, "5", cross_type=cross, appendage=options)
            )
        floor.advance("09:30:00" if name == "open" else "16:00:00")
        [cross] = [data for data in floor.feed.raw() if data[:1] == b"Q"]
        audit.check()
        held = [
            o._replace(limit=min(o.limit, io_bid) if o.is_buy else max(o.limit, io_ask))
            if o.kind == "io"
            else o
            for o in orders
        ]
        shares, price = model(held, low, high, anchor, halted=bool(stop))
        if shares and price < px("1.00"):
            continue  # The model steps by cents, and ticks are finer there.
        if name == "open" and not px("1.50") <= price <= px("2.50"):
            shares = shares * (
                abs(price - (px("1.99") if price > px("2.00") else px("2.02"))) <= px("0.50")
            )
        found = int.from_bytes(cross[11:19]), int.from_bytes(cross[27:31])
        assert found == (shares, price if shares else 0), (seed, orders)
        crossed += bool(shares)
    assert crossed > 50
