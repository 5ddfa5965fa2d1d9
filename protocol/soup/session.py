"""What both ends of a SoupBinTCP session share: framing, the state table and the timers.

Times are seconds on any steady clock, passed in by the caller.
"""

from collections.abc import Iterator
from typing import ClassVar

from ..errors import PeerError, PeerTimeoutError, UsageError, WrongDirectionError
from ..message import Message
from ..session import State as State
from .packets import (
    HEADER_BYTES,
    LENGTH_BYTES,
    PACKETS,
    Debug,
    check_length,
    decode_packet,
    encode_packet,
    split,
)

HEARTBEAT_SECONDS = 1.0
IDLE_TIMEOUT_SECONDS = 15.0
LOGIN_TIMEOUT_SECONDS = 30.0


class Session:
    """The base of `ClientSession` and `ServerSession`."""

    # The state that follows each packet that the peer may send in each state
    ON_RECEIVE: ClassVar[dict[tuple[State, type[Message]], State]]
    HEARTBEAT: ClassVar[bytes]  # Ours, as it goes on the wire
    PEER: ClassVar[str]  # "client" or "server", for error messages

    def __init__(self, now: float, idle_timeout: float, login_timeout: float) -> None:
        self.state = State.CONNECTED
        self.heartbeat_seconds = HEARTBEAT_SECONDS
        self.idle_timeout = idle_timeout
        self._login_timeout = login_timeout
        self._connected_at = self.heard_at = self._sent_at = now
        self._unread: Iterator[bytes] = iter(())
        self._unfinished = b""
        self._outbox: list[bytes] = []

    def debug(self, text: str) -> None:
        """Queue a Debug packet, which is legal at any moment."""
        self._outbox.append(encode_packet(Debug(text.encode("ascii", "backslashreplace"))))

    def data_to_send(self, now: float = 0.0) -> bytes:
        """Return the whole packets that should go out now, or a heartbeat if one is due."""
        if self._outbox:
            data = b"".join(self._outbox)
            self._outbox.clear()
        elif now >= self.heartbeat_due:
            data = self.HEARTBEAT
        else:
            return b""
        self._sent_at = now
        return data

    @property
    def heartbeat_due(self) -> float:
        """The time at which `data_to_send` will next have a heartbeat."""
        return self._sent_at + HEARTBEAT_SECONDS if self.state is State.ACTIVE else float("inf")

    @property
    def timeout_due(self) -> float:
        """The time from which `check_timeout` raises, unless the peer speaks first."""
        if self.state is State.ACTIVE:
            return self.heard_at + self.idle_timeout
        if self.state is State.CLOSED:
            return float("inf")
        return self._connected_at + self._login_timeout

    def check_timeout(self, now: float) -> None:
        """Close and raise `PeerTimeoutError` if the peer is silent, or slow to log in."""
        if now < self.timeout_due:
            return
        if self.state is State.ACTIVE:
            why = f"the {self.PEER} sent nothing, not even a heartbeat, for {self.idle_timeout:g} s"
        else:
            why = f"no login was completed within {self._login_timeout:g} s"
        self.state = State.CLOSED
        raise PeerTimeoutError(why)

    @property
    def unfinished_bytes(self) -> int:
        """The number of bytes that have arrived of a packet that is not yet whole."""
        return len(self._unfinished)

    def _split(self, data: bytes, now: float) -> Iterator[bytes]:
        """Add bytes to what has arrived, and return the body of each whole packet not yet read.

        That includes any that the caller left unread last time.
        """
        if data:
            self.heard_at = now
        bodies, self._unfinished = split(self._unfinished + data)
        self._unread = iter([*self._unread, *bodies])
        return self._unread

    def _receive_packet(self, body: bytes) -> Message:
        """Decode a packet and move to the next state. If it is illegal, close and raise."""
        try:
            if not body:
                raise PeerError("a packet has length 0")
            next_state = self._state_after(body[0])
            check_length(PACKETS[chr(body[0])], len(body))
            packet = decode_packet(body)
        except PeerError:
            self.state = State.CLOSED
            raise
        self.state = next_state
        return packet

    def _check_unfinished(self) -> None:
        """Close and raise `PeerError` if the unfinished packet's header is already illegal.

        So junk is refused at once, not after waiting for its absurd length to arrive.
        """
        if len(self._unfinished) < HEADER_BYTES or self.state is State.CLOSED:
            return
        code = self._unfinished[LENGTH_BYTES]
        try:
            self._state_after(code)
            check_length(PACKETS[chr(code)], int.from_bytes(self._unfinished[:LENGTH_BYTES]))
        except PeerError:
            self.state = State.CLOSED
            raise

    def _state_after(self, code: int) -> State:
        """Return the state that follows that type of packet, or raise `PeerError`."""
        kind = PACKETS.get(chr(code))
        if kind is Debug:
            return self.state
        if kind is None:
            raise PeerError(f"{chr(code)!a} is not a SoupBinTCP packet type")
        if next_state := self.ON_RECEIVE.get((self.state, kind)):
            return next_state
        if all(kind is not allowed for _, allowed in self.ON_RECEIVE):
            raise WrongDirectionError(f"a {self.PEER} may not send {kind.__name__} ({chr(code)})")
        raise PeerError(f"{kind.__name__} ({chr(code)}) arrived {self.state.value}")

    def _require(self, state: State, action: str) -> None:
        """Raise `UsageError`, naming the action, unless the session is in that state."""
        if self.state is not state:
            raise UsageError(f"cannot {action} {self.state.value}")
