"""The checks that run all through a session, whatever the exercise."""

from collections import Counter

from ....gateway.network.conduct import Remark
from ....gateway.network.mold import fault_in_request
from ....gateway.sequencing.venue import service_of
from ....gateway.translation.describe import describe
from ...harness.adapter.monitor import CONDUCT
from .checks import ORDERS, SOUP
from .request_audit import Ledger, likenesses
from .session import Floor

LAPSES = {
    "late_heartbeat": "heartbeats", "wrong_sequence": "sequence-numbers", "malformed": "login",
    "reused_identifier": "identifiers", "wrong_direction": "login",
    "reconnect_storm": "refused-login",
}  # fmt: skip
# A request may cross the news of its order's end. It fails if it is later than the second figure,
# or if so many are later than the first, over a longer time than one stall would explain.
RACE_SECONDS, STALE_SECONDS, STALE_MAX = 0.1, 1.0, 3


class Standing:
    def __init__(self, floor: Floor) -> None:
        self._floor, self._observer, self._grades = floor, floor.observer, floor.grades
        self._re_requests = 0
        self._stale: Counter[Ledger] = Counter()

    def look(self) -> None:
        """Fails what has gone wrong since the last look, while the transcript still shows it."""
        remarks = self._floor.stage.server.conduct.remarks
        while remarks:
            self._note(remarks.popleft())
        for request in self._observer.re_requests[self._re_requests :]:
            if why := fault_in_request(request, self._floor.exchange):
                self._grades.failed("re-requests", "mold", "a request that can be served", why)
        self._re_requests = len(self._observer.re_requests)
        for (service, _), ledger in self._observer.ledgers.items():
            if len(ledger.stale) > self._stale[ledger]:
                self._stale[ledger] = len(ledger.stale)
                self._look_at_stale(service, ledger)

    def _note(self, remark: Remark) -> None:
        service, check = service_of(remark.port), LAPSES[remark.lapse]
        if remark.lapse == "reconnect_storm":
            self._grades.warn(check, service, f"It made {remark.text}.")
            return
        if service == "glimpse":
            check = "snapshot" if remark.lapse == "wrong_sequence" else "login"
        self._grades.failed(check, service, CONDUCT[remark.lapse][0], remark.text)

    def _look_at_stale(self, service: str, ledger: Ledger) -> None:
        late = [each for each in ledger.stale if each.seconds > RACE_SECONDS]
        is_habit = len(late) >= STALE_MAX and late[-1].at - late[0].at > STALE_SECONDS
        if is_habit or any(each.seconds > STALE_SECONDS for each in late):
            worst = max(late, key=lambda each: each.seconds)
            came = f"{len(late)} of them, the latest by {worst.seconds:.2f} s"
            expected = "no request for an order after its end has been delivered"
            self._grades.failed("dead-orders", service, expected, came, worst.evidence)

    def conclude(self) -> None:
        """A check that has not failed passes only if the session gave it something to judge."""
        self.look()
        for service in (*SOUP, "glimpse"):
            self._conclude_login(service)
        for service in SOUP:
            self._conclude_sequence(service)
        for service in ORDERS:
            for ledger in self._observer.ledgers_of(service):
                self._conclude_orders(service, ledger)
            if service in self._floor.resends:
                self._conclude_resends(service)
        self._conclude_snapshots()
        if count := len(self._observer.re_requests):
            self._grades.passed("re-requests", "mold", f"it sent {count:,}, all of them sound")
        elif self._floor.is_on("mold"):
            self._grades.not_seen("re-requests", "mold", "it sent none")

    def _conclude_login(self, service: str) -> None:
        visits, refusals = self._observer.visits[service], self._observer.refusals[service]
        if any(visit.was_hasty for visit in visits):
            expected = "nothing but Debug packets until the login is answered"
            self._grades.failed("login", service, expected, "a request right behind its login")
        elif visits:
            self._grades.passed(
                "login", service, f"it logged in as {visits[0].connection.username}"
            )
        elif refusals and not self._floor.is_refusing:
            came = f"{refusals[-1].why_closed}. --username and --password name another login"
            self._grades.failed("login", service, "a login that can be accepted", came)
        elif service in self._observer.opened_on and not refusals:
            self._grades.failed("login", service, "a Login Request", "a connection without one")

    def _conclude_sequence(self, service: str) -> None:
        visits, check = self._observer.visits[service], "sequence-numbers"
        returns = [(visit.wanted, visit.due) for visit in visits if visit.due and visit.wanted]
        if returns and all(wanted <= due for wanted, due in returns):
            self._grades.passed(check, service, f"it skipped none in {len(returns)} returns")
        elif visits:
            why = "it came back with no message to miss" if visits[1:] else "it never came back"
            self._grades.not_seen(check, service, why)
        if any(wanted < due for wanted, due in returns):
            text = "It asked again for messages that it had been sent. The wire cannot show that "
            self._grades.warn(check, service, text + "it discards them.")

    def _conclude_orders(self, service: str, ledger: Ledger) -> None:
        grades = self._grades
        if (count := len(ledger.entries)) > 1:
            grades.passed("identifiers", service, f"its {count:,} orders each had their own")
        else:
            grades.not_seen("identifiers", service, "it sent no second order")
        for request in ledger.strangers[:1]:
            grades.warn(
                "dead-orders", service, f"It named no order of its own: {describe(request)}"
            )
        if late := sum(each.seconds > RACE_SECONDS for each in ledger.stale):
            grades.not_seen(
                "dead-orders", service, f"{late} came late, too few to tell from a stall"
            )
        elif not ledger.changes:
            grades.not_seen("dead-orders", service, "it sent no cancel, replace or modify")
        elif ledger.seconds_after_surprise < RACE_SECONDS:
            grades.not_seen("dead-orders", service, "it sent none after a fill or a reject")
        else:
            grades.passed("dead-orders", service, "it named only live orders, races apart")

    def _conclude_resends(self, service: str) -> None:
        """Only now is it known whether the program repeats an order as a matter of course."""
        lost, after = self._floor.resends[service]
        names = {each.name for each in lost}
        habits = {x for ledger in self._observer.ledgers_of(service) for x in ledger.habits}
        is_unclear = False
        for first in lost:
            for second in (each for each in after if each.name not in names):
                alike = set(likenesses(first.request)) & set(likenesses(second.request))
                is_unclear |= bool(alike)
                if alike - habits:
                    lines = [describe(first.request), f"after the drop: {describe(second.request)}"]
                    expected, came = "the same identifier, or no resend", "the order again, as new"
                    self._grades.failed("duplicates", service, expected, came, lines)
        if names & {each.name for each in after}:
            self._grades.passed("duplicates", service, "it resent under the same identifier")
        elif is_unclear:
            why = "it often repeats an order's terms, so a double cannot be told from a new order"
            self._grades.not_seen("duplicates", service, why)
        else:
            self._grades.passed("duplicates", service, "it did not resend")

    def _conclude_snapshots(self) -> None:
        visits = self._observer.visits
        for taken in (each for each in visits["glimpse"] if each.snapshot_ends_at):
            first = taken.snapshot_ends_at or 0
            newer = min((x.at for x in visits["glimpse"] if x.at > taken.at), default=float("inf"))
            join = next((x for x in visits["itch"] if taken.at <= x.at < newer), None)
            if join is None:
                self._grades.not_seen("snapshot", "glimpse", "it did not then log in to ITCH")
            elif (granted := join.connection.first_sequence) > first or join.wanted > first:
                came = f"one from {join.wanted:,}, which began at {granted:,}"
                self._grades.failed("snapshot", "glimpse", f"an ITCH login from {first:,}", came)
            elif join.wanted:
                self._grades.passed("snapshot", "glimpse", f"it joined ITCH at {join.wanted:,}")
                if join.wanted < first:
                    text = (
                        f"The snapshot ended at {first:,}. The wire cannot show that it discards "
                    )
                    self._grades.warn("snapshot", "glimpse", text + "the messages before that.")
            else:
                self._grades.not_seen("snapshot", "glimpse", "it joined ITCH with nothing to miss")
