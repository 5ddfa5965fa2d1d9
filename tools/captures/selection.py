"""A capture's messages, decoded and narrowed to those asked for."""

from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...engine.errors import InvalidError
from ...engine.times import NEVER, SECOND, Time, at
from ...gateway.captures.symbols import SymbolFilter
from ...gateway.config.tables import show, suggest
from ...protocol import glimpse, ouch42, ouch50
from ...protocol.captures import Batch
from ...protocol.captures.detect import decode
from ...protocol.errors import DecodeError
from ...protocol.message import Message, Unknown
from ...protocol.ouch import order_names

FAMILIES = {
    "itch50": [glimpse.MESSAGES],
    "ouch50": [ouch50.INBOUND, ouch50.OUTBOUND],
    "ouch42": [ouch42.INBOUND, ouch42.OUTBOUND],
}


class Decoded(NamedTuple):
    batch: Batch
    sequence: int | None
    data: bytes
    message: Message | DecodeError
    time: Time | None  # Its own timestamp, else when it was captured; Eastern


@lru_cache(16)
def _eastern_second(seconds: int) -> Time | None:
    try:
        moment = datetime.fromtimestamp(seconds, ZoneInfo("America/New_York"))
    except (OverflowError, ValueError, OSError):
        return None
    return at(moment.hour, moment.minute, moment.second)


def decoded(batch: Batch) -> Iterator[Decoded]:
    whole = None if batch.time is None else _eastern_second(batch.time // SECOND)
    captured = None if whole is None else whole + (batch.time or 0) % SECOND
    for offset, data in enumerate(batch.messages):
        message: Message | DecodeError
        try:
            message = decode(batch.protocol, batch.inbound, data)
        except DecodeError as error:
            message = error
        sequence = None if batch.sequence is None else batch.sequence + offset
        yield Decoded(batch, sequence, data, message, getattr(message, "timestamp", captured))


def kinds_named(word: str) -> set[type[Message]]:
    """`A`, `AddOrder`, or either after a protocol, as in `ouch50:A`."""
    only, _, name = word.rpartition(":")
    known = [
        (letter, kind)
        for protocol, families in FAMILIES.items()
        for family in families
        for letter, kind in family.items()
        if only in ("", protocol)
    ]
    found = {
        kind for letter, kind in known if name == letter or name.lower() == kind.__name__.lower()
    }
    if not found:
        nearest = suggest(name, [kind.__name__ for _, kind in known])
        raise InvalidError(f"--type {show(word)} is no message's letter or name{nearest}")
    return found


class Selection:
    def __init__(self, symbols: list[str], types: list[str], start: Time, end: Time) -> None:
        self._symbols, self._times = set(symbols), range(start, end + 1)
        self._kinds = {kind for word in types for kind in kinds_named(word)}
        self._in_feed = SymbolFilter(symbols, keeps_market_wide=False)
        self._orders: set[object] = set()

    def __call__(self, each: Decoded) -> bool:
        if self._symbols and not self._is_of_symbol(each):
            return False
        if self._kinds and type(each.message) not in self._kinds:
            return False
        return (each.time or 0) in self._times or self._times == range(NEVER + 1)

    def _is_of_symbol(self, each: Decoded) -> bool:
        message, flow = each.message, each.batch.flow
        if each.batch.protocol == "itch50":
            return self._in_feed(each.data)
        if not isinstance(message, Message) or isinstance(message, Unknown):
            return False
        names = {(flow.server, flow.username, name) for name in order_names(message)}
        if getattr(message, "symbol", None) in self._symbols or names & self._orders:
            self._orders |= names
            return True
        return False
