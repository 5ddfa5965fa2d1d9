"""A replay's stream on disk and an exchange's in memory give what a list of the messages would."""

import io
import random

import pytest

from haltcross.gateway.captures.spool import Spool
from haltcross.gateway.translation.stream import Stream
from support.frames import add, blocks
from support.messy import clean_feed


class CountingFile(io.BytesIO):
    """A file that counts the bytes that are read from it."""

    bytes_read = 0

    def read(self, count):
        data = super().read(count)
        self.bytes_read += len(data)
        return data


def append_to_spool(spool, messages):
    spool.extend(blocks(messages), len(messages))


def append_to_stream(stream, messages):
    for message in messages:
        stream.append(message)
    stream.release()


def that_fit(messages, bytes_max, header_bytes):
    """Return the first messages that fit in `bytes_max` with their headers, but at least one."""
    count = 1
    size = header_bytes + len(messages[0])
    while count < len(messages) and size + header_bytes + len(messages[count]) <= bytes_max:
        size += header_bytes + len(messages[count])
        count += 1
    return messages[:count]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("is_spool", [True, False])
def test_any_read_gives_the_messages_that_fit(is_spool, seed):
    rng = random.Random(seed)
    stream = Spool(io.BytesIO()) if is_spool else Stream()
    append = append_to_spool if is_spool else append_to_stream
    supply = clean_feed(rng, 300)
    supply += [rng.randbytes(size) for size in rng.sample([0, 1, 36, 255, 3000, 65_534], seed % 4)]
    messages = []
    for _ in range(12):
        added = rng.choices(supply, k=rng.choice([1, 20, 1500]))
        append(stream, added)
        messages += added
        for _ in range(15):
            first = rng.choice([len(messages), rng.randint(1, len(messages))])
            rest = messages[first - 1 :]
            exact_size = len(blocks(rest[: rng.randint(1, 50)], b"S"))
            bytes_max = rng.choice([0, 1452, 1 << 16, exact_size, exact_size - 1])
            count_max = rng.choice([1, 5, 0xFFFF])
            expected = that_fit(rest, bytes_max, header_bytes=2)[:count_max]
            assert stream.blocks(first, bytes_max, count_max) == (blocks(expected), len(expected))
            expected = that_fit(rest, bytes_max, header_bytes=3)
            assert stream.packets(first, bytes_max) == (
                blocks(expected, b"S"),
                first + len(expected),
            )
            assert stream.bytes_from(first) == sum(map(len, rest)) + 3 * len(rest)
    assert list(stream.messages()) == messages


def test_a_packet_costs_little_more_reading_than_it_holds():
    file = CountingFile()
    spool = Spool(file)
    for _ in range(8):
        append_to_spool(spool, [add(1)] * 10_000)
    number = 1
    while number <= spool.last:
        _, count = spool.blocks(number, 1452)
        number += count
    assert 0 < file.bytes_read < 1.05 * len(file.getvalue())

    file.bytes_read = 0
    requests = random.Random(1).sample(range(1, 70_000), 100)
    for number in requests:
        spool.blocks(number, 1452)
    assert file.bytes_read < 20_000 * len(requests)
