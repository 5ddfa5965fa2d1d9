"""The one way into the engine: every input is put in order here and given its market time.

It does no I/O and reads no clock, so the same inputs always give the same bytes.
"""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from ...engine.commands import AddSymbol, Command, MarketCommand, Reply
from ...engine.engine import Engine
from ...engine.errors import CommandError
from ...engine.events import Event
from ...engine.market import Market
from ...engine.orders import RejectReason
from ...engine.schedule import Script, TaskPriority
from ...engine.times import NEVER, Time
from ...protocol.errors import PeerError
from ...protocol.protocols import order_entry_protocols
from ..config.scenario import Scenario
from ..old_journals.house_orders import skip_id_of_refused_step
from ..translation.orders.port import OrderPort
from ..translation.orders.port_classes import order_port_class
from ..translation.publisher import Publisher
from ..translation.snapshot import Snapshot
from .bugs import BugError
from .entries import COMMAND, DISCONNECT, REQUESTS, TIME_PASSED, JournalEntry, encode_command

log = logging.getLogger(__name__)

EVENTS_PER_PAUSE = 100  # Published between two of the pauses that `advancing` offers

# Returns the script that plays a scenario's capture into its market
StartPlayback = Callable[[Market], Script]


class Sequencer:
    """Runs each input through the engine, journals it, and releases the messages that it caused.

    The inputs are the passing of time, clients' requests, disconnects and commands. Each goes to
    `journal` before its messages are released; if that raises, they never are. Commands that are
    not the market's business, such as `speed`, go to `run_other`.
    """

    def __init__(
        self,
        scenario: Scenario,
        run_other: Callable[[Command], Reply] = lambda command: None,
        playback: StartPlayback | None = None,
    ) -> None:
        self.engine = Engine(
            scenario.symbols, scenario.rule_table(), scenario.start, scenario.seed,
            scenario.flow, scenario.flow_mix, scenario.wide_numbers,
        )  # fmt: skip
        self.market = self.engine.market
        assert bool(playback) == bool(scenario.capture)
        if playback:
            self.market.schedule.start(playback(self.market), TaskPriority.FLOW)
        self.publisher = Publisher(self.market, scenario.real_timing)
        self.feed = self.publisher.feed.stream
        self.crosses = self.publisher.crosses
        self.journal: Callable[[JournalEntry], None] | None = None
        self.ports: dict[tuple[str, str], OrderPort[Any]] = {}  # By protocol and username
        for protocol in order_entry_protocols():
            port_class = order_port_class(protocol.name)
            for account in scenario.accounts:
                port = port_class(scenario, account, self.engine, self.publisher.publish)
                self.ports[protocol.name, account.username] = port
                self.publisher.ports[port.desk] = port.replies
        self._scenario = scenario
        self._steps = deque(scenario.steps)  # Those that have yet to run
        self._run_other = run_other

    def next_due(self) -> Time:
        """Return the market time of the engine's next timed work or the scenario's next step."""
        due = self.market.schedule.next_due()
        return min(due, self._steps[0].at) if self._steps else due

    def advance(self, to: Time, events_max: int = NEVER, *, always_journal: bool = False) -> None:
        """Run all that is due up to `to`, or stop after the instant that exceeds `events_max`.

        Time that passes without a message is journaled only if `always_journal` is set.
        """
        for _ in self.advancing(to, events_max, always_journal=always_journal):
            pass

    def advancing(self, to: Time, events_max: int, *, always_journal: bool) -> Iterator[None]:
        """Run all that is due up to `to`, and yield wherever the caller may let other tasks run.

        This is `advance` as a generator. No input may come in a pause, so pauses change no byte.
        """
        market = self.market
        has_run = False
        events_left = events_max
        while (due := self.next_due()) <= to:
            if events_left < 0 and due > market.now:
                break
            events = yield from self.engine.step(due if due > market.now else market.now)
            events_left -= len(events) + 1  # An instant with no events costs something too.
            if len(events) > EVENTS_PER_PAUSE:
                yield from self._publish_in_batches(events)
            elif events:
                self.publisher.publish(events)
                yield
            if self._steps:
                self._run_due_steps()
            has_run = True
        else:  # We did not stop early, and nothing more is due.
            market.now = to
        if always_journal or (has_run and self.publisher.staged()):
            self._write_entry(TIME_PASSED, [])
            yield from self.publisher.releasing()

    def _publish_in_batches(self, events: list[Event]) -> Iterator[None]:
        """Publish the events of a long instant, and yield after each batch of them.

        Freeing the events takes time as well, so each batch is cut off the list as it is published.
        """
        events.reverse()  # Cutting off a list's end is cheap.
        while events:
            batch = events[-EVENTS_PER_PAUSE:]
            del events[-EVENTS_PER_PAUSE:]
            batch.reverse()
            self.publisher.publish(batch)
            yield

    def submit(
        self,
        port: OrderPort[Any],
        messages: list[bytes],
        refusal: RejectReason | None = None,
        is_time_up: Callable[[], bool] | None = None,
    ) -> int:
        """Run a client's requests until `is_time_up`, and return how many were run.

        With a `refusal`, every new order among them is rejected for that reason. A malformed
        request raises `PeerError`, and those before it stand.
        """
        self.publisher.touch(port.replies)
        port.refusal = refusal
        taken = 0
        try:
            for message in messages:
                taken += 1
                port.receive(message)
                if is_time_up and is_time_up():
                    break
        except PeerError:
            raise
        except Exception as error:
            self._publish_partial_work()
            raise BugError from error
        finally:
            port.received += taken
            if self.journal:
                forced_reason = (refusal or "").encode()
                self._write_entry(REQUESTS, [*port.address, forced_reason, *messages[:taken]])
            self.publisher.release()
        return taken

    def cancel_on_disconnect(self, port: OrderPort[Any]) -> None:
        """Cancel all of a port's open orders, because its last connection has ended."""
        try:
            port.cancel_all()
        except Exception as error:
            self._publish_partial_work()
            raise BugError from error
        finally:
            self._journal_and_release(DISCONNECT, [*port.address])

    def run(self, command: Command) -> Reply:
        """Carry out a command, journal it, and release its messages.

        A command that raises `CommandError` changes nothing and is not journaled.
        """
        parts = encode_command(command) if self.journal else []
        try:
            reply = self._run_command(command)
        except CommandError:
            raise
        except Exception as error:
            self._publish_partial_work()
            self._journal_and_release(COMMAND, parts)
            raise BugError from error
        self._journal_and_release(COMMAND, parts)
        return reply

    def snapshot(self) -> Snapshot:
        """Return a GLIMPSE snapshot of the market as it stands."""
        return Snapshot(self.market, self.publisher.feed)

    def _publish_partial_work(self) -> None:
        """Publish what the engine did before it failed, so that clients' books still match it."""
        for event in self.engine.abandon():
            with suppress(Exception):
                self.publisher.publish([event])

    def _journal_and_release(self, kind: bytes, parts: list[bytes]) -> None:
        self._write_entry(kind, parts)
        self.publisher.release()

    def _write_entry(self, kind: bytes, parts: list[bytes]) -> None:
        """Journal an input, if there is a journal, with a digest of the messages that it staged."""
        if self.journal:
            digest = sum(stream.digest() for stream in self.publisher.staged()) % 2**32
            self.journal(JournalEntry(kind, self.market.now, digest, parts))

    def _run_command(self, command: Command) -> Reply:
        """Carry out a command and stage its messages, without journaling or releasing them."""
        if not isinstance(command, MarketCommand):
            return self._run_other(command)
        if isinstance(command, AddSymbol):
            self._scenario.check_agent(command)
        events, reply = self.engine.run(command)
        self.publisher.publish(events)
        return reply

    def _run_due_steps(self) -> None:
        """Run the scenario's steps whose time has come.

        A refused step is logged and skipped, though a refused order may use up its `order_id`.
        """
        while self._steps and self._steps[0].at <= self.market.now:
            step = self._steps.popleft()
            try:
                self._run_command(step.command)
            except CommandError as error:
                skip_id_of_refused_step(self.market, step.command)
                log.warning("%s: %s was refused: %s", step.where, step.table["command"], error)
