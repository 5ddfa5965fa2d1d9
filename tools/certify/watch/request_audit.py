"""Compares each of an account's requests with what the program had been sent by then."""

from typing import NamedTuple

from ....gateway.translation.describe import describe
from ....protocol import order_events as events
from ....protocol.message import Message
from ....protocol.protocols import OrderEntryDescription
from ....protocol.stream import MessageStore
from ...harness.models.account import AccountOrders, AccountReport
from ...harness.wire.deliveries import DeliveryLog
from ...harness.wire.observer import ObservedRequest

CHANGE_REQUESTS = (events.CancelRequest, events.ReplaceRequest, events.ModifyRequest)

Fingerprint = tuple[object, ...]


class LateRequest(NamedTuple):
    """A request to change an order whose end had already been delivered."""

    at: float
    seconds_late: float
    evidence: list[str]


def fingerprints(entry: events.EnterRequest) -> list[Fingerprint]:
    """Return the values by which another Enter could be recognized as this one over again.

    Those are its terms alone, and its terms with the client's own label if it has one.
    """
    terms = entry.side, entry.shares, entry.symbol, entry.price
    if entry.client_label:
        return [terms, (*terms, entry.client_label)]
    return [terms]


class RequestAudit:
    """Follows one account on one order port, through a session of the drill."""

    def __init__(
        self, protocol: OrderEntryDescription, stream: MessageStore, deliveries: DeliveryLog
    ) -> None:
        self.stream = stream
        self.requests: list[ObservedRequest] = []  # Those with an identifier, resends included
        self.entries: dict[str, events.EnterRequest] = {}  # The first Enter of each identifier
        self.change_count = 0
        self.late_requests: list[LateRequest] = []
        self.changes_to_unknown_orders: list[Message] = []
        # The fingerprints that the program entered again after it had had the first one's answer
        self.repeated_on_purpose: set[Fingerprint] = set()
        # How long the program sent changes for, once a fill or a reject had ended one of its orders
        self.seconds_of_changes_after_an_ending = 0.0
        self._protocol = protocol
        self._deliveries = deliveries
        self._account = AccountOrders()
        self._reports: dict[int, AccountReport] = {}  # By message number
        self._last_read = 0
        self._first_unrequested_ending: int | None = None  # A message's number
        self._requested_ids: set[str] = set()  # By an Enter or a Replace
        self._latest_entry_with: dict[Fingerprint, ObservedRequest] = {}

    def delivered_reports(self, after: int) -> list[events.OrderReport]:
        """Return the reports that follow message number `after` and have been delivered."""
        self._catch_up()
        numbers = range(after + 1, self._deliveries.last_number + 1)
        return [self._reports[number].event for number in numbers if number in self._reports]

    def add_request(self, request: ObservedRequest) -> None:
        """Audit a request that has just arrived, before the exchange acts on it."""
        event = request.event
        if event is None:
            return
        self.requests.append(request)
        if request.is_resend:  # OUCH lets any request be sent again.
            return
        self._catch_up()
        if isinstance(event, CHANGE_REQUESTS):
            self._audit_change(request, event.target_id)
        if isinstance(event, events.EnterRequest) and event.order_id not in self.entries:
            self._audit_entry(request, event)
        if isinstance(event, events.RequestWithTerms):
            self._requested_ids.add(event.order_id)

    def _catch_up(self) -> None:
        """Apply the stream's new messages to the model of the account."""
        for data in self.stream.messages(self._last_read + 1):
            self._last_read += 1
            message = self._protocol.decode(data, inbound=False)
            event = self._protocol.report_event(message)
            if event is None:
                continue
            report = AccountReport(self._last_read, message, event)
            self._reports[report.number] = report
            self._account.apply(report)
            is_fill_or_reject = isinstance(event, events.OrderFilled | events.OrderRejected)
            is_ending = is_fill_or_reject and event.order_id in self._account.ended_in
            if is_ending and self._first_unrequested_ending is None:
                self._first_unrequested_ending = report.number

    def _audit_entry(self, request: ObservedRequest, entry: events.EnterRequest) -> None:
        """Record a new order, and note if it repeats one that the program knew was answered."""
        self.entries[entry.order_id] = entry
        for fingerprint in fingerprints(entry):
            earlier = self._latest_entry_with.get(fingerprint)
            if earlier and self._was_answer_delivered(earlier):
                self.repeated_on_purpose.add(fingerprint)
            self._latest_entry_with[fingerprint] = request

    def _was_answer_delivered(self, entry: ObservedRequest) -> bool:
        """Return whether the Enter's answer was delivered, other than by a replay after a drop."""
        assert entry.event
        answer_number = self._account.answered_in.get(entry.event.order_id)
        delivered_at = self._deliveries.delivered_at(answer_number)
        if delivered_at is None:
            return False
        return not entry.at < self._deliveries.last_login_at <= delivered_at

    def _audit_change(self, request: ObservedRequest, order_id: str) -> None:
        """Count a cancel, replace or modify, and record it if its order is unknown or has ended.

        An order has ended only once the report of that has been delivered.
        """
        self.change_count += 1
        first_ending_at = self._deliveries.delivered_at(self._first_unrequested_ending)
        if first_ending_at is not None:
            self.seconds_of_changes_after_an_ending = max(
                self.seconds_of_changes_after_an_ending, request.at - first_ending_at
            )
        if order_id not in self._requested_ids and order_id not in self._account.answered_in:
            self.changes_to_unknown_orders.append(request.message)
            return
        ending_number = self._account.ended_in.get(order_id)
        delivered_at = self._deliveries.delivered_at(ending_number)
        if ending_number is None or delivered_at is None:
            return
        seconds_late = request.at - delivered_at
        evidence = [
            f"#{ending_number} {describe(self._reports[ending_number].message)}",
            f"{seconds_late:.2f} s after that was delivered: {describe(request.message)}",
        ]
        self.late_requests.append(LateRequest(request.at, seconds_late, evidence))
