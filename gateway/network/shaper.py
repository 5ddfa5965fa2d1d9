"""Bends one connection's output to the faults that are aimed at it."""

from collections import deque
from math import inf

from ...protocol.soup import Debug, ServerSession, encode_packet
from ..config.faults import Chatter, Coalesce, Delay, Fragment, Silence, Withhold
from ..sequencing.standing_faults import Faults, Target

FRAGMENT_GAP_SECONDS = 0.001
CHATTER = b"This is free text, and takes no number. "


class Shaper:
    """Late messages wait in their stream, where they cost nothing."""

    def __init__(self, faults: Faults, connection: Target, session: ServerSession) -> None:
        self.is_active = False
        self.is_silent = False
        self.unsent = b""  # The rest of what is being fragmented
        self.cut_from = inf  # The message in which the `cut_off` fault drops the connection
        self.due = inf  # When `take` will next have something to do
        self._faults, self._connection, self._session = faults, connection, session
        self._arrivals: deque[tuple[float, int]] = deque()  # When the stream reached each number
        self._released = 0
        self._quiet_until = 0.0

    def take(self, now: float, last: int) -> bytes:
        """What may be written now. `last` is the number of the stream's newest message."""
        session, connection = self._session, self._connection
        aimed = {
            type(each.fault): each
            for each in self._faults.in_force()
            if each.hits(connection.port_name, connection.username)
            and (each.only is None or connection in each.only)
        }
        self.is_active, self.is_silent = bool(aimed or self.unsent), Silence in aimed
        self.is_active |= self.cut_from < inf
        self.due = min((each.ends for each in aimed.values()), default=inf)
        lag = float(aimed[Delay].fault.by) if Delay in aimed else 0
        gather = float(aimed[Coalesce].fault.every) if Coalesce in aimed else 0
        session.held_from = self._first_late(now, last, lag, gather) if lag or gather else inf
        session.held_from = 0 if Withhold in aimed else min(session.held_from, self.cut_from)
        if self.is_silent:
            return b""
        data = b""
        if now >= self._quiet_until:
            data, self.unsent = self.unsent, b""
            if not data and (data := session.data_to_send(now)) and Chatter in aimed:
                size = aimed[Chatter].fault.size
                data = encode_packet(Debug(CHATTER.ljust(size, b".")[:size])) + data
        if data and (fragment := aimed.get(Fragment)):
            size = 1 + int(fragment.chance.random() * fragment.fault.size)
            data, self.unsent, self._quiet_until = (
                data[:size],
                data[size:],
                now + FRAGMENT_GAP_SECONDS,
            )
        more_due = now if self.unsent or session.has_more else session.heartbeat_due
        self.due = min(self.due, max(more_due, self._quiet_until))
        return data

    def cut_off(self, after: int) -> None:
        self.cut_from, self.is_active = self._session.next_sequence + after, True

    def is_cut(self, last: int) -> bool:
        """All that goes before the cut has left, and the message to cut is there."""
        return self.cut_from <= self._session.next_sequence <= last and not self.unsent

    def _first_late(self, now: float, last: int, lag: float, gather: float) -> int:
        arrivals = self._arrivals
        self._released = max(self._released, self._session.next_sequence - 1)
        while arrivals and arrivals[0][1] <= self._released:
            arrivals.popleft()
        if last > (arrivals[-1][1] if arrivals else self._released):
            arrivals.append((now, last))
        if arrivals and arrivals[0][0] + lag + gather <= now:
            while arrivals and arrivals[0][0] + lag <= now:
                _, self._released = arrivals.popleft()
        if arrivals:
            self.due = min(self.due, arrivals[0][0] + lag + gather)
        return self._released + 1

    def drain(self) -> bytes:
        data, self.unsent = self.unsent, b""
        return data
