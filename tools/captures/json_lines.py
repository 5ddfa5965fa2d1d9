"""`decode --json`: one object on each line."""

import json
from typing import Any

import msgspec

from ...gateway.translation.describe import time_of_day, values
from ...protocol.captures import Batch
from ...protocol.captures.items import show_address
from ...protocol.captures.ledger import Account
from ...protocol.errors import DecodeError
from .formats import Printer, session_of
from .selection import Picked, decoded


class Row(msgspec.Struct, omit_defaults=True, gc=False):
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
    error: str | None = None


class JsonLines(Printer):
    def take(self, batch: Batch, picked: Picked | None, account: Account) -> None:
        if batch.protocol == "soup" or picked == []:
            return
        flow, lines = batch.flow, []
        protocol, direction = batch.protocol, "in" if batch.inbound else "out"
        address = show_address(flow.server) if flow.server[0] else None
        session, username = session_of(flow) or None, flow.username or None
        for each in decoded(batch, picked):
            _, position, data, message = each
            time = each.time
            row = Row(
                protocol, direction, data[:1].decode("latin-1"), None,
                None if time is None else time_of_day(time), batch.time_at(position),
                address, session, username, each.sequence, data.hex(), {},
            )  # fmt: skip
            if isinstance(message, DecodeError):
                row.error = str(message)
            else:
                row.name, row.fields = type(message).__name__, values(message)
            lines.append(_line(row))
        self.count += len(lines)
        self.out.write(b"\n".join([*lines, b""]).decode())


def _line(row: Row) -> bytes:
    """As `json.dumps` spells it, which takes several times as long but escapes all beyond ASCII."""
    line = msgspec.json.format(msgspec.json.encode(row), indent=0)
    is_plain = line.isascii() and b"\x7f" not in line
    return line if is_plain else json.dumps(msgspec.to_builtins(row)).encode()
