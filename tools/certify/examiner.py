"""Takes a client through one case's steps."""

from functools import partial
from itertools import groupby

import trio
from msgspec.structs import replace

from ...engine.commands import Command
from ...engine.errors import CommandError
from ...gateway.describe import describe_command
from ...gateway.exchange import Exchange
from ...gateway.faults import commands as faults
from ...protocol import mold
from . import steps, wiring
from .cases import Trial
from .coverage import Coverage
from .dialogue import Dialogue, RefusedPromptError
from .failures import CaseError, FailedError
from .feed_truth import FeedTruth
from .improvising import Improviser
from .order_truth import OrderTruth
from .prompts import connect_prompt, join_prompt, news_of, prompt_for
from .quiz import CONFIRM_SECONDS, Quiz
from .requests import Requests
from .sessions import Leave, Sessions
from .stage import Stage
from .truth import Truth
from .witness import Login, Witness

BREAKING = faults.Disconnect, faults.Failover, faults.Silence
# After any of these, a client may have its own reason to hang up.
UNSETTLING = (
    faults.Silence, faults.Withhold, faults.Delay, faults.ShiftLogins, steps.Replay,
    steps.NewSession,
)  # fmt: skip


class Examiner:
    def __init__(
        self, trial: Trial, stage: Stage[Exchange], witness: Witness, dialogue: Dialogue
    ) -> None:
        self.trial, self.stage, self.witness, self.dialogue = trial, stage, witness, dialogue
        self.patience = dialogue.patience
        self.sessions = Sessions(stage, witness, dialogue)
        self.quiz = Quiz(self.sessions, self._check)
        self.coverage = Coverage()
        self._feed_service = "mold" if trial.feed == "mold" else "itch"
        self._meanwhile: list[Command] = []
        self._refused: CommandError | None = None
        self._has_logged_out = False
        witness.on_login = self._note_login
        self._meet_session()

    def _meet_session(self) -> None:
        trial = self.trial
        exchange = self.exchange = self.stage.server.venue
        self.feed = FeedTruth(exchange.feed, partial(self.coverage.message, "itch50"))
        self.requests: Requests | None = None
        if trial.orders:
            port = exchange.sequencer.ports[trial.orders, trial.scenario.accounts[0].username]
            note, symbols = (
                partial(self.coverage.message, trial.orders),
                list(exchange.market.stocks),
            )
            truth = OrderTruth(trial.orders, port.channel, note, symbols)
            self.requests = Requests(trial, exchange, self.sessions, truth)
            self._improviser = Improviser(exchange.market, self.requests, trial.scenario.seed)

    async def run(self) -> None:
        for is_offline, run in groupby(self.trial.steps, lambda s: getattr(s, "offline", False)):
            if is_offline:
                await self._orders.give_offline([s for s in run if isinstance(s, steps.Enter)])
                await self._review()
                continue
            for step in run:
                await self._take(step)
        await self._review(everything=True)
        await trio.sleep(CONFIRM_SECONDS)
        self._check()
        if not self.quiz.answered and self.dialogue.unasked:
            lacking = ", ".join(sorted(self.dialogue.unasked))
            raise CaseError(f"it could put no question, since the client does not know {lacking}")
        if not any(isinstance(step, UNSETTLING) for step in self.trial.steps):
            for port in sorted(self.witness.hang_ups - {"glimpse"}):
                self.sessions.warnings[f"It hung up on a healthy {port} connection."] = None

    async def _take(self, step: steps.Step | Command) -> None:
        self.sessions.check()
        before = [(truth, truth.channel.last) for truth in self.quiz.truths.values()]
        protocol = self.trial.orders or "itch50"
        await self._perform(step)
        self.coverage.step(self.trial.uses, protocol, step)
        has_news = any(truth.channel.last > last for truth, last in before)
        # On MoldUDP64, what was lost shows only with the next packet.
        is_mended = isinstance(step, faults.ClearFaults) and self.trial.feed != "mold"
        if has_news or is_mended or isinstance(step, steps.Connect | steps.Return | steps.Replay):
            answered = self.quiz.answered
            await self._review()
            if has_news and self.quiz.answered > answered:
                self._note_carrying_on()

    def _note_carrying_on(self) -> None:
        """A client that has gone on after an error can no longer plead it."""
        if self.sessions.leave and self.sessions.leave.with_error:
            self.sessions.leave = self.quiz.frozen = None

    async def _review(self, *, everything: bool = False) -> None:
        if not self.trial.is_thorough or self.dialogue.driver.is_person or self._has_logged_out:
            return
        for service, truth in self.quiz.truths.items():
            if self.sessions.can_hear(service):
                await self.quiz.review(service, everything=everything)
                self.coverage.confirm(truth.protocol)

    async def _perform(self, step: steps.Step | Command) -> None:
        match step:
            case Command():
                await self._command(step)
            case steps.Connect():
                await self._connect(step)
            case steps.Return():
                self.dialogue.tell("The client should now log in again, by itself.")
                limit = self.patience.to_return(float(step.within or 0))
                await self.sessions.expect_login(step.port or "", limit, refused=step.refused)
            case steps.Replay():
                await self._replay(step)
            case steps.Logout():
                await self._log_out(step)
            case steps.Wait():
                self.dialogue.tell(f"Nothing happens for {step.seconds} s.")
                await self.sessions.wait(lambda: False, float(step.seconds))
            case steps.Ask():
                await self._ask(step)
            case steps.Send():
                self._send(step)
            case steps.Expect():
                wiring.check(step, self._truth_for(step), bool(self.trial.orders))
            case steps.EndSession():
                self._end_session()
            case steps.NewSession():
                await self._new_session(step)
            case steps.Trade():
                for move in self._improviser.moves(step.moves):
                    await self._take(move)
            case steps.Earlier():
                self._orders.enter_earlier(step)
            case _:
                assert isinstance(step, steps.Request)
                await self._request(step)

    async def _request(self, step: steps.Request) -> None:
        try:
            self.coverage.request(self.trial.uses, await self._orders.carry_out(step))
        except RefusedPromptError as refusal:
            if self.sessions.leave and self.sessions.leave.with_error:
                raise self.sessions.excuse(f"it replied with {refusal.came}") from None
            raise

    @property
    def _orders(self) -> Requests:
        assert self.requests
        return self.requests

    def _truth_for(self, step: steps.Wired) -> Truth:
        return self.feed if step.on == "feed" else self._orders.truth

    async def _command(self, command: Command) -> None:
        self.dialogue.transcript.note("operator", describe_command(command))
        if isinstance(command, BREAKING):
            self.witness.logins.clear()
        self.sessions.may_be_refused |= isinstance(command, faults.RefuseLogins)
        await self.exchange.run(command)
        if self.exchange.market.phase == "end" and not self.sessions.leave:
            self.sessions.leave = Leave("the day's last message", with_error=False)
        if self.quiz.truths:
            self.dialogue.tell(news_of(command, self.exchange.market.now))
        await trio.lowlevel.checkpoint()

    def _send(self, step: steps.Send) -> None:
        if step.stray:
            self._give_leave_to_abort("a packet of another session")
        text = wiring.send(step, self.stage.server, self._truth_for(step))
        if self.quiz.truths:
            self.dialogue.tell(f"The exchange sends {text}" + ", in another session" * step.stray)

    async def _ask(self, step: steps.Ask) -> None:
        service = self._feed_service if step.asked.is_for_feed else self.trial.uses
        if service in self.quiz.truths:  # Else the adapter cannot join the feed.
            answered = self.quiz.answered
            await self.quiz.ask(service, step.asked)
            if self.quiz.answered > answered:
                self.coverage.confirm(self.quiz.truths[service].protocol)

    # Sessions

    async def _connect(self, step: steps.Connect) -> None:
        trial, limit = self.trial, self.patience.to_start
        self._meanwhile = list(step.meanwhile)
        await self.dialogue.order(connect_prompt(trial.uses), 0, limit)
        if trial.orders:
            await self.sessions.expect_login(trial.orders, limit)
            self.quiz.truths[trial.orders] = self._orders.truth
            if trial.feed and self.dialogue.knows("join_feed"):
                await self.dialogue.order(join_prompt(trial.feed), 0, limit)
        if not trial.feed or (trial.orders and not self.dialogue.knows("join_feed")):
            return
        if trial.feed == "mold":
            self.witness.has_connected = True
            self.stage.server.mold.send_heartbeat()
        else:
            for port in dict.fromkeys((trial.feed, "itch")):
                await self.sessions.expect_login(port, limit)
        self.quiz.truths[self._feed_service] = self.feed

    def _note_login(self, login: Login) -> None:
        self.sessions.note_login(login)
        if login.connection.seat and login.connection.port_name == "glimpse":
            self.feed.joins.append(self.exchange.feed.last + 1)
            try:
                while self._meanwhile:
                    self.dialogue.transcript.note("operator", describe_command(self._meanwhile[0]))
                    self.exchange.sequencer.run(self._meanwhile.pop(0))
            except CommandError as error:
                self._refused = error

    async def _replay(self, step: steps.Replay) -> None:
        self.witness.logins.clear()
        await self.dialogue.order(prompt_for(step), self._orders.last_sent, self.patience.to_act)
        login = await self.sessions.expect_login(self.trial.uses, self.patience.to_return())
        if (wanted := login.request.requested_sequence_number) != 1:
            raise FailedError("a login from message 1", f"one from message {wanted}")

    async def _log_out(self, step: steps.Logout) -> None:
        after = self.requests.last_sent if self.requests else self.exchange.feed.last
        witness, limit, self._has_logged_out = self.witness, self.patience.to_act, True
        witness.has_logged_out = False
        await self.dialogue.order(prompt_for(step), after, limit)
        service = self.trial.orders or "itch"
        await self.sessions.expect(
            "a Logout Request", lambda: not witness.connections(service), limit
        )
        await trio.lowlevel.checkpoint()
        if not await self.sessions.wait(lambda: witness.has_logged_out, CONFIRM_SECONDS):
            raise FailedError("a Logout Request", "the connection closed without one")

    def _end_session(self) -> None:
        self.dialogue.tell("The exchange sends End of Session.")
        self.sessions.leave = Leave("End of Session", with_error=False)
        self.exchange.feed.is_complete = True
        self.stage.server.mold.send_heartbeat(mold.END_OF_SESSION)

    def _give_leave_to_abort(self, cause: str) -> None:
        """MoldUDP64 tells a receiver to treat another session as an error."""
        self.sessions.leave = Leave(cause)
        self.quiz.freeze("mold")

    async def _new_session(self, step: steps.NewSession) -> None:
        old, sessions, scenario = self.exchange, self.sessions, self.exchange.scenario
        self.dialogue.transcript.note("operator", "the session ends, and another begins")
        self.dialogue.tell("The session ends, and another begins on the same ports.")
        self.witness.logins.clear()
        self.witness.forget_requests()
        sessions.may_be_refused, old.can_resume = True, not step.announced
        sessions.is_session_new = bool(self.trial.orders)
        if step.announced:
            sessions.leave = Leave("End of Session", with_error=False)
            sessions.ended_session = old.session if self.witness.open else None
        await self.stage.end()
        self._check()
        if self.trial.feed == "mold":
            self._give_leave_to_abort("a new session's name")
        earlier = self.requests
        name = ("Z" if old.session[0] != "Z" else "Y") + old.session[1:]
        fresh = replace(scenario, session=name, symbols=scenario.symbols[::-1])
        await self.stage.begin(Exchange(fresh))
        self._meet_session()
        if earlier:
            earlier.truth.catch_up()
            for symbol in old.market.stocks:  # A client may carry a position overnight.
                self._orders.truth.carried[symbol] = earlier.truth.position(symbol)
        for service in self.quiz.truths:
            self.quiz.truths[service] = self._orders.truth if "ouch" in service else self.feed

    def _check(self) -> None:
        if self._refused:
            raise self._refused
        self.sessions.check()
        if self.requests:
            self.requests.check_no_surplus()
