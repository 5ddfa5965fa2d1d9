"""Takes an adapter through one history of the feed."""

import json
from decimal import Decimal

import trio

from ....gateway.config.commands import read_command
from ....gateway.config.faults import Disconnect, Fault, Impair
from ....gateway.translation.stream import Stream
from ....protocol import itch
from ....protocol.captures.detect import decode
from ....protocol.errors import DecodeError
from ...certify.runner.feed_search import Rerun
from ...certify.runner.step_prompts import connect_prompt
from ...harness.adapter.dialogue import Dialogue
from ...harness.adapter.monitor import Sessions
from ...harness.adapter.quiz import Quiz
from ...harness.failures import CaseError
from ...harness.market.hosted import Stage
from ...harness.models.feed_answers import FeedAnswers
from ...harness.wire.observer import Witness
from ..cases.acts import Act

SNAPSHOT_TYPES = "SRHYhAF"
STATES = {"trading", "halted", "quoting", "paused", "crossed", "operational halt"}


def is_possible(script: list[Act]) -> bool:
    """Whether an exchange could send it. Shrinking must not turn a legal history into another."""
    stream = Stream()
    truth = FeedAnswers(stream, lambda message: None)
    matches, crossed, is_joined = set[int](), set[int](), not _joins_late(script)
    for act in script:
        is_joined |= act.kind == "join"
        if act.kind not in ("message", "lost"):
            continue
        stream.append(act.data)
        stream.commit()
        try:
            m = decode("itch50", False, act.data)
            truth.catch_up()
        except (CaseError, DecodeError):
            return False
        if act.port == "glimpse" and not is_joined and m.type not in SNAPSHOT_TYPES:
            return False
        if hasattr(m, "stock") and m.stock not in truth.stocks:
            return False
        if isinstance(m, itch.BrokenTrade) and m.match_number not in matches:
            return False
        if isinstance(m, itch.CrossTrade):
            crossed.add(m.stock_locate)
        if isinstance(m, itch.OrderExecuted | itch.Trade):
            matches.add(m.match_number)
            stock = next(x for x in truth.stocks.values() if x.locate == m.stock_locate)
            is_in_cross = getattr(m, "printable", "Y") == "N"
            if stock.state != "trading" or stock.is_halted_here:
                return False
            if is_in_cross and m.stock_locate not in crossed:
                return False
    return True


def _joins_late(script: list[Act]) -> bool:
    return any(act.kind == "join" for act in script)


class FeedPlay:
    def __init__(
        self, port: str, stage: Stage[Rerun], witness: Witness, dialogue: Dialogue
    ) -> None:
        self.sessions = Sessions(stage, witness, dialogue)
        self.quiz = Quiz(self.sessions, self.sessions.check)
        self.played: list[Act] = []
        self.types: set[str] = set()
        self.states: set[str] = set()
        self.has_connected = False
        self._port, self._service = port, "mold" if port == "mold" else "itch"
        self._server, self._venue = stage.server, stage.server.venue
        self._truth = FeedAnswers(self._venue.feed, lambda message: self.types.add(message.type))
        witness.on_login = self.sessions.note_login

    async def run(self, script: list[Act]) -> None:
        if not _joins_late(script):
            await self._join()
        for act in script:
            self.played.append(act)
            if act.kind == "message":
                self._venue.feed.append(act.data)
                continue
            self._venue.feed.release()
            if act.kind == "lost":
                await self._lose(act.data)
            elif act.kind == "step":
                await self._harm(read_command(json.loads(act.data)))
            elif act.kind == "join":
                await self._join()
            elif act.kind == "ask":
                await self._ask()
        self._venue.feed.release()
        await self._ask(everything=True)

    async def _join(self) -> None:
        dialogue, limit = self.sessions.dialogue, self.sessions.dialogue.patience.to_start
        if self._port == "glimpse":
            self._venue.take_snapshot()
            self._truth.joins.append(self._venue.feed.last + 1)
        self.sessions.stage.open_doors()
        await dialogue.order(connect_prompt(self._port), 0, limit)
        for port in dict.fromkeys((self._port, "itch")) if self._port != "mold" else ():
            await self.sessions.expect_login(port, limit)
        self.has_connected, self.quiz.truths[self._service] = True, self._truth

    async def _harm(self, fault: object) -> None:
        assert isinstance(fault, Fault)
        self._venue.faults.run(fault)
        await trio.lowlevel.checkpoint()

    async def _lose(self, message: bytes) -> None:
        """On every line, or while the connection is down."""
        faults = self._venue.faults
        if self._port != "mold":
            faults.run(Disconnect(port="itch"))
            await trio.lowlevel.checkpoint()
        for line in faults.lines:
            faults.run(Impair(line, loss=Decimal(100), count=1))
        self._venue.feed.append(message)
        self._venue.feed.release()

    async def _ask(self, *, everything: bool = False) -> None:
        if not self.has_connected:
            return
        for _ in range(2 * (self._port == "mold")):  # The first may be held back behind the second.
            self._server.mold.send_heartbeat()
        await self.quiz.review(self._service, everything=everything)
        self.sessions.check()
        for stock in self._truth.stocks.values():
            bids, asks = stock.levels["B"], stock.levels["S"]
            is_crossed = bool(bids and asks and max(bids) >= min(asks))
            self.states |= {stock.state, *["crossed"] * is_crossed}
            self.states |= {"operational halt"} if stock.is_halted_here else set()
