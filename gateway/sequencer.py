"""The one way into the engine: every input is put in order here and given its market time.

It does no I/O and reads no clock, so the same inputs always give the same bytes.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterable

from ..engine.commands import AddSymbol, Command, MarketCommand, Reply
from ..engine.engine import Engine
from ..engine.errors import CommandError
from ..engine.times import NEVER, Time
from .orders.ouch50 import Ouch50Port
from .orders.port import OrderPort
from .publisher import Publisher
from .scenario.model import Scenario

log = logging.getLogger(__name__)

ORDER_PORTS: tuple[type[OrderPort], ...] = (Ouch50Port,)


class Sequencer:
    """Each method returns with its messages in their streams.

    Scenario steps that are not the market's business, such as `speed`, go to `run_other`.
    """

    def __init__(
        self, scenario: Scenario, run_other: Callable[[Command], object] = lambda command: None
    ) -> None:
        self.engine = Engine(
            scenario.symbols, scenario.rule_table(), scenario.start, scenario.seed, scenario.flow
        )
        self.market = self.engine.market
        self._publisher = publisher = Publisher(self.market)
        self.feed = publisher.feed.channel
        self.ports = {
            (kind.PROTOCOL, account.username): kind(account, self.engine, publisher.publish)
            for kind in ORDER_PORTS
            for account in scenario.accounts
        }
        publisher.ports |= {port.desk: port for port in self.ports.values()}
        self._scenario = scenario
        self._steps = deque(scenario.steps)
        self._run_other = run_other

    def next_due(self) -> Time:
        return min(self.market.schedule.next_due(), self._steps[0].at if self._steps else NEVER)

    def advance(self, to: Time, events_max: int = NEVER) -> None:
        """Run all that is due up to `to`, or stop at the instant that exceeds `events_max`."""
        while (due := self.next_due()) <= to:
            events = self.engine.step(due)
            self._publisher.publish(events)
            self._run_steps()
            events_max -= len(events) + 1
            if events_max < 0:
                break
        else:
            self.market.now = to
        self._publisher.release()

    def submit(self, port: OrderPort, messages: Iterable[bytes]) -> None:
        """A client's OUCH messages. A malformed one raises `PeerError`; earlier ones stand."""
        self._publisher.touch(port)
        try:
            for message in messages:
                port.receive(message)
        finally:
            self._publisher.release()

    def cancel_on_disconnect(self, port: OrderPort) -> None:
        port.cancel_all()
        self._publisher.release()

    def run(self, command: MarketCommand) -> Reply:
        reply = self._run(command)
        self._publisher.release()
        return reply

    def _run(self, command: MarketCommand) -> Reply:
        if isinstance(command, AddSymbol):
            self._scenario.check_agent(command)
        events, reply = self.engine.run(command)
        self._publisher.publish(events)
        return reply

    def _run_steps(self) -> None:
        while self._steps and self._steps[0].at <= self.market.now:
            step = self._steps.popleft()
            try:
                if isinstance(step.command, MarketCommand):
                    self._run(step.command)
                else:
                    self._run_other(step.command)
            except CommandError as error:
                log.warning("%s: %s was refused: %s", step.where, step.table["command"], error)
