"""All that a program does on the wire in one session."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import trio

from ....gateway.network.connection import Connection
from ....gateway.network.sockets import Address
from ....gateway.network.taps import Tap
from ....gateway.sequencing.venue import service_of
from ....protocol import glimpse, mold, soup
from ....protocol.captures.detect import decode
from ....protocol.errors import DecodeError
from ....protocol.soup.packets import split
from .checks import ORDERS
from .request_audit import Ledger


@dataclass(eq=False)
class Visit:
    """A connection whose login was accepted."""

    connection: Connection
    at: float
    wanted: int
    due: int | None  # The first message that its last connection was not sent, if it had one
    next_sequence: int  # As far as the socket has taken
    heartbeats: int = 0  # Of the program's
    was_hasty: bool = False
    snapshot_ends_at: int | None = None

    @property
    def is_live(self) -> bool:
        return not self.connection.why_closed


class Observer(Tap):
    def __init__(self) -> None:
        self.visits: dict[str, list[Visit]] = defaultdict(list)  # By service
        self.refusals: dict[str, list[Connection]] = defaultdict(list)
        self.opened_on: set[str] = set()
        self.ledgers: dict[tuple[str, str], Ledger] = {}  # By service and username
        self.re_requests: list[bytes] = []
        self.repaired: set[int] = set()
        self.repair_port = 0
        self._visit_of: dict[Connection, Visit] = {}
        self._unread: dict[tuple[Connection, bool], bytes] = defaultdict(bytes)
        self._refused: set[str] = set()  # The services whose last login was
        self._just_in: set[Connection] = set()
        self._early: list[bytes] = []  # Sent along with Login Accepted, before `login` is called

    def live(self, service: str) -> list[Visit]:
        return [visit for visit in self.visits[service] if visit.is_live]

    def ledgers_of(self, service: str) -> list[Ledger]:
        return [ledger for (uses, _), ledger in self.ledgers.items() if uses == service]

    def opened(self, connection: Connection) -> None:
        self.opened_on.add(service_of(connection.port_name))

    def login(self, connection: Connection, request: soup.LoginRequest) -> None:
        service, now = service_of(connection.port_name), trio.current_time()
        if connection.refusal:
            self.refusals[service].append(connection)
            self._refused.add(service)
        if not connection.seat:
            return
        own = [x for x in self.visits[service] if x.connection.username == connection.username]
        due = own[-1].next_sequence if own and not own[-1].is_live else None
        if service in self._refused:  # It may rightly start afresh.
            self._refused.remove(service)
            due = None
        first = connection.first_sequence
        visit = Visit(connection, now, request.requested_sequence_number, due, first)
        self.visits[service].append(visit)
        self._visit_of[connection] = visit
        self._just_in.add(connection)
        if service in ORDERS:
            fresh = Ledger(service, connection.seat.stream)
            self.ledgers.setdefault((service, connection.username), fresh).rewind(first, now)
        early, self._early = self._early, []
        self._count_sent(visit, early)

    def _packets(self, connection: Connection, is_theirs: bool, data: bytes) -> list[bytes]:
        key = connection, is_theirs
        bodies, self._unread[key] = split(self._unread[key] + data)
        return bodies

    def sent(self, connection: Connection, data: bytes) -> None:
        bodies = self._packets(connection, False, data)
        if visit := self._visit_of.get(connection):
            self._count_sent(visit, bodies)
        elif connection.seat:
            self._early += bodies

    def _count_sent(self, visit: Visit, bodies: list[bytes]) -> None:
        messages = [body[1:] for body in bodies if body[:1] == b"S"]
        visit.next_sequence += len(messages)
        service = service_of(visit.connection.port_name)
        if ledger := self.ledgers.get((service, visit.connection.username)):
            ledger.delivered(visit.next_sequence - 1, trio.current_time())
        last = glimpse.decode(messages[-1]) if messages and service == "glimpse" else None
        if isinstance(last, glimpse.EndOfSnapshot):
            visit.snapshot_ends_at = last.sequence_number

    def received(self, connection: Connection, data: bytes) -> None:
        self._just_in.discard(connection)
        bodies = self._packets(connection, True, data)
        if visit := self._visit_of.get(connection):
            visit.heartbeats += bodies.count(b"R")

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        self._visit_of[connection].was_hasty |= connection in self._just_in
        ledger = self.ledgers.get((service_of(connection.port_name), connection.username))
        for data in messages:
            with suppress(DecodeError):  # The conduct checks report it.
                if ledger:
                    ledger.requested(data, decode(ledger.protocol, True, data), trio.current_time())

    def closed(self, connection: Connection) -> None:
        for is_theirs in (False, True):
            self._unread.pop((connection, is_theirs), None)

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        if destination[1] == self.repair_port:
            self.re_requests.append(data)
        elif source[1] == self.repair_port:
            _, first, count = mold.decode_header(data)
            self.repaired.update(range(first, first + count))
