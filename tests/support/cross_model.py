"""Rules 4752(d) and 4754(b) from their text: every price is tried, and shares pair as a flow."""

from itertools import combinations
from typing import NamedTuple

from haltcross.protocol import ouch50

MEETS = {"book": {"book", "cross"}, "cross": {"book", "cross", "io"}, "io": {"cross"}}


class Interest(NamedTuple):
    kind: str
    is_buy: bool
    shares: int
    limit: int | None
    is_hidden: bool = False

    def reaches(self, price):
        return self.limit is None or (self.limit >= price if self.is_buy else self.limit <= price)

    def request(self, number, cross):
        return ouch50.EnterOrder(
            number, "B" if self.is_buy else "S", self.shares, "ABC",
            self.limit or ouch50.MARKET_PRICE, "5" if self.kind == "book" else "3",
            "N" if self.is_hidden else "Y", cross_type="N" if self.kind == "book" else cross,
            appendage=ouch50.options(handle_inst="I") if self.kind == "io" else (),
        )  # fmt: skip


def total(orders, is_buy, kinds):
    return sum(o.shares for o in orders if o.is_buy == is_buy and o.kind in kinds)


def paired(live):
    """The most shares that can trade: the smallest cut between the kinds that may meet."""
    return min(
        total(live, True, MEETS.keys() - kept)
        + total(live, False, set().union(*map(MEETS.get, kept)))
        for size in range(4)
        for kept in combinations(MEETS, size)
    )


def unmatched(live, is_buy, counted):
    """4754(b)(2)(B) and (7)(A)(iii): the counted shares that the other side cannot match."""
    rivals = [o for o in live if o.is_buy != is_buy or o.kind in counted]
    return total(live, is_buy, counted) - paired(rivals)


def names_the_price(live, price, is_buy, counted):
    """(C). Shares remain at that limit, of orders that trade in part or are the Imbalance."""
    is_needed = total(live, is_buy, ("book", "cross")) < total(live, not is_buy, ("book", "cross"))
    may_offset = is_needed and total(live, not is_buy, ("cross",))
    line = [o for o in live if o.is_buy == is_buy and (o.kind != "io" or may_offset)]
    ahead = sum(o.shares for o in line if o.limit != price)
    if ahead < paired(live) < sum(o.shares for o in line):
        return True
    return unmatched(live, is_buy, counted) > 0 and any(
        o.limit == price and o.kind in counted for o in line
    )


def cross(orders, prices, anchor, *, halted):
    """The shares, the price, and the prices that pair as many."""
    counted = ("book", "cross") if halted else ("cross",)
    merits, sides = {}, {}
    for price in prices:
        live = [o for o in orders if o.reaches(price)]
        left = [unmatched(live, is_buy, counted) for is_buy in (True, False)]
        is_named = any(names_the_price(live, price, is_buy, counted) for is_buy in (True, False))
        merits[price] = paired(live), -max(left), is_named
        sides[price] = max(prices) if left[0] else min(prices) if left[1] else anchor
    best = max(merits.values())
    tied = [price for price in prices if merits[price] == best]
    targets = {sides[price] for price in tied}
    target = targets.pop() if halted and len(targets) == 1 else anchor  # (7)(D)(iv)
    price = min(tied, key=lambda price: (abs(price - target), price))
    return best[0], price, [each for each in prices if merits[each][0] == best[0]]


def fills(orders, price, shares, *, halted):
    """By each order's place in the list. For books with no imbalance-only order."""

    def priority(n):
        order = orders[n]
        rank = (order.limit or 0) * (-1 if order.is_buy else 1)
        is_hidden = order.is_hidden and order.kind == "book"
        # (b)(6)(G) and (7)(G), against (b)(3)
        return order.limit is not None, *((rank, is_hidden) if halted else (is_hidden, rank)), n

    found = {}
    for is_buy in (True, False):
        wanted = shares
        line = (n for n, o in enumerate(orders) if o.is_buy == is_buy and o.reaches(price))
        for n in sorted(line, key=priority):
            found[n] = min(wanted, orders[n].shares)
            wanted -= found[n]
    return {n: filled for n, filled in found.items() if filled}
