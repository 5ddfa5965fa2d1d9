"""The record of what a client does on the wire: its logins, requests and re-requests.

Whatever plays the exchange reports to the `note_` methods. For the real gateway that is
`gateway_tap.py`. The observer judges nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

import trio

from ....protocol import glimpse
from ....protocol.errors import DecodeError
from ....protocol.message import Message
from ....protocol.order_events import OrderRequest
from ....protocol.protocols import OrderEntryDescription, PortDescription, port_named
from ....protocol.session import LoginAttempt
from ..services import GLIMPSE
from .deliveries import DeliveryLog

AccountKey = tuple[str, str]  # A service and a username


class Closable(Protocol):
    """A connection, as far as the observer needs to know it."""

    has_logged_out: bool

    @property
    def why_closed(self) -> str:
        """Empty while the connection is open."""


@dataclass(eq=False)
class ObservedLogin:
    """One login that was answered and, if it was accepted, what followed on its connection."""

    connection: Closable
    port: PortDescription
    request: LoginAttempt
    at: float
    refusal: str = ""  # The code with which it was rejected
    username: str = ""
    first_sequence: int = 0  # Where the exchange began, which may not be where the client asked
    next_sequence: int = 0  # The first message that the socket has not yet taken
    # The first message that the account's previous connection was not sent, if this is a return
    resume_point: int | None = None
    heartbeats: int = 0  # From the client
    has_sent_more: bool = False  # Anything has arrived since the read that brought the login.
    sent_request_too_early: bool = False  # Before the login had been answered
    snapshot_end: int | None = None  # The ITCH number that End of Snapshot gave

    @property
    def service(self) -> str:
        return self.port.service

    @property
    def account(self) -> AccountKey:
        return self.port.service, self.username

    @property
    def requested_sequence(self) -> int:
        return self.request.requested_sequence_number

    @property
    def is_connected(self) -> bool:
        return not self.connection.why_closed


@dataclass(eq=False)
class ObservedRequest:
    """A well-formed message from the client on an order port."""

    login: ObservedLogin
    at: float
    data: bytes
    message: Message
    event: OrderRequest | None  # None if it bears no identifier, as an Account Query does not
    is_resend: bool  # The account has sent these very bytes before.
    was_discarded: bool = False  # We dropped the connection before the exchange acted on it.


class WireObserver:
    """Records one client's traffic. If `services` are given, it ignores the others."""

    def __init__(self, services: Collection[str] | None = None) -> None:
        self.connected_services: set[str] = set()  # With or without a login, and even if ignored
        self.logins: dict[str, list[ObservedLogin]] = defaultdict(list)  # Accepted, by service
        self.refusals: dict[str, list[ObservedLogin]] = defaultdict(list)
        self.deliveries: dict[AccountKey, DeliveryLog] = defaultdict(DeliveryLog)
        self.hung_up_on: set[str] = set()  # The services that the client left with no logout
        self.has_sent_request_too_early = False
        self.re_requests: list[bytes] = []
        self.repaired: set[int] = set()  # The MoldUDP64 messages that were sent again on request
        self.on_login: Callable[[ObservedLogin], None] = lambda login: None
        # Called before the exchange acts on the request
        self.on_request: Callable[[ObservedRequest], None] = lambda request: None
        self.on_discard: Callable[[ObservedRequest], None] = lambda request: None
        self.activity = trio.lowlevel.ParkingLot()  # Wakes waiters at a login, request or close
        self._services = services
        self._previous_login: dict[AccountKey, ObservedLogin] = {}
        self._last_was_refused: set[str] = set()  # Services
        self._request_bytes: set[tuple[AccountKey, bytes]] = set()

    def is_observed(self, port_name: str) -> bool:
        return self._services is None or port_named(port_name).service in self._services

    def connected_logins(self, service: str) -> list[ObservedLogin]:
        """Return the accepted logins to a service whose connections are still open."""
        return [login for login in self.logins[service] if login.is_connected]

    @property
    def is_logged_in_anywhere(self) -> bool:
        return any(login.is_connected for logins in self.logins.values() for login in logins)

    @property
    def logout_count(self) -> int:
        all_logins = (login for logins in self.logins.values() for login in logins)
        return len([login for login in all_logins if login.connection.has_logged_out])

    def forget_requests(self) -> None:
        """Stop counting earlier requests' bytes as resends, since a new session has begun."""
        self._request_bytes.clear()

    def note_connection(self, port_name: str) -> None:
        self.connected_services.add(port_named(port_name).service)

    def note_refused_login(
        self, connection: Closable, port_name: str, request: LoginAttempt, refusal: str
    ) -> None:
        login = ObservedLogin(
            connection, port_named(port_name), request, trio.current_time(), refusal
        )
        self.refusals[login.service].append(login)
        self._last_was_refused.add(login.service)
        self.on_login(login)
        self.activity.unpark_all()

    def note_accepted_login(
        self,
        connection: Closable,
        port_name: str,
        request: LoginAttempt,
        username: str,
        first_sequence: int,
    ) -> ObservedLogin:
        """Record an accepted login, with the message at which the client should have resumed."""
        login = ObservedLogin(
            connection,
            port_named(port_name),
            request,
            trio.current_time(),
            username=username,
            first_sequence=first_sequence,
            next_sequence=first_sequence,
        )
        previous = self._previous_login.get(login.account)
        # After a refusal, a client may rightly start afresh.
        if previous and not previous.is_connected and login.service not in self._last_was_refused:
            login.resume_point = previous.next_sequence
        self._last_was_refused.discard(login.service)
        self._previous_login[login.account] = login
        self.logins[login.service].append(login)
        if login.port.protocol.is_order_entry:
            self.deliveries[login.account].note_login(first_sequence, login.at)
        self.on_login(login)
        self.activity.unpark_all()
        return login

    def note_delivered(self, login: ObservedLogin, messages: list[bytes]) -> None:
        """Count sequenced messages that the socket has taken whole."""
        if not messages:
            return
        login.next_sequence += len(messages)
        if login.port.protocol.is_order_entry:
            log = self.deliveries[login.account]
            log.note_delivery(login.next_sequence - 1, trio.current_time())
        elif login.service == GLIMPSE:
            last = glimpse.decode(messages[-1])
            if isinstance(last, glimpse.EndOfSnapshot):
                login.snapshot_end = last.sequence_number

    def note_request(self, login: ObservedLogin, data: bytes) -> ObservedRequest | None:
        """Record a client's application message, and return it if it is a well-formed request.

        A message that came in the same read as the login is also recorded as too early.
        """
        if not login.has_sent_more:
            login.sent_request_too_early = True
            self.has_sent_request_too_early = True
        protocol = login.port.protocol
        if not isinstance(protocol, OrderEntryDescription):
            return None
        try:
            message = protocol.decode(data, inbound=True)
        except DecodeError:
            return None  # The conduct checks report it.
        is_resend = (login.account, data) in self._request_bytes
        self._request_bytes.add((login.account, data))
        event = protocol.request_event(message)
        request = ObservedRequest(login, trio.current_time(), data, message, event, is_resend)
        self.on_request(request)
        return request

    def note_discarded(self, request: ObservedRequest) -> None:
        """Record that the exchange will never act on a request.

        If the client sends the same bytes again, they count as a new request and not as a resend.
        """
        request.was_discarded = True
        if not request.is_resend:
            self._request_bytes.discard((request.login.account, request.data))
        self.on_discard(request)

    def note_closed(self, login: ObservedLogin, *, was_dropped: bool) -> None:
        """Record the end of a login's connection. `was_dropped` means that we ended it."""
        if not was_dropped and not login.connection.has_logged_out:
            self.hung_up_on.add(login.service)
        self.activity.unpark_all()

    def note_repair(self, first: int, count: int) -> None:
        """Record that the re-request server has sent `count` messages, from number `first` on."""
        self.repaired.update(range(first, first + count))
