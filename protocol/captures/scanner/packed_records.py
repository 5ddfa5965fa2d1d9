"""The records of a packet file in the form that the compiled scanner takes and gives."""

from array import array
from collections.abc import Sequence
from itertools import accumulate
from typing import Any


class PackedRecords(Sequence[bytes]):
    """Records that lie end to end in one buffer. Each becomes an object only when it is asked for.

    `bounds` holds native 64-bit offsets: the start of the first record, and the end of each.
    """

    def __init__(self, data: bytes, bounds: bytes) -> None:
        self.data = data
        self.bounds = bounds
        self._offsets = memoryview(bounds).cast("q")

    @classmethod
    def of(cls, records: Sequence[bytes]) -> "PackedRecords":
        """Return the records packed, unless they already are."""
        if isinstance(records, PackedRecords):
            return records
        bounds = array("q", accumulate(map(len, records), initial=0))
        return cls(b"".join(records), bounds.tobytes())

    @property
    def end(self) -> int:
        """The offset in `data` of the end of the last record."""
        return self._offsets[-1]

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        """Return a record, or a list of records for a slice."""
        chosen = range(len(self._offsets) - 1)[index]  # Resolves a negative index, and checks it
        offsets = self._offsets
        if isinstance(chosen, range):
            return [self.data[offsets[at] : offsets[at + 1]] for at in chosen]
        return self.data[offsets[chosen] : offsets[chosen + 1]]
