"""Each market command. `advance` is in most of these, and `speed` does no work."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from .floor import Floor, Workload


def house_orders(size: int) -> None:
    floor = Floor()
    for _ in range(size):
        floor.run("order", symbol="ABC", side="buy", shares=100, price=99)
    for n in range(size, 0, -1):
        floor.run("replace", order_id=n, shares=200, price=98)
        floor.run("cancel", order_id=n)


def broken_trades(size: int) -> None:
    floor = Floor()
    for side in "BS":
        for _ in range(size):
            floor.enter(side, 100, 1_000_000, "AB"[side == "S"])
    floor.wait(31)
    for match in range(1, size + 1):
        floor.run("break_trade", match=match)


def _script(listing: dict[str, Any], keys: dict[str, Any], steps: str, size: int) -> None:
    """Over a tenth as many symbols as orders. A number among the steps is a wait."""
    floor = Floor("10:00", symbols=[], **keys)
    symbols = [f"S{n}" for n in range(size // 10)]
    for symbol in symbols:
        floor.run("add_symbol", symbol=symbol, **listing)
        for side in "BS" * 5:
            floor.enter(side, 100 + 100 * (side == "B"), 100_000, symbol=symbol)
    for name, *pairs in map(str.split, steps.split(",")):
        arguments = dict(pair.split("=") for pair in pairs)
        if name.isdigit():
            floor.wait(int(name))
        elif name == "breaker":
            floor.run(name, **arguments)
        else:
            for symbol in symbols:
                floor.run(name, symbol=symbol, **arguments)


LISTED = {"previous_close": 10, "luld_tier": 2}
IPO = {"launch": "ipo", "launch_price": 10}
RAISE = {"launch": "direct-raise", "range_low": 8, "range_high": 9, "company_shares": 100}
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


def command_workloads() -> Iterator[tuple[str, str, Workload]]:
    yield "order, replace, cancel", "", house_orders
    yield "break_trade", "", broken_trades
    for listing, keys, steps in SCRIPTS:
        names = (step.split()[0] for step in steps.split(",") if not step.strip().isdigit())
        yield ", ".join(dict.fromkeys(names)), "", partial(_script, listing, keys, steps)
