"""The sequencer on a running clock."""

from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, get_args

import trio

from ...engine.commands import Command, Reply
from ...engine.errors import InvalidError, RefusedError
from ...engine.orders import RejectReason
from ...engine.times import LAST_INSTANT, NEVER, Time, clock
from ..config.commands import Advance, SetSpeed
from ..config.faults import Fault, PortName
from ..config.scenario import Account, Scenario
from ..translation.orders.port import OrderPort
from ..translation.status import market_status
from .clock import MarketClock
from .entries import Entry
from .journal import Journal
from .journal_file import JournalError
from .sequencer import Backdrop, Sequencer
from .turns import Turn
from .venue import LoginError, Seat, Venue, service_of

EVENTS_PER_TURN = 2000  # Then the sockets get their turn, even if market time falls behind.
SCREENED_PER_TURN = 32


class Exchange(Venue):
    SOUP_PORTS = get_args(PortName)

    def __init__(
        self, scenario: Scenario, journal: Journal | None = None, backdrop: Backdrop | None = None
    ) -> None:
        super().__init__(scenario)
        self.clock = MarketClock(scenario.start, float(scenario.speed))
        self.sequencer = Sequencer(scenario, self._run_own, backdrop)
        self.market, self.feed = self.sequencer.market, self.sequencer.feed
        self._failure: Exception | None = None
        self._alarm, self._alarm_due = trio.CancelScope(), NEVER
        self._speed_steps = [s.at for s in scenario.steps if isinstance(s.command, SetSpeed)]
        self._speed_steps.append(NEVER)
        self._speed_holds_until = self._next_speed_step()
        self._is_recovering = journal is not None
        if journal:
            self.session = journal.open(scenario, self.sequencer, self.session)
            self.sequencer.journal = partial(self._keep, journal)
            self.first_unsent, self.can_resume, self._is_recovering = (
                self.feed.last + 1,
                True,
                False,
            )
        self.sequencer.advance(max(scenario.start, self.market.now))
        self.clock.set(self.market.now, self.clock.speed)

    def _keep(self, journal: Journal, entry: Entry) -> None:
        try:
            if self._failure:
                raise self._failure
            journal.write(entry)
        except JournalError as error:
            self._stop_for(error)
            raise

    def seat(self, port_name: str, account: Account) -> Seat:
        service, username = service_of(port_name), account.username
        if service == "itch":
            return Seat(username, self.feed)
        if service == "glimpse":
            self.catch_up()
            snapshot = self.sequencer.snapshot()
            return Seat(username, snapshot.stream, first=1, filling=snapshot.fill())
        if account.issuer_of:
            raise LoginError(f"{username} is an issuer's login, which cannot trade")
        port = self.sequencer.ports[service, username]
        submit, leave = partial(self.submit, port_name, port), partial(self.leave, port)
        return Seat(username, port.stream, submit, leave)

    def watch_orders(self, remark: Callable[[Any, str, str, str], None]) -> None:
        for port in self.sequencer.ports.values():
            port.remark = remark

    async def keep_time(self) -> None:
        self.clock.set(self.market.now, self.clock.speed)
        while True:
            self.catch_up()
            with trio.CancelScope() as self._alarm:
                if not self.is_stopping:
                    self._set_alarm()
                await trio.sleep_forever()

    def submit(
        self, port_name: str, port: OrderPort[Any], messages: list[bytes], turn: Turn
    ) -> int:
        """The caller has caught up."""
        try:
            if not self.faults.standing:
                return self.sequencer.submit(port, messages, None, turn.is_over)
            some = messages if self.is_private else messages[:SCREENED_PER_TURN]
            submit = partial(self._submit_screened, port)
            self.faults.screen(port_name, port.account.username, some, submit)
            return len(some)
        finally:
            if self.sequencer.next_due() < self._alarm_due:
                self._set_alarm()

    def _submit_screened(
        self, port: OrderPort[Any], messages: list[bytes], refusal: RejectReason | None
    ) -> bool:
        last = port.stream.last
        self.sequencer.submit(port, messages, refusal)
        self._pass_time(self.market.now)
        return port.stream.last > last

    def leave(self, port: OrderPort[Any]) -> None:
        """A connection to an order port has ended."""
        if port.account.cancel_on_disconnect and not port.stream.readers and not self.is_stopping:
            with suppress(JournalError):  # `keep_time` reports it.
                self.catch_up()
                self.sequencer.cancel_on_disconnect(port)
                self._set_alarm()

    async def run(self, command: Command) -> dict[str, Any]:
        self.catch_up()
        reply: Reply = None
        if isinstance(command, Advance):
            await self._advance(command)
        elif isinstance(command, Fault):  # Not journaled: it changes the line, not the session.
            reply = self.faults.run(command)
        else:
            reply = self.sequencer.run(command)
        if not self.is_stopping:
            self._set_alarm()
        return (reply or {}) | {"time": clock(self.market.now), "itch_sequence": self.feed.last}

    def status(self) -> dict[str, Any]:
        self.catch_up()
        return super().status() | {"speed": self.clock.speed} | market_status(self.market)

    def _run_own(self, command: Command) -> Reply:
        if isinstance(command, Fault):
            return None if self._is_recovering else self.faults.run(command)
        if not isinstance(command, SetSpeed):
            raise InvalidError("`advance` cannot be run from here")
        self.clock.set(self.market.now, float(command.speed))
        self._speed_holds_until = self._next_speed_step()
        return {"speed": self.clock.speed}

    def _next_speed_step(self) -> Time:
        return self._speed_steps[bisect_right(self._speed_steps, self.market.now)]

    async def _advance(self, command: Advance) -> None:
        now = self.market.now
        to = now + (command.by or 0) if command.to is None else command.to
        if to < now:
            raise RefusedError(f"it is already {clock(now)}; time cannot go back to {clock(to)}")
        if to > LAST_INSTANT:
            raise RefusedError(f"it is {clock(now)}; that would pass midnight, where the day ends")
        while self.market.now < to and not self.is_stopping:
            self._pass_time(to, EVENTS_PER_TURN, always_journal=True)
            self.clock.set(self.market.now, self.clock.speed)
            await trio.lowlevel.checkpoint()

    def catch_up(self) -> None:
        if self._failure:
            raise self._failure
        if self.is_stopping:
            return
        # However late we wake, the old speed must not carry the market past a step that ends it.
        to = min(self.clock.now(), self._speed_holds_until)
        self._pass_time(max(to, self.market.now), EVENTS_PER_TURN)

    def _pass_time(self, to: Time, events_max: int = NEVER, always_journal: bool = False) -> None:
        """An error here has broken the day's own procedures, so the exchange must stop."""
        try:
            self.sequencer.advance(to, events_max, always_journal=always_journal)
        except Exception as error:
            self._stop_for(error)
            raise

    def _stop_for(self, error: Exception) -> None:
        """`keep_time` reports it."""
        self._failure, self.is_stopping = error, True
        self._alarm.cancel()

    def _set_alarm(self) -> None:
        self._alarm_due = self.sequencer.next_due()
        self._alarm.deadline = self.clock.wall_time(self._alarm_due)
