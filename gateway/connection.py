"""Serves one SoupBinTCP connection."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import trio

from ..protocol import soup
from ..protocol.errors import PeerError
from ..protocol.message import Message
from ..protocol.soup.packets import NOT_AUTHORIZED, SESSION_NOT_AVAILABLE
from .channel import Channel
from .wire import LINGER_SECONDS, Wire

log = logging.getLogger(__name__)


class Seat(NamedTuple):
    """What a login gets: a stream to read, and somewhere for its messages to go."""

    username: str
    session: str
    channel: Channel
    submit: Callable[[list[bytes]], None]
    leave: Callable[[], None] = lambda: None


class LoginError(Exception):
    def __init__(self, why: str, code: str = NOT_AUTHORIZED) -> None:
        super().__init__(why)
        self.code = code


Admit = Callable[[soup.LoginRequest], Seat]


class Connection:
    def __init__(self, port_name: str, peer: str, wire: Wire, admit: Admit) -> None:
        self.port_name = port_name
        self.peer = peer
        self.wire = wire
        self.session = soup.ServerSession(trio.current_time())
        self.seat: Seat | None = None
        self._admit = admit
        self._why_closed = ""
        self._life = trio.CancelScope()
        self._wake = trio.Event()

    def __str__(self) -> str:
        return f"{self.port_name} {self.seat.username + ' ' if self.seat else ''}({self.peer})"

    async def serve(self) -> None:
        """Until either side ends it. Closes the socket."""
        try:
            with self._life:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(self._keep_writing)
                    await self._keep_reading()
            if self.seat:
                del self.seat.channel.readers[self._flush]
            log.info("%s: closed: %s", self, self._why_closed)
            if self.seat:
                self.seat.leave()
            with trio.move_on_after(LINGER_SECONDS):
                while self._write():
                    await self.wire.writable()
            await self.wire.finish()
        finally:
            if self.seat:
                self.seat.channel.readers.pop(self._flush, None)
            self.wire.close()

    def close(self, why: str) -> None:
        self._why_closed = self._why_closed or why
        self._life.cancel()

    def end_session(self, why: str) -> None:
        """Send what is left of the stream and End of Session, then close."""
        if self.session.state is soup.State.ACTIVE:
            self.session.end()
        self.close(why)

    # Reading

    async def _keep_reading(self) -> None:
        try:
            while data := await self.wire.read():
                self._receive(data)
            cut = self.session.unfinished_bytes
            self.close("the client hung up" + f", {cut} bytes into a packet" * bool(cut))
        except PeerError as error:
            self.close(str(error))
        except OSError as error:
            self.close(f"the connection failed: {error.strerror}")

    def _receive(self, data: bytes) -> None:
        messages: list[bytes] = []
        try:
            for packet in self.session.receive(data, trio.current_time()):
                if isinstance(packet, bytes):
                    messages.append(packet)
                else:
                    self._submit(messages)  # First, so that a logout cannot hide a bad message.
                    self._receive_packet(packet)
        finally:  # The good messages ahead of a bad packet still count.
            self._submit(messages)

    def _submit(self, messages: list[bytes]) -> None:
        """Empties `messages`."""
        try:
            if messages and self.seat:
                self.seat.submit(messages)
        finally:
            messages.clear()
            if self.session.state is soup.State.CLOSED:
                self.session.send_last_replies()

    def _receive_packet(self, packet: Message) -> None:
        if isinstance(packet, soup.LoginRequest):
            self._log_in(packet)
        elif isinstance(packet, soup.LogoutRequest):
            self.close("the client logged out")
        elif isinstance(packet, soup.Debug):
            log.debug("%s: debug packet %a", self, packet.text[:200])

    def _log_in(self, login: soup.LoginRequest) -> None:
        try:
            seat = self._admit(login)
            if login.requested_session not in ("", seat.session):
                why = f"session {login.requested_session!a} is not the current one, {seat.session}"
                raise LoginError(why, SESSION_NOT_AVAILABLE)
        except LoginError as error:
            self.session.reject(error.code)
            self.close(f"login rejected ({error.code}): {error}")
            return
        self.seat = seat
        self.session.accept(seat.session, seat.channel)
        wanted, granted = login.requested_sequence_number, self.session.next_sequence
        note = f" (it asked for {wanted})" * (wanted != granted)
        log.info("%s: logged in; its next message is number %d%s", self, granted, note)
        seat.channel.readers[self._flush] = None
        self._write()
        self._wake.set()  # Heartbeats are due from now on.

    # Writing

    def _write(self) -> bool:
        """Send one piece, if the socket takes it. True if there is more to send."""
        wire = self.wire
        data = b"" if wire.unsent else self.session.data_to_send(trio.current_time())
        wire.write(data)
        if wire.failure:
            self.close(f"the connection failed: {wire.failure.strerror}")
            return False
        return bool(wire.unsent) or self.session.has_more

    def _flush(self) -> None:
        if not self.wire.unsent and self._write():
            self._wake.set()

    async def _keep_writing(self) -> None:
        """Sends whatever could not leave at once, sends heartbeats, and watches for silence."""
        session = self.session
        while True:
            self._wake = trio.Event()
            if self._write():
                with trio.move_on_at(session.timeout_due):
                    await self.wire.writable()
            else:
                with trio.move_on_at(min(session.timeout_due, session.heartbeat_due)):
                    await self._wake.wait()
            try:
                session.check_timeout(trio.current_time())
            except PeerError as error:
                self.close(str(error))
                return
