"""When the exchange acted on each input of a recording, which the packets alone cannot show.

The timeline is stored at the end of the recording. The entries' tags and the order of their fields,
and the names of `Timeline`'s fields, are the stored format.
"""

from typing import Any

import msgspec
from msgspec import Struct

from ...engine.times import Time
from .notes import decode_note, note_comments, notes_in

TIMELINE_MARK = b"haltcross timeline 1: "
ENTRIES_MAX = 500_000  # A longer recording gets no timeline.

Ends = tuple[tuple[str, int], tuple[str, int]]  # The client's address and port, and ours


class TimelineEntry(Struct, array_like=True, gc=False):
    """One thing that the exchange did, at a market time."""

    time: Time


class RequestsHandled(TimelineEntry, tag="took"):
    """The exchange acted on the next `count` requests of one connection."""

    protocol: str
    username: str
    ends: Ends
    earlier: int  # How many connections had the same two addresses before this one
    count: int


class CanceledOnDisconnect(TimelineEntry, tag="left"):
    """The exchange cancelled an account's orders, because it disconnected."""

    protocol: str
    username: str


class CommandRun(TimelineEntry, tag="ran"):
    """The exchange carried out a command from the control API."""

    command: dict[str, Any]


class Timeline(Struct):
    """All that the exchange did during one recording, in order."""

    moments: list[RequestsHandled | CanceledOnDisconnect | CommandRun] = []
    end: Time = 0
    # For each order port: its protocol, its username, and how many messages it had sent by the end
    lengths: list[tuple[str, str, int]] = []

    def add(self, entry: RequestsHandled | CanceledOnDisconnect | CommandRun) -> None:
        """Append an entry. One more than the limit is kept, to show that the limit was passed."""
        if len(self.moments) <= ENTRIES_MAX:
            self.moments.append(entry)

    def comments(self) -> list[bytes]:
        """Return the pcapng comments that hold the timeline, or none if it grew too long."""
        if len(self.moments) > ENTRIES_MAX:
            return []
        return note_comments(TIMELINE_MARK, msgspec.to_builtins(self))


def timelines_in(comments: list[bytes]) -> list[Timeline]:
    """Return the timeline of each recording in a capture, in order.

    If one is damaged, the others cannot be matched to their sessions, so none is returned.
    """
    try:
        notes = notes_in(comments, TIMELINE_MARK)
        return [msgspec.convert(decode_note(note), Timeline) for note in notes]
    except ValueError:
        return []
