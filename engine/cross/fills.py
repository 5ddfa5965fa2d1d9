"""Who trades in a cross, and the trade itself."""

from collections import Counter
from collections.abc import Callable

from ..events import CrossKind, CrossPrinted, Filled
from ..market import Market
from ..orders import Order
from ..prices import Price
from ..stock import Stock
from ..trading.protections import trigger_short_sale_test
from ..trading.resting import take
from .interest import Lot, LotKind, Moved
from .price import Clearing

Priority = Callable[[Lot], tuple[int, ...]]  # Lower goes first.


def pair_off(buys: list[Lot], sells: list[Lot], shares: int, priority: Priority) -> list[Lot]:
    """The lots that trade, cut to size. Imbalance-only shares must meet on-cross shares."""

    def total(lots: list[Lot], *kinds: LotKind) -> int:
        return sum(lot.shares for lot in lots if lot.kind in kinds)

    offsetting_buys, offsetting_sells = (
        total(buys, "imbalance_only"),
        total(sells, "imbalance_only"),
    )
    if offsetting_buys and offsetting_sells:  # Possible only without a two-sided quote.
        offsetting_buys = total(buys, "book", "cross") < total(sells, "book", "cross")
    buys, sells = sorted(buys, key=priority), sorted(sells, key=priority)
    first, second = (buys, sells) if offsetting_buys or not offsetting_sells else (sells, buys)
    won = _allocate(first, shares, {"imbalance_only": total(second, "cross")})
    limits: dict[LotKind, int] = {
        "imbalance_only": 0,
        "book": shares - total(won, "imbalance_only"),
    }
    return sorted(won + _allocate(second, shares, limits), key=lambda lot: not lot.order.is_buy)


def _allocate(eligible: list[Lot], shares: int, limits: dict[LotKind, int]) -> list[Lot]:
    winners = []
    for lot in eligible:
        if taken := min(lot.shares, shares, limits.get(lot.kind, shares)):
            winners.append(lot._replace(shares=taken))
            shares -= taken
            if lot.kind in limits:
                limits[lot.kind] -= taken
    assert not shares, "the price finder paired more than there is"
    return winners


def at_locked_price(clearing: Clearing, winners: list[Lot], moved: Moved) -> Clearing:
    """Rules 4752(d)(2)(G), 4753(b)(2)(E), 4754(b)(2)(F): a locked order that fills in part
    takes the cross to its own price. Our choice: not through the price of a lot that trades."""
    filled = Counter[Order]()
    for lot in winners:
        filled[lot.order] += lot.shares
    for order, shares in filled.items():
        is_cut = order in moved and order.is_on_book and shares < order.leaves
        if is_cut and all(lot.allows(order.price) for lot in winners):
            return clearing._replace(price=order.price)
    return clearing


def execute(
    market: Market, stock: Stock, kind: CrossKind, price: Price, winners: list[Lot]
) -> tuple[list[Filled], CrossPrinted]:
    """Take the winners off their books. The caller reports them, in its own cross's order.

    Our choice: each order gets one fill with a match number of its own. The print takes the next,
    as on the real feed, where an empty cross prints no shares at price 0.
    """
    totals: dict[Order, list[int]] = {}
    for lot in winners:
        totals.setdefault(lot.order, [0, 0])[0 if lot.on_feed else 1] += lot.shares
    fills = []
    offsetting = {lot.order for lot in winners if lot.kind == "imbalance_only"}
    for order, (shown, hidden) in totals.items():
        before = order.pieces()
        take(order, shown, hidden)
        after = dict(order.pieces())
        pieces = [(n, cut) for n, shares in before if (cut := shares - after.get(n, 0))]
        order.executed += shown + hidden
        match = market.next_match()
        fills.append(
            Filled(
                order,
                kind,
                shown + hidden,
                price,
                match,
                pieces,
                order.shown_at,
                order in offsetting,
            )
        )
    volume = sum(lot.shares for lot in winners if lot.order.is_buy)
    printed = CrossPrinted(stock, kind, volume, price if volume else 0, market.next_match())
    if volume:
        stock.tape.record(printed.match, market.now, price)
        market.cross_matches.append(range(fills[0].match, printed.match + 1))
    return fills, printed


def note_print(market: Market, printed: CrossPrinted) -> None:
    """Rule 4763(c): a reopening's trade may start the price test. It must have been reported."""
    if 0 < printed.price <= printed.stock.short_sale_trigger:
        trigger_short_sale_test(market, printed.stock)
