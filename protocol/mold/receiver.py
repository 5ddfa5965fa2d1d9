"""The receiving end of MoldUDP64, for any number of lines."""

from ..errors import PeerError
from ..soup import Sequenced
from .packets import END_OF_SESSION, Header, decode_packet, encode_packet

RETRY_SECONDS = 0.05
HELD_MESSAGES_MAX = 100_000  # Those further ahead are dropped, and asked for in their turn.


class Receiver:
    """Give it every datagram, from any line or the re-request server, and send its requests."""

    def __init__(self, next_sequence: int = 1, session: str | None = None) -> None:
        self.next_sequence = next_sequence
        self.session = session
        self._known_end = next_sequence  # One past the highest number that is known to exist
        self._held: dict[int, bytes] = {}
        self._is_ending = False
        self._asked = 0, 0.0  # For which number, and when

    @property
    def has_gap(self) -> bool:
        return self.next_sequence < self._known_end

    @property
    def ended(self) -> bool:
        """End of session has come, and so has every message before it."""
        return self._is_ending and not self.has_gap

    def receive(self, datagram: bytes) -> list[Sequenced]:
        """The messages that are now in order. Each is delivered once."""
        header, messages = decode_packet(datagram)
        if self.session not in (None, header.session):
            raise PeerError(f"a packet is of session {header.session!a}, not {self.session!a}")
        self.session = header.session
        self._is_ending |= header.message_count == END_OF_SESSION
        self._known_end = max(self._known_end, header.sequence_number + len(messages))
        for number, message in enumerate(messages, header.sequence_number):
            if 0 <= number - self.next_sequence < HELD_MESSAGES_MAX:
                self._held[number] = message
        ready = []
        while self.next_sequence in self._held:
            ready.append(Sequenced(self.next_sequence, self._held.pop(self.next_sequence)))
            self.next_sequence += 1
        return ready

    def request(self, now: float) -> bytes | None:
        """A packet for the re-request server, if one is due. Ask after `receive` and when idle."""
        number, asked_at = self._asked
        if not self.has_gap or (number == self.next_sequence and now < asked_at + RETRY_SECONDS):
            return None
        assert self.session is not None
        self._asked = self.next_sequence, now
        missing = min(self._known_end - self.next_sequence, END_OF_SESSION - 1)
        return encode_packet(Header(self.session, self.next_sequence, missing))
