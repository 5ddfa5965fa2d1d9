"""Decompresses gzip, bzip2, xz, zstd and lz4 streams, a little at a time.

A file may be several compressed streams joined end to end. As in gzip, each is called a member.
"""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import lz4.frame
import zstandard

from ..items import CaptureError
from .byte_reader import CHUNK_BYTES, ByteReader

try:  # It inflates gzip twice as fast as zlib, but is not built for every machine.
    from isal import igzip_lib
except ImportError:
    HAS_ISAL = False
else:
    HAS_ISAL = True

ZSTD_INPUT_BYTES = 256  # zstd takes no limit on its output, which can be 32,768 times its input.
WINDOW_BYTES_MAX = 1 << 28
LAYERS_MAX = 3
GZIP_FLAGS_OFFSET = 3
USUAL_GZIP_FLAGS = b"\0", b"\x08"  # No optional field, or only a file name
DECOMPRESSION_ERRORS = (zlib.error, lzma.LZMAError, zstandard.ZstdError, RuntimeError, OSError)
SKIPPABLE_FRAME = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18")  # The magic of metadata in zstd and lz4


def _gzip_member(reader: ByteReader) -> Iterator[bytes]:
    # isal misreads a header that has other optional fields, if it comes in two pieces.
    if HAS_ISAL and reader.peek(GZIP_FLAGS_OFFSET + 1)[GZIP_FLAGS_OFFSET:] in USUAL_GZIP_FLAGS:
        return _gzip_member_by_isal(reader)
    return _gzip_member_by_zlib(reader)


def _gzip_member_by_isal(reader: ByteReader) -> Iterator[bytes]:
    try:
        yield from _run_decompressor(igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP), reader)
    except igzip_lib.IsalError as error:  # type: ignore[misc]  # Its stub calls it an instance.
        raise zlib.error(str(error)) from None


def _gzip_member_by_zlib(reader: ByteReader) -> Iterator[bytes]:
    decompressor = zlib.decompressobj(wbits=31)
    while not decompressor.eof:
        data = decompressor.unconsumed_tail or reader.read_available()
        chunk = decompressor.decompress(data, CHUNK_BYTES)
        yield chunk
        if not (data or chunk):
            raise EOFError
    reader.unread(decompressor.unused_data)


def _zstd_member(reader: ByteReader) -> Iterator[bytes]:
    decompressor = zstandard.ZstdDecompressor(max_window_size=WINDOW_BYTES_MAX).decompressobj()
    while not decompressor.eof:
        data = reader.read_available(ZSTD_INPUT_BYTES)
        if not data:
            raise EOFError
        yield decompressor.decompress(data)
    reader.unread(decompressor.unused_data)


def _bzip2_member(reader: ByteReader) -> Iterator[bytes]:
    return _run_decompressor(bz2.BZ2Decompressor(), reader)


def _xz_member(reader: ByteReader) -> Iterator[bytes]:
    return _run_decompressor(lzma.LZMADecompressor(memlimit=WINDOW_BYTES_MAX), reader)


def _lz4_member(reader: ByteReader) -> Iterator[bytes]:
    return _run_decompressor(lz4.frame.LZ4FrameDecompressor(), reader)


def _run_decompressor(decompressor: Any, reader: ByteReader) -> Iterator[bytes]:
    """Yield one member's output from a decompressor that has the interface of `bz2`'s."""
    while not decompressor.eof:
        needs_input = decompressor.needs_input
        data = reader.read_available() if needs_input else b""
        chunk = decompressor.decompress(data, CHUNK_BYTES)
        yield chunk
        if needs_input and not (data or chunk):
            raise EOFError
    reader.unread(decompressor.unused_data or b"")


class Compression(NamedTuple):
    """One compression format."""

    name: str
    magic: bytes
    # Yields the output of one member, and leaves the reader after it. `EOFError` if it is cut off.
    decompress_member: Callable[[ByteReader], Iterator[bytes]]


COMPRESSIONS = (
    Compression("gzip", b"\x1f\x8b\x08", _gzip_member),
    Compression("bzip2", b"BZh", _bzip2_member),
    Compression("xz", b"\xfd7zXZ\0", _xz_member),
    Compression("zstd", b"\x28\xb5\x2f\xfd", _zstd_member),
    Compression("lz4", b"\x04\x22\x4d\x18", _lz4_member),
)


def decompressed(
    reader: ByteReader, report_cut: Callable[[str], None]
) -> tuple[ByteReader, list[str]]:
    """Return a reader of the plain data, and the names of the compressions, outermost first.

    If the data proves to be cut off or damaged, it ends there and `report_cut` is told why.
    """
    names: list[str] = []
    while compression := _detect_next_member(reader):
        if len(names) == LAYERS_MAX:
            raise CaptureError(f"it is compressed more than {LAYERS_MAX} times over")
        names.append(compression.name)
        pieces = _decompress_members(reader, compression.name, report_cut)
        reader = ByteReader(_join_small_pieces(pieces, reader))
    return reader, names


def _detect_next_member(reader: ByteReader) -> Compression | None:
    """Step over any skippable frames, and return the compression of what follows, if it has one."""
    while SKIPPABLE_FRAME.match(reader.peek(4)):
        length = int.from_bytes(reader.read(8)[4:], "little")
        while length and (skipped := reader.read_available(length)):
            length -= len(skipped)
    for compression in COMPRESSIONS:
        if reader.peek(len(compression.magic)) == compression.magic:
            return compression
    return None


def _decompress_members(
    reader: ByteReader, name: str, report_cut: Callable[[str], None]
) -> Iterator[bytes]:
    """Yield the output of every member. `name` is the first member's compression."""
    try:
        while first_byte := reader.peek(1):
            if first_byte == b"\0":  # Padding between or after members
                reader.unread(reader.read_available().lstrip(b"\0"))
            elif compression := _detect_next_member(reader):
                name = compression.name
                yield from compression.decompress_member(reader)
            elif reader.peek(1) not in (b"", b"\0"):
                report_cut(f"what follows the {name} data at byte {reader.offset:,} is not read")
                return
    except EOFError:
        report_cut(f"the {name} data is cut off")
    except DECOMPRESSION_ERRORS as error:
        if "memory" in str(error).lower():
            limit = f"{WINDOW_BYTES_MAX >> 20} MiB"
            advice = f"unpack it with {name} first"
            report_cut(f"the {name} data needs a window over our limit of {limit}: {advice}")
        else:
            report_cut(f"the {name} data is damaged, and what came before may be too: {error}")


def _join_small_pieces(pieces: Iterator[bytes], compressed: ByteReader) -> Iterator[bytes]:
    """Join small pieces of output into chunks, but never hold any while waiting for a pipe."""
    gathered: list[bytes] = []
    size = 0
    for piece in pieces:
        gathered.append(piece)
        size += len(piece)
        if size >= CHUNK_BYTES // 2 or compressed.is_buffer_empty:
            yield b"".join(gathered)  # One large piece is not even copied.
            gathered = []
            size = 0
    yield b"".join(gathered)
