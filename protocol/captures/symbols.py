"""Picks out ITCH messages by symbol and by type, without decoding them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from .. import itch
from ..message import span
from ..soup.packets import LENGTH_BYTES
from . import scanner
from .records import PackedMessages, any_bytes, any_of, compile_skipper

LOCATE = span(itch.SystemEvent, "stock_locate")
# Where the symbol is, for each type of message that has one
STOCKS = {
    letter.encode(): span(kind, "stock")
    for letter, kind in itch.MESSAGES.items()
    if "stock" in kind.__struct_fields__
}
MARKET_WIDE = bytes(2)  # The locate of a message that is about no one stock
SYMBOL_BYTES = 8
LOCATE_COUNT = 256 ** len(MARKET_WIDE)
PATTERN_SYMBOLS_MAX = 32  # With more, a set is quicker than a regular expression.


def _none_of(values: Iterable[bytes]) -> bytes:
    """Return a pattern that checks that none of `values` comes next, and consumes nothing."""
    return b"(?!%b)" % any_of([re.escape(value) for value in sorted(values)])


@cache
def _skipper_of_other_types(letters: bytes) -> re.Pattern[bytes]:
    """Return an expression that skips messages up to the next one of these types."""
    return compile_skipper(lambda letter, count: None if letter in letters else any_bytes(count))


def of_types(messages: Sequence[bytes], letters: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the index and bytes of each message whose type is one of `letters`."""
    if isinstance(messages, PackedMessages):
        if scanner.is_compiled:
            return iter(scanner.compiled.of_types(messages.data, letters))
        skipper = _skipper_of_other_types(letters)
        return messages.with_indexes(messages.not_skipped_by(lambda: skipper))
    return (
        (index, message)
        for index, message in enumerate(messages)
        if message and message[0] in letters
    )


