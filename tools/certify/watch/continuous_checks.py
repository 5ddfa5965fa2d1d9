"""The checks that run all through a session of the drill, whatever the exercise."""

from collections import Counter
from math import inf

from ....gateway.network.conduct import LapseRecord
from ....gateway.network.mold import why_unanswerable
from ....gateway.translation.describe import describe
from ....protocol.order_events import EnterRequest
from ....protocol.protocols import service_of
from ...harness.services import GLIMPSE, ITCH, MOLD, ORDER_SERVICES
from ...harness.wire.conduct import CONDUCT_RULES, NO_EARLY_REQUEST
from ...harness.wire.observer import ObservedLogin, ObservedRequest
from .checks import CONNECTED_SERVICES
from .request_audit import Fingerprint, RequestAudit, fingerprints
from .session import DrillSession

CHECK_FOR_LAPSE = {
    "late_heartbeat": "heartbeats",
    "wrong_sequence": "sequence-numbers",
    "malformed": "login",
    "reused_identifier": "identifiers",
    "wrong_direction": "login",
    "reconnect_storm": "refused-login",
}
# A request may cross the report of its order's end on the wire. Up to this late, it is only a race.
RACE_SECONDS = 0.1
# One request that is later than this fails the check. So do several that are later than a race, if
# they are spread over longer than this, which one stall of the program would not explain.
LATE_SECONDS_MAX = 1.0
LATE_REQUESTS_FOR_A_PATTERN = 3


