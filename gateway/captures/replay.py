"""Serves a capture's ITCH byte for byte, at the pace of its timestamps."""

import logging
from collections.abc import Iterator, Sequence
from itertools import groupby
from math import inf
from typing import Any, BinaryIO, NamedTuple

import trio

from ...engine.commands import Command
from ...engine.errors import InvalidError, RefusedError
from ...engine.times import NEVER, SECOND, Time, format_time
from ...protocol.captures import CaptureNotice
from ...protocol.captures.records import TIMESTAMP
from ...protocol.captures.symbols import STOCKS, SymbolFilter
from ...protocol.protocols import ITCH50, Transport, ports
from ...protocol.soup.packets import PAYLOAD_BYTES_MAX
from ..config.commands import SetSpeed
from ..config.faults import Fault
from ..config.scenario import Account, Scenario
from ..sequencing.venue import LoginGrant, Venue
from .files import CaptureFile
from .spool import Spool

log = logging.getLogger(__name__)

GROUP_MESSAGES = 500  # Messages are read and played in groups of at least this many.
SCANNED_MESSAGES_MAX = 20_000  # After reading this many, a group is played however small.
LOOP_LEAD_MESSAGES = 200_000  # A loop never ends, so it keeps within this of its fastest reader.
POLL_SECONDS = 0.005
TIMESTAMP_BYTES = TIMESTAMP.stop - TIMESTAMP.start

time_of = ITCH50.timestamp_in


class ReplayOptions(NamedTuple):
    """The user's choice of which messages to replay, and how fast."""

    speed: float = 1  # Infinite for as fast as it goes
    start: Time = 0
    end: Time = NEVER
    catch_up: bool = False  # What is before `start` is sent at once, and is not left out.
    symbols: tuple[str, ...] = ()
    loop: bool = False
    gap_max: Time = NEVER  # A longer pause between two messages is cut to this.


def _timestamp_field(time: Time) -> bytes:
    """Return a time as ITCH's timestamp bytes, which can be compared without decoding a message."""
    return min(time, 256**TIMESTAMP_BYTES - 1).to_bytes(TIMESTAMP_BYTES)


def _is_well_past(messages: Sequence[bytes], end: Time) -> bool:
    """Return whether a batch both starts and ends more than a second after `end`."""
    return min(time_of(messages[0]), time_of(messages[-1])) > end + SECOND


def _symbols_in(messages: list[bytes]) -> list[str]:
    """Return the symbols that the messages name, each once and in order."""
    fields = [message[STOCKS[message[:1]]] for message in messages if message[:1] in STOCKS]
    return [field.decode("latin-1").strip() for field in dict.fromkeys(fields)]


