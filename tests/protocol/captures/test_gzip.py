"""gzip is read whole, whichever library inflates it and wherever its bytes are split."""

import gzip
import zlib

import pytest

from haltcross.protocol.captures.files import compression
from haltcross.protocol.captures.files.byte_reader import ByteReader

TEXT = b"Some text that is worth compressing. " * 3
# RFC 1952's optional fields by their flags, in the order in which they come
FIELDS = {0x04: b"\x06\0BC\x02\0xy", 0x08: b"day.itch\0", 0x10: b"a comment\0"}
HEADER_CHECKSUM = 0x02


def member(flags):
    """Return TEXT as a gzip member whose header has these optional fields."""
    plain = gzip.compress(TEXT, mtime=0)
    header = plain[:3] + bytes([flags]) + plain[4:10]
    header += b"".join(field for flag, field in FIELDS.items() if flags & flag)
    if flags & HEADER_CHECKSUM:
        header += (zlib.crc32(header) & 0xFFFF).to_bytes(2, "little")
    return header + plain[10:]


def inflate(*pieces):
    """Return the plain bytes, and what was said to be wrong."""
    faults = []
    reader, _ = compression.decompressed(ByteReader(iter(pieces)), faults.append)
    return reader.read(10**6), faults


@pytest.fixture(params=["as installed", "zlib"], autouse=True)
def library(request, monkeypatch):
    if request.param == "zlib":
        monkeypatch.setattr(compression, "HAS_ISAL", False)


@pytest.mark.parametrize("flags", range(32))
def test_two_members_with_any_header_survive_any_split(flags):
    data = member(flags) * 2
    expected = gzip.decompress(data), []
    for cut in range(1, len(data)):
        assert inflate(data[:cut], data[cut:]) == expected, cut
    assert inflate(*(bytes([byte]) for byte in data)) == expected


def test_a_member_that_is_cut_or_has_a_wrong_checksum_is_reported():
    data = member(0)
    for cut in range(3, len(data)):
        assert inflate(data[:cut])[1] == ["the gzip data is cut off"], cut
    _, [fault] = inflate(data[:-8] + bytes(4) + data[-4:])
    assert fault.startswith("the gzip data is damaged")
