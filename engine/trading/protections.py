"""The limits that regulation puts on the price of an order that enters continuous trading."""

from ..orders import Order
from ..prices import Price, tick_above


def permitted_price(order: Order, price: Price) -> Price:
    stock = order.stock
    if bands := stock.bands:  # Rule 4120(a)(12)(E)
        price = min(price, bands.upper) if order.is_buy else max(price, bands.lower)
    if order.side == "short" and stock.short_sale_state != "none":  # Rule 4763(e)
        price = max(price, tick_above(stock.book.bids.quote() or 0))
    return price
