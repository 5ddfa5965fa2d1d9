"""Finds the trade that a stored `break_trade` meant, once a corrected rule has shifted numbers.

A journal keeps only a digest of the messages that were sent. So we take today's messages, shift
their match numbers and order references, and see which shift gives the stored digest.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from msgspec.structs import replace

from ...engine.commands.supervision import BreakTrade
from ...engine.errors import NotFoundError
from ...engine.events import TradeBroken
from ...engine.market import WIDE_STEP
from ...engine.stock import Stock
from ...protocol.codec import encode
from ...protocol.message import Message
from ...protocol.protocols import ITCH50, ProtocolDescription
from ...protocol.soup.packets import HEADER_BYTES, frame
from ..translation.publisher import Publisher
from ..translation.stream import Stream

STEPS_MAX = 32  # How far a match number may have moved
STEPS_WITH_REFERENCES_MAX = 8  # How far each may have moved, if order references have moved too
REFERENCES_TRIED_MAX = 3  # Of an input's lowest references, as the first one to have moved
NEIGHBOURS_MAX = 20  # The inputs that are looked at, on each side of the stored match number
MESSAGES_TRIED_MAX = 200_000  # For one break
REFERENCE_FIELDS = "order_reference", "original_order_reference", "new_order_reference"
TRADE_TYPES = b"ECP"  # ITCH's Order Executed, Order Executed With Price and Trade


class NumberShift(NamedTuple):
    """What to add to the numbers in today's messages, to get those that were first sent."""

    match: int
    reference: int = 0
    first_reference: int = 1  # Lower order references have not moved.


class TradingInput(NamedTuple):
    """A journal's input that made trades when it was run again."""

    matches: range  # Today's match numbers
    stored_digest: int | None  # Of the messages that it first caused, if the journal has it
    spans: list[tuple[Stream, int, int]]  # In each stream: its first message's number, and a count


