"""Decides what `--type E` means in a recording of ours, where OUCH and ITCH both have that type.

A recording holds its own copy of the feed, which no client asked for. If the recording has OUCH
messages of the type, the user means those. `--type itch50:E` asks for the feed's.
"""

from collections.abc import Iterable, Iterator

from ...gateway.captures.files import CaptureFile
from ...protocol.captures import Batch
from ...protocol.captures.detect import FAMILIES
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import NOT_CHOSEN
from .selection import Picked, kinds_named

FEED = "itch50", False
FILL = b"E"

StreamType = tuple[str, bool, bytes]  # A protocol, whether the client sent it, and a type letter


class SharedTypes:
    def __init__(self, capture: CaptureFile, words: Iterable[str]) -> None:
        self._capture = capture
        self._undecided = _ouch_types_by_feed_letter(words)
        self._left_out: set[bytes] = set()
        self._count = 0
        self._held: list[tuple[Batch, Picked]] = []

    def narrow(self, batch: Batch, picked: Picked) -> Picked:
        """Return the picked messages that are to be shown now."""
        if not batch.flow.is_own_copy:
            self._see(batch)
            return picked
        if self._undecided and self._capture.size is not None:
            self._search(self._capture.again().items())
        picked = self._without_left_out(picked)
        # A pipe cannot be searched, so these wait until an OUCH message or the end decides.
        if held := [pair for pair in picked if pair[1][:1] in self._undecided]:
            self._held.append((batch, held))
            return [pair for pair in picked if pair[1][:1] not in self._undecided]
        return picked

    def release(self) -> Iterator[tuple[Batch, Picked]]:
        """At the end of a pipe, yield what waited and proves to be wanted."""
        for batch, held in self._held:
            yield batch, self._without_left_out(held)

    def notice(self) -> str | None:
        if not self._count:
            return None
        words = ",".join(f"itch50:{letter.decode()}" for letter in sorted(self._left_out))
        return (
            f"skipped ITCH messages in the recording's own copy of the feed: {self._count:,}; "
            f"--type {words} shows them"
        )

    def _search(self, items: Iterable[Item]) -> None:
        for item in items:
            if isinstance(item, Batch):
                self._see(item)
            if not self._undecided:
                break
        self._undecided = {}

    def _see(self, batch: Batch) -> None:
        if not (self._undecided and batch.protocol.startswith("ouch")):
            return
        seen = {(batch.protocol, batch.inbound, message[:1]) for message in batch.messages}
        for letter, ouch_types in list(self._undecided.items()):
            # Others' executions must not pass for the fills of a client that got none.
            if letter == FILL or seen & ouch_types:
                del self._undecided[letter]
                self._left_out.add(letter)

    def _without_left_out(self, picked: Picked) -> Picked:
        kept = [pair for pair in picked if pair[1][:1] not in self._left_out]
        self._count += len(picked) - len(kept)
        self._capture.ledger.messages.set_aside(NOT_CHOSEN, len(picked) - len(kept))
        return kept


def _ouch_types_by_feed_letter(words: Iterable[str]) -> dict[bytes, set[StreamType]]:
    """Return each ITCH letter that is named only by words which also name OUCH types."""
    shared: dict[bytes, set[StreamType]] = {}
    feed_only = set()
    for word in words:
        kinds = kinds_named(word)
        named = {
            (*stream, letter.encode())
            for stream, family in FAMILIES.items()
            for letter, kind in family.items()
            if kind in kinds
        }
        ouch_types = {each for each in named if each[:2] != FEED}
        for *_, letter in named - ouch_types:
            if ouch_types:
                shared.setdefault(letter, set()).update(ouch_types)
            else:
                feed_only.add(letter)
    return {letter: types for letter, types in shared.items() if letter not in feed_only}
