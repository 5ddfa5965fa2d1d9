"""Watches every connection for what a real venue would complain of."""

import logging
from collections import defaultdict, deque
from typing import Literal, NamedTuple

import trio

from ...protocol.errors import PeerError, PeerTimeoutError, WrongDirectionError
from ...protocol.protocols import Role, Transport, ports
from ...protocol.session import AbstractServerSession, LoginAttempt, State
from ..sequencing.venue import Venue
from .connection import Connection
from .taps import Tap

log = logging.getLogger(__name__)

Lapse = Literal[
    "late_heartbeat", "wrong_sequence", "reused_identifier", "wrong_direction", "malformed",
    "reconnect_storm",
]  # fmt: skip

# Silence is counted in our own ticks, so that our being busy is never held against a client.
TICK_SECONDS = 0.5
SILENT_HEARTBEATS_MAX = 2.5  # A silence of this many heartbeat intervals is a lapse.
STORM_LOGINS = 10
STORM_SECONDS = 2.0
LAPSES_KEPT_MAX = 1000

ServiceAndUsername = tuple[str, str]


class LapseRecord(NamedTuple):
    """One thing that a client did wrong. The field names are keys in the status."""

    lapse: Lapse
    port: str
    username: str
    text: str


class SilenceCount(NamedTuple):
    """The time at which a client was last heard, and the number of ticks since then."""

    heard_at: float
    ticks: int = 0


class ConductMonitor(Tap):
    """Logs each client's lapses and keeps the latest. It closes no connection."""

    def __init__(self, venue: Venue) -> None:
        self.lapses: deque[LapseRecord] = deque(maxlen=LAPSES_KEPT_MAX)
        self._venue = venue
        venue.watch_orders(self.record)
        self._logged_in: dict[Connection, SilenceCount] = {}
        # The session of each account's last connection to leave, which knows what it was sent
        self._previous_sessions: dict[ServiceAndUsername, AbstractServerSession] = {}
        self._login_times: dict[ServiceAndUsername, deque[float]] = defaultdict(deque)

    def record(self, lapse: Lapse, port: str, username: str, text: str) -> None:
        """Log a lapse, and keep it for the status."""
        self.lapses.append(LapseRecord(lapse, port, username, text))
        log.warning("conduct: %s: %s", f"{port} {username}".strip(), text)

    def _record_for(self, connection: Connection, lapse: Lapse, text: str) -> None:
        self.record(lapse, connection.port_name, connection.username, text)

    async def watch(self) -> None:
        """Look for late heartbeats at every tick, until cancelled."""
        while True:
            await trio.sleep(TICK_SECONDS)
            for connection in self._logged_in:
                self._count_silence(connection)

    def _count_silence(self, connection: Connection) -> None:
        """Count one tick, and record a lapse at the tick on which a silence becomes too long."""
        session = connection.session
        silence = self._logged_in[connection]
        # While we handle the client's last bytes, its heartbeats wait unread in the socket.
        is_silent = session.heard_at == silence.heard_at and not connection.is_handling_input
        ticks = silence.ticks + 1 if is_silent else 0
        self._logged_in[connection] = SilenceCount(session.heard_at, ticks)
        interval = session.heartbeat_seconds
        ticks_max = max(1, round(SILENT_HEARTBEATS_MAX * interval / TICK_SECONDS))
        if ticks == ticks_max and session.state is State.ACTIVE:
            seconds = ticks * TICK_SECONDS
            text = f"it sent nothing for {seconds} s; a heartbeat is due after {interval:g} s"
            self._record_for(connection, "late_heartbeat", text)

    def login(self, connection: Connection, request: LoginAttempt) -> None:
        """Record any lapse in a login. If it was accepted, start to count the client's silence."""
        self._check_login_rate(connection, request)
        if not connection.grant:
            return
        self._logged_in[connection] = SilenceCount(connection.session.heard_at)
        if connection.protocol.role is Role.SNAPSHOT:
            self._check_snapshot_login(connection, request.requested_sequence_number)
        else:
            self._check_resume_point(connection, request.requested_sequence_number)

    def _check_login_rate(self, connection: Connection, request: LoginAttempt) -> None:
        """Count a login, and record a reconnect storm if the account has made too many lately.

        Rejected logins count too, and all unknown usernames share one count.
        """
        account = self._venue.scenario.account(request.username.strip())
        username = account.username if account else ""
        now = trio.current_time()
        recent = self._login_times[connection.port.service, username]
        recent.append(now)
        while recent[0] < now - STORM_SECONDS:
            recent.popleft()
        if len(recent) > STORM_LOGINS:
            recent.clear()
            text = f"more than {STORM_LOGINS} logins in {STORM_SECONDS:g} s; wait between tries"
            self.record("reconnect_storm", connection.port_name, username, text)

    def _check_snapshot_login(self, connection: Connection, wanted: int) -> None:
        """Record a lapse unless the snapshot was asked for from 1.

        The client may then join the feed further on, so what it was sent there is forgotten.
        """
        for feed_port in ports(role=Role.MARKET_DATA, transport=Transport.TCP, backups=False):
            self._previous_sessions.pop((feed_port.service, connection.username), None)
        if wanted != 1:
            self._record_for(connection, "wrong_sequence", f"it asked for {wanted}, not 1")

    def _check_resume_point(self, connection: Connection, wanted: int) -> None:
        """Record a lapse if a returning client skips messages that it was never sent."""
        assert connection.grant
        previous = self._previous_sessions.pop(_service_and_username(connection), None)
        if previous is None:
            return
        first_unsent = previous.next_sequence
        # Asking for 0 may mean the newest message or the next, so assume the one that skips less.
        resumes_at = wanted or connection.grant.stream.last
        if resumes_at > first_unsent:
            text = f"it came back asking for message {wanted}, but was never sent {first_unsent}"
            self._record_for(connection, "wrong_sequence", text)

    def breached(self, connection: Connection, breach: PeerError) -> None:
        if isinstance(breach, WrongDirectionError):
            self._record_for(connection, "wrong_direction", str(breach))
        elif not isinstance(breach, PeerTimeoutError):
            self._record_for(connection, "malformed", str(breach))

    def left(self, connection: Connection) -> None:
        """Remember how far the account was sent, to judge where its next login resumes."""
        del self._logged_in[connection]
        key = _service_and_username(connection)
        # If the account still has a connection to this service, that one may have been sent more.
        if not any(_service_and_username(other) == key for other in self._logged_in):
            self._previous_sessions[key] = connection.session


def _service_and_username(connection: Connection) -> ServiceAndUsername:
    return connection.port.service, connection.username
