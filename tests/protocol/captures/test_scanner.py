"""The compiled scanner and the Python one give the same results, which plain loops also give."""

import gc
import random
import struct
import subprocess
import sys
from collections import Counter

import pytest

from haltcross.protocol import itch
from haltcross.protocol.captures import scanner
from haltcross.protocol.captures.merger import FeedMerger
from haltcross.protocol.captures.records import PackedMessages, count_well_formed
from haltcross.protocol.captures.scanner.packed_records import PackedRecords
from haltcross.protocol.captures.symbols import SymbolFilter, of_types
from haltcross.protocol.captures.traffic.headers import HeaderLayout, SkipReasons
from haltcross.protocol.captures.traffic.mold_line import REPEATED_PACKETS_MAX
from haltcross.protocol.captures.traffic.packet_run import new_run
from haltcross.protocol.errors import DecodeError
from support import wires
from support.frames import add, blocks
from support.messy import clean_feed, messy_capture
from support.process import environment
from support.scanners import (
    SYMBOLS,
    batches_and_ledger,
    compiled_scanner,
    same_by_both,
    unruly_feed,
)
from support.wires import follow, line, pcap_of, pcapng_of, reader_of, stamped


def is_well_formed(data):
    try:
        return isinstance(itch.decode(data), itch.FeedMessage)
    except DecodeError:
        return False


def packed(messages):
    return PackedMessages.leading(blocks(messages))[0]


@pytest.mark.parametrize("seed", range(30))
def test_a_walk_stops_at_the_first_message_that_is_malformed_or_cut_or_past_the_limit(seed):
    rng = random.Random(seed)
    messages = unruly_feed(rng, 400)
    data = blocks(messages)
    for _ in range(20):
        first = rng.randrange(len(messages))
        start = end = len(blocks(messages[:first]))
        stop = rng.randint(start, len(data))
        count_max = rng.choice([0, 1, 33, 300, 1000])
        count = 0
        for message in messages[first : first + count_max]:
            if not is_well_formed(message) or end + 2 + len(message) > stop:
                break
            end += 2 + len(message)
            count += 1
        arguments = data, start, stop, count_max
        assert same_by_both(lambda: count_well_formed(*arguments)) == (end, count)  # noqa: B023


@pytest.mark.parametrize("seed", range(20))
def test_packed_messages_are_split_counted_and_searched_as_a_list_would_be(seed):
    rng = random.Random(seed)
    messages = list(filter(is_well_formed, unruly_feed(rng, rng.choice([3, 40, 600]))))
    times = [itch.decode(message).timestamp for message in messages]
    earliest = rng.choice([0, rng.choice(times), 2**48, 2**70])
    latest = rng.choice([rng.choice(times), 2**48, 2**70])
    letters = bytes(rng.sample(b"ADEHIUz\0\xff", 3))
    indexes = [0, -1, -len(messages), *rng.choices(range(len(messages)), k=5)]

    def results():
        batch = packed(messages)
        window = batch.between(earliest, latest)
        return {
            "all": list(batch),
            "by index": [batch[index] for index in indexes],
            "counts": batch.type_counts(),
            "of types": list(of_types(batch, letters)),
            "window": (list(window), len(window)),
        }

    window = [m for m, time in zip(messages, times, strict=True) if earliest <= time <= latest]
    assert same_by_both(results) == {
        "all": messages,
        "by index": [messages[index] for index in indexes],
        "counts": sorted(Counter(message[0] for message in messages).items()),
        "of types": [pair for pair in enumerate(messages) if pair[1][0] in letters],
        "window": (window, len(window)),
    }


@pytest.mark.parametrize("seed", range(40))
def test_skipping_other_stocks_picks_and_learns_what_looking_at_every_message_does(seed):
    rng = random.Random(seed)
    messages = list(filter(is_well_formed, unruly_feed(rng, 900)))
    symbols = rng.sample([*SYMBOLS, "NEVER", "MUCHTOOLONG"], rng.choice([1, 2, 4]))
    symbols += [f"S{n}" for n in range(rng.choice([0, 0, 100]))]
    keeps_market_wide = rng.random() < 0.5
    restart_at = rng.choice([None, 500])

    def choose(as_batch):
        chosen = SymbolFilter(symbols, keeps_market_wide=keeps_market_wide)
        picked = []
        for start in range(0, len(messages), 100):
            if start == restart_at:
                chosen.restart()
            picked.append(list(chosen.pick(as_batch(messages[start : start + 100]))))
        return picked, chosen.losses(), chosen.unseen_message

    assert same_by_both(lambda: choose(packed)) == choose(list)


@pytest.mark.parametrize("seed", range(30))
def test_a_messy_capture_gives_the_same_batches_and_the_same_ledger(seed):
    _, files, _ = messy_capture(seed)
    piece = random.Random(seed).choice([700, 5000, 10**6])
    same_by_both(lambda: batches_and_ledger(files, piece=piece))


