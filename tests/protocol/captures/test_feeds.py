"""How the reader tells one feed from another, and follows one through its sources."""

import struct
from itertools import chain, zip_longest

import pytest

from haltcross.protocol import itch, ouch42
from haltcross.protocol.captures import Batch, CaptureError
from support import wires
from support.frames import add, blocks, read
from support.messy import last_sale
from support.wires import (
    BACKUP,
    GLIMPSE,
    GROUP_A,
    GROUP_B,
    ConnectionFrames,
    line,
    pcap_of,
    stamped,
)

ABC = [add(n) for n in range(1, 61)]
XYZ = [add(n, "XYZ") for n in range(1, 61)]
OPENING = itch.encode(itch.SystemEvent(0, 0, 10**13, "O"))


def interleaved(*frame_lists):
    """Return the lists' frames, taken from each list in turn."""
    return [frame for frame in chain(*zip_longest(*frame_lists)) if frame]


def follow(frames, step=10**6):
    """Return the followed feed's messages, the kinds of its notices, and the ledger's lines."""
    messages, notices, ledger = wires.follow(pcap_of(stamped(frames, step)))
    left_out = [notice.text for notice in ledger.notices()]
    return messages, [notice.kind for notice in notices], left_out


def feeds_in(frames, step=10**6):
    """Return each feed's messages as a list. The frames must give no notice."""
    by_flow = {}
    for item in wires.reader_of(pcap_of(stamped(frames, step))):
        assert isinstance(item, Batch), item
        by_flow.setdefault(item.flow, []).extend(item.messages)
    return list(by_flow.values())


@pytest.mark.parametrize("session", ["TODAY", "NLS"])
@pytest.mark.parametrize("group", [GROUP_A, GROUP_B])
@pytest.mark.parametrize("count", [1, 60])
def test_last_sale_ahead_of_totalview_is_not_followed(session, group, count):
    others = [last_sale(n) for n in range(3)]
    messages, kinds, reasons = follow(line(others, group, session) + line(ABC[:count]))
    assert (messages, kinds) == (ABC[:count], [])
    assert f"other feeds than ITCH 5.0: 3 (at {group[0]}:{group[1]})" in reasons[-1]


def test_a_nordic_feed_is_not_ours_though_its_events_and_deletes_are_as_long():
    time = (9 * 3600 * 10**9).to_bytes(8) + bytes(2)
    nordic = [b"S" + time + b"O", *[b"A" + time + bytes(21), b"D" + time + bytes(8)] * 30]
    assert follow(interleaved(line(nordic, GROUP_B, "N", size=1), line(ABC)))[:2] == (ABC, [])


@pytest.mark.parametrize("first", [1, 2, 30, 5000])
@pytest.mark.parametrize("together", [interleaved, lambda a, b: a + b])
def test_two_groups_with_one_session_name_are_two_feeds(first, together):
    frames = together(line(ABC), line(XYZ, GROUP_B, first=first))
    assert feeds_in(frames) == [ABC, XYZ]
    messages, kinds, [reason] = follow(frames)
    assert (messages, kinds) == (ABC, []) and "other feeds" in reason and ": 60 (session" in reason


@pytest.mark.parametrize("shared", [1, 20])
def test_two_groups_may_open_with_the_same_messages(shared):
    one = [OPENING] * shared + ABC
    other = [OPENING] * shared + XYZ
    frames = interleaved(line(one, size=1), line(other, GROUP_B, size=1))
    by_group = {}
    for item in wires.reader_of(pcap_of(stamped(frames))):
        if isinstance(item, Batch):
            by_group.setdefault(item.flow.server, []).extend(item.messages)
    assert by_group == {GROUP_A: one, GROUP_B: other}


def test_lines_merge_though_they_share_no_packet_or_pack_differently():
    a = line(ABC)
    b = line(ABC, GROUP_B)
    for frames in (
        a[:9] + b[9:],
        interleaved(a[::2], b[1::2]),
        interleaved(a[:9], line(ABC, GROUP_B, size=7)),
    ):
        assert feeds_in(frames) == [ABC]
    assert follow(a[:9] + b[10:])[:2] == (ABC[:27] + ABC[30:], ["gap"])


