"""Says what a file is, when it is not one that we read."""

from ...soup.packets import split
from ..detect import fits, fitting
from ..evidence import name_of_foreign
from ..records import itch_lengths

UNPACK = "unpack it first"
SPLIT_ZIP = "one part of a split zip archive: unpack the whole archive first, as with 7-Zip"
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


def _is_bare_itch(head: bytes) -> bool:
    start, lengths = 0, itch_lengths()
    while length := lengths.get(head[start : start + 1]):
        start += length
    return start >= len(head)


def _is_soup(body: bytes) -> bool:
    if body[:1] in (b"S", b"U"):
        return bool(fitting(body[:1] == b"U", body[1:]))
    return fits("soup", False, body)


def _is_swapped(head: bytes) -> bool:
    return head[1:2] == b"\0" and itch_lengths().get(head[2:3]) == head[0]


def what_it_is(head: bytes) -> str:
    """It follows "it"."""
    messages = split(head)[0]
    if known := next((v for k, v in SIGNATURES.items() if head.startswith(k)), None):
        return f"is {known}"
    if head[TAR_MAGIC] == b"ustar":
        return f"is a tar archive: {UNPACK}"
    if 2 * sum(map(_is_soup, messages)) > len(messages):
        return "is a raw SoupBinTCP stream, with no pcap around it"
    if name := name_of_foreign(messages):
        return f"is a BinaryFILE of {name}, and only ITCH 5.0 can be read"
    if not head.isascii() or b"\0" in head:
        if _is_bare_itch(head):
            return "holds ITCH 5.0 messages with no lengths; a BinaryFILE has two bytes before each"
        if _is_swapped(head):
            return "holds ITCH 5.0 with little-endian lengths; a BinaryFILE's are big-endian"
        if len(messages) > 2 and all(each[:1].isalpha() for each in messages):
            return "is a BinaryFILE of some other protocol than ITCH 5.0, OUCH 5.0 or OUCH 4.2"
    is_text = all(line.isprintable() for line in head.decode(errors="replace").split())
    return "is text that " * is_text + (
        f"begins with {head[:8].hex(' ')}, which is not pcap, pcapng or a BinaryFILE of "
        "ITCH 5.0 or OUCH, plain or compressed with gzip, zstd, lz4, xz, bzip2 or zip"
    )
