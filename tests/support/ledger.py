"""Every account's open orders, rebuilt from OUCH alone, and who should trade with whom."""

from dataclasses import dataclass
from itertools import count

from support import brute_force

MARKET = 0x7FFFFFFF


@dataclass(eq=False)
class Entry:
    key: tuple  # (account, UserRefNum)
    terms: object  # The Accepted or Replaced message.
    leaves: int
    executed: int  # Over the whole chain.
    time: int | None = None  # Its turn in the queue. None until it is in force.

    def __post_init__(self):
        terms = self.terms
        self.symbol, self.is_buy = terms.symbol, terms.side == "B"
        self.limit = None if terms.price == MARKET else terms.price
        self.is_fleeting = terms.time_in_force == "3" or terms.cross_type != "N"
        self.is_shown = terms.display != "N" and not self.is_fleeting

    def accepts(self, price):
        return self.limit is None or (price <= self.limit if self.is_buy else price >= self.limit)

    def priority(self):
        price = (self.limit or 0) * (-1 if self.is_buy else 1)
        is_hidden = not (self.is_shown or self.is_fleeting)  # Rule 4753(b)(3)
        return self.limit is not None, price, is_hidden, self.time


class Ledger:
    def __init__(self):
        self.open = {}
        self.next_turn = count().__next__

    def add(self, account, m):
        executed = self.open.pop((account, m.orig_user_ref_num)).executed if m.type == "U" else 0
        key = account, m.user_ref_num
        assert key not in self.open, f"accepted twice: {m}"
        if m.order_state == "L":
            assert m.quantity > 0, f"a live order has no shares: {m}"
            self.open[key] = Entry(key, m, m.quantity, executed)

    def reduce(self, account, m):
        entry = self.open.get((account, m.user_ref_num))
        assert entry, f"shares not conserved: {m} is for no open order"
        shares = entry.leaves - m.quantity if m.type == "M" else m.quantity
        assert (m.type != "M") <= shares <= entry.leaves, f"shares not conserved: {m}, {entry}"
        entry.leaves -= shares
        entry.executed += shares if m.type == "E" else 0
        if not entry.leaves:
            del self.open[entry.key]

    def queue(self, symbol, is_buy):
        entries = (e for e in self.open.values() if e.symbol == symbol and e.is_buy == is_buy)
        return sorted((e for e in entries if e.time is not None), key=Entry.priority)

    def match(self, incoming, left):
        """Rule 4757, as (key, shares, price, flag). `left` tracks each entry's open shares."""
        for resting in self.queue(incoming.symbol, not incoming.is_buy):
            shares = min(left[incoming], left[resting])
            if shares and incoming.accepts(resting.limit):
                left[incoming] -= shares
                left[resting] -= shares
                yield resting.key, shares, resting.limit, "A" if resting.is_shown else "J"
                yield incoming.key, shares, resting.limit, "R"

    def clearing(self, symbol, anchor):
        sides = (self.queue(symbol, True), self.queue(symbol, False))
        return brute_force.cross(*(tuple((e.limit, e.leaves) for e in s) for s in sides), anchor)

    def allocate(self, symbol, clearing):
        """Rule 4753(b)(3), in the same form as `match`."""
        for is_buy in (True, False):
            wanted = clearing.paired
            for entry in self.queue(symbol, is_buy):
                if shares := min(wanted, entry.leaves):
                    wanted -= shares
                    yield entry.key, shares, clearing.price, "K"
