"""Every capture command prints the same with the compiled scanner as without it."""

import random
from contextlib import suppress

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.protocol import itch
from haltcross.protocol.captures import Batch, CaptureFlow, CaptureNotice
from haltcross.tools import cli
from haltcross.tools.captures.auditor import Auditor
from haltcross.tools.captures.compiled_quotes import EFFECT_TABLE, CompiledQuotes
from haltcross.tools.cli import captures
from support import wires
from support.frames import blocks
from support.messy import COMPRESSORS
from support.scanners import SYMBOLS, audit_in_full, compiled_scanner, same_by_both, unruly_feed
from support.wires import ConnectionFrames, line, pcap_of, pcapng_of, stamped


def a_and_b_lines(messages):
    pairs = zip(line(messages), line(messages, wires.GROUP_B), strict=True)
    return [frame for pair in pairs for frame in pair]


def lossy(frames):
    return [frame for index, frame in enumerate(frames) if index % 97 not in (50, 51, 52)]


def over_soup(messages):
    link = ConnectionFrames()
    return link.login() + link.serve(messages, 1400)


CONTAINERS = {
    "BinaryFILE": blocks,
    "BinaryFILE with no lengths": lambda messages: b"".join(b"\0\0" + m for m in messages),
    "pcap": lambda messages: pcap_of(stamped(line(messages))),
    "big-endian pcapng": lambda messages: pcapng_of(stamped(line(messages)), order=">"),
    "A and B lines": lambda messages: pcap_of(stamped(a_and_b_lines(messages)), order=">"),
    "lossy lines": lambda messages: pcapng_of(stamped(lossy(a_and_b_lines(messages)), 10**8)),
    "SoupBinTCP": lambda messages: pcap_of(stamped(over_soup(messages))),
}


def random_filters(rng, messages):
    """Return a random choice among --symbol, --without, --from and --to."""
    early, late = sorted(int.from_bytes(m[5:11]) // 10**9 for m in rng.sample(messages, 2))
    filters = [
        ["--symbol", ",".join(rng.sample([*SYMBOLS[:-1], "NEVER"], rng.choice([1, 2])))],
        ["--without", rng.choice(["A", "D,H"])],
        ["--from", f"{early // 3600}:{early // 60 % 60:02}:{early % 60:02}"],
        ["--to", f"{late // 3600}:{late // 60 % 60:02}:{late % 60:02}"],
    ]
    return [word for chosen in rng.sample(filters, rng.choice([0, 1, 1, 2, 4])) for word in chosen]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("container", CONTAINERS)
def test_each_command_prints_the_same(container, seed, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(captures, "collect_seldom", lambda: None)  # It would outlast the test.
    monkeypatch.setattr(cli.stop_signals, "stop_at_once", lambda **_: None)
    rng = random.Random(f"{container} {seed}")
    messages = unruly_feed(rng, 600)
    path = tmp_path / "capture"
    path.write_bytes(rng.choice(COMPRESSORS)(CONTAINERS[container](messages)))
    exported = tmp_path / "exported"

    def run(command, *options):
        exported.write_bytes(b"")
        status = "refused"
        with suppress(InvalidError):
            status = cli.app([command, str(path), *map(str, options)], standalone_mode=False)
        return status, capsys.readouterr(), exported.read_bytes()

    formats = [
        [],
        ["--json"],
        ["--summary"],
        ["--csv", "--type", f"itch:{rng.choice('IEF')}"],
        ["--type", "itch:H,itch:U"],
        ["--binaryfile", exported],
        ["--pcap", exported],
    ]
    commands = [["decode", *words, *random_filters(rng, messages)] for words in formats]
    commands += [["decode", "--summary"], ["audit"]]
    results = same_by_both(lambda: [run(*words) for words in commands])
    _, audit_output, _ = results[-1]
    assert "messages checked" in audit_output.out


@pytest.mark.parametrize("seed", range(40))
def test_the_audit_of_an_unruly_feed_is_that_of_decoding_every_message(seed, monkeypatch):
    rng = random.Random(seed)
    messages = unruly_feed(rng, 1200)
    items = []
    for start in range(0, len(messages), 200):
        if rng.random() < 0.1:
            items.append(CaptureNotice("gap", "some are missing"))
        items.append(Batch("itch50", False, messages[start : start + 200], CaptureFlow("file"), 1))
    with_shortcuts = same_by_both(lambda: audit_in_full(items))
    monkeypatch.setattr(Auditor, "_has_deadlines", lambda self: True)  # So it sees every message
    violations, *_ = without_shortcuts = same_by_both(lambda: audit_in_full(items))
    assert violations and with_shortcuts == without_shortcuts


def references_that_collide_without_seeds(count):
    """Return references that `books.c` would put in one bucket if both its seeds were zero."""
    inverse = pow(0x9E3779B97F4A7C15, -1, 2**64)
    candidates = (small * inverse % 2**64 for small in range(1, 100 * count))
    return [high << 4 for high in candidates if high < 2**60][:count]


COLLIDING = {
    "for the bare hash": references_that_collide_without_seeds,
    "in their low bits": lambda count: [n << 44 for n in range(count)],
    "in both halves": lambda count: [n << 32 | n for n in range(count)],
    "modulo a prime": lambda count: [n * 65_537 * 131_071 for n in range(count)],
    "not at all": lambda count: range(count),
}


def test_references_can_be_made_to_collide_if_the_seeds_are_known():
    books = compiled_scanner().OrderBooks(EFFECT_TABLE, 0, 0, 0)
    for reference in references_that_collide_without_seeds(500):
        books.add(1, True, reference, 100, 100)
    assert books.longest_chain() == 500


@pytest.mark.parametrize("pattern", COLLIDING)
def test_no_pattern_of_references_makes_an_order_slow_to_find(pattern):
    compiled_scanner()
    quotes = CompiledQuotes()
    for reference in COLLIDING[pattern](20_000):
        quotes.apply(itch.AddOrder(1, 0, 0, reference, "B", 100, "ABC", 100))
    assert quotes._books.longest_chain() < 25  # By chance alone, it is 5 to 8.


def test_a_locate_that_changes_hands_in_a_message_with_an_unknown_code_is_followed():
    """The Add Order with an MPID takes the locate back, and must not pass as an ordinary one."""
    messages = [
        itch.TradingAction(1, 0, 1, "ABC", "T", " ", ""),
        itch.TradingAction(1, 0, 2, "XYZ", "?", " ", ""),
        itch.AddOrderWithMpid(1, 0, 3, 1, "B", 100, "ABC", 200, "FIRM"),
        itch.TradingAction(1, 0, 4, "ABC", "T", " ", ""),
        itch.AddOrder(1, 0, 5, 2, "S", 100, "ABC", 100),
        itch.MwcbStatus(0, 0, 6, "1"),
    ]
    batch = Batch("itch50", False, list(map(itch.encode, messages)), CaptureFlow("file"), 1)
    [violation], *_ = same_by_both(lambda: audit_in_full([batch]))
    assert (violation.symbol, violation.rule) == ("ABC", "4757")
