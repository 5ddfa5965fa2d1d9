"""A model of the open and the close, written from the text of Rules 4752(d) and 4754(b).

Every price is tried, and the shares that pair are found as a maximum flow.
"""

from itertools import combinations
from typing import NamedTuple

from haltcross.protocol import ouch50

# Which kinds of order each kind may trade with: the book's, on-cross, and imbalance-only
MEETS = {"book": {"book", "cross"}, "cross": {"book", "cross", "io"}, "io": {"cross"}}


class ModelOrder(NamedTuple):
    """An order in the model. Its `kind` is a key of `MEETS`, and a market order has no limit."""

    kind: str
    is_buy: bool
    shares: int
    limit: int | None
    is_hidden: bool = False

    def reaches(self, price):
        return self.limit is None or (self.limit >= price if self.is_buy else self.limit <= price)

    def request(self, number, cross):
        """Return the OUCH 5.0 request that enters this order, for the cross "O" or "C"."""
        return ouch50.EnterOrder(
            number, "B" if self.is_buy else "S", self.shares, "ABC",
            self.limit or ouch50.MARKET_PRICE, "5" if self.kind == "book" else "3",
            "N" if self.is_hidden else "Y", cross_type="N" if self.kind == "book" else cross,
            appendage=ouch50.options(handle_inst="I") if self.kind == "io" else (),
        )  # fmt: skip


def total(orders, is_buy, kinds):
    """Return the shares of one side's orders of those kinds."""
    return sum(o.shares for o in orders if o.is_buy == is_buy and o.kind in kinds)


def paired(eligible):
    """Return the most shares that can trade: the minimum cut between the kinds that may meet."""
    return min(
        total(eligible, True, MEETS.keys() - uncut)
        + total(eligible, False, set().union(*map(MEETS.get, uncut)))
        for size in range(4)
        for uncut in combinations(MEETS, size)
    )


def unmatched(eligible, is_buy, counted):
    """Return one side's shares of the `counted` kinds that the other side cannot match.

    Rule 4754(b)(2)(B) and (7)(A)(iii).
    """
    orders = [o for o in eligible if o.is_buy != is_buy or o.kind in counted]
    return total(eligible, is_buy, counted) - paired(orders)


def names_the_price(eligible, price, is_buy, counted):
    """Whether orders with that limit keep shares, by trading in part or being the imbalance.

    Rule 4754(b)(2)(C).
    """
    is_needed = total(eligible, is_buy, ("book", "cross")) < total(
        eligible, not is_buy, ("book", "cross")
    )
    may_offset = is_needed and total(eligible, not is_buy, ("cross",))
    queue = [o for o in eligible if o.is_buy == is_buy and (o.kind != "io" or may_offset)]
    ahead = sum(o.shares for o in queue if o.limit != price)
    if ahead < paired(eligible) < sum(o.shares for o in queue):
        return True
    return unmatched(eligible, is_buy, counted) > 0 and any(
        o.limit == price and o.kind in counted for o in queue
    )


def cross(orders, prices, anchor, *, halted):
    """Return the shares that cross, the price, and all the prices that would pair as many."""
    counted = ("book", "cross") if halted else ("cross",)
    merits = {}
    leans_to = {}  # The price towards which each price's imbalance would break a tie
    for price in prices:
        eligible = [o for o in orders if o.reaches(price)]
        buys_left = unmatched(eligible, True, counted)
        sells_left = unmatched(eligible, False, counted)
        is_named = any(
            names_the_price(eligible, price, is_buy, counted) for is_buy in (True, False)
        )
        merits[price] = paired(eligible), -max(buys_left, sells_left), is_named
        if buys_left:
            leans_to[price] = max(prices)
        elif sells_left:
            leans_to[price] = min(prices)
        else:
            leans_to[price] = anchor
    best = max(merits.values())
    tied = [price for price in prices if merits[price] == best]
    targets = {leans_to[price] for price in tied}
    target = targets.pop() if halted and len(targets) == 1 else anchor  # (7)(D)(iv)
    price = min(tied, key=lambda price: (abs(price - target), price))
    return best[0], price, [other for other in prices if merits[other][0] == best[0]]


def fills(orders, price, shares, *, halted):
    """Return the shares filled, by each order's index in `orders`. None may be imbalance-only."""

    def priority(n):
        order = orders[n]
        rank = (order.limit or 0) * (-1 if order.is_buy else 1)
        is_hidden = order.is_hidden and order.kind == "book"
        is_limit_order = order.limit is not None
        if halted:  # Rule 4754(b)(6)(G) and (7)(G)
            return is_limit_order, rank, is_hidden, n
        return is_limit_order, is_hidden, rank, n  # Rule 4754(b)(3)

    allocated = {}
    for is_buy in (True, False):
        wanted = shares
        queue = (n for n, o in enumerate(orders) if o.is_buy == is_buy and o.reaches(price))
        for n in sorted(queue, key=priority):
            allocated[n] = min(wanted, orders[n].shares)
            wanted -= allocated[n]
    return {n: filled for n, filled in allocated.items() if filled}
