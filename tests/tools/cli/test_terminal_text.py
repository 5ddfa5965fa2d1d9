"""Text from a file or a peer reaches the terminal as text, never as an escape sequence."""

import pytest

from haltcross.protocol import itch, ouch50
from support.frames import CLIENT, SERVER, blocks, pcap, tcp
from support.process import haltcross, serve

CLEAR = "\x1b[2J"  # The escape sequence that clears a terminal
TEN_AM = 36_000 * 10**9


def is_plain(*texts):
    """Return whether the texts hold no control character but the newline."""
    return all(line.isprintable() for text in texts for line in text.split("\n"))


@pytest.fixture
def capture(tmp_path):
    """A cut-off capture with escape sequences in its name, its symbols and its other fields."""
    messages = [
        itch.AddOrder(1, 0, TEN_AM, 1, "B", 100, CLEAR, 10**6),
        itch.TradingAction(1, 0, TEN_AM + 1, CLEAR, "H", " ", CLEAR),
        itch.OrderExecuted(1, 0, TEN_AM + 2, 1, 500, 1),
        itch.CrossTrade(1, 0, TEN_AM + 3, 100, CLEAR, 10**6, 2, "H"),
        itch.AddOrder(2, 0, TEN_AM + 4, 2, "\x9b", 100, "\x9b2J\n", 10**6),
    ]
    (path := tmp_path / f"day{CLEAR}").write_bytes(blocks(map(itch.encode, messages)) + b"\0\x09A")
    return path


@pytest.mark.parametrize(
    "words",
    [
        ["decode"], ["decode", "--summary"], ["decode", "--json"],
        ["decode", "--symbol", "NONE"], ["audit"], ["replay", "--orders"], ["serve"], ["demo"],
        ["fuzz", "repeat"], ["decode", "--csv", "--type", "H"],
    ],
    ids=" ".join,
)  # fmt: skip
def test_escape_sequences_are_escaped_in_what_a_command_prints(capture, words):
    result = haltcross(*words, capture)
    assert r"[2J" in result.stdout + result.stderr and is_plain(result.stdout, result.stderr), (
        result
    )


def test_escape_sequences_are_escaped_in_the_banner_the_log_and_the_status(capture, tmp_path):
    with serve(tmp_path, "--capture", capture, "--speed", 0) as served:
        served.ctl("advance", "--by", 1)
        status = served.ctl("status").stdout
    assert r"\x1b[2J is halted (\x1b[2J)" in served.log and "[2J" in status
    assert is_plain(served.output, served.log, status)


def test_escape_sequences_are_escaped_in_a_replays_output(capture, tmp_path):
    with serve(tmp_path, capture, command="replay") as served:
        served.stop()
    assert "[2J" in served.output + served.log and is_plain(served.output, served.log)


def test_escape_sequences_are_escaped_in_a_scenarios_description_and_order_differences(tmp_path):
    (tmp_path / "a.toml").write_text('description = "\\u001b[2J"\nsymbols = [{ symbol = "A" }]')
    order = ouch50.EnterOrder(1, "B", 1, CLEAR, 1, cl_ord_id=CLEAR)
    reply = ouch50.Accepted(TEN_AM, 1, "B", 1, CLEAR, 1, "0", "Y", 1, "A", "N", "N", "L", CLEAR * 2)
    requests = tcp(1, blocks([ouch50.encode(order)], b"U"), ports=(CLIENT, SERVER))
    (tmp_path / "b").write_bytes(pcap([requests, tcp(1, blocks([ouch50.encode(reply)], b"S"))]))
    for result in (
        haltcross("demo", tmp_path / "a.toml"),
        haltcross("replay", "--orders", tmp_path / "b"),
    ):
        assert "[2J" in result.stdout + result.stderr and is_plain(result.stdout, result.stderr)
