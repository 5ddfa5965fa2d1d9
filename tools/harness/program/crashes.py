"""Reads a crash report out of a program's output: Python, Java, Node, Go, Rust, C and C++."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

MESSAGE_CHARACTERS_MAX = 200
REPORT_LINES_MAX = 300


class Crash(NamedTuple):
    name: str  # Of the exception, or of the kind of error
    message: str = ""
    place: str = ""  # The top frame that is the program's own, as FILE:LINE
    function: str = ""
    is_uncaught: bool = False  # A thread has died of it, whether or not the process has.

    @property
    def signature(self) -> str:
        """The same for every crash of one cause. Empty if the report does not place it."""
        return f"{self.name} at {self.place}" if self.place else ""

    def __str__(self) -> str:
        """What follows "it exited with status 1"."""
        where = f" at {self.place}" * bool(self.place)
        where += f" ({self.function})" * bool(self.function)
        return ": ".join([where, *filter(None, (self.name, self.message[:MESSAGE_CHARACTERS_MAX]))])


class Frame(NamedTuple):
    path: str
    line: str
    function: str
    is_runtime: bool


def _placed(name: str, message: str, frames: Iterable[Frame], is_uncaught: bool) -> Crash:
    """Many faults end in one bounds check of the runtime's, so its frames are passed over."""
    stack = list(frames)
    if not (top := next((each for each in stack if not each.is_runtime), stack and stack[0])):
        return Crash(name, message.strip(), is_uncaught=is_uncaught)
    place = re.split(r"[/\\]", top.path)[-1] + f":{top.line}" * bool(top.line)
    return Crash(name, message.strip(), place, top.function, is_uncaught)


def _python(lines: Sequence[str]) -> Crash:
    frames: list[Frame] = []
    for line in (re.sub(r"^ *\| ", "", each) for each in lines[1:]):
        if found := re.match(r' +File "(.*)", line (\d+)(?:, in (.*))?', line):
            is_runtime = re.search(
                r"(?i)[/\\]lib[/\\]python[\d.]+[/\\](?!\w+-packages)|^<fr", found[1]
            )
            frames.insert(0, Frame(found[1], found[2], found[3] or "", bool(is_runtime)))
        elif frames and (found := re.match(r"([\w.<>]+)(?:: (.*))?$", line)):
            return _placed(found[1], found[2] or "", frames, "in thread" in lines[0])
    return _placed("", "", frames, "in thread" in lines[0])


JAVA_FRAME = re.compile(r"\s+at (?:\S*/)?([\w$.<>]+)\(([^:)]*)(?::(\d+))?\)")
JAVA_THROWN = re.compile(r"((?:[\w$]+\.)*[\w$]*(?:Exception|Error|Throwable)[\w$]*)(?:: (.*))?$")


def _java(lines: Sequence[str]) -> Crash:
    """The innermost cause."""
    head, frames = lines[0], list[Frame]()
    for line in lines[1:]:
        if line.startswith("Caused by: "):
            head, frames = line, []
        elif frames and not line[:1].isspace():  # Before them, a message may run over lines.
            break
        elif (found := JAVA_FRAME.match(line)) and not line.startswith("\t\t"):
            is_runtime = re.match(r"(javax?|jdk|sun|kotlin|scala)\.", found[1])
            frames.append(Frame(found[2], found[3] or "", found[1], bool(is_runtime)))
    text = re.sub(r'^(Exception in thread ".*?" |Caused by: )', "", head)
    thrown = re.match(r"([\w$.]+)(?:: (.*))?$", text) if text != head else JAVA_THROWN.search(text)
    name, message = (thrown[1], thrown[2] or "") if thrown else ("", text)
    return _placed(name, message, frames, lines[0].startswith("Exception in thread"))


NODE_FRAME = re.compile(r"\s+at (?:(?:async )?(.*?) \()?(\S+?):(\d+):\d+\)?(?: \{)?$")


def _node(lines: Sequence[str]) -> Crash:
    stack = (NODE_FRAME.match(line) for line in takewhile(lambda x: x[:1] == " ", lines[1:]))
    frames = (Frame(m[2], m[3], m[1] or "", m[2].startswith("node:")) for m in stack if m)
    thrown = re.search(r"(\w*(?:Error|Exception)\b(?: \[\w+\])?)(?:: (.*))?", lines[0])
    name, message = (thrown[1], thrown[2] or "") if thrown else ("", lines[0])
    return _placed(name, message, frames, False)


def _node_throw(lines: Sequence[str]) -> Crash:
    """Of a value that is no Error, and so has no stack."""
    path, _, line = lines[0].rpartition(":")
    return _placed("throw", lines[3], [Frame(path, line, "", False)], False)


