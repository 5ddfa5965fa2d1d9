"""Bends one connection's output to the faults that are aimed at it."""

from collections import deque
from math import inf

from ...protocol.soup import ServerSession
from .commands import Coalesce, Delay, Fragment, Silence, Withhold
from .faults import Faults, Target

QUEUED_BYTES_MAX = 1 << 18  # The rest waits in the stream, where it costs nothing.
FRAGMENT_GAP_SECONDS = 0.001


class Shaper:
    def __init__(self, faults: Faults, connection: Target, session: ServerSession) -> None:
        self.queue: deque[tuple[float, bytes]] = deque()  # Each with the time at which it may go
        self.is_silent = False
        self.due = inf  # When `take` will next have something to do
        self._faults, self._connection, self._session = faults, connection, session
        self._quiet_until = 0.0

    def take(self, now: float) -> bytes:
        """What may be written now."""
        faults, session, connection = self._faults, self._session, self._connection
        aim = connection.port_name, connection.username
        changes = min((each.ends for each in faults.in_force()), default=inf)
        session.is_holding = bool(faults.find(Withhold, *aim))
        self.is_silent = any(
            isinstance(each.fault, Silence) and connection in (each.only or ())
            for each in faults.standing
        )
        if self.is_silent:
            self.due = changes
            return b""
        has_room = sum(len(data) for _, data in self.queue) < QUEUED_BYTES_MAX
        if has_room and (data := session.data_to_send(now)):
            self.queue.append((self._release_time(now), data))
        ready = self._pop_ready(now) if now >= self._quiet_until else b""
        self.due = min(
            changes,
            max(self.queue[0][0], self._quiet_until) if self.queue else inf,
            inf if not has_room else now if session.has_more else session.heartbeat_due,
            now if ready and not has_room and not self.queue else inf,
        )
        return ready

    def _release_time(self, now: float) -> float:
        aim = self._connection.port_name, self._connection.username
        if delay := self._faults.find(Delay, *aim):
            now += float(delay.fault.by)
        if coalesce := self._faults.find(Coalesce, *aim):
            is_gathering = self.queue and self.queue[-1][0] > now
            return self.queue[-1][0] if is_gathering else now + float(coalesce.fault.every)
        return now

    def _pop_ready(self, now: float) -> bytes:
        pieces = []
        while self.queue and self.queue[0][0] <= now:
            pieces.append(self.queue.popleft()[1])
        ready = b"".join(pieces)
        aim = self._connection.port_name, self._connection.username
        if ready and (fragment := self._faults.find(Fragment, *aim)):
            size = 1 + int(fragment.chance.random() * fragment.fault.size)
            self._quiet_until = now + FRAGMENT_GAP_SECONDS
            if ready[size:]:
                self.queue.appendleft((now, ready[size:]))
            return ready[:size]
        return ready

    def drain(self) -> bytes:
        data = b"".join(data for _, data in self.queue)
        self.queue.clear()
        return data
