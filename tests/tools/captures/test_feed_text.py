"""The quick formatters for ITCH print what the code for any message prints."""

import io
import random

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.protocol import itch
from haltcross.protocol.captures import Batch, CaptureFlow
from haltcross.protocol.captures.ledger import Tally
from haltcross.protocol.captures.records import PackedMessages, itch_lengths
from haltcross.tools.captures.formats import CsvPrinter, LinePrinter
from support.frames import add, blocks

AWKWARD_BYTES = [
    b"\0",
    b" ",
    b"\xff",
    b"\x7f\xff",
    b'", %s',
    b"=1\r\n",
    b"ABC ",
    b"MAR1",
    b"\x00\x01",
]
FLOWS = [CaptureFlow("file"), CaptureFlow("udp", number=2)]


def awkward_message(rng, letter):
    """Return a message of this type that is made of padding, extremes and troublesome text."""
    body = b""
    while len(body) < 60:
        body += rng.choice([*AWKWARD_BYTES, rng.randbytes(3)]) * rng.choice([1, 1, 4, 8])
    return (letter + body)[: itch_lengths()[letter]]


def packed(messages):
    return PackedMessages.leading(blocks(messages))[0]


def printed(printer_class, as_batch, messages, flow=FLOWS[0], out=None):
    """Return the output and the count of a printer that is given ten messages at a time."""
    printer = printer_class(out or io.StringIO())
    for start in range(0, len(messages), 10):
        batch = Batch("itch50", False, as_batch(messages[start : start + 10]), flow, 9990 + start)
        picked = None if start % 20 else list(enumerate(batch.messages))[::2]
        printer.write_batch(batch, picked, Tally("messages"))
    return printer.out.getvalue(), printer.count


@pytest.mark.parametrize("printer_class", [LinePrinter, CsvPrinter])
@pytest.mark.parametrize("letter", itch.MESSAGES)
def test_packed_messages_are_printed_as_a_list_of_them_is(letter, printer_class):
    rng = random.Random(letter)
    messages = [awkward_message(rng, letter.encode()) for _ in range(200)]
    flow = rng.choice(FLOWS)
    text, count = printed(printer_class, packed, messages, flow)
    assert count == 150 and (text, count) == printed(printer_class, list, messages, flow)


def test_a_second_type_in_a_csv_is_refused_after_the_rows_before_it():
    messages = [*map(add, range(15)), itch.encode(itch.OrderDelete(1, 0, 0, 1))]
    out = io.StringIO()
    with pytest.raises(InvalidError, match="itch50:AddOrder or itch50:OrderDelete"):
        printed(CsvPrinter, packed, messages, out=out)
    assert len(out.getvalue().splitlines()) == 1 + 5 + 5
