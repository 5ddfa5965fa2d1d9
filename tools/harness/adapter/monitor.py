"""Waits for a prompted client to log in and send requests, and checks its conduct meanwhile."""

from collections import deque
from collections.abc import Awaitable, Callable
from math import inf
from typing import Any, NamedTuple

import trio

from ....gateway.config.faults import Coalesce, Delay, Silence, Withhold
from ....gateway.network.connection import Connection
from ....gateway.translation.describe import describe
from ....protocol.message import Message
from ....protocol.session import NOT_AUTHORIZED
from ..failures import ExcusedError, ExitedError, FailedError, TimeLimitError
from ..market.hosted import HostedMarket
from ..program.supervisor import ProgramSupervisor
from ..services import MOLD, feed_logins
from ..timeouts import TimeLimit, Timeouts, wait_until
from ..wire.conduct import NO_EARLY_REQUEST, conduct_failure
from ..wire.observer import ObservedLogin, ObservedRequest
from ..wire.transcript import Transcript
from .dialogue import Dialogue

BACKLOG_MAX = 1000
STORMS_MAX = 3  # Each is 11 logins. Fewer is a brisk client, and more is one that never pauses.
ENDED_SESSION_LOGINS_MAX = 3
FAULTS_THAT_HOLD_MESSAGES = (Withhold, Silence, Delay, Coalesce)


class ReasonToGiveUp(NamedTuple):
    """Something after which no specification makes a client go on."""

    cause: str  # As in "End of Session"
    allows_errors: bool = True  # It may also exit with any status, or reply with errors.


