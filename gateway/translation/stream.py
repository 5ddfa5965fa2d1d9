"""A sequenced stream together with whoever is reading it live."""

from collections.abc import Callable, Iterator
from zlib import crc32

from ...protocol.soup import SequencedStream
from ...protocol.soup.packets import HEADER_BYTES

PIECE_PACKETS = 4000  # A longer join is slower for each packet, and holds everyone up.


class Stream(SequencedStream):
    def __init__(self, name: str = "itch") -> None:
        super().__init__()
        self._seed = crc32(name.encode())
        # A dict, so that readers are served in the order in which they joined.
        self.readers: dict[Callable[[], None], None] = {}
        self.editor: Callable[[list[bytes]], None] | None = None  # May change what is staged

    def digest(self) -> int:
        """Of what is staged, and of whose stream it is."""
        return self.digest_of(self.staged)

    def digest_of(self, packets: list[bytes]) -> int:
        digest = self._seed if packets else 0
        for start in range(0, len(packets), PIECE_PACKETS):
            digest = crc32(b"".join(packets[start : start + PIECE_PACKETS]), digest)
        return digest

    def release(self) -> None:
        """Commit what is staged, and tell the readers. None of them may block."""
        if self.staged:
            if self.editor:
                self.editor(self.staged)
            self._send()

    def releasing(self) -> Iterator[None]:
        """The same, with pauses."""
        if self.staged and self.editor:
            self.editor(self.staged)
        while self.staged:
            self._send(PIECE_PACKETS)
            if self.staged:
                yield

    def _send(self, most: int | None = None) -> None:
        self.commit(most)
        for reader in self.readers:
            reader()

    @property
    def count(self) -> int:
        """Of its messages, the staged ones included, as in the two methods below."""
        return self.last + len(self.staged)

    def onwards(self, first: int) -> Iterator[bytes]:
        yield from self.messages(first)
        yield from [
            packet[HEADER_BYTES:] for packet in self.staged[max(0, first - 1 - self.last) :]
        ]

    def search(self, needle: bytes, first: int = 1, end: int | None = None) -> Iterator[bytes]:
        yield from super().search(needle, first, end)
        staged = self.staged[max(0, first - 1 - self.last) : end and max(0, end - 1 - self.last)]
        yield from [packet[HEADER_BYTES:] for packet in staged if needle in packet]
