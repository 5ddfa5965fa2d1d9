"""Unpacks a compressed stream, a little at a time."""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import lz4.frame
import zstandard

from ..items import CaptureError
from .source import CHUNK_BYTES, Source

ZSTD_FEED_BYTES = 256  # It takes no limit on its output, which can be 32,768 times its input.
WINDOW_BYTES_MAX = 1 << 28
LAYERS_MAX = 3
DAMAGE = (zlib.error, lzma.LZMAError, zstandard.ZstdError, RuntimeError, OSError)
SKIPPABLE = re.compile(rb"[\x50-\x5f]\x2a\x4d\x18")  # In zstd and lz4


def _zlib(source: Source) -> Iterator[bytes]:
    unpacker = zlib.decompressobj(wbits=31)
    while not unpacker.eof:
        data = unpacker.unconsumed_tail or source.take_some()
        yield (chunk := unpacker.decompress(data, CHUNK_BYTES))
        if not (data or chunk):
            raise EOFError
    source.give_back(unpacker.unused_data)


def _buffering(unpacker: Any, source: Source) -> Iterator[bytes]:
    while not unpacker.eof:
        is_hungry = unpacker.needs_input
        data = source.take_some() if is_hungry else b""
        yield (chunk := unpacker.decompress(data, CHUNK_BYTES))
        if is_hungry and not (data or chunk):
            raise EOFError
    source.give_back(unpacker.unused_data or b"")


def _zstd(source: Source) -> Iterator[bytes]:
    unpacker = zstandard.ZstdDecompressor(max_window_size=WINDOW_BYTES_MAX).decompressobj()
    while not unpacker.eof:
        if not (data := source.take_some(ZSTD_FEED_BYTES)):
            raise EOFError
        yield unpacker.decompress(data)
    source.give_back(unpacker.unused_data)


Unpack = Callable[[Source], Iterator[bytes]]
COMPRESSIONS: dict[bytes, tuple[str, Unpack]] = {
    b"\x1f\x8b\x08": ("gzip", _zlib),
    b"BZh": ("bzip2", lambda source: _buffering(bz2.BZ2Decompressor(), source)),
    b"\xfd7zXZ\0": (
        "xz",
        lambda s: _buffering(lzma.LZMADecompressor(memlimit=WINDOW_BYTES_MAX), s),
    ),
    b"\x28\xb5\x2f\xfd": ("zstd", _zstd),
    b"\x04\x22\x4d\x18": ("lz4", lambda s: _buffering(lz4.frame.LZ4FrameDecompressor(), s)),
}


def _next_member(source: Source) -> tuple[str, Unpack] | None:
    while SKIPPABLE.match(source.peek(4)):
        length = int.from_bytes(source.take(8)[4:], "little")
        while length and (skipped := source.take_some(length)):
            length -= len(skipped)
    return next((v for k, v in COMPRESSIONS.items() if source.peek(len(k)) == k), None)


def unpacked(source: Source, report_cut: Callable[[str], None]) -> tuple[Source, list[str]]:
    """The innermost stream, and the names of the compressions around it."""
    names: list[str] = []
    while found := _next_member(source):
        if len(names) == LAYERS_MAX:
            raise CaptureError(f"it is compressed more than {LAYERS_MAX} times over")
        names.append(found[0])
        source = Source(_in_chunks(_members(source, found[0], report_cut), source))
    return source, names


def _members(source: Source, name: str, report_cut: Callable[[str], None]) -> Iterator[bytes]:
    try:
        while first := source.peek(1):
            if first == b"\0":  # Padding between or after members
                source.give_back(source.take_some().lstrip(b"\0"))
            elif found := _next_member(source):
                name, unpack = found
                yield from unpack(source)
            elif source.peek(1).strip(b"\0"):
                report_cut(f"what follows the {name} data at byte {source.offset:,} is not read")
                return
    except EOFError:
        report_cut(f"the {name} data is cut off")
    except DAMAGE as error:
        if "memory" in str(error).lower():
            limit = f"{WINDOW_BYTES_MAX >> 20} MiB"
            advice = f"unpack it with {name} first"
            report_cut(f"the {name} data needs a window over our limit of {limit}: {advice}")
        else:
            report_cut(f"the {name} data is damaged, and what came before may be too: {error}")


def _in_chunks(pieces: Iterator[bytes], source: Source) -> Iterator[bytes]:
    """Small pieces are joined, unless that could mean waiting for a pipe."""
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if len(chunk) >= CHUNK_BYTES // 2 or source.is_drained:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)
