"""The client's connections: waiting for them, and judging how it keeps them."""

from collections.abc import Awaitable, Callable
from math import inf
from typing import Any, NamedTuple

import trio

from ....gateway.config.faults import Coalesce, Delay, Silence, Withhold
from ....gateway.translation.describe import describe
from ....protocol.soup.packets import NOT_AUTHORIZED
from ..failures import ExcusedError, ExitedError, FailedError
from ..market.hosted import Stage
from ..program.manual import unless_gone
from ..wire.observer import Login, Witness
from .dialogue import Dialogue, Limit, Patience

CONDUCT = {  # What was expected, and the rule
    "late_heartbeat": ("a packet every second", "SoupBinTCP: a heartbeat follows 1 s of silence."),
    "wrong_sequence": (
        "a login at the first message that it has not seen",
        "SoupBinTCP: a login names the next message wanted. Earlier ones are not sent.",
    ),
    "reused_identifier": (
        "a new identifier for each new order",
        "OUCH: a request with a used identifier is taken for a resend, and dropped.",
    ),
    "wrong_direction": ("only a client's packets", "SoupBinTCP: a client sends L, U, R, O and +."),
    "malformed": ("well-formed messages", "OUCH and SoupBinTCP: each field's layout and values."),
    "reconnect_storm": ("a pause between logins", "Venues limit logins. The rate here is ours."),
}
STORMS_MAX = 3  # Each is 11 logins. Fewer is a brisk client, and more is one that never pauses.
ENDED_SESSION_TRIES_MAX = 3
HOLDING_BACK = Withhold, Silence, Delay, Coalesce


def lapse(name: str, came: str) -> FailedError:
    expected, rule = CONDUCT[name]
    return FailedError(expected, came, rule)


class Leave(NamedTuple):
    """Why the client is free to give up now, and how."""

    cause: str
    with_error: bool = True  # It may exit with any status, or answer with errors.


class Sessions:
    def __init__(self, stage: Stage[Any], witness: Witness, dialogue: Dialogue) -> None:
        self.stage, self.witness, self.dialogue = stage, witness, dialogue
        self.warnings: dict[str, None] = {}
        self.leave: Leave | None = None
        self.may_be_refused = False  # By the case's doing, and not for a bad login
        self.is_session_new = False
        self.ended_session: str | None = None  # The client was sent its End of Session.

    def note_login(self, login: Login) -> None:
        connection, request, _ = login
        wanted, granted = request.requested_sequence_number, connection.first_sequence
        if connection.seat:
            is_other = wanted and granted != wanted
            self.leave = Leave(f"a login granted at {granted}, not {wanted}") if is_other else None
            return
        self.dialogue.tell(f"On {connection.port_name}: {connection.why_closed}.")
        cause = f"a login rejected with {connection.refusal}"
        if self.may_be_refused and connection.refusal == NOT_AUTHORIZED:
            self.leave = Leave(cause)
        elif self.may_be_refused and request.requested_session:  # A blank one has yet to begin.
            self.give_leave_for_session(cause)

    def give_leave_for_session(self, cause: str, *, with_error: bool = True) -> None:
        """No specification makes a client follow another session, unless it says that it does."""
        if not self.dialogue.claims("new_sessions"):
            self.leave = Leave(cause, with_error)

    def excuse(self, what: str) -> ExcusedError:
        assert self.leave
        return ExcusedError(f"After {self.leave.cause}, {what}. That is lawful")

    async def while_it_runs(self, task: Callable[[], Awaitable[None]]) -> None:
        """The client's end ends the task, as a failure unless it had leave."""
        try:
            await unless_gone(self.dialogue.driver, task)
        except ExitedError as ending:
            leave = self.leave
            if leave and (ending.status == 0 or (ending.status > 0 and leave.with_error)):
                raise self.excuse(ending.came) from None
            raise

    def check(self) -> None:
        """Raises for any lapse so far."""
        storms = 0
        for remark in self.stage.server.conduct.remarks:
            storms += remark.lapse == "reconnect_storm"
            if remark.lapse != "reconnect_storm":
                raise lapse(remark.lapse, f"on {remark.port}, {remark.text}")
            if storms > STORMS_MAX:
                raise lapse(remark.lapse, f"on {remark.port}, login after login with no pause")
            self.warnings[f"On {remark.port}, {remark.text}."] = None
        if self.witness.was_hasty:
            raise FailedError(
                "nothing but Debug packets until the login is answered",
                "a request right behind the Login Request",
                "SoupBinTCP: a client may send messages once Login Accepted has arrived.",
            )
        stale = [
            r for _, r, _ in self.witness.refusals if r.requested_session == self.ended_session
        ]
        if stale:
            self.warnings["It asked for a session that it had been told has ended."] = None
        if len(stale) > ENDED_SESSION_TRIES_MAX:
            raise FailedError(
                "a login to a new or blank session",
                f"{len(stale)} logins to the session that has ended, such as {describe(stale[-1])}",
                "SoupBinTCP: after End of Session, that session cannot be joined again.",
            )

    async def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        with trio.move_on_after(seconds):
            await self.witness.until(condition, self.check)
            return True
        return False

    async def expect(self, what: str, condition: Callable[[], object], limit: Limit) -> None:
        """A client that has leave to stay away is not waited for without end."""
        began = trio.current_time()
        is_person = self.dialogue.driver.is_person
        while not await self.wait(condition, Patience().reconnect if is_person else limit.seconds):
            if self.leave:
                raise self.excuse(f"it did not come back in {trio.current_time() - began:.0f} s")
            if not is_person:
                raise FailedError(what, str(limit) + self._last_refusal())

    def _last_refusal(self) -> str:
        refusals = self.witness.refusals
        return f". Its last {refusals[-1].connection.why_closed}" if refusals else ""

    async def expect_login(self, port: str, limit: Limit, *, refused: bool = False) -> Login:
        logins = self.witness.refusals if refused else self.witness.logins

        def found() -> Login | None:
            return next((x for x in logins if x.connection.port_name.startswith(port)), None)

        await self.expect(f"a login on {port}" if port else "a login", found, limit)
        login = found()
        assert login
        logins.remove(login)
        if self.is_session_new and not refused:
            # An order given before it has read Login Accepted would belong to the old session.
            self.is_session_new, connection = False, login.connection
            await self.wait(
                lambda: connection.why_closed or connection.session.heard_at > login.at, inf
            )
        return login

    async def regain(self, service: str) -> bool:
        """If the client has no connection to that service, waits for one and returns True."""
        if service == "mold" or self.witness.connections(service):
            return False
        limit = self.dialogue.patience.to_return()
        await self.expect(f"a login on {service}", lambda: self.witness.connections(service), limit)
        return True

    def can_hear(self, service: str) -> bool:
        """Whether what is in its stream now will reach the client with no further step."""
        faults = self.stage.server.venue.faults
        if service == "mold":
            repairs = faults.on_line("rerequest")
            if repairs and repairs.fault.loss == 100 and not repairs.fault.count:
                return False
            harms = (faults.on_line(line) for line in faults.lines)
            return any(not each or max(each.fault.loss, each.fault.reorder) < 100 for each in harms)
        return any(
            not any(
                (found := faults.find(kind, each.port_name, each.username))
                and (found.only is None or each in found.only)
                for kind in HOLDING_BACK
            )
            for each in self.witness.connections(service)
        )