def test_one_damaged_packet_does_not_make_a_line_another_feed():
    b = line([*ABC[:30], XYZ[30], *ABC[31:]], GROUP_B)
    assert feeds_in(interleaved(line(ABC), b)) == [ABC]
    assert (
        "differ from an earlier one of the same number: 1"
        in follow(interleaved(line(ABC), b))[2][-1]
    )


def soup(messages, port, server=wires.PRIMARY, first=1, session="TODAY"):
    """Return the frames of a whole SoupBinTCP connection that serves the messages."""
    link = ConnectionFrames(server, port)
    return link.login(first, session) + link.serve(messages) + link.close()


@pytest.mark.parametrize("step", [1000, 10**9])
@pytest.mark.parametrize(
    ("before", "frames", "after"),
    [
        (ABC, soup(ABC, 1) + soup(XYZ, 2), XYZ),
        (ABC, soup(ABC, 1) + soup(XYZ[:5], 2, BACKUP), XYZ[:5]),
        (ABC, soup(ABC, 1) + soup(ABC[:20] + XYZ, 2), ABC[:20] + XYZ),
        (ABC, soup(ABC, 1) + soup(XYZ, 2, session="NEXT"), XYZ),
        (ABC[:9], soup(ABC[:9], 1, first=900) + soup(XYZ[20:], 2), XYZ[20:]),
        (ABC, line(ABC) + line(XYZ), XYZ),
        (ABC, line(ABC) + line(ABC[:21] + XYZ), ABC[:21] + XYZ),
        (ABC, line(ABC) + line(XYZ, session="NEXT"), XYZ),
        (ABC, interleaved(line(ABC) + line(XYZ), line(ABC, GROUP_B) + line(XYZ, GROUP_B)), XYZ),
        (ABC[9:], soup(ABC[9:], 1, first=900) + soup(XYZ, 2), XYZ),
        (ABC, soup(ABC, 1) + soup(XYZ, 2, BACKUP, session="NEXT"), XYZ),
        (ABC, interleaved(line(ABC), line(ABC, GROUP_B)) + line(XYZ, GROUP_B, "NEXT"), XYZ),
    ],
    ids=range(12),
)
def test_a_server_that_restarts_begins_a_new_session(before, frames, after, step):
    assert follow(frames, step)[:2] == (before + after, ["restart"])


def test_a_connection_that_was_joined_midway_is_lined_up_with_the_next_by_content():
    first = ConnectionFrames().serve(ABC[10:30])
    assert follow(first + soup(ABC[25:], 2, BACKUP, 26))[:2] == (ABC[10:], [])
    assert follow(first + soup(ABC[35:], 2, BACKUP, 36))[:2] == (ABC[10:30] + ABC[35:], ["gap"])


def test_one_source_fills_the_gaps_of_another():
    lossy = line(ABC)
    del lossy[5]
    assert follow(interleaved(lossy, soup(ABC, 1)))[:2] == (ABC, [])
    link = ConnectionFrames()
    holed = link.login() + link.serve(ABC[:20])
    link.serve(ABC[20:30])  # These are sent, but not captured.
    holed += link.close()
    assert follow(holed + soup(ABC[20:], 2, first=21))[:2] == (ABC, [])


@pytest.mark.parametrize("live_first", [0, 3, 99])
@pytest.mark.parametrize("transport", ["mold", "soup"])
def test_live_packets_during_a_snapshot_are_joined_at_its_number(transport, live_first):
    snapshot = soup([*XYZ[:30], b"G%20d" % 21], 1, GLIMPSE, session="GLIMPSE")
    live = line(ABC[10:], first=11) if transport == "mold" else soup(ABC[10:], 2, first=11)
    other = line(XYZ, GROUP_B, "BX", 7000)
    frames = live[:live_first] + interleaved(snapshot, other, live[live_first:])
    messages, kinds, reasons = follow(frames)
    assert (messages, kinds) == (XYZ[:30] + ABC[20:], [])
    assert "ITCH messages that the GLIMPSE snapshot already holds: 10" in reasons


