"""A capture's messages, narrowed to those asked for."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...engine.errors import InvalidError
from ...engine.times import NEVER, Time
from ...gateway.captures.eastern import time_of_day_at
from ...gateway.config.tables import show, suggest
from ...gateway.translation.describe import printable
from ...protocol.captures import Batch, Flow
from ...protocol.captures.carrier import ends_a_snapshot
from ...protocol.captures.detect import FAMILIES, PROTOCOLS, decode
from ...protocol.captures.history import TIMESTAMP
from ...protocol.captures.ledger import NOT_CHOSEN, UNKNOWN, Account
from ...protocol.captures.records import Records, itch_lengths
from ...protocol.captures.symbols import SymbolFilter, of_types
from ...protocol.errors import DecodeError
from ...protocol.message import Message
from ...protocol.ouch import order_names

FEEDS_MAX = 1024

Picked = list[tuple[int, bytes]]  # Messages, with their indexes in the batch


class Decoded(NamedTuple):
    batch: Batch
    position: int
    data: bytes
    message: Message | DecodeError

    @property
    def sequence(self) -> int | None:
        return None if self.batch.sequence is None else self.batch.sequence + self.position

    @property
    def time(self) -> Time | None:
        """Its own timestamp, else when it was captured; Eastern."""
        own: Time | None = getattr(self.message, "timestamp", None)
        return time_of_day_at(self.batch.time_at(self.position)) if own is None else own


def decoded(batch: Batch, picked: Iterable[tuple[int, bytes]] | None = None) -> Iterator[Decoded]:
    for index, data in enumerate(batch.messages) if picked is None else picked:
        message: Message | DecodeError
        try:
            message = decode(batch.protocol, batch.inbound, data)
        except DecodeError as error:
            message = error
        yield Decoded(batch, index, data, message)


def kinds_named(word: str, option: str = "--type") -> set[type[Message]]:
    """`A`, `AddOrder`, or either after a protocol, as in `ouch50:A`."""
    only, _, name = word.rpartition(":")
    only = "itch50" if only.lower() == "itch" else only.lower()
    if only not in ("", *PROTOCOLS):
        raise InvalidError(f"{option} {show(word)}: the protocols are {', '.join(PROTOCOLS)}")
    known = [
        (letter, kind)
        for (protocol, _), family in FAMILIES.items()
        for letter, kind in family.items()
        if only in ("", protocol)
    ]
    found = {
        kind for letter, kind in known if name == letter or name.lower() == kind.__name__.lower()
    }
    if not found:
        nearest = suggest(name, [kind.__name__ for _, kind in known])
        if other := next((x for x, _ in known if x == name.swapcase()), None):
            nearest = f"; a letter's case counts, and there is {other}"
        raise InvalidError(f"{option} {show(word)} is no message's letter or name{nearest}")
    return found


class Filters(NamedTuple):
    symbols: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    start: Time = 0
    end: Time = NEVER

    def letters(self) -> dict[tuple[str, bool], bytes]:
        """The first bytes that pass, by protocol and direction."""
        wanted = {kind for word in self.types for kind in kinds_named(word)}
        unwanted = {kind for word in self.without for kind in kinds_named(word, "--without")}

        def passes(kind: type[Message] | None) -> bool:
            return kind not in unwanted and (kind in wanted or not wanted)

        return {
            stream: bytes(n for n in range(256) if passes(family.get(chr(n))))
            for stream, family in FAMILIES.items()
        }


class Selection:
    def __init__(self, filters: Filters, *, keeps_unknown: bool = False) -> None:
        self._filters, self._keeps_unknown = filters, keeps_unknown
        self._letters = filters.letters() if filters.types or filters.without else None
        self._has_times = bool(filters.start or filters.end < NEVER)
        self.takes_all = not (filters.symbols or self._letters or self._has_times)
        self._feeds: dict[object, SymbolFilter] = {}
        self._snapshot: SymbolFilter | None = None
        self._orders: dict[object, bool] = {}  # Whether each is of a chosen symbol

    def pick(self, batch: Batch, account: Account) -> Picked:
        """All the rest is set aside in the account."""
        if batch.protocol == "soup":
            is_chosen = not (self._filters.symbols or self._filters.types)
            is_chosen = is_chosen and self._is_in_time(time_of_day_at(batch.time))
            return list(enumerate(batch.messages)) if is_chosen else []
        used = account.used
        picked = (self._in_feed if batch.protocol == "itch50" else self._in_ouch)(batch, account)
        account.set_aside(NOT_CHOSEN, len(batch.messages) - len(picked) - (used - account.used))
        return picked

    def losses(self) -> list[str]:
        """What may have been of a chosen symbol, but could not be told to be."""
        found = [text for each in self._feeds.values() for text in each.losses()]
        unseen = {symbol.encode(errors="replace").ljust(8) for symbol in self._filters.symbols}
        unseen = unseen.intersection(*(each.unseen for each in self._feeds.values()))
        if unseen and (count := sum(each.unnamed for each in self._feeds.values())):
            names = ", ".join(sorted(symbol.decode().strip() for symbol in unseen))
            found += [
                f"messages whose stock the capture never names, and may be {names}: {count:,}"
            ]
        return found

    def restart(self, flow: Flow) -> None:
        self._filter_of(flow).restart()

    def _filter_of(self, flow: Flow) -> SymbolFilter:
        """Connections to one session share their locates."""
        key = flow if flow.transport == "udp" else flow.session or flow.server
        if key not in self._feeds:
            if len(self._feeds) >= FEEDS_MAX:
                del self._feeds[next(iter(self._feeds))]
            self._feeds[key] = SymbolFilter(self._filters.symbols, keeps_market_wide=False)
            if self._snapshot:
                self._feeds[key].learn_from(self._snapshot)
        return self._feeds[key]

    def _in_feed(self, batch: Batch, account: Account) -> Picked:
        messages, letters = batch.messages, self._letters and self._letters["itch50", False]
        if self._filters.symbols:
            picked = list(self._filter_of(batch.flow).pick(messages))
            if not isinstance(messages, Records) and messages and ends_a_snapshot(batch):
                self._snapshot = self._filter_of(batch.flow)
                for each in self._feeds.values():
                    each.learn_from(self._snapshot)
            picked = self._of_types(batch, picked)
        elif isinstance(letters, bytes):
            picked = list(of_types(messages, letters))
        else:
            picked = list(enumerate(messages))
        if not isinstance(messages, Records):
            picked = self._of_known_types(batch, picked, account)
        if self._has_times:
            picked = [pair for pair in picked if self._is_in_time(_time_of(batch, *pair))]
        return picked

    def _in_ouch(self, batch: Batch, account: Account) -> Picked:
        picked = self._of_known_types(batch, list(enumerate(batch.messages)), account)
        if self._filters.symbols:
            picked = [x[1:3] for x in decoded(batch, picked) if self._is_of_symbol(x, account)]
        picked = self._of_types(batch, picked)
        if self._has_times:
            picked = [x[1:3] for x in decoded(batch, picked) if self._is_in_time(x.time, account)]
        return picked

    def _of_types(self, batch: Batch, picked: Picked) -> Picked:
        if not self._letters:
            return picked
        letters = self._letters.get((batch.protocol, batch.inbound), b"")
        return [pair for pair in picked if pair[1] and pair[1][0] in letters]

    def _of_known_types(self, batch: Batch, picked: Picked, account: Account) -> Picked:
        if self._keeps_unknown:
            return picked
        family = FAMILIES.get((batch.protocol, batch.inbound), {})
        unknown = {n: m for n, m in enumerate(batch.messages) if m and chr(m[0]) not in family}
        for message in unknown.values():
            kind = f"{batch.protocol} {printable(chr(message[0]))}"
            account.set_aside(UNKNOWN, 1, kind)
        return [pair for pair in picked if pair[0] not in unknown]

    def _is_in_time(self, time: Time | None, account: Account | None = None) -> bool:
        if time is None and self._has_times and account:
            account.set_aside("messages that bear no time, for --from and --to to go by")
        is_within = time is not None and self._filters.start <= time <= self._filters.end
        return is_within or not self._has_times

    def _is_of_symbol(self, each: Decoded, account: Account) -> bool:
        message, flow = each.message, each.batch.flow
        if isinstance(message, DecodeError):
            account.set_aside("malformed messages, whose symbol cannot be told")
            return False
        owner = flow.username or flow.number
        names = [(each.batch.protocol, owner, name) for name in order_names(message)]
        known = next((self._orders[name] for name in reversed(names) if name in self._orders), None)
        if symbol := getattr(message, "symbol", None):
            known = symbol in self._filters.symbols
        if known is not None:
            self._orders |= dict.fromkeys(names, known)
        elif names and not (hasattr(message, "firm") or hasattr(message, "next_user_ref_num")):
            account.set_aside("OUCH messages about orders whose symbol the capture has not shown")
        return bool(known)


def _time_of(batch: Batch, index: int, data: bytes) -> Time | None:
    if itch_lengths().get(data[:1]) == len(data):
        return int.from_bytes(data[TIMESTAMP])
    return time_of_day_at(batch.time_at(index))
