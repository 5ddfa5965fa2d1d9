"""`decode --json`: prints one JSON object on each line."""

import json
from typing import Any

import msgspec

from ...gateway.translation.describe import time_of_day, values
from ...protocol.captures import Batch
from ...protocol.captures.items import SOUP_PACKETS, show_address
from ...protocol.captures.ledger import Tally
from ...protocol.errors import DecodeError
from .formats import Printer, session_label
from .selection import Picked, decoded


class JsonRecord(msgspec.Struct, omit_defaults=True, gc=False):
    """One line of the output. The fields are its keys, in order."""

    protocol: str
    direction: str
    type: str
    name: str | None
    time: str | None
    captured_ns: int | None
    address: str | None
    session: str | None
    username: str | None
    sequence: int | None
    hex: str
    fields: dict[str, Any]
    error: str | None = None  # Only for a malformed message


class JsonPrinter(Printer):
    """Prints each message as a `JsonRecord`. Session packets are left out."""

    def write_batch(self, batch: Batch, picked: Picked | None, tally: Tally) -> None:
        if batch.protocol == SOUP_PACKETS or picked == []:
            return
        flow = batch.flow
        direction = "in" if batch.inbound else "out"
        address = show_address(flow.server) if flow.server[0] else None
        session = session_label(flow) or None
        username = flow.username or None
        lines = []
        for captured in decoded(batch, picked):
            _, index, data, message = captured
            time = captured.time
            record = JsonRecord(
                protocol=batch.protocol,
                direction=direction,
                type=data[:1].decode("latin-1"),
                name=None,
                time=None if time is None else time_of_day(time),
                captured_ns=batch.time_at(index),
                address=address,
                session=session,
                username=username,
                sequence=captured.sequence,
                hex=data.hex(),
                fields={},
            )
            if isinstance(message, DecodeError):
                record.error = str(message)
            else:
                record.name = type(message).__name__
                record.fields = values(message)
            lines.append(_encode(record))
        self.count += len(lines)
        self.out.write(b"\n".join([*lines, b""]).decode())


def _encode(record: JsonRecord) -> bytes:
    """Return the record spelt exactly as `json.dumps` would spell it.

    msgspec is several times as fast, but leaves DEL and all beyond ASCII unescaped. So only a
    record that holds such a character goes through `json.dumps`.
    """
    line = msgspec.json.format(msgspec.json.encode(record), indent=0)
    if line.isascii() and b"\x7f" not in line:
        return line
    return json.dumps(msgspec.to_builtins(record)).encode()
