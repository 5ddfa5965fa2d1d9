"""Watches every connection for what a real venue would complain of."""

import logging
from collections import defaultdict, deque
from typing import Literal, NamedTuple

import trio

from ...protocol import soup
from ...protocol.errors import PeerError, PeerTimeoutError, WrongDirectionError
from ..sequencing.venue import Venue, service_of
from .connection import Connection
from .taps import Tap

log = logging.getLogger(__name__)

Lapse = Literal[
    "late_heartbeat", "wrong_sequence", "reused_identifier", "wrong_direction", "malformed",
    "reconnect_storm",
]  # fmt: skip

# Silence is counted in our own ticks, so that our being busy is never held against a client.
TICK_SECONDS, QUIET_TICKS_MAX = 0.5, 5
STORM_LOGINS, STORM_SECONDS = 10, 2.0
REMARKS_MAX = 1000


class Remark(NamedTuple):
    lapse: Lapse
    port: str
    username: str
    text: str


class Conduct(Tap):
    def __init__(self, venue: Venue) -> None:
        self.remarks: deque[Remark] = deque(maxlen=REMARKS_MAX)  # The latest
        self._venue = venue
        venue.watch_orders(self.remark)
        self._quiet: dict[Connection, tuple[float, int]] = {}  # When last heard, and ticks since
        self._sent: dict[tuple[str, str], soup.ServerSession] = {}  # The last one to leave
        self._logins: dict[tuple[str, str], deque[float]] = defaultdict(deque)

    def remark(self, lapse: Lapse, port: str, username: str, text: str) -> None:
        self.remarks.append(Remark(lapse, port, username, text))
        log.warning("conduct: %s: %s", f"{port} {username}".strip(), text)

    async def watch(self) -> None:
        while True:
            await trio.sleep(TICK_SECONDS)
            for connection, (heard_at, ticks) in self._quiet.items():
                latest = connection.session.heard_at
                ticks = ticks + 1 if latest == heard_at else 0
                self._quiet[connection] = latest, ticks
                if ticks == QUIET_TICKS_MAX and connection.session.state is soup.State.ACTIVE:
                    seconds = TICK_SECONDS * QUIET_TICKS_MAX
                    text = f"it sent nothing for {seconds} s; a heartbeat is due after 1 s"
                    self.remark("late_heartbeat", connection.port_name, connection.username, text)

    def login(self, connection: Connection, request: soup.LoginRequest) -> None:
        account, now = self._venue.scenario.account(request.username.strip()), trio.current_time()
        port, username = connection.port_name, account.username if account else ""
        recent = self._logins[service_of(port), username]
        recent.append(now)
        while recent[0] < now - STORM_SECONDS:
            recent.popleft()
        if len(recent) > STORM_LOGINS:
            recent.clear()
            text = f"more than {STORM_LOGINS} logins in {STORM_SECONDS:g} s; wait between tries"
            self.remark("reconnect_storm", port, username, text)
        if connection.seat:
            self._quiet[connection] = connection.session.heard_at, 0
            self._check_return(connection, request.requested_sequence_number)

    def _check_return(self, connection: Connection, wanted: int) -> None:
        port, username = connection.port_name, connection.username
        assert connection.seat
        if port == "glimpse":  # It may now join the feed further on.
            self._sent.pop(("itch", username), None)
            if wanted != 1:
                self.remark("wrong_sequence", port, username, f"it asked for {wanted}, not 1")
            return
        earlier = self._sent.pop((service_of(port), username), None)
        due = earlier.next_sequence if earlier else 0
        # 0 may mean the last message or the next, so it must lose more than one to be wrong.
        skips = wanted > due if due and wanted else due and connection.seat.stream.last > due
        if skips:
            text = f"it came back asking for message {wanted}, but was never sent {due}"
            self.remark("wrong_sequence", port, username, text)

    def breached(self, connection: Connection, breach: PeerError) -> None:
        if not isinstance(breach, PeerTimeoutError):
            lapse: Lapse = (
                "wrong_direction" if isinstance(breach, WrongDirectionError) else "malformed"
            )
            self.remark(lapse, connection.port_name, connection.username, str(breach))

    def left(self, connection: Connection) -> None:
        del self._quiet[connection]
        key = service_of(connection.port_name), connection.username
        # A mirror may have heard more. The feed's other readers are no mirrors.
        if not any((service_of(x.port_name), x.username) == key for x in self._quiet):
            self._sent[key] = connection.session
