"""Makes up a valid ITCH day with a real one's mix of message types, in each capture format."""

import gzip
import random
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import accumulate, starmap
from pathlib import Path
from typing import NamedTuple

from ....engine.times import SECOND, at
from ....protocol import itch, mold
from ....protocol.captures.files.writing import (
    PCAP_OPENING,
    pcap_packet,
    pcapng_opening,
    pcapng_packet,
)
from ....protocol.captures.records import TIMESTAMP, length_prefixed
from ....protocol.captures.traffic.building import build_frame
from ....protocol.captures.traffic.network import UDP, Segment
from ....protocol.compiler import packer

SYMBOLS = 10_000  # The lower a stock's locate, the busier it is.
CHOSEN_LOCATE = 16  # The stock that `--symbol` asks for. It has about 0.5% of the messages.
MIX = {"A": 447, "D": 430, "U": 74, "E": 26, "X": 13}  # In a thousand, beside the NOIIs
NOII_EVERY = 100
DIRECTORY_FIELDS = "Q", "N", 100, "N", "C", "Z", "P", "N", "N", "1", "N", 0, "N"
MID_PRICE = 500_000
# The addresses that are written into the captures
SOURCE = "192.0.2.1", 49653
LINE_A = "233.252.0.1", 26477
LINE_B = "233.252.0.2", 26477
EASTERN_TO_UTC = 5 * 3600 * SECOND
PACKERS: dict[str, Callable[..., bytes]] = {
    letter: packer(kind) for letter, kind in itch.MESSAGES.items()
}


class _RestingOrder(NamedTuple):
    """An order that the made-up day has added, and may still change."""

    reference: int
    locate: int
    price: int


def symbol(locate: int) -> str:
    """Return the symbol of the made-up stock with this locate."""
    return f"S{locate}"


def day_messages(count: int) -> Iterator[bytes]:
    """Yield the stock directory, and then about `count` messages of trading."""
    rng = random.Random(19)
    locates = range(1, SYMBOLS + 1)
    yield PACKERS["S"](0, 0, at(3), "O")
    for locate in locates:
        yield PACKERS["R"](locate, 0, at(3, 1), symbol(locate), *DIRECTORY_FIELDS)
        yield PACKERS["H"](locate, 0, at(3, 1), symbol(locate), "T", " ", "")
    weights = list(accumulate(1 / (20 + locate) for locate in locates))
    stocks = rng.choices(locates, cum_weights=weights, k=count)
    kinds = rng.choices(list(MIX), list(MIX.values()), k=count)
    resting: list[_RestingOrder] = []
    for number, (kind, locate) in enumerate(zip(kinds, stocks, strict=True), 1):
        time = at(9, 30) + number * at(6) // count
        if number % NOII_EVERY == 0:  # All for one stock, since they must come every few seconds
            noii = 100, number, "B", symbol(SYMBOLS), MID_PRICE, MID_PRICE, MID_PRICE, "H", "L"
            yield PACKERS["I"](SYMBOLS, 0, time, *noii)
        elif kind == "A" or len(resting) < 1 + count // 100:
            offset = rng.choice((-100, 100)) * (1 + int(rng.expovariate(0.03)) % 1000)
            price = MID_PRICE + offset
            side = "S" if offset > 0 else "B"
            resting.append(_RestingOrder(number, locate, price))
            yield PACKERS["A"](locate, 0, time, number, side, 300, symbol(locate), price)
        else:
            yield _change_a_resting_order(rng, resting, kind, number, time)
    for time in (at(15, 31), at(15, 32)):  # Even the shortest day has the chosen stock's orders.
        yield PACKERS["A"](CHOSEN_LOCATE, 0, time, count + time, "B", 1, symbol(CHOSEN_LOCATE), 100)


def _change_a_resting_order(
    rng: random.Random, resting: list[_RestingOrder], kind: str, number: int, time: int
) -> bytes:
    """Return a message of type `kind` about a resting order, most likely a recent one.

    Also update `resting`: a replace changes the order's reference, and a delete or an execution
    removes the order. `number` is the new reference, or the match number of an execution.
    """
    index = max(-len(resting), -1 - int(rng.expovariate(0.002)))
    order = resting[index]
    pack = partial(PACKERS[kind], order.locate, 0, time, order.reference)
    if kind == "U":  # Order Replace
        resting[index] = order._replace(reference=number)
        return pack(number, 200, order.price)
    if kind == "X":  # Order Cancel, of one share
        return pack(1)
    del resting[index]
    if kind == "E":  # Order Executed
        return pack(100, number)
    return pack()  # Order Delete


def _frames(messages: list[bytes], *groups: tuple[str, int]) -> Iterator[tuple[int, bytes]]:
    """Yield the time and Ethernet frame of each MoldUDP64 packet, once for every multicast group.

    A packet holds one to three messages, as on a real line.
    """
    rng = random.Random(20)
    start = 0
    while batch := messages[start : start + rng.randint(1, 3)]:
        packet = mold.encode_packet(mold.Header("TODAY", start + 1, len(batch)), batch)
        time = EASTERN_TO_UTC + int.from_bytes(batch[-1][TIMESTAMP])
        for group in groups:
            yield time, build_frame(Segment(UDP, SOURCE, group, packet))
        start += len(batch)


def write_day(stem: Path, count: int, forms: Iterable[str]) -> list[bytes]:
    """Write a day of about `count` messages to `stem.FORM` for each form. Return the messages."""
    messages = list(day_messages(count))
    pieces: dict[str, Callable[[], list[bytes]]] = {
        "itch": lambda: [length_prefixed(messages)],
        "gz": lambda: [gzip.compress(length_prefixed(messages), 1)],
        "pcap": lambda: [PCAP_OPENING, *starmap(pcap_packet, _frames(messages, LINE_A))],
        "pcapng": lambda: [pcapng_opening([]), *starmap(pcapng_packet, _frames(messages, LINE_A))],
        "lines": lambda: [PCAP_OPENING, *starmap(pcap_packet, _frames(messages, LINE_A, LINE_B))],
    }
    for form in forms:
        stem.with_suffix(f".{form}").write_bytes(b"".join(pieces[form]()))
    return messages
