"""The file formats that the reader takes: pcap, pcapng, BinaryFILE and their compressions."""

import bz2
import gzip
import lzma
import re
import struct
import subprocess
import tracemalloc
from collections import Counter

import pytest
import zstandard

from haltcross.protocol.captures import Batch, CaptureError, CaptureReader
from haltcross.protocol.captures.detect import decode
from haltcross.protocol.errors import UnknownProtocolError
from support import frames
from support.frames import add, blocks, frame, mold, pcap, pcapng_block, read
from support.needs import program, samples

MESSAGES = [add(n) for n in range(1, 41)]
PACKETS = [mold(n + 1, MESSAGES[n : n + 10]) for n in range(0, 40, 10)]
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstandard.compress]


def counts_in_sources():
    """Yield each real sample's path, and its counts of messages by type as SOURCES.md has them."""
    text = (samples() / "SOURCES.md").read_text()
    for path in sorted(p for p in samples().rglob("*") if p.suffix in (".pcap", ".itch", ".gz")):
        if path.suffix == ".gz":
            entry = text.partition(f"`{path.name}`:")[2].partition("\n\n")[0].splitlines()[-1]
        else:
            entry = next(line for line in text.splitlines() if line.startswith(f"| `{path.name}`"))
        cells = [cell.strip() for cell in entry.strip("|").split("|")]
        if path.parent.name == "ouch50-soup":
            yield path, {} if cells[2] == "none" else {cells[2]: 1}
        else:
            pairs = re.findall(r"\b([A-Z]) ([\d,]*\d)", cells[-1])
            yield path, {letter: int(count.replace(",", "")) for letter, count in pairs}


def test_every_sample_gives_its_published_counts():
    checked = 0
    for path, counts in counts_in_sources():
        if counts:
            assert Counter(chr(m[0]) for m in read(path.read_bytes())[0]) == counts, path
        else:
            with pytest.raises(CaptureError, match=r"no OUCH or ITCH .* session packets"):
                read(path.read_bytes())
        checked += 1
    assert checked == 32


def test_wiresharks_conversions_give_the_same_messages(tmp_path):
    paths = [path for path, counts in counts_in_sources() if counts and path.suffix == ".pcap"]
    expected = [read(path.read_bytes())[0] for path in paths]
    for path, messages in zip(paths, expected, strict=True):
        for form in ("pcapng", "pcap"):
            subprocess.run([program("editcap"), "-F", form, path, tmp_path / "a"], check=True)
            assert read((tmp_path / "a").read_bytes())[0] == messages, (path, form)
    subprocess.run([program("mergecap"), "-I", "none", "-w", tmp_path / "b", *paths], check=True)
    command = [program("tshark"), "-n", "-r", tmp_path / "b", "-w", "-"]
    merged = subprocess.run(command, capture_output=True, check=True).stdout
    assert sorted(read(merged)[0]) == sorted(m for messages in expected for m in messages)


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("link", frames.LINKS)
def test_udp_and_tcp_are_read_on_each_link_type(link, version):
    stream = frames.tcp(5, blocks(MESSAGES, b"S"))
    assert (
        read(pcap(PACKETS, link, version)) == read(pcap([stream], link, version)) == (MESSAGES, [])
    )


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("magic", "unit"), [(0xA1B2C3D4, 1000), (0xA1B23C4D, 1)])
def test_pcap_is_read_in_both_byte_orders_and_resolutions(order, magic, unit):
    data = frame(PACKETS[0])
    file = struct.pack(order + "IHH8xII", magic, 2, 4, 65_535, 1)
    [batch] = CaptureReader([file + struct.pack(order + "4I", 7, 9, len(data), len(data)) + data])
    assert (batch.time, batch.messages) == (7 * 10**9 + 9 * unit, MESSAGES[:10])


