"""Decides what `--type E` means in a recording of ours, where OUCH and ITCH both have that type.

A recording holds its own copy of the feed, which no client asked for. If the recording has OUCH
messages of the type, the user means those. For E, any order traffic is enough.
`--type itch50:E` asks for the feed's.
"""

from collections.abc import Iterable, Iterator

from ...gateway.captures.files import CaptureFile
from ...protocol.captures import Batch
from ...protocol.captures.detect import FAMILIES
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import NOT_CHOSEN
from ...protocol.protocols import ITCH50
from .batch_kinds import FEED_STREAM, is_order_entry
from .selection import Picked, message_classes_named

EXECUTED = b"E"

StreamType = tuple[str, bool, bytes]  # A protocol, whether the client sent it, and a type letter


class AmbiguousTypes:
    """Drops ITCH messages from a recording's own copy of the feed, if --type meant OUCH's."""

    def __init__(self, capture: CaptureFile, type_words: Iterable[str]) -> None:
        self._capture = capture
        # Each ITCH letter that is still in doubt, with the order messages that would decide it
        self._undecided = _order_types_by_feed_letter(type_words)
        self._dropped_letters: set[bytes] = set()
        self._dropped_count = 0
        self._held: list[tuple[Batch, Picked]] = []

    def narrow(self, batch: Batch, picked: Picked) -> Picked:
        """Return the picked messages that are to be shown now, and drop or hold the others.

        Only the own copy is narrowed; order batches decide letters. For a file, the own
        copy's first batch starts a second pass to decide the rest. From a pipe, messages of an
        undecided letter are held for `release`.
        """
        if not batch.flow.is_own_copy:
            self._decide_from(batch)
            return picked
        if self._undecided and self._capture.size is not None:
            self._decide_by_reading_ahead(self._capture.for_second_pass().items())
        picked = self._without_dropped_letters(picked)
        # A pipe cannot be read ahead, so these wait until an order message or the end decides.
        held = [(index, data) for index, data in picked if data[:1] in self._undecided]
        if not held:
            return picked
        self._held.append((batch, held))
        return [(index, data) for index, data in picked if data[:1] not in self._undecided]

    def release(self) -> Iterator[tuple[Batch, Picked]]:
        """Yield the messages that waited for the end of a pipe, and prove to be wanted."""
        for batch, held in self._held:
            yield batch, self._without_dropped_letters(held)

    def warning(self) -> str | None:
        """Return a remark on how many messages were dropped and how to see them, if any were."""
        if not self._dropped_count:
            return None
        letters = sorted(self._dropped_letters)
        words = ",".join(f"{ITCH50.name}:{letter.decode()}" for letter in letters)
        return (
            "skipped ITCH messages in the recording's own copy of the feed: "
            f"{self._dropped_count:,}; --type {words} shows them"
        )

    def _decide_by_reading_ahead(self, items: Iterable[Item]) -> None:
        """Decide every letter now. If no order message claims a letter, it means ITCH's type."""
        for item in items:
            if isinstance(item, Batch):
                self._decide_from(item)
            if not self._undecided:
                break
        self._undecided = {}

    def _decide_from(self, batch: Batch) -> None:
        """Drop from now on each undecided ITCH letter for which this batch has order messages."""
        if not (self._undecided and is_order_entry(batch)):
            return
        present = {(batch.protocol, batch.inbound, message[:1]) for message in batch.messages}
        for letter, order_types in list(self._undecided.items()):
            # Any order traffic decides E, or others' executions could pass for a client's fills.
            if letter == EXECUTED or present & order_types:
                del self._undecided[letter]
                self._dropped_letters.add(letter)

    def _without_dropped_letters(self, picked: Picked) -> Picked:
        """Return the messages whose letters are not dropped, and count the others."""
        kept = [(index, data) for index, data in picked if data[:1] not in self._dropped_letters]
        self._dropped_count += len(picked) - len(kept)
        self._capture.ledger.messages.leave_out_used(NOT_CHOSEN, len(picked) - len(kept))
        return kept


def _order_types_by_feed_letter(type_words: Iterable[str]) -> dict[bytes, set[StreamType]]:
    """Return each ambiguous ITCH letter, with the order messages that the same words name.

    A letter is left out if some word names its ITCH message alone, as `itch50:E` does.
    """
    ambiguous: dict[bytes, set[StreamType]] = {}
    unambiguous = set()
    for word in type_words:
        classes = message_classes_named(word)
        feed_letters = set()
        order_types = set()
        for stream, family in FAMILIES.items():
            letters = {letter.encode() for letter, kind in family.items() if kind in classes}
            if stream == FEED_STREAM:
                feed_letters |= letters
            else:
                order_types |= {(*stream, letter) for letter in letters}
        if order_types:
            for letter in feed_letters:
                ambiguous.setdefault(letter, set()).update(order_types)
        else:
            unambiguous |= feed_letters
    return {letter: types for letter, types in ambiguous.items() if letter not in unambiguous}
