"""Reading crash reports.

The reports are what real runtimes printed for small programs with a fault at a known line.
"""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from haltcross.tools.harness.crashes import crash_in
from support.needs import CHECKOUT

REPORTS = CHECKOUT / "tests" / "fixtures" / "crashes"
SIGNATURES = {
    "java-plain": "java.lang.IndexOutOfBoundsException at Feed.java:3",
    "java-caused": "java.lang.NullPointerException at Feed.java:3",
    "java-thread": "java.lang.RuntimeException at Feed.java:10",
    "go-index": "panic at main.go:4",
    "go-nil": "panic at main.go:5",
    "go-deadlock": "fatal error at main.go:9",
    "node-range": "RangeError [ERR_OUT_OF_RANGE] at feed.js:1",
    "node-promise": "Error at feed.js:4",
    "node-event": "Error at ev.js:2",
    "node-text": "throw at feed.js:6",
    "rust-index": "panic at feed.rs:1",
    "rust-unwrap": "panic at feed.rs:2",
    "asan-heap": "AddressSanitizer heap-buffer-overflow at feed.c:4",
    "asan-nodebug": "AddressSanitizer heap-buffer-overflow at cn+0x12a1",
    "asan-segv": "AddressSanitizer SEGV at feed.c:7",
    "lsan": "LeakSanitizer detected memory leaks at feed.c:5",
    "ubsan": "UndefinedBehaviorSanitizer at feed.c:8",
    "c-assert": "assertion at feed.c:9",
    "python-plain": "struct.error at feed.py:2",
    "python-thread": "json.decoder.JSONDecodeError at feed.py:4",
    "python-group": "struct.error at feed.py:2",
}
LINES = [line for path in sorted(REPORTS.iterdir()) for line in path.read_text().splitlines()]


def report(name):
    """Return the lines of the stored report of that name."""
    return (REPORTS / f"{name}.txt").read_text().splitlines()


@pytest.mark.parametrize(("name", "signature"), SIGNATURES.items())
def test_a_report_is_named_by_its_error_and_the_top_frame_that_is_the_programs(name, signature):
    assert crash_in(["INFO logged in", *report(name), "INFO bye"]).signature == signature


def test_a_crash_as_text_gives_the_function_and_the_message():
    assert str(crash_in(report("go-index"))) == (
        " at main.go:4 (main.(*Book).add): panic: runtime error: "
        "index out of range [3] with length 1"
    )
    assert str(crash_in(report("cpp-terminate"))).startswith(
        ": std::out_of_range: vector::_M_range"
    )


def test_a_panic_of_rust_before_1_73_is_read_with_its_message_ahead_of_its_place():
    old = "thread 'main' panicked at 'attempt to subtract with overflow', src/book.rs:41:9"
    assert str(crash_in([old])) == " at book.rs:41: panic: attempt to subtract with overflow"


def test_an_exception_that_was_only_logged_is_not_uncaught():
    logged = crash_in(report("java-plain")[:5])
    assert logged.signature == "java.lang.NumberFormatException at Feed.java:6"
    assert not logged.is_uncaught
    assert all(crash_in(report(name)).is_uncaught for name in ("java-thread", "python-thread"))


def test_an_ordinary_log_holds_no_crash():
    assert crash_in(["ERROR login rejected", "no panic: retrying at feed:12", "  at once"]) is None


@given(st.lists(st.sampled_from(LINES) | st.text(max_size=20), max_size=12), st.integers(1, 90))
def test_reports_that_are_cut_and_shuffled_are_read_without_an_error(lines, width):
    crash = crash_in([line[:width] for line in lines], lines)
    assert crash is None or crash.signature in ("", f"{crash.name} at {crash.place}")
