"""The steps that begin and end connections and sessions."""

from functools import partial

import trio
from msgspec.structs import replace

from ....engine.commands import Command
from ....engine.errors import CommandError
from ....gateway.translation.describe import describe_command
from ....protocol import mold
from ...harness.adapter.monitor import Sessions
from ...harness.adapter.quiz import CONFIRM_SECONDS, Quiz
from ...harness.client_harness import exchange_for
from ...harness.failures import FailedError
from ...harness.models.feed_answers import FeedAnswers
from ...harness.models.order_answers import OrderAnswers
from ...harness.wire.observer import Login
from ..coverage import Coverage
from ..suite import steps
from ..suite.cases import Trial
from .order_steps import Requests
from .step_prompts import connect_prompt, end_prompt, join_prompt, prompt_for

STAY_OUT_SECONDS = 1


class SessionSteps:
    """Holds the current session's `exchange`, its `feed`, and the client's `requests` in it."""

    def __init__(self, trial: Trial, sessions: Sessions, coverage: Coverage) -> None:
        self.quiz = Quiz(sessions, self.check, trial.known_symbols)
        self.feed_service = "mold" if trial.feed == "mold" else "itch"
        self.has_logged_out = False
        self._trial, self._sessions, self._coverage = trial, sessions, coverage
        self._stage, self._witness = sessions.stage, sessions.witness
        self._dialogue, self._patience = sessions.dialogue, sessions.dialogue.patience
        self._meanwhile: list[Command] = []
        self._refused: CommandError | None = None
        self._witness.on_login = self._note_login
        self._meet_session()

    def _meet_session(self) -> None:
        trial, note = self._trial, self._coverage.message
        exchange = self.exchange = self._stage.server.venue
        self.feed = FeedAnswers(exchange.feed, partial(note, "itch50"))
        self.requests: Requests | None = None
        if trial.orders:
            port = exchange.sequencer.ports[trial.orders, trial.scenario.accounts[0].username]
            symbols = list(exchange.market.stocks)
            truth = OrderAnswers(trial.orders, port.stream, partial(note, trial.orders), symbols)
            self.requests = Requests(trial, exchange, self._sessions, truth)

    @property
    def orders(self) -> Requests:
        assert self.requests
        return self.requests

    def check(self) -> None:
        if self._refused:
            raise self._refused
        self._sessions.check()
        if self.requests:
            self.requests.check_no_surplus()

    async def connect(self, step: steps.Connect) -> None:
        trial, dialogue, limit = self._trial, self._dialogue, self._patience.to_start
        self._meanwhile = list(step.meanwhile)
        self._stage.open_doors()
        await dialogue.order(connect_prompt(trial.uses), 0, limit)
        if trial.orders:
            await self._sessions.expect_login(trial.orders, limit)
            self.quiz.truths[trial.orders] = self.orders.truth
            if trial.feed and dialogue.knows("join_feed"):
                await dialogue.order(join_prompt(trial.feed), 0, limit)
        if not trial.feed or (trial.orders and not dialogue.knows("join_feed")):
            return
        if trial.feed == "mold":
            self._witness.has_connected = True
            self._stage.server.mold.send_heartbeat()
        else:
            for port in dict.fromkeys((trial.feed, "itch")):
                await self._sessions.expect_login(port, limit)
        self.quiz.truths[self.feed_service] = self.feed
        # An adapter for release 0.1 was never asked about an auction that had not begun.
        self.feed.asks_of_any_auction = dialogue.claims("paired_shares")

    def _note_login(self, login: Login) -> None:
        self._sessions.note_login(login)
        if login.connection.seat and login.connection.port_name == "glimpse":
            self.feed.joins.append(self.exchange.feed.last + 1)
            commands, self._meanwhile = self._meanwhile, []
            try:
                for command in commands:
                    self._dialogue.transcript.note("operator", describe_command(command))
                    self.exchange.sequencer.run(command)
            except CommandError as error:
                self._refused = error

    async def replay(self, step: steps.Replay) -> None:
        self._witness.logins.clear()
        await self._dialogue.order(prompt_for(step), self.orders.last_sent, self._patience.to_act)
        login = await self._sessions.expect_login(self._trial.uses, self._patience.to_return())
        if (wanted := login.request.requested_sequence_number) != 1:
            raise FailedError("a login from message 1", f"one from message {wanted}")

    async def log_out(self, step: steps.Logout) -> None:
        witness, limit, wanted = self._witness, self._patience.to_act, "a Logout Request"
        self.has_logged_out, witness.has_logged_out = True, False
        after = self.requests.last_sent if self.requests else self.exchange.feed.last
        await self._dialogue.order(prompt_for(step), after, limit)
        service = self._trial.orders or "itch"
        await self._sessions.expect(wanted, lambda: not witness.connections(service), limit)
        await trio.lowlevel.checkpoint()
        if not await self._sessions.wait(lambda: witness.has_logged_out, CONFIRM_SECONDS):
            raise FailedError(wanted, "the connection closed without one")
        is_last = self._trial.is_thorough and step is self._trial.steps[-1]
        if is_last and await self._sessions.wait(
            lambda: witness.connections(service), STAY_OUT_SECONDS
        ):
            raise FailedError("the client to stay logged out", "another login")

    def end_session(self) -> None:
        self._dialogue.tell("The exchange sends End of Session.")
        self._sessions.give_leave_for_session("End of Session", with_error=False)
        self.exchange.feed.is_complete = True
        self._stage.server.mold.send_heartbeat(mold.END_OF_SESSION)

    async def part(self) -> bool:
        """Ends the case for a client that is to take the next one. False if it will not."""
        self._dialogue.transcript.note("prompt", (prompt := end_prompt())["text"])
        if "error" in await self._dialogue.put(prompt, 0, self._patience.to_act):
            self._sessions.warnings["It refused `end_case`, so it was started again."] = None
            return False
        await self._stage.end()
        return True

    def give_leave_to_abort(self, cause: str) -> None:
        """MoldUDP64 tells a receiver to treat another session as an error."""
        self._sessions.give_leave_for_session(cause)
        if not self._dialogue.claims("new_sessions"):
            self.quiz.freeze("mold")

    async def new_session(self, step: steps.NewSession) -> None:
        old, earlier, sessions = self.exchange, self.requests, self._sessions
        self._dialogue.transcript.note("operator", "the session ends, and another begins")
        self._dialogue.tell("The session ends, and another begins on the same ports.")
        self._witness.logins.clear()
        self._witness.forget_requests()
        sessions.may_be_refused, sessions.is_session_new = True, bool(earlier)
        old.can_resume = not step.announced
        if step.announced:
            sessions.give_leave_for_session("End of Session", with_error=False)
            sessions.ended_session = old.session if self._witness.open else None
        await self._stage.end()
        self.check()
        if self._trial.feed == "mold":
            self.give_leave_to_abort("a new session's name")
        name = ("Z" if old.session[0] != "Z" else "Y") + old.session[1:]
        fresh = replace(old.scenario, session=name, symbols=old.scenario.symbols[::-1])
        await self._stage.begin(exchange_for(fresh))
        self._meet_session()
        if earlier:
            earlier.truth.catch_up()
            for symbol in old.market.stocks:  # A client may carry a position overnight.
                self.orders.truth.carried[symbol] = earlier.truth.position(symbol)
        for service in self.quiz.truths:
            self.quiz.truths[service] = (
                self.feed if service == self.feed_service else self.orders.truth
            )
