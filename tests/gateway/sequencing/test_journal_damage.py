"""A journal that was damaged, or whose resume was interrupted."""

import inspect
import os
import signal
import socket
import stat
import sys
from contextlib import closing
from itertools import count

import pytest

from haltcross.gateway.scenario_loader import parse_scenario
from haltcross.gateway.sequencing import journal as journal_module
from haltcross.gateway.sequencing import journal_file
from haltcross.gateway.sequencing.entries import JournalEntry
from haltcross.gateway.sequencing.journal import Journal
from haltcross.gateway.sequencing.journal_file import JournalError, frame
from haltcross.gateway.sequencing.sequencer import Sequencer
from haltcross.protocol import ouch50
from support.blocking import Blocking
from support.live import STILL_MARKET, login_packet
from support.process import serve

SCENARIO = parse_scenario(STILL_MARKET)
RECORD_BYTES = 91  # Of one order: 12 of framing, 13 of the entry's head, and 66 of its parts


def bid(number):
    return ouch50.EnterOrder(number, "B", 100, "ABC", 990_000)


def resume(folder, *numbers, fsync=False):
    """Resume and enter more orders. Return the session's name and the orders that it had."""
    with closing(Journal(folder, fsync)) as journal:
        sequencer = Sequencer(SCENARIO)
        name = journal.open(SCENARIO, sequencer, "TODAY")
        sequencer.journal = journal.write
        sequencer.advance(SCENARIO.start)
        port = sequencer.ports["ouch50", "ALICE"]
        replies = [ouch50.decode_outbound(data) for data in port.stream.messages()]
        for number in numbers:
            sequencer.submit(port, [ouch50.encode(bid(number))])
    return name, [reply.user_ref_num for reply in replies if reply.type == "A"]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def replace_files(folder, contents):
    for path in folder.iterdir():
        path.unlink()
    for name, data in contents.items():
        (folder / name).write_bytes(data)


def flipped(data, index, bit=1):
    changed = bytearray(data)
    changed[index] ^= bit
    return bytes(changed)


@pytest.fixture
def whole(tmp_path, monkeypatch):
    """Return the bytes of a journal of three orders. Syncs are off: hundreds would be slow."""
    monkeypatch.setattr(journal_file, "flush_to_disk", lambda descriptor: None)
    resume(tmp_path, 1, 2, 3)
    return (tmp_path / "journal").read_bytes()


def test_a_write_that_stopped_at_any_byte_keeps_the_name(tmp_path, whole, log):
    for cut in range(1, RECORD_BYTES):
        replace_files(tmp_path, {"journal": whole[:-cut]})
        assert resume(tmp_path) == ("TODAY", [1, 2]), cut
        assert files(tmp_path) == {"journal": whole[:-RECORD_BYTES]}
        assert f"dropped a torn last record of {RECORD_BYTES - cut} bytes" in log.text


@pytest.mark.parametrize("fsync", [False, True])
def test_damage_to_any_byte_of_the_last_record_gives_a_new_name(tmp_path, whole, log, fsync):
    for index in range(-RECORD_BYTES, 0):
        damaged = flipped(whole, index, 1 << index % 8)
        replace_files(tmp_path, {"journal": damaged})
        assert resume(tmp_path, fsync=fsync) == ("TODAY-2", [1, 2]), index
        assert files(tmp_path)["journal"] == damaged
    assert log.text.count(f"dropped a damaged end of {RECORD_BYTES} bytes") == RECORD_BYTES


@pytest.mark.parametrize(
    ("cut", "added", "kept"),
    [
        (4, bytes(4), [1, 2]),
        (30, bytes(4096), [1, 2]),
        (RECORD_BYTES, bytes(RECORD_BYTES), [1, 2]),
        (RECORD_BYTES + 9, bytes(RECORD_BYTES + 9), [1]),
        (2 * RECORD_BYTES, b"\xff" * 2 * RECORD_BYTES, [1]),
        (9, b"x" * 8, [1, 2]),  # It is short, but its checksum has begun wrongly.
        (0, bytes(4), [1, 2, 3]),
        (0, bytes(3 << 20), [1, 2, 3]),
        (0, b"junk", [1, 2, 3]),
    ],
    ids=lambda value: repr(value)[:12],
)
def test_an_end_that_no_kill_can_leave_gives_a_new_name(tmp_path, whole, cut, added, kept):
    replace_files(tmp_path, {"journal": whole[: len(whole) - cut] + added})
    assert resume(tmp_path) == ("TODAY-2", kept)
    assert resume(tmp_path) == ("TODAY-2", kept)


