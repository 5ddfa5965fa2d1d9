"""A sequenced stream together with whoever is reading it live."""

from collections.abc import Callable, Iterator

from ..protocol.soup import SequencedStream
from ..protocol.soup.packets import HEADER_BYTES


class Channel(SequencedStream):
    def __init__(self) -> None:
        super().__init__()
        # A dict, so that readers are served in the order in which they joined.
        self.readers: dict[Callable[[], None], None] = {}

    def release(self) -> None:
        """Commit what is staged, and tell the readers. None of them may block."""
        if self.staged:
            self.commit()
            for reader in self.readers:
                reader()

    def search(self, needle: bytes) -> Iterator[bytes]:
        """The messages that hold these bytes, the staged ones included."""
        yield from super().search(needle)
        yield from [packet[HEADER_BYTES:] for packet in self.staged if needle in packet]
