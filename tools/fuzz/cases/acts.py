"""A fuzz case is a script of acts: plain data, so that it can be shrunk, saved and run again."""

import json
from typing import Literal, NamedTuple

from msgspec import Struct

from ....gateway.translation.describe import describe_bytes, printable
from ....protocol.glimpse import EndOfSnapshot
from ....protocol.message import letter
from ....protocol.protocols import port_named
from .ports import CONTROL as CONTROL
from .ports import TestedSide as TestedSide
from .ports import is_mold, is_snapshot

# What is wrong with an input: nothing, what a message says, or the packets around the messages
Level = Literal["legal", "content", "framing"]
LEVELS: tuple[Level, ...] = ("legal", "content", "framing")
RAW_BYTES_SHOWN = 48
REQUEST_BYTES_SHOWN = 300

ActKind = Literal[
    "message",  # Send a message. On SoupBinTCP, it has a packet of its own.
    "raw",  # Write bytes on the stream, or send them as one datagram.
    "greeting",  # Send bytes in place of the login, or in place of its answer.
    "lost",  # Withhold a message, so that only a re-request or a new login brings it.
    "again",  # Send the last MoldUDP64 packet again.
    "reset",  # Reset the connection.
    "command",  # Give an exchange of our own a command, written in JSON.
    "end",  # End the connection. Later acts go on a new one.
    "step",  # Take a certification case's step, written in JSON.
    "join",  # Tell the adapter to connect. With no such act, it is told at the start.
    "ask",  # Ask the adapter the questions that are due, as is always done at the end.
]


class Act(Struct, frozen=True, omit_defaults=True):
    """One thing that the fuzzer does to the program under test. Findings store these fields."""

    port: str
    kind: ActKind
    data: bytes = b""
    level: Level = "legal"
    label: str = ""  # What is odd about it. A mutated message has "MUTATION: PART".
    piece: int = 0  # If not 0, the data is written this many bytes at a time.

    @property
    def mutated_part(self) -> str:
        """The field or other part of the message that was mutated. Empty if none was."""
        return self.label.partition(": ")[2]

    @property
    def identity(self) -> tuple[str, str, bytes, str]:
        """The act without its values: its port, its kind, its message type, and its label.

        A step has the name of its action or command in place of a label. The names of findings
        are hashed from this tuple.
        """
        if self.kind == "step":
            step_name = next(iter(json.loads(self.data).values()))
            return self.port, self.kind, b"", str(step_name)
        message_type = self.data[:1] if self.kind == "message" else b""
        return self.port, self.kind, message_type, self.label

    def covers(self, other: "Act") -> bool:
        """Return whether a failure that this act causes would explain the same failure at `other`.

        It would if the two differ only in their values. And if a plain message of some type does
        harm, so will a mutated message of that type.
        """
        port, kind, message_type, _ = other.identity
        without_label = port, kind, message_type, ""
        return self.identity in (other.identity, without_label)

    def is_like(self, other: "Act") -> bool:
        """Return whether both acts have one label, or are odd in the same part of the same type."""
        if self.port != other.port or self.kind != other.kind:
            return False
        if self.label and self.label == other.label:
            return True
        return self._type_byte() == other._type_byte() and self.mutated_part == other.mutated_part

    def _type_byte(self) -> bytes:
        """Return the first byte, or for raw bytes on a stream the SoupBinTCP packet's type."""
        if self.kind == "raw" and (self.port == CONTROL or not is_mold(self.port)):
            return self.data[2:3]
        return self.data[:1]


Failure = Literal["crash", "hang", "conduct", "invariant", "state", "cost"]


class Verdict(NamedTuple):
    """How the program under test failed."""

    kind: Failure
    text: str
    signature: str = ""  # The error and its place, if a crash report gives them
    topic: str = ""  # What failures of one cause have in common, if their text does not show it


def split_by_connection(script: list[Act]) -> list[list[Act]]:
    """Return the acts of each connection. An `end` act or a change of port begins a new one."""
    connections: list[list[Act]] = []
    current_port = None
    for act in script:
        if act.kind == "end":
            current_port = None
        elif act.port == current_port:
            connections[-1].append(act)
        else:
            connections.append([act])
            current_port = act.port
    return connections


def is_legal(acts: list[Act]) -> bool:
    """Return whether the specifications allow every one of the acts."""
    return all(act.level == "legal" for act in acts)


def describe_act(act: Act, role: TestedSide) -> str:
    """Return the act as one printable line of a finding's story."""
    words = [act.port]
    if act.kind != "message":
        words.append(act.kind)
    if content := _describe_data(act, role):
        words.append(content)
    if act.label:
        words.append(f"[{act.label}]")
    if act.piece:
        words.append(f"[{act.piece} bytes at a time]")
    return printable(" ".join(words))


def _describe_data(act: Act, role: TestedSide) -> str:
    """Return the act's data decoded, or the start of it in hex if it is only bytes."""
    if act.kind == "step":
        (_, step_name), *arguments = json.loads(act.data).items()
        return " ".join([step_name, *(f"{key}={value}" for key, value in arguments)])
    if act.kind == "command":
        return " ".join(map(str, json.loads(act.data).values()))
    if act.port == CONTROL:
        return act.data[:REQUEST_BYTES_SHOWN].decode("latin-1")
    if act.kind in ("message", "lost"):
        if is_snapshot(act.port) and act.data[:1] == letter(EndOfSnapshot).encode():
            # The number is shown as it was sent, since its padding is what the cases vary.
            return f"G EndOfSnapshot {act.data[1:RAW_BYTES_SHOWN].decode('latin-1')!r}"
        protocol = port_named(act.port).protocol
        return describe_bytes(protocol.name_in_captures, inbound=role == "gateway", data=act.data)
    if len(act.data) > RAW_BYTES_SHOWN:
        return f"{act.data[:RAW_BYTES_SHOWN].hex()}... ({len(act.data):,} bytes)"
    return act.data.hex()
