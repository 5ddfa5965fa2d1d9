"""Serves a capture's ITCH byte for byte, at the pace of its timestamps."""

import logging
from math import inf
from typing import Any, BinaryIO

import trio

from ...engine.commands import Command
from ...engine.errors import InvalidError, RefusedError
from ...engine.times import Time, format_time
from ...protocol.captures.blocks import count_blocks, split_blocks
from ...protocol.captures.symbols import STOCKS
from ...protocol.protocols import ITCH50, Transport, ports
from ..config.commands import SetSpeed
from ..config.faults import Fault
from ..config.scenario import Account, Scenario
from ..nursery import open_plain_nursery
from ..sequencing.venue import LoginGrant, Venue
from .files import CaptureFile
from .lateness import BEHIND_SECONDS, Lateness
from .pace import Pace
from .reader_lateness import ReaderLateness
from .replay_groups import MessageGroup, ReplayOptions, read_groups, time_of
from .spool import Spool

log = logging.getLogger(__name__)

LOOP_LEAD_MESSAGES = 200_000  # A loop never ends, so it keeps within this of its fastest reader.
POLL_SECONDS = 0.005
WATCH_SECONDS = 0.5  # How often to look for messages that are overdue and have not left
# The least time between two writes. Without it, a fast feed would take a whole core to send
# packets that are nearly empty.
GATHER_SECONDS = 0.0005
# Why a replay may be behind
TOO_FAST = "the messages cannot be read or sent that fast"
SLOW_READER = "a loop waits for its fastest reader"


def _symbols_in(messages: list[bytes]) -> list[str]:
    """Return the symbols that the messages name, each once and in order."""
    fields = [message[STOCKS[message[:1]]] for message in messages if message[:1] in STOCKS]
    return [field.decode("latin-1").strip() for field in dict.fromkeys(fields)]


