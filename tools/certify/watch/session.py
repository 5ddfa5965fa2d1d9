"""One session of a drill: the market, the program in it, and the tools that exercises use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

import trio

from ....engine.commands import Command
from ....engine.orders import Order
from ....gateway.config.faults import ClearFaults, PortName
from ....gateway.sequencing.exchange import Exchange
from ....gateway.translation.describe import describe_command
from ....protocol.order_events import OrderReport
from ....protocol.protocols import OrderEntryDescription
from ...harness.market.hosted import HostedMarket
from ...harness.services import MOLD
from ...harness.timeouts import Timeouts, never, wait_until
from ...harness.wire.observer import AccountKey, ObservedLogin, ObservedRequest, WireObserver
from ...harness.wire.socket_tables import listeners, unread_by_client, unread_bytes
from ...harness.wire.transcript import Transcript
from .checks import CONNECTED_SERVICES
from .grades import Grades
from .request_audit import RequestAudit

REACTION_SECONDS = 1.5  # Longer than the gap between two heartbeats

StreamPositions = dict[RequestAudit, int]  # Each account's last message number at some moment


class LostAcknowledgements(NamedTuple):
    """The Enters whose acknowledgements a drop destroyed, and the Enters that followed the drop."""

    before_drop: list[ObservedRequest]
    after_drop: list[ObservedRequest]


@dataclass
class DrillSession:
    """What every exercise is given."""

    market: HostedMarket[Exchange]
    transcripts: dict[str, Transcript]  # By service
    grades: Grades
    timeouts: Timeouts
    known_ports: frozenset[str]  # Those that the program is known to have been given
    is_our_process: bool  # We started the program, and a person did not.
    other_mold_listeners: int = 0  # Sockets that were listening before the program started
    audits: dict[AccountKey, RequestAudit] = field(default_factory=dict)
    lost_services: set[str] = field(default_factory=set)  # Those that the program left or froze on
    usual_order_rates: dict[str, float] = field(default_factory=dict)  # Orders per second
    is_refusing_logins: bool = False
    lost_acknowledgements: dict[str, LostAcknowledgements] = field(default_factory=dict)
    grade_new_traffic: Callable[[], None] = lambda: None  # Called at each poll of every wait

    def __post_init__(self) -> None:
        self.observer.on_login = self._start_audit
        self.observer.on_request = self._audit_request

    @property
    def exchange(self) -> Exchange:
        return self.market.venue

    @property
    def observer(self) -> WireObserver:
        return self.market.observer

    def _start_audit(self, login: ObservedLogin) -> None:
        """Begin to audit an account when it first logs in to an order port."""
        protocol = login.port.protocol
        is_new = not login.refusal and login.account not in self.audits
        if is_new and isinstance(protocol, OrderEntryDescription):
            stream = self.exchange.sequencer.ports[protocol.name, login.username].stream
            deliveries = self.observer.deliveries[login.account]
            self.audits[login.account] = RequestAudit(protocol, stream, deliveries)

    def _audit_request(self, request: ObservedRequest) -> None:
        self.audits[request.login.account].add_request(request)

    # Acting and waiting

    async def run(self, command: Command) -> dict[str, object]:
        """Run a market command or a fault, note it in every transcript, and return its reply."""
        for transcript in self.transcripts.values():
            transcript.note("operator", describe_command(command))
        reply = await self.exchange.run(command)
        await trio.lowlevel.checkpoint()  # A fault takes hold when its connections next run.
        return reply

    async def clear_faults(self) -> None:
        await self.run(ClearFaults())

    async def wait_until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Wait up to `seconds` for the condition, and return whether it holds.

        Meanwhile, the continuous checks grade whatever the program sends.
        """
        return await wait_until(condition, seconds, before_each_poll=self.grade_new_traffic)

    async def sleep(self, seconds: float) -> None:
        await self.wait_until(never, seconds)

    # What the program is doing

    def is_on(self, service: str) -> bool:
        """Return whether the program is logged in to the service, or listens to MoldUDP64."""
        if service == MOLD:
            listener_count = sum(listeners(line) for line in self.exchange.scenario.mold)
            return listener_count > self.other_mold_listeners
        return bool(self.observer.connected_logins(service))

    def services_in_use(self) -> list[str]:
        return [service for service in (*CONNECTED_SERVICES, MOLD) if self.is_on(service)]

    def ports_in_use(self, services: Iterable[str]) -> list[PortName]:
        """Return the ports, primary or backup, on which the program is logged in to `services`."""
        logins = (
            login for service in services for login in self.observer.connected_logins(service)
        )
        return list(dict.fromkeys(cast(PortName, login.port.name) for login in logins))

    def connected_login_by_service(self, services: Iterable[str]) -> dict[str, ObservedLogin]:
        """Return the program's oldest connected login on each of `services` that has one."""
        logins = {service: self.observer.connected_logins(service) for service in services}
        return {service: live[0] for service, live in logins.items() if live}

    def connected_login_since(self, service: str, since: float) -> ObservedLogin | None:
        """Return the program's first login to the service after `since` that is still open."""
        logins = self.observer.connected_logins(service)
        return next((login for login in logins if login.at >= since), None)

    def audits_of(self, service: str) -> list[RequestAudit]:
        return [audit for (on_service, _), audit in self.audits.items() if on_service == service]

    def requests_since(self, service: str, since: float) -> list[ObservedRequest]:
        """Return the order requests that the program has sent after `since`, resends included."""
        requests = (request for audit in self.audits_of(service) for request in audit.requests)
        return [request for request in requests if request.at >= since]

    def open_orders(self, service: str) -> list[Order]:
        """Return the engine's open orders that the program entered on the service, oldest first."""
        ports = self.exchange.sequencer.ports
        desks = [ports[account].desk for account in self.audits if account[0] == service]
        return [order for desk in desks for order in desk.orders.values() if order.leaves]

    def stream_positions(self, service: str) -> StreamPositions:
        """Return the last message number of each account on the service, for `reports_since`."""
        return {audit: audit.stream.last for audit in self.audits_of(service)}

    def reports_since(self, positions: StreamPositions) -> list[OrderReport]:
        """Return the reports that have been delivered from beyond those positions."""
        return [
            report for audit, last in positions.items() for report in audit.delivered_reports(last)
        ]

    # Grading

    async def grade_survival(self, check: str, events: dict[str, str], since: float) -> None:
        """Pass the check on each service where the program is still connected and reading.

        Fail it on the others. `events` says, by service, what the program has just been put
        through. A new login after `since` earns a warning, because nothing forced one.
        """
        if events:
            await self.sleep(REACTION_SECONDS)
        for service, event in events.items():
            if not await self.wait_until(partial(self.is_on, service), self.timeouts.reconnect):
                expected = "the client to stay connected"
                self.fail_for_absence(check, service, expected, f"it left after {event}")
            elif await self.require_reading(check, service):
                self.grades.mark_passed(check, service, f"it stayed up after {event}")
                if service != MOLD and self.connected_login_since(service, since):
                    self.grades.warn(check, service, "It hung up on a healthy connection.")

    async def require_reading(self, check: str, service: str) -> bool:
        """Return whether the program still reads its socket.

        If it does not, fail the check and count the service as lost. Heartbeats do not show that a
        program reads, since they may come from another thread.
        """
        if await self.wait_until(partial(self._has_emptied_a_socket, service), self.timeouts.step):
            return True
        self.lost_services.add(service)
        limit = self.timeouts.step_limit
        observed = f"its socket held unread bytes for {limit.seconds:g} s{limit.advice}"
        self.grades.mark_failed(check, service, "the client to go on reading", observed)
        return False

    def _has_emptied_a_socket(self, service: str) -> bool:
        """Return False only if the program has sockets for the service, all with unread bytes."""
        if service == MOLD:
            lines = [line for line in self.exchange.scenario.mold if listeners(line)]
            unread = [unread_bytes(line) for line in lines]
        else:
            sockets = [connection.tcp for connection in self.market.connections(service)]
            unread = [unread_by_client(tcp.peer, tcp.local) for tcp in sockets]
        return not (unread and all(unread))

    def fail_for_absence(self, check: str, service: str, expected: str, observed: str) -> None:
        """Fail the check because the program did not come back within `--reconnect-timeout`.

        The service now counts as lost, so a program that we started is started again before the
        next exercise.
        """
        self.lost_services.add(service)
        observed = f"{observed}: {self.timeouts.reconnect_limit().describe_expiry()}"
        self.grades.mark_failed(check, service, expected, observed)