def test_a_feed_that_begins_after_the_snapshots_number_has_a_gap():
    frames = soup([*XYZ[:3], b"G%20d" % 21], 1, GLIMPSE) + line(ABC[30:], first=31)
    assert follow(frames)[:2] == (XYZ[:3] + ABC[30:], ["gap"])


@pytest.mark.parametrize("lost", [slice(7, 8), slice(12, None)], ids=["a hole", "no end"])
def test_a_damaged_snapshot_is_a_gap_and_the_live_feed_still_follows(lost):
    snapshot = soup([*XYZ[:30], b"G%20d" % 11], 1, GLIMPSE, session="GLIMPSE")
    del snapshot[lost]
    messages, kinds, _ = follow(interleaved(snapshot, line(ABC[10:], first=11)))
    assert messages[-50:] == ABC[10:] and "gap" in kinds


def test_a_channel_that_is_behind_another_is_not_put_in_front_of_it():
    frames = interleaved(line(ABC[21:], first=22), line(XYZ, GROUP_B))
    for step in (1000, 15 * 10**6, 10**8):
        assert sorted(feeds_in(frames, step)) == [ABC[21:], XYZ]


def test_a_line_that_takes_over_joins_the_feed_that_it_continues():
    third = line(XYZ[:20], ("233.252.0.3", 1))
    frames = interleaved(line(ABC[:30]), third) + line(ABC[30:], GROUP_B, first=31)
    assert feeds_in(frames) == [ABC, XYZ[:20]]


def test_two_senders_to_one_group_are_two_feeds():
    other = [frame.replace(b"\xc0\0\2\1", b"\xc0\0\2\7") for frame in line(XYZ)]
    assert feeds_in(interleaved(line(ABC), other)) == [ABC, XYZ]


def test_a_later_connection_may_have_the_same_ports_and_numbers():
    first = ConnectionFrames()
    second = ConnectionFrames()
    frames = first.login() + first.serve(ABC) + second.login() + second.serve(XYZ)
    assert follow(frames, 10**8)[:2] == (ABC + XYZ, ["restart"])


def test_a_last_segment_that_was_acknowledged_but_not_captured_is_a_gap():
    link = ConnectionFrames()
    frames = link.login() + link.serve(ABC[:10]) + link.ask()
    link.serve(ABC[10:])  # These are sent, but not captured.
    frames += link.ask()
    assert follow(frames)[:2] == (ABC[:10], ["gap"])


def japannext():
    """Return an order, its acceptance, a cancel and its reply, in Japannext's OUCH 1.11.

    The order is as long as OUCH 4.2's, and the cancels are as long as OUCH 5.0's.
    """
    terms = struct.pack(">I10scII4sIII", 7, b"ref", b"B", 100, 7203, b"DAY ", 25_000, 99_999, 0)
    enter = b"O" + terms + b" A" + bytes(4) + b"11"
    accepted = b"A" + bytes(8) + terms + b" A" + bytes(12) + b"L11"
    assert (len(enter), len(accepted)) == (48, 65)
    return enter, accepted, b"X" + bytes(8), b"C" + bytes(16) + b"U"


@pytest.mark.parametrize("kept", [1, 2, 4])
def test_japannexts_ouch_is_not_ours(kept):
    link = ConnectionFrames()
    sent = japannext()[:kept]
    frames = link.login() + link.serve([b"S" + bytes(8) + b"S"])
    for n, message in enumerate(sent):
        frames += link.serve([message]) if n % 2 else link.ask(message)
    with pytest.raises(CaptureError, match=rf"other protocols than OUCH .*: {kept + 1} \(at 192"):
        read(pcap_of(stamped(frames)))
    ours = ConnectionFrames(BACKUP)
    order = ouch42.encode(ouch42.EnterOrder("a", "B", 1, "ABC", 1))
    assert read(pcap_of(stamped(frames + ours.ask(order))))[0] == [order]
    with pytest.raises(CaptureError, match="some other protocol"):
        read(blocks(sent[::2] * 3))
