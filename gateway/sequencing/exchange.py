"""The exchange: a sequencer whose market time follows a running clock."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import msgspec
import trio

from ...engine.commands import Command, Reply
from ...engine.errors import CommandError, InvalidError, RefusedError
from ...engine.orders import RejectReason
from ...engine.times import LAST_INSTANT, NEVER, Time, format_time
from ...protocol.protocols import Role, Transport, port_named, ports
from ..config.commands import MAX_IS_FOR_REPLAY, MAX_SPEED, Advance, SetSpeed
from ..config.faults import Fault
from ..config.scenario import Account, Scenario
from ..translation.orders.port import OrderPort
from ..translation.status import market_status, stock_status
from .clock import MarketClock
from .entries import JournalEntry
from .journal import Journal
from .journal_file import JournalError
from .sequencer import Sequencer, StartPlayback
from .turns import Turn
from .venue import LoginError, LoginGrant, Venue

EVENTS_PER_TURN = 2000  # Then the sockets get their turn, even if market time falls behind.
SCREENED_PER_TURN = 32  # The most requests that one turn runs while any fault is in force
STATUS_TURN_SECONDS = 0.025
SYMBOLS_PER_CLOCK_CHECK = 100
INSTANT_TURN_SECONDS = 0.002  # Short, since an HTTP request needs several turns of its own


class Exchange(Venue):
    """The venue that trades. It moves market time on, and passes each input to its sequencer.

    One instant of market time can hold much work, such as every stock's opening cross. The exchange
    *pauses* in such an instant, so that heartbeats and views are served. Inputs wait for its end.
    """

    TCP_PORTS = tuple(port.name for port in ports(transport=Transport.TCP))

    def __init__(
        self,
        scenario: Scenario,
        journal: Journal | None = None,
        playback: StartPlayback | None = None,
    ) -> None:
        super().__init__(scenario)
        self.clock = MarketClock(scenario.start, float(scenario.speed))
        self.sequencer = Sequencer(scenario, self._run_exchange_command, playback)
        self.market = self.sequencer.market
        self.feed = self.sequencer.feed
        # Called just before a port's orders are cancelled on disconnect
        self.on_leaving: Callable[[OrderPort[Any]], None] | None = None
        self._is_advancing = False  # The sequencer is running what is due.
        self._is_paused = False  # It has paused in the middle of that, and other tasks are running.
        self._waiting_inputs = trio.lowlevel.ParkingLot()  # Tasks that wait for the pauses to end
        self._pending_disconnects: list[OrderPort[Any]] = []  # Those that came in a pause
        self._failure: Exception | None = None  # The error that has stopped the exchange
        self._alarm = trio.CancelScope()  # Wakes `keep_time`
        self._alarm_due = NEVER  # The market time for which the alarm is set
        self._speed_step_times = [
            step.at for step in scenario.steps if isinstance(step.command, SetSpeed)
        ]
        self._speed_step_times.append(NEVER)
        self._speed_holds_until = self._next_speed_step()
        self._is_replaying = False
        if journal:
            self._open_journal(journal)
        self.sequencer.advance(max(scenario.start, self.market.now))
        self.clock.set(self.market.now, self.clock.speed)

    def _open_journal(self, journal: Journal) -> None:
        """Replay whatever the journal holds, and have every later input written to it."""
        self._is_replaying = True
        self.session = journal.open(self.scenario, self.sequencer, self.session)
        self._is_replaying = False
        self.sequencer.journal = partial(self._write_to_journal, journal)
        self.first_unsent = self.feed.last + 1
        self.can_resume = True

    def _write_to_journal(self, journal: Journal, entry: JournalEntry) -> None:
        """Write an entry, unless the exchange has failed. A failed write stops the exchange."""
        try:
            if self._failure:
                raise self._failure
            journal.write(entry)
        except JournalError as error:
            self._stop_with_error(error)
            raise

    def grant_login(self, port_name: str, account: Account) -> LoginGrant:
        """Return what a login gets on that port: the feed, a snapshot, or its own order port."""
        protocol = port_named(port_name).protocol
        username = account.username
        if protocol.role is Role.MARKET_DATA:
            return LoginGrant(username, self.feed)
        if protocol.role is Role.SNAPSHOT:
            snapshot = self.sequencer.snapshot()
            return LoginGrant(username, snapshot.stream, first=1, filling=snapshot.fill())
        if account.issuer_of:
            raise LoginError(f"{username} is an issuer's login, which cannot trade")
        port = self.sequencer.ports[protocol.name, username]
        submit = partial(self.submit, port_name, port)
        leave = partial(self.leave, port)
        return LoginGrant(
            username, port.stream, submit, leave, account_requests_handled=lambda: port.received
        )

    def market_time(self) -> Time:
        return self.market.now

    def watch_orders(self, on_lapse: Callable[[Any, str, str, str], None]) -> None:
        """Have every order port call `on_lapse` when its client misuses the protocol."""
        for port in self.sequencer.ports.values():
            port.on_lapse = on_lapse

    async def keep_time(self) -> None:
        """Run what is due, sleep until more is, and repeat. Raises any error that stops trading."""
        self.clock.set(self.market.now, self.clock.speed)
        while True:
            await self.catch_up()
            self._alarm = trio.CancelScope()
            with self._alarm:
                if not self.is_stopping:
                    self._set_alarm()
                await trio.sleep_forever()

    def submit(
        self, port_name: str, port: OrderPort[Any], messages: list[bytes], turn: Turn
    ) -> int:
        """Run as many of a client's requests as fit in its turn, and return how many that was.

        The caller must have just awaited `catch_up`.
        """
        try:
            if not self.faults.active:
                return self.sequencer.submit(port, messages, None, turn.is_over)
            batch = messages[:SCREENED_PER_TURN]
            submit = partial(self._submit_screened, port)
            self.faults.screen(port_name, port.account.username, batch, submit)
            return len(batch)
        finally:
            if self.sequencer.next_due() < self._alarm_due:
                self._set_alarm()

    def _submit_screened(
        self, port: OrderPort[Any], messages: list[bytes], refusal: RejectReason | None
    ) -> bool:
        """Run requests that the faults have screened, and return whether the client got a reply.

        Any work that they make due at this instant is run too. With a `refusal`, each new order
        among them is rejected for that reason.
        """
        last_before = port.stream.last
        self.sequencer.submit(port, messages, refusal)
        with self._advancing():
            self.sequencer.advance(self.market.now)
        return port.stream.last > last_before

    def leave(self, port: OrderPort[Any]) -> None:
        """Cancel a port's orders if its last connection has ended and its account asked for that.

        In a pause, the cancels wait for the end of the instant, as any input does.
        """
        if port.account.cancel_on_disconnect and not port.stream.readers and not self.is_stopping:
            if self._is_paused:
                self._pending_disconnects.append(port)
            else:
                self._cancel_on_disconnect(port)

    def _cancel_on_disconnect(self, port: OrderPort[Any]) -> None:
        with suppress(JournalError):  # `keep_time` reports it.
            self.refresh_time()
            if self.on_leaving:
                self.on_leaving(port)
            self.sequencer.cancel_on_disconnect(port)
            self._set_alarm()

    async def run(self, command: Command) -> dict[str, Any]:
        """Carry out any command. The reply gains the market time and the feed's last number."""
        await self.catch_up()
        if self.is_stopping:
            raise CommandError("the exchange is stopping")
        reply: Reply = None
        if isinstance(command, Advance):
            await self._run_advance(command)
        elif isinstance(command, Fault):  # Not journaled: faults do not survive a restart.
            reply = self.faults.run(command)
        else:
            reply = self.sequencer.run(command)
        if not self.is_stopping:
            self._set_alarm()
        return (reply or {}) | {
            "time": format_time(self.market.now),
            "itch_sequence": self.feed.last,
        }

    async def symbols_in_turns(self) -> dict[str, Any]:
        """Return every stock's status by its symbol, letting other tasks run on the way.

        Each is made JSON at once, or thousands of tables would set off the garbage collector.
        """
        self.refresh_time()
        turn = Turn(STATUS_TURN_SECONDS)
        statuses = {}
        for number, stock in enumerate(list(self.market.stocks.values()), 1):
            status = stock_status(self.market, stock)
            statuses[stock.symbol] = msgspec.Raw(msgspec.json.encode(status))
            if number % SYMBOLS_PER_CLOCK_CHECK == 0 and turn.is_over():
                await turn.give_way()
        return statuses

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the exchange's status. `symbols` may be the result of `symbols_in_turns`."""
        if symbols is None:
            self.refresh_time()
        return super().status() | {"speed": self.clock.speed} | market_status(self.market, symbols)

    def _run_exchange_command(self, command: Command) -> Reply:
        """Carry out a `speed` or a fault for the sequencer, which runs only market commands."""
        if isinstance(command, Fault):
            if self._is_replaying:  # Faults do not survive a restart.
                return None
            return self.faults.run(command)
        if not isinstance(command, SetSpeed):
            raise InvalidError("`advance` cannot be run from here")
        if command.speed == MAX_SPEED:
            raise InvalidError(f"speed: {MAX_IS_FOR_REPLAY}")
        self.clock.set(self.market.now, float(command.speed))
        self._speed_holds_until = self._next_speed_step()
        return {"speed": self.clock.speed}

    def _next_speed_step(self) -> Time:
        """Return the time of the scenario's next `speed` step, or `NEVER`."""
        return self._speed_step_times[bisect_right(self._speed_step_times, self.market.now)]

    async def _run_advance(self, command: Advance) -> None:
        """Carry out an `advance` command, in stretches between which other tasks run."""
        now = self.market.now
        to = command.to
        if to is None:
            to = now + (command.by or 0)
        if to < now:
            raise RefusedError(
                f"it is already {format_time(now)}; time cannot go back to {format_time(to)}"
            )
        if to > LAST_INSTANT:
            raise RefusedError(
                f"it is {format_time(now)}; that would pass midnight, where the day ends"
            )
        while self.market.now < to and not self.is_stopping:
            await self._advance_towards(to, always_journal=True)
            self.clock.set(self.market.now, self.clock.speed)
            await trio.lowlevel.checkpoint()
            await self._wait_until_unpaused()

    async def catch_up(self) -> None:
        """Bring market time up to the clock, running whatever has fallen due."""
        await self._wait_until_unpaused()
        if not self.refresh_time():
            await self._advance_towards(self._target_time(), always_journal=False)

    def refresh_time(self) -> bool:
        """Move market time up to the clock without running anything, as a view may.

        Return False, and leave the time as it is, if work is due first that nobody is running.
        If an error has stopped the exchange, raise that error.
        """
        if self._failure:
            raise self._failure
        if self.is_stopping or self._is_advancing:
            return True
        to = self._target_time()
        if self.sequencer.next_due() <= to:
            return False
        self.market.now = to
        return True

    def _target_time(self) -> Time:
        """Return the market time that the clock calls for, but not past the next `speed` step.

        However late we wake, the old speed must not carry the market past a step that ends it.
        """
        return max(min(self.clock.now(), self._speed_holds_until), self.market.now)

    async def _wait_until_unpaused(self) -> None:
        """Wait for the end of a long instant, if the exchange has paused in one.

        The wait cannot be cancelled: an input that has been read is acted on, even if its
        connection ends meanwhile.
        """
        while self._is_paused:
            with trio.CancelScope(shield=True):
                await self._waiting_inputs.park()

    async def _advance_towards(self, to: Time, *, always_journal: bool) -> None:
        """Run what is due up to `to`, or about `EVENTS_PER_TURN` events of it, with pauses.

        Then cancel the orders of the clients that disconnected during those pauses.
        """
        turn = Turn(INSTANT_TURN_SECONDS)
        with self._advancing():
            for _ in self.sequencer.advancing(to, EVENTS_PER_TURN, always_journal=always_journal):
                if turn.is_over():
                    self._is_paused = True
                    await turn.give_way()
                    self._is_paused = False
        while self._pending_disconnects:
            self._cancel_on_disconnect(self._pending_disconnects.pop(0))

    @contextmanager
    def _advancing(self) -> Iterator[None]:
        """Mark a block that runs what is due, and wake the waiting inputs at its end.

        An error in the block has broken the day's own procedures, so it stops the exchange.
        """
        self._is_advancing = True
        try:
            yield
        except Exception as error:
            self._stop_with_error(error)
            raise
        finally:
            self._is_advancing = False
            self._waiting_inputs.unpark_all()

    def _stop_with_error(self, error: Exception) -> None:
        """Take no more input, and wake `keep_time` so that it raises the error."""
        self._failure = error
        self.is_stopping = True
        self._alarm.cancel()

    def _set_alarm(self) -> None:
        """Have `keep_time` wake when the next work falls due."""
        self._alarm_due = self.sequencer.next_due()
        self._alarm.deadline = self.clock.wall_time(self._alarm_due)