class CaptureReplay(Venue):
    """A venue that takes no orders, and whose feed is the ITCH of a capture."""

    TCP_PORTS = tuple(
        port.name for port in ports(transport=Transport.TCP) if port.protocol is ITCH50
    )
    MOLD_PACKETS_PER_TURN = 96  # No order is kept waiting, and a whole group goes in one turn.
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
        self.finished = trio.Event()
        self.lateness = Lateness("replay")
        self.reader_lateness = ReaderLateness(self.faults)
        self._cause = TOO_FAST  # Of any lateness now
        self._is_catching_up = False
        self._groups = read_groups(capture, options)
        # The first messages are read now, so that a bad file is refused before we listen.
        first_group = next((group for group in self._groups if group.message_count), None)
        if first_group is None:
            raise InvalidError(f"{capture.name}: no message is of the chosen symbols and times")
        if options.loop and capture.size is None:
            raise InvalidError(f"{capture.name} can be read only once, so it cannot loop")
        self._first_group = first_group
        first_messages = split_blocks(first_group.blocks)
        self.opening_symbols = _symbols_in(first_messages)
        self._pace = Pace(options, start_time=max(time_of(first_messages[0]), options.start))
        self._gathering_until = -inf  # On Trio's clock
        self._has_reader = trio.Event()
        self._sleep_scope = trio.CancelScope()  # A change of speed cancels it.

    @property
    def time(self) -> Time:
        """The market time reached so far."""
        return self._pace.time

    def grant_login(self, port_name: str, account: Account) -> LoginGrant:
        """Give a client the feed. With no MoldUDP64 line, the first login starts the replay."""
        self._has_reader.set()
        return LoginGrant(account.username, self.feed)

    async def keep_time(self) -> None:
        """Play the capture, or loop it until we stop. Then end the feed and set `finished`.

        With no MoldUDP64 line, this first waits for a login.
        """
        if not self.scenario.mold:
            await self._has_reader.wait()
        self._pace.begin(trio.current_time())
        async with open_plain_nursery() as nursery:
            nursery.start_soon(self._watch_for_overdue_messages)
            try:
                await self._play_all()
            finally:
                self._log_summary()
            self.finished.set()

    async def _watch_for_overdue_messages(self) -> None:
        """Report a stall while it lasts, until cancelled. A client may stall after we finish."""
        while True:
            await trio.sleep(WATCH_SECONDS)
            now = trio.current_time()
            self.reader_lateness.check_waiting(now)
            if (overdue := self._overdue_seconds(now)) > BEHIND_SECONDS:
                self.lateness.observe(overdue, now, self._cause)

    def _overdue_seconds(self, now: float) -> float:
        """Return how long ago the next message was due, as far as is known. It may be negative."""
        if self.feed.is_complete or self._is_catching_up or self._pace.speed == inf:
            return -inf
        return now - self._pace.next_due

    def _log_summary(self) -> None:
        """Log how late the messages were, counting one that is overdue as we are stopped."""
        now = trio.current_time()
        if (overdue := self._overdue_seconds(now)) > BEHIND_SECONDS:
            self.lateness.add(overdue, 1, now, self._cause)
        self.lateness.log_summary()
        if count := self._pace.unpaced_count:
            log.warning("replay: %s messages were not paced, since time went back", f"{count:,}")

    async def _play_all(self) -> None:
        start_time = self.time
        group: MessageGroup | None = self._first_group
        while group is not None and not self.is_stopping:
            await self._play(group)
            if self.capture.size is None:  # A pipe may keep us waiting.
                group = await trio.to_thread.run_sync(self._next_group, abandon_on_cancel=True)
            else:
                group = self._next_group()
            if group is None and self.options.loop:
                self._groups = read_groups(self.capture, self.options)
                self._pace.time = start_time
                group = self._next_group()
        self.feed.is_complete = True
        for connection in self.faults.connections:
            connection.wake()
        if group is None:
            log.info("replay: all %s messages are out", f"{self.feed.last:,}")
        else:
            log.info("replay: stopped after %s messages", f"{self.feed.last:,}")

    def _next_group(self) -> MessageGroup | None:
        return next(self._groups, None)

    async def _play(self, group: MessageGroup) -> None:
        """Publish a group of messages, each when it is due, and let other tasks run."""
        pace = self._pace
        if not group.message_count:
            await trio.lowlevel.checkpoint()
            return
        if self._is_catching_up and not group.is_catch_up:
            # A client is to see what follows at its pace, and not in the rush of catching up.
            while self.positions and self._lead_over_readers() > 0:  # noqa: ASYNC110
                await trio.sleep(POLL_SECONDS)
            pace.begin(trio.current_time())
        self._is_catching_up = group.is_catch_up
        while group.is_catch_up and not pace.speed:
            await self._sleep_until(inf)
        if group.is_catch_up or pace.speed == inf:
            await self._wait_for_reader_of_loop()
            await self._publish(group.blocks, group.message_count, due=None)
            pace.pass_over(group, trio.current_time())
        else:
            await self._play_at_pace(group)

    async def _wait_for_reader_of_loop(self) -> None:
        """If the replay loops, wait until its fastest reader is within LOOP_LEAD_MESSAGES."""
        while self.options.loop and self._lead_over_readers() > LOOP_LEAD_MESSAGES:
            self._cause = SLOW_READER
            await trio.sleep(POLL_SECONDS)
            if not self.positions:  # Having no reader at all does not make it late.
                self._pace.begin(trio.current_time())

    async def _play_at_pace(self, group: MessageGroup) -> None:
        """Publish each message when it is due. Those that are already due go out together."""
        pace = self._pace
        unpaced_before = pace.unpaced_count
        pace.load(group)
        if pace.unpaced_count and not unpaced_before:
            reached = format_time(self.time)[:8]
            why = "so messages go out at once until they have caught up"
            log.warning("replay: the capture's timestamps fall soon after %s, %s", reached, why)
        await self._wait_for_reader_of_loop()
        start = 0
        while pace.has_messages:
            due = pace.next_due
            now = trio.current_time()
            if now < max(due, self._gathering_until):
                self._cause = TOO_FAST
                await self._sleep_until(max(due, self._gathering_until))
                continue
            count = pace.take_due(now)
            if pace.has_messages:  # Otherwise the next group may have more that are due.
                self._gathering_until = now + GATHER_SECONDS
            end, _ = count_blocks(group.blocks, start, len(group.blocks), count)
            await self._publish(group.blocks[start:end], count, due if pace.speed < inf else None)
            start = end

    async def _sleep_until(self, deadline: float) -> None:
        """Sleep until a time on Trio's clock, or until the speed changes."""
        with trio.CancelScope(deadline=deadline) as self._sleep_scope:
            await trio.sleep_forever()

    def _lead_over_readers(self) -> int:
        """Return how many messages the feed is ahead of its fastest reader."""
        return self.feed.last + 1 - max((position() for position in self.positions), default=1)

    async def _publish(self, blocks: bytes, count: int, due: float | None) -> None:
        """Add messages to the feed, and wait until MoldUDP64 has sent them.

        They all count as late by as much as the last one leaves after `due`, the first one's time.
        """
        if not self.is_stopping:
            now = trio.current_time()
            self.reader_lateness.note_publication(count, now, is_paced=due is not None)
            try:
                self.feed.extend(blocks, count)
            except OSError as error:
                raise InvalidError(f"cannot keep the replay in a temporary file: {error}") from None
        await self.mold_has_caught_up.wait()
        if due is not None and not self.is_stopping:
            now = trio.current_time()
            self.lateness.add(now - due, count, now, self._cause)
            if self._pace.speed in (0, inf):  # It was changed meanwhile, and nothing is due now.
                self.lateness.latest = 0

    async def run(self, command: Command) -> dict[str, Any]:
        """Carry out a fault or a change of speed. A replay refuses every other command."""
        reply = None
        if isinstance(command, Fault):
            reply = self.faults.run(command)
        elif isinstance(command, SetSpeed):
            self._pace.set_speed(float(command.speed), trio.current_time())
            self.lateness.latest = 0
            reply = {"speed": self._speed_for_json}
            self._sleep_scope.cancel()
        else:
            raise RefusedError("a replay takes only `speed` and faults; `serve --capture` trades")
        return (reply or {}) | {"time": format_time(self.time), "itch_sequence": self.feed.last}

    @property
    def _speed_for_json(self) -> float | str:
        return "max" if self._pace.speed == inf else self._pace.speed

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the venue's status, with the replay's time, speed and lateness."""
        progress = {
            "time": format_time(self.time),
            "speed": self._speed_for_json,
            "rate": self.options.rate,
            "late_ms": self.lateness.status(),
            "finished": self.finished.is_set(),
        }
        return super().status() | progress
