"""The reference client trading by itself under `certify --watch`, in virtual time."""

from itertools import count

import trio

from haltcross.tools.certify.results import Result
from haltcross.tools.certify.suite.cases import choose
from haltcross.tools.certify.watch.checks import drill_scenario, drill_trials
from haltcross.tools.certify.watch.drill import Drill
from haltcross.tools.client import Client
from haltcross.tools.harness.market.client_config import ClientConfig
from support.in_process import launcher, run_in_virtual_time


class Trader:
    """A program that bids below the market a few times a second, and soon cancels each bid."""

    PAUSE_SECONDS = 0.2
    IDLE_SECONDS = 1.1  # Every fifth pause, which is long enough to need a heartbeat
    OPEN_ORDERS_MAX = 3

    def __init__(self, endpoints, nursery, orders, feed):
        self.nursery = nursery
        self.client = Client(endpoints, orders=orders, feed=feed)
        self.symbol = endpoints.symbols[0]
        self.is_trading = bool(orders)

    async def run(self):
        await self.client.start(self.nursery)
        orders = []
        for turn in count():
            await trio.sleep(self.IDLE_SECONDS if turn % 5 == 0 else self.PAUSE_SECONDS)
            if self.is_trading and self.client.entry.is_ready and self.client.entry.soup.connection:
                orders.append(self.client.enter("buy", 101 + turn, self.symbol, "99.50"))
                while len(orders) > self.OPEN_ORDERS_MAX:
                    self.withdraw(orders.pop(0))

    def withdraw(self, order):
        """Cancel the order if it is still open. Tests replace this."""
        if order.open:
            self.client.cancel(order)


def watch(change=lambda client: None, names=(), orders="ouch50", feed="itch", **options):
    """Run a drill of the checks in `names`, or of all of them, and return the results by name.

    `change` is given the client, which has its `trader` and its `program` as attributes.
    """

    def make_trader(endpoints, nursery):
        return Trader(endpoints, nursery, orders, feed)

    def start_trading(program):
        client = program.adapter.client
        client.trader = program.adapter
        client.program = program
        change(client)
        program.adapter.nursery.start_soon(program.adapter.run)

    scenario = drill_scenario(ClientConfig(), 1)
    trials = choose(drill_trials(scenario), list(names), tags=[], without=[])
    results = [Result(trial) for trial in trials]
    drill = Drill(launcher(start_trading, adapter=make_trader), scenario, **options)
    run_in_virtual_time(drill.run, results)
    return {result.trial.name: result for result in results}
