"""The JSON from which the console draws the market and one symbol.

Prices are decimal text, except in the charts, which turn floats into pixels.
"""

from itertools import islice
from typing import Any

from ....engine.book import Book, BookSide
from ....engine.events import Imbalance
from ....engine.halts.halt import halt_of
from ....engine.market import Market
from ....engine.orders import Order
from ....engine.prices import DOLLAR, MARKET_BUY, MARKET_SELL, Price, decimal, decimal_or_none
from ....engine.stock import Stock
from ....engine.times import SECOND, Time, format_time
from ...sequencing.exchange import Exchange
from ...translation.cross_log import CrossHistory
from ...translation.status import noii_status, stock_status
from .offered_commands import (
    breaker_levels,
    launch_commands,
    next_check,
    stock_commands,
    why_not_trading,
)

SYMBOLS_LISTED_MAX = 50
HOUSE_ORDERS_LISTED_MAX = 50
BOOK_LEVELS = 10
CURVE_LEVELS = 40
MARKET_PRICES = MARKET_BUY, MARKET_SELL


def market_view(exchange: Exchange, search: str) -> dict[str, Any]:
    """Return the market's clock and phase, and a list of the symbols that contain `search`.

    An exact match is listed first, then the stocks that are halted, then the others.
    """
    market = exchange.market
    search = search.strip().upper()
    matches = [stock for stock in market.stocks.values() if search in stock.symbol]
    halted = [stock for stock in matches if stock.halt]
    exact = [market.stocks[search]] if search in market.stocks else []
    without_repeats = dict.fromkeys([*exact, *halted, *matches])
    listed = islice(without_repeats, SYMBOLS_LISTED_MAX)
    return {
        "time": format_time(market.now)[:8],
        "phase": market.phase,
        "speed": exchange.clock.speed,
        "next_event": _next_event(exchange),
        "breaker_levels": breaker_levels(market),
        "internal_errors": sum(exchange.bugs.counts.values()),
        "found": len(matches),
        "symbols": [_symbol_row(stock, market.now) for stock in listed],
    }


def _symbol_row(stock: Stock, now: Time) -> dict[str, Any]:
    """Return a stock's row in the list: its state, last price and seconds to its next check."""
    due = next_check(stock)
    countdown = None
    if due is not None:
        countdown = (due - now + SECOND - 1) // SECOND  # Rounded up
    return {
        "symbol": stock.symbol,
        "state": "halted" if stock.operational_halt and not stock.halt else stock.state,
        "last": decimal_or_none(stock.tape.last_sale or stock.listing.base_price),
        "countdown": countdown,
    }


def _next_event(exchange: Exchange) -> dict[str, str] | None:
    """Return the time and name of the next scheduled event, to which the console can skip.

    Return None if nothing more is scheduled today.
    """
    market = exchange.market
    rules = market.rules
    events = [
        (rules.system_open, "system hours"),
        (rules.cutoffs("open").cancels, "the opening imbalances"),
        (rules.market_open, "the open"),
        (rules.cutoffs("close").cancels, "the closing imbalances"),
        (rules.market_close, "the close"),
        (rules.system_close, "the end of system hours"),
    ]
    for step in exchange.scenario.steps:
        events.append((step.at, f"the step {step.table['command']}"))
    for stock in market.stocks.values():
        if stock.halt and (due := next_check(stock)):
            events.append((due, f"{stock.symbol}'s next check"))
    upcoming = [(time, what) for time, what in events if time > market.now]
    if not upcoming:
        return None
    time, what = min(upcoming)
    return {"time": format_time(time), "what": what}


def symbol_view(exchange: Exchange, stock: Stock) -> dict[str, Any]:
    """Return all that the console shows of one stock: its status, book, charts and commands."""
    market = exchange.market
    halt = halt_of(stock)
    noii = None
    quoting_time = None
    if halt and halt.state != "halted":
        noii = halt.projected_noii()  # What the next NOII will say, as the book stands now
        quoting_time = market.now
    history = exchange.sequencer.crosses.latest.get(stock)
    return stock_status(market, stock) | {
        "noii": noii_status(noii) if noii else None,
        "symbol": stock.symbol,
        "why": why_not_trading(stock),
        "moves": stock_commands(market, stock),
        "launch_moves": launch_commands(market, stock),
        "away_quote": [decimal_or_none(price) for price in stock.away_quote],
        "house": _house_orders(market, stock),
        "bids": _best_levels(stock.book.bids),
        "asks": _best_levels(stock.book.asks),
        "curves": _supply_and_demand(stock, noii),
        "auction": _auction_chart(history, quoting_time) if history else None,
    }


