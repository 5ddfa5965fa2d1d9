"""A sequenced stream together with whoever is reading it live."""

from collections.abc import Callable

from ..protocol.soup import SequencedStream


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
