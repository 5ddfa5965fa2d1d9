"""Picks out the messages of a capture that pass --symbol, --type, --without, --from and --to."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...engine.errors import InvalidError
from ...engine.times import NEVER, Time
from ...gateway.captures.eastern import time_of_day_at
from ...gateway.config.tables import show, suggest
from ...gateway.translation.describe import printable
from ...protocol.captures import Batch, CaptureFlow
from ...protocol.captures.detect import FAMILIES, PROTOCOLS, decode
from ...protocol.captures.feed_sources import ends_a_snapshot
from ...protocol.captures.items import SOUP_PACKETS
from ...protocol.captures.ledger import NOT_CHOSEN, UNKNOWN, Tally
from ...protocol.captures.records import TIMESTAMP, PackedMessages, itch_lengths
from ...protocol.captures.symbols import SymbolFilter, of_types
from ...protocol.errors import DecodeError
from ...protocol.message import Message
from ...protocol.ouch import order_names
from ...protocol.protocols import ITCH50, order_entry_protocol
from .batch_kinds import FEED_STREAM, is_feed
from .order_messages import require_ouch

FEEDS_MAX = 1024  # Beyond this many, the oldest feed's locates are forgotten.
PROTOCOL_ALIASES = {"itch": ITCH50.name}
NO_TIME = "messages that bear no time, for --from and --to to go by"
UNKNOWN_SYMBOL = "OUCH messages about orders whose symbol the capture has not shown"

# Messages, each with its index in the batch. Where None is allowed instead, it means all of them.
Picked = list[tuple[int, bytes]]


class CapturedMessage(NamedTuple):
    """One message of a batch, both as bytes and decoded."""

    batch: Batch
    position: int  # Its index in the batch
    data: bytes
    message: Message | DecodeError

    @property
    def sequence(self) -> int | None:
        """The message's sequence number, if the capture shows it."""
        return None if self.batch.sequence is None else self.batch.sequence + self.position

    @property
    def time(self) -> Time | None:
        """The message's own timestamp, or else the Eastern time of day when it was captured."""
        timestamp: Time | None = getattr(self.message, "timestamp", None)
        if timestamp is None:
            return time_of_day_at(self.batch.time_at(self.position))
        return timestamp


def decoded(
    batch: Batch, picked: Iterable[tuple[int, bytes]] | None = None
) -> Iterator[CapturedMessage]:
    """Decode the picked messages, or the whole batch if `picked` is None.

    A malformed message is yielded too, with the DecodeError in place of its decoded form.
    """
    if picked is None:
        picked = enumerate(batch.messages)
    for index, data in picked:
        message: Message | DecodeError
        try:
            message = decode(batch.protocol, batch.inbound, data)
        except DecodeError as error:
            message = error
        yield CapturedMessage(batch, index, data, message)


def itch_timestamp(data: bytes) -> Time | None:
    """Return a raw ITCH message's timestamp, or None if its type or its length is wrong."""
    if itch_lengths().get(data[:1]) == len(data):
        return int.from_bytes(data[TIMESTAMP])
    return None


def message_classes_named(word: str, option: str = "--type") -> set[type[Message]]:
    """Return the message classes that a word such as `A`, `AddOrder` or `ouch50:A` names.

    If it names none, raise an InvalidError that blames `option`.
    """
    prefix, _, name = word.rpartition(":")
    only_protocol = PROTOCOL_ALIASES.get(prefix.lower(), prefix.lower())
    if only_protocol and only_protocol not in PROTOCOLS:
        raise InvalidError(f"{option} {show(word)}: the protocols are {', '.join(PROTOCOLS)}")
    candidates = [
        (letter, kind)
        for (protocol, _), family in FAMILIES.items()
        for letter, kind in family.items()
        if only_protocol in ("", protocol)
    ]
    matches = {
        kind
        for letter, kind in candidates
        if name == letter or name.lower() == kind.__name__.lower()
    }
    if matches:
        return matches
    if any(letter == name.swapcase() for letter, _ in candidates):
        hint = f"; a letter's case counts, and there is {name.swapcase()}"
    else:
        hint = suggest(name, [kind.__name__ for _, kind in candidates])
    raise InvalidError(f"{option} {show(word)} is no message's letter or name{hint}")


