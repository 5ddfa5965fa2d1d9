"""The reference client trading by itself under `certify --watch`, in virtual time."""

from itertools import count

import trio
import trio.testing

from haltcross.tools.certify.results import Result
from haltcross.tools.certify.suite.cases import choose
from haltcross.tools.certify.watch.checks import drill_scenario, drill_trials
from haltcross.tools.certify.watch.drill import Drill
from haltcross.tools.client import Client
from haltcross.tools.harness.market.client_config import ClientConfig
from support.in_process import launcher


class Trader:
    """A program that bids below the market a few times a second, and soon cancels each bid."""

    PAUSE, REST, LIFE = 0.2, 1.1, 3

    def __init__(self, endpoints, nursery, orders, feed):
        self.nursery, self.client = nursery, Client(endpoints, None, orders, feed)
        self.symbol, self.is_trading = endpoints.symbols[0], bool(orders)

    async def run(self):
        await self.client.start(self.nursery)
        orders = []
        for turn in count():
            await trio.sleep(self.PAUSE if turn % 5 else self.REST)
            if self.is_trading and self.client.entry.is_ready and self.client.entry.soup.connection:
                orders.append(self.client.enter("buy", 101 + turn, self.symbol, "99.50"))
                while len(orders) > self.LIFE:
                    self.withdraw(orders.pop(0))

    def withdraw(self, order):
        if order.open:
            self.client.cancel(order)


def watch(change=lambda client: None, names=(), orders="ouch50", feed="itch", **options):
    """Run a drill, and return the results by name.

    `change` is given the client, which has its `trader` and its `program` as attributes.
    """

    def prepare(program):
        client = program.adapter.client
        client.trader, client.program = program.adapter, program
        change(client)
        program.adapter.nursery.start_soon(program.adapter.run)

    scenario = drill_scenario(ClientConfig(), 1)
    results = [Result(x) for x in choose(drill_trials(scenario), list(names), [], [])]
    trader = lambda endpoints, nursery: Trader(endpoints, nursery, orders, feed)  # noqa: E731
    drill = Drill(launcher(prepare, trader), scenario, **options)
    trio.run(drill.run, results, clock=trio.testing.MockClock(autojump_threshold=0))
    return {result.trial.name: result for result in results}
