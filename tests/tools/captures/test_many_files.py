"""Every command takes many files, a folder, a pattern or a zip."""

import gzip
import json
import subprocess
import zipfile

import pytest

from support.blocking import Blocking
from support.frames import add, blocks
from support.process import HALTCROSS, haltcross, refusal, serve
from support.wires import line, pcap_of, stamped

MESSAGES = [add(n) for n in range(1, 91)]


def shown(*words):
    """Return the bytes of each message that `decode` shows, and its standard error."""
    result = haltcross("decode", "--json", *words)
    rows = map(json.loads, result.stdout.splitlines())
    return [bytes.fromhex(row["hex"]) for row in rows], result.stderr


@pytest.fixture(params=["pcap", "BinaryFILE"])
def folder(tmp_path, request):
    """A folder with MESSAGES in three files, whose names are not in the order of time."""
    day = tmp_path / "day"
    day.mkdir()
    for n, name in enumerate(["c", "a", "b.gz"]):
        if request.param == "pcap":
            data = pcap_of(stamped(line(MESSAGES))[n * 10 : n * 10 + 10])
        else:
            data = blocks(MESSAGES[n * 30 : n * 30 + 30])
        (day / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    return day


def test_files_a_folder_a_pattern_and_a_zip_are_one_capture_in_time_order(folder):
    archive = folder.parent / "day.zip"
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        for path in folder.iterdir():
            file.write(path, f"day/{path.name}")
    for words in (sorted(folder.iterdir()), [folder], [folder / "*"], [archive], [folder] * 2):
        assert shown(*words) == (MESSAGES, "")
    piped = subprocess.run(
        [*HALTCROSS, "audit", "-"], input=archive.read_bytes(), capture_output=True
    )
    assert piped.stdout == b"90 messages checked; violations: none\n"


def test_a_stray_file_is_counted_in_a_folder_and_refused_by_name(folder):
    (folder / "README").write_text("Taken on the B side.")
    messages, remark = shown(folder)
    assert (
        messages == MESSAGES and "files that are not captures: 1" in remark and "README" in remark
    )
    assert "Not checked: files that are not captures: 1" in haltcross("audit", folder).stdout
    assert "README: it is text" in refusal(haltcross("decode", *folder.iterdir()))
    assert "no file matches" in refusal(haltcross("decode", folder / "*.pcap"))


def test_replay_and_serve_take_many_files_or_a_folder(folder, tmp_path):
    with serve(tmp_path, *folder.iterdir(), "--speed", "max", command="replay") as served:
        assert Blocking(served.address("itch")).to_the_end() == MESSAGES
    for words in ([folder], sorted(folder.iterdir())):
        served.ready_file.unlink(missing_ok=True)
        with serve(tmp_path, "--capture", *words, "--start", "10:00:01", "--speed", 0) as served:
            feed = Blocking(served.address("itch"))
            served.stop()
            assert sum(each[:1] == b"A" for each in feed.to_the_end()) == 90


def test_whole_days_keep_the_order_of_their_names(tmp_path):
    days = [[b"S" + bytes(4) + (10**13 - n).to_bytes(6) + b"O", add(n)] for n in (1, 2, 10)]
    for n, day in zip((1, 2, 10), days, strict=True):
        (tmp_path / f"day{n}").write_bytes(blocks(day))
    assert shown(tmp_path)[0] == [each for day in days for each in day]


def test_a_missing_file_is_a_gap(tmp_path):
    rows = stamped(line(MESSAGES))
    (tmp_path / "a").write_bytes(pcap_of(rows[:10]))
    (tmp_path / "c").write_bytes(pcap_of(rows[20:]))
    assert "lacks 30 messages, 31 to 60" in shown(tmp_path)[1]


def test_a_damaged_zip_is_named(tmp_path):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("day", blocks(MESSAGES))
    data = path.read_bytes()
    path.write_bytes(data[:-30])
    assert "cut off or damaged" in refusal(haltcross("audit", path))
    path.write_bytes(data.replace(b"ABC", b"ABD", 1))
    assert "cannot unpack day: Bad CRC" in refusal(haltcross("audit", path))
