"""Serves one TCP connection, in whichever protocol its port's description names."""

import logging
from collections.abc import Sequence
from math import inf

import trio

from ...engine.errors import CommandError
from ...protocol.errors import PeerError
from ...protocol.message import Message
from ...protocol.protocols import Role, port_named
from ...protocol.session import FreeText, LoginAttempt, LogoutAttempt, State
from ..config.faults import CutOff, Failover
from ..sequencing.turns import TURN_SECONDS, Turn
from ..sequencing.venue import LoginError, LoginGrant, Venue
from .shaper import OutputShaper
from .taps import Tap
from .tcp import LINGER_SECONDS, TcpSocket

log = logging.getLogger(__name__)

DRAIN_SECONDS = 600  # How long a client may go on reading after its session has ended


class Connection:
    """Joins one socket to a session, and that session to the venue.

    One task reads and acts on what the client sends. Another sends heartbeats and whatever could
    not be written at once, and watches for silence.
    """

    def __init__(self, port_name: str, tcp: TcpSocket, venue: Venue, taps: Sequence[Tap]) -> None:
        limits = venue.scenario.limits
        self.port_name = port_name
        self.port = port_named(port_name)
        self.protocol = self.port.protocol
        self.tcp = tcp
        self.session = self.protocol.session.new_server_session(
            trio.current_time(),
            idle_timeout=limits.idle_seconds,
            login_timeout=limits.login_seconds,
        )
        self.grant: LoginGrant | None = None  # Set once a login is accepted
        self.username = ""
        self.first_sequence = 1  # The number of the first message that this login was granted
        self.messages_taken = 0  # How many of the client's messages the venue has acted on
        self.why_closed = ""  # Empty while the connection is open
        self.refusal = ""  # The code with which its login was rejected
        self.was_dropped = False  # We ended it, through no fault of the client's.
        self.is_reset = False  # It ends with a TCP reset.
        self.has_hung_up = False
        self.has_logged_out = False
        self._venue = venue
        self._taps = taps
        self._active_faults = venue.faults.active
        self._shaper = OutputShaper(venue.faults, self, self.session, self.protocol.session)
        self._backlog_max = inf
        self._cancel_scope = trio.CancelScope()
        self._tasks: trio.Nursery
        self._wake_writer = trio.Event()
        self.is_handling_input = False
        self._input_handled = trio.lowlevel.ParkingLot()
        if taps:
            tcp.on_sent = self._report_sent

    def __str__(self) -> str:
        host, port = self.tcp.peer
        return f"{self.port_name} {self.username}".strip() + f" ({host}:{port})"

    @property
    def backlog(self) -> int:
        """How many bytes of its stream the session has yet to send."""
        if not self.grant:
            return 0
        return self.grant.stream.bytes_from(self.session.next_sequence)

    async def serve(self) -> None:
        """Serve the client until either side ends the connection, then close the socket."""
        try:
            for tap in self._taps:
                tap.opened(self)
            await self._run_until_closed()
            self._unsubscribe()
            log.info("%s: closed: %s", self, self.why_closed)
            if self.grant:
                for tap in self._taps:
                    tap.left(self)
                self.grant.leave()
            if not self.is_reset:
                await self._flush_before_close()
        finally:
            self._unsubscribe()
            self.tcp.close(reset=self.is_reset)
            for tap in self._taps:
                tap.closed(self)

    async def _run_until_closed(self) -> None:
        """Run the reader and the writer. A bug in either resets this connection and no other."""
        try:
            with self._cancel_scope:
                async with trio.open_nursery() as self._tasks:
                    self._tasks.start_soon(self._write_loop)
                    await self._read_loop()
        except Exception as error:
            self.drop("reset", self._venue.bugs.note(str(self), error))

    # Closing

    def close(self, why: str) -> None:
        """Stop reading and writing, so that `serve` winds up. The first reason given is kept."""
        if not self.why_closed:
            self.why_closed = why
        self._cancel_scope.cancel()

    def drop(self, how: str, why: str) -> None:
        """End the connection from our side. `how` is "clean", "reset" or "mid_packet"."""
        if self.why_closed:
            return
        self.was_dropped = True
        self.is_reset = how == "reset"
        if self.grant:  # What the drop itself causes, such as cancels, waits for the next login.
            self.session.held_from = min(self.session.held_from, self.grant.stream.last + 1)
        if how == "mid_packet":
            self.tcp.write(self._shaper.drain() + self.session.break_off())
        self.close(why)
        self._unsubscribe()

    def end_session(self, why: str, *, for_good: bool = True) -> None:
        """Send the rest of the stream, whatever faults are in force, and close.

        With `for_good`, the client is also told that the session will never resume.
        """
        self.session.held_from = inf
        self._shaper.is_silent = False
        if self.session.state is State.ACTIVE and for_good:
            self.session.end()
        self.drop("clean", why)

    def _close_for_breach(self, breach: PeerError) -> None:
        """Close because the client broke the protocol, and tell the taps."""
        if not self.why_closed:
            for tap in self._taps:
                tap.breached(self, breach)
        self.close(str(breach))

    async def _flush_before_close(self) -> None:
        """Send what is still owed to the client, for a short time at most, then shut the socket."""
        tcp = self.tcp
        with trio.move_on_after(LINGER_SECONDS):
            while not (tcp.failure or self._shaper.is_silent):
                data = self._shaper.drain()
                if self.session.has_more and not tcp.unsent:
                    data += self.session.data_to_send(-inf)  # At that time no heartbeat is due.
                tcp.write(data)
                if not (tcp.unsent or self.session.has_more):
                    break
                await tcp.writable()
        for tap in self._taps:
            tap.parted(self)
        await tcp.finish()

    # Reading

    async def _read_loop(self) -> None:
        """Act on the client's bytes until it hangs up, breaks the protocol or loses the line."""
        try:
            while data := await self.tcp.read():
                self.is_handling_input = True
                await self._receive(data)
                self.is_handling_input = False
                self._input_handled.unpark_all()
            self.has_hung_up = True
            if unfinished_bytes := self.session.unfinished_bytes:
                self.close(f"the client hung up, {unfinished_bytes} bytes into a packet")
            else:
                self.close("the client hung up")
        except PeerError as error:
            self._close_for_breach(error)
        except OSError as error:
            self.close(f"the connection failed: {error.strerror}")
        except CommandError as error:
            self.drop("reset", str(error))

    async def _receive(self, data: bytes) -> None:
        """Act on one read. Consecutive application messages go to the venue as one batch."""
        for tap in self._taps:
            tap.received(self, data)
        messages: list[bytes] = []
        turn = Turn(TURN_SECONDS)
        try:
            for packet in self.session.receive(data, trio.current_time()):
                if isinstance(packet, bytes):
                    messages.append(packet)
                else:
                    batch = messages
                    messages = []
                    await self._submit(batch, turn)  # First, or a logout might hide a bad message.
                    await self._handle_session_message(packet, turn)
        finally:  # The good messages ahead of a bad packet still count.
            await self._submit(messages, turn)

    async def _submit(self, messages: list[bytes], turn: Turn) -> None:
        """Hand application messages to the venue, over as many turns as that takes.

        If the client has already logged out or broken the protocol, their replies are still sent.
        """
        try:
            is_first_turn = True
            while messages and self.grant:
                await self._venue.catch_up()  # A scenario's step may drop this very connection.
                if self.was_dropped:
                    break
                for tap in self._taps:
                    if is_first_turn:
                        tap.submitted(self, messages)
                    tap.acting(self)
                taken = self.grant.submit(messages, turn)
                self.messages_taken += taken
                messages = messages[taken:]
                is_first_turn = False
                if messages:
                    await self._yield_if_turn_is_over(turn)
        finally:
            if self.session.state is State.CLOSED and not self.was_dropped:
                self.session.send_last_replies()

    async def _yield_if_turn_is_over(self, turn: Turn) -> None:
        """Let other tasks run if this connection has had its share of CPU time."""
        if turn.is_over():
            await turn.give_way()
            # The client cannot be heard while we are busy, so that time is not its silence.
            self.session.heard_at = trio.current_time()

    async def _handle_session_message(self, packet: Message, turn: Turn) -> None:
        """Act on a packet that is not an application message, such as a login or a logout."""
        if isinstance(packet, LoginAttempt):
            await self._handle_login(packet, turn)
        elif isinstance(packet, LogoutAttempt):
            self.has_logged_out = True
            self.close("the client logged out")
        elif isinstance(packet, FreeText):
            log.debug("%s: debug packet %a", self, packet.text[:200])
        elif self.session.has_more:  # The session may have answered it, as with a resend.
            self.wake()
        await self._yield_if_turn_is_over(turn)

    # Logging in

    async def _handle_login(self, login: LoginAttempt, turn: Turn) -> None:
        """Answer a login. On a snapshot port, wait in the queue first, then build the snapshot."""
        if self.protocol.role is Role.SNAPSHOT:
            await self._wait_in_snapshot_queue()
            await self._venue.catch_up()
            with self._venue.snapshots.working():
                self._answer_login(login)
        else:
            self._answer_login(login)
        for tap in self._taps:
            tap.login(self, login)
        if self.grant:
            for _ in self.grant.filling:  # Each step adds part of a snapshot to the stream.
                if self.why_closed:
                    break
                await self._yield_if_turn_is_over(turn)

    async def _wait_in_snapshot_queue(self) -> None:
        """Wait in the queue for snapshots, and leave it if the client goes."""
        watch_scope = trio.CancelScope()
        self._tasks.start_soon(self._close_if_client_goes, watch_scope)
        await self._venue.snapshots.wait()
        watch_scope.cancel()

    async def _close_if_client_goes(self, watch_scope: trio.CancelScope) -> None:
        """Close if the client hangs up before `watch_scope` is cancelled.

        The reader cannot notice, since it is waiting in the queue for snapshots.
        """
        probe = self.protocol.session.text_packet(b"waiting for a snapshot")
        with watch_scope:
            await self.tcp.wait_until_gone(lambda: self.tcp.write(probe))
            self.has_hung_up = True
            self.close("the client hung up while it waited for a snapshot")

    def _answer_login(self, login: LoginAttempt) -> None:
        """Accept or reject the login as the venue decides. A failed-over port resets instead."""
        if self._venue.faults.find(Failover, self.port_name):
            self.session.state = State.CLOSED
            self.drop("reset", "the `failover` fault")
            return
        try:
            grant = self._venue.admit(self.port_name, login)
        except LoginError as error:
            self.refusal = error.code
            self.session.reject(error.code, str(error))
            self.close(f"login rejected ({error.code}): {error}")
        else:
            self._accept_login(login, grant)

    def _accept_login(self, login: LoginAttempt, grant: LoginGrant) -> None:
        """Start the session on the granted stream, and send the first of it."""
        assert grant.stream.framing is self.protocol.framing, "the stream is of another protocol"
        self.grant = grant
        self.username = grant.username
        self.session.accept(self._venue.session, grant.stream, grant.first)
        self.session.allow_for_late_heartbeats()
        self.first_sequence = self.session.next_sequence
        if cut_off := self._venue.faults.use(CutOff, self.port_name, grant.username):
            self._shaper.cut_off(cut_off.after)
        note = ""
        if login.requested_sequence_number != self.first_sequence:
            note = f" (it asked for {login.requested_sequence_number})"
        log.info("%s: logged in; its next message is number %d%s", self, self.first_sequence, note)
        # A long replay is not slowness, so only what piles up beyond it counts.
        self._backlog_max = self.backlog + self._venue.backlog_bytes_max
        self._subscribe(grant)
        self._write()
        self.wake()  # Heartbeats are due from now on.

    def _subscribe(self, grant: LoginGrant) -> None:
        """Register as a target for faults, and to be called when the stream has new messages."""
        self._venue.faults.connections[self] = None
        self._venue.positions[self._next_sequence] = None
        grant.stream.readers[self._on_new_messages] = None

    def _unsubscribe(self) -> None:
        """Undo `_subscribe`, if it was done."""
        self._venue.faults.connections.pop(self, None)
        self._venue.positions.pop(self._next_sequence, None)
        if self.grant:
            self.grant.stream.readers.pop(self._on_new_messages, None)

    def _next_sequence(self) -> int:
        return self.session.next_sequence

    # Writing

    def wake(self) -> None:
        """Wake the writer, because something has changed what may be sent, or when."""
        self._wake_writer.set()

    def _report_sent(self, data: bytes) -> None:
        for tap in self._taps:
            tap.sent(self, data)

    def _write(self) -> bool:
        """Write once without waiting, and close the connection if the socket has failed.

        Return whether more bytes are ready to go as soon as the socket will take them.
        """
        tcp = self.tcp
        now = trio.current_time()
        if tcp.unsent:
            tcp.write()
        elif self.grant and (self._active_faults or self._shaper.is_active):
            tcp.write(self._shaper.take(now, self.grant.stream.last))
        else:
            tcp.write(self.session.data_to_send(now))
        if tcp.failure:
            self.close(f"the connection failed: {tcp.failure.strerror}")
            return False
        return bool(tcp.unsent) or (self.session.has_more and not self._shaper.is_active)

    def _on_new_messages(self) -> None:
        """Send the stream's new messages at once, or reset a client that is too far behind."""
        if not self.tcp.unsent:
            if self._write() or self._shaper.is_active:
                self._wake_writer.set()
        elif self.grant and self.backlog > self._backlog_max:
            limit = f"{self._venue.backlog_bytes_max:,} bytes"
            self.is_reset = True
            self.close(f"it has fallen more than {limit} behind; it may log in again and catch up")

    async def _write_loop(self) -> None:
        """Send whatever could not leave at once, and send heartbeats.

        This also ends the connection for silence, for the `cut_off` fault, or after the session.
        """
        session = self.session
        # Without this check, a wake-up just before a drop would send what the drop holds back.
        while not self.why_closed:
            self._wake_writer = trio.Event()
            if self._write():
                with trio.move_on_at(session.timeout_due):
                    await self.tcp.writable()
            elif self.grant and self._shaper.has_reached_cut(self.grant.stream.last):
                self.drop("mid_packet", "the `cut_off` fault")
                return
            elif self._has_sent_whole_session():
                # A slow reader needs time for what the operating system still holds.
                self.tcp.shut()
                await trio.sleep(DRAIN_SECONDS)
                self.drop("clean", "the session has ended")
            else:
                due = self._shaper.due if self._shaper.is_active else session.heartbeat_due
                with trio.move_on_at(min(session.timeout_due, due)):
                    await self._wake_writer.wait()
            await self._close_if_silent()

    def _has_sent_whole_session(self) -> bool:
        """Whether the session ended by itself, and all its bytes have gone to the socket."""
        if self.session.state is not State.CLOSED:
            return False
        return not (self.why_closed or self._shaper.unsent or self.is_handling_input)

    async def _close_if_silent(self) -> None:
        """Close if the client's time-out has passed.

        Waiting input is read first, since the silence may only be our own failure to read.
        """
        if trio.current_time() < self.session.timeout_due:
            return
        if self.is_handling_input or self.tcp.has_input():
            await self._input_handled.park()
            self.session.heard_at = trio.current_time()
        try:
            self.session.check_timeout(trio.current_time())
        except PeerError as error:
            self._close_for_breach(error)
