"""Serves a capture's ITCH, byte for byte."""

import logging
from collections.abc import Iterator, Sequence
from itertools import groupby
from math import inf
from typing import Any, BinaryIO, NamedTuple

import trio

from ...engine.commands import Command
from ...engine.errors import InvalidError, RefusedError
from ...engine.times import NEVER, SECOND, Time, clock
from ...protocol.captures import CaptureNotice
from ...protocol.captures.history import TIMESTAMP
from ...protocol.captures.symbols import STOCKS, SymbolFilter
from ...protocol.soup.packets import PAYLOAD_BYTES_MAX
from ..config.commands import SetSpeed
from ..config.faults import Fault
from ..config.scenario import Account, Scenario
from ..sequencing.venue import Seat, Venue
from .files import CaptureFile
from .spool import Spool

log = logging.getLogger(__name__)

GROUP_MESSAGES = 500
PASSED_MAX = 20_000
LOOP_LEAD_MESSAGES = 200_000  # A loop never ends, so it waits for its fastest reader.
POLL_SECONDS = 0.005


class ReplayOptions(NamedTuple):
    speed: float = 1  # Infinite for as fast as it goes
    start: Time = 0
    end: Time = NEVER
    catch_up: bool = False  # What is before `start` goes at once, and is not left out.
    symbols: tuple[str, ...] = ()
    loop: bool = False
    gap_max: Time = NEVER


def time_of(message: bytes) -> Time:
    return int.from_bytes(message[TIMESTAMP])


def _stamp(time: Time) -> bytes:
    return min(time, 2**48 - 1).to_bytes(TIMESTAMP.stop - TIMESTAMP.start)


def _is_past(messages: Sequence[bytes], end: Time) -> bool:
    return min(time_of(messages[0]), time_of(messages[-1])) > end + SECOND


class CaptureReplay(Venue):
    SOUP_PORTS = ("itch", "itch_backup")
    feed: Spool

    def __init__(
        self, scenario: Scenario, capture: CaptureFile, plan: ReplayOptions, spool: BinaryIO
    ) -> None:
        super().__init__(scenario)
        self.feed, self.backlog_bytes_max = Spool(spool), inf
        self.capture, self.plan, self.speed = capture, plan, plan.speed
        self.finished = trio.Event()
        self._groups = self._read()
        self._first = next(
            filter(None, self._groups), None
        )  # So that a bad file is refused before we listen
        if self._first is None:
            raise InvalidError(f"{capture.name}: no message is of the chosen symbols and times")
        if plan.loop and capture.size is None:
            raise InvalidError(f"{capture.name} can be read only once, so it cannot loop")
        self.time = max(time_of(self._first[0]), plan.start)
        named = (each[STOCKS[each[:1]]] for each in self._first if each[:1] in STOCKS)
        self.opening_symbols = [each.decode("latin-1").strip() for each in dict.fromkeys(named)]
        self._has_audience = trio.Event()
        self._due = 0.0  # When `time` was to be reached, on the wall clock
        self._wait = trio.CancelScope()

    def seat(self, port_name: str, account: Account) -> Seat:
        self._has_audience.set()
        return Seat(account.username, self.feed)

    def _read(self) -> Iterator[list[bytes]]:
        """An empty group now and then lets the sockets be served during a long search."""
        plan, capture, group, passed = self.plan, self.capture, list[bytes](), 0
        wanted = SymbolFilter(plan.symbols, keeps_market_wide=True)
        earliest, latest = _stamp(0 if plan.catch_up else plan.start), _stamp(plan.end)
        for batch in capture.logged_feed():
            if isinstance(batch, CaptureNotice):
                if batch.kind == "restart":
                    wanted.restart()
                continue
            messages = wanted.keep(batch.messages) if plan.symbols else list(batch.messages)
            if plan.start or plan.end < NEVER:
                messages = [each for each in messages if earliest <= each[TIMESTAMP] <= latest]
            group += messages
            passed += len(batch.messages)
            if len(group) >= GROUP_MESSAGES or passed >= PASSED_MAX or capture.size is None:
                yield group
                group, passed = [], 0
            if plan.end < NEVER and _is_past(batch.messages, plan.end):
                capture.log_ledger()
                break
        for text in wanted.losses():
            capture.warn(f"skipped {text}")
        if wanted.has_seen_none:
            raise InvalidError(f"{capture.name}: {wanted.unseen_message}")
        if wanted.unseen:
            capture.warn(wanted.unseen_message)
        yield group

    async def keep_time(self) -> None:
        if not self.scenario.mold:
            await self._has_audience.wait()
        self._due, group, opening = trio.current_time(), self._first, self.time
        while group is not None and not self.is_stopping:
            await self._play(group)
            if self.capture.size is None:  # A pipe may keep us waiting.
                group = await trio.to_thread.run_sync(self._next_group, abandon_on_cancel=True)
            else:
                group = self._next_group()
            if group is None and self.plan.loop:
                self._groups, self.time = self._read(), opening
                group = self._next_group()
        self.feed.is_complete = True
        for connection in self.faults.connections:
            connection.wake()
        if group is None:
            log.info("replay: all %s messages are out", f"{self.feed.last:,}")
        else:
            log.info("replay: stopped after %s messages", f"{self.feed.last:,}")
        self.finished.set()

    def _next_group(self) -> list[bytes] | None:
        return next(self._groups, None)

    async def _play(self, messages: list[bytes]) -> None:
        while self.plan.loop and self._lead() > LOOP_LEAD_MESSAGES:  # noqa: ASYNC110
            await trio.sleep(POLL_SECONDS)
        ready = messages
        if self.speed == inf and messages:
            self.time, self._due = max(self.time, time_of(messages[-1])), trio.current_time()
        else:
            ready = []
            for time, run in groupby(messages, time_of):
                step = min(max(0, time - self.time), self.plan.gap_max)
                while (due := self._due_after(step)) > trio.current_time():
                    self._publish(ready)
                    ready = []
                    with trio.CancelScope(deadline=due) as self._wait:
                        await trio.sleep_forever()
                # From when it was due, not from when it left, so that lateness never adds up.
                self.time, self._due = max(self.time, time), due
                ready += run
        self._publish(ready)
        await trio.lowlevel.checkpoint()

    def _due_after(self, step: Time) -> float:
        return self._due + (step / SECOND / self.speed if self.speed else inf)

    def _lead(self) -> int:
        return self.feed.last - max((position() for position in self.positions), default=0)

    def _publish(self, messages: list[bytes]) -> None:
        try:
            if messages and not self.is_stopping:
                self.feed.extend(messages)
        except OverflowError:
            why = f"a message is over the {PAYLOAD_BYTES_MAX:,} bytes that a packet holds"
            raise InvalidError(f"{self.capture.name}: {why}") from None
        except OSError as error:
            raise InvalidError(f"cannot keep the replay in a temporary file: {error}") from None

    async def run(self, command: Command) -> dict[str, Any]:
        reply = None
        if isinstance(command, Fault):
            reply = self.faults.run(command)
        elif isinstance(command, SetSpeed):
            self.speed, self._due = float(command.speed), trio.current_time()
            self._wait.cancel()
        else:
            raise RefusedError("a replay takes only `speed` and faults; `serve --capture` trades")
        return (reply or {}) | {"time": clock(self.time), "itch_sequence": self.feed.last}

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        speed = "max" if self.speed == inf else self.speed
        progress = {"time": clock(self.time), "speed": speed, "finished": self.finished.is_set()}
        return super().status() | progress


Plan = ReplayOptions  # TEMPORARY
Replay = CaptureReplay  # TEMPORARY
