"""What a journal's records hold. See docs/journal.md."""

import hashlib
import json
from struct import Struct
from struct import error as StructError
from typing import Any, NamedTuple

import msgspec

from ...engine.commands import Command, HouseOrder
from ...engine.errors import InvalidError
from ...engine.times import Time
from ...protocol.soup.packets import split
from ..config.commands import COMMANDS, name_of
from ..config.scenario import Scenario, Step

HEAD = Struct(">cQI")

# These cannot change a message, so they may differ when a session is resumed.
FREE_KEYS = {
    "description", "end", "speed", "ports", "mold", "mold_interface", "mold_ttl", "limits",
    "password", "symbols_file",
}  # fmt: skip


# These were defaults in release 0.1, so its fingerprints leave them out.
ONCE_USUAL = {"round_lot": "100", "time_in_force": "extended"}
NAMED = b"named"


class Opening(msgspec.Struct, omit_defaults=True):
    session: str
    scenario: str  # Its fingerprint
    shipped: tuple[str, str] | None = (
        None  # The name and text of a scenario that came with haltcross
    )
    capture: str | None = None  # A digest of its start. The fingerprint then leaves out its path.


class Entry(NamedTuple):
    kind: bytes  # T: time passed, O: orders, D: a disconnect, C: a command
    time: Time
    digest: int  # Of the messages that it caused
    parts: list[bytes]

    def encode(self) -> bytes:
        parts = [len(part).to_bytes(2) + part for part in self.parts]
        return HEAD.pack(*self[:3]) + b"".join(parts)

    @classmethod
    def decode(cls, payload: bytes) -> "Entry":
        try:
            kind, time, digest = HEAD.unpack_from(payload)
        except StructError:
            raise ValueError("it is too short") from None
        parts, rest = split(payload[HEAD.size :])
        if rest:
            raise ValueError("its last part is cut short")
        return cls(kind, time, digest, parts)


def encode_command(command: Command) -> list[bytes]:
    """Release 0.1 wrote `extended` for a cross order that named no time in force."""
    try:
        parts = [name_of(type(command)).encode(), msgspec.json.encode(command)]
    except UnicodeEncodeError:
        raise InvalidError("a value holds half of a UTF-16 pair, which is no character") from None
    return parts + [NAMED] * _is_extended_cross(command)


def decode_command(parts: list[bytes]) -> Command:
    name, arguments = parts[:2] if parts[2:] == [NAMED] else parts
    command = msgspec.json.decode(arguments, type=COMMANDS[name.decode()])
    is_unnamed = _is_extended_cross(command) and len(parts) == 2
    return msgspec.structs.replace(command, time_in_force=None) if is_unnamed else command


def _is_extended_cross(command: Command) -> bool:
    return (
        isinstance(command, HouseOrder)
        and bool(command.cross)
        and command.time_in_force == "extended"
    )


def fingerprint(scenario: Scenario) -> str:
    """Keys at their defaults are left out, so that a new key does not outdate old journals."""
    return hashlib.sha256(json.dumps(_essence(scenario), sort_keys=True).encode()).hexdigest()


def _essence(value: Any) -> Any:
    if isinstance(value, Step):
        return [value.at, value.table["command"], _essence(value.command)]
    if isinstance(value, tuple):
        return [_essence(each) for each in value]
    if isinstance(value, msgspec.Struct):
        names, defaults = value.__struct_fields__, value.__struct_defaults__
        usual = dict(zip(reversed(names), reversed(defaults), strict=False))
        return {
            name: _essence(each)
            for name, each in msgspec.structs.asdict(value).items()
            if name not in FREE_KEYS
            and _essence(each) != _essence(usual.get(name, msgspec.NODEFAULT))
            and _essence(each) != ONCE_USUAL.get(name, msgspec.NODEFAULT)
        }
    return None if value is None else str(value)