@pytest.mark.parametrize("order", "<>")
def test_each_pcapng_interface_has_its_own_link_type_and_time_resolution(order):
    file = pcapng_block(order, 0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
    kinds = [("ethernet", None), ("raw", 9), ("cooked", 12), ("loopback", 0x80 | 10)]
    for link, resolution in kinds:
        option = struct.pack(order + "HHB3x", 9, 1, resolution) if resolution else b""
        file += pcapng_block(order, 1, struct.pack(order + "H6x", frames.LINKS[link][0]) + option)
    file += pcapng_block(order, 0xBAD, b"a block of some other kind")
    for n, (link, _) in enumerate(kinds):
        data = frame(PACKETS[n], link)
        file += pcapng_block(
            order, 6, struct.pack(order + "5I", n, 1, 0, len(data), len(data)) + data
        )
    times = [batch.time for batch in CaptureReader([file])]
    assert times == [2**32 * 1000, 2**32, 2**32 // 1000, 2**22 * 10**9]


@pytest.mark.parametrize("compress", COMPRESSORS)
@pytest.mark.parametrize("data", [pcap(PACKETS), blocks(MESSAGES) + b"\0\0"], ids=["pcap", "file"])
def test_each_compression_is_read_in_several_members_and_when_cut_short(compress, data):
    packed = compress(data[:500]) + compress(data[500:])
    assert read(packed, piece=7) == read(gzip.compress(packed)) == (MESSAGES, [])
    messages, notices = read(packed[:-6])
    assert messages == MESSAGES[: len(messages)] and len(messages) >= 10
    assert notices[-1].endswith("data is cut off")


@pytest.mark.parametrize(
    "data",
    [pcap(PACKETS), blocks(MESSAGES), b"".join(b"\0\0" + message for message in MESSAGES),
     pcap([frames.tcp(1, blocks(MESSAGES, b"S"))])],
    ids=["mold", "file", "zeroed", "soup"],
)  # fmt: skip
def test_a_file_cut_anywhere_gives_its_whole_messages_and_says_where(data):
    for size in range(data.index(MESSAGES[0]) + 36, len(data), 7):
        messages, notices = read(data[:size])
        assert messages == [message for message in MESSAGES if message in data[:size]], size
        if not data[:size].endswith((messages[-1], b"trailer", messages[-1] + b"\0\0")):
            assert any(f"ends at byte {size:,}" in notice for notice in notices)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "it is empty"),
        (b"%PDF-1.7 and so on", "begins with 25 50 44 46"),
        (pcap([]), "holds no OUCH or ITCH"),
        (pcap(PACKETS)[:20] + b"\x69\0\0\0" + pcap(PACKETS)[24:], "link type 105"),
        (pcap([frames.tcp(1, b"GET / HTTP/1.1\r\n\r\n")]), "TCP connections with no SoupBinTCP"),
        (pcap([frames.tcp(1, blocks(MESSAGES, b"S")[:-1], ports=(7, 7))]), "a port to itself"),
        (blocks(MESSAGES, b"1"), "ITCH 5.2"),
        (pcap([]) + struct.pack("<4I", 0, 0, 2**32 - 1, 0), "claims 4,294,967,295 bytes"),
        (b"\n\r\r\n\xfc\xff\xff\xff\x4d\x3c\x2b\x1a", "claims 4,294,967,292 bytes"),
    ],
)
def test_the_error_for_an_unreadable_file_names_the_cause(data, cause):
    with pytest.raises(CaptureError, match=cause):
        read(data)


def test_a_protocol_with_no_description_is_refused_and_not_read_as_itch():
    with pytest.raises(UnknownProtocolError, match="fix42"):
        CaptureReader([blocks(MESSAGES)], protocol="fix42")
    with pytest.raises(UnknownProtocolError, match="fix42"):
        decode("fix42", False, MESSAGES[0])


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
@pytest.mark.usefixtures("usual_collector")
def test_memory_does_not_grow_with_the_file(compress):
    def peak(copies):
        """Return the most memory in use while reading `copies` copies of a file."""
        data = compress(blocks([add(n) for n in range(5000)]))
        tracemalloc.start()
        try:
            batches = (item for item in CaptureReader([data] * copies) if isinstance(item, Batch))
            assert sum(len(batch.messages) for batch in batches) == 5000 * copies
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(40) < 1.3 * peak(4)
