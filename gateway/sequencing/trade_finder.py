"""Which of today's trades a stored `break_trade` meant, once a corrected rule has shifted numbers.

A journal keeps only a digest of what was sent. So we shift today's numbers until a digest fits.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from ...engine.commands.supervision import BreakTrade
from ...engine.events import TradeBroken
from ...engine.market import WIDE_STEP
from ...engine.stock import Stock
from ...protocol.captures.detect import decode
from ...protocol.codec import encode
from ...protocol.message import Message
from ...protocol.soup.packets import HEADER_BYTES, frame
from ..translation.stream import Stream
from .sequencer import Sequencer

SHIFTS = [0, *(sign * n for n in range(1, 33) for sign in (1, -1))]
NEIGHBOURS_MAX = 20
MESSAGES_TRIED_MAX = 200_000  # For one break
REFERENCES = "order_reference", "original_order_reference", "new_order_reference"


class Trading(NamedTuple):
    """An input that made trades, from the first difference on."""

    matches: range
    digest: int | None  # As it once was
    spans: list[tuple[Stream, int, int]]  # Its first message in each stream, and how many


class TradeFinder:
    def __init__(self, sequencer: Sequencer) -> None:
        self._sequencer, self._inputs = sequencer, list[Trading]()
        self._step = WIDE_STEP if sequencer.market.wide_numbers else 1
        self._protocols = {port.stream: port.PROTOCOL for port in sequencer.ports.values()}
        self._budget = 0

    def note(self, digest: int | None) -> None:
        """The input whose messages are staged."""
        staged = (packet[HEADER_BYTES:] for packet in self._sequencer.feed.staged)
        trades = (decode("itch50", False, data) for data in staged if data[:1] in b"ECP")
        if matches := [getattr(trade, "match_number", 0) for trade in trades]:
            spans = [(each, each.last + 1, len(each.staged)) for each in self._sequencer.staged()]
            self._inputs.append(Trading(range(min(matches), max(matches) + 1), digest, spans))

    def find(self, command: BreakTrade, digest: int) -> int | None:
        """`digest` is that of the break itself, which tells the stock and the clients' orders."""
        old, stocks = command.match, self._sequencer.market.stocks.values()
        fitting = [
            match
            for match in (old - shift * self._step for shift in SHIFTS)
            for stock in stocks
            if stock.tape.holds(match) and self._break_digest(stock, command, match) == digest
        ]
        if old in fitting and (not self._inputs or old < self._inputs[0].matches.start):
            return old  # It was made before anything differed.
        middle = bisect_left(self._inputs, old, key=lambda each: each.matches.stop)
        near = self._inputs[max(0, middle - NEIGHBOURS_MAX) : middle + NEIGHBOURS_MAX]
        near.sort(key=lambda each: abs(each.matches.start - old))
        self._budget, guesses = MESSAGES_TRIED_MAX, []
        for trading in near if fitting else ():
            if (shift := self._shift_of(trading)) is None:
                continue
            if old - shift in fitting and old - shift in trading.matches:
                return old - shift
            fitting = [match for match in fitting if match not in trading.matches]
            guesses.append(old - shift)  # Failing proof, a neighbour's shift is the best known.
        only = fitting[0] if len(fitting) == 1 else None
        return next((match for match in guesses if match in fitting), only)

    def _break_digest(self, stock: Stock, command: BreakTrade, match: int) -> int:
        total = 0
        for stream in self._sequencer.stage(TradeBroken(stock, match, command.reason)):
            messages = [self._decode(stream, packet[HEADER_BYTES:]) for packet in stream.staged]
            stream.staged.clear()
            total += _digest(stream, messages, command.match - match, 0, 0)
        return total % 2**32

    def _decode(self, stream: Stream, data: bytes) -> Message:
        return decode(self._protocols.get(stream, "itch50"), False, data)

    def _shift_of(self, trading: Trading) -> int | None:
        size = sum(count for _, _, count in trading.spans)
        if trading.digest is None or size * len(SHIFTS) > self._budget:
            return None
        sent = {
            stream: [self._decode(stream, data) for data in islice(stream.messages(first), count)]
            for stream, first, count in trading.spans
        }
        for shifts in self._guesses([m for messages in sent.values() for m in messages]):
            self._budget -= size
            if self._budget < 0:
                break
            if sum(_digest(*each, *shifts) for each in sent.items()) % 2**32 == trading.digest:
                return shifts[0]
        return None

    def _guesses(self, messages: list[Message]) -> Iterator[tuple[int, int, int]]:
        """A shift of the match numbers, and one of the order references from some number up."""
        references = sorted(
            {getattr(m, name) for m in messages for name in REFERENCES if hasattr(m, name)} - {0}
        )
        yield from ((shift * self._step, 0, 0) for shift in SHIFTS)
        for moved in SHIFTS[1:17]:
            for first in references[:3]:
                yield from (
                    (shift * self._step, moved * self._step, first) for shift in SHIFTS[:17]
                )


def _digest(stream: Stream, messages: list[Message], shift: int, moved: int, first: int) -> int:
    packets = []
    for m in messages:
        numbers = {
            name: getattr(m, name) + moved
            for name in REFERENCES
            if getattr(m, name, 0) >= (first or 1)
        }
        if hasattr(m, "match_number"):
            numbers["match_number"] = m.match_number + shift
        if min(numbers.values(), default=0) < 0:
            return 0
        packets.append(frame(b"S" + encode(replace(m, **numbers))))
    return stream.digest_of(packets)