@pytest.mark.parametrize(
    "zeros", [9, *range(journal_file.SEARCH_BYTES - 7, journal_file.SEARCH_BYTES + 2)]
)
def test_a_record_beyond_a_hole_is_not_dropped(tmp_path, whole, zeros):
    before = {"journal": whole[:-RECORD_BYTES] + bytes(zeros) + whole[-RECORD_BYTES:]}
    replace_files(tmp_path, before)
    with pytest.raises(JournalError, match="is damaged in the record at byte"):
        resume(tmp_path)
    assert files(tmp_path) == before


def test_no_name_comes_twice_even_if_the_file_is_copied_to_a_new_folder(tmp_path, whole):
    names = []
    for newest in ("journal", "journal.2", "journal", "journal.2"):
        contents = files(tmp_path)
        if len(names) == 2:
            contents = {"journal": contents["journal.3"]}
        replace_files(tmp_path, contents | {newest: flipped(contents[newest], -1)})
        name, orders = resume(tmp_path, 9)
        assert orders == [1, 2]
        names.append(name)
    assert names == ["TODAY-2", "TODAY-3", "TODAY-4", "TODAY-5"]


def with_other_bytes(whole):
    """Return the journal with another digest for its last order, as if a rule had changed."""
    entry = JournalEntry.decode(whole[8 - RECORD_BYTES : -4])
    return whole[:-RECORD_BYTES] + frame(entry._replace(digest=1).encode())


def test_a_torn_record_is_reported_when_a_corrected_rule_gives_a_new_name(tmp_path, whole, log):
    replace_files(tmp_path, {"journal": with_other_bytes(whole) + whole[-RECORD_BYTES:-50]})
    assert resume(tmp_path) == ("TODAY-2", [1, 2, 3])
    assert "dropped a torn last record of 41 bytes" in log.text


STARTS = {
    "new": lambda whole: {},
    "whole": lambda whole: {"journal": whole},
    "torn": lambda whole: {"journal": whole[:-9]},
    "damaged": lambda whole: {"journal": flipped(whole, -9)},
    "corrected": lambda whole: {"journal": with_other_bytes(whole)},
}


@pytest.mark.parametrize("start", STARTS)
def test_every_file_ends_private_and_a_scratch_file_that_a_kill_left_goes(tmp_path, whole, start):
    replace_files(tmp_path, STARTS[start](whole) | {"journal.new": whole[:99]})
    for path in tmp_path.iterdir():
        path.chmod(0o666)
    resume(tmp_path)
    assert "journal.new" not in files(tmp_path)
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {0o600}


class Stop(BaseException):
    """Stands for an interruption that can come at any line."""


def open_and_stop_at(folder, last_line):
    """Open the journal, stopping at the nth line that it runs. Return whether it got that far."""
    sources = journal_module.__file__, journal_file.__file__
    lines = count()

    def trace(frame, event, argument):
        if frame.f_code.co_filename not in sources or frame.f_code.co_flags & inspect.CO_GENERATOR:
            return None  # An error in a generator that is being closed would go nowhere.
        if event == "line" and next(lines) == last_line:
            raise Stop
        return trace

    journal = None
    earlier = sys.gettrace()
    try:
        sys.settrace(trace)
        journal = Journal(folder)
        journal.open(journal.scenario_for(SCENARIO), Sequencer(SCENARIO), "TODAY")
    except Stop:
        return True
    finally:
        sys.settrace(earlier)
        if journal:
            journal.close()
    return False


@pytest.mark.parametrize("start", STARTS)
def test_a_stop_at_any_line_leaves_the_folder_as_it_was_or_finished(tmp_path, whole, start):
    before = STARTS[start](whole)
    replace_files(tmp_path, before)
    open_and_stop_at(tmp_path, -1)
    finished = files(tmp_path)
    descriptors = len(os.listdir("/dev/fd"))  # noqa: PTH208
    for line in count():
        replace_files(tmp_path, before)
        if not open_and_stop_at(tmp_path, line):  # A lock that was left would refuse this.
            break
        assert files(tmp_path) in (before, finished), line
    assert line > 30
    assert len(os.listdir("/dev/fd")) <= descriptors  # noqa: PTH208


def test_a_client_that_saw_the_lost_message_cannot_resume_its_session(tmp_path):
    scenario = tmp_path / "day.toml"
    scenario.write_text(STILL_MARKET)
    words = scenario, "--journal", tmp_path / "kept"
    path = tmp_path / "kept" / "journal"
    with serve(tmp_path, *words) as served:
        alice = Blocking(served.address("ouch50"))
        alice.send(bid(1))
        alice.through(2)
        served.stop(signal.SIGKILL)
        alice.to_the_end()
    served.ready_file.unlink()
    path.write_bytes(flipped(path.read_bytes(), -20))
    with serve(tmp_path, *words) as served, socket.socket() as again:
        again.connect(served.address("ouch50"))
        again.sendall(login_packet(session="TODAY", sequence=3))
        assert again.recv(4, socket.MSG_WAITALL) == b"\0\2JS"
    assert "Session TODAY goes on as session TODAY-2" in served.log
