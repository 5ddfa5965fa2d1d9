"""A day's sequenced messages, together with the readers that are told of each new one."""

from collections.abc import Callable, Iterator
from zlib import crc32

from ...protocol.protocols import ITCH50, ProtocolDescription
from ...protocol.stream import MessageStore

PIECE_PACKETS = 4000  # A longer join is slower for each packet, and holds everyone up.


class Stream(MessageStore):
    """The messages for one account, or for the feed, which is what `Stream()` makes.

    Messages are staged, then journaled by their digest, and only then released to readers.
    """

    def __init__(self, name: str = "itch", protocol: ProtocolDescription = ITCH50) -> None:
        super().__init__(protocol.framing)
        self.protocol = protocol
        self._digest_seed = crc32(name.encode())
        # Each is called when there is more to read. A dict keeps the order in which they joined.
        self.readers: dict[Callable[[], None], None] = {}
        # May change the staged packets just before they are released, as a certification step does
        self.editor: Callable[[list[bytes]], None] | None = None

    def digest(self) -> int:
        """Return a checksum of the staged packets and of the stream's name."""
        return self.digest_of(self.staged)

    def digest_of(self, packets: list[bytes]) -> int:
        """Return a checksum of these packets and the stream's name, or 0 if there are none."""
        digest = self._digest_seed if packets else 0
        for start in range(0, len(packets), PIECE_PACKETS):
            digest = crc32(b"".join(packets[start : start + PIECE_PACKETS]), digest)
        return digest

    def release(self) -> None:
        """Number the staged packets, after any `editor`, and call the readers. None may block."""
        if self.staged:
            if self.editor:
                self.editor(self.staged)
            self._commit_and_notify()

    def releasing(self) -> Iterator[None]:
        """Release what is staged in pieces, and yield between them so that other tasks can run."""
        if self.staged and self.editor:
            self.editor(self.staged)
        while self.staged:
            self._commit_and_notify(PIECE_PACKETS)
            if self.staged:
                yield

    def _commit_and_notify(self, most: int | None = None) -> None:
        self.commit(most)
        for reader in self.readers:
            reader()

    @property
    def count(self) -> int:
        """The number of messages, the staged ones included."""
        return self.last + len(self.staged)

    def onwards(self, first: int) -> Iterator[bytes]:
        """Yield the messages from number `first` on, the staged ones included."""
        yield from self.messages(first)
        yield from map(self.framing.from_stored, self._staged_between(first, None))

    def search(self, needle: bytes, first: int = 1, end: int | None = None) -> Iterator[bytes]:
        """Yield each message that holds `needle`, as the base class does, staged ones included."""
        yield from super().search(needle, first, end)
        for packet in self._staged_between(first, end):
            if needle in packet:
                yield self.framing.from_stored(packet)

    def _staged_between(self, first: int, end: int | None) -> list[bytes]:
        """Return the staged packets that will be numbered from `first` to just before `end`."""
        first_staged = self.last + 1
        start = max(0, first - first_staged)
        if end is None:
            return self.staged[start:]
        return self.staged[start : max(0, end - first_staged)]
