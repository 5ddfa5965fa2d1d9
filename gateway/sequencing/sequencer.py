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
from ...engine.schedule import Script, Turn
from ...engine.times import NEVER, Time
from ...protocol.errors import PeerError
from ..config.scenario import Scenario
from ..old_journals.house_orders import skip_id_of_refused_step
from ..translation.orders.ouch42.port import Ouch42Port
from ..translation.orders.ouch50.port import Ouch50Port
from ..translation.orders.port import OrderPort
from ..translation.publisher import Publisher
from ..translation.snapshot import Snapshot
from ..translation.stream import Stream
from .bugs import BugError
from .entries import Entry, encode_command

log = logging.getLogger(__name__)

EVENTS_PER_PAUSE = 100

Backdrop = Callable[[Market], Script]  # Plays a scenario's capture into its market
ORDER_PORTS: dict[str, type[Ouch50Port | Ouch42Port]] = {"ouch50": Ouch50Port, "ouch42": Ouch42Port}


class Sequencer:
    """Each method returns with its messages in their streams.

    Commands that are not the market's business, such as `speed`, go to `run_other`. Each input
    goes to `journal` before its messages are released; if that raises, they never are.
    """

    def __init__(
        self,
        scenario: Scenario,
        run_other: Callable[[Command], Reply] = lambda command: None,
        backdrop: Backdrop | None = None,
    ) -> None:
        self.engine = Engine(
            scenario.symbols, scenario.rule_table(), scenario.start, scenario.seed,
            scenario.flow, scenario.flow_mix, scenario.wide_numbers,
        )  # fmt: skip
        self.market = self.engine.market
        assert bool(backdrop) == bool(scenario.capture)
        if backdrop:
            self.market.schedule.start(backdrop(self.market), Turn.FLOW)
        self._publisher = publisher = Publisher(self.market, scenario.real_timing)
        self.feed = publisher.feed.stream
        self.crosses = publisher.crosses
        self.journal: Callable[[Entry], None] | None = None
        self.ports: dict[tuple[str, str], OrderPort[Any]] = {
            (kind.PROTOCOL, account.username): kind(
                scenario, account, self.engine, publisher.publish
            )
            for kind in ORDER_PORTS.values()
            for account in scenario.accounts
        }
        publisher.ports |= {port.desk: port.replies for port in self.ports.values()}
        self._scenario = scenario
        self._steps = deque(scenario.steps)
        self._run_other = run_other

    def next_due(self) -> Time:
        return min(self.market.schedule.next_due(), self._steps[0].at if self._steps else NEVER)

    def advance(self, to: Time, events_max: int = NEVER, *, always_journal: bool = False) -> None:
        """Run all that is due up to `to`, or stop after the instant that exceeds `events_max`."""
        for _ in self.advancing(to, events_max, always_journal=always_journal):
            pass

    def advancing(self, to: Time, events_max: int, *, always_journal: bool) -> Iterator[None]:
        """The same, with pauses. No input may come in a pause, so they change no byte."""
        market, has_run = self.market, False
        while (due := self.next_due()) <= to:
            if events_max < 0 and due > market.now:
                break
            events = yield from self.engine.step(max(due, market.now))
            events_max -= len(events) + 1
            events.reverse()  # Each is let go once published, since that too takes time.
            while events:
                self._publisher.publish(events[: -EVENTS_PER_PAUSE - 1 : -1])
                del events[-EVENTS_PER_PAUSE:]
                yield
            self._run_steps()
            has_run = True
        else:
            market.now = to
        if always_journal or (has_run and self._publisher.staged()):
            self._keep(b"T", [])
            yield from self._publisher.releasing()

    def submit(
        self,
        port: OrderPort[Any],
        messages: list[bytes],
        refusal: RejectReason | None = None,
        is_time_up: Callable[[], bool] = bool,
    ) -> int:
        """A client's OUCH messages. A malformed one raises `PeerError`; earlier ones stand.

        Returns how many were taken before time was up.
        """
        self._publisher.touch(port.replies)
        port.refusal, taken = refusal, 0
        try:
            for message in messages:
                taken += 1
                port.receive(message)
                if is_time_up():
                    break
        except PeerError:
            raise
        except Exception as error:
            raise self._salvage() from error
        finally:
            port.received += taken
            head = *port.address, (refusal or "").encode()
            self._release(b"O", [*head, *messages[:taken]] if self.journal else [])
        return taken

    def cancel_on_disconnect(self, port: OrderPort[Any]) -> None:
        try:
            port.cancel_all()
        except Exception as error:
            raise self._salvage() from error
        finally:
            self._release(b"D", [*port.address])

    def run(self, command: Command) -> Reply:
        parts = encode_command(command) if self.journal else []
        try:
            reply = self._run(command)
        except CommandError:
            raise
        except Exception as error:
            failure = self._salvage()
            self._release(b"C", parts)
            raise failure from error
        self._release(b"C", parts)
        return reply

    def _salvage(self) -> BugError:
        """What the engine did before it failed is told, so that clients' books stay its own."""
        for event in self.engine.abandon():
            with suppress(Exception):
                self._publisher.publish([event])
        return BugError()

    def staged(self) -> list[Stream]:
        return self._publisher.staged()

    def stage(self, event: Event) -> list[Stream]:
        """To see what it would send. The caller clears the streams."""
        self._publisher.publish([event])
        return self.staged()

    def snapshot(self) -> Snapshot:
        return Snapshot(self.market, self._publisher.feed)

    def _release(self, kind: bytes, parts: list[bytes]) -> None:
        self._keep(kind, parts)
        self._publisher.release()

    def _keep(self, kind: bytes, parts: list[bytes]) -> None:
        if self.journal:
            digest = sum(stream.digest() for stream in self._publisher.staged()) % 2**32
            self.journal(Entry(kind, self.market.now, digest, parts))

    def _run(self, command: Command) -> Reply:
        if not isinstance(command, MarketCommand):
            return self._run_other(command)
        if isinstance(command, AddSymbol):
            self._scenario.check_agent(command)
        events, reply = self.engine.run(command)
        self._publisher.publish(events)
        return reply

    def _run_steps(self) -> None:
        while self._steps and self._steps[0].at <= self.market.now:
            step = self._steps.popleft()
            try:
                self._run(step.command)
            except CommandError as error:
                skip_id_of_refused_step(self.market, step.command)
                log.warning("%s: %s was refused: %s", step.where, step.table["command"], error)
