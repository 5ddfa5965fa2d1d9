"""MoldUDP64's packets and its receiver."""

import random

import pytest

from haltcross.protocol import glimpse, mold
from haltcross.protocol.errors import DecodeError, PeerError


def datagram(first, *messages, count=None, session=b"TODAY     "):
    count = len(messages) if count is None else count
    blocks = b"".join(len(message).to_bytes(2) + message for message in messages)
    return session + first.to_bytes(8) + count.to_bytes(2) + blocks


def test_a_packet_is_spelt_as_the_specification_says():
    data = b"TODAY     \0\0\0\0\0\0\1\2\0\2" + b"\0\2ab" + b"\0\0"
    assert mold.encode_packet(mold.Header("TODAY", 258, 2), [b"ab", b""]) == data
    assert mold.decode_packet(data) == (("TODAY", 258, 2), [b"ab", b""])
    assert glimpse.encode(glimpse.EndOfSnapshot(42)) == b"G" + b" " * 18 + b"42"


@pytest.mark.parametrize("data", [b"short", datagram(1, b"ab")[:-1], datagram(1, b"a", count=2)])
def test_a_packet_that_is_cut_short_or_miscounted_is_refused(data):
    with pytest.raises(DecodeError):
        mold.decode_packet(data)


def test_a_gap_is_asked_for_again_only_after_a_while_and_the_end_waits_for_it():
    receiver = mold.Receiver()
    assert receiver.receive(datagram(3, b"c")) == receiver.receive(datagram(4, count=0xFFFF)) == []
    assert [receiver.request(now) for now in (1, 1.01, 1.06)] == [
        *(datagram(1, count=3), None, datagram(1, count=3)),
    ]
    assert not receiver.ended
    assert receiver.receive(datagram(1, b"a", b"b", b"c")) == [(1, b"a"), (2, b"b"), (3, b"c")]
    assert (receiver.ended, receiver.request(2)) == (True, None)
    with pytest.raises(PeerError, match="session 'OTHER'"):
        receiver.receive(datagram(4, session=b"OTHER     "))


@pytest.mark.parametrize("seed", range(20))
def test_overlapping_packets_in_any_order_deliver_each_message_once(seed):
    rng = random.Random(seed)
    messages = [b"%d" % n for n in range(50)]
    packets = [datagram(n + 1, *messages[n : n + rng.randint(1, 6)]) for n in range(50)] * 2
    rng.shuffle(packets)
    receiver = mold.Receiver()
    assert [m for data in packets for m in receiver.receive(data)] == list(enumerate(messages, 1))