@pytest.mark.parametrize("container", [pcap_of, pcapng_of])
@pytest.mark.parametrize("lag", [0, 1, 40, 700])
def test_a_b_line_counts_as_duplicates_in_few_batches_however_far_it_lags(container, lag):
    messages = [add(n) for n in range(1, 3001)]
    rows = [
        *[(n, frame) for n, frame in enumerate(line(messages))],
        *[(n + lag + 0.5, frame) for n, frame in enumerate(line(messages, wires.GROUP_B))],
    ]
    file = container(stamped([frame for _, frame in sorted(rows)], step=1000))
    batches, _ = same_by_both(lambda: batches_and_ledger([file], piece=20_000))
    found, notices, ledger = follow(file)
    assert (found, notices, ledger.messages.left_out.total()) == (messages, [], 3000)
    # Of the 1,000 packets, the first few hundred go one by one, in case B is another session.
    assert len(batches) < REPEATED_PACKETS_MAX + 100


def test_packets_of_other_ports_are_all_counted_although_they_have_many_sizes():
    rng = random.Random(1)
    messages = clean_feed(rng, 900)
    frames = []
    for frame in line(messages):
        sizes = rng.choices(range(20, 1400), k=9)
        frames += [frame, *(wires.udp(bytes(size), wires.GROUP_B) for size in sizes)]
    file = pcap_of(stamped(frames))
    _, ports = wires.GROUP_A
    _, [frame_counts, _] = same_by_both(
        lambda: batches_and_ledger([file], piece=10**7, ports=[ports])
    )
    found, used, left_out = frame_counts
    assert (found, used, left_out.total()) == (3000, 300, 2700)


@pytest.mark.parametrize("first", [2**32 - 30, 2**63 - 30, 2**64 - 300])
def test_sequence_numbers_keep_their_value_up_to_64_bits(first):
    messages = [add(n) for n in range(1, 298)]
    file = pcap_of(stamped(line(messages, first=first), step=10**8))
    batches, _ = same_by_both(lambda: batches_and_ledger([file]))
    numbers = [number for batch in batches for number in batch.numbers]
    assert numbers == list(range(first, first + len(messages)))


def test_the_compiled_scanner_refuses_offsets_outside_its_data():
    compiled = compiled_scanner()
    data = blocks([add(1)])
    size = len(data)
    no_layouts = (), None, print
    calls = [
        lambda: compiled.count_well_formed(data, -1, size, 9),
        lambda: compiled.count_well_formed(data, 0, size + 1, 9),
        lambda: compiled.skip_other_stocks(data, size + 1, bytearray(1 << 16), b""),
        lambda: compiled.skip_other_stocks(data, 0, bytearray(9), b""),
        lambda: compiled.pcap_bounds(data, -1, 0, False, b""),
        lambda: compiled.pcapng_bounds(data, 0, size + 1, False, 6),
        lambda: compiled.PacketRun(1).extend(data, struct.pack("qq", 0, size + 1), 0, *no_layouts),
        lambda: compiled.PacketRun(1).extend(data, struct.pack("qq", 0, size), 2, *no_layouts),
        lambda: compiled.OrderBooks(bytes(256), 0, 0, 0).apply_ordinary(data, size + 1, 0),
        lambda: compiled.OrderBooks(bytes(255), 0, 0, 0),
        lambda: compiled.set_layout(ord("z"), 20, reference=13),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="outside"):
            call()


@pytest.mark.parametrize(
    ("setting", "expected"),
    [("", "compiled"), ("0", "compiled"), ("1", "Python (HALTCROSS_PURE_PYTHON is set)")],
)
def test_the_version_says_which_scanner_is_in_use(setting, expected):
    compiled_scanner()
    variables = environment() | {scanner.PURE_PYTHON_VARIABLE: setting}
    command = [sys.executable, "-m", "haltcross", "--version"]
    output = subprocess.run(command, env=variables, capture_output=True, text=True).stdout
    version, scanner_line = output.splitlines()
    assert version.startswith("haltcross 0.") and scanner_line == f"capture scanner: {expected}"


def test_a_record_too_short_for_the_headers_is_never_taken_for_a_known_packet():
    """Its bytes are those of known headers without their leading zeros, as a number would be."""
    record = bytes(8) + bytes(range(1, 100))

    def taken_count():
        layout = HeaderLayout(mold_offset=50, varying=[range(8)])
        layout.known_packets[layout.key_of(record)] = None, SkipReasons("why"), slice(70, 99), 1
        short = record[8 : layout.length]
        assert layout.look_up(record) and not layout.look_up(short)
        return new_run(None, 0).extend(PackedRecords.of([record, short]), 0, [layout]).stop

    assert same_by_both(taken_count) == 1


def test_a_finished_feed_is_freed_without_the_garbage_collector():
    def feeds_left():
        gc.collect()
        gc.disable()
        try:
            before = sum(type(each) is FeedMerger for each in gc.get_objects())
            frames = line([add(n) for n in range(1, 900)])
            assert len(list(reader_of(pcap_of(stamped(frames))))) < len(frames)  # Runs were made.
            return sum(type(each) is FeedMerger for each in gc.get_objects()) - before
        finally:
            gc.enable()

    assert same_by_both(feeds_left) == 0
