"""How the reader orders TCP segments and MoldUDP64 packets, and reports what is missing."""

import random

import pytest

from haltcross.protocol import ouch42, ouch50
from haltcross.protocol.captures import Batch, CaptureReader
from haltcross.protocol.captures.feed import OTHER_FEEDS, single_feed
from support.frames import CLIENT, SERVER, add, blocks, mold, pcap, read, tcp

MESSAGES = [add(n) for n in range(1, 201)]
STREAM = blocks(MESSAGES, b"S")


def accepted(sequence):
    """Return a Login Accepted packet."""
    return blocks([b"A     TODAY%20d" % sequence])


def pieces(rng, first, start=0):
    """Yield STREAM from byte `start` in TCP segments of random sizes. Byte 0 has number `first`."""
    while start < len(STREAM):
        end = start + rng.choice([1, 5, 39, 100, 700])
        yield tcp(first + start, STREAM[start:end])
        start = end


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("has_syn", [True, False])
def test_segments_may_be_split_repeated_and_reordered_as_tcp_numbers_wrap(seed, has_syn):
    rng = random.Random(seed)
    first = 2**32 - 3000
    segments = [*pieces(rng, first), *pieces(rng, first)]
    jitter = 603 if has_syn else 3  # With no SYN, only the first few segments may be out of order.
    segments.sort(key=lambda segment: (segment.seq - first) % 2**32 + rng.random() * jitter)
    if has_syn:
        segments.insert(0, tcp(first - 1, b"", 0x12))
    assert read(pcap(segments)) == (MESSAGES, [])


def test_the_first_segments_of_a_stream_with_no_syn_may_be_out_of_order():
    assert read(pcap([tcp(100, STREAM[100:]), tcp(0, STREAM[:100])])) == (MESSAGES, [])


@pytest.mark.parametrize("start", range(1, 39))
def test_a_capture_may_begin_in_the_middle_of_a_packet(start):
    messages, [notice] = read(pcap(pieces(random.Random(start), 0, start)))
    assert messages == MESSAGES[1:]
    assert notice.startswith(f"{39 - start} bytes of the connection")


def test_a_lost_segment_is_a_gap_and_reading_goes_on_after_it():
    messages, notices = read(pcap([tcp(0, STREAM[:400]), tcp(500, STREAM[500:])]))
    assert messages == MESSAGES[:10] + MESSAGES[13:]
    assert notices[0].startswith("100 bytes of the connection") and "not captured" in notices[0]


@pytest.mark.parametrize("seed", range(10))
def test_lines_are_merged_and_only_what_both_lack_is_a_gap(seed):
    rng = random.Random(seed)
    packets = []  # Each with its time of arrival
    for port, size in ((26400, 4), (26401, 10)):
        firsts = [n for n in range(0, 190, size) if not 100 <= n < 120]
        kept = [n for n in firsts if size == 10 or (rng.random() < 0.5 and n < 180)]
        packets += [
            (n + rng.random() * 30, mold(n + 1, MESSAGES[n : n + size], port)) for n in kept
        ]
    ends = [mold(5, [], count=3), mold(201, [])]
    packets.sort(key=lambda pair: pair[0])
    messages, notices = read(pcap([packet for _, packet in packets] + ends))
    assert messages == MESSAGES[:100] + MESSAGES[120:190]
    assert notices[:2] == [
        "session 'TODAY' lacks 20 messages, 101 to 120",
        "session 'TODAY' lacks 10 messages, 191 to 200",
    ]


@pytest.mark.parametrize(
    ("protocol", "order"),
    [
        ("ouch50", ouch50.EnterOrder(1, "B", 1, "A", 1)),
        ("ouch42", ouch42.EnterOrder("a", "B", 1, "A", 1)),
    ],
)
def test_a_system_event_that_fits_both_versions_waits_for_an_order_to_tell(protocol, order):
    event = b"S" + bytes(8) + b"S"
    request = ouch50.encode(order)
    data = pcap(
        [
            tcp(1, accepted(7) + blocks([event], b"S")),
            tcp(1, blocks([request], b"U"), ports=(CLIENT, SERVER)),
        ]
    )
    assert [(b.protocol, b.inbound, b.sequence) for b in CaptureReader([data])] == [
        ("soup", False, None),
        (protocol, False, 7),
        (protocol, True, None),
    ]
    assert {b.protocol for b in CaptureReader([data], protocol="ouch42")} == {"soup", "ouch42"}


def test_one_feed_is_followed_through_a_snapshot_and_reconnections():
    def connection(ports, first, messages):
        return tcp(1, accepted(first) + blocks(messages, b"S"), ports=ports)

    segments = [
        connection((15003, 1), 1, [*MESSAGES[:2], b"G%20d" % 51]),
        connection((SERVER, 2), 41, MESSAGES[40:60]),
        connection((SERVER, 3), 1, MESSAGES[:70]),
        mold(1, MESSAGES[:5]),
    ]
    reader = CaptureReader([pcap(segments)])
    batches = list(single_feed(reader, reader.ledger))
    assert all(isinstance(batch, Batch) for batch in batches)
    assert [m for batch in batches for m in batch.messages] == MESSAGES[:2] + MESSAGES[50:70]
    assert reader.ledger.messages.left_out[OTHER_FEEDS] == 5


def test_a_repair_that_comes_after_its_gap_was_given_up_is_shown_once_out_of_order():
    quiet = [mold(21, [])] * 5100  # A millisecond each
    repair = mold(9, MESSAGES[8:12])
    messages, notices = read(
        pcap([mold(1, MESSAGES[:10]), mold(13, MESSAGES[12:20]), *quiet, repair, repair])
    )
    assert messages == MESSAGES[:10] + MESSAGES[12:20] + MESSAGES[10:12]
    assert notices[1] == "messages 11 to 12 came too late to be in order"


def test_what_is_lost_at_either_end_of_a_connection_is_reported_before_the_next_one():
    first = [tcp(0, b"", 0x12), tcp(391, STREAM[390:780]), tcp(2000, b"", 0x11)]
    second = [tcp(0, b"", 0x12, (SERVER, 2)), tcp(1, STREAM[-390:], ports=(SERVER, 2))]
    messages, notices = read(pcap(first + second))
    assert messages == MESSAGES[10:20] + MESSAGES[-10:]
    assert [notice.split()[0] for notice in notices] == ["390", "1,219"]


def test_another_feed_of_the_same_name_and_a_wild_number_lose_nothing():
    assert read(pcap([mold(1, MESSAGES[:5]), mold(1, MESSAGES[5:9])]))[0] == MESSAGES[:9]
    slow = []
    for n in range(1, 9):
        slow.append(mold(n + 1, [MESSAGES[n]]))
        slow += [mold(1, [])] * 1000  # A second of heartbeats
    assert (
        read(pcap([mold(1, MESSAGES[:1]), mold(2**40, MESSAGES[9:10]), *slow]))[0] == MESSAGES[:10]
    )
