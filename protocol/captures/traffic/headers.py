"""The headers in front of a MoldUDP64 packet's messages, as a key: all but the bytes that vary."""

import struct
from operator import itemgetter

from ...mold.packets import HEADER, HEADER_BYTES
from ..merger import Merger

NUMBER_AT, NUMBER_BYTES = HEADER.session.sizeof(), HEADER.sequence_number.sizeof()

Verdict = tuple[str, str]  # Why the frame is left out, and its messages if they count
Shape = tuple[Merger | Verdict, slice, int]  # And where its messages are, and how many


class Layout:
    """Of the headers in a record, up to the first message."""

    def __init__(self, payload: int, varying: list[range]) -> None:
        self.reach = payload + HEADER_BYTES
        self._number = range(payload + NUMBER_AT, payload + NUMBER_AT + NUMBER_BYTES)
        self._varying = {offset for each in [*varying, self._number] for offset in each}
        fields = "".join("Bx"[offset in self._varying] for offset in range(self.reach))
        words = fields.replace("B" * 8, "Q").replace("B" * 4, "I").replace("BB", "H")
        self.key_of = struct.Struct(f"<{words}").unpack_from
        self.number_of = struct.Struct(f">{self._number.start}xQ").unpack_from
        self.shapes: dict[tuple[int, ...], Shape] = {}
        self._by_head: dict[bytes, Shape] = {}  # The same, with zeros for the bytes that vary

    def clear(self) -> None:
        self.shapes.clear()
        self._by_head.clear()

    def learn(self, record: bytes, shape: Shape) -> None:
        if (key := self.key_of(record)) in self.shapes:
            self._by_head.clear()
        self.shapes[key] = shape

    def read_all(self, records: list[bytes]) -> tuple[list[Shape], list[int]] | None:
        """The shape and number of each, if all are known. It works by columns, with no loop."""
        count, reach = len(records), self.reach
        heads = bytearray().join(map(itemgetter(slice(reach)), records))
        if len(heads) != count * reach:
            return None
        numbers, zeros = bytearray(count * NUMBER_BYTES), bytes(count)
        for index, offset in enumerate(self._number):
            numbers[index::NUMBER_BYTES] = heads[offset::reach]
        for offset in self._varying:
            heads[offset::reach] = zeros
        keys = struct.Struct(f"{reach}s" * count).unpack(heads)
        try:
            shapes = list(map(self._by_head.__getitem__, keys))
        except KeyError:
            for key in set(keys).difference(self._by_head):
                if not (shape := self.shapes.get(self.key_of(key))):
                    return None
                self._by_head[key] = shape
            shapes = list(map(self._by_head.__getitem__, keys))
        return shapes, list(struct.unpack(f">{count}Q", numbers))