class ContinuousChecks:
    """Grades logins, sequence numbers, identifiers, dead orders, duplicates and re-requests."""

    def __init__(self, session: DrillSession) -> None:
        self._session = session
        self._observer = session.observer
        self._grades = session.grades
        self._re_requests_checked = 0
        self._late_requests_checked: Counter[RequestAudit] = Counter()

    # During the session

    def check_new_traffic(self) -> None:
        """Fail what has gone wrong since the last call, while the transcript still shows it."""
        lapses = self._session.market.server.conduct.lapses
        while lapses:
            self._grade_lapse(lapses.popleft())
        for request in self._observer.re_requests[self._re_requests_checked :]:
            if why := why_unanswerable(request, self._session.exchange):
                self._grades.mark_failed("re-requests", MOLD, "a request that can be served", why)
        self._re_requests_checked = len(self._observer.re_requests)
        for (service, _username), audit in self._session.audits.items():
            if len(audit.late_requests) > self._late_requests_checked[audit]:
                self._late_requests_checked[audit] = len(audit.late_requests)
                self._fail_if_too_late(service, audit)

    def _grade_lapse(self, record: LapseRecord) -> None:
        """Fail the check that covers a lapse which the gateway noticed. A storm is a warning."""
        service = service_of(record.port)
        check = CHECK_FOR_LAPSE[record.lapse]
        if record.lapse == "reconnect_storm":
            self._grades.warn(check, service, f"It made {record.text}.")
            return
        if service == GLIMPSE:
            check = "snapshot" if record.lapse == "wrong_sequence" else "login"
        self._grades.mark_failed(check, service, CONDUCT_RULES[record.lapse].expected, record.text)

    def _fail_if_too_late(self, service: str, audit: RequestAudit) -> None:
        """Fail `dead-orders` if the requests for ended orders are more than a race or a stall."""
        late = [request for request in audit.late_requests if request.seconds_late > RACE_SECONDS]
        if not late:
            return
        worst = max(late, key=lambda request: request.seconds_late)
        seconds_spanned = late[-1].at - late[0].at
        is_pattern = len(late) >= LATE_REQUESTS_FOR_A_PATTERN and seconds_spanned > LATE_SECONDS_MAX
        if is_pattern or worst.seconds_late > LATE_SECONDS_MAX:
            expected = "no request for an order after its end has been delivered"
            observed = f"{len(late)} of them, the latest by {worst.seconds_late:.2f} s"
            self._grades.mark_failed("dead-orders", service, expected, observed, worst.evidence)

    # At its end

    def conclude(self) -> None:
        """Give the final grades. A check passes only if the session gave it something to judge."""
        self.check_new_traffic()
        for service in (*CONNECTED_SERVICES, GLIMPSE):
            self._grade_logins(service)
        for service in CONNECTED_SERVICES:
            self._grade_sequence_numbers(service)
        for service in ORDER_SERVICES:
            for audit in self._session.audits_of(service):
                self._grade_identifiers(service, audit)
                self._grade_dead_orders(service, audit)
            if service in self._session.lost_acknowledgements:
                self._grade_duplicates(service)
        for login in self._observer.logins[GLIMPSE]:
            if login.snapshot_end:
                self._grade_join_after_snapshot(login, login.snapshot_end)
        if count := len(self._observer.re_requests):
            self._grades.mark_passed("re-requests", MOLD, f"it sent {count:,}, all of them sound")
        elif self._session.is_on(MOLD):
            self._grades.mark_not_seen("re-requests", MOLD, "it sent none")

    def _grade_logins(self, service: str) -> None:
        """Grade `login` on a service, from the program's accepted and refused logins there."""
        grades = self._grades
        logins = self._observer.logins[service]
        refusals = self._observer.refusals[service]
        if any(login.sent_request_too_early for login in logins):
            observed = "a request right behind its login"
            grades.mark_failed("login", service, NO_EARLY_REQUEST.expected, observed)
        elif logins:
            grades.mark_passed("login", service, f"it logged in as {logins[0].username}")
        elif refusals and not self._session.is_refusing_logins:
            why = refusals[-1].connection.why_closed
            observed = f"{why}. --username and --password name another login"
            grades.mark_failed("login", service, "a login that can be accepted", observed)
        elif service in self._observer.connected_services and not refusals:
            grades.mark_failed("login", service, "a Login Request", "a connection without one")

    def _grade_sequence_numbers(self, service: str) -> None:
        """Pass a program that came back and skipped nothing. The gateway has failed any skip."""
        check = "sequence-numbers"
        logins = self._observer.logins[service]
        # For each return: by how many messages it asked beyond the first that it had not been sent
        skips = [
            login.requested_sequence - login.resume_point
            for login in logins
            if login.resume_point and login.requested_sequence
        ]
        if skips and max(skips) <= 0:
            self._grades.mark_passed(check, service, f"it skipped none in {len(skips)} returns")
        elif len(logins) > 1:
            self._grades.mark_not_seen(check, service, "it came back with no message to miss")
        elif logins:
            self._grades.mark_not_seen(check, service, "it never came back")
        if skips and min(skips) < 0:
            warning = (
                "It asked again for messages that it had been sent. The wire cannot show that it "
                "discards them."
            )
            self._grades.warn(check, service, warning)

    def _grade_identifiers(self, service: str, audit: RequestAudit) -> None:
        """Pass a program that sent several orders. The gateway has failed any reused identifier."""
        count = len(audit.entries)
        if count > 1:
            seen = f"its {count:,} orders each had their own"
            self._grades.mark_passed("identifiers", service, seen)
        else:
            self._grades.mark_not_seen("identifiers", service, "it sent no second order")

    def _grade_dead_orders(self, service: str, audit: RequestAudit) -> None:
        """Pass a program that went on changing orders after some had ended, and never too late."""
        check = "dead-orders"
        grades = self._grades
        if audit.changes_to_unknown_orders:
            example = describe(audit.changes_to_unknown_orders[0])
            grades.warn(check, service, f"It named no order of its own: {example}")
        late = [request for request in audit.late_requests if request.seconds_late > RACE_SECONDS]
        if late:
            why = f"{len(late)} came late, too few to tell from a stall"
            grades.mark_not_seen(check, service, why)
        elif not audit.change_count:
            grades.mark_not_seen(check, service, "it sent no cancel, replace or modify")
        elif audit.seconds_of_changes_after_an_ending < RACE_SECONDS:
            grades.mark_not_seen(check, service, "it sent none after a fill or a reject")
        else:
            grades.mark_passed(check, service, "it named only live orders, races apart")

    def _grade_duplicates(self, service: str) -> None:
        """Fail a program that entered an unacknowledged order again under a new identifier.

        This waits for the session's end, which shows whether it repeats such orders on purpose.
        """
        check = "duplicates"
        lost, later = self._session.lost_acknowledgements[service]
        lost_ids = {_entry_in(request).order_id for request in lost}
        new_orders = [request for request in later if _entry_in(request).order_id not in lost_ids]
        repeated_on_purpose: set[Fingerprint] = set()
        for audit in self._session.audits_of(service):
            repeated_on_purpose |= audit.repeated_on_purpose
        has_lookalike = False
        for first in lost:
            for second in new_orders:
                shared = set(fingerprints(_entry_in(first))) & set(fingerprints(_entry_in(second)))
                if shared - repeated_on_purpose:
                    expected = "the same identifier, or no resend"
                    lines = [describe(first.message), f"after the drop: {describe(second.message)}"]
                    observed = "the order again, as new"
                    self._grades.mark_failed(check, service, expected, observed, lines)
                    return
                if shared:
                    has_lookalike = True
        if len(new_orders) < len(later):
            self._grades.mark_passed(check, service, "it resent under the same identifier")
        elif has_lookalike:
            why = "it often repeats an order's terms, so a double cannot be told from a new order"
            self._grades.mark_not_seen(check, service, why)
        else:
            self._grades.mark_passed(check, service, "it did not resend")

    def _grade_join_after_snapshot(self, snapshot: ObservedLogin, snapshot_end: int) -> None:
        """Check that the program's next ITCH login missed nothing from `snapshot_end` on."""
        check = "snapshot"
        grades = self._grades
        join = self._itch_login_after(snapshot)
        if join is None:
            grades.mark_not_seen(check, GLIMPSE, "it did not then log in to ITCH")
            return
        wanted = join.requested_sequence
        if max(wanted, join.first_sequence) > snapshot_end:
            observed = f"one from {wanted:,}, which began at {join.first_sequence:,}"
            grades.mark_failed(check, GLIMPSE, f"an ITCH login from {snapshot_end:,}", observed)
        elif wanted == 0:
            grades.mark_not_seen(check, GLIMPSE, "it joined ITCH with nothing to miss")
        else:
            grades.mark_passed(check, GLIMPSE, f"it joined ITCH at {wanted:,}")
            if wanted < snapshot_end:
                warning = (
                    f"The snapshot ended at {snapshot_end:,}. The wire cannot show that it "
                    "discards the messages before that."
                )
                grades.warn(check, GLIMPSE, warning)

    def _itch_login_after(self, snapshot: ObservedLogin) -> ObservedLogin | None:
        """Return the program's first ITCH login between this snapshot and its next one."""
        logins = self._observer.logins
        later_snapshots = [login.at for login in logins[GLIMPSE] if login.at > snapshot.at]
        until = min(later_snapshots, default=inf)
        return next((login for login in logins[ITCH] if snapshot.at <= login.at < until), None)


def _entry_in(request: ObservedRequest) -> EnterRequest:
    assert isinstance(request.event, EnterRequest)
    return request.event
