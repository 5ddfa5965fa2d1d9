"""A stream of bytes, unpacked if it is compressed. No piece of it is ever large."""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import zstandard

from .items import CaptureError

CHUNK_BYTES = 1 << 15
ZSTD_FEED_BYTES = 256  # It takes no limit on its output, which can be 32,768 times its input.
WINDOW_BYTES_MAX = 1 << 28
LAYERS_MAX = 3
DAMAGE = (zlib.error, lzma.LZMAError, zstandard.ZstdError, OSError, EOFError)


class Source:
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.offset = 0
        self._chunks, self._buffer, self._start = chunks, b"", 0

    def peek(self, count: int) -> bytes:
        """Fewer only at the end."""
        if (lacking := self._start + count - len(self._buffer)) > 0:
            pieces = [self._buffer[self._start :]]
            while lacking > 0 and (chunk := next(self._chunks, None)) is not None:
                pieces.append(chunk)
                lacking -= len(chunk)
            self._buffer, self._start = b"".join(pieces), 0
        return self._buffer[self._start : self._start + count]

    def take(self, count: int) -> bytes:
        data = self.peek(count)
        self._start += len(data)
        self.offset += len(data)
        return data

    def take_some(self, count_max: int = CHUNK_BYTES) -> bytes:
        """What is at hand, so that a pipe's reader does not wait for more."""
        self.peek(1)
        return self.take(min(count_max, len(self._buffer) - self._start))

    def give_back(self, unused: bytes) -> None:
        self._buffer, self._start = unused + self._buffer[self._start :], 0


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
    source.give_back(unpacker.unused_data)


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
    b"\x50\x2a\x4d\x18": ("zstd", _zstd),  # A skippable frame, as pzstd writes first
}


def unpacked(source: Source, report_cut: Callable[[str], None]) -> tuple[Source, list[str]]:
    """The innermost stream, and the names of the compressions around it."""
    names: list[str] = []
    while found := next((v for k, v in COMPRESSIONS.items() if source.peek(len(k)) == k), None):
        if len(names) == LAYERS_MAX:
            raise CaptureError(f"it is compressed more than {LAYERS_MAX} times over")
        names.append(found[0])
        source = Source(_members(source, *found, report_cut))
    return source, names


def _members(
    source: Source, name: str, unpack: Unpack, report_cut: Callable[[str], None]
) -> Iterator[bytes]:
    try:
        while first := source.peek(1):
            if first == b"\0":  # Padding between or after members
                source.give_back(source.take_some().lstrip(b"\0"))
            else:
                yield from unpack(source)
    except EOFError:
        report_cut(f"the {name} data is cut off")
    except DAMAGE as error:
        report_cut(f"the {name} data is damaged, and what came before may be too: {error}")