class ClientMonitor:
    """Follows the client through one case. Every wait here also checks the client's conduct."""

    def __init__(
        self,
        market: HostedMarket[Any],
        supervisor: ProgramSupervisor,
        timeouts: Timeouts,
        transcript: Transcript | None = None,
    ) -> None:
        assert supervisor.program
        self.market = market
        self.observer = market.observer
        self.dialogue = Dialogue(supervisor.program, timeouts, transcript)
        # What has happened on the wire, and has not yet been claimed by a step of the case
        self.new_logins: deque[ObservedLogin] = deque(maxlen=BACKLOG_MAX)
        self.new_refusals: deque[ObservedLogin] = deque(maxlen=BACKLOG_MAX)
        self.new_requests: deque[ObservedRequest] = deque()  # Without resends and queries
        self.on_login: Callable[[ObservedLogin], None] = lambda login: None
        self.reason_to_give_up: ReasonToGiveUp | None = None
        self.case_refuses_logins = False  # So a refusal is not the client's own fault.
        self.is_order_session_new = False  # True until the client logs in to the new session
        self.ended_session: str | None = None  # The client was sent its End of Session.
        self._supervisor = supervisor
        self._warnings: dict[str, None] = {}  # In order, and each once
        self.observer.on_login = self._note_login
        self.observer.on_request = self._note_request
        self.observer.on_discard = self._forget_request

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def warn(self, text: str) -> None:
        self._warnings[text] = None

    def _note_request(self, request: ObservedRequest) -> None:
        """Keep a new order request for a step to claim."""
        if request.event and not request.is_resend and len(self.new_requests) < BACKLOG_MAX:
            self.new_requests.append(request)

    def _forget_request(self, request: ObservedRequest) -> None:
        """Let no step claim a request that a drop discarded."""
        if request in self.new_requests:
            self.new_requests.remove(request)

    def _note_login(self, login: ObservedLogin) -> None:
        if login.refusal:
            self._note_refused_login(login)
        else:
            self._note_accepted_login(login)
        self.on_login(login)

    def _note_accepted_login(self, login: ObservedLogin) -> None:
        """Keep the login for a step to claim, and decide afresh whether the client may give up.

        It may if the exchange began at another message than the client asked for.
        """
        self.new_logins.append(login)
        wanted = login.requested_sequence
        if wanted and wanted != login.first_sequence:
            cause = f"a login granted at {login.first_sequence}, not {wanted}"
            self.reason_to_give_up = ReasonToGiveUp(cause)
        else:
            self.reason_to_give_up = None

    def _note_refused_login(self, login: ObservedLogin) -> None:
        """Keep the refusal for a step to claim. One that the case planned may excuse the client."""
        self.new_refusals.append(login)
        self.dialogue.tell_person(f"On {login.port.name}: {login.connection.why_closed}.")
        if not self.case_refuses_logins:
            return
        cause = f"a login rejected with {login.refusal}"
        if login.refusal == NOT_AUTHORIZED:
            self.reason_to_give_up = ReasonToGiveUp(cause)
        elif login.request.requested_session:  # A blank session has yet to begin.
            self.allow_giving_up_on_session(cause)

    # When a client may give up

    def allow_giving_up_on_session(self, cause: str, *, allows_errors: bool = True) -> None:
        """Let the client give up now that its session is gone, unless it knows `new_sessions`."""
        if not self.dialogue.lists("new_sessions"):
            self.reason_to_give_up = ReasonToGiveUp(cause, allows_errors)

    @property
    def are_errors_excused(self) -> bool:
        return self.reason_to_give_up is not None and self.reason_to_give_up.allows_errors

    def excuse(self, what_it_did: str) -> ExcusedError:
        """Return the error that ends the case of a client that has lawfully given up."""
        assert self.reason_to_give_up
        return ExcusedError(f"After {self.reason_to_give_up.cause}, {what_it_did}. That is lawful")

    async def run_case(self, case: Callable[[], Awaitable[None]]) -> None:
        """Run the case. The client's exit ends it, as a failure unless the client may give up."""
        try:
            await self._supervisor.run_unless_it_exits(case)
        except ExitedError as exited:
            if self.reason_to_give_up and exited.status == 0:
                raise self.excuse(exited.observed_in_full) from None
            if self.are_errors_excused and exited.status > 0:
                raise self.excuse(exited.observed_in_full) from None
            raise

    # Conduct

    def check_conduct(self) -> None:
        """Raise `FailedError` if the client has broken a rule of conduct at any time so far."""
        self._check_recorded_lapses()
        if self.observer.has_sent_request_too_early:
            observed = "a request right behind the Login Request"
            raise FailedError(NO_EARLY_REQUEST.expected, observed, NO_EARLY_REQUEST.rule)
        self._check_logins_to_ended_session()

    def _check_recorded_lapses(self) -> None:
        """Fail any lapse that the gateway has recorded. A few login storms are only warnings."""
        for count, record in enumerate(self.market.server.conduct.lapses, 1):
            if record.lapse != "reconnect_storm":
                raise conduct_failure(record.lapse, f"on {record.port}, {record.text}")
            if count > STORMS_MAX:  # Every lapse so far was a storm.
                observed = f"on {record.port}, login after login with no pause"
                raise conduct_failure(record.lapse, observed)
            self.warn(f"On {record.port}, {record.text}.")

    def _check_logins_to_ended_session(self) -> None:
        """Warn of a login to a session that the client knows has ended, and fail several."""
        attempts = [
            login.request
            for login in self.new_refusals
            if login.request.requested_session == self.ended_session
        ]
        if attempts:
            self.warn("It asked for a session that it had been told has ended.")
        if len(attempts) > ENDED_SESSION_LOGINS_MAX:
            latest = attempts[-1]
            assert isinstance(latest, Message)
            raise FailedError(
                "a login to a new or blank session",
                f"{len(attempts)} logins to the session that has ended, such as {describe(latest)}",
                "SoupBinTCP: after End of Session, that session cannot be joined again.",
            )

    # Waiting

    async def wait_until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Wait up to `seconds` for the condition, and return whether it holds."""
        return await wait_until(
            condition, seconds, before_each_poll=self.check_conduct, wake=self.observer.activity
        )

    async def expect(self, what: str, condition: Callable[[], object], limit: TimeLimit) -> None:
        """Wait for the condition, and fail the client if it does not hold within the limit.

        A client that may give up is excused instead. Otherwise a person has no limit.
        """
        began = trio.current_time()
        is_manual = self.dialogue.program.is_manual
        seconds = Timeouts().reconnect if is_manual else limit.seconds
        while not await self.wait_until(condition, seconds):
            if self.reason_to_give_up:
                raise self.excuse(f"it did not come back in {trio.current_time() - began:.0f} s")
            if not is_manual:
                raise TimeLimitError(what, limit, self._describe_last_refusal())

    def _describe_last_refusal(self) -> str:
        if not self.new_refusals:
            return ""
        return f". Its last {self.new_refusals[-1].connection.why_closed}"

    async def expect_login(
        self, port_name: str | None, limit: TimeLimit, *, refused: bool = False
    ) -> ObservedLogin:
        """Wait for a new accepted login, or with `refused` a refused one, and claim it.

        A primary port's name also matches its backup, and None matches any port.
        """
        unclaimed = self.new_refusals if refused else self.new_logins

        def matching() -> list[ObservedLogin]:
            return [
                login for login in unclaimed if port_name in (None, login.port.name, login.service)
            ]

        await self.expect(f"a login on {port_name}" if port_name else "a login", matching, limit)
        login = matching()[0]
        unclaimed.remove(login)
        if self.is_order_session_new and not refused:
            # An order given before it has read Login Accepted would belong to the old session.
            self.is_order_session_new = False
            await self.wait_until(lambda: login.has_sent_more or not login.is_connected, inf)
        return login

    async def expect_feed_logins(self, feed: str, limit: TimeLimit) -> None:
        """Wait for each login that a client makes in order to follow `feed`."""
        for service in feed_logins(feed):
            await self.expect_login(service, limit)

    async def expect_reconnection(self, service: str) -> bool:
        """Wait for a login if the client is not on that service. Return whether we waited."""
        if service == MOLD or self.market.connections(service):
            return False
        limit = self.dialogue.timeouts.reconnect_limit()
        await self.expect(f"a login on {service}", lambda: self.market.connections(service), limit)
        return True

    # Whether messages can reach it

    def can_receive(self, service: str) -> bool:
        """Return whether the service's messages will reach the client under the present faults."""
        if service == MOLD:
            return self._can_receive_mold()
        connections = self.market.connections(service)
        return any(not self._is_held_back(connection) for connection in connections)

    def _can_receive_mold(self) -> bool:
        """Return whether some line delivers packets, and repairs are not lost for good."""
        faults = self.market.venue.faults
        on_repairs = faults.on_line("rerequest")
        if on_repairs and on_repairs.fault.loss == 100 and not on_repairs.fault.count:
            return False
        for line in faults.lines:
            on_line = faults.on_line(line)
            if on_line is None or max(on_line.fault.loss, on_line.fault.reorder) < 100:
                return True
        return False

    def _is_held_back(self, connection: Connection) -> bool:
        """Return whether a fault is keeping messages from this connection."""
        for kind in FAULTS_THAT_HOLD_MESSAGES:
            active = self.market.venue.faults.find(kind, connection.port_name, connection.username)
            if active and (
                active.only_connections is None or connection in active.only_connections
            ):
                return True
        return False
