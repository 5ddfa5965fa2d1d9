"""The market's state as JSON for an operator. Prices are decimal strings."""

from functools import lru_cache
from typing import Any

from ...engine.events import Imbalance
from ...engine.halts.collared import CollaredHalt
from ...engine.halts.halt import Halt, halt_of
from ...engine.launches.launch import Launch
from ...engine.launches.validation import ValidatedLaunch
from ...engine.market import Market
from ...engine.prices import decimal, decimal_or_none
from ...engine.stock import Stock
from ...engine.times import format_time

# A whole market's status names the same prices and times again at every request.
_price = lru_cache(1 << 16)(decimal_or_none)
_format_time = lru_cache(64)(format_time)


def market_status(market: Market, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
    """Return the whole market's status. `symbols` holds each stock's, if already worked out."""
    if symbols is None:
        symbols = {name: stock_status(market, stock) for name, stock in market.stocks.items()}
    return {
        "time": format_time(market.now),
        "phase": market.phase,
        "breaker_level": market.breaker_level,
        "rules": market.rules.era,
        "symbols": symbols,
    }


def stock_status(market: Market, stock: Stock) -> dict[str, Any]:
    """Return one stock's status. A key that does not apply now, such as `bands`, is left out."""
    book = stock.book
    tape = stock.tape
    status: dict[str, Any] = {
        "state": stock.state,
        "bid": _price(book.bids.quote()),
        "ask": _price(book.asks.quote()),
        "last_sale": _price(tape.last_sale),
        "previous_close": _price(stock.listing.previous_close),
    }
    rules = market.rules
    if tape.prices and (opening := tape.first_price_between(rules.market_open, rules.market_close)):
        status["official_open"] = _price(opening)
    if close := stock.official_close:
        status["official_close"] = _price(close)
    if bands := stock.bands:
        status["bands"] = {"lower": _price(bands.lower), "upper": _price(bands.upper)}
    if stock.operational_halt:
        status["operational_halt"] = True
    if stock.short_sale_state != "none":
        status["reg_sho"] = stock.short_sale_state
    if halt := halt_of(stock):
        _add_halt(status, halt)
    return status


def _add_halt(status: dict[str, Any], halt: Halt) -> None:
    """Add to a stock's status the keys that describe its halt."""
    status["reason"] = halt.reason
    status["held"] = halt.held
    if halt.held:
        status["notice"] = "cannot reopen because of a systems issue"
    if halt.period_ends is not None:
        status["period_ends"] = _format_time(halt.period_ends)
    if isinstance(halt, CollaredHalt) and (collars := halt.collars):
        status["collars"] = {
            "reference": _price(collars.reference),
            "lower": _price(collars.lower),
            "upper": _price(collars.upper),
            "extension": collars.extension,
        }
    if isinstance(halt, Launch):
        status["launch"] = _launch_status(halt)
    if halt.noii:
        status["noii"] = noii_status(halt.noii)


def noii_status(noii: Imbalance) -> dict[str, Any]:
    return {
        "reference": _price(noii.reference),
        "paired": noii.paired,
        "imbalance": noii.imbalance,
        "direction": noii.direction,
    }


def _launch_status(launch: Launch) -> dict[str, Any]:
    listing = launch.stock.listing
    status = {
        "kind": listing.launch,
        "agent": listing.launch_agent,
        "price": _price(launch.price),
        "quote_at": None if launch.quote_at is None else format_time(launch.quote_at),
        "pre_launch": launch.pre_launch,
        "ready": launch.is_ready,
    }
    if isinstance(launch, ValidatedLaunch):
        bands = {"upper_band": decimal(launch.upper_band), "lower_band": decimal(launch.lower_band)}
        return status | bands | launch.shown_to_agent()
    return status
