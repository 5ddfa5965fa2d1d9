"""Every frame and message is used, or counted under a reason."""

import random
from contextlib import suppress

import pytest

from haltcross.protocol.captures import Batch, CaptureError, CaptureLedger
from haltcross.protocol.captures.traffic.fast_path import MoldFastPath
from support import wires
from support.frames import add
from support.messy import clean_feed, messy_capture
from support.wires import ConnectionFrames, follow, line, pcap_of, pcapng_of, reader_of, stamped

MESSAGES = [add(n) for n in range(1, 61)]


@pytest.mark.parametrize("seed", range(150))
def test_a_messy_capture_gives_the_clean_feed_and_accounts_for_every_frame(seed):
    messages, files, frames = messy_capture(seed)
    found, notices, ledger = follow(*files)
    assert (found, notices) == (messages, [])
    assert ledger.frames.used + ledger.frames.left_out.total() == frames


def spoiled(seed):
    """Return a pcap in which some frames are lost, cut, moved or changed, and its frame count."""
    rng = random.Random(seed)
    messages = clean_feed(rng, 900)
    frames = line(messages)
    if seed % 2:
        pairs = zip(frames, line(messages, wires.GROUP_B), strict=True)
        frames = [frame for pair in pairs for frame in pair]
    if seed % 3 == 0:
        link = ConnectionFrames()
        frames += link.login() + link.serve(messages[:100])
    for _ in range(rng.choice([1, 5, 30])):
        index = rng.randrange(len(frames))
        frame = frames.pop(index)
        at = rng.randrange(len(frame))
        changed = frame[:at] + rng.randbytes(1) + frame[at + 1 :]
        replacement = rng.choice([[], [frame[:at]], [changed], [frame]])
        index += rng.choice([0, 0, 3])
        frames[index:index] = replacement
    return pcap_of(stamped(frames, rng.choice([1000, 10**8]))), len(frames)


@pytest.mark.parametrize("seed", range(60))
def test_the_ledger_balances_whatever_is_wrong_with_the_frames(seed):
    file, frames = spoiled(seed)
    _, _, ledger = follow(file)
    assert ledger.frames.used + ledger.frames.left_out.total() == frames
    assert min(ledger.messages.left_out.values(), default=0) >= 0


def read_everything(files, **options):
    """Return each message with its flow, number and time, each notice, and what was left out."""
    reader = reader_of(*files, **options)
    rows = []
    with suppress(CaptureError):
        for item in reader:
            if not isinstance(item, Batch):
                rows.append(item)
                continue
            for index, message in enumerate(item.messages):
                number = item.sequence + index if item.sequence else item.sequence
                rows.append((item.flow, number, item.time_at(index), message))
    # A unary plus drops the reasons whose count is zero.
    return rows, +reader.ledger.frames.left_out, +reader.ledger.messages.left_out


def disable_fast_path(monkeypatch):
    monkeypatch.setattr(MoldFastPath, "learn", lambda *_: None)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.long
def test_the_fast_path_gives_what_the_slow_path_does(seed, monkeypatch):
    if seed % 2:
        _, files, _ = messy_capture(seed, 1500)
    else:
        file, _ = spoiled(seed // 2)
        files = [file]
    fast = read_everything(files)
    disable_fast_path(monkeypatch)
    assert fast == read_everything(files)


@pytest.mark.parametrize("seed", range(30))
def test_one_flipped_bit_in_a_long_run_is_read_as_the_slow_path_reads_it(seed, monkeypatch):
    """One frame in a clean line has a bit flipped, and a second line repeats it all later."""
    rng = random.Random(seed)
    messages = [add(n) for n in range(1, 1801)]
    frames = line(messages)
    damaged = bytearray(frames[400])
    at = rng.randrange(66)
    damaged[at] ^= 1 << rng.randrange(8)
    frames[400] = bytes(damaged)
    container = pcapng_of if seed % 2 else pcap_of
    file = container(stamped(frames + line(messages, wires.GROUP_B)))
    fast = read_everything([file], piece=10_000)
    assert len(list(reader_of(file, piece=10_000))) < len(frames) / 2  # Runs were made.
    disable_fast_path(monkeypatch)
    assert fast == read_everything([file], piece=10_000)


@pytest.mark.parametrize("wrapper", wires.WRAPPERS)
@pytest.mark.parametrize("container", [pcap_of, pcapng_of])
def test_the_fast_path_is_taken_for_a_and_b_lines_in_any_wrapping(container, wrapper):
    messages = [add(n) for n in range(1, 3001)]
    pairs = zip(line(messages), line(messages, wires.GROUP_B), strict=True)
    frames = [wires.WRAPPERS[wrapper](frame, n) for n, pair in enumerate(pairs) for frame in pair]
    batches = list(reader_of(container(stamped(frames)), piece=10**6))
    assert len(batches) < 300 and [m for batch in batches for m in batch.messages] == messages


def test_a_ledger_that_does_not_balance_is_an_error():
    ledger = CaptureLedger()
    ledger.messages.found = 5
    ledger.messages.used = 5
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
    assert found == [message for n, message in enumerate(MESSAGES) if n % 3 < whole]
    assert [gap.numbers for gap in notices] == [range(n + whole, n + 3) for n in range(1, 61, 3)]
    [notice] = ledger.notices()
    assert "cut short by the snap length" in notice.text and notice.text.endswith(": 20")


def test_a_capture_of_headers_alone_is_refused_for_its_snap_length():
    for snap in (30, 54, 68, 96):
        with pytest.raises(CaptureError, match=r"no OUCH or ITCH .* snap length.*: 20"):
            follow(pcap_of(stamped(line(MESSAGES)), snap))


def test_a_loss_before_the_first_whole_message_is_a_gap():
    packets = line(MESSAGES)
    cut = [packets[0][:70], *packets[1:]]
    heartbeat = [wires.datagram(1, []), *packets[1:]]
    for frames in (cut, heartbeat):
        found, [gap], _ = follow(pcap_of(stamped(frames)))
        assert (found, gap.kind, gap.numbers) == (MESSAGES[3:], "gap", range(1, 4))
    link = ConnectionFrames()
    opening = link.login()
    first, *rest = link.serve(MESSAGES, 78)
    found, [gap, *_], _ = follow(pcap_of(stamped([*opening, first[:60], *rest])))
    assert (found, gap.kind) == (MESSAGES[2:], "gap")
