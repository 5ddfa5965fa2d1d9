"""The records that follow a journal's header, one for each input. See docs/journal.md."""

from struct import Struct
from struct import error as StructError
from typing import NamedTuple

import msgspec

from ...engine.commands import Command
from ...engine.errors import InvalidError
from ...engine.times import Time
from ...protocol.soup.packets import split
from ..config.commands import COMMANDS, name_of
from ..old_journals.house_orders import NAMED_MARK, needs_named_mark, restore_unnamed_time_in_force

HEAD = Struct(">cQI")  # The kind, the time and the digest

# The kinds of entry
TIME_PASSED = b"T"
REQUESTS = b"O"  # Parts: the protocol, the username, a forced reject's reason, then each request
DISCONNECT = b"D"  # Parts: the protocol and the username
COMMAND = b"C"  # Parts: see `encode_command`


class JournalEntry(NamedTuple):
    """One input to the sequencer, as the journal stores it."""

    kind: bytes
    time: Time
    digest: int  # Of the messages that the input caused, or 0 if it caused none
    parts: list[bytes]

    def encode(self) -> bytes:
        """Return the record's payload: the head, then each part after its two-byte length."""
        parts = [len(part).to_bytes(2) + part for part in self.parts]
        return HEAD.pack(self.kind, self.time, self.digest) + b"".join(parts)

    @classmethod
    def decode(cls, payload: bytes) -> "JournalEntry":
        """Read a record's payload, or raise `ValueError` if it is cut short."""
        try:
            kind, time, digest = HEAD.unpack_from(payload)
        except StructError:
            raise ValueError("it is too short") from None
        parts, rest = split(payload[HEAD.size :])
        if rest:
            raise ValueError("its last part is cut short")
        return cls(kind, time, digest, parts)


def encode_command(command: Command) -> list[bytes]:
    """Return the parts of a command's entry: its name, its JSON, and perhaps `NAMED_MARK`."""
    try:
        parts = [name_of(type(command)).encode(), msgspec.json.encode(command)]
    except UnicodeEncodeError:
        raise InvalidError("a value holds half of a UTF-16 pair, which is no character") from None
    if needs_named_mark(command):
        parts.append(NAMED_MARK)
    return parts


def decode_command(parts: list[bytes]) -> Command:
    """Return the command that `encode_command` turned into these parts."""
    is_marked = parts[2:] == [NAMED_MARK]
    name, arguments = parts[:2] if is_marked else parts
    command = msgspec.json.decode(arguments, type=COMMANDS[name.decode()])
    return command if is_marked else restore_unnamed_time_in_force(command)
