"""Applies to one connection's output the faults that are aimed at it."""

from collections import deque
from math import inf
from typing import Any, NamedTuple

from ...protocol.session import AbstractServerSession, SessionLayer
from ..config.faults import Chatter, Coalesce, Delay, Fragment, Silence, Withhold
from ..sequencing.active_faults import ActiveFault, Faults, FaultTarget

FRAGMENT_GAP_SECONDS = 0.001
CHATTER = b"This is free text, and takes no number. "

FaultsByType = dict[type, ActiveFault[Any]]


class StreamGrowth(NamedTuple):
    """The stream's newest message number, and the time at which that was first seen."""

    time: float
    last: int


class OutputShaper:
    """Delays, withholds, fragments or pads what a session sends.

    Late messages wait in their stream, where they cost nothing.
    """

    def __init__(
        self,
        faults: Faults,
        connection: FaultTarget,
        session: AbstractServerSession,
        session_layer: SessionLayer,
    ) -> None:
        self.is_active = False  # The connection must send through `take`.
        self.is_silent = False  # Nothing may be sent, not even a heartbeat.
        self.unsent = b""  # The rest of what is being fragmented
        self.cut_from = inf  # The message in which the `cut_off` fault drops the connection
        self.due = inf  # When `take` will next have something to do
        self._faults = faults
        self._connection = connection
        self._session = session
        self._text_packet = session_layer.text_packet
        self._delayed: deque[StreamGrowth] = deque()  # Oldest first
        self._last_released = 0  # The newest message that has been delayed for long enough
        self._next_fragment_at = 0.0

    def take(self, now: float, last: int) -> bytes:
        """Take from the session the bytes that the faults allow to be written now.

        This also updates `is_active`, `is_silent`, `due` and the session's `held_from`. `last` is
        the number of the stream's newest message.
        """
        faults = self._faults_on_connection()
        self.is_active = bool(faults or self.unsent) or self.cut_from < inf
        self.is_silent = Silence in faults
        self.due = min((active.ends_at for active in faults.values()), default=inf)
        self._session.held_from = self._first_held(faults, now, last)
        if self.is_silent:
            return b""
        data = b""
        if now >= self._next_fragment_at:
            data = self.drain() or self._new_data(faults, now)
        if data and Fragment in faults:
            data = self._first_fragment(faults[Fragment], data, now)
        more_due = now if self.unsent or self._session.has_more else self._session.heartbeat_due
        self.due = min(self.due, max(more_due, self._next_fragment_at))
        return data

    def drain(self) -> bytes:
        """Return and forget the rest of what is being fragmented."""
        data = self.unsent
        self.unsent = b""
        return data

    def cut_off(self, after: int) -> None:
        """Let only `after` more messages through whole, for the `cut_off` fault."""
        self.cut_from = self._session.next_sequence + after
        self.is_active = True

    def has_reached_cut(self, last: int) -> bool:
        """Whether all that goes before the cut has left, and the message to cut is there."""
        return self.cut_from <= self._session.next_sequence <= last and not self.unsent

    def _faults_on_connection(self) -> FaultsByType:
        """Return the faults in force that are aimed at this connection."""
        connection = self._connection
        return {
            type(active.fault): active
            for active in self._faults.in_force()
            if active.hits(connection.port_name, connection.username)
            and (active.only_connections is None or connection in active.only_connections)
        }

    def _first_held(self, faults: FaultsByType, now: float, last: int) -> float:
        """Return the number of the first message that may not be sent yet, or infinity."""
        delay = float(faults[Delay].fault.by) if Delay in faults else 0
        gathering = float(faults[Coalesce].fault.every) if Coalesce in faults else 0
        first_late = inf
        if delay or gathering:
            first_late = self._release_delayed(now, last, delay, gathering) + 1
        if Withhold in faults:
            return 0  # Every message is held.
        return min(first_late, self.cut_from)

    def _release_delayed(self, now: float, last: int, delay: float, gathering: float) -> int:
        """Release the messages that have waited long enough, and return the newest one's number.

        Each message waits `delay` seconds. The oldest waits `gathering` seconds more, and is then
        released together with every other message that has waited `delay`.
        """
        delayed = self._delayed
        self._last_released = max(self._last_released, self._session.next_sequence - 1)
        while delayed and delayed[0].last <= self._last_released:
            delayed.popleft()
        last_seen = delayed[-1].last if delayed else self._last_released
        if last > last_seen:
            delayed.append(StreamGrowth(now, last))
        if delayed and delayed[0].time + delay + gathering <= now:
            while delayed and delayed[0].time + delay <= now:
                self._last_released = delayed.popleft().last
        if delayed:
            self.due = min(self.due, delayed[0].time + delay + gathering)
        return self._last_released

    def _new_data(self, faults: FaultsByType, now: float) -> bytes:
        """Return the session's next bytes, after a packet of free text if `chatter` is on."""
        data = self._session.data_to_send(now)
        if data and Chatter in faults:
            size = faults[Chatter].fault.size
            return self._text_packet(CHATTER.ljust(size, b".")[:size]) + data
        return data

    def _first_fragment(self, fragmenting: ActiveFault[Fragment], data: bytes, now: float) -> bytes:
        """Return a prefix of `data` of random length, and keep the rest for after a short gap."""
        size = 1 + int(fragmenting.rng.random() * fragmenting.fault.size)
        self.unsent = data[size:]
        self._next_fragment_at = now + FRAGMENT_GAP_SECONDS
        return data[:size]
