"""Takes a client through the steps of one case."""

from itertools import groupby

import trio

from ....engine.commands import Command
from ....gateway.config import faults
from ....gateway.translation.describe import describe_command
from ...harness.adapter.monitor import ClientMonitor
from ...harness.adapter.quiz import CONFIRM_SECONDS
from ...harness.failures import CaseError, RefusedPromptError
from ...harness.models.answer_key import AnswerKey
from ...harness.services import GLIMPSE, MOLD
from ...harness.timeouts import never
from ..coverage import Coverage
from ..suite import steps
from ..suite.cases import Trial
from . import message_steps
from .random_trading import RandomTrader
from .session_steps import SessionSteps
from .step_prompts import describe_for_person

AnyStep = steps.CaseStep | Command

FAULTS_THAT_FORCE_A_LOGIN = (faults.Disconnect, faults.Failover, faults.Silence)
# After any of these, a client may have its own reason to hang up.
REASONS_TO_HANG_UP = (
    faults.Silence, faults.Withhold, faults.Delay, faults.ShiftLogins, steps.RequestReplay,
    steps.NewSession,
)  # fmt: skip


class StepRunner:
    """Carries out each step. In a thorough case, it then asks about all that the step changed."""

    def __init__(self, trial: Trial, monitor: ClientMonitor) -> None:
        self.trial = trial
        self.monitor = monitor
        self.coverage = Coverage()
        self.session = SessionSteps(trial, monitor, self.coverage)
        self.quiz = self.session.quiz
        self._dialogue = monitor.dialogue
        self._random_trader = RandomTrader(trial.scenario.seed, trial.known_symbols)

    async def run(self) -> None:
        """Run the whole case. It has passed if nothing is raised."""
        for is_offline, group in groupby(self.trial.steps, _is_offline_order):
            if is_offline:
                entries = [step for step in group if isinstance(step, steps.Enter)]
                await self.session.orders.enter_while_offline(entries)
                await self._review()
            else:
                for step in group:
                    await self.run_step(step)
        await self._review(everything=True)
        await trio.sleep(CONFIRM_SECONDS)  # So that a last surplus request can arrive
        self.session.raise_if_failed()
        self._require_something_was_examined()
        self._warn_of_hang_ups()

    async def run_step(self, step: AnyStep) -> None:
        """Carry out one step, and review the client's answers if they may have changed."""
        self.monitor.check_conduct()
        last_numbers = {key: key.stream.last for key in self.quiz.keys.values()}
        await self._carry_out(step)
        main_key = self.session.orders.answers if self.trial.orders else self.session.feed
        self.coverage.note_step(self.trial.uses, main_key.protocol.name, step)
        has_new_messages = any(key.stream.last > last for key, last in last_numbers.items())
        if has_new_messages or self._lets_client_catch_up(step):
            await self._review()

    def _lets_client_catch_up(self, step: AnyStep) -> bool:
        """Return whether the step can bring the client messages that were sent before it."""
        if isinstance(step, faults.ClearFaults):
            return self.trial.feed != MOLD  # There, what was lost shows only with the next packet.
        return isinstance(step, steps.Connect | steps.Reconnect | steps.RequestReplay)

    async def _review(self, *, everything: bool = False) -> None:
        """In a thorough case, ask a program about each service whose messages can reach it."""
        is_manual = self._dialogue.program.is_manual
        if not self.trial.is_thorough or is_manual or self.session.has_logged_out:
            return
        for service, key in self.quiz.keys.items():
            if self.monitor.can_receive(service):
                await self.quiz.review(service, everything=everything)
                self.coverage.confirm(key.protocol.name)

    def _require_something_was_examined(self) -> None:
        """Raise `CaseError` if the client neither answered a question nor had to act."""
        if self.quiz.right_answers:
            return
        if unknown := ", ".join(sorted(self._dialogue.unasked)):
            raise CaseError(f"it could put no question, since the client does not know {unknown}")
        if not any(isinstance(step, steps.ClientAction) for step in self.trial.steps):
            raise CaseError("no question was put, and the client had nothing to do")

    def _warn_of_hang_ups(self) -> None:
        """Warn of each service that the client left, unless the case gave it a reason to."""
        if any(isinstance(step, REASONS_TO_HANG_UP) for step in self.trial.steps):
            return
        for service in sorted(self.monitor.observer.hung_up_on - {GLIMPSE}):
            self.monitor.warn(f"It hung up on a healthy {service} connection.")

    async def _carry_out(self, step: AnyStep) -> None:
        session = self.session
        if isinstance(step, steps.MessageStep | steps.EarlierOrder):
            # These use the streams or the engine directly, so no instant may be half done.
            await session.exchange.catch_up()
        match step:
            case Command():
                await self._run_command(step)
            case steps.Connect():
                await session.connect(step)
            case steps.Reconnect():
                self._dialogue.tell_person("The client should now log in again, by itself.")
                limit = self._dialogue.timeouts.reconnect_limit(float(step.within or 0))
                await self.monitor.expect_login(step.port, limit, refused=step.refused)
            case steps.RequestReplay():
                await session.request_replay(step)
            case steps.Logout():
                await session.log_out(step)
            case steps.Wait():
                self._dialogue.tell_person(f"Nothing happens for {step.seconds} s.")
                await self.monitor.wait_until(never, float(step.seconds))
            case steps.Ask():
                await self._ask(step)
            case steps.Send():
                self._send_message(step)
            case steps.Expect():
                message_steps.check_sent(
                    step, self._key_for(step), has_orders=bool(self.trial.orders)
                )
            case steps.EndSession():
                session.end_mold_session()
            case steps.NewSession():
                await session.begin_new_session(step)
            case steps.RandomTrading():
                market = session.exchange.market
                for move in self._random_trader.moves(step.moves, market, session.orders):
                    await self.run_step(move)
            case steps.EarlierOrder():
                session.orders.enter_earlier_order(step)
            case _:
                assert isinstance(step, steps.Request)
                await self._request(step)

    async def _request(self, step: steps.Request) -> None:
        """Have the client send an order request. A client that may give up may also refuse."""
        try:
            message = await self.session.orders.request(step)
        except RefusedPromptError as refusal:
            if self.monitor.are_errors_excused:
                raise self.monitor.excuse(f"it replied with {refusal.observed}") from None
            raise
        self.coverage.note_request(self.session.orders.answers.protocol.name, message)

    def _key_for(self, step: steps.MessageStep) -> AnswerKey:
        """Return the answer key of the stream that the step's message is in."""
        return self.session.feed if step.on == "feed" else self.session.orders.answers

    async def _run_command(self, command: Command) -> None:
        """Run a market command or a fault, and note what it allows the client to do."""
        exchange = self.session.exchange
        self._dialogue.transcript.note("operator", describe_command(command))
        if isinstance(command, FAULTS_THAT_FORCE_A_LOGIN):
            self.monitor.new_logins.clear()  # Only a login after the fault counts as a return.
        if isinstance(command, faults.RefuseLogins):
            self.monitor.case_refuses_logins = True
        await exchange.run(command)
        if exchange.market.phase == "end" and not self.monitor.reason_to_give_up:
            self.monitor.allow_giving_up_on_session("the day's last message", allows_errors=False)
        self._tell_connected_person(describe_for_person(command, exchange.market.now))
        await trio.lowlevel.checkpoint()  # A fault takes hold when its connections next run.

    def _send_message(self, step: steps.Send) -> None:
        if step.stray:
            self.session.allow_abort_on_mold("a packet of another session")
        text = message_steps.send(step, self.monitor.market.server, self._key_for(step))
        where = ", in another session" if step.stray else ""
        self._tell_connected_person(f"The exchange sends {text}{where}")

    def _tell_connected_person(self, text: str) -> None:
        """Tell a person what the exchange has done, unless their client is yet to connect."""
        if self.quiz.keys:
            self._dialogue.tell_person(text)

    async def _ask(self, step: steps.Ask) -> None:
        service = self.session.feed_service if step.asked.is_for_feed else self.trial.uses
        if service is None or service not in self.quiz.keys:
            return  # The adapter cannot join the feed beside its orders.
        right_before = self.quiz.right_answers
        await self.quiz.ask(service, step.asked)
        if self.quiz.right_answers > right_before:
            self.coverage.confirm(self.quiz.keys[service].protocol.name)


def _is_offline_order(step: AnyStep) -> bool:
    return isinstance(step, steps.Enter) and step.offline
