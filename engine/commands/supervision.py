"""The commands for the short sale price test, the away quote, broken trades and new symbols."""

from bisect import bisect_right
from typing import Literal

from msgspec.structs import asdict

from ..day.directory import add_stock, announce, check_listing, open_for_orders
from ..errors import NotFoundError, RefusedError
from ..events import BreakReason, ShortSaleStateChanged, TradeBroken
from ..listing import SYMBOLS_MAX, Listing
from ..market import Market
from ..orders import Order
from ..stock import BidAsk, Stock
from ..trading.compliance import watch_away_quote
from ..trading.entry import ensure_repricer
from ..trading.quotes import permitted_price, set_away_quote
from ..values import Dollars, Identifier
from .base import MarketCommand, Reply, SymbolCommand, require_open


class RegSho(SymbolCommand, frozen=True, tag="reg_sho"):
    """Set a symbol's short sale price test."""

    state: Literal["triggered", "continued", "none"] = "triggered"

    def run(self, market: Market) -> None:
        stock = self.stock(market)
        if stock.short_sale_state == self.state:
            raise RefusedError(f"{self.symbol}'s short sale price test is already {self.state!r}")
        held = _held_for_halt_cross(stock) if self.state == "none" else []
        stock.short_sale_state = self.state
        market.emit(ShortSaleStateChanged(stock, self.state))
        ensure_repricer(market, stock).move(held)
        stock.settle()


def _held_for_halt_cross(stock: Stock) -> list[Order]:
    """Return the short sales that the price test holds at the Permitted Price in a halt.

    Pegs are left out, since they keep their prices in a halt.
    """
    price = permitted_price(stock)
    if not stock.halt:
        return []
    return [
        order
        for order in stock.book.asks.orders(price)
        if order.side == "short" and order.price == price and not order.attributes.peg
    ]


class AwayQuote(SymbolCommand, frozen=True, tag="away_quote"):
    """Set the other markets' best bid and offer, a protected quote. A side left out is cleared."""

    bid: Dollars | None = None
    ask: Dollars | None = None

    def run(self, market: Market) -> None:
        stock = self.stock(market)
        set_away_quote(stock, BidAsk(self.bid, self.ask))
        watch_away_quote(market, stock)
        ensure_repricer(market, stock)
        stock.settle()


class BreakTrade(MarketCommand, frozen=True, tag="break_trade"):
    """Break a trade, named by its match number. No shares are restored."""

    match: Identifier
    reason: BreakReason = "erroneous"

    def run(self, market: Market) -> Reply:
        if market.phase == "end":
            raise RefusedError("the day's last message has been sent")
        if _is_part_of_a_cross(market, self.match):
            raise RefusedError(
                f"match {self.match} belongs to a cross, which cannot be broken here"
            )
        stock = _stock_that_traded(market, self.match)
        stock.tape.remove(self.match)
        market.emit(TradeBroken(stock, self.match, self.reason))
        stock.settle()
        return {"symbol": stock.symbol}


def _is_part_of_a_cross(market: Market, match: int) -> bool:
    """Return whether a match number is in the range of numbers that some cross has used."""
    crosses_begun = bisect_right(market.cross_matches, match, key=lambda matches: matches.start)
    return crosses_begun > 0 and match in market.cross_matches[crosses_begun - 1]


def _stock_that_traded(market: Market, match: int) -> Stock:
    """Return the stock with an unbroken trade of this match number, or raise `NotFoundError`."""
    for stock in market.stocks.values():
        if stock.tape.has_trade(match):
            return stock
    raise NotFoundError(f"no standing trade has the match number {match}")


class AddSymbol(Listing, MarketCommand, frozen=True, tag="add_symbol"):
    """List a symbol during the day. It takes the keys of a scenario's symbol."""

    def run(self, market: Market) -> Reply:
        require_open(market)
        if self.symbol in market.stocks:
            raise RefusedError(f"{self.symbol} is already listed")
        if len(market.stocks) >= SYMBOLS_MAX:
            raise RefusedError(f"the limit of {SYMBOLS_MAX:,} symbols is reached")
        check_listing(self, market.rules, market.now)
        stock = add_stock(market, Listing(**asdict(self)))
        announce(market, [stock])
        open_for_orders(market, stock)
        return {"stock_locate": stock.locate}
