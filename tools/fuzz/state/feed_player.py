"""Takes an adapter through one history of the feed."""

import json
from decimal import Decimal

import trio

from ....gateway.config.commands import read_command
from ....gateway.config.faults import Disconnect, Fault, Impair
from ....gateway.translation.stream import Stream
from ....protocol import itch
from ....protocol.errors import DecodeError
from ....protocol.message import Message
from ...harness.adapter.monitor import ClientMonitor
from ...harness.adapter.prompts import connect_prompt
from ...harness.adapter.quiz import Quiz
from ...harness.failures import CaseError
from ...harness.market.scripted_feed import ScriptedFeed
from ...harness.models.feed_answers import FeedAnswers
from ...harness.services import GLIMPSE, MOLD, live_feed_service
from ..cases.acts import Act

SNAPSHOT_TYPES = "SRHYhAF"
# The states of a stock that the summary counts
STATES = {"trading", "halted", "quoting", "paused", "crossed", "operational halt"}


def is_possible(script: list[Act]) -> bool:
    """Return whether an exchange could send the script, which shrinking may have made illegal."""
    checker = _HistoryChecker()
    has_joined = not _joins_late(script)
    for act in script:
        if act.kind == "join":
            has_joined = True
        elif act.kind in ("message", "lost"):
            is_in_snapshot = act.port == GLIMPSE and not has_joined
            if not checker.add_and_check(act.data, is_in_snapshot=is_in_snapshot):
                return False
    return True


def _joins_late(script: list[Act]) -> bool:
    return any(act.kind == "join" for act in script)


class _HistoryChecker:
    """Reads a feed one message at a time, and says whether each could follow the earlier ones."""

    def __init__(self) -> None:
        self._stream = Stream()
        self._feed = FeedAnswers(self._stream)
        self._match_numbers: set[int] = set()
        self._crossed_locates: set[int] = set()

    def add_and_check(self, data: bytes, *, is_in_snapshot: bool) -> bool:
        """Add the message to the history, and return whether it could follow the earlier ones."""
        self._stream.append(data)
        self._stream.commit()
        try:
            message = itch.decode(data)
            self._feed.catch_up()
        except (CaseError, DecodeError):
            return False
        if is_in_snapshot and message.type not in SNAPSHOT_TYPES:
            return False
        if hasattr(message, "stock") and message.stock not in self._feed.stocks:
            return False
        if isinstance(message, itch.BrokenTrade):
            return message.match_number in self._match_numbers
        if isinstance(message, itch.CrossTrade):
            self._crossed_locates.add(message.stock_locate)
        if isinstance(message, itch.OrderExecuted | itch.Trade):
            self._match_numbers.add(message.match_number)
            return self._can_trade(message)
        return True

    def _can_trade(self, trade: itch.OrderExecuted | itch.Trade) -> bool:
        """Return whether the stock is trading and, for a fill in a cross, has had a cross."""
        stocks = self._feed.stocks.values()
        stock = next(stock for stock in stocks if stock.locate == trade.stock_locate)
        if stock.state != "trading" or stock.is_halted_here:
            return False
        is_in_cross = getattr(trade, "printable", "Y") == "N"
        return not is_in_cross or trade.stock_locate in self._crossed_locates


class FeedPlayer:
    """Sends a script's messages on a scripted feed, and asks the adapter about the result."""

    def __init__(self, script: list[Act], monitor: ClientMonitor) -> None:
        self.monitor = monitor
        self.quiz = Quiz(monitor, monitor.check_conduct)
        self.played: list[Act] = []
        self.message_types: set[str] = set()  # Of the messages that the questions have covered
        self.states: set[str] = set()  # Those of `STATES` that a review has met
        self.has_connected = False
        self._script = script
        self._port = script[0].port
        self._service = live_feed_service(self._port)
        self._venue: ScriptedFeed = monitor.market.venue
        self._answers = FeedAnswers(self._venue.feed, self._note_message)

    def _note_message(self, message: Message) -> None:
        self.message_types.add(message.type)

    async def run(self) -> None:
        """Play the whole script. Messages in a row are released together."""
        feed = self._venue.feed
        if not _joins_late(self._script):
            await self._join()
        for act in self._script:
            self.played.append(act)
            if act.kind == "message":
                feed.append(act.data)
                continue
            feed.release()
            if act.kind == "lost":
                await self._send_lost_message(act.data)
            elif act.kind == "step":
                fault = read_command(json.loads(act.data))
                assert isinstance(fault, Fault)
                await self._run_fault(fault)
            elif act.kind == "join":
                await self._join()
            elif act.kind == "ask":
                await self._review()
        feed.release()
        await self._review(everything=True)

    async def _join(self) -> None:
        """Tell the adapter to take the feed, and wait for its logins."""
        dialogue = self.monitor.dialogue
        limit = dialogue.timeouts.start_limit
        if self._port == GLIMPSE:
            self._venue.take_snapshot()
            self._answers.snapshot_ends.append(self._venue.feed.last + 1)
        self.monitor.market.accept_connections()
        await dialogue.instruct(connect_prompt(self._port), 0, limit)
        await self.monitor.expect_feed_logins(self._port, limit)
        self.has_connected = True
        self.quiz.keys[self._service] = self._answers

    async def _run_fault(self, fault: Fault) -> None:
        self._venue.faults.run(fault)
        await trio.lowlevel.checkpoint()  # A fault takes hold when its connections next run.

    async def _send_lost_message(self, message: bytes) -> None:
        """Publish a message, but lose it on every MoldUDP64 line and, on TCP, drop the client."""
        faults = self._venue.faults
        if self._port != MOLD:
            await self._run_fault(Disconnect(port="itch"))
        for line in faults.lines:
            faults.run(Impair(line, loss=Decimal(100), count=1))
        self._venue.feed.append(message)
        self._venue.feed.release()

    async def _review(self, *, everything: bool = False) -> None:
        """Ask the questions that are due, and note the states that the stocks are in."""
        if not self.has_connected:
            return
        if self._port == MOLD:
            # A heartbeat shows any gap. The first may be held back behind the second.
            self.monitor.market.server.mold.send_heartbeat()
            self.monitor.market.server.mold.send_heartbeat()
        await self.quiz.review(self._service, everything=everything)
        self.monitor.check_conduct()
        for stock in self._answers.stocks.values():
            self.states.add(stock.state)
            if stock.is_crossed:
                self.states.add("crossed")
            if stock.is_halted_here:
                self.states.add("operational halt")
