"""The steps that begin and end connections and sessions."""

from functools import partial

import trio
from msgspec.structs import replace

from ....engine.commands import Command
from ....engine.errors import CommandError
from ....gateway.sequencing.exchange import Exchange
from ....gateway.translation.describe import describe_command
from ....protocol import mold
from ...harness.adapter.monitor import ClientMonitor
from ...harness.adapter.prompts import connect_prompt, end_case_prompt, join_feed_prompt
from ...harness.adapter.quiz import CONFIRM_SECONDS, Quiz
from ...harness.failures import FailedError
from ...harness.market.hosted import exchange_for
from ...harness.models.feed_answers import FeedAnswers
from ...harness.services import GLIMPSE, ITCH, MOLD, live_feed_service
from ...harness.wire.observer import ObservedLogin
from ..coverage import Coverage
from ..suite import steps
from ..suite.cases import Trial
from .order_steps import OrderSteps
from .step_prompts import prompt_for

STAY_LOGGED_OUT_SECONDS = 1


class SessionSteps:
    """Holds what belongs to the current session: its exchange, its feed and the client's orders."""

    exchange: Exchange
    feed: FeedAnswers

    def __init__(self, trial: Trial, monitor: ClientMonitor, coverage: Coverage) -> None:
        self.quiz = Quiz(monitor, self.raise_if_failed, trial.known_symbols)
        self.feed_service = live_feed_service(trial.feed) if trial.feed else None
        self.has_logged_out = False
        self._trial = trial
        self._monitor = monitor
        self._coverage = coverage
        self._market = monitor.market
        self._dialogue = monitor.dialogue
        self._timeouts = monitor.dialogue.timeouts
        self._orders: OrderSteps | None = None
        self._has_joined_mold = False
        self._commands_after_snapshot: list[Command] = []
        self._refused_command: CommandError | None = None  # For `raise_if_failed` to raise
        monitor.on_login = self._handle_snapshot_login
        self._follow_current_session()

    def _follow_current_session(self) -> None:
        """Start new answer keys, for the session that the market is now serving."""
        self.exchange = self._market.venue
        feed = self.exchange.feed
        self.feed = FeedAnswers(feed, partial(self._coverage.note_message, feed.protocol.name))
        if self._trial.orders:
            self._orders = OrderSteps(self._trial, self.exchange, self._monitor, self._coverage)

    @property
    def orders(self) -> OrderSteps:
        """The client's orders, in a case that has any."""
        assert self._orders
        return self._orders

    @property
    def has_connected(self) -> bool:
        """Whether the client has opened a connection, or said that it listens to MoldUDP64."""
        return self._has_joined_mold or bool(self._market.observer.connected_services)

    def raise_if_failed(self) -> None:
        """Raise for any lapse of conduct, surplus request or refused command so far."""
        if self._refused_command:
            raise self._refused_command
        self._monitor.check_conduct()
        if self._orders:
            self._orders.check_no_surplus_request()

    async def connect(self, step: steps.Connect) -> None:
        """Tell the client to connect, and wait for its logins."""
        trial = self._trial
        limit = self._timeouts.start_limit
        self._commands_after_snapshot = list(step.meanwhile)
        self._market.accept_connections()
        await self._dialogue.instruct(connect_prompt(trial.uses), after=0, limit=limit)
        if trial.orders:
            await self._monitor.expect_login(trial.orders, limit)
            self.quiz.keys[trial.orders] = self.orders.answers
        if not trial.feed:
            return
        if trial.orders:
            if not self._dialogue.may_ask("join_feed"):
                return
            await self._dialogue.instruct(join_feed_prompt(trial.feed), after=0, limit=limit)
        if trial.feed == MOLD:
            self._has_joined_mold = True
            self._market.server.mold.send_heartbeat()
        await self._monitor.expect_feed_logins(trial.feed, limit)
        self.quiz.keys[live_feed_service(trial.feed)] = self.feed
        # An adapter for release 0.1 was never asked about an auction that had not begun.
        self.feed.asks_outside_auctions = self._dialogue.lists("paired_shares")

    def _handle_snapshot_login(self, login: ObservedLogin) -> None:
        """If the login takes a snapshot, note where that ends and run the `meanwhile` commands."""
        if login.refusal or login.service != GLIMPSE:
            return
        self.feed.snapshot_ends.append(self.exchange.feed.last + 1)
        commands = self._commands_after_snapshot
        self._commands_after_snapshot = []
        try:
            for command in commands:
                self._dialogue.transcript.note("operator", describe_command(command))
                self.exchange.sequencer.run(command)
        except CommandError as error:
            self._refused_command = error  # Raising here would end the client's connection.

    async def request_replay(self, step: steps.RequestReplay) -> None:
        """Have the client log in again from message 1."""
        self._monitor.new_logins.clear()
        after = self.orders.last_sent
        await self._dialogue.instruct(prompt_for(step), after, self._timeouts.step_limit)
        login = await self._monitor.expect_login(self._trial.uses, self._timeouts.reconnect_limit())
        if login.requested_sequence != 1:
            observed = f"one from message {login.requested_sequence}"
            raise FailedError("a login from message 1", observed)

    async def log_out(self, step: steps.Logout) -> None:
        """Have the client log out. If that ends a thorough case, it must also stay out."""
        monitor = self._monitor
        limit = self._timeouts.step_limit
        expected = "a Logout Request"
        service = self._trial.orders or ITCH
        logouts_before = monitor.observer.logout_count

        def is_connected() -> bool:
            return bool(self._market.connections(service))

        def has_sent_logout() -> bool:
            return monitor.observer.logout_count > logouts_before

        self.has_logged_out = True
        after = self._orders.last_sent if self._orders else self.exchange.feed.last
        await self._dialogue.instruct(prompt_for(step), after, limit)
        await monitor.expect(expected, lambda: not is_connected(), limit)
        await trio.lowlevel.checkpoint()
        if not await monitor.wait_until(has_sent_logout, CONFIRM_SECONDS):
            raise FailedError(expected, "the connection closed without one")
        must_stay_out = self._trial.is_thorough and step is self._trial.steps[-1]
        if must_stay_out and await monitor.wait_until(is_connected, STAY_LOGGED_OUT_SECONDS):
            raise FailedError("the client to stay logged out", "another login")

    def end_mold_session(self) -> None:
        """Send MoldUDP64's End of Session, after which the client may give up.

        Re-requests are still served.
        """
        self._dialogue.tell_person("The exchange sends End of Session.")
        self._monitor.allow_giving_up_on_session("End of Session", allows_errors=False)
        self.exchange.feed.is_complete = True
        self._market.server.mold.send_heartbeat(mold.END_OF_SESSION)

    async def end_case(self) -> bool:
        """Tell the client that the case is over, and return whether it will take another.

        If it will, also end the market's session.
        """
        prompt = end_case_prompt()
        self._dialogue.transcript.note("prompt", prompt["text"])
        if "error" in await self._dialogue.send(prompt, after=0, limit=self._timeouts.step_limit):
            self._monitor.warn("It refused `end_case`, so it was started again.")
            return False
        await self._market.end_session()
        return True

    def allow_abort_on_mold(self, cause: str) -> None:
        """Let the client stop applying messages, since MoldUDP64 makes another session an error."""
        self._monitor.allow_giving_up_on_session(cause)
        if not self._dialogue.lists("new_sessions"):
            self.quiz.allow_frozen_answers(MOLD)

    async def begin_new_session(self, step: steps.NewSession) -> None:
        """End the session, and begin one on the same ports under another name."""
        old_exchange = self.exchange
        old_orders = self._orders
        await self._end_session(is_announced=step.announced)
        first_letter = "Y" if old_exchange.session.startswith("Z") else "Z"
        scenario = replace(
            old_exchange.scenario,
            session=first_letter + old_exchange.session[1:],
            symbols=old_exchange.scenario.symbols[::-1],  # So that the locates change
        )
        await self._market.begin_session(exchange_for(scenario))
        self._follow_current_session()
        if old_orders:  # A client may carry its positions overnight.
            old_orders.answers.catch_up()
            for symbol in old_exchange.market.stocks:
                position = old_orders.answers.account.position(symbol)
                self.orders.answers.carried_positions[symbol] = position
        for service in self.quiz.keys:
            is_feed = service == self.feed_service
            self.quiz.keys[service] = self.feed if is_feed else self.orders.answers

    async def _end_session(self, *, is_announced: bool) -> None:
        """End the current session, with End of Session if `is_announced`.

        Also tell the monitor what the client may now lawfully do, such as give up.
        """
        monitor = self._monitor
        self._dialogue.transcript.note("operator", "the session ends, and another begins")
        self._dialogue.tell_person("The session ends, and another begins on the same ports.")
        monitor.new_logins.clear()
        monitor.observer.forget_requests()
        monitor.case_refuses_logins = True
        monitor.is_order_session_new = self._orders is not None
        self.exchange.can_resume = not is_announced  # Such a session ends without End of Session.
        if is_announced:
            monitor.allow_giving_up_on_session("End of Session", allows_errors=False)
            is_told = monitor.observer.is_logged_in_anywhere
            monitor.ended_session = self.exchange.session if is_told else None
        await self._market.end_session()
        self.raise_if_failed()
        if self._trial.feed == MOLD:
            self.allow_abort_on_mold("a new session's name")