class TradeFinder:
    """Watches a journal's replay from its first difference on, and renumbers its broken trades."""

    def __init__(
        self, publisher: Publisher, order_protocols: dict[Stream, ProtocolDescription]
    ) -> None:
        """`order_protocols` gives the protocol of each order port's stream."""
        self._publisher = publisher
        self._protocols = order_protocols | {publisher.feed.stream: ITCH50}
        self._inputs: list[TradingInput] = []
        self._number_step = WIDE_STEP if publisher.market.wide_numbers else 1
        self._messages_left = 0  # Of `MESSAGES_TRIED_MAX`, for the current break

    def note_trades(self, stored_digest: int | None) -> None:
        """Remember the trades of the input whose messages are now staged, for `renumber`.

        `stored_digest` is the journal's digest for that input, or None if it has no such entry.
        """
        feed = self._publisher.feed.stream
        payloads = (packet[HEADER_BYTES:] for packet in feed.staged)
        trades = (self._decode(feed, data) for data in payloads if data[:1] in TRADE_TYPES)
        matches = [getattr(trade, "match_number", 0) for trade in trades]
        if not matches:
            return
        streams = self._publisher.staged()
        spans = [(stream, stream.last + 1, len(stream.staged)) for stream in streams]
        match_range = range(min(matches), max(matches) + 1)
        self._inputs.append(TradingInput(match_range, stored_digest, spans))

    def renumber(self, command: BreakTrade, stored_digest: int) -> BreakTrade:
        """Return a stored break with its trade's match number of today, or raise `NotFoundError`.

        `stored_digest` is that of the messages that the break itself first caused.
        """
        match = self._choose(command.match, self._candidates(command, stored_digest))
        if match is None:
            raise NotFoundError(
                f"no trade can be shown to be the one that was match {command.match}"
            )
        return replace(command, match=match)

    def _candidates(self, command: BreakTrade, stored_digest: int) -> list[int]:
        """Return the nearby match numbers whose break would give the stored digest.

        The digest tells only the stock and the clients' orders, so several trades may fit.
        """
        candidates = []
        for shift in self._shifts_up_to(STEPS_MAX):
            match = command.match - shift
            for stock in self._publisher.market.stocks.values():
                if not stock.tape.has_trade(match):
                    continue
                if self._digest_of_break(stock, command, match) == stored_digest:
                    candidates.append(match)
        return candidates

    def _choose(self, old_match: int, candidates: list[int]) -> int | None:
        """Return the candidate that was once numbered `old_match`, or None if we cannot tell."""
        if not candidates:
            return None
        is_before_any_difference = not self._inputs or old_match < self._inputs[0].matches.start
        if is_before_any_difference and old_match in candidates:
            return old_match
        self._messages_left = MESSAGES_TRIED_MAX
        guesses = []
        for neighbour in self._inputs_near(old_match):
            shift = self._match_shift_of(neighbour)
            if shift is None:
                continue
            guess = old_match - shift
            if guess in candidates and guess in neighbour.matches:
                return guess
            # We know what this input's trades were numbered, and none of them was `old_match`.
            candidates = [match for match in candidates if match not in neighbour.matches]
            guesses.append(guess)
        for guess in guesses:  # Failing proof, the nearest neighbour's shift is the best known.
            if guess in candidates:
                return guess
        return candidates[0] if len(candidates) == 1 else None

    def _inputs_near(self, match: int) -> list[TradingInput]:
        """Return the inputs whose trades are numbered close to `match` today, nearest first."""
        middle = bisect_left(self._inputs, match, key=lambda noted: noted.matches.stop)
        near = self._inputs[max(0, middle - NEIGHBOURS_MAX) : middle + NEIGHBOURS_MAX]
        return sorted(near, key=lambda noted: abs(noted.matches.start - match))

    def _digest_of_break(self, stock: Stock, command: BreakTrade, match: int) -> int:
        """Return the digest of breaking today's trade `match`, as if it had the stored number.

        The break's messages are staged only to be read, and are never sent.
        """
        self._publisher.publish([TradeBroken(stock, match, command.reason)])
        messages = {}
        for stream in self._publisher.staged():
            payloads = [packet[HEADER_BYTES:] for packet in stream.staged]
            messages[stream] = [self._decode(stream, data) for data in payloads]
            stream.staged.clear()
        return _shifted_digest(messages, NumberShift(command.match - match))

    def _match_shift_of(self, noted: TradingInput) -> int | None:
        """Return what to add to an input's match numbers to get its old ones, or None if unknown.

        The search spends `_messages_left`, and gives up when that runs out.
        """
        size = sum(count for _, _, count in noted.spans)
        least_work = size * len(self._shifts_up_to(STEPS_MAX))
        if noted.stored_digest is None or least_work > self._messages_left:
            return None
        messages = {
            stream: [self._decode(stream, data) for data in islice(stream.messages(first), count)]
            for stream, first, count in noted.spans
        }
        for shift in self._shifts_to_try(_order_references(messages)):
            self._messages_left -= size
            if self._messages_left < 0:
                break
            if _shifted_digest(messages, shift) == noted.stored_digest:
                return shift.match
        return None

    def _shifts_to_try(self, references: list[int]) -> Iterator[NumberShift]:
        """Yield shifts of the match numbers alone, then smaller ones that move references too."""
        for match_shift in self._shifts_up_to(STEPS_MAX):
            yield NumberShift(match_shift)
        small_shifts = self._shifts_up_to(STEPS_WITH_REFERENCES_MAX)
        for reference_shift in small_shifts[1:]:
            for first_reference in references[:REFERENCES_TRIED_MAX]:
                for match_shift in small_shifts:
                    yield NumberShift(match_shift, reference_shift, first_reference)

    def _shifts_up_to(self, steps_max: int) -> list[int]:
        """Return 0, 1, -1, 2, -2 and so on, in units of the step between two of our numbers."""
        shifts = [0]
        for steps in range(1, steps_max + 1):
            shifts += [steps * self._number_step, -steps * self._number_step]
        return shifts

    def _decode(self, stream: Stream, data: bytes) -> Message:
        return self._protocols[stream].decode(data, inbound=False)


def _order_references(messages: dict[Stream, list[Message]]) -> list[int]:
    """Return the order references that the messages hold, lowest first."""
    references: set[int] = set()
    for stream_messages in messages.values():
        for message in stream_messages:
            references.update(getattr(message, name, 0) for name in REFERENCE_FIELDS)
    return sorted(references - {0})


def _shifted_digest(messages: dict[Stream, list[Message]], shift: NumberShift) -> int:
    """Return the digest that a journal would hold for these messages, with shifted numbers."""
    digests = (_stream_digest(stream, messages[stream], shift) for stream in messages)
    return sum(digests) % 2**32


def _stream_digest(stream: Stream, messages: list[Message], shift: NumberShift) -> int:
    """Return one stream's share of `_shifted_digest`, or 0 if a number would fall below zero."""
    packets = []
    for message in messages:
        numbers = {
            name: getattr(message, name) + shift.reference
            for name in REFERENCE_FIELDS
            if getattr(message, name, 0) >= shift.first_reference
        }
        if hasattr(message, "match_number"):
            numbers["match_number"] = message.match_number + shift.match
        if any(number < 0 for number in numbers.values()):
            return 0
        packets.append(frame(b"S" + encode(replace(message, **numbers))))
    return stream.digest_of(packets)
