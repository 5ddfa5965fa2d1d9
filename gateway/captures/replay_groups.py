"""Reads the messages that a replay is to send, in groups that stay in their raw bytes."""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

from ...engine.errors import InvalidError
from ...engine.times import NEVER, SECOND, Time
from ...engine.values import Typed, parse_number
from ...protocol.captures import CaptureNotice
from ...protocol.captures.records import PackedMessages, length_prefixed
from ...protocol.captures.symbols import SymbolFilter
from ...protocol.protocols import ITCH50
from ...protocol.soup.packets import PAYLOAD_BYTES_MAX
from .files import CaptureFile

GROUP_MESSAGES = 500  # A group is passed on once it has this many.
SCANNED_MESSAGES_MAX = 20_000  # After reading this many, a group is passed on however small.

time_of = ITCH50.timestamp_in


def _read_rate(text: str) -> float:
    try:
        rate = float(parse_number(text))
    except ValueError:
        rate = 0
    if not rate:
        raise ValueError("expected a number of messages a second above 0, such as 500000")
    return rate


Rate = Annotated[float, Typed("number", _read_rate)]


class ReplayOptions(NamedTuple):
    """The user's choice of which messages to replay, and how fast."""

    speed: float = 1  # Infinite for as fast as it goes
    start: Time = 0
    end: Time = NEVER
    catch_up: bool = False  # What is before `start` is sent at once, and is not left out.
    symbols: tuple[str, ...] = ()
    loop: bool = False
    gap_max: Time = NEVER  # A longer pause between two messages is cut to this.
    rate: float | None = None  # Messages a second at speed 1, whatever their timestamps say


class MessageGroup(NamedTuple):
    """Consecutive messages of a replay."""

    blocks: bytes  # Each message follows its length.
    message_count: int
    last_time: Time
    is_catch_up: bool = False  # They are before the start, so they are not paced.


def read_groups(capture: CaptureFile, options: ReplayOptions) -> Iterator[MessageGroup]:
    """Yield the chosen messages in groups, and at the end report any symbol that was missing.

    During a long search a group may be empty, which gives the sockets a chance to be served.
    """
    is_pipe = capture.size is None
    is_catching_up = options.catch_up
    gathered: list[Sequence[bytes]] = []
    gathered_count = scanned_count = 0
    for messages, batch_size in _chosen_messages(capture, options):
        if is_catching_up and messages and time_of(messages[-1]) >= options.start:
            early, messages = _split_at(list(messages), options.start)
            yield _joined([*gathered, early], is_catch_up=True)
            gathered = []
            is_catching_up = False
        gathered.append(messages)
        gathered_count += len(messages)
        scanned_count += batch_size
        if gathered_count >= GROUP_MESSAGES or scanned_count >= SCANNED_MESSAGES_MAX or is_pipe:
            yield _joined(gathered, is_catching_up)
            gathered = []
            gathered_count = scanned_count = 0
    yield _joined(gathered, is_catching_up)


def _chosen_messages(
    capture: CaptureFile, options: ReplayOptions
) -> Iterator[tuple[Sequence[bytes], int]]:
    """Yield each batch's messages of the chosen symbols and times, with the size of the batch."""
    symbol_filter = SymbolFilter(options.symbols, keeps_market_wide=True)
    earliest = 0 if options.catch_up else options.start
    for item in capture.logged_feed():
        if isinstance(item, CaptureNotice):
            if item.kind == "restart":
                symbol_filter.restart()
            continue
        chosen = symbol_filter.keep(item.messages) if options.symbols else item.messages
        if earliest or options.end < NEVER:
            chosen = _between(chosen, earliest, options.end)
        if not isinstance(chosen, PackedMessages):
            _refuse_oversized(capture, chosen)
        yield chosen, len(item.messages)
        if options.end < NEVER and _is_well_past(item.messages, options.end):
            capture.log_ledger()
            break
    _report_missing_symbols(capture, symbol_filter)


def _between(messages: Sequence[bytes], earliest: Time, latest: Time) -> Sequence[bytes]:
    """Return the messages whose timestamps are from `earliest` to `latest`, both included."""
    if isinstance(messages, PackedMessages):
        return messages.between(earliest, latest)
    return [message for message in messages if earliest <= time_of(message) <= latest]


def _is_well_past(messages: Sequence[bytes], end: Time) -> bool:
    """Return whether a batch both starts and ends more than a second after `end`."""
    return min(time_of(messages[0]), time_of(messages[-1])) > end + SECOND


def _split_at(messages: list[bytes], time: Time) -> tuple[list[bytes], list[bytes]]:
    """Split messages just before the first one that is stamped at `time` or later."""
    index = next(index for index, message in enumerate(messages) if time_of(message) >= time)
    return messages[:index], messages[index:]


def _joined(pieces: list[Sequence[bytes]], is_catch_up: bool) -> MessageGroup:
    pieces = [messages for messages in pieces if messages]
    last_time = time_of(pieces[-1][-1]) if pieces else 0
    blocks = b"".join(map(length_prefixed, pieces))
    return MessageGroup(blocks, sum(map(len, pieces)), last_time, is_catch_up)


def _refuse_oversized(capture: CaptureFile, messages: Sequence[bytes]) -> None:
    if max(map(len, messages), default=0) > PAYLOAD_BYTES_MAX:
        why = f"a message is over the {PAYLOAD_BYTES_MAX:,} bytes that a packet holds"
        raise InvalidError(f"{capture.name}: {why}")


def _report_missing_symbols(capture: CaptureFile, symbol_filter: SymbolFilter) -> None:
    """Warn of chosen symbols that were missing in whole or in part. Raise if all were."""
    for text in symbol_filter.losses():
        capture.warn(f"skipped {text}")
    if symbol_filter.has_seen_none:
        raise InvalidError(f"{capture.name}: {symbol_filter.unseen_message}")
    if symbol_filter.unseen:
        capture.warn(symbol_filter.unseen_message)