class CaptureReplay(Venue):
    """A venue that takes no orders, and whose feed is the ITCH of a capture."""

    TCP_PORTS = tuple(
        port.name for port in ports(transport=Transport.TCP) if port.protocol is ITCH50
    )
    feed: Spool

    def __init__(
        self, scenario: Scenario, capture: CaptureFile, options: ReplayOptions, spool: BinaryIO
    ) -> None:
        """`spool` is a temporary file, which keeps what has been played for readers to catch up."""
        super().__init__(scenario)
        self.feed = Spool(spool)
        self.backlog_bytes_max = inf
        self.capture = capture
        self.options = options
        self.speed = options.speed
        self.finished = trio.Event()
        self._groups = self._read_groups()
        # The first messages are read now, so that a bad file is refused before we listen.
        first_group = next((group for group in self._groups if group), None)
        if first_group is None:
            raise InvalidError(f"{capture.name}: no message is of the chosen symbols and times")
        if options.loop and capture.size is None:
            raise InvalidError(f"{capture.name} can be read only once, so it cannot loop")
        self._first_group = first_group
        self.opening_symbols = _symbols_in(first_group)
        self.time = max(time_of(first_group[0]), options.start)  # The market time reached so far
        self._time_due_at = 0.0  # When `time` was due to be reached, on Trio's clock
        self._has_reader = trio.Event()
        self._sleep_scope = trio.CancelScope()  # A change of speed cancels it.

    def grant_login(self, port_name: str, account: Account) -> LoginGrant:
        """Give a client the feed. With no MoldUDP64 line, the first login starts the replay."""
        self._has_reader.set()
        return LoginGrant(account.username, self.feed)

    def _read_groups(self) -> Iterator[list[bytes]]:
        """Yield the chosen messages in groups, and at the end report any symbol that was missing.

        During a long search a group may be empty, which gives the sockets a chance to be served.
        """
        options = self.options
        capture = self.capture
        symbol_filter = SymbolFilter(options.symbols, keeps_market_wide=True)
        earliest = _timestamp_field(0 if options.catch_up else options.start)
        latest = _timestamp_field(options.end)
        is_pipe = capture.size is None
        group: list[bytes] = []
        scanned = 0
        for item in capture.logged_feed():
            if isinstance(item, CaptureNotice):
                if item.kind == "restart":
                    symbol_filter.restart()
                continue
            chosen = symbol_filter.keep(item.messages) if options.symbols else list(item.messages)
            if options.start or options.end < NEVER:
                chosen = [message for message in chosen if earliest <= message[TIMESTAMP] <= latest]
            group += chosen
            scanned += len(item.messages)
            if len(group) >= GROUP_MESSAGES or scanned >= SCANNED_MESSAGES_MAX or is_pipe:
                yield group
                group = []
                scanned = 0
            if options.end < NEVER and _is_well_past(item.messages, options.end):
                capture.log_ledger()
                break
        self._report_missing_symbols(symbol_filter)
        yield group

    def _report_missing_symbols(self, symbol_filter: SymbolFilter) -> None:
        """Warn of chosen symbols that were missing in whole or in part. Raise if all were."""
        for text in symbol_filter.losses():
            self.capture.warn(f"skipped {text}")
        if symbol_filter.has_seen_none:
            raise InvalidError(f"{self.capture.name}: {symbol_filter.unseen_message}")
        if symbol_filter.unseen:
            self.capture.warn(symbol_filter.unseen_message)

    async def keep_time(self) -> None:
        """Play the capture, or loop it until we stop. Then end the feed and set `finished`.

        With no MoldUDP64 line, this first waits for a login.
        """
        if not self.scenario.mold:
            await self._has_reader.wait()
        self._time_due_at = trio.current_time()
        start_time = self.time
        group: list[bytes] | None = self._first_group
        while group is not None and not self.is_stopping:
            await self._play(group)
            if self.capture.size is None:  # A pipe may keep us waiting.
                group = await trio.to_thread.run_sync(self._next_group, abandon_on_cancel=True)
            else:
                group = self._next_group()
            if group is None and self.options.loop:
                self._groups = self._read_groups()
                self.time = start_time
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
        """Publish a group of messages, each when it is due, and then let other tasks run.

        A looping replay first waits until its fastest reader is within LOOP_LEAD_MESSAGES.
        """
        while self.options.loop and self._lead_over_readers() > LOOP_LEAD_MESSAGES:  # noqa: ASYNC110
            await trio.sleep(POLL_SECONDS)
        if self.speed == inf and messages:
            self.time = max(self.time, time_of(messages[-1]))
            self._time_due_at = trio.current_time()
            self._publish(messages)
        else:
            await self._play_at_pace(messages)
        await trio.lowlevel.checkpoint()

    async def _play_at_pace(self, messages: list[bytes]) -> None:
        """Publish each message when its timestamp is due. Those already due go out together."""
        ready: list[bytes] = []
        for time, same_time in groupby(messages, time_of):
            pause = min(max(0, time - self.time), self.options.gap_max)
            while (due_at := self._due_after(pause)) > trio.current_time():
                self._publish(ready)
                ready = []
                with trio.CancelScope(deadline=due_at) as self._sleep_scope:
                    await trio.sleep_forever()
            self.time = max(self.time, time)
            self._time_due_at = due_at  # Not when we woke, so that lateness never adds up
            ready += same_time
        self._publish(ready)

    def _due_after(self, pause: Time) -> float:
        """Return when a pause in market time will be over on Trio's clock: never at speed 0."""
        if not self.speed:
            return inf
        return self._time_due_at + pause / SECOND / self.speed

    def _lead_over_readers(self) -> int:
        """Return how many messages the feed is ahead of its fastest reader."""
        return self.feed.last - max((position() for position in self.positions), default=0)

    def _publish(self, messages: list[bytes]) -> None:
        """Add messages to the feed, where its readers see them at once."""
        try:
            if messages and not self.is_stopping:
                self.feed.extend(messages)
        except OverflowError:
            why = f"a message is over the {PAYLOAD_BYTES_MAX:,} bytes that a packet holds"
            raise InvalidError(f"{self.capture.name}: {why}") from None
        except OSError as error:
            raise InvalidError(f"cannot keep the replay in a temporary file: {error}") from None

    async def run(self, command: Command) -> dict[str, Any]:
        """Carry out a fault or a change of speed. A replay refuses every other command."""
        reply = None
        if isinstance(command, Fault):
            reply = self.faults.run(command)
        elif isinstance(command, SetSpeed):
            self.speed = float(command.speed)
            self._time_due_at = trio.current_time()
            self._sleep_scope.cancel()
        else:
            raise RefusedError("a replay takes only `speed` and faults; `serve --capture` trades")
        return (reply or {}) | {"time": format_time(self.time), "itch_sequence": self.feed.last}

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the venue's status, with the replay's time, speed and whether it has finished."""
        speed = "max" if self.speed == inf else self.speed
        progress = {
            "time": format_time(self.time),
            "speed": speed,
            "finished": self.finished.is_set(),
        }
        return super().status() | progress