class SymbolFilter:
    """Chooses the ITCH messages that are about certain symbols. It must see them in order.

    Many messages have a stock locate but no symbol. The filter learns each locate's symbol from
    the latest message that had both.
    """

    def __init__(self, symbols: Iterable[str], *, keeps_market_wide: bool) -> None:
        self._symbols = frozenset(
            symbol.encode(errors="replace").ljust(SYMBOL_BYTES) for symbol in symbols
        )
        self.unseen = set(self._symbols)  # The chosen symbols that no message has named yet
        self.missed: Counter[str] = Counter()  # Messages that came before their stock was named
        self._keeps_market_wide = keeps_market_wide
        # These two hold only the chosen symbols.
        self._symbol_by_locate: dict[bytes, bytes] = {}
        self._locate_by_symbol: dict[bytes, bytes] = {}
        # How many messages each locate has had with no symbol known for it, or None once one is
        self._unnamed_counts: dict[bytes, int | None] = {}
        self._some_symbol_lacks_locate = True
        self._skipper: re.Pattern[bytes] | None = None  # Rebuilt whenever a locate changes
        # For the compiled scanner: the symbols, and whether each locate's messages may be skipped
        self._joined_symbols = b"".join(
            sorted(symbol for symbol in self._symbols if len(symbol) == SYMBOL_BYTES)
        )
        self._can_skip = bytearray(LOCATE_COUNT)

    def restart(self) -> None:
        """Forget the locates, because a new session has its own."""
        self._symbol_by_locate = {}
        self._locate_by_symbol = {}
        self._unnamed_counts = {}
        self._some_symbol_lacks_locate = True
        self._skipper = None
        self._can_skip = bytearray(LOCATE_COUNT)

    def learn_from(self, snapshot: "SymbolFilter") -> None:
        """Take any locates that this filter lacks from one that has read a snapshot."""
        for locate, symbol in snapshot._symbol_by_locate.items():
            if symbol not in self._locate_by_symbol:
                self._bind(locate, symbol)

    @property
    def unnamed(self) -> int:
        """How many messages could be of an unseen symbol, because nothing named their locate."""
        if not self.unseen:
            return 0
        return sum(count for count in self._unnamed_counts.values() if count)

    @property
    def has_seen_none(self) -> bool:
        """Whether symbols were chosen, and no message so far was about any of them."""
        return bool(self._symbols) and self.unseen == self._symbols

    @property
    def unseen_message(self) -> str:
        """The sentence that tells the user which of the chosen symbols never appeared."""
        names = sorted(symbol.decode().strip() for symbol in self.unseen)
        text = f"no message is about {', '.join(names)}"
        if self.unnamed:
            text += f", unless it is among the {self.unnamed:,} whose stock the capture never names"
        if any(name != name.upper() for name in names):
            text += "; symbols are in capitals"
        return text

    def losses(self) -> list[str]:
        """Return a line for each symbol that had messages before its locate was known."""
        return [
            f"messages of {symbol} that came before the capture named their stock: {count:,}"
            for symbol, count in self.missed.items()
        ]

    def keep(self, messages: Sequence[bytes]) -> list[bytes]:
        """Return the messages of the chosen symbols, and learn those symbols' locates from them."""
        if isinstance(messages, PackedMessages) and scanner.is_compiled:
            return [message for _, message in self._pick_with_scanner(messages.data)]
        if isinstance(messages, PackedMessages) and self._can_skip_by_pattern:
            candidates = messages.not_skipped_by(self._current_skipper)
            return [message for _, message in candidates if self(message)]
        return list(filter(self, messages))

    def pick(self, messages: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        """Yield the index and bytes of each message that `keep` would return, learning likewise."""
        if isinstance(messages, PackedMessages) and scanner.is_compiled:
            return self._pick_with_scanner(messages.data)
        if isinstance(messages, PackedMessages) and self._can_skip_by_pattern:
            candidates = messages.not_skipped_by(self._current_skipper)
            return messages.with_indexes(pair for pair in candidates if self(pair[1]))
        return (pair for pair in enumerate(messages) if self(pair[1]))

    def _pick_with_scanner(self, blocks: bytes) -> Iterator[tuple[int, bytes]]:
        """Do as `pick` does, but let the compiled scanner skip what could teach us nothing.

        A locate's messages are looked at until one of them shows that the rest need not be.
        """
        skip = scanner.compiled.skip_other_stocks
        is_chosen = self.__call__  # A bound method is twice as quick to call as the object.
        offset = index = 0
        while True:
            offset, skipped_count = skip(blocks, offset, self._can_skip, self._joined_symbols)
            if offset == len(blocks):
                return
            index += skipped_count
            start = offset + LENGTH_BYTES
            offset = start + blocks[start - 1]
            message = blocks[start:offset]
            if is_chosen(message):
                yield index, message
            elif not self._must_see(message[LOCATE]):
                self._can_skip[int.from_bytes(message[LOCATE])] = True
            index += 1

    def _must_see(self, locate: bytes) -> bool:
        """Return whether a locate's messages matter even when they name no chosen symbol."""
        if locate == MARKET_WIDE:
            return self._keeps_market_wide
        if locate in self._symbol_by_locate:
            return True
        is_unnamed = self._unnamed_counts.get(locate, 0) is not None
        return is_unnamed and self._some_symbol_lacks_locate

    @property
    def _can_skip_by_pattern(self) -> bool:
        """Whether a regular expression may skip the other stocks' messages unseen.

        Until every chosen symbol has a locate, each message has to be counted under its locate.
        """
        return not self._some_symbol_lacks_locate and len(self._symbols) <= PATTERN_SYMBOLS_MAX

    def _current_skipper(self) -> re.Pattern[bytes]:
        """Return an expression that skips messages with no chosen locate and no chosen symbol."""
        if not self._skipper:
            wanted_locates = list(self._symbol_by_locate)
            if self._keeps_market_wide:
                wanted_locates.append(MARKET_WIDE)
            other_locate = _none_of(wanted_locates)
            other_symbol = _none_of(self._symbols)

            def body_pattern(letter: bytes, count: int) -> bytes:
                symbol_span = STOCKS.get(letter)
                if not symbol_span:
                    return other_locate + any_bytes(count)
                before = symbol_span.start - 1  # The bytes between the type letter and the symbol
                return other_locate + any_bytes(before) + other_symbol + any_bytes(count - before)

            self._skipper = compile_skipper(body_pattern)
        return self._skipper

    def __call__(self, message: bytes) -> bool:
        """Return whether a message is chosen, and learn what it says about its locate."""
        locate = message[LOCATE]
        symbol_span = STOCKS.get(message[:1])
        if symbol_span is None or len(message) < symbol_span.stop:  # It has no symbol.
            if locate == MARKET_WIDE:
                return self._keeps_market_wide
            if self._some_symbol_lacks_locate:
                count = self._unnamed_counts.get(locate, 0)
                if count is not None:
                    self._unnamed_counts[locate] = count + 1
            return locate in self._symbol_by_locate
        symbol = message[symbol_span]
        if symbol not in self._symbols:
            if self._some_symbol_lacks_locate:
                self._unnamed_counts[locate] = None
            if locate in self._symbol_by_locate:  # A chosen symbol's locate has gone to another.
                former_symbol = self._symbol_by_locate.pop(locate)
                del self._locate_by_symbol[former_symbol]
                self._skipper = None
            return False
        self.unseen.discard(symbol)
        if locate != MARKET_WIDE and self._symbol_by_locate.get(locate) != symbol:
            self._bind(locate, symbol)
        return True

    def _bind(self, locate: bytes, symbol: bytes) -> None:
        """Record that a locate now stands for a chosen symbol, replacing what either had before.

        Messages that had this locate before any symbol was known for it are counted in `missed`.
        """
        if self._some_symbol_lacks_locate and (count := self._unnamed_counts.get(locate)):
            self.missed[symbol.decode("latin-1").strip()] += count
        self._unnamed_counts[locate] = None
        if symbol in self._locate_by_symbol:
            former_locate = self._locate_by_symbol.pop(symbol)
            del self._symbol_by_locate[former_locate]
        if locate in self._symbol_by_locate:
            del self._locate_by_symbol[self._symbol_by_locate[locate]]
        self._symbol_by_locate[locate] = symbol
        self._locate_by_symbol[symbol] = locate
        self._can_skip[int.from_bytes(locate)] = False
        self._skipper = None
        if len(self._symbol_by_locate) >= len(self._symbols):
            self._some_symbol_lacks_locate = False
        self.unseen.discard(symbol)
