"""Which commands the state allows, and so which the page offers."""

from ...engine.halts.breaker import ClosedForTheDay
from ...engine.launches.capital_raise import CapitalRaise
from ...engine.launches.etp import EtpLaunch
from ...engine.launches.ipo import Ipo
from ...engine.launches.ipo_2013 import Ipo2013
from ...engine.launches.ipo_pre_2013 import IpoPre2013
from ...engine.launches.launch import Launch
from ...engine.launches.validation import ValidatedLaunch
from ...engine.market import Market
from ...engine.stock import Stock


def stock_moves(market: Market, stock: Stock) -> list[str]:
    halt = stock.halt
    if not market.is_open or isinstance(halt, ClosedForTheDay):
        return []
    is_early_etp = isinstance(halt, EtpLaunch) and market.now < market.rules.market_open
    allowed = {
        "halt": halt is None or (halt.state != "halted" and not isinstance(halt, Launch)),
        "quote": halt and halt.state == "halted" and not is_early_etp,
        "pause": halt is None and market.phase == "market",
        "hold": halt and not halt.held,
        "unhold": halt and halt.held,
        "operational_halt": not stock.operational_halt,
        "operational_resume": stock.operational_halt,
        "order": not (stock.operational_halt or (halt and halt.refusal())),
        "cancel": any(order.stock is stock for order in market.house.orders.values()),
    }
    return [name for name, is_allowed in allowed.items() if is_allowed]


def launch_moves(launch: Launch) -> list[str]:
    is_free, is_etp = not launch.blocker, isinstance(launch, EtpLaunch)
    allowed = {
        "schedule": launch.state == "halted",
        "bands": isinstance(launch, ValidatedLaunch),
        "ready": (is_etp and not launch.pre_launch)
        or (isinstance(launch, Ipo) and launch.pre_launch and not launch.frozen)
        or (isinstance(launch, Ipo2013) and launch.state == "quoting"),
        "not_ready": not launch.pre_launch if is_etp else launch.is_ready or launch.frozen,
        "approve": is_free
        and (launch.pre_launch if is_etp else isinstance(launch, Ipo) and launch.is_ready),
        "confirm": is_free and isinstance(launch, CapitalRaise) and launch.frozen,
        "extend": isinstance(launch, IpoPre2013) and launch.may_be_extended,
        "postpone": True,
    }
    return [name for name, is_allowed in allowed.items() if is_allowed and launch.market.is_open]


def breaker_levels(market: Market) -> list[int]:
    latest = market.rules.market_close - market.rules.last_breaker_before_close
    lowest = max(market.breaker_level + 1, 3 if market.now > latest else 1)
    return list(range(lowest, 4)) if market.phase == "market" else []
