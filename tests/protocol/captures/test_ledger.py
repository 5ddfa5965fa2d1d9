"""Every frame and message is used, or counted under a reason."""

import random
from contextlib import suppress

import pytest

from haltcross.protocol.captures import Batch, CaptureError, CaptureLedger
from haltcross.protocol.captures.traffic.fast_path import MoldFastPath
from support import wires
from support.frames import add
from support.messy import clean_feed, messy_capture
from support.wires import Connection, follow, line, pcap_of, pcapng_of, reader_of, stamped

MESSAGES = [add(n) for n in range(1, 61)]


@pytest.mark.parametrize("seed", range(150))
def test_a_messy_capture_gives_the_clean_feed_and_accounts_for_every_frame(seed):
    messages, files, frames = messy_capture(seed)
    found, notices, ledger = follow(*files)
    assert (found, notices) == (messages, [])
    assert ledger.frames.used + ledger.frames.left_out.total() == frames


def spoiled(seed):
    """Frames are lost, cut, swapped and changed."""
    rng = random.Random(seed)
    messages, link = clean_feed(rng, 900), Connection()
    pairs = zip(line(messages), line(messages, wires.GROUP_B), strict=True)
    frames = [each for pair in pairs for each in pair[: 1 + seed % 2]]
    frames += (link.login() + link.serve(messages[:100])) * (seed % 3 == 0)
    for _ in range(rng.choice([1, 5, 30])):
        frame = frames.pop(n := rng.randrange(len(frames)))
        at = rng.randrange(len(frame))
        changed = frame[:at] + rng.randbytes(1) + frame[at + 1 :]
        frames[n + rng.choice([0, 0, 3]) : 0] = rng.choice([[], [frame[:at]], [changed], [frame]])
    return pcap_of(stamped(frames, rng.choice([1000, 10**8]))), len(frames)


@pytest.mark.parametrize("seed", range(60))
def test_it_balances_whatever_is_wrong_with_the_frames(seed):
    file, frames = spoiled(seed)
    _, _, ledger = follow(file)
    assert ledger.frames.used + ledger.frames.left_out.total() == frames
    assert min(ledger.messages.left_out.values(), default=0) >= 0


def reading(files, **options):
    reader, rows = reader_of(*files, **options), []
    with suppress(CaptureError):
        for item in reader:
            if isinstance(item, Batch):
                rows += [
                    (item.flow, item.sequence and item.sequence + n, item.time_at(n), message)
                    for n, message in enumerate(item.messages)
                ]
            else:
                rows.append(item)
    return rows, +reader.ledger.frames.left_out, +reader.ledger.messages.left_out


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.long
def test_the_shortcut_changes_nothing(seed, monkeypatch):
    files = messy_capture(seed, 1500)[1] if seed % 2 else [spoiled(seed // 2)[0]]
    quick = reading(files)
    monkeypatch.setattr(MoldFastPath, "learn", lambda *_: None)
    assert quick == reading(files)


@pytest.mark.parametrize("seed", range(30))
def test_nor_does_taking_a_whole_block_at_once(seed, monkeypatch):
    """One frame in a clean line has a byte changed, and a second line repeats it all later."""
    rng, messages = random.Random(seed), [add(n) for n in range(1, 1801)]
    frames = line(messages)
    frame, at = frames[400], rng.randrange(66)
    frames[400] = frame[:at] + bytes([frame[at] ^ 1 << rng.randrange(8)]) + frame[at + 1 :]
    file = (pcap_of, pcapng_of)[seed % 2](stamped(frames + line(messages, wires.GROUP_B)))
    take_whole_group, taken = MoldFastPath.take_whole_group, []
    monkeypatch.setattr(
        MoldFastPath, "take_whole_group", lambda *x: taken.append(take_whole_group(*x)) or taken[-1]
    )
    quick = reading([file], piece=10_000)
    monkeypatch.setattr(MoldFastPath, "learn", lambda *_: None)
    assert any(taken) and quick == reading([file], piece=10_000)


@pytest.mark.parametrize("wrapper", wires.WRAPPERS)
@pytest.mark.parametrize("container", [pcap_of, pcapng_of])
def test_the_shortcut_is_taken_for_a_and_b_lines_in_any_wrapping(container, wrapper):
    messages = [add(n) for n in range(1, 3001)]
    pairs = zip(line(messages), line(messages, wires.GROUP_B), strict=True)
    frames = [wires.WRAPPERS[wrapper](x, n) for n, pair in enumerate(pairs) for x in pair]
    batches = list(reader_of(container(stamped(frames)), piece=10**6))
    assert len(batches) < 300 and [m for each in batches for m in each.messages] == messages


def test_a_ledger_that_does_not_balance_is_an_error():
    ledger = CaptureLedger()
    ledger.messages.found, ledger.messages.used = 5, 5
    with pytest.raises(AssertionError, match="out by 1 messages"):
        ledger.check(4)


@pytest.mark.parametrize(
    "container", [pcap_of, pcapng_of, lambda rows, snap: pcapng_of(rows, snap, is_simple=True)]
)
@pytest.mark.parametrize("snap", range(135, 141))
def test_packets_cut_by_the_snap_length_are_counted_and_padding_is_never_read(container, snap):
    """The second message of each packet ends at byte 138."""
    whole = 2 if snap >= 138 else 1
    found, notices, ledger = follow(container(stamped(line(MESSAGES)), snap))
    assert found == [each for n, each in enumerate(MESSAGES) if n % 3 < whole]
    assert [each.numbers for each in notices] == [range(n + whole, n + 3) for n in range(1, 61, 3)]
    [notice] = ledger.notices()
    assert "cut short by the snap length" in notice.text and notice.text.endswith(": 20")


def test_a_capture_of_headers_alone_is_refused_for_its_snap_length():
    for snap in (30, 54, 68, 96):
        with pytest.raises(CaptureError, match=r"no OUCH or ITCH .* snap length.*: 20"):
            follow(pcap_of(stamped(line(MESSAGES)), snap))


def test_a_loss_before_the_first_whole_message_is_a_gap():
    packets, link = line(MESSAGES), Connection()
    cut, heartbeat = [packets[0][:70], *packets[1:]], [wires.datagram(1, []), *packets[1:]]
    for frames in (cut, heartbeat):
        found, [gap], _ = follow(pcap_of(stamped(frames)))
        assert (found, gap.kind, gap.numbers) == (MESSAGES[3:], "gap", range(1, 4))
    opening, first, *rest = link.login(), *link.serve(MESSAGES, 78)
    found, [gap, *_], _ = follow(pcap_of(stamped([*opening, first[:60], *rest])))
    assert (found, gap.kind) == (MESSAGES[2:], "gap")
