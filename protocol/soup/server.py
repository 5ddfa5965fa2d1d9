"""The server's end of one SoupBinTCP connection."""

from collections.abc import Iterator
from math import inf
from typing import ClassVar

from ..message import Message
from ..session import AbstractServerSession, SessionLayer
from ..stream import MessageStore
from .packets import (
    ClientHeartbeat,
    Debug,
    EndOfSession,
    LoginAccepted,
    LoginRejected,
    LoginRequest,
    LogoutRequest,
    ServerHeartbeat,
    UnsequencedData,
    encode_packet,
)
from .session import IDLE_TIMEOUT_SECONDS, LOGIN_TIMEOUT_SECONDS, Session, State

WRITE_BYTES_MAX = 1 << 16  # A long replay goes out in pieces, so that others get their turn.
LAST_BYTES_MAX = 1 << 20  # The most that is still sent after a logout or a bad packet
UNSEQUENCED = b"U"


class ServerSession(Session, AbstractServerSession):
    """The server's session, which serves one stream to one client.

    Give it bytes with `receive`, answer the login with `accept` or `reject`, and write what
    `data_to_send` returns.
    """

    ON_RECEIVE: ClassVar = {
        (State.CONNECTED, LoginRequest): State.AUTHENTICATING,
        (State.CONNECTED, LogoutRequest): State.CLOSED,
        (State.ACTIVE, UnsequencedData): State.ACTIVE,
        (State.ACTIVE, ClientHeartbeat): State.ACTIVE,
        (State.ACTIVE, LogoutRequest): State.CLOSED,
    }
    HEARTBEAT = encode_packet(ServerHeartbeat())
    PEER = "client"

    def __init__(
        self,
        now: float = 0.0,
        *,
        idle_timeout: float = IDLE_TIMEOUT_SECONDS,
        login_timeout: float = LOGIN_TIMEOUT_SECONDS,
    ) -> None:
        super().__init__(now, idle_timeout, login_timeout)
        self.next_sequence = 1
        self.held_from = inf  # Messages from this number on wait; heartbeats go on.
        self._login: LoginRequest | None = None
        self._stream: MessageStore | None = None
        self._is_ending = False

    def receive(self, data: bytes, now: float = 0.0) -> Iterator[Message | bytes]:
        """Yield each packet; the message in an Unsequenced Data packet comes as plain `bytes`.

        Packets are read one at a time, so a login can be answered before the packet after it is
        judged, and `PeerError` is raised only after all the good packets before the bad one.
        """
        return self._read(self._split(data, now))

    def _read(self, bodies: Iterator[bytes]) -> Iterator[Message | bytes]:
        """Yield each message or session packet in turn. Any after the close are dropped."""
        active = State.ACTIVE  # Locals, since looking up an enum member is slow
        closed = State.CLOSED
        for body in bodies:
            if self.state is active and body[:1] == UNSEQUENCED:
                yield body[1:]
            elif self.state is not closed:
                packet = self._receive_packet(body)
                if isinstance(packet, LoginRequest):
                    self._login = packet
                yield packet
        self._check_unfinished()

    def accept(self, session: str, stream: MessageStore, first: int | None = None) -> None:
        """Accept the login, and serve `stream` from `first` or the number that the client wants.

        A heartbeat time-out in the login replaces `idle_timeout`.
        """
        self._require(State.AUTHENTICATING, "accept a login")
        assert self._login
        wanted = first or self._login.requested_sequence_number
        # Our choice: 0, or a number not reached yet, starts with the next new message.
        self.next_sequence = wanted if 1 <= wanted <= stream.last else stream.last + 1
        if self._login.heartbeat_timeout_ms:
            self.idle_timeout = self._login.heartbeat_timeout_ms / 1000
        self._outbox.append(encode_packet(LoginAccepted(session, self.next_sequence)))
        self._stream = stream
        self.state = State.ACTIVE

    def allow_for_late_heartbeats(self) -> None:
        """Add slack to a time-out from the login, since real clients beat at that very interval."""
        if self._login and self._login.heartbeat_timeout_ms:
            self.idle_timeout += self.heartbeat_seconds

    def reject(self, reason: str, explanation: str = "") -> None:
        """Refuse the login. Close the connection once the reply is written.

        Login Rejected has no room for the explanation.
        """
        self._require(State.AUTHENTICATING, "reject a login")
        self._outbox.append(encode_packet(LoginRejected(reason)))
        self.state = State.CLOSED

    def end(self) -> None:
        """Send End of Session after the rest of the stream."""
        self._require(State.ACTIVE, "end the session")
        self._is_ending = True

    def send_last_replies(self) -> None:
        """Queue the answers to the messages that came ahead of a logout or a bad packet."""
        self._queue_messages(LAST_BYTES_MAX)

    def _queue_messages(self, bytes_max: int) -> None:
        """Queue up to `bytes_max` of the stream's next packets, stopping before `held_from`."""
        stream = self._stream
        first = self.next_sequence
        if stream and first <= stream.last and first < self.held_from:
            if self.held_from <= stream.last:
                held_bytes = stream.bytes_from(int(self.held_from))
                bytes_max = min(bytes_max, stream.bytes_from(first) - held_bytes)
            data, self.next_sequence = stream.packets(first, bytes_max)
            self._outbox.append(data)

    def break_off(self) -> bytes:
        """Close as a broken line would, and return the last bytes to send.

        They end with half of the next packet, or with half of a heartbeat if no packet is waiting.
        """
        stream = self._stream
        packet = self.HEARTBEAT
        if stream and self.next_sequence <= stream.last:
            packet, _ = stream.packets(self.next_sequence, bytes_max=0)  # Gives just one
        self.state = State.CLOSED
        return super().data_to_send(0.0) + packet[: (len(packet) + 1) // 2]

    @property
    def has_more(self) -> bool:
        """Whether `data_to_send` has anything besides a heartbeat."""
        stream = self._stream
        if self._outbox or not stream or self.state is not State.ACTIVE:
            return bool(self._outbox)
        if self.next_sequence <= stream.last:
            return self.next_sequence < self.held_from
        return self._is_ending or stream.is_complete

    def data_to_send(self, now: float = 0.0) -> bytes:
        """Return the packets that should go out now: the stream's next ones, or a due heartbeat.

        After the last message of a finished stream, this adds End of Session and closes.
        """
        stream = self._stream
        if stream and self.state is State.ACTIVE:
            self._queue_messages(WRITE_BYTES_MAX)
            if (self._is_ending or stream.is_complete) and self.next_sequence > stream.last:
                self._outbox.append(encode_packet(EndOfSession()))
                self.state = State.CLOSED
        return super().data_to_send(now)


def _debug_packet(text: bytes) -> bytes:
    return encode_packet(Debug(text))


SESSION_LAYER = SessionLayer(
    name="soup", title="SoupBinTCP", new_server_session=ServerSession, text_packet=_debug_packet
)
