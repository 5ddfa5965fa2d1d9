"""The IPO Indicator: how much of an account's orders would execute if the cross ran now."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from starlette.exceptions import HTTPException

from ....engine.errors import InvalidError, RefusedError
from ....engine.events import Imbalance
from ....engine.halts.halt import halt_of
from ....engine.launches.launch import Launch
from ....engine.orders import Order
from ....engine.prices import decimal, decimal_or_none
from ....engine.stock import Stock
from ....engine.times import format_time
from ....protocol.protocols import order_entry_protocols
from ...config.scenario import Account
from ...sequencing.sequencer import Sequencer

ORDERS_LISTED_MAX = 10_000


def _limit_text(order: Order) -> str:
    return "market" if order.limit is None else decimal(order.limit)


# The ways in which a firm can have its orders grouped into blocks
BLOCK_KEYS: dict[str, Callable[[Order], object]] = {
    "price": _limit_text,
    "group": lambda order: order.attributes.group,
    "firm": lambda order: order.firm,
}


def indicator_symbols(sequencer: Sequencer, account: Account) -> list[str]:
    """Return the halted symbols whose indicator the account may see, launches first."""
    halted = [stock for stock in sequencer.market.stocks.values() if stock.halt]
    if account.issuer_of:
        halted = [stock for stock in halted if stock.symbol in account.issuer_of]
    launches = [stock.symbol for stock in halted if isinstance(stock.halt, Launch)]
    others = [stock.symbol for stock in halted if not isinstance(stock.halt, Launch)]
    return launches + others


def indicator(sequencer: Sequencer, account: Account, symbol: str, block_by: str) -> dict[str, Any]:
    """Return the indicator of one symbol, as the account may see it.

    Everyone sees the price and the imbalance. Everyone but an issuer also sees its own orders,
    singly and grouped by `block_by`. During a launch, the launch agent and the issuer see the
    totals of all firms.
    """
    stock = sequencer.market.stock(symbol)
    if account.issuer_of and symbol not in account.issuer_of:
        raise HTTPException(403, f"{account.username} is not the issuer of {symbol}")
    if block_by not in BLOCK_KEYS:
        raise InvalidError(f"blocks are by {', '.join(BLOCK_KEYS)}, not by {block_by!r}")
    noii, would_fill = _preview_cross(stock)
    is_launch = isinstance(stock.halt, Launch)
    agent = stock.listing.launch_agent or ""
    is_agent = is_launch and agent.upper() == account.username.upper()
    if account.issuer_of:
        role = "issuer"
    elif is_agent:
        role = "agent"
    else:
        role = "member"
    view: dict[str, Any] = {
        "symbol": symbol,
        "time": format_time(sequencer.market.now),
        "state": stock.state,
        "role": role,
        "reference_price": decimal_or_none(noii.reference),
        "paired_shares": noii.paired,
        "imbalance_shares": noii.imbalance,
        "imbalance_side": noii.direction,
    }
    orders = [order for order in stock.orders() if _joins_the_cross(order, stock)]
    if is_launch and role != "member":  # This privilege ends with the launch.
        view["consolidated"] = _totals_by_side(orders, would_fill)
    if role == "issuer":  # An issuer cannot trade.
        return view
    port_of_desk = {
        sequencer.ports[protocol.name, account.username].desk: protocol.name
        for protocol in order_entry_protocols()
    }
    own_orders = [order for order in orders if order.desk in port_of_desk]
    view["own"] = _totals_by_side(own_orders, would_fill)
    view["blocks"] = _block_rows(own_orders, block_by, would_fill)
    view["orders"] = [
        _order_row(order, port_of_desk[order.desk], would_fill)
        for order in own_orders[:ORDERS_LISTED_MAX]
    ]
    return view


def _block_rows(
    orders: list[Order], block_by: str, would_fill: Counter[Order]
) -> list[dict[str, Any]]:
    """Group orders by side and by `block_by`, and return each block's totals.

    Buys come before sells, and on each side the block with the best price comes first.
    """
    buys = [order for order in orders if order.is_buy]
    sells = [order for order in orders if not order.is_buy]
    buys.sort(key=lambda order: -order.price)
    sells.sort(key=lambda order: order.price)
    key_of = BLOCK_KEYS[block_by]
    blocks: dict[tuple[str, object], list[Order]] = defaultdict(list)
    for order in buys + sells:
        blocks[_side(order), key_of(order)].append(order)
    return [
        {"side": side, block_by: key} | _totals(block, would_fill)
        for (side, key), block in blocks.items()
    ]


def _order_row(order: Order, port: str, would_fill: Counter[Order]) -> dict[str, Any]:
    row = {"port": port, "order": order.token, "side": _side(order), "price": _limit_text(order)}
    return row | _totals([order], would_fill)


def _preview_cross(stock: Stock) -> tuple[Imbalance, Counter[Order]]:
    """Return the NOII, and the shares that each order would get, if the cross ran now.

    This uses the same code that will run the cross, and changes nothing.
    """
    halt = halt_of(stock)
    would_fill = Counter[Order]()
    if halt is None:
        raise RefusedError(
            f"{stock.symbol} is trading; the indicator runs before a launch or reopening"
        )
    if halt.follows_capture:
        raise RefusedError(f"{stock.symbol} will cross at the capture's price, not yet known")
    if halt.state == "halted":  # No price is public yet.
        return Imbalance(stock, halt.CROSS), would_fill
    close = halt.closing_cross()
    lots = close.allocated_lots() if close else halt.allocated_lots()
    for lot in lots:
        would_fill[lot.order] += lot.shares
    noii = halt.projected_noii()
    assert noii
    return noii, would_fill


def _joins_the_cross(order: Order, stock: Stock) -> bool:
    """Return whether the order would take part in the cross that reopens the stock."""
    if order.cross == "close":
        halt = halt_of(stock)
        return bool(halt and halt.closing_cross())
    return order.cross != "open"


def _side(order: Order) -> str:
    return "buy" if order.is_buy else "sell"


def _totals_by_side(orders: list[Order], would_fill: Counter[Order]) -> dict[str, Any]:
    return {
        "buy": _totals([order for order in orders if order.is_buy], would_fill),
        "sell": _totals([order for order in orders if not order.is_buy], would_fill),
    }


def _totals(orders: list[Order], would_fill: Counter[Order]) -> dict[str, Any]:
    """Return the orders' count and open shares, and how many of those shares would execute."""
    shares = sum(order.leaves for order in orders)
    executing = sum(would_fill[order] for order in orders)
    percent = round(100 * executing / shares, 2) if shares else 0
    return {"orders": len(orders), "shares": shares, "would_execute": executing, "percent": percent}
