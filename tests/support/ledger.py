"""Every account's open orders, rebuilt from OUCH alone, and who should trade with whom."""

from dataclasses import dataclass
from itertools import count

from support import brute_force

MARKET = 0x7FFFFFFF


@dataclass(eq=False)
class OpenOrder:
    """An order that OUCH has acknowledged and has not yet ended."""

    key: tuple  # (account, UserRefNum)
    terms: object  # The Accepted or Replaced message.
    leaves: int
    executed: int  # Over the whole chain.
    time: int | None = None  # Its turn in the queue. None until it is in force.

    def __post_init__(self):
        terms = self.terms
        self.symbol = terms.symbol
        self.is_buy = terms.side == "B"
        self.limit = None if terms.price == MARKET else terms.price
        self.is_fleeting = terms.time_in_force == "3" or terms.cross_type != "N"  # Never rests
        self.is_shown = terms.display != "N" and not self.is_fleeting

    def accepts(self, price):
        """Whether the order would trade at that price."""
        return self.limit is None or (price <= self.limit if self.is_buy else price >= self.limit)

    def priority(self):
        """Return a sort key: market orders, then price, then displayed ones, then time."""
        price = (self.limit or 0) * (-1 if self.is_buy else 1)
        is_hidden = not (self.is_shown or self.is_fleeting)  # Rule 4753(b)(3)
        return self.limit is not None, price, is_hidden, self.time


class OpenOrders:
    """A simple model of the book, against which the engine's trades are checked."""

    def __init__(self):
        self.open = {}
        self.next_turn = count().__next__

    def add(self, account, message):
        """Apply an Accepted or a Replaced."""
        executed = 0
        if message.type == "U":
            executed = self.open.pop((account, message.orig_user_ref_num)).executed
        key = account, message.user_ref_num
        assert key not in self.open, f"accepted twice: {message}"
        if message.order_state == "L":
            assert message.quantity > 0, f"a live order has no shares: {message}"
            self.open[key] = OpenOrder(key, message, message.quantity, executed)

    def reduce(self, account, message):
        """Apply an Executed, a Canceled or a Modified."""
        order = self.open.get((account, message.user_ref_num))
        assert order, f"shares not conserved: {message} is for no open order"
        is_modify = message.type == "M"  # It gives what is left, and may take nothing off.
        shares = order.leaves - message.quantity if is_modify else message.quantity
        least = 0 if is_modify else 1
        assert least <= shares <= order.leaves, f"shares not conserved: {message}, {order}"
        order.leaves -= shares
        if message.type == "E":
            order.executed += shares
        if not order.leaves:
            del self.open[order.key]

    def queue(self, symbol, is_buy):
        """Return one side's orders that are in force, in order of priority."""
        orders = (o for o in self.open.values() if o.symbol == symbol and o.is_buy == is_buy)
        return sorted((order for order in orders if order.time is not None), key=OpenOrder.priority)

    def match(self, incoming, left):
        """Yield the fills that Rule 4757 gives an incoming order, as (key, shares, price, flag).

        `left` holds each order's open shares, and is updated.
        """
        for resting in self.queue(incoming.symbol, not incoming.is_buy):
            shares = min(left[incoming], left[resting])
            if shares and incoming.accepts(resting.limit):
                left[incoming] -= shares
                left[resting] -= shares
                yield resting.key, shares, resting.limit, "A" if resting.is_shown else "J"
                yield incoming.key, shares, resting.limit, "R"

    def clearing(self, symbol, anchor):
        """Return the price and size at which a cross would clear now."""
        buys = tuple((order.limit, order.leaves) for order in self.queue(symbol, True))
        sells = tuple((order.limit, order.leaves) for order in self.queue(symbol, False))
        return brute_force.cross(buys, sells, anchor)

    def allocate(self, symbol, clearing):
        """Yield the fills that Rule 4753(b)(3) gives a cross, in the same form as `match`."""
        for is_buy in (True, False):
            wanted = clearing.paired
            for order in self.queue(symbol, is_buy):
                if shares := min(wanted, order.leaves):
                    wanted -= shares
                    yield order.key, shares, clearing.price, "K"
