"""The market's state as JSON for an operator. Prices are decimal strings."""

from typing import Any

from ..engine.events import Imbalance
from ..engine.halts.collared import CollaredHalt
from ..engine.halts.halt import Halt
from ..engine.launches.launch import Launch
from ..engine.launches.validation import ValidatedLaunch
from ..engine.market import Market
from ..engine.prices import Price, decimal
from ..engine.stock import Stock
from ..engine.times import clock


def price(value: Price | None) -> str | None:
    return decimal(value) if value else None


def market_status(market: Market) -> dict[str, Any]:
    return {
        "time": clock(market.now),
        "phase": market.phase,
        "breaker_level": market.breaker_level,
        "rules": market.rules.era,
        "symbols": {symbol: stock_status(market, stock) for symbol, stock in market.stocks.items()},
    }


def stock_status(market: Market, stock: Stock) -> dict[str, Any]:
    status: dict[str, Any] = {
        "state": stock.state,
        "bid": price(stock.book.bids.quote()),
        "ask": price(stock.book.asks.quote()),
        "last_sale": price(stock.tape.last_sale),
        "previous_close": price(stock.listing.previous_close),
    }
    if opening := stock.tape.first_price_between(
        market.rules.market_open, market.rules.market_close
    ):
        status["official_open"] = price(opening)
    if stock.official_close:
        status["official_close"] = price(stock.official_close)
    if stock.bands:
        status["bands"] = {"lower": price(stock.bands.lower), "upper": price(stock.bands.upper)}
    if stock.operational_halt:
        status["operational_halt"] = True
    if stock.short_sale_state != "none":
        status["reg_sho"] = stock.short_sale_state
    return status | _halt_status(stock.halt) if stock.halt else status


def _halt_status(halt: Halt) -> dict[str, Any]:
    status: dict[str, Any] = {"reason": halt.reason, "held": halt.held}
    if halt.held:
        status["notice"] = "cannot reopen because of a systems issue"
    if halt.period_ends is not None:
        status["period_ends"] = clock(halt.period_ends)
    if isinstance(halt, CollaredHalt) and (collars := halt.collars):
        status["collars"] = {
            "reference": price(collars.reference),
            "lower": price(collars.lower),
            "upper": price(collars.upper),
            "extension": collars.extension,
        }
    if isinstance(halt, Launch):
        status["launch"] = _launch_status(halt)
    if halt.noii:
        status["noii"] = noii_status(halt.noii)
    return status


def noii_status(noii: Imbalance) -> dict[str, Any]:
    figures = {"paired": noii.paired, "imbalance": noii.imbalance, "direction": noii.direction}
    return {"reference": price(noii.reference)} | figures


def _launch_status(launch: Launch) -> dict[str, Any]:
    listing = launch.stock.listing
    status = {
        "kind": listing.launch,
        "agent": listing.launch_agent,
        "price": price(launch.price),
        "quote_at": None if launch.quote_at is None else clock(launch.quote_at),
        "pre_launch": launch.pre_launch,
        "ready": launch.is_ready,
    }
    if isinstance(launch, ValidatedLaunch):
        bands = {"upper_band": decimal(launch.upper_band), "lower_band": decimal(launch.lower_band)}
        return status | bands | launch.shown_to_agent()
    return status
