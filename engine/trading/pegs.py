"""A stock's pegged orders, filed so that a new quote finds only those that it could move."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from sortedcontainers import SortedList

from ..market import Market
from ..orders import Order, Peg
from ..prices import CENT, Price
from ..stock import Quote, Stock
from .pricing import followed_price, lawful_reach, limit_price, peg_price
from .quotes import permitted_price

Entry = tuple[Any, ...]  # A price, signed so that a more aggressive one is higher; time; order


class Lead(NamedTuple):
    """What a peg follows."""

    peg: Peg
    is_buy: bool
    is_displayed: bool


class Pegs:
    """A peg tracks its lead, or is capped by its limit or a bound, or else is always looked at."""

    def __init__(self, market: Market, stock: Stock) -> None:
        self._market, self._stock = market, stock
        self._unfiled: dict[Order, None] = {}
        self._tracking = defaultdict[Lead, dict[Order, None]](dict)
        self._capped = defaultdict[Lead, SortedList[Entry]](SortedList)  # By the lead that frees it
        self._by_price: dict[bool, SortedList[Entry]] = {True: SortedList(), False: SortedList()}
        self._filed: dict[Order, tuple[Lead, Entry, Entry | None]] = {}
        self._leads: dict[Lead, Price | None] = {}  # Each one's price when it was last looked at
        self._bounds: tuple[Price | None, ...] = ()
        self._regime: object = None

    def __bool__(self) -> bool:
        return bool(self._unfiled or self._filed)

    def add(self, order: Order) -> None:
        self._unfile(order)
        self._unfiled[order] = None

    def take_all(self) -> list[Order]:
        """Whoever takes a peg gives it back, if it is still one, with `add` or `file`."""
        return self._take([*self._unfiled, *self._filed])

    def take_movable(self, quote: Quote) -> list[Order]:
        stock = self._stock
        away = stock.protected or Quote()
        bounds, regime = (*away, permitted_price(stock)), (stock.bands, self._market.phase)
        found = list(self._unfiled)
        if regime != self._regime:
            found += self._filed
        else:
            found += self._near_bounds(bounds)
        for lead, before in self._leads.items():
            now = self._leads[lead] = followed_price(stock, *lead, quote)
            if now != before:
                freed = None if now is None else (_signed(now, lead.is_buy) + 1,)
                found += [*self._tracking[lead], *(x[2] for x in self._capped[lead].irange(freed))]
        self._bounds, self._regime = bounds, regime
        return self._take(found)

    def _near_bounds(self, bounds: tuple[Price | None, ...]) -> Iterator[Order]:
        """Within a tick of where the away quote or the Permitted Price was, or now is."""
        for is_buy, before, now in zip((False, True, False), self._bounds, bounds, strict=True):
            if before != now and (before or now):
                nearest = min(_signed(price, is_buy) for price in (before, now) if price)
                yield from (entry[2] for entry in self._by_price[is_buy].irange((nearest - CENT,)))

    def _take(self, orders: list[Order]) -> list[Order]:
        for order in orders:
            self._unfile(order)
        return [order for order in dict.fromkeys(orders) if order.leaves and order.attributes.peg]

    def _unfile(self, order: Order) -> None:
        self._unfiled.pop(order, None)
        if order in self._filed:
            lead, priced, capped = self._filed.pop(order)
            self._by_price[order.is_buy].remove(priced)
            if capped:
                self._capped[lead].remove(capped)
            else:
                del self._tracking[lead][order]

    def file(self, order: Order, quote: Quote) -> None:
        """It stands where it should at this quote."""
        self.add(order)
        asked, is_buy = order.attributes, order.is_buy
        assert asked.peg
        pegged = peg_price(order, asked.peg, asked.peg_offset, quote)
        is_fixed = asked.peg == "fixed_midpoint"
        cap = (
            limit_price(order)
            if is_fixed
            else lawful_reach(self._market, order, limit_price(order))
        )
        # The book itself may move the first kind, and a Modify may free the second.
        is_choosy = asked.min_quantity and order.desk.wants_minimum_of_each
        is_tested = order.side == "short" and order.price == permitted_price(self._stock)
        if pegged is None or is_choosy or is_tested or order.price not in (pegged, cap):
            return
        lead = Lead(asked.peg, is_buy, order.is_displayable)
        price = followed_price(self._stock, *lead, quote)
        if self._leads.setdefault(lead, price) != price:
            return
        del self._unfiled[order]
        priced, capped = (_signed(order.price, is_buy), order.time, order), None
        if order.price == cap:
            offset = 0 if asked.is_midpoint else asked.peg_offset
            capped = _signed(order.price - offset, is_buy), order.time, order
            self._capped[lead].add(capped)
        else:
            self._tracking[lead][order] = None
        self._by_price[is_buy].add(priced)
        self._filed[order] = lead, priced, capped


def _signed(price: Price, is_buy: bool) -> int:
    return price if is_buy else -price
