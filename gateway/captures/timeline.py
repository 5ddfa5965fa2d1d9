"""When the exchange acted on each input of a recording, which the packets alone cannot show."""

from typing import Any

import msgspec
from msgspec import Struct

from ...engine.times import Time
from .notes import notes_in, pieces_of, unpacked

MARK = b"haltcross timeline 1: "
MOMENTS_MAX = 500_000  # A longer recording gets none.

Ends = tuple[tuple[str, int], tuple[str, int]]  # The client's address and port, and ours


class TimelineEntry(Struct, array_like=True, gc=False):
    time: Time


class RequestsHandled(TimelineEntry, tag="took"):
    """The next few requests of one connection."""

    protocol: str
    username: str
    ends: Ends
    earlier: int  # Connections with the same ends
    count: int


class CanceledOnDisconnect(TimelineEntry, tag="left"):
    """Orders were cancelled on disconnect."""

    protocol: str
    username: str


class CommandRun(TimelineEntry, tag="ran"):
    command: dict[str, Any]


class Timeline(Struct):
    moments: list[RequestsHandled | CanceledOnDisconnect | CommandRun] = []
    end: Time = 0
    lengths: list[tuple[str, str, int]] = []  # Of each port's stream, at the end

    def add(self, moment: RequestsHandled | CanceledOnDisconnect | CommandRun) -> None:
        if len(self.moments) <= MOMENTS_MAX:
            self.moments.append(moment)

    def pieces(self) -> list[bytes]:
        is_whole = len(self.moments) <= MOMENTS_MAX
        return pieces_of(MARK, msgspec.to_builtins(self)) if is_whole else []


def timelines_in(comments: list[bytes]) -> list[Timeline]:
    """If one is damaged, the others cannot be matched to their sessions, so all are dropped."""
    try:
        return [msgspec.convert(unpacked(note), Timeline) for note in notes_in(comments, MARK)]
    except ValueError:
        return []


Left = CanceledOnDisconnect  # TEMPORARY
Ran = CommandRun  # TEMPORARY
