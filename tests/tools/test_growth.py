"""The growth benchmark's loads, measured in Python calls, which no busy machine changes."""

import json
import subprocess
import sys

import pytest

from haltcross.engine.commands import MARKET_COMMANDS
from haltcross.engine.orders import Attributes
from haltcross.gateway.config.commands import name_of
from haltcross.tools.bench.growth.attributes import ATTRIBUTES
from haltcross.tools.bench.growth.commands import command_workloads
from haltcross.tools.bench.growth.idle import idle_workloads
from haltcross.tools.bench.growth.workload import WorkloadExchange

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
    "discretion that cannot take",
    "minimums that only a larger minimum could meet",
    *(workload.name for workload in idle_workloads()),
]


# In a process of its own, since what earlier tests left in the caches would change the counts.
COUNTING = """
import cProfile, json, logging, sys
from haltcross.tools.bench.growth.ratios import workloads

def calls(work, size):
    with cProfile.Profile() as profile:
        work(size)
    return sum(entry.callcount for entry in profile.getstats())

logging.disable(logging.WARNING)
loads = {f"{load.name}: {load.variant}".strip(": "): load.run for load in workloads()}
sizes = 10, 100, 200, 400
print(json.dumps({name: [calls(loads[name], size) for size in sizes] for name in sys.argv[1:]}))
"""


@pytest.mark.long
def test_twice_the_added_load_is_about_twice_the_added_work():
    """Differences leave out the fixed cost. Quadratic work would give four times."""
    counts = json.loads(subprocess.check_output([sys.executable, "-c", COUNTING, *ONCE_QUADRATIC]))
    assert list(counts) == ONCE_QUADRATIC
    for name, (_, small, medium, large) in counts.items():
        assert large - medium < 2.5 * (medium - small), name


def test_every_attribute_and_command_has_a_load(monkeypatch):
    named = " ".join(ATTRIBUTES)
    assert [name for name in Attributes.__struct_fields__ if name not in named] == []
    real_run = WorkloadExchange.run
    commands_run = set()

    def recording_run(exchange, command, **arguments):
        commands_run.add(command)
        return real_run(exchange, command, **arguments)

    monkeypatch.setattr(WorkloadExchange, "run", recording_run)
    for workload in command_workloads():
        workload.run(10)
    assert commands_run == set(map(name_of, MARKET_COMMANDS))
