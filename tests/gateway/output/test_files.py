"""Output files: whole, private where needed, and written through what is not a regular file."""

import os
import socket
import stat
from pathlib import Path

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.gateway.output import shutdown, streams
from haltcross.gateway.output.files import open_growing_file, remove_file, whole_file, write_file
from support.stopping import wait_until


@pytest.fixture(autouse=True)
def _open_umask():
    earlier = os.umask(0)
    yield
    os.umask(earlier)


def mode(path):
    """Return a file's permission bits."""
    return stat.S_IMODE(path.stat().st_mode)


def write_whole(path):
    write_file(path, b"secret", private=True)


def write_growing(path):
    file = open_growing_file(path)
    file.write(b"secret")
    file.close()


with_each_writer = pytest.mark.parametrize("write", [write_whole, write_growing])


def test_a_private_file_is_private_while_it_is_written(tmp_path):
    with whole_file(tmp_path / "a", private=True):
        [draft] = tmp_path.iterdir()
        assert mode(draft) == 0o600


@with_each_writer
def test_whoever_had_the_earlier_file_open_cannot_read_the_private_one(tmp_path, write):
    (path := tmp_path / "a").touch(0o666)
    with path.open("rb") as earlier:
        write(path)
        assert (earlier.read(), path.read_bytes(), mode(path)) == (b"", b"secret", 0o600)


def test_an_ordinary_file_follows_the_umask_or_the_file_that_it_replaces(tmp_path):
    write_file(path := tmp_path / "a", b"one")
    assert mode(path) == 0o666
    path.chmod(0o640)
    write_file(path, b"two")
    assert (path.read_bytes(), mode(path)) == (b"two", 0o640)


def test_an_error_leaves_the_earlier_file_alone(tmp_path):
    (path := tmp_path / "a").write_text("earlier")
    with pytest.raises(KeyError), whole_file(path) as file:
        file.write(b"half")
        raise KeyError
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


@with_each_writer
def test_a_link_is_followed_and_kept_even_if_it_leads_to_nothing_yet(tmp_path, write):
    (link := tmp_path / "link").symlink_to("target")
    write(link)
    assert ((tmp_path / "target").read_bytes(), mode(link)) == (b"secret", 0o600)
    remove_file(link)
    assert list(tmp_path.iterdir()) == [link] and link.is_symlink()


@with_each_writer
def test_a_named_pipe_is_written_through(tmp_path, write):
    os.mkfifo(path := tmp_path / "pipe", 0o666)
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        os.set_blocking(reader.fileno(), True)
        write(path)
        assert reader.read() == b"secret"
    remove_file(path)
    assert path.is_fifo() and mode(path) == 0o666


@with_each_writer
@pytest.mark.parametrize("folder", ["/dev/fd", "/proc/self/fd"])
def test_a_descriptor_is_written_from_its_current_position(tmp_path, write, folder):
    with (path := tmp_path / "log").open("wb", buffering=0) as file:
        file.write(b"before ")
        (link := tmp_path / "stdout").symlink_to(f"{folder}/{file.fileno()}")
        write(link)
        remove_file(link)
        wait_until(lambda: b"secret" in path.read_bytes())
        file.write(b" after")
    assert (path.read_bytes(), mode(path)) == (b"before secret after", 0o666)


@with_each_writer
def test_a_descriptor_may_be_a_socket(write):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        write(Path(f"/dev/fd/{ours.fileno()}"))
        assert theirs.recv(10) == b"secret"


def test_a_reader_that_comes_late_gets_all_that_was_kept_for_it(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "BACKLOG_BYTES_MAX", 1 << 20)
    os.mkfifo(path := tmp_path / "pipe")
    file = open_growing_file(path)
    data = os.urandom((1 << 20) + 1)
    file.write(data)
    with pytest.raises(OSError, match="its reader is 1 MiB behind"):
        file.write(b"more")
    file.close()
    assert path.read_bytes() == data


def test_a_pipe_with_no_reader_is_not_waited_for_after_a_signal(tmp_path, monkeypatch):
    monkeypatch.setattr(shutdown, "is_requested", True)
    os.mkfifo(path := tmp_path / "pipe")
    write_whole(path)
    assert list(tmp_path.iterdir()) == [path] and path.is_fifo()


@pytest.mark.parametrize(
    ("name", "cause"),
    [(".", "Is a directory"), ("no/a", "No such file"), ("loop", "Too many levels")],
)
def test_a_path_that_cannot_be_written_is_named_with_the_cause(tmp_path, name, cause):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InvalidError, match=f"cannot write {tmp_path / name}: {cause}"):
        write_whole(tmp_path / name)
