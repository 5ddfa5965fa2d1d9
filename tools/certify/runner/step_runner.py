"""Takes a client through one case's steps."""

from itertools import groupby

import trio

from ....engine.commands import Command
from ....gateway.config import faults
from ....gateway.sequencing.exchange import Exchange
from ....gateway.translation.describe import describe_command
from ...harness.adapter.dialogue import Dialogue, RefusedPromptError
from ...harness.adapter.monitor import Sessions
from ...harness.adapter.quiz import CONFIRM_SECONDS
from ...harness.failures import CaseError
from ...harness.market.hosted import Stage
from ...harness.models.answer_key import AnswerKey
from ...harness.wire.observer import Witness
from ..coverage import Coverage
from ..suite import steps
from ..suite.cases import Trial
from . import message_steps as wire_steps
from .random_trading import RandomTrader
from .session_steps import SessionSteps
from .step_prompts import news_of

BREAKING = faults.Disconnect, faults.Failover, faults.Silence
# After any of these, a client may have its own reason to hang up.
UNSETTLING = (
    faults.Silence, faults.Withhold, faults.Delay, faults.ShiftLogins, steps.Replay,
    steps.NewSession,
)  # fmt: skip


class StepRunner:
    def __init__(
        self, trial: Trial, stage: Stage[Exchange], witness: Witness, dialogue: Dialogue
    ) -> None:
        self.trial, self.witness, self.dialogue = trial, witness, dialogue
        self.sessions, self.coverage = Sessions(stage, witness, dialogue), Coverage()
        self.current = SessionSteps(trial, self.sessions, self.coverage)
        self.quiz = self.current.quiz
        self._improviser = RandomTrader(trial.scenario.seed, trial.known_symbols)

    async def run(self) -> None:
        for is_offline, run in groupby(self.trial.steps, lambda s: getattr(s, "offline", False)):
            if is_offline:
                await self.current.orders.give_offline(
                    [s for s in run if isinstance(s, steps.Enter)]
                )
                await self._review()
            else:
                for step in run:
                    await self.take(step)
        await self._review(everything=True)
        await trio.sleep(CONFIRM_SECONDS)
        self.current.check()
        self._check_not_empty()
        if not any(isinstance(step, UNSETTLING) for step in self.trial.steps):
            for port in sorted(self.witness.hang_ups - {"glimpse"}):
                self.sessions.warnings[f"It hung up on a healthy {port} connection."] = None

    def _check_not_empty(self) -> None:
        if self.quiz.answered:
            return
        if lacking := ", ".join(sorted(self.dialogue.unasked)):
            raise CaseError(f"it could put no question, since the client does not know {lacking}")
        if not any(isinstance(step, steps.Deed) for step in self.trial.steps):
            raise CaseError("no question was put, and the client had nothing to do")

    async def take(self, step: steps.Step | Command) -> None:
        self.sessions.check()
        before = [(truth, truth.stream.last) for truth in self.quiz.truths.values()]
        await self._perform(step)
        self.coverage.step(self.trial.uses, self.trial.orders or "itch50", step)
        has_news = any(truth.stream.last > last for truth, last in before)
        # On MoldUDP64, what was lost shows only with the next packet.
        is_mended = isinstance(step, faults.ClearFaults) and self.trial.feed != "mold"
        if has_news or is_mended or isinstance(step, steps.Connect | steps.Return | steps.Replay):
            await self._review()

    async def _review(self, *, everything: bool = False) -> None:
        is_off = self.dialogue.driver.is_person or self.current.has_logged_out
        for service, truth in self.quiz.truths.items():
            if self.trial.is_thorough and not is_off and self.sessions.can_hear(service):
                await self.quiz.review(service, everything=everything)
                self.coverage.confirm(truth.protocol)

    async def _perform(self, step: steps.Step | Command) -> None:
        current = self.current
        match step:
            case Command():
                await self._command(step)
            case steps.Connect():
                await current.connect(step)
            case steps.Return():
                self.dialogue.tell("The client should now log in again, by itself.")
                limit = self.dialogue.patience.to_return(float(step.within or 0))
                await self.sessions.expect_login(step.port or "", limit, refused=step.refused)
            case steps.Replay():
                await current.replay(step)
            case steps.Logout():
                await current.log_out(step)
            case steps.Wait():
                self.dialogue.tell(f"Nothing happens for {step.seconds} s.")
                await self.sessions.wait(lambda: False, float(step.seconds))
            case steps.Ask():
                await self._ask(step)
            case steps.Send():
                self._send(step)
            case steps.Expect():
                wire_steps.check(step, self._truth_for(step), bool(self.trial.orders))
            case steps.EndSession():
                current.end_session()
            case steps.NewSession():
                await current.new_session(step)
            case steps.Trade():
                market = current.exchange.market
                for move in self._improviser.moves(step.moves, market, current.orders):
                    await self.take(move)
            case steps.Earlier():
                current.orders.enter_earlier(step)
            case _:
                assert isinstance(step, steps.Request)
                await self._request(step)

    async def _request(self, step: steps.Request) -> None:
        try:
            self.coverage.request(self.trial.uses, await self.current.orders.carry_out(step))
        except RefusedPromptError as refusal:
            if self.sessions.leave and self.sessions.leave.with_error:
                raise self.sessions.excuse(f"it replied with {refusal.came}") from None
            raise

    def _truth_for(self, step: steps.Wired) -> AnswerKey:
        return self.current.feed if step.on == "feed" else self.current.orders.truth

    async def _command(self, command: Command) -> None:
        exchange, sessions = self.current.exchange, self.sessions
        self.dialogue.transcript.note("operator", describe_command(command))
        if isinstance(command, BREAKING):
            self.witness.logins.clear()
        sessions.may_be_refused |= isinstance(command, faults.RefuseLogins)
        await exchange.run(command)
        if exchange.market.phase == "end" and not sessions.leave:
            sessions.give_leave_for_session("the day's last message", with_error=False)
        self._tell(news_of(command, exchange.market.now))
        await trio.lowlevel.checkpoint()

    def _send(self, step: steps.Send) -> None:
        if step.stray:
            self.current.give_leave_to_abort("a packet of another session")
        text = wire_steps.send(step, self.sessions.stage.server, self._truth_for(step))
        self._tell(f"The exchange sends {text}" + ", in another session" * step.stray)

    def _tell(self, news: str) -> None:
        if self.quiz.truths:  # What came before the client connected is no news.
            self.dialogue.tell(news)

    async def _ask(self, step: steps.Ask) -> None:
        service = self.current.feed_service if step.asked.is_for_feed else self.trial.uses
        if service in self.quiz.truths:  # Else the adapter cannot join the feed.
            answered = self.quiz.answered
            await self.quiz.ask(service, step.asked)
            if self.quiz.answered > answered:
                self.coverage.confirm(self.quiz.truths[service].protocol)