class Filters(NamedTuple):
    """The values of --symbol, --type, --without, --from and --to. By default everything passes."""

    symbols: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    start: Time = 0
    end: Time = NEVER

    def passing_letters(self) -> dict[tuple[str, bool], bytes]:
        """Return the type bytes that pass --type and --without, by protocol and direction."""
        wanted = {kind for word in self.types for kind in message_classes_named(word)}
        unwanted = {
            kind for word in self.without for kind in message_classes_named(word, "--without")
        }

        def passes(kind: type[Message] | None) -> bool:
            return kind not in unwanted and (kind in wanted or not wanted)

        return {
            stream: bytes(byte for byte in range(256) if passes(family.get(chr(byte))))
            for stream, family in FAMILIES.items()
        }


class MessagePicker:
    """Applies the filters to each batch of a capture in turn.

    Many messages name no symbol, so for --symbol it learns the stock of each ITCH locate and of
    each order as they pass. Messages of unknown type are dropped, unless `keeps_unknown`.
    """

    def __init__(self, filters: Filters, *, keeps_unknown: bool = False) -> None:
        self._filters = filters
        self._keeps_unknown = keeps_unknown
        self._letters = filters.passing_letters() if filters.types or filters.without else None
        self._has_time_limits = filters.start != 0 or filters.end < NEVER
        self.takes_all = not (filters.symbols or self._letters or self._has_time_limits)
        self._symbol_filters: dict[object, SymbolFilter] = {}  # One for each feed
        self._snapshot_filter: SymbolFilter | None = None  # That of the latest GLIMPSE snapshot
        # Whether an order is in a chosen symbol, by its protocol, its owner and its identifier
        self._is_order_chosen: dict[tuple[str, str | int, str], bool] = {}

    def pick(self, batch: Batch, tally: Tally) -> Picked:
        """Return the messages that pass, and record in `tally` why each of the others does not."""
        if batch.protocol == SOUP_PACKETS:
            return self._pick_session_packets(batch)
        used_before = tally.used
        if is_feed(batch):
            picked = self._pick_from_feed(batch, tally)
        else:
            picked = self._pick_order_messages(batch, tally)
        already_explained = used_before - tally.used
        tally.leave_out_used(NOT_CHOSEN, len(batch.messages) - len(picked) - already_explained)
        return picked

    def losses(self) -> list[str]:
        """Return remarks on the messages that were dropped, but may be of a chosen symbol."""
        feeds = self._symbol_filters.values()
        losses = [text for feed in feeds for text in feed.losses()]
        never_named = {symbol.encode(errors="replace").ljust(8) for symbol in self._filters.symbols}
        for feed in feeds:
            never_named &= feed.unseen
        count = sum(feed.unnamed for feed in feeds)
        if never_named and count:
            names = ", ".join(sorted(symbol.decode().strip() for symbol in never_named))
            losses.append(
                f"messages whose stock the capture never names, and may be {names}: {count:,}"
            )
        return losses

    def restart(self, flow: CaptureFlow) -> None:
        """Forget a feed's locates, because a new session has begun on it."""
        self._symbol_filter_for(flow).restart()

    def _symbol_filter_for(self, flow: CaptureFlow) -> SymbolFilter:
        """Return the symbol filter of the flow's feed, and make one if the feed is new.

        Connections to one session share a filter, since they share its locates.
        """
        key: object = flow
        if flow.transport != "udp":
            key = flow.session or flow.server
        if key not in self._symbol_filters:
            if len(self._symbol_filters) >= FEEDS_MAX:
                oldest = next(iter(self._symbol_filters))
                del self._symbol_filters[oldest]
            self._symbol_filters[key] = SymbolFilter(self._filters.symbols, keeps_market_wide=False)
            if self._snapshot_filter:
                self._symbol_filters[key].learn_from(self._snapshot_filter)
        return self._symbol_filters[key]

    def _pick_session_packets(self, batch: Batch) -> Picked:
        """Return all of a batch of session packets or none. They have no symbol and no type."""
        if self._filters.symbols or self._filters.types:
            return []
        if self._has_time_limits and not self._is_within_times(time_of_day_at(batch.time)):
            return []
        return list(enumerate(batch.messages))

    def _pick_from_feed(self, batch: Batch, tally: Tally) -> Picked:
        """Return the ITCH messages that pass, without decoding any.

        The first filter sees the batch whole, so that it can search the raw bytes.
        """
        messages = batch.messages
        if self._filters.symbols:
            picked = self._with_passing_types(batch, self._pick_feed_symbols(batch))
        elif self._letters:
            picked = list(of_types(messages, self._letters[FEED_STREAM]))
        else:
            picked = list(enumerate(messages))
        if not isinstance(messages, PackedMessages):  # Those are all of known types.
            picked = self._without_unknown_types(batch, picked, tally)
        if self._has_time_limits:
            picked = self._feed_within_times(batch, picked)
        return picked

    def _pick_feed_symbols(self, batch: Batch) -> Picked:
        """Return the ITCH messages of the chosen symbols.

        If the batch ends a GLIMPSE snapshot, also teach the snapshot's locates to every feed's
        filter, since a feed that is joined late has no stock directory.
        """
        messages = batch.messages
        symbol_filter = self._symbol_filter_for(batch.flow)
        picked = list(symbol_filter.pick(messages))
        if not isinstance(messages, PackedMessages) and messages and ends_a_snapshot(batch):
            self._snapshot_filter = symbol_filter
            for feed in self._symbol_filters.values():
                feed.learn_from(symbol_filter)
        return picked

    def _feed_within_times(self, batch: Batch, picked: Picked) -> Picked:
        """Return the ITCH messages from --from to --to. A malformed one goes by capture time."""
        kept = []
        for index, data in picked:
            time = itch_timestamp(data)
            if time is None:
                time = time_of_day_at(batch.time_at(index))
            if self._is_within_times(time):
                kept.append((index, data))
        return kept

    def _pick_order_messages(self, batch: Batch, tally: Tally) -> Picked:
        """Return the requests or replies that pass."""
        picked = self._without_unknown_types(batch, list(enumerate(batch.messages)), tally)
        if self._filters.symbols:  # Before --type, which may drop the message that has the symbol
            require_ouch(order_entry_protocol(batch.protocol))
            picked = [
                (captured.position, captured.data)
                for captured in decoded(batch, picked)
                if self._is_of_chosen_symbol(captured, tally)
            ]
        picked = self._with_passing_types(batch, picked)
        if self._has_time_limits:
            picked = self._orders_within_times(batch, picked, tally)
        return picked

    def _orders_within_times(self, batch: Batch, picked: Picked, tally: Tally) -> Picked:
        """Return the order messages from --from to --to, and count those that have no time."""
        kept = []
        for captured in decoded(batch, picked):
            time = captured.time
            if time is None:
                tally.leave_out_used(NO_TIME)
            elif self._is_within_times(time):
                kept.append((captured.position, captured.data))
        return kept

    def _with_passing_types(self, batch: Batch, picked: Picked) -> Picked:
        """Return the messages that pass --type and --without."""
        if not self._letters:
            return picked
        letters = self._letters.get((batch.protocol, batch.inbound), b"")
        return [(index, data) for index, data in picked if data and data[0] in letters]

    def _without_unknown_types(self, batch: Batch, picked: Picked, tally: Tally) -> Picked:
        """Return the picked messages of known types. Tally every unknown one, picked or not."""
        if self._keeps_unknown:
            return picked
        family = FAMILIES.get((batch.protocol, batch.inbound), {})
        unknown_indexes = set()
        for index, data in enumerate(batch.messages):
            if data and chr(data[0]) not in family:
                unknown_indexes.add(index)
                tally.leave_out_used(UNKNOWN, 1, f"{batch.protocol} {printable(chr(data[0]))}")
        return [(index, data) for index, data in picked if index not in unknown_indexes]

    def _is_within_times(self, time: Time | None) -> bool:
        return time is not None and self._filters.start <= time <= self._filters.end

    def _is_of_chosen_symbol(self, captured: CapturedMessage, tally: Tally) -> bool:
        """Whether an OUCH message is about a chosen symbol. Remember that for its order too.

        A message with no symbol goes by what earlier ones showed of its order. If they showed
        nothing, the message is counted in `tally` as of unknown symbol. This method reads OUCH's
        own fields, because building an order event for every message would be slow.
        """
        message = captured.message
        if isinstance(message, DecodeError):
            tally.leave_out_used("malformed messages, whose symbol cannot be told")
            return False
        batch = captured.batch
        owner = batch.flow.username or batch.flow.number
        keys = [(batch.protocol, owner, order_id) for order_id in order_names(message)]
        if symbol := getattr(message, "symbol", None):
            is_chosen = symbol in self._filters.symbols
        else:
            known_keys = [key for key in keys if key in self._is_order_chosen]
            if not known_keys:
                # A Mass Cancel and its like have an identifier, but are about a whole firm.
                if keys and not hasattr(message, "firm"):
                    tally.leave_out_used(UNKNOWN_SYMBOL)
                return False
            is_chosen = self._is_order_chosen[known_keys[-1]]  # By the order's oldest identifier
        for key in keys:
            self._is_order_chosen[key] = is_chosen
        return is_chosen
