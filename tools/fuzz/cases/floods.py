"""Cases of one full read, 64 KiB, for an exchange of ours that already holds many orders."""

from collections.abc import Callable, Iterable, Iterator
from itertools import count, repeat
from random import Random
from typing import Any

from ....protocol import ouch50
from ....protocol.codec import encode
from ....protocol.message import Message
from ....protocol.ouch50 import Option, options
from ....protocol.soup.packets import frame
from .acts import Act
from .catalogue import FuzzCase
from .script_builder import FAMILIES, PRICE, ScriptBuilder

READ_BYTES = 1 << 16
RESTING = 4000
LONG = 64_000
FIRMS = ("", *(letter * 4 for letter in "ABCDEFG"))
RESTING_TERMS: tuple[dict[str, Any], ...] = (
    {},
    {"min_qty": 500},
    {"price_type": "R"},
    {"trade_now": "Y"},
    {"max_floor": 100},
)

Flood = Callable[[ScriptBuilder], Iterable[bytes]]  # Packets, of which as many as fit are sent


def _packets(messages: Iterable[Message]) -> Iterator[bytes]:
    return (frame(b"U" + encode(message)) for message in messages)


def _again(code: str, is_renumbered: bool) -> Flood:
    def flood(s: ScriptBuilder) -> Iterable[bytes]:
        kind = s.kinds[code]
        s.name = s.name if is_renumbered else s.pick((-1, 0, RESTING // 2))
        s.name = max(s.name, 0) if s.refers_to_an_order(kind) else s.name
        first = s.make(kind)
        return _packets((s.make(kind) for _ in count()) if is_renumbered else repeat(first))

    return flood


def _long_appendage(code: str, element: bytes) -> Flood:
    def flood(s: ScriptBuilder) -> Iterable[bytes]:
        times = LONG // (len(element) + 1)
        first = Option(200, s.below(2**32).to_bytes(4))  # So that no two cases are alike
        # Equal options may be kept only once, which would hide a leak.
        values = (n.to_bytes(len(element) - 1) if element[1:] else b"" for n in range(times))
        appendage = (*(Option(element[0], value) for value in values), first)
        return _packets([s.make(s.kinds[code], appendage=appendage)])

    return flood


def _small_sells(s: ScriptBuilder) -> Iterable[bytes]:
    return _packets(s.make(s.kinds["O"], side="S", quantity=1, time_in_force="3") for _ in count())


def _cancels_of_nothing(s: ScriptBuilder) -> Iterable[bytes]:
    kind = ouch50.MassCancel
    return _packets(s.make(kind, appendage=options(group_id=n)) for n in count())


ELEMENTS = {"empty": b"\xc8", "known": b"\x03\0\0\0\1", "wide": b"\x1c" + bytes(200)}
FLOODS: list[tuple[str, str, Flood]] = [
    *(
        (port, f"{kind.__name__} {'on and on' if is_new else 'again'}", _again(code, is_new))
        for port in ("ouch50", "ouch42")
        for code, kind in FAMILIES["gateway", port].items()
        for is_new in (False, True)
    ),
    *(
        ("ouch50", f"a long appendage of {name} options", _long_appendage(code, element))
        for name, element in ELEMENTS.items()
        for code in "OUX"
    ),
    ("ouch50", "small sells", _small_sells),
    ("ouch50", "mass cancels that name nothing", _cancels_of_nothing),
    ("ouch50", "heartbeats", lambda s: repeat(frame(b"R"))),
    ("ouch50", "debug packets", lambda s: repeat(frame(b"+"))),
    ("ouch42", "one long message", lambda s: [frame(b"UO" + bytes(LONG))]),
]


def _reads(packets: Iterable[bytes]) -> Iterator[bytes]:
    read = bytearray()
    for packet in packets:
        if len(read) + len(packet) > READ_BYTES:
            yield bytes(read)
            read.clear()
        read += packet
    yield bytes(read)


def flood_of(turn: int) -> tuple[str, str, Flood]:
    return FLOODS[turn % len(FLOODS)]


def flood_case(seed: int, number: int, turn: int) -> FuzzCase:
    port, name, flood = flood_of(turn)
    s = ScriptBuilder("gateway", port, Random(f"{seed} {number}"), number, "ABC")
    terms: list[dict[str, Any]] = [{}]
    if port == "ouch50":
        s.command("away_quote", symbol="ABC", bid="100.00", ask="101.00")
        asked, display = s.pick(RESTING_TERMS), s.pick("YN")
        # Most are other firms', since a Mass Cancel rightly takes time for each order that it ends.
        terms = [{"appendage": options(firm=x, **asked), "display": display} for x in FIRMS]
    orders = (
        s.make(s.kinds["O"], price=PRICE - n % 200 * 100, **terms[n % len(terms)])
        for n in range(RESTING)
    )
    s.acts += [
        Act(port, "raw", read, "content", "resting orders") for read in _reads(_packets(orders))
    ]
    s.add("raw", next(_reads(flood(s))), "content", f"flood: {name}")
    return FuzzCase(number, port, [], s.acts, {"trading"})
