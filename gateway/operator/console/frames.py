"""The market and one symbol, as the page draws them. Only its charts use floats, for pixels."""

from itertools import accumulate, islice
from typing import Any

from ....engine.book import BookSide
from ....engine.events import Imbalance
from ....engine.halts.halt import halt_of
from ....engine.market import Market
from ....engine.prices import DOLLAR, MARKET_BUY, MARKET_SELL, decimal, decimal_or_none
from ....engine.stock import Stock
from ....engine.times import SECOND, Time, clock
from ...sequencing.exchange import Exchange
from ...translation.cross_log import CrossHistory
from ...translation.status import noii_status, stock_status
from .moves import breaker_levels, launch_moves, next_check, stock_moves, why

SYMBOLS_LISTED_MAX = HOUSE_ORDERS_LISTED_MAX = 50
BOOK_LEVELS, CURVE_LEVELS = 10, 40


def market_frame(exchange: Exchange, search: str) -> dict[str, Any]:
    market, wanted = exchange.market, search.strip().upper()
    found = [stock for stock in market.stocks.values() if wanted in stock.symbol]
    stopped = [stock for stock in found if stock.halt]
    first = [market.stocks[wanted]] if wanted in market.stocks else []
    listed = islice(dict.fromkeys([*first, *stopped, *found]), SYMBOLS_LISTED_MAX)
    return {
        "time": clock(market.now)[:8],
        "phase": market.phase,
        "speed": exchange.clock.speed,
        "next_event": _next_event(exchange),
        "breaker_levels": breaker_levels(market),
        "internal_errors": sum(exchange.bugs.counts.values()),
        "found": len(found),
        "symbols": [_row(stock, market.now) for stock in listed],
    }


def _row(stock: Stock, now: Time) -> dict[str, Any]:
    due = next_check(stock)
    return {
        "symbol": stock.symbol,
        "state": "halted" if stock.operational_halt and not stock.halt else stock.state,
        "last": decimal_or_none(stock.tape.last_sale or stock.listing.base_price),
        "countdown": due and -(-(due - now) // SECOND),
    }


def _next_event(exchange: Exchange) -> dict[str, str] | None:
    market, rules = exchange.market, exchange.market.rules
    events = [
        (rules.system_open, "system hours"),
        (rules.cutoffs("open").cancels, "the opening imbalances"),
        (rules.market_open, "the open"),
        (rules.cutoffs("close").cancels, "the closing imbalances"),
        (rules.market_close, "the close"),
        (rules.system_close, "the end of system hours"),
        *((step.at, f"the step {step.table['command']}") for step in exchange.scenario.steps),
        *(
            (next_check(s) or 0, f"{s.symbol}'s next check")
            for s in market.stocks.values()
            if s.halt
        ),
    ]
    time, what = min((event for event in events if event[0] > market.now), default=(0, ""))
    return {"time": clock(time), "what": what} if time else None


def symbol_frame(exchange: Exchange, stock: Stock) -> dict[str, Any]:
    market, halt = exchange.market, halt_of(stock)
    history = exchange.sequencer.crosses.latest.get(stock)
    # As the book stands now, which the next NOII will say.
    quoting = halt if halt and halt.state != "halted" else None
    noii = quoting.outlook() if quoting else None
    return stock_status(market, stock) | {
        "noii": noii and noii_status(noii),
        "symbol": stock.symbol,
        "why": why(stock),
        "moves": stock_moves(market, stock),
        "launch_moves": launch_moves(market, stock),
        "away_quote": [decimal_or_none(price) for price in stock.away_quote],
        "house": _house_orders(market, stock),
        "bids": _levels(stock.book.bids),
        "asks": _levels(stock.book.asks),
        "curves": _curves(stock, noii),
        "auction": _history(history, market.now if quoting else None) if history else None,
    }


def _house_orders(market: Market, stock: Stock) -> dict[str, Any]:
    orders = [order for order in market.house.orders.values() if order.stock is stock]
    rows = [
        {
            "id": order.token,
            "side": order.side,
            "open": order.leaves,
            "price": decimal_or_none(order.limit) or "market",
            "terms": [order.cross, order.display != "visible" and order.display],
        }
        for order in reversed(orders[-HOUSE_ORDERS_LISTED_MAX:])
    ]
    return {"count": len(orders), "newest": rows}


def _levels(side: BookSide) -> list[dict[str, Any]]:
    return [
        {
            "price": "market" if level.price in (MARKET_BUY, MARKET_SELL) else decimal(level.price),
            "shown": level.shown,
            "hidden": level.shares - level.shown,
        }
        for level in islice(side.levels(), BOOK_LEVELS)
    ]


def _curves(stock: Stock, noii: Imbalance | None) -> dict[str, Any]:
    """Shares that would trade at each limit or better, near the price where the two meet."""
    halt = halt_of(stock)
    centre = noii.reference if noii else 0
    books = [stock.book, *[stock.on_close.firm] * bool(halt and halt.closing_cross())]

    def curve(is_buy: bool) -> dict[str, Any]:
        depth = sorted((x for book in books for x in book.side(is_buy).depth()), reverse=is_buy)
        at_market = sum(shares for limit, shares in depth if limit in (MARKET_BUY, MARKET_SELL))
        totals = zip((limit for limit, _ in depth), accumulate(n for _, n in depth), strict=True)
        points = [
            (limit, total) for limit, total in totals if limit not in (MARKET_BUY, MARKET_SELL)
        ]
        ahead = sum(
            centre > 0 and (limit > centre if is_buy else limit < centre) for limit, _ in points
        )
        first = max(0, ahead - CURVE_LEVELS // 2)
        shown = [(limit / DOLLAR, total) for limit, total in points[first : first + CURVE_LEVELS]]
        return {"base": points[first - 1][1] if first else at_market, "points": shown}

    cross = {"price": decimal(centre), "shares": noii.paired} if noii and centre else None
    return {"demand": curve(True), "supply": curve(False), "cross": cross}


def _history(history: CrossHistory, now: Time | None) -> dict[str, Any]:
    cross = None
    if history.cross:
        time, printed = history.cross
        cross = {"time": time / SECOND, "price": decimal(printed.price), "shares": printed.shares}
    return {
        "from": history.began / SECOND,
        "to": (now if now and not cross else history.last_heard) / SECOND,
        "noii": [
            (t / SECOND, m.reference / DOLLAR, m.paired, m.imbalance, m.direction)
            for t, m in history.noii
        ],
        "collars": [(t / SECOND, m.lower / DOLLAR, m.upper / DOLLAR) for t, m in history.collars],
        "cross": cross,
    }
