"""Recognises files that we cannot read, so that the error can say what they are."""

from ...soup.packets import split
from ..detect import is_known_soup_packet
from ..evidence import other_itch_version
from ..records import itch_lengths

UNPACK = "unpack it first"
SPLIT_ZIP = "one part of a split zip archive: unpack the whole archive first, as with 7-Zip"
# What a file is, by its first bytes
SIGNATURES = {
    b"PK\x07\x08": SPLIT_ZIP,
    b"PK\x03\x04": f"a zip archive inside another archive or compression: {UNPACK}",
    b"7z\xbc\xaf": f"a 7-Zip archive: {UNPACK}",
    b"Rar!": f"a RAR archive: {UNPACK}",
    b"\x02\x21\x4c\x18": f"in lz4's legacy format: {UNPACK}",
    b"\x1f\x9d": f"packed with compress: {UNPACK}",
    b"LZIP": f"packed with lzip: {UNPACK}",
    b"\x89LZO": f"packed with lzop: {UNPACK}",
    b"\x5d\0\0": f"in the legacy .lzma format: {UNPACK}",
    b"\xff\x06\0\0sNaPpY": f"packed with Snappy: {UNPACK}",
    **dict.fromkeys((b"\x78\x01", b"\x78\x9c", b"\x78\xda"), f"a bare zlib stream: {UNPACK}"),
    b"MSCF": f"a Windows cabinet: {UNPACK}",
    **dict.fromkeys((b"07070", b"\xc7\x71"), f"a cpio archive: {UNPACK}"),
    b"!<arch>": f"an ar archive: {UNPACK}",
    b"xar!": f"a xar archive: {UNPACK}",
    b"-----BEGIN PGP": "encrypted with PGP: decrypt it first",
    b"age-encryption": "encrypted with age: decrypt it first",
    b"Salted__": "encrypted with OpenSSL: decrypt it first",
    b"snoop\0": "a snoop capture: convert it with editcap",
    b"GMBU": "a Network Monitor capture: convert it with editcap",
    b"\x34\xcd\xb2\xa1": "a pcap in the modified format: convert it with editcap",
    b"version https://git-lfs": "a Git LFS pointer, not the file that it stands for",
}
TAR_MAGIC = slice(257, 262)


def _is_itch_without_lengths(sample: bytes) -> bool:
    """Return whether the bytes are ITCH messages that follow one another with nothing between."""
    lengths = itch_lengths()
    start = 0
    while length := lengths.get(sample[start : start + 1]):
        start += length
    return start >= len(sample)


def _has_little_endian_length(sample: bytes) -> bool:
    """Return whether the bytes begin with an ITCH message's length, low byte first."""
    return sample[1:2] == b"\0" and itch_lengths().get(sample[2:3]) == sample[0]


def describe_unsupported(sample: bytes) -> str:
    """Say what a file is, given its first bytes. The result completes the sentence "it ..."."""
    for signature, description in SIGNATURES.items():
        if sample.startswith(signature):
            return f"is {description}"
    if sample[TAR_MAGIC] == b"ustar":
        return f"is a tar archive: {UNPACK}"
    records, _ = split(sample)
    soup_packets = [record for record in records if is_known_soup_packet(record)]
    if 2 * len(soup_packets) > len(records):
        return "is a raw SoupBinTCP stream, with no pcap around it"
    if name := other_itch_version(records):
        return f"is a BinaryFILE of {name}, and only ITCH 5.0 can be read"
    is_binary = not sample.isascii() or b"\0" in sample
    if is_binary:
        if _is_itch_without_lengths(sample):
            return "holds ITCH 5.0 messages with no lengths; a BinaryFILE has two bytes before each"
        if _has_little_endian_length(sample):
            return "holds ITCH 5.0 with little-endian lengths; a BinaryFILE's are big-endian"
        if len(records) > 2 and all(record[:1].isalpha() for record in records):
            return "is a BinaryFILE of some other protocol than ITCH 5.0, OUCH 5.0 or OUCH 4.2"
    description = (
        f"begins with {sample[:8].hex(' ')}, which is not pcap, pcapng or a BinaryFILE of "
        "ITCH 5.0 or OUCH, plain or compressed with gzip, zstd, lz4, xz, bzip2 or zip"
    )
    if all(word.isprintable() for word in sample.decode(errors="replace").split()):
        return f"is text that {description}"
    return description
