"""Workloads for each market command. Most of them use `advance`, and `speed` does no work."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from .workload import NamedWorkload, WorkloadExchange


def house_orders(size: int) -> None:
    """Enter many of the operator's orders, then replace and cancel each, newest first."""
    exchange = WorkloadExchange()
    for _ in range(size):
        exchange.run("order", symbol="ABC", side="buy", shares=100, price=99)
    for n in range(size, 0, -1):
        exchange.run("replace", order_id=n, shares=200, price=98)
        exchange.run("cancel", order_id=n)


def broken_trades(size: int) -> None:
    """Make many trades, and then break each."""
    exchange = WorkloadExchange()
    for side, account in (("B", "A"), ("S", "B")):
        for _ in range(size):
            exchange.enter(side, 100, 1_000_000, account)
    exchange.wait(31)
    for match in range(1, size + 1):
        exchange.run("break_trade", match=match)


def _run_script(
    listing: dict[str, Any], scenario_keys: dict[str, Any], steps: str, size: int
) -> None:
    """List `size // 10` symbols with ten orders each, and run each step on all of them.

    `steps` has commas between commands, such as "pause direction=up, 301". A number is a wait of
    that many seconds.
    """
    exchange = WorkloadExchange("10:00", symbols=[], **scenario_keys)
    symbols = [f"S{n}" for n in range(size // 10)]
    for symbol in symbols:
        exchange.run("add_symbol", symbol=symbol, **listing)
        for _ in range(5):
            exchange.enter("B", 200, 100_000, symbol=symbol)
            exchange.enter("S", 100, 100_000, symbol=symbol)
    for step in steps.split(","):
        name, *pairs = step.split()
        arguments = dict(pair.split("=") for pair in pairs)
        if name.isdigit():
            exchange.wait(int(name))
        elif name == "breaker":
            exchange.run(name, **arguments)
        else:
            for symbol in symbols:
                exchange.run(name, symbol=symbol, **arguments)


LISTED = {"previous_close": 10, "luld_tier": 2}
IPO = {"launch": "ipo", "launch_price": 10}
RAISE = {"launch": "direct-raise", "range_low": 8, "range_high": 9, "company_shares": 100}
# Each is a listing for the symbols, keys for the scenario, and the steps.
SCRIPTS: tuple[tuple[dict[str, Any], dict[str, Any], str], ...] = (
    (LISTED, {}, "halt, hold, quote, unhold, 301"),
    (LISTED, {}, "pause direction=up, 301"),
    (LISTED, {}, "breaker level=1, 30"),
    (LISTED, {}, "operational_halt, reg_sho, away_quote bid=9, operational_resume"),
    (IPO, {"ipo_display_only": 1}, "schedule quote_at=10:01, 121, ready, not_ready"),
    (IPO, {"ipo_display_only": 1}, "quote, 61, bands upper=0.10, ready, approve"),
    (IPO, {"rules": "pre-2013"}, "quote, 30, postpone"),
    (IPO, {"rules": "pre-2013"}, "quote, 601, extend"),
    (RAISE, {}, "quote, 901, ready, approve, confirm"),
)  # fmt: skip


def command_workloads() -> Iterator[NamedWorkload]:
    """Yield the workloads, each named for the commands that it runs."""
    yield NamedWorkload("order, replace, cancel", house_orders)
    yield NamedWorkload("break_trade", broken_trades)
    for listing, scenario_keys, steps in SCRIPTS:
        first_words = [step.split()[0] for step in steps.split(",")]
        commands = [word for word in first_words if not word.isdigit()]
        workload = partial(_run_script, listing, scenario_keys, steps)
        yield NamedWorkload(", ".join(commands), workload)
