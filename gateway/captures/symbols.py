"""Telling which symbol an ITCH message is about, without decoding it."""

from collections.abc import Iterable

from ...protocol import itch
from ...protocol.message import span

LOCATE, TIMESTAMP = span(itch.SystemEvent, "stock_locate"), span(itch.SystemEvent, "timestamp")
STOCKS = {
    letter.encode(): span(kind, "stock")
    for letter, kind in itch.MESSAGES.items()
    if "stock" in kind.__struct_fields__
}


class SymbolFilter:
    """A message with no symbol goes by its locate, which an earlier message must have shown."""

    def __init__(self, symbols: Iterable[str], *, keeps_market_wide: bool) -> None:
        self.unseen = {symbol.encode(errors="replace").ljust(8) for symbol in symbols}
        self._symbols = frozenset(self.unseen)
        self._locates = {bytes(2)} if keeps_market_wide else set()

    @property
    def absence(self) -> str:
        return "no message is about " + ", ".join(sorted(s.decode().strip() for s in self.unseen))

    def __call__(self, message: bytes) -> bool:
        if (stock := STOCKS.get(message[:1])) is None:
            return message[LOCATE] in self._locates
        if message[stock] not in self._symbols:
            return False
        self.unseen.discard(message[stock])
        if any(message[LOCATE]):
            self._locates.add(message[LOCATE])
        return True
