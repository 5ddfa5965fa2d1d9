"""The client's end of one SoupBinTCP connection."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from ..message import Message
from .packets import (
    ClientHeartbeat,
    EndOfSession,
    LoginAccepted,
    LoginRejected,
    LoginRequest,
    LogoutRequest,
    SequencedData,
    ServerHeartbeat,
    UnsequencedData,
    encode_packet,
    frame,
)
from .session import IDLE_TIMEOUT_SECONDS, LOGIN_TIMEOUT_SECONDS, Session, State

SEQUENCED = b"S"


class Sequenced(NamedTuple):
    """A message together with its sequence number."""

    number: int
    message: bytes


class ClientSession(Session):
    """The client's session. It queues its login at once, for `data_to_send` to return.

    To resume after a drop, make a new one whose login has this one's `session` and `next_sequence`.
    """

    ON_RECEIVE: ClassVar = {
        (State.AUTHENTICATING, LoginAccepted): State.ACTIVE,
        (State.AUTHENTICATING, LoginRejected): State.CLOSED,
        (State.ACTIVE, SequencedData): State.ACTIVE,
        (State.ACTIVE, UnsequencedData): State.ACTIVE,
        (State.ACTIVE, ServerHeartbeat): State.ACTIVE,
        (State.ACTIVE, EndOfSession): State.CLOSED,
    }
    HEARTBEAT = encode_packet(ClientHeartbeat())
    PEER = "server"

    def __init__(
        self,
        login: LoginRequest,
        now: float = 0.0,
        *,
        idle_timeout: float = IDLE_TIMEOUT_SECONDS,
        login_timeout: float = LOGIN_TIMEOUT_SECONDS,
    ) -> None:
        super().__init__(now, idle_timeout, login_timeout)
        self.session = login.requested_session
        self.next_sequence = login.requested_sequence_number
        self._outbox.append(encode_packet(login))
        self.state = State.AUTHENTICATING

    def receive(self, data: bytes, now: float = 0.0) -> Iterator[Message | Sequenced]:
        """Take bytes from the server, and yield each packet.

        Sequenced Data comes with its number, as `Sequenced`.
        """
        return self._read(self._split(data, now))

    def _read(self, bodies: Iterator[bytes]) -> Iterator[Message | Sequenced]:
        """Yield each numbered message or other packet in turn. Any after the close are dropped."""
        active = State.ACTIVE  # Locals, since looking up an enum member is slow
        closed = State.CLOSED
        for body in bodies:
            if self.state is active and body[:1] == SEQUENCED:
                self.next_sequence += 1
                yield Sequenced(self.next_sequence - 1, body[1:])
            elif self.state is not closed:
                packet = self._receive_packet(body)
                if isinstance(packet, LoginAccepted):
                    # The server's number counts, not the one that we asked for.
                    self.session = packet.session
                    self.next_sequence = packet.sequence_number
                yield packet
        self._check_unfinished()

    def send(self, message: bytes) -> None:
        """Queue one message in an Unsequenced Data packet."""
        self._require(State.ACTIVE, "send a message")
        self._outbox.append(frame(b"U" + message))

    def logout(self) -> None:
        """Queue a Logout Request, and close the session."""
        self._require(State.ACTIVE, "log out")
        self._outbox.append(encode_packet(LogoutRequest()))
        self.state = State.CLOSED
