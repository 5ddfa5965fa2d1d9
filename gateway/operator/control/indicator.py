"""The IPO Indicator: what of an account's orders would execute if the cross ran now."""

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
from ....engine.times import clock
from ...config.scenario import Account
from ...sequencing.sequencer import ORDER_PORTS, Sequencer

ORDERS_LISTED_MAX = 10_000


def _limit(order: Order) -> str:
    return "market" if order.limit is None else decimal(order.limit)


BLOCKS: dict[str, Callable[[Order], object]] = {
    "price": _limit,
    "group": lambda order: order.attributes.group,
    "firm": lambda order: order.firm,
}


def indicated(sequencer: Sequencer, account: Account) -> list[str]:
    """The symbols that the account could see now, launches first."""
    stopped = [
        stock
        for stock in sequencer.market.stocks.values()
        if stock.halt and stock.symbol in (account.issuer_of or [stock.symbol])
    ]
    return [each.symbol for each in sorted(stopped, key=lambda x: not isinstance(x.halt, Launch))]


def indicator(sequencer: Sequencer, account: Account, symbol: str, block_by: str) -> dict[str, Any]:
    stock = sequencer.market.stock(symbol)
    if account.issuer_of and symbol not in account.issuer_of:
        raise HTTPException(403, f"{account.username} is not the issuer of {symbol}")
    if block_by not in BLOCKS:
        raise InvalidError(f"blocks are by {', '.join(BLOCKS)}, not by {block_by!r}")
    noii, filled = _cross_now(stock)
    is_launch = isinstance(stock.halt, Launch)  # Their privilege ends with it.
    is_agent = is_launch and (stock.listing.launch_agent or "").upper() == account.username.upper()
    view: dict[str, Any] = {
        "symbol": symbol,
        "time": clock(sequencer.market.now),
        "state": stock.state,
        "role": "issuer" if account.issuer_of else "agent" if is_agent else "member",
        "reference_price": decimal_or_none(noii.reference),
        "paired_shares": noii.paired,
        "imbalance_shares": noii.imbalance,
        "imbalance_side": noii.direction,
    }
    orders = [order for order in stock.orders() if _takes_part(order, stock)]
    if is_agent or (is_launch and account.issuer_of):
        view["consolidated"] = _by_side(orders, filled)
    if account.issuer_of:
        return view
    desks = {sequencer.ports[protocol, account.username].desk: protocol for protocol in ORDER_PORTS}
    own = [order for order in orders if order.desk in desks]
    blocks: dict[tuple[str, object], list[Order]] = defaultdict(list)
    for order in sorted(
        own, key=lambda order: (not order.is_buy, -order.price if order.is_buy else order.price)
    ):
        blocks[_side(order), BLOCKS[block_by](order)].append(order)
    return view | {
        "own": _by_side(own, filled),
        "blocks": [
            {"side": side, block_by: key} | _figures(block, filled)
            for (side, key), block in blocks.items()
        ],
        "orders": [
            {"port": desks[o.desk], "order": o.token, "side": _side(o), "price": _limit(o)}
            | _figures([o], filled)
            for o in own[:ORDERS_LISTED_MAX]
        ],
    }


def _cross_now(stock: Stock) -> tuple[Imbalance, Counter[Order]]:
    """By the very code that will run the cross."""
    halt, filled = halt_of(stock), Counter[Order]()
    if halt is None:
        raise RefusedError(
            f"{stock.symbol} is trading; the indicator runs before a launch or reopening"
        )
    if halt.follows_capture:
        raise RefusedError(f"{stock.symbol} will cross at the capture's price, not yet known")
    if halt.state == "halted":  # No price is public yet.
        return Imbalance(stock, halt.CROSS), filled
    close = halt.closing_cross()
    for lot in close.winners() if close else halt.winners():
        filled[lot.order] += lot.shares
    noii = halt.outlook()
    assert noii
    return noii, filled


def _takes_part(order: Order, stock: Stock) -> bool:
    if order.cross == "close":
        return bool((halt := halt_of(stock)) and halt.closing_cross())
    return order.cross != "open"


def _side(order: Order) -> str:
    return "buy" if order.is_buy else "sell"


def _by_side(orders: list[Order], filled: Counter[Order]) -> dict[str, Any]:
    return {
        side: _figures([o for o in orders if _side(o) == side], filled) for side in ("buy", "sell")
    }


def _figures(orders: list[Order], filled: Counter[Order]) -> dict[str, Any]:
    shares, executing = (
        sum(order.leaves for order in orders),
        sum(filled[order] for order in orders),
    )
    percent = round(100 * executing / shares, 2) if shares else 0
    return {"orders": len(orders), "shares": shares, "would_execute": executing, "percent": percent}
