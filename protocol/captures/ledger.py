"""Accounts for a capture: every file, frame and message is used, or left out for a named reason.

One layer counts what it finds and the next counts what it does with each. The two counts must
balance at the end, so nothing can be lost quietly.
"""

from collections import Counter
from collections.abc import Container

from .items import CaptureNotice

PLACES_MAX = 3  # Named in one notice

# Reasons for leaving something out, as the user reads them
DUPLICATES = "messages that were duplicates"
NOT_CHOSEN = "messages that the filters did not choose"
END_OF_SNAPSHOT = "End of Snapshot messages"
ELSEWHERE = "frames of other ports or addresses than those chosen"
UNKNOWN = "messages of unknown type"
NEVER_REPORTED = (NOT_CHOSEN, END_OF_SNAPSHOT)  # Counted, but no loss and so not worth a notice


class Tally:
    """How many files, frames or messages were found, used, and left out for each reason."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.found = 0
        self.used = 0
        self.left_out: Counter[str] = Counter()  # By reason
        self._places: dict[str, Counter[str]] = {}  # By reason

    def leave_out(self, reason: str, count: int = 1, place: str = "") -> None:
        """Count items as left out. `place` says where or what they were, such as an address."""
        self.left_out[reason] += count
        if place:
            places = self._places.setdefault(reason, Counter())
            if len(places) <= PLACES_MAX or reason == UNKNOWN:
                places[place] += count

    def leave_out_used(self, reason: str, count: int = 1, place: str = "") -> None:
        """Count items as left out, although an earlier layer has counted them as used."""
        self.used -= count
        self.leave_out(reason, count, place)

    def reasons(self, omitted: Container[str]) -> list[str]:
        """Return a line for each reason that is not `omitted`, with its count and places."""
        return [
            self._describe(reason, count)
            for reason, count in self.left_out.items()
            if count and reason not in omitted
        ]

    def _describe(self, reason: str, count: int) -> str:
        places = self._places.get(reason, Counter())
        if reason == UNKNOWN:  # The places are message types, and each is given with its count.
            types = ", ".join(f"{letter}: {number:,}" for letter, number in places.items())
            return f"{count:,} {reason} ({types})"
        if not places:
            return f"{reason}: {count:,}"
        shown = list(places)[:PLACES_MAX]
        if len(places) > PLACES_MAX:
            shown.append("and more")
        return f"{reason}: {count:,} ({'; '.join(shown)})"


class CaptureLedger:
    """The tallies of files, frames and messages for one pass over a capture."""

    def __init__(self) -> None:
        self.files = Tally("files")
        self.frames = Tally("frames")
        self.messages = Tally("messages")

    def notices(self, *omitted: str) -> list[CaptureNotice]:
        """Return a "skipped" notice for each reason to leave something out, except `omitted`."""
        return [
            CaptureNotice("skipped", text)
            for tally in (self.files, self.frames, self.messages)
            for text in tally.reasons((*omitted, *NEVER_REPORTED))
        ]

    def check(self, messages_used: int | None = None) -> None:
        """Raise `AssertionError` unless all that was found has been used or left out.

        Call this at the end of a pass. A tool may give its own count of the messages that it used.
        """
        for tally in (self.files, self.frames, self.messages):
            used = tally.used
            if tally is self.messages and messages_used is not None:
                used = messages_used
            if unaccounted := tally.found - used - tally.left_out.total():
                raise AssertionError(f"the ledger is out by {unaccounted:,} {tally.unit}")
