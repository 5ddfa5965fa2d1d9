"""Mirrored traffic, IP fragments, compressions, and files that are not ours."""

import gzip
import io
import random
import struct
import tarfile

import dpkt
import lz4.frame
import pytest
import zstandard

from haltcross.protocol.captures import CaptureError
from haltcross.protocol.captures.traffic.building import build_frame
from haltcross.protocol.captures.traffic.network import TCP, UDP, Segment
from support import wires
from support.frames import add, blocks, read
from support.tshark import dissect
from support.wires import WRAPPERS, ConnectionFrames, fragments, line, pcap_of, stamped

MESSAGES = [add(n) for n in range(1, 31)]
FILE = blocks(MESSAGES)


def test_wireshark_finds_the_feed_inside_each_wrapping_and_so_do_we(tmp_path):
    messages = [add(n) for n in range(len(WRAPPERS))]
    pairs = zip(WRAPPERS.values(), line(messages, size=1), strict=True)
    path = wires.save(tmp_path, [wrap(frame, 7) for wrap, frame in pairs])
    fields = ["frame.protocols", "moldudp64.msgdata"]
    rows = dissect(path, fields, "-d", "udp.port==26400,moldudp64")
    for name, row, message in zip(WRAPPERS, rows, messages, strict=True):
        assert name.partition(":")[0] in row[fields[0]] and row[fields[1]] == message.hex(), name
    assert read(path.read_bytes()) == (messages, [])


@pytest.mark.parametrize("seed", range(10))
def test_fragments_are_joined_in_any_order_and_with_repeats(seed):
    rng = random.Random(seed)
    whole = line(MESSAGES, size=10) if seed % 2 else ConnectionFrames().serve(MESSAGES, 400)
    has_one_identity = seed % 4 < 2  # Some senders use one for all their packets.
    frames = []
    for n, frame in enumerate(whole):
        pieces = fragments(frame, 0 if has_one_identity else n)
        frames += rng.sample(pieces + pieces[:1], len(pieces) + 1)
    assert read(pcap_of(stamped(frames))) == (MESSAGES, ["IP fragments that were duplicates: 3"])


def test_ipv6_fragments_are_joined():
    data = line(MESSAGES, size=30)[0][34:]
    data = data[:6] + bytes(2) + data[8:]
    frames = []
    for offset_and_more_flag, piece in ((800, data[800:]), (1, data[:800])):
        ipv6_header = struct.pack(">IHBB32x", 6 << 28, 8 + len(piece), 44, 1)
        fragment_header = struct.pack(">BxHI", 17, offset_and_more_flag, 9)
        frames.append(wires.MAC + b"\x86\xdd" + ipv6_header + fragment_header + piece)
    assert read(pcap_of(stamped(frames))) == (MESSAGES, [])


@pytest.mark.parametrize("has_checksums", [True, False])
def test_a_lost_fragment_is_never_made_good_from_another_packet(has_checksums):
    whole = line(MESSAGES, size=10)
    if not has_checksums:
        whole = [frame[:40] + bytes(2) + frame[42:] for frame in whole]
    first, second, third = (fragments(frame, 5, 256) for frame in whole)
    found, notices = read(pcap_of(stamped([*first, second[1], *third])))
    assert found == MESSAGES[:10] + MESSAGES[20:]
    assert "IP fragments of packets that never came whole: 1" in notices


def skippable(nibble):
    """Return a skippable frame of zstd and lz4, with one of its sixteen magic numbers."""
    return struct.pack("<II", 0x184D2A50 + nibble, 5) + b"notes"


@pytest.mark.parametrize("compress", [zstandard.compress, lz4.frame.compress])
@pytest.mark.parametrize("nibble", [0, 5, 14, 15])
def test_skippable_and_empty_frames_may_stand_anywhere(compress, nibble):
    frames = [compress(b""), compress(FILE[:500]), compress(FILE[500:]), b""]
    assert read(b"".join(skippable(nibble) + frame for frame in frames), piece=7) == (MESSAGES, [])


@pytest.mark.parametrize("window_log", [27, 28, 29, 31])
def test_a_zstd_window_is_read_or_its_limit_is_named(window_log):
    settings = zstandard.ZstdCompressionParameters(window_log=window_log, write_content_size=False)
    packer = zstandard.ZstdCompressor(compression_params=settings).compressobj()
    data = packer.compress(FILE) + packer.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK) + packer.flush()
    if window_log <= 28:
        assert read(data) == (MESSAGES, [])
    else:
        with pytest.raises(CaptureError, match="window over our limit of 256 MiB"):
            read(data)


def tar_archive():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("day.itch"), io.BytesIO())
    return file.getvalue()


ITCH_41 = [b"T\0\0\x2a\x30", b"S\0\0\0\1O", *[b"A" + bytes(29), b"D" + bytes(12)] * 9]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (blocks(ITCH_41), "a BinaryFILE of ITCH 4.1"),
        (pcap_of(stamped(line(ITCH_41))), r"other feeds than ITCH 5.0: 20 \(ITCH 4.1 at 233"),
        (b"".join(MESSAGES), "messages with no lengths"),
        (b"S" + bytes(10) + b"O" + b"".join(MESSAGES) * 9, "messages with no lengths"),
        (blocks(MESSAGES, b"S"), "a raw SoupBinTCP stream"),
        (
            blocks([b"A     TODAY%20d" % 1, b"H"]) + blocks(MESSAGES, b"S"),
            "a raw SoupBinTCP stream",
        ),
        (b"".join(b"\x24\0" + message for message in MESSAGES), "little-endian lengths"),
        (gzip.compress(tar_archive()), "a tar archive"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
        (b"time,symbol\n1,ABC\n", "it is text"),
    ],
    ids=range(10),
)
def test_a_refusal_names_what_the_file_is(data, cause):
    with pytest.raises(CaptureError, match=cause):
        read(data)


def test_a_checksum_of_zero_is_written_as_0_in_tcp_and_as_ones_in_udp():
    for transport, at, zero in ((TCP, 50, b"\0\0"), (UDP, 40, b"\xff\xff")):
        segment = Segment(transport, ("127.0.0.1", 1), ("127.0.0.1", 2), bytes(2))
        frame = build_frame(segment._replace(payload=build_frame(segment)[at : at + 2]))
        theirs = dpkt.ethernet.Ethernet(frame)
        theirs.data.sum = theirs.data.data.sum = 0
        assert (frame[at : at + 2], bytes(theirs)) == (zero, frame)
