"""The national quote, and the prices that the short sale test and sweep orders take from it."""

from msgspec.structs import replace

from ..market import Market
from ..orders import Order
from ..prices import Price, tick_above, tick_behind, tick_ceiling, tick_floor
from ..stock import BidAsk, Stock


def national_quote(stock: Stock, with_pegs: bool = True) -> BidAsk:
    """Return the better of our own round-lot quote and the other markets', on each side.

    Our choice: while a stock is stopped, its last quote stands.
    """
    if stock.halt:
        return stock.halt.last_quote
    lot = stock.listing.lot
    away = stock.away_quote
    bids = filter(None, (stock.book.bids.quote(lot, with_pegs), away.bid))
    asks = filter(None, (stock.book.asks.quote(lot, with_pegs), away.ask))
    return BidAsk(max(bids, default=None), min(asks, default=None))


def peg_quote(stock: Stock) -> BidAsk:
    """Return the quote that pegs follow: the national quote without our own pegged orders.

    The rule includes them, but then two pegs could chase each other for ever.
    """
    return national_quote(stock, with_pegs=False)


def is_crossed(stock: Stock) -> bool:
    """Whether the bid that pegs follow is above the offer. Only an away quote can cross them."""
    away_bid, away_ask = stock.away_quote
    if away_bid and away_ask and away_bid > away_ask:
        return True
    has_offer_below_bid = away_bid and stock.book.asks.has_orders(away_bid - 1)
    has_bid_above_offer = away_ask and stock.book.bids.has_orders(away_ask + 1)
    if not (has_offer_below_bid or has_bid_above_offer):
        return False
    bid, ask = peg_quote(stock)
    return bool(bid and ask and bid > ask)


def midpoint(quote: BidAsk, is_buy: bool) -> Price | None:
    """Return the quote's midpoint, or None if the quote is crossed or lacks a side.

    Half of $0.0001 is rounded down for a buyer, and up for a seller.
    """
    bid, ask = quote
    if not (bid and ask) or bid > ask:
        return None
    return (bid + ask) // 2 if is_buy else (bid + ask + 1) // 2


def bid_under_price_test(stock: Stock) -> Price:
    """Return the national best bid if the short sale price test is on and there is one, or 0."""
    if stock.short_sale_state == "none":
        return 0
    return national_quote(stock).bid or 0


def permitted_price(stock: Stock) -> Price:
    """Return the lowest tick for a short sale under the price test, or 0 if there is no limit.

    That is the Permitted Price of Rule 4763(e): a tick above the national best bid.
    """
    return tick_above(bid) if (bid := bid_under_price_test(stock)) else 0


def is_shown_at_bid(order: Order) -> bool:
    """Whether a sell order that is displayed now locks or crosses the national best bid."""
    stock = order.stock
    if stock.halt is None and stock.protected_quote is None:  # Our own bids are below it.
        return False
    return order.shown_at <= (national_quote(stock).bid or 0)


def must_stay_above_bid(order: Order) -> bool:
    """Whether a resting order is a short sale that the price test would keep above the bid.

    Rule 4763(f) spares one that was displayed in full above the bid.
    """
    is_spared = order.shown == order.leaves and not (order.is_slid or order.was_shown_at_bid)
    return order.side == "short" and not is_spared


def protected_price(market: Market, order: Order) -> Price | None:
    """Return the away price that the order may not trade through, or None if none binds it.

    Rules 4702(b)(1) to (4) and 4703(j).
    """
    stock = order.stock
    if stock.protected_quote is None or market.phase != "market" or stock.halt:
        return None
    return (
        None if order.attributes.intermarket_sweep else stock.protected_quote.facing(order.is_buy)
    )


def is_tested_short_sweep(order: Order) -> bool:
    """Whether the order is a short intermarket sweep order under the price test.

    Such an order is handled as an IOC: Rule 4763(e)(1).
    """
    is_tested = order.stock.short_sale_state != "none"
    return is_tested and order.side == "short" and order.attributes.intermarket_sweep


def end_sweep(order: Order) -> None:
    """Clear the order's intermarket sweep flag, which holds only at the time it was sent."""
    if order.attributes.intermarket_sweep:
        order.attributes = replace(order.attributes, intermarket_sweep=False)


def open_swept_price(market: Market, order: Order) -> None:
    """Lift the away quote's protection through the price of a sweep order that was displayed.

    Its sender has cleared the other markets, so other orders may use that price: Rule 4703(j).
    Displayed or not, the order loses its sweep flag.
    """
    end_sweep(order)
    if market.phase != "market" or order.stock.halt:  # No quote is protected, so none was swept.
        return
    away = order.stock.protected_quote
    if not (away and order.shown):
        return
    price = away.facing(order.is_buy)
    if price and order.reaches(price):
        beyond = tick_behind(order.price, not order.is_buy)
        order.stock.protected_quote = (
            BidAsk(away.bid, beyond) if order.is_buy else BidAsk(beyond, away.ask)
        )


def set_away_quote(stock: Stock, quote: BidAsk) -> None:
    """Set the other markets' quote, and the protected quote that follows from it."""
    bid, ask = stock.away_quote = quote
    # An order can be shown only at a tick, so that is where protection begins.
    on_ticks = BidAsk(tick_ceiling(bid) if bid else None, tick_floor(ask) if ask else None)
    stock.protected_quote = on_ticks if bid or ask else None
