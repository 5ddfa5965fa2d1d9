"""Decides who trades in a cross, and makes the trade."""

from collections import Counter
from collections.abc import Callable

from ..events import CrossKind, CrossPrinted, Filled
from ..market import Market
from ..orders import Order
from ..prices import Price
from ..stock import Stock
from ..trading.protections import trigger_short_sale_test
from ..trading.resting import deduct_shares
from .interest import Lot, LotKind, MovedOrders
from .price import Clearing

LotPriority = Callable[[Lot], tuple[int, ...]]  # A sort key. The lowest lot trades first.


def pair_off(buys: list[Lot], sells: list[Lot], shares: int, priority: LotPriority) -> list[Lot]:
    """Return the lots that trade when `shares` cross, each cut to its fill, buys first.

    Imbalance-only shares may trade only with on-cross shares, and only on one side.
    """
    buys = sorted(buys, key=priority)
    sells = sorted(sells, key=priority)
    if _are_sells_offsetting(buys, sells):
        offsetting_side = sells
        other_side = buys
    else:
        offsetting_side = buys
        other_side = sells
    offsetting_caps: dict[LotKind, int] = {"imbalance_only": _shares_of(other_side, "cross")}
    allocated_lots = _allocate(offsetting_side, shares, offsetting_caps)
    other_caps: dict[LotKind, int] = {
        "imbalance_only": 0,
        "book": shares - _shares_of(allocated_lots, "imbalance_only"),
    }
    allocated_lots += _allocate(other_side, shares, other_caps)
    return sorted(allocated_lots, key=lambda lot: not lot.order.is_buy)


def _shares_of(lots: list[Lot], *kinds: LotKind) -> int:
    return sum(lot.shares for lot in lots if lot.kind in kinds)


def _are_sells_offsetting(buys: list[Lot], sells: list[Lot]) -> bool:
    """Whether the imbalance-only sells may trade, rather than the imbalance-only buys."""
    if not _shares_of(sells, "imbalance_only"):
        return False
    if not _shares_of(buys, "imbalance_only"):
        return True
    # Both sides can have some only if the quote lacks a side. Then the lighter side's may trade.
    return _shares_of(sells, "book", "cross") <= _shares_of(buys, "book", "cross")


def _allocate(eligible: list[Lot], shares: int, caps: dict[LotKind, int]) -> list[Lot]:
    """Fill `shares` from the lots in order, with no kind of lot going over its cap in `caps`."""
    allocated_lots = []
    for lot in eligible:
        allocated = min(lot.shares, shares, caps.get(lot.kind, shares))
        if allocated:
            allocated_lots.append(lot._replace(shares=allocated))
            shares -= allocated
            if lot.kind in caps:
                caps[lot.kind] -= allocated
    assert not shares, "the price finder paired more than there is"
    return allocated_lots


def at_locked_price(clearing: Clearing, allocated_lots: list[Lot], moved: MovedOrders) -> Clearing:
    """Move the cross to a locked hidden order's own price, if that order fills only in part.

    Rules 4752(d)(2)(G), 4753(b)(2)(E) and 4754(b)(2)(F). Our choice: the cross never moves through
    the price of a lot that trades.
    """
    filled = Counter[Order]()
    for lot in allocated_lots:
        filled[lot.order] += lot.shares
    for order, shares in filled.items():
        is_partly_filled = order in moved and order.is_on_book and shares < order.leaves
        if is_partly_filled and all(lot.allows(order.price) for lot in allocated_lots):
            return clearing._replace(price=order.price)
    return clearing


def execute(
    market: Market, stock: Stock, kind: CrossKind, price: Price, allocated_lots: list[Lot]
) -> tuple[list[Filled], CrossPrinted]:
    """Take the allocated shares off their books, and return the fills and the cross's print.

    The caller emits them, in the order that its kind of cross has on the feed.

    Our choice: each order gets one fill with a match number of its own. The print takes the next,
    as on the real feed, where an empty cross prints no shares at price 0.
    """
    shown = Counter[Order]()
    totals = Counter[Order]()
    for lot in allocated_lots:
        totals[lot.order] += lot.shares
        if lot.on_feed:
            shown[lot.order] += lot.shares
    imbalance_only = {lot.order for lot in allocated_lots if lot.kind == "imbalance_only"}
    fills = []
    for order, shares in totals.items():
        pieces = _fill(order, shown[order], shares - shown[order])
        match = market.next_match()
        is_imbalance_only = order in imbalance_only
        fills.append(
            Filled(order, kind, shares, price, match, pieces, order.shown_at, is_imbalance_only)
        )
    volume = sum(lot.shares for lot in allocated_lots if lot.order.is_buy)
    printed = CrossPrinted(stock, kind, volume, price if volume else 0, market.next_match())
    if volume:
        stock.tape.record(printed.match, market.now, price)
        market.cross_matches.append(range(fills[0].match, printed.match + 1))
    return fills, printed


def _fill(order: Order, shown: int, hidden: int) -> list[tuple[int, int]]:
    """Execute shares of a resting order, and return the displayed ones by reference number."""
    pieces_before = order.pieces()
    deduct_shares(order, shown, hidden)
    order.executed += shown + hidden
    left = dict(order.pieces())
    filled_pieces = []
    for feed_id, shares in pieces_before:
        filled = shares - left.get(feed_id, 0)
        if filled:
            filled_pieces.append((feed_id, filled))
    return filled_pieces


def trigger_price_test_on_print(market: Market, printed: CrossPrinted) -> None:
    """Start the short sale price test if a reopening traded low enough: Rule 4763(c).

    Call this after the cross has been reported.
    """
    if 0 < printed.price <= printed.stock.short_sale_trigger:
        trigger_short_sale_test(market, printed.stock)
