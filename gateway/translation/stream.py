"""A sequenced stream together with whoever is reading it live."""

from collections.abc import Callable, Iterator
from zlib import crc32

from ...protocol.soup import SequencedStream
from ...protocol.soup.packets import HEADER_BYTES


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
        return crc32(b"".join(packets), self._seed) if packets else 0

    def release(self) -> None:
        """Commit what is staged, and tell the readers. None of them may block."""
        if self.staged:
            if self.editor:
                self.editor(self.staged)
            self.commit()
            for reader in self.readers:
                reader()

    def search(self, needle: bytes, last_bytes: int | None = None) -> Iterator[bytes]:
        """The messages that hold these bytes, the staged ones included."""
        yield from super().search(needle, last_bytes)
        yield from [packet[HEADER_BYTES:] for packet in self.staged if needle in packet]
