"""An archive that cannot be read is refused with the reason."""

import io
import lzma
import struct
import zipfile
import zlib

import pytest

from support.frames import add, blocks
from support.process import haltcross, refusal

FILE = blocks([add(n) for n in range(100)])


def zipped(method=None, front=b""):
    """Return a zip of FILE, behind the bytes `front`, that claims the compression `method`."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("day.itch", FILE)
    data = bytearray(file.getvalue())
    if method:  # APPNOTE 4.3.7 and 4.3.12
        struct.pack_into("<H", data, 8, method)
        struct.pack_into("<H", data, data.index(b"PK\1\2") + 10, method)
    return front + data


@pytest.mark.parametrize(("method", "name"), [(9, "Deflate64"), (98, "PPMd"), (77, "method 77")])
def test_a_zip_method_that_is_not_supported_is_named(tmp_path, method, name):
    (tmp_path / "a.zip").write_bytes(zipped(method))
    cause = f"cannot unpack day.itch: it is compressed with {name}, which is not supported: unpack"
    assert cause in refusal(haltcross("decode", tmp_path / "a.zip"))


def split_as_by_zip():
    """Return the parts of a zip, split as by `zip -s`, by their names.

    APPNOTE 8.5: a mark begins the first part, and the end record numbers the last.
    """
    data = bytearray(zipped(front=b"PK\7\x08"))
    struct.pack_into("<HH", data, len(data) - 18, 2, 2)
    return {"a.z01": data[:1001], "a.z02": data[1001:2002], "a.zip": data[2002:]}


def split_as_by_7_zip():
    data = zipped()
    return {"a.zip.001": data[:1001], "a.zip.002": data[1001:2002], "a.zip.003": data[2002:]}


@pytest.mark.parametrize("parts", [split_as_by_zip(), split_as_by_7_zip()])
def test_each_part_of_a_split_zip_is_named_as_one(tmp_path, parts):
    for name, data in parts.items():
        (tmp_path / name).write_bytes(data)
    for name in (*parts, "."):
        assert "one part of a split zip" in refusal(haltcross("decode", name, cwd=tmp_path)), name


@pytest.mark.parametrize("front", [b"PK\7\x08", b"PK00", b"MZ" + bytes(500)])
def test_a_whole_zip_is_read_behind_a_mark_or_an_extractor(tmp_path, front):
    (tmp_path / "a").write_bytes(zipped(front=front))
    assert len(haltcross("decode", tmp_path / "a").stdout.splitlines()) == 100


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lzma.compress(FILE, lzma.FORMAT_ALONE), "legacy .lzma format"),
        (zlib.compress(FILE), "a bare zlib stream"),
        (b"LZIP\1" + bytes(50), "lzip"),
        (b"070701" + b"0" * 200, "a cpio archive"),
    ],
    ids=range(4),
)
def test_an_unsupported_archive_format_is_named(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    assert cause in refusal(haltcross("decode", tmp_path / "a"))
