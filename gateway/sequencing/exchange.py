"""The sequencer on a running clock."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, get_args

import msgspec
import trio

from ...engine.commands import Command, Reply
from ...engine.errors import CommandError, InvalidError, RefusedError
from ...engine.orders import RejectReason
from ...engine.times import LAST_INSTANT, NEVER, Time, clock
from ..config.commands import Advance, SetSpeed
from ..config.faults import Fault, PortName
from ..config.scenario import Account, Scenario
from ..translation.orders.port import OrderPort
from ..translation.status import market_status, stock_status
from .clock import MarketClock
from .entries import Entry
from .journal import Journal
from .journal_file import JournalError
from .sequencer import Backdrop, Sequencer
from .turns import Turn
from .venue import LoginError, Seat, Venue, service_of

EVENTS_PER_TURN = 2000  # Then the sockets get their turn, even if market time falls behind.
SCREENED_PER_TURN = 32
STATUS_TURN_SECONDS, SYMBOLS_PER_LOOK = 0.025, 100
INSTANT_TURN_SECONDS = 0.002  # Short, since an HTTP request needs several turns of its own


class Exchange(Venue):
    SOUP_PORTS = get_args(PortName)

    def __init__(
        self, scenario: Scenario, journal: Journal | None = None, backdrop: Backdrop | None = None
    ) -> None:
        super().__init__(scenario)
        self.clock = MarketClock(scenario.start, float(scenario.speed))
        self.sequencer = Sequencer(scenario, self._run_own, backdrop)
        self.market, self.feed = self.sequencer.market, self.sequencer.feed
        self._is_passing = self._is_paused = False  # Time is being run; and others have their turn
        self._instant_over = trio.lowlevel.ParkingLot()
        self._leavers: list[OrderPort[Any]] = []  # Whose last connections ended in a pause
        self.on_leaving: Callable[[OrderPort[Any]], None] | None = None  # Before its orders go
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
            snapshot = self.sequencer.snapshot()
            return Seat(username, snapshot.stream, first=1, filling=snapshot.fill())
        if account.issuer_of:
            raise LoginError(f"{username} is an issuer's login, which cannot trade")
        port = self.sequencer.ports[service, username]
        submit, leave = partial(self.submit, port_name, port), partial(self.leave, port)
        return Seat(username, port.stream, submit, leave, taken=lambda: port.received)

    def market_time(self) -> Time:
        return self.market.now

    def watch_orders(self, remark: Callable[[Any, str, str, str], None]) -> None:
        for port in self.sequencer.ports.values():
            port.remark = remark

    async def keep_time(self) -> None:
        self.clock.set(self.market.now, self.clock.speed)
        while True:
            await self.catch_up()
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
            some = messages[:SCREENED_PER_TURN]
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
        with self._running_the_day():
            self.sequencer.advance(self.market.now)
        return port.stream.last > last

    def leave(self, port: OrderPort[Any]) -> None:
        """A connection to an order port has ended."""
        if port.account.cancel_on_disconnect and not port.stream.readers and not self.is_stopping:
            if self._is_paused:
                self._leavers.append(port)
            else:
                self._cancel_on_disconnect(port)

    def _cancel_on_disconnect(self, port: OrderPort[Any]) -> None:
        with suppress(JournalError):  # `keep_time` reports it.
            self.glance()
            if self.on_leaving:
                self.on_leaving(port)
            self.sequencer.cancel_on_disconnect(port)
            self._set_alarm()

    async def run(self, command: Command) -> dict[str, Any]:
        await self.catch_up()
        if self.is_stopping:
            raise CommandError("the exchange is stopping")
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

    async def symbols_in_turns(self) -> dict[str, Any]:
        """Each is made JSON at once, or thousands of tables would set the collector off."""
        self.glance()
        turn, found = Turn(STATUS_TURN_SECONDS), {}
        for number, stock in enumerate(list(self.market.stocks.values()), 1):
            found[stock.symbol] = msgspec.Raw(msgspec.json.encode(stock_status(self.market, stock)))
            if not number % SYMBOLS_PER_LOOK and turn.is_over():
                await turn.give_way()
        return found

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        if symbols is None:
            self.glance()
        return super().status() | {"speed": self.clock.speed} | market_status(self.market, symbols)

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
            await self._pass_time(to, always_journal=True)
            self.clock.set(self.market.now, self.clock.speed)
            await trio.lowlevel.checkpoint()
            await self._wait_for_the_instant()

    async def catch_up(self) -> None:
        await self._wait_for_the_instant()
        if not self.glance():
            await self._pass_time(self._due_time(), always_journal=False)

    def glance(self) -> bool:
        """Moves the time on, unless there is work on the way. For views, which need not wait."""
        if self._failure:
            raise self._failure
        if self.is_stopping or self._is_passing:
            return True
        if self.sequencer.next_due() <= (to := self._due_time()):
            return False
        self.market.now = to
        return True

    def _due_time(self) -> Time:
        # However late we wake, the old speed must not carry the market past a step that ends it.
        return max(min(self.clock.now(), self._speed_holds_until), self.market.now)

    async def _wait_for_the_instant(self) -> None:
        """An input that has been read is acted on, even if its connection ends meanwhile."""
        while self._is_paused:
            with trio.CancelScope(shield=True):
                await self._instant_over.park()

    async def _pass_time(self, to: Time, *, always_journal: bool) -> None:
        """In a long instant, heartbeats and views get their turn, while inputs wait for its end."""
        turn = Turn(INSTANT_TURN_SECONDS)
        with self._running_the_day():
            for _ in self.sequencer.advancing(to, EVENTS_PER_TURN, always_journal=always_journal):
                if turn.is_over():
                    self._is_paused = True
                    await turn.give_way()
                    self._is_paused = False
        while self._leavers:
            self._cancel_on_disconnect(self._leavers.pop(0))

    @contextmanager
    def _running_the_day(self) -> Iterator[None]:
        """An error here has broken the day's own procedures, so the exchange must stop."""
        self._is_passing = True
        try:
            yield
        except Exception as error:
            self._stop_for(error)
            raise
        finally:
            self._is_passing = False
            self._instant_over.unpark_all()

    def _stop_for(self, error: Exception) -> None:
        """`keep_time` reports it."""
        self._failure, self.is_stopping = error, True
        self._alarm.cancel()

    def _set_alarm(self) -> None:
        self._alarm_due = self.sequencer.next_due()
        self._alarm.deadline = self.clock.wall_time(self._alarm_due)
