"""Picks out ITCH messages by symbol and by type, without decoding them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from .. import itch
from ..message import span
from .records import PackedMessages, any_bytes, sieve

LOCATE = span(itch.SystemEvent, "stock_locate")
STOCKS = {
    letter.encode(): span(kind, "stock")
    for letter, kind in itch.MESSAGES.items()
    if "stock" in kind.__struct_fields__
}
MARKET_WIDE = bytes(2)
SIEVED_SYMBOLS_MAX = 32  # With more, a set is quicker than an expression.


def _none_of(values: Iterable[bytes]) -> bytes:
    return b"(?!%b)" % (b"|".join(map(re.escape, sorted(values))) or b"(?!)")


@cache
def _type_sieve(letters: bytes) -> re.Pattern[bytes]:
    return sieve(lambda letter, count: None if letter in letters else any_bytes(count))


def of_types(messages: Sequence[bytes], letters: bytes) -> Iterator[tuple[int, bytes]]:
    """With their indexes."""
    if isinstance(messages, PackedMessages):
        pattern = _type_sieve(letters)
        return messages.indexed(messages.caught_by(lambda: pattern))
    return ((n, each) for n, each in enumerate(messages) if each and each[0] in letters)


class SymbolFilter:
    """A message with no symbol goes by its locate, which the latest message to name it binds."""

    def __init__(self, symbols: Iterable[str], *, keeps_market_wide: bool) -> None:
        self._symbols = frozenset(symbol.encode(errors="replace").ljust(8) for symbol in symbols)
        self.unseen = set(self._symbols)
        self.missed: Counter[str] = Counter()  # Messages that came before their stock was named
        self._keeps_market_wide = keeps_market_wide
        self._owners: dict[bytes, bytes] = {}  # The chosen symbols, by locate
        self._locates: dict[bytes, bytes] = {}  # The same, by symbol
        self._unnamed: dict[bytes, int | None] = {}  # None once the locate has been named
        self._sieve: re.Pattern[bytes] | None = None
        self._is_searching = True

    def restart(self) -> None:
        """A new session has locates of its own."""
        self._owners, self._unnamed, self._sieve, self._is_searching = {}, {}, None, True
        self._locates = {}

    def learn_from(self, snapshot: "SymbolFilter") -> None:
        for locate, symbol in snapshot._owners.items():
            if symbol not in self._locates:
                self._bind(locate, symbol)

    @property
    def unnamed(self) -> int:
        """Messages of locates that nothing has named, which may be of an unseen symbol."""
        return sum(count or 0 for count in self._unnamed.values()) if self.unseen else 0

    @property
    def has_seen_none(self) -> bool:
        """Whether symbols were chosen, and no message so far was about any of them."""
        return bool(self._symbols) and self.unseen == self._symbols

    @property
    def unseen_message(self) -> str:
        names = sorted(symbol.decode().strip() for symbol in self.unseen)
        text = f"no message is about {', '.join(names)}"
        if self.unnamed:
            text += f", unless it is among the {self.unnamed:,} whose stock the capture never names"
        return text + "; symbols are in capitals" * any(name != name.upper() for name in names)

    absence = unseen_message  # TEMPORARY

    def losses(self) -> list[str]:
        return [
            f"messages of {symbol} that came before the capture named their stock: {count:,}"
            for symbol, count in self.missed.items()
        ]

    def keep(self, messages: Sequence[bytes]) -> list[bytes]:
        if isinstance(messages, PackedMessages) and self._can_sieve:
            return [each for _, each in messages.caught_by(self._current_sieve) if self(each)]
        return list(filter(self, messages))

    def pick(self, messages: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        """With their indexes."""
        if isinstance(messages, PackedMessages) and self._can_sieve:
            caught = messages.caught_by(self._current_sieve)
            return messages.indexed(pair for pair in caught if self(pair[1]))
        return (pair for pair in enumerate(messages) if self(pair[1]))

    @property
    def _can_sieve(self) -> bool:
        """Until each symbol has a locate, every message is counted in case it proves to be its."""
        return not self._is_searching and len(self._symbols) <= SIEVED_SYMBOLS_MAX

    def _current_sieve(self) -> re.Pattern[bytes]:
        if not self._sieve:
            locates = _none_of([*self._owners, *[MARKET_WIDE] * self._keeps_market_wide])

            def rest_of(letter: bytes, count: int) -> bytes:
                if not (stock := STOCKS.get(letter)):
                    return locates + any_bytes(count)
                ahead, after = any_bytes(stock.start - 1), any_bytes(count + 1 - stock.start)
                return locates + ahead + _none_of(self._symbols) + after

            self._sieve = sieve(rest_of)
        return self._sieve

    def __call__(self, message: bytes) -> bool:
        locate = message[LOCATE]
        if (stock := STOCKS.get(message[:1])) is None or len(message) < stock.stop:
            if locate == MARKET_WIDE:
                return self._keeps_market_wide
            if self._is_searching and (count := self._unnamed.get(locate, 0)) is not None:
                self._unnamed[locate] = count + 1
            return locate in self._owners
        symbol = message[stock]
        if symbol not in self._symbols:
            if self._is_searching:
                self._unnamed[locate] = None
            if owner := self._owners.pop(locate, None):  # It has changed hands.
                del self._locates[owner]
                self._sieve = None
            return False
        self.unseen.discard(symbol)
        if locate != MARKET_WIDE and self._owners.get(locate) != symbol:
            self._bind(locate, symbol)
        return True

    def _bind(self, locate: bytes, symbol: bytes) -> None:
        if self._is_searching and (count := self._unnamed.get(locate)):
            self.missed[symbol.decode("latin-1").strip()] += count
        self._unnamed[locate], self._sieve = None, None
        if symbol in self._locates:
            del self._owners[self._locates.pop(symbol)]
        if locate in self._owners:
            del self._locates[self._owners[locate]]
        self._owners[locate], self._locates[symbol] = symbol, locate
        self._is_searching = self._is_searching and len(self._owners) < len(self._symbols)
        self.unseen.discard(symbol)