def _house_orders(market: Market, stock: Stock) -> dict[str, Any]:
    """Return how many open orders the operator has in the stock, and the newest of them."""
    orders = [order for order in market.house.orders.values() if order.stock is stock]
    newest = reversed(orders[-HOUSE_ORDERS_LISTED_MAX:])
    return {"count": len(orders), "newest": [_house_order_row(order) for order in newest]}


def _house_order_row(order: Order) -> dict[str, Any]:
    """Return a house order's row. Of its `terms`, the page shows only those that are truthy."""
    unusual_display = False if order.display == "visible" else order.display
    return {
        "id": order.token,
        "side": order.side,
        "open": order.leaves,
        "price": decimal_or_none(order.limit) or "market",
        "terms": [order.cross, unusual_display],
    }


def _best_levels(side: BookSide) -> list[dict[str, Any]]:
    """Return the displayed and hidden shares at the best few prices on one side of a book."""
    return [
        {
            "price": "market" if level.price in MARKET_PRICES else decimal(level.price),
            "shown": level.shown,
            "hidden": level.shares - level.shown,
        }
        for level in islice(side.levels(), BOOK_LEVELS)
    ]


def _supply_and_demand(stock: Stock, noii: Imbalance | None) -> dict[str, Any]:
    """Return the stock's demand and supply curves, and where they cross if they do.

    `noii` is None unless the stock is quoting. If it will reopen in the Closing Cross, its on-close
    orders count too.
    """
    books = [stock.book]
    halt = halt_of(stock)
    if halt and halt.closing_cross():
        books.append(stock.on_close.market_and_limit)
    reference = 0  # There is no reference price.
    cross = None
    if noii and noii.reference:
        reference = noii.reference
        cross = {"price": decimal(reference), "shares": noii.paired}
    return {
        "demand": _curve(books, reference, is_buy=True),
        "supply": _curve(books, reference, is_buy=False),
        "cross": cross,
    }


def _curve(books: list[Book], reference: Price, *, is_buy: bool) -> dict[str, Any]:
    """Return one side's cumulative shares at each limit price, best price first.

    Only the levels around `reference` are given, or the best ones if that is 0. `base` is the
    number of shares ahead of the first point.
    """
    depth = [level for book in books for level in book.side(is_buy).depth()]
    depth.sort(reverse=is_buy)
    market_shares = 0
    total = 0
    points = []
    for limit, shares in depth:
        total += shares
        if limit in MARKET_PRICES:
            market_shares += shares
        else:
            points.append((limit, total))

    if not reference:
        better_than_reference = []
    elif is_buy:
        better_than_reference = [limit for limit, _ in points if limit > reference]
    else:
        better_than_reference = [limit for limit, _ in points if limit < reference]
    first = max(0, len(better_than_reference) - CURVE_LEVELS // 2)
    shown = points[first : first + CURVE_LEVELS]
    return {
        "base": points[first - 1][1] if first else market_shares,
        "points": [(limit / DOLLAR, total) for limit, total in shown],
    }


def _auction_chart(history: CrossHistory, quoting_time: Time | None) -> dict[str, Any]:
    """Return the NOIIs, collars and print of a stock's latest cross, in seconds and dollars.

    `quoting_time` is the time now if the stock is still quoting, or else None. The chart runs up to
    that time, unless the cross has printed.
    """
    cross = None
    if history.cross:
        time, printed = history.cross
        cross = {"time": time / SECOND, "price": decimal(printed.price), "shares": printed.shares}
    end = quoting_time if quoting_time and not cross else history.last_heard
    return {
        "from": history.began / SECOND,
        "to": end / SECOND,
        "noii": [
            (time / SECOND, noii.reference / DOLLAR, noii.paired, noii.imbalance, noii.direction)
            for time, noii in history.noii
        ],
        "collars": [
            (time / SECOND, collars.lower / DOLLAR, collars.upper / DOLLAR)
            for time, collars in history.collars
        ],
        "cross": cross,
    }
