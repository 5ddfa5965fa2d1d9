"""A lawful day with a real one's mix of message types, as a BinaryFILE and as a pcap."""

import gzip
import random
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate, starmap
from pathlib import Path

from ....engine.times import SECOND, at
from ....protocol import itch, mold
from ....protocol.captures.files.writing import (
    PCAP_OPENING,
    pcap_packet,
    pcapng_opening,
    pcapng_packet,
)
from ....protocol.captures.history import TIMESTAMP
from ....protocol.captures.traffic.building import build_frame
from ....protocol.captures.traffic.network import UDP, Segment
from ....protocol.compiler import packer
from ...captures.binaryfile_export import blocks

SYMBOLS, CHOSEN_RANK = 10_000, 16  # The 16th busiest has about 0.5% of the messages.
MIX = {"A": 447, "D": 430, "U": 74, "E": 26, "X": 13}  # In a thousand, beside the NOIIs
NOII_EVERY = 100
LISTING = "Q", "N", 100, "N", "C", "Z", "P", "N", "N", "1", "N", 0, "N"
MIDDLE = 500_000
SOURCE, LINE_A, LINE_B = ("192.0.2.1", 49653), ("233.252.0.1", 26477), ("233.252.0.2", 26477)
WRITERS: dict[str, Callable[..., bytes]] = {
    letter: packer(kind) for letter, kind in itch.MESSAGES.items()
}


def symbol(locate: int) -> str:
    return f"S{locate}"


def messages_of(count: int) -> Iterator[bytes]:
    """The directory, and then about `count` more."""
    rng, locates = random.Random(19), range(1, SYMBOLS + 1)
    yield WRITERS["S"](0, 0, at(3), "O")
    for locate in locates:
        yield WRITERS["R"](locate, 0, at(3, 1), symbol(locate), *LISTING)
        yield WRITERS["H"](locate, 0, at(3, 1), symbol(locate), "T", " ", "")
    weights = list(accumulate(1 / (20 + locate) for locate in locates))
    stocks = rng.choices(locates, cum_weights=weights, k=count)
    kinds = rng.choices(list(MIX), list(MIX.values()), k=count)
    resting: list[tuple[int, int, int]] = []  # Reference, locate and price
    for number, (kind, locate) in enumerate(zip(kinds, stocks, strict=True), 1):
        time = at(9, 30) + number * at(6) // count
        if not number % NOII_EVERY:  # One stock's, since they must come every few seconds
            noii = 100, number, "B", symbol(SYMBOLS), MIDDLE, MIDDLE, MIDDLE, "H", "L"
            yield WRITERS["I"](SYMBOLS, 0, time, *noii)
        elif kind == "A" or len(resting) < 1 + count // 100:
            away = rng.choice((-100, 100)) * (1 + int(rng.expovariate(0.03)) % 1000)
            resting.append((number, locate, MIDDLE + away))
            side = "S" if away > 0 else "B"
            yield WRITERS["A"](locate, 0, time, number, side, 300, symbol(locate), MIDDLE + away)
        else:
            index = max(-len(resting), -1 - int(rng.expovariate(0.002)))
            reference, locate, price = resting[index]
            if kind == "U":
                resting[index] = number, locate, price
            elif kind != "X":
                del resting[index]
            rest = {"D": (), "U": (number, 200, price), "E": (100, number), "X": (1,)}[kind]
            yield WRITERS[kind](locate, 0, time, reference, *rest)
    for time in (at(15, 31), at(15, 32)):
        yield WRITERS["A"](CHOSEN_RANK, 0, time, count + time, "B", 1, symbol(CHOSEN_RANK), 100)


def _frames(messages: list[bytes], *groups: tuple[str, int]) -> Iterator[tuple[int, bytes]]:
    """One to three messages in each, as on a real line. Each is sent to every group."""
    rng, start = random.Random(20), 0
    while some := messages[start : start + rng.randint(1, 3)]:
        packet = mold.encode_packet(mold.Header("TODAY", start + 1, len(some)), some)
        time = 18_000 * SECOND + int.from_bytes(some[-1][TIMESTAMP])
        yield from ((time, build_frame(Segment(UDP, SOURCE, group, packet))) for group in groups)
        start += len(some)


def write_day(stem: Path, count: int, forms: Iterable[str]) -> list[bytes]:
    """A file for each form, which is its suffix."""
    messages = list(messages_of(count))
    pieces: dict[str, Callable[[], list[bytes]]] = {
        "itch": lambda: [blocks(messages)],
        "gz": lambda: [gzip.compress(blocks(messages), 1)],
        "pcap": lambda: [PCAP_OPENING, *starmap(pcap_packet, _frames(messages, LINE_A))],
        "pcapng": lambda: [pcapng_opening([]), *starmap(pcapng_packet, _frames(messages, LINE_A))],
        "lines": lambda: [PCAP_OPENING, *starmap(pcap_packet, _frames(messages, LINE_A, LINE_B))],
    }
    for form in forms:
        stem.with_suffix(f".{form}").write_bytes(b"".join(pieces[form]()))
    return messages
