"""The growth benchmark's loads, measured in Python calls, which no busy machine changes."""

import cProfile
import gc

import pytest

from haltcross.engine.commands import MARKET_COMMANDS
from haltcross.engine.orders import Attributes
from haltcross.gateway.config.commands import name_of
from haltcross.tools.bench.growth import floor
from haltcross.tools.bench.growth.attributes import ATTRIBUTES
from haltcross.tools.bench.growth.commands import command_workloads
from haltcross.tools.bench.growth.ratios import workloads

LOADS = {f"{name}: {move}".strip(": "): work for name, move, work in workloads()}
ONCE_QUADRATIC = [
    "min_quantity: small sells",
    "trade_now, min_quantity: small sells that rest",
    "plain: sells too large to fill",
    "primary peg: many quotes that do not",
    "discretion_peg: many quotes that do not",
    "pegs at many offsets",
    "orders behind hidden levels",
    "resends",
    "mass cancels",
    "minimums in the extended close",
    "recorded executions at the back",
    "break_trade",
]


def calls(work, size):
    """The collector is off, since it would count the finalizers of earlier tests' garbage."""
    gc.disable()
    try:
        with cProfile.Profile() as profile:
            work(size)
    finally:
        gc.enable()
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.parametrize("name", ONCE_QUADRATIC)
def test_twice_the_added_load_is_about_twice_the_added_work(name):
    """Differences leave out the fixed cost. Quadratic work would give four times."""
    LOADS[name](10)
    small, medium, large = (calls(LOADS[name], size) for size in (100, 200, 400))
    assert large - medium < 2.5 * (medium - small)


def test_every_attribute_and_command_has_a_load(monkeypatch):
    named = " ".join(ATTRIBUTES)
    assert [name for name in Attributes.__struct_fields__ if name not in named] == []
    run, seen = floor.Floor.run, set()
    monkeypatch.setattr(
        floor.Floor, "run", lambda self, name, **x: seen.add(name) or run(self, name, **x)
    )
    for _, _, work in command_workloads():
        work(10)
    assert seen == set(map(name_of, MARKET_COMMANDS))
