"""Floods: cases that fill one read of 64 KiB, for an exchange of ours that holds many orders."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count, repeat
from random import Random
from typing import Any, NamedTuple

from ....protocol import ouch50
from ....protocol.codec import encode
from ....protocol.message import Message
from ....protocol.ouch50 import Option, options
from ....protocol.protocols import OUCH42, OUCH50
from ....protocol.soup.packets import frame
from .catalogue import FuzzCase
from .ports import PORTS, message_classes
from .script_builder import PRICE, ScriptBuilder

READ_BYTES = 1 << 16
RESTING_ORDERS = 4000
LONG_MESSAGE_BYTES = 64_000
FIRMS = ("", *(letter * 4 for letter in "ABCDEFG"))
RESTING_OPTIONS: tuple[dict[str, Any], ...] = (
    {},
    {"min_qty": 500},
    {"price_type": "R"},
    {"trade_now": "Y"},
    {"max_floor": 100},
)
UNKNOWN_TAG = 200
# What a long appendage is filled with: an option's tag, and the bytes in its value
FILLER_OPTIONS = {"empty": (UNKNOWN_TAG, 0), "known": (3, 4), "wide": (28, 200)}


class Flood(NamedTuple):
    """One way to fill a read."""

    port: str
    name: str
    packets: Callable[[ScriptBuilder], Iterable[bytes]]  # As many are sent as fit in the read.


def _packet(message: Message) -> bytes:
    """Return the message in an Unsequenced Data packet."""
    return frame(b"U" + encode(message))


def _identical_requests(code: str, builder: ScriptBuilder) -> Iterator[bytes]:
    """Repeat one request without end. Its id is 0, an early order's, or one from mid-book."""
    kind = builder.classes[code]
    builder.order_id = builder.pick((-1, 0, RESTING_ORDERS // 2))
    if builder.refers_to_an_order(kind):  # It bears this very id, and not the next one.
        builder.order_id = max(builder.order_id, 0)
    return repeat(_packet(builder.make(kind)))


def _successive_requests(code: str, builder: ScriptBuilder) -> Iterator[bytes]:
    """Yield requests of one type without end. Those that need a new id each get one."""
    kind = builder.classes[code]
    builder.make(kind)  # Not sent. Without it, the ids in these cases would change.
    while True:
        yield _packet(builder.make(kind))


def _long_appendage(code: str, tag: int, value_bytes: int, builder: ScriptBuilder) -> list[bytes]:
    """Return one request whose appendage nearly fills a packet with options of that tag."""
    option_bytes = 2 + value_bytes  # With its length and its tag
    appendage = []
    for index in range(LONG_MESSAGE_BYTES // option_bytes):
        # The values differ, since equal options may be kept only once, which would hide a leak.
        value = index.to_bytes(value_bytes) if value_bytes else b""
        appendage.append(Option(tag, value))
    # A random option makes each case unlike every other.
    appendage.append(Option(UNKNOWN_TAG, builder.random_below(2**32).to_bytes(4)))
    return [_packet(builder.make(builder.classes[code], appendage=tuple(appendage)))]


def _small_sells(builder: ScriptBuilder) -> Iterator[bytes]:
    """Yield immediate-or-cancel orders to sell one share, without end."""
    while True:
        yield _packet(builder.make(ouch50.EnterOrder, side="S", quantity=1, time_in_force="3"))


def _mass_cancels_of_nothing(builder: ScriptBuilder) -> Iterator[bytes]:
    """Yield Mass Cancels without end, each for another group that has no orders."""
    for group_id in count():
        yield _packet(builder.make(ouch50.MassCancel, appendage=options(group_id=group_id)))


def _all_floods() -> Iterator[Flood]:
    """Yield every flood. Case numbers depend on their order."""
    for port in PORTS["gateway"]:
        for code, kind in message_classes("gateway", port).items():
            yield Flood(port, f"{kind.__name__} again", partial(_identical_requests, code))
            yield Flood(port, f"{kind.__name__} on and on", partial(_successive_requests, code))
    for name, (tag, value_bytes) in FILLER_OPTIONS.items():
        for code in "OUX":  # Enter, Replace and Cancel
            packets = partial(_long_appendage, code, tag, value_bytes)
            yield Flood(OUCH50.name, f"a long appendage of {name} options", packets)
    yield Flood(OUCH50.name, "small sells", _small_sells)
    yield Flood(OUCH50.name, "mass cancels that name nothing", _mass_cancels_of_nothing)
    yield Flood(OUCH50.name, "heartbeats", lambda _: repeat(frame(b"R")))
    yield Flood(OUCH50.name, "debug packets", lambda _: repeat(frame(b"+")))
    long_order = frame(b"UO" + bytes(LONG_MESSAGE_BYTES))
    yield Flood(OUCH42.name, "one long message", lambda _: [long_order])


FLOODS = list(_all_floods())


def flood_at(index: int) -> Flood:
    """Return the flood of that index. The list starts over after its end."""
    return FLOODS[index % len(FLOODS)]


def flood_case(seed: int, number: int, index: int) -> FuzzCase:
    """Build the case that fills the book, and then sends one read of the flood of that index."""
    flood = flood_at(index)
    builder = ScriptBuilder("gateway", flood.port, Random(f"{seed} {number}"), number, "ABC")
    _add_resting_orders(builder)
    first_read = next(_pack_into_reads(flood.packets(builder)))
    builder.add_act("raw", first_read, level="content", label=f"flood: {flood.name}")
    return FuzzCase(number, flood.port, builder.acts, states={"trading"})


def _add_resting_orders(builder: ScriptBuilder) -> None:
    """Add the buy orders that fill the book, at 200 prices.

    On OUCH 5.0 they share one random set of options, and rotate among the `FIRMS`.
    """
    choices_of_terms: list[dict[str, Any]] = [{}]
    if builder.protocol is OUCH50:
        builder.add_command("away_quote", symbol="ABC", bid="100.00", ask="101.00")
        resting_options = builder.pick(RESTING_OPTIONS)
        display = builder.pick("YN")
        # A Mass Cancel rightly takes time for each order that it ends, so most are other firms'.
        choices_of_terms = [
            {"appendage": options(firm=firm, **resting_options), "display": display}
            for firm in FIRMS
        ]
    packets = []
    for index in range(RESTING_ORDERS):
        price = PRICE - (index % 200) * 100
        terms = choices_of_terms[index % len(choices_of_terms)]
        packets.append(_packet(builder.make(builder.classes["O"], price=price, **terms)))
    for read in _pack_into_reads(packets):
        builder.add_act("raw", read, level="content", label="resting orders")


def _pack_into_reads(packets: Iterable[bytes]) -> Iterator[bytes]:
    """Join whole packets into pieces that each fit in one read."""
    read = bytearray()
    for packet in packets:
        if len(read) + len(packet) > READ_BYTES:
            yield bytes(read)
            read.clear()
        read += packet
    yield bytes(read)
