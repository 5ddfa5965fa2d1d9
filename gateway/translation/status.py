"""The market's state as JSON for an operator. Prices are decimal strings."""

from typing import Any

from ...engine.events import Imbalance
from ...engine.halts.collared import CollaredHalt
from ...engine.halts.halt import Halt, halt_of
from ...engine.launches.launch import Launch
from ...engine.launches.validation import ValidatedLaunch
from ...engine.market import Market
from ...engine.prices import decimal, decimal_or_none
from ...engine.stock import Stock
from ...engine.times import clock


def market_status(market: Market, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
    if symbols is None:
        symbols = {name: stock_status(market, stock) for name, stock in market.stocks.items()}
    return {
        "time": clock(market.now),
        "phase": market.phase,
        "breaker_level": market.breaker_level,
        "rules": market.rules.era,
        "symbols": symbols,
    }


def stock_status(market: Market, stock: Stock) -> dict[str, Any]:
    status: dict[str, Any] = {
        "state": stock.state,
        "bid": decimal_or_none(stock.book.bids.quote()),
        "ask": decimal_or_none(stock.book.asks.quote()),
        "last_sale": decimal_or_none(stock.tape.last_sale),
        "previous_close": decimal_or_none(stock.listing.previous_close),
    }
    if opening := stock.tape.first_price_between(
        market.rules.market_open, market.rules.market_close
    ):
        status["official_open"] = decimal_or_none(opening)
    if stock.official_close:
        status["official_close"] = decimal_or_none(stock.official_close)
    if stock.bands:
        status["bands"] = {
            "lower": decimal_or_none(stock.bands.lower),
            "upper": decimal_or_none(stock.bands.upper),
        }
    if stock.operational_halt:
        status["operational_halt"] = True
    if stock.short_sale_state != "none":
        status["reg_sho"] = stock.short_sale_state
    return status | _halt_status(halt) if (halt := halt_of(stock)) else status


def _halt_status(halt: Halt) -> dict[str, Any]:
    status: dict[str, Any] = {"reason": halt.reason, "held": halt.held}
    if halt.held:
        status["notice"] = "cannot reopen because of a systems issue"
    if halt.period_ends is not None:
        status["period_ends"] = clock(halt.period_ends)
    if isinstance(halt, CollaredHalt) and (collars := halt.collars):
        status["collars"] = {
            "reference": decimal_or_none(collars.reference),
            "lower": decimal_or_none(collars.lower),
            "upper": decimal_or_none(collars.upper),
            "extension": collars.extension,
        }
    if isinstance(halt, Launch):
        status["launch"] = _launch_status(halt)
    if halt.noii:
        status["noii"] = noii_status(halt.noii)
    return status


def noii_status(noii: Imbalance) -> dict[str, Any]:
    figures = {"paired": noii.paired, "imbalance": noii.imbalance, "direction": noii.direction}
    return {"reference": decimal_or_none(noii.reference)} | figures


def _launch_status(launch: Launch) -> dict[str, Any]:
    listing = launch.stock.listing
    status = {
        "kind": listing.launch,
        "agent": listing.launch_agent,
        "price": decimal_or_none(launch.price),
        "quote_at": None if launch.quote_at is None else clock(launch.quote_at),
        "pre_launch": launch.pre_launch,
        "ready": launch.is_ready,
    }
    if isinstance(launch, ValidatedLaunch):
        bands = {"upper_band": decimal(launch.upper_band), "lower_band": decimal(launch.lower_band)}
        return status | bands | launch.shown_to_agent()
    return status
