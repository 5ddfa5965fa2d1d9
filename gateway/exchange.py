"""The sequencer on a running clock."""

import time
from typing import Any

import trio

from ..engine.commands import Command, MarketCommand, Reply
from ..engine.errors import RefusedError
from ..engine.times import LAST_INSTANT, NEVER, Time, clock
from .clock import MarketClock
from .commands import Advance, SetSpeed
from .orders.port import OrderPort
from .scenario.model import Account, Scenario
from .sequencer import Sequencer

EVENTS_PER_TURN = 2000  # Then the sockets get their turn, even if market time falls behind.


class Exchange:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        # A fresh name, so that a client cannot resume an earlier run's session by mistake.
        self.session = scenario.session or f"{time.time_ns() // 10**6 % 10**10:010}"
        self._accounts = {account.username.upper(): account for account in scenario.accounts}
        self.clock = MarketClock(scenario.start, float(scenario.speed))
        self.sequencer = Sequencer(scenario, self._run_own)
        self.market = self.sequencer.market
        self.is_stopping = False
        self._alarm, self._alarm_due = trio.CancelScope(), NEVER
        self._speed_steps = [s.at for s in scenario.steps if isinstance(s.command, SetSpeed)]
        self._speed_holds_until = self._next_speed_step()
        self.sequencer.advance(scenario.start)

    def account(self, username: str) -> Account | None:
        return self._accounts.get(username.strip().upper())

    async def keep_time(self) -> None:
        """Run what falls due as the clock moves."""
        self.clock.set(self.market.now, self.clock.speed)
        while True:
            with trio.CancelScope() as self._alarm:
                self._set_alarm()
                await trio.sleep_forever()
            self.catch_up()

    def submit(self, port: OrderPort, messages: list[bytes]) -> None:
        self.catch_up()
        try:
            self.sequencer.submit(port, messages)
        finally:
            if self.sequencer.next_due() < self._alarm_due:
                self._set_alarm()

    def leave(self, port: OrderPort) -> None:
        """A connection to an order port has ended."""
        if port.account.cancel_on_disconnect and not port.channel.readers and not self.is_stopping:
            self.catch_up()
            self.sequencer.cancel_on_disconnect(port)
            self._set_alarm()

    async def run(self, command: Command) -> dict[str, Any]:
        """Returns once every resulting message is in its stream."""
        self.catch_up()
        reply: Reply = None
        if isinstance(command, MarketCommand):
            reply = self.sequencer.run(command)
        elif isinstance(command, Advance):
            await self._advance(command)
        else:
            reply = self._run_own(command)
        self._set_alarm()
        stamp = {"time": clock(self.market.now), "itch_sequence": self.sequencer.feed.last}
        return (reply or {}) | stamp

    def _run_own(self, command: Command) -> Reply:
        assert isinstance(command, SetSpeed)
        self.clock.set(self.market.now, float(command.speed))
        self._speed_holds_until = self._next_speed_step()
        return {"speed": self.clock.speed}

    def _next_speed_step(self) -> Time:
        return next((at for at in self._speed_steps if at > self.market.now), NEVER)

    async def _advance(self, command: Advance) -> None:
        now = self.market.now
        to = now + (command.by or 0) if command.to is None else command.to
        if to < now:
            raise RefusedError(f"it is already {clock(now)}; time cannot go back to {clock(to)}")
        if to > LAST_INSTANT:
            raise RefusedError(f"it is {clock(now)}; that would pass midnight, where the day ends")
        while self.market.now < to:
            self.sequencer.advance(to, EVENTS_PER_TURN)
            self.clock.set(self.market.now, self.clock.speed)
            await trio.lowlevel.checkpoint()

    def catch_up(self) -> None:
        # However late we wake, the old speed must not carry the market past a step that ends it.
        to = min(self.clock.now(), self._speed_holds_until)
        self.sequencer.advance(max(to, self.market.now), EVENTS_PER_TURN)

    def _set_alarm(self) -> None:
        self._alarm_due = self.sequencer.next_due()
        self._alarm.deadline = self.clock.wall_time(self._alarm_due)
