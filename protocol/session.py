"""What the gateway needs from any protocol's session layer.

A session does no I/O. It is given the bytes that arrive and the time, in seconds on any steady
clock, and it gives back what arrived and the bytes to send.

Outside a session, a "sequence number" is a message's place in its stream. The numbers on the wire
are the session's own business: they may count heartbeats, run in both directions, and be kept
between connections in the stream's `session_state`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from .message import Message
from .stream import MessageStore

# Why a login is rejected. The letters are SoupBinTCP's; another session layer translates them.
NOT_AUTHORIZED = "A"
SESSION_NOT_AVAILABLE = "S"


class State(Enum):
    """How far a session has come. Each value finishes the sentence "The packet arrived ..."."""

    CONNECTED = "before any login"
    AUTHENTICATING = "before the login was answered"
    ACTIVE = "after login"
    CLOSED = "after the session ended"


class LoginAttempt:
    """A base for the session message with which a client logs in."""

    __slots__ = ()

    username: str
    password: str
    requested_session: str  # Empty for the current one
    requested_sequence_number: int  # The first message that it wants, or 0 for only new ones


class LogoutAttempt:
    """A base for the session message with which a client logs out."""

    __slots__ = ()


class FreeText:
    """A base for a session message that holds only text for people."""

    __slots__ = ()

    text: bytes


class AbstractServerSession(ABC):
    """The server's end of one connection, as `gateway.network.connection.Connection` drives it."""

    state: State
    next_sequence: int  # The place in the stream of the next message to send for the first time
    held_from: float  # Messages from this place on must wait, while heartbeats go on.
    heard_at: float  # When the client last sent anything
    heartbeat_seconds: float  # How long either side may go without sending

    # Receiving

    @abstractmethod
    def receive(self, data: bytes, now: float = 0.0) -> Iterator[Message | bytes]:
        """Yield each application message as `bytes`, and each session message decoded.

        The caller acts on a `LoginAttempt`, a `LogoutAttempt` and `FreeText`. The session answers
        any other message itself, such as a request to resend, and yields it so that the caller
        knows to send the answer. Raises `PeerError` if the connection must close.
        """

    @property
    @abstractmethod
    def unfinished_bytes(self) -> int:
        """The number of bytes that have arrived of a packet that is not yet whole."""

    # Answering a login

    @abstractmethod
    def accept(self, session: str, stream: MessageStore, first: int | None = None) -> None:
        """Accept the login, and serve `stream` from `first` or from where the client asked."""

    @abstractmethod
    def reject(self, reason: str, explanation: str = "") -> None:
        """Refuse the login with `NOT_AUTHORIZED` or `SESSION_NOT_AVAILABLE`, and close."""

    def allow_for_late_heartbeats(self) -> None:  # noqa: B027
        """Add slack to an idle time-out that the client chose in its login."""

    # Sending

    @property
    @abstractmethod
    def has_more(self) -> bool:
        """Whether `data_to_send` has anything besides a heartbeat."""

    @abstractmethod
    def data_to_send(self, now: float = 0.0) -> bytes:
        """Return the whole packets that should go out now, a due heartbeat included."""

    # Timers

    @property
    @abstractmethod
    def heartbeat_due(self) -> float:
        """The time at which `data_to_send` will next have a heartbeat."""

    @property
    @abstractmethod
    def timeout_due(self) -> float:
        """The time at which to call `check_timeout`, unless the client speaks first."""

    @abstractmethod
    def check_timeout(self, now: float) -> None:
        """Raise `PeerTimeoutError` if the client has been silent for too long."""

    # Ending

    @abstractmethod
    def end(self) -> None:
        """Tell the client that the session is over for good, after the rest of the stream."""

    @abstractmethod
    def send_last_replies(self) -> None:
        """Queue the answers to the messages that came ahead of a logout or a bad packet."""

    @abstractmethod
    def break_off(self) -> bytes:
        """Close as a broken line would, and return last bytes that stop inside a packet."""


class ServerSessionFactory(Protocol):
    """Makes the session for a connection that opened at `now`. The time-outs are in seconds."""

    def __call__(
        self, now: float, *, idle_timeout: float, login_timeout: float
    ) -> AbstractServerSession: ...


class TextPacketEncoder(Protocol):
    """Returns free text as a packet that is legal at any moment and takes no sequence number.

    A protocol that has no such packet returns no bytes.
    """

    def __call__(self, text: bytes, /) -> bytes: ...


@dataclass(frozen=True, kw_only=True)
class SessionLayer:
    """A protocol's way to log in, number its messages and keep a TCP connection alive."""

    name: str  # Under which captures and transcripts decode its own packets
    title: str
    new_server_session: ServerSessionFactory
    text_packet: TextPacketEncoder