def _go(lines: Sequence[str]) -> Crash:
    """The first goroutine that is shown is the one that failed."""
    name, _, message = lines[0].partition(": ")
    first = next((n for n, line in enumerate(lines) if line.startswith("goroutine ")), len(lines))
    stack, frames = list(takewhile(str.strip, lines[first + 1 :])), []
    for call, where in zip(stack[::2], stack[1::2], strict=False):
        if found := re.match(r"\s+(\S+):(\d+)", where):
            function = call.rpartition("(")[0]
            package = re.match(r"[\w/]+", function)
            is_runtime = package and f"/src/{package[0]}/" in found[1] and "/go" in found[1]
            frames.append(
                Frame(found[1], found[2], function, bool(is_runtime) or call[:6] == "panic(")
            )
    return _placed(name, message, frames, True)


def _rust(lines: Sequence[str]) -> Crash:
    """Before Rust 1.73 the message came ahead of the place."""
    found = re.search(r"panicked at (?:'(.*)', )?(\S+?):(\d+):\d+", lines[0])
    if not found:
        return Crash("panic", lines[0].partition("panicked at ")[2], is_uncaught=True)
    places = [found.group(2, 3), *re.findall(r"(?m)^\s+at (\S+?):(\d+):\d+$", "\n".join(lines))]
    frames = (
        Frame(path, line, "", path.startswith(("/rustc/", "library/"))) for path, line in places
    )
    return _placed("panic", found[1] or "".join(lines[1:2]), frames, True)


C_FRAME = re.compile(
    r"\s+#\d+ (?:0x\w+ )?(?:in )?(.*?) *(?:(\S+?):(\d+)(?::\d+)?|\((\S+\+0x\w+)\))"
)
C_RUNTIME = re.compile(
    r"^(__|_start$|operator (new|delete)|std::)|libsanitizer|compiler-rt|sysdeps"
)
C_LIBRARY = re.compile(r"/lib(c|[almt]san|stdc\+\+|clang_rt)[-.]")


def _sanitizer(lines: Sequence[str]) -> Crash:
    """The first stack is that of the fault. Later ones tell where the memory came from."""
    found = re.search(r"(\w+Sanitizer): (.*?)(?: on | \(|:|$)", lines[0])
    assert found
    frames: list[Frame] = []
    for line in lines:
        if frame := C_FRAME.match(line):
            function, path = frame[1], frame[2] or frame[4]
            is_runtime = any(map(C_RUNTIME.search, (function, path))) or C_LIBRARY.search(path)
            frames.append(Frame(path, frame[3] or "", function, bool(is_runtime)))
        elif frames:
            break
    return _placed(f"{found[1]} {found[2]}", "", frames, True)


def _undefined_behaviour(lines: Sequence[str]) -> Crash:
    where, _, message = lines[0].partition(": runtime error: ")
    path, line, _ = where.rsplit(":", 2)
    return _placed("UndefinedBehaviorSanitizer", message, [Frame(path, line, "", False)], True)


C_ASSERTION = re.compile(r"(\S+):(\d+): (.*?): Assertion [`'](.*)' failed")


def _assertion(lines: Sequence[str]) -> Crash:
    found = C_ASSERTION.search(lines[0])
    assert found
    return _placed("assertion", found[4], [Frame(found[1], found[2], found[3], False)], True)


def _terminate(lines: Sequence[str]) -> Crash:
    message = "".join(lines[1:2]).partition("what():")[2].strip()
    return Crash(lines[0].split("'")[1], message, is_uncaught=True)


Reader = Callable[[Sequence[str]], Crash]
# Each is known by its first lines.
READERS: dict[str, Reader] = {
    r"(Exception in thread .*\n)?[ |+]*(Exception Group )?Traceback \(most recent call": _python,
    r"(?!Caused by: )\S.*\n\s+at (\S*/)?[\w$.<>]+\([^:)]*(:\d+)?\)": _java,
    r"Exception in thread \"": _java,
    r"(?!Emitted |Caused by: )\S.*\n    at ": _node,
    r"\S+:\d+\n.*\n *\^\n.*\n\(Use `node --trace-uncaught": _node_throw,
    r"(panic|fatal error): ": _go,
    r"thread '.*panicked at ": _rust,
    r"(==\d+==)? ?(ERROR|WARNING): \w+Sanitizer: ": _sanitizer,
    r"\S+:\d+:\d+: runtime error: ": _undefined_behaviour,
    r"(\S+: )?\S+:\d+: .*: Assertion [`'].*' failed": _assertion,
    r"terminate called after throwing an instance of '.*'": _terminate,
}
OPENING = re.compile("|".join(f"(?P<r{n}>^{each})" for n, each in enumerate(READERS)), re.MULTILINE)


def _reports(output: Iterable[str]) -> Iterator[Crash]:
    text, readers = "\n".join(output), list(READERS.values())
    for found in OPENING.finditer(text):
        lines = text[found.start() :].split("\n", REPORT_LINES_MAX)[:REPORT_LINES_MAX]
        yield readers[int(str(found.lastgroup)[1:])](lines)


def crash_in(*outputs: Iterable[str], apart_from: Collection[str] = ()) -> Crash | None:
    """The first error that nothing caught, since others may follow from it. Or else the last."""
    found = [crash for output in outputs for crash in _reports(output)]
    found = [crash for crash in found if crash.signature not in apart_from]
    return next((each for each in found if each.is_uncaught), found[-1] if found else None)
