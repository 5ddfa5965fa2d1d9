"""The receiving end of MoldUDP64, for any number of lines."""

from ..errors import PeerError
from ..soup import Sequenced
from .packets import END_OF_SESSION, Header, decode_packet, encode_packet

RETRY_SECONDS = 0.05
HELD_MESSAGES_MAX = 100_000  # Messages further ahead are dropped, and asked for later.


class Receiver:
    """Puts a feed's messages in order, and says what to ask the re-request server for.

    Give it every datagram, from any line or from that server, and send the requests that it makes.
    """

    def __init__(self, next_sequence: int = 1, session: str | None = None) -> None:
        self.next_sequence = next_sequence
        self.session = session
        self._known_end = next_sequence  # One past the highest number that is known to exist
        self._held: dict[int, bytes] = {}  # Messages that came ahead of their turn
        self._is_ending = False
        self._last_request = 0, 0.0  # The first number that it asked for, and when it was made

    @property
    def has_gap(self) -> bool:
        return self.next_sequence < self._known_end

    @property
    def ended(self) -> bool:
        """Whether End of Session has come, and every message before it too."""
        return self._is_ending and not self.has_gap

    def receive(self, datagram: bytes) -> list[Sequenced]:
        """Take a datagram, and return the messages that are now in order. Each comes only once."""
        header, messages = decode_packet(datagram)
        if self.session not in (None, header.session):
            raise PeerError(f"a packet is of session {header.session!a}, not {self.session!a}")
        self.session = header.session
        if header.message_count == END_OF_SESSION:
            self._is_ending = True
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
        """Return a packet for the re-request server if one is due, or None.

        The caller must send the packet, since it is not offered again for RETRY_SECONDS. Call this
        after `receive`, and when idle.
        """
        number, asked_at = self._last_request
        if not self.has_gap or (number == self.next_sequence and now < asked_at + RETRY_SECONDS):
            return None
        assert self.session is not None
        self._last_request = self.next_sequence, now
        missing = min(self._known_end - self.next_sequence, END_OF_SESSION - 1)
        return encode_packet(Header(self.session, self.next_sequence, missing))
