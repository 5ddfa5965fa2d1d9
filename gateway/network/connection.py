"""Serves one SoupBinTCP connection."""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from math import inf

import trio

from ...engine.errors import CommandError
from ...protocol import soup
from ...protocol.errors import PeerError
from ...protocol.message import Message
from ...protocol.soup.session import HEARTBEAT_SECONDS
from ..config.faults import CutOff, Failover
from ..sequencing.turns import TURN_SECONDS, Turn
from ..sequencing.venue import LoginError, Seat, Venue
from .shaper import Shaper
from .taps import Tap
from .tcp import LINGER_SECONDS, TcpSocket

log = logging.getLogger(__name__)

DRAIN_SECONDS = 600


class Connection:
    def __init__(self, port_name: str, tcp: TcpSocket, venue: Venue, taps: Sequence[Tap]) -> None:
        limits = venue.scenario.limits
        self.port_name, self.tcp = port_name, tcp
        self.session = soup.ServerSession(
            trio.current_time(),
            idle_timeout=limits.idle_seconds,
            login_timeout=limits.login_seconds,
        )
        self.seat: Seat | None = None
        self.username = ""
        self.first_sequence = 1
        self.messages_taken = 0  # Of the client's, by the venue
        self.why_closed = ""
        self.refusal = ""  # The code with which its login was rejected
        self.was_dropped = False  # By our side, through no fault of the client's
        self.is_reset = False
        self.has_hung_up = self.has_logged_out = False
        self._venue, self._taps = venue, taps
        self._faults = venue.faults.standing
        self._shaper = Shaper(venue.faults, self, self.session)
        self._backlog_max = inf
        self._life = trio.CancelScope()
        self._tasks: trio.Nursery
        self._wake = trio.Event()
        self._is_busy = False  # With what it has read
        self._caught_up = trio.lowlevel.ParkingLot()
        if taps:
            tcp.on_sent = self._report_sent

    def __str__(self) -> str:
        host, port = self.tcp.peer
        return f"{self.port_name} {self.username}".strip() + f" ({host}:{port})"

    async def serve(self) -> None:
        """Until either side ends it. Closes the socket."""
        try:
            for tap in self._taps:
                tap.opened(self)
            try:
                with self._life:
                    async with trio.open_nursery() as self._tasks:
                        self._tasks.start_soon(self._keep_writing)
                        await self._keep_reading()
            except Exception as error:
                self.drop("reset", self._venue.bugs.note(str(self), error))
            self._unseat()
            log.info("%s: closed: %s", self, self.why_closed)
            if self.seat:
                for tap in self._taps:
                    tap.left(self)
                self.seat.leave()
            if not self.is_reset:
                await self._say_last_words()
        finally:
            self._unseat()
            self.tcp.close(reset=self.is_reset)
            for tap in self._taps:
                tap.closed(self)

    def _unseat(self) -> None:
        self._venue.faults.connections.pop(self, None)
        self._venue.positions.pop(self._position, None)
        if self.seat:
            self.seat.stream.readers.pop(self._flush, None)

    async def _say_last_words(self) -> None:
        tcp, session = self.tcp, self.session
        with trio.move_on_after(LINGER_SECONDS):
            while not (tcp.failure or self._shaper.is_silent):
                has_more = session.has_more and not tcp.unsent
                tcp.write(self._shaper.drain() + (session.data_to_send(-inf) if has_more else b""))
                if not (tcp.unsent or session.has_more):
                    break
                await tcp.writable()
        for tap in self._taps:
            tap.parted(self)
        await tcp.finish()

    def close(self, why: str) -> None:
        self.why_closed = self.why_closed or why
        self._life.cancel()

    def end_session(self, why: str, *, for_good: bool = True) -> None:
        """Send what is left of the stream and, if it will never resume, End of Session."""
        self.session.held_from, self._shaper.is_silent = inf, False
        if self.session.state is soup.State.ACTIVE and for_good:
            self.session.end()
        self.drop("clean", why)

    def drop(self, how: str, why: str) -> None:
        if self.why_closed:
            return
        self.was_dropped, self.is_reset = True, how == "reset"
        if self.seat:  # What the drop itself causes, such as cancels, waits for the next login.
            self.session.held_from = min(self.session.held_from, self.seat.stream.last + 1)
        if how == "mid_packet":
            self.tcp.write(self._shaper.drain() + self.session.break_off())
        self.close(why)
        self._unseat()

    # Reading

    async def _keep_reading(self) -> None:
        try:
            while data := await self.tcp.read():
                self._is_busy = True
                await self._receive(data)
                self._is_busy = False
                self._caught_up.unpark_all()
            self.has_hung_up = True
            cut = self.session.unfinished_bytes
            self.close("the client hung up" + f", {cut} bytes into a packet" * bool(cut))
        except PeerError as error:
            self._close_for(error)
        except OSError as error:
            self.close(f"the connection failed: {error.strerror}")
        except CommandError as error:
            self.drop("reset", str(error))

    def _close_for(self, breach: PeerError) -> None:
        if not self.why_closed:
            for tap in self._taps:
                tap.breached(self, breach)
        self.close(str(breach))

    async def _receive(self, data: bytes) -> None:
        for tap in self._taps:
            tap.received(self, data)
        messages: list[bytes] = []
        turn = Turn(TURN_SECONDS)
        try:
            for packet in self.session.receive(data, trio.current_time()):
                if isinstance(packet, bytes):
                    messages.append(packet)
                else:
                    batch, messages = messages, []
                    await self._submit(batch, turn)  # First, or a logout might hide a bad message.
                    await self._receive_packet(packet, turn)
        finally:  # The good messages ahead of a bad packet still count.
            await self._submit(messages, turn)

    async def _submit(self, messages: list[bytes], turn: Turn) -> None:
        try:
            is_first = True
            while messages and self.seat:
                await self._venue.catch_up()  # A scenario's step may drop this very connection.
                if self.was_dropped:
                    break
                for tap in self._taps:
                    if is_first:
                        tap.submitted(self, messages)
                    tap.acting(self)
                taken = self.seat.submit(messages, turn)
                self.messages_taken += taken
                messages, is_first = messages[taken:], False
                if messages:
                    await self._give_way(turn)
        finally:
            if self.session.state is soup.State.CLOSED and not self.was_dropped:
                self.session.send_last_replies()

    async def _give_way(self, turn: Turn) -> None:
        if turn.is_over():
            await turn.give_way()
            self.session.heard_at = trio.current_time()  # It cannot be heard while we are busy.

    async def _receive_packet(self, packet: Message, turn: Turn) -> None:
        if isinstance(packet, soup.LoginRequest):
            if self.port_name == "glimpse":
                await self._wait_for_snapshot()
                await self._venue.catch_up()
            with self._venue.snapshots.working() if self.port_name == "glimpse" else nullcontext():
                self._log_in(packet)
            for tap in self._taps:
                tap.login(self, packet)
            for _ in self.seat.filling if self.seat else ():
                if self.why_closed:
                    break
                await self._give_way(turn)
        elif isinstance(packet, soup.LogoutRequest):
            self.has_logged_out = True
            self.close("the client logged out")
        elif isinstance(packet, soup.Debug):
            log.debug("%s: debug packet %a", self, packet.text[:200])
        await self._give_way(turn)

    async def _wait_for_snapshot(self) -> None:
        """Wait in the queue for snapshots, and leave it if the client goes."""
        watch = trio.CancelScope()
        self._tasks.start_soon(self._close_if_gone, watch)
        await self._venue.snapshots.wait()
        watch.cancel()

    async def _close_if_gone(self, watch: trio.CancelScope) -> None:
        probe = soup.encode_packet(soup.Debug(b"waiting for a snapshot"))
        with watch:
            await self.tcp.wait_until_gone(lambda: self.tcp.write(probe))
            self.has_hung_up = True
            self.close("the client hung up while it waited for a snapshot")

    def _log_in(self, login: soup.LoginRequest) -> None:
        if self._venue.faults.find(Failover, self.port_name):
            self.session.state = soup.State.CLOSED
            self.drop("reset", "the `failover` fault")
            return
        try:
            seat = self._venue.admit(self.port_name, login)
        except LoginError as error:
            self.refusal = error.code
            self.session.reject(error.code)
            self.close(f"login rejected ({error.code}): {error}")
            return
        self.seat, self.username = seat, seat.username
        self.session.accept(self._venue.session, seat.stream, seat.first)
        if login.heartbeat_timeout_ms:  # Real clients beat at the very interval that they name.
            self.session.idle_timeout += HEARTBEAT_SECONDS
        wanted, granted = login.requested_sequence_number, self.session.next_sequence
        self.first_sequence = granted
        if cut := self._venue.faults.use(CutOff, self.port_name, seat.username):
            self._shaper.cut_off(cut.after)
        note = f" (it asked for {wanted})" * (wanted != granted)
        log.info("%s: logged in; its next message is number %d%s", self, granted, note)
        # A long replay is not slowness, so only what piles up beyond it counts.
        self._backlog_max = seat.stream.bytes_from(granted) + self._venue.backlog_bytes_max
        self._venue.faults.connections[self] = None
        self._venue.positions[self._position] = None
        seat.stream.readers[self._flush] = None
        self._write()
        self.wake()  # Heartbeats are due from now on.

    async def _judge_silence(self) -> None:
        """Read first, then judge: the silence may be our own."""
        session, now = self.session, trio.current_time()
        if now < session.timeout_due:
            return
        if self._is_busy or self.tcp.has_input():
            await self._caught_up.park()
            session.heard_at = trio.current_time()
        try:
            session.check_timeout(trio.current_time())
        except PeerError as error:
            self._close_for(error)

    # Writing

    def wake(self) -> None:
        """Something has changed what may be sent, or when."""
        self._wake.set()

    def _report_sent(self, data: bytes) -> None:
        for tap in self._taps:
            tap.sent(self, data)

    def _write(self) -> bool:
        """Send one piece, if the socket takes it. True if more is waiting only for the socket."""
        tcp, now = self.tcp, trio.current_time()
        if tcp.unsent:
            tcp.write()
        elif self.seat and (self._faults or self._shaper.is_active):
            tcp.write(self._shaper.take(now, self.seat.stream.last))
        else:
            tcp.write(self.session.data_to_send(now))
        if tcp.failure:
            self.close(f"the connection failed: {tcp.failure.strerror}")
            return False
        return bool(tcp.unsent) or (self.session.has_more and not self._shaper.is_active)

    def _flush(self) -> None:
        if not self.tcp.unsent:
            if self._write() or self._shaper.is_active:
                self._wake.set()
        elif self.seat and self.backlog > self._backlog_max:
            limit = f"{self._venue.backlog_bytes_max:,} bytes"
            self.is_reset = True
            self.close(f"it has fallen more than {limit} behind; it may log in again and catch up")

    def _position(self) -> int:
        return self.session.next_sequence

    @property
    def backlog(self) -> int:
        return self.seat.stream.bytes_from(self.session.next_sequence) if self.seat else 0

    async def _keep_writing(self) -> None:
        """Sends whatever could not leave at once, sends heartbeats, and watches for silence."""
        session = self.session
        while not self.why_closed:  # Or a wake-up just before a drop would undo what it holds back.
            self._wake = trio.Event()
            if self._write():
                with trio.move_on_at(session.timeout_due):
                    await self.tcp.writable()
            elif self.seat and self._shaper.is_cut(self.seat.stream.last):
                self.drop("mid_packet", "the `cut_off` fault")
                return
            elif session.state is soup.State.CLOSED and not (
                self.why_closed or self._shaper.unsent or self._is_busy
            ):
                # The stream is complete. A slow reader needs time for what the system still holds.
                self.tcp.shut()
                await trio.sleep(DRAIN_SECONDS)
                self.drop("clean", "the session has ended")
            else:
                due = self._shaper.due if self._shaper.is_active else session.heartbeat_due
                with trio.move_on_at(min(session.timeout_due, due)):
                    await self._wake.wait()
            await self._judge_silence()
