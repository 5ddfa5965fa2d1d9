"""Every file, frame and message of a capture is used, or left out for a named reason.

One layer counts what it finds and the next what it does with each, so a loss cannot be quiet.
"""

from collections import Counter
from collections.abc import Container

from .items import CaptureNotice

PLACES_MAX = 3

DUPLICATES = "messages that were duplicates"
NOT_CHOSEN = "messages that the filters did not choose"
END_OF_SNAPSHOT = "End of Snapshot messages"
ELSEWHERE = "frames of other ports or addresses than those chosen"
UNKNOWN = "messages of unknown type"
NO_LOSS = (NOT_CHOSEN, END_OF_SNAPSHOT)  # Counted, but not worth a notice


class Tally:
    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.found = self.used = 0
        self.left_out: Counter[str] = Counter()
        self._places: dict[str, Counter[str]] = {}

    def leave_out(self, reason: str, count: int = 1, place: str = "") -> None:
        self.left_out[reason] += count
        if place:
            places = self._places.setdefault(reason, Counter())
            if len(places) <= PLACES_MAX or reason == UNKNOWN:
                places[place] += count

    def leave_out_used(self, reason: str, count: int = 1, place: str = "") -> None:
        """For what an earlier layer passed on as used."""
        self.used -= count
        self.leave_out(reason, count, place)

    set_aside = leave_out_used  # TEMPORARY

    def reasons(self, unsaid: Container[str]) -> list[str]:
        return [self._tell(why, n) for why, n in self.left_out.items() if n and why not in unsaid]

    def _tell(self, reason: str, count: int) -> str:
        places = self._places.get(reason, Counter())
        if reason == UNKNOWN:
            return f"{count:,} {reason} ({', '.join(f'{x}: {n:,}' for x, n in places.items())})"
        shown = list(places)[:PLACES_MAX] + ["and more"] * (len(places) > PLACES_MAX)
        return f"{reason}: {count:,}" + f" ({'; '.join(shown)})" * bool(places)


class CaptureLedger:
    def __init__(self) -> None:
        self.files, self.frames = Tally("files"), Tally("frames")
        self.messages = Tally("messages")

    def notices(self, *unsaid: str) -> list[CaptureNotice]:
        accounts, unsaid = (self.files, self.frames, self.messages), (*unsaid, *NO_LOSS)
        return [
            CaptureNotice("skipped", text) for each in accounts for text in each.reasons(unsaid)
        ]

    def check(self, messages_used: int | None = None) -> None:
        """At the end. A tool gives its own count of the messages that it dealt with."""
        for account in (self.files, self.frames, self.messages):
            is_told = account is self.messages and messages_used is not None
            used = messages_used or 0 if is_told else account.used
            if unknown := account.found - used - account.left_out.total():
                raise AssertionError(f"the ledger is out by {unknown:,} {account.unit}")


Account = Tally  # TEMPORARY
