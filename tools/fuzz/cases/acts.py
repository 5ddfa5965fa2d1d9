"""A fuzz case is a script of acts: plain data, so that it can be shrunk, saved and run again."""

import json
from itertools import groupby
from typing import Literal, NamedTuple

from msgspec import Struct

from ....gateway.sequencing.venue import protocol_of
from ....gateway.translation.describe import describe_bytes, printable

Role = Literal["client", "gateway"]  # What is under test
Level = Literal["legal", "content", "framing"]
LEVELS: tuple[Level, ...] = ("legal", "content", "framing")
PORTS: dict[Role, tuple[str, ...]] = {
    "client": ("ouch50", "ouch42", "itch", "mold", "glimpse"),
    "gateway": ("ouch50", "ouch42"),
}
CONTROL = "control"  # A port that only an exchange of our own is fuzzed on
RAW_BYTES_SHOWN, REQUEST_BYTES_SHOWN = 48, 300

Kind = Literal[
    "message",  # In a packet of its own
    "raw",  # Bytes on the stream, or one datagram
    "greeting",  # Bytes in place of the login, or of its answer
    "lost",  # A message that only a re-request or a new login brings
    "again",  # The last MoldUDP64 packet
    "reset",
    "command",  # JSON, for an exchange of our own
    "end",  # Of one connection's acts
    "step",  # JSON, as in a certification case
    "join",  # The adapter is told to connect. With no such act, it is told at the start.
    "ask",  # It is put the questions that are due, as it always is at the end.
]


class Act(Struct, frozen=True, omit_defaults=True):
    port: str
    kind: Kind
    data: bytes = b""
    level: Level = "legal"
    label: str = ""  # What is odd about it
    piece: int = 0  # If not 0, it is written this many bytes at a time.

    @property
    def identity(self) -> tuple[str, str, bytes, str]:
        if self.kind == "step":
            return self.port, self.kind, b"", str(next(iter(json.loads(self.data).values())))
        return self.port, self.kind, self.data[:1] * (self.kind == "message"), self.label

    def covers(self, other: "Act") -> bool:
        """If a plain message of a type does harm, an odd one of that type is no news."""
        return self.identity in (other.identity, (*other.identity[:3], ""))

    def is_like(self, other: "Act") -> bool:
        """Odd in the same field, by the same mutation or in the same type of message."""
        (_, _, field), (_, _, their_field) = (a.label.partition(": ") for a in (self, other))
        where = slice(2, 3) if self.kind == "raw" and self.port != "mold" else slice(1)
        is_same_type = self.data[where] == other.data[where]
        is_same_oddity = bool(self.label) and self.label == other.label
        is_alike = is_same_oddity or (is_same_type and field == their_field)
        return (self.port, self.kind) == (other.port, other.kind) and is_alike


Failure = Literal["crash", "hang", "conduct", "invariant", "state", "cost"]


class Verdict(NamedTuple):
    kind: Failure
    text: str
    signature: str = ""  # Names the cause, where a crash report gives it
    topic: str = ""  # What it has in common with its like, where its text does not show that


def split_by_connection(script: list[Act]) -> list[list[Act]]:
    """What goes on each connection."""
    runs = groupby(script, lambda act: act.kind != "end" and act.port)
    return [list(run) for port, run in runs if port]


def is_legal(acts: list[Act]) -> bool:
    return all(act.level == "legal" for act in acts)


def describe_act(act: Act, role: Role) -> str:
    if act.kind == "message" and act.port == "glimpse" and act.data[:1] == b"G":
        text = f"G EndOfSnapshot {act.data[1:RAW_BYTES_SHOWN].decode('latin-1')!r}"
    elif act.kind == "step":
        (_, name), *terms = json.loads(act.data).items()
        text = " ".join([name, *(f"{key}={value}" for key, value in terms)])
    elif act.kind in ("message", "lost"):
        text = describe_bytes(protocol_of(act.port), role == "gateway", act.data)
    elif act.kind == "command":
        text = " ".join(map(str, json.loads(act.data).values()))
    elif act.port == CONTROL:
        text = act.data[:REQUEST_BYTES_SHOWN].decode("latin-1")
    else:
        more = f"... ({len(act.data):,} bytes)" * (len(act.data) > RAW_BYTES_SHOWN)
        text = act.data[:RAW_BYTES_SHOWN].hex() + more
    notes = [act.label, f"{act.piece} bytes at a time" * bool(act.piece)]
    words = [act.port, act.kind * (act.kind != "message"), text, *(f"[{n}]" for n in notes if n)]
    return printable(" ".join(filter(None, words)))


episodes = split_by_connection  # TEMPORARY
