"""Reading a crash report out of a program's output: Python, Java, Node, Go, Rust, C and C++.

Each `_read_` function is given the output's lines from the start of one report onwards.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import dropwhile, takewhile
from typing import NamedTuple

MESSAGE_CHARACTERS_MAX = 200
REPORT_LINES_MAX = 300


class Crash(NamedTuple):
    """What a crash report says went wrong, and where."""

    name: str  # Of the exception, or of the kind of error
    message: str = ""
    place: str = ""  # The top frame that is the program's own, as FILE:LINE
    function: str = ""
    is_uncaught: bool = False  # A thread has died of it, whether or not the process has.

    @property
    def signature(self) -> str:
        """Text that is the same for every crash of one cause. Empty if the place is unknown."""
        return f"{self.name} at {self.place}" if self.place else ""

    def __str__(self) -> str:
        """Return the crash as text that can follow "it exited with status 1"."""
        text = ""
        if self.place:
            text += f" at {self.place}"
        if self.function:
            text += f" ({self.function})"
        if self.name:
            text += f": {self.name}"
        if self.message:
            text += f": {self.message[:MESSAGE_CHARACTERS_MAX]}"
        return text


class StackFrame(NamedTuple):
    """One call in a report's stack."""

    path: str
    line: str  # Empty if the report does not give it
    function: str = ""
    is_runtime: bool = False  # It is in the language's runtime or standard library.


def _crash_from_stack(
    name: str, message: str, stack: Sequence[StackFrame], *, is_uncaught: bool
) -> Crash:
    """Return a crash that is placed at the innermost frame of the program's own code.

    `stack` begins with the innermost. The runtime's frames are passed over, since many different
    bugs end in the same bounds check.
    """
    if not stack:
        return Crash(name, message.strip(), is_uncaught=is_uncaught)
    frame = next((frame for frame in stack if not frame.is_runtime), stack[0])
    place = re.split(r"[/\\]", frame.path)[-1]
    if frame.line:
        place += f":{frame.line}"
    return Crash(name, message.strip(), place, frame.function, is_uncaught)


PYTHON_FRAME = re.compile(r' +File "(?P<path>.*)", line (?P<line>\d+)(?:, in (?P<function>.*))?')
PYTHON_EXCEPTION = re.compile(r"(?P<name>[\w.<>]+)(?:: (?P<message>.*))?$")
# The standard library but not the installed packages, and the frozen modules
PYTHON_RUNTIME = re.compile(r"(?i)[/\\]lib[/\\]python[\d.]+[/\\](?!\w+-packages)|^<fr")


def _read_python(lines: Sequence[str]) -> Crash:
    """Read a traceback, whose frames end with the innermost and are followed by the exception."""
    stack: list[StackFrame] = []
    name = message = ""
    for marked_line in lines[1:]:
        line = re.sub(r"^ *\| ", "", marked_line)  # An exception group has a margin of bars.
        if frame := PYTHON_FRAME.match(line):
            is_runtime = bool(PYTHON_RUNTIME.search(frame["path"]))
            function = frame["function"] or ""
            stack.insert(0, StackFrame(frame["path"], frame["line"], function, is_runtime))
        elif stack and (exception := PYTHON_EXCEPTION.match(line)):
            name = exception["name"]
            message = exception["message"] or ""
            break
    return _crash_from_stack(name, message, stack, is_uncaught="in thread" in lines[0])


JAVA_FRAME = re.compile(
    r"\s+at (?:\S*/)?(?P<method>[\w$.<>]+)\((?P<file>[^:)]*)(?::(?P<line>\d+))?\)"
)
JAVA_RUNTIME = re.compile(r"(javax?|jdk|sun|kotlin|scala)\.")
JAVA_PREFIX = re.compile(r'Exception in thread ".*?" |Caused by: ')
JAVA_ANY_CLASS = re.compile(r"(?P<name>[\w$.]+)(?:: (?P<message>.*))?$")
JAVA_EXCEPTION_CLASS = re.compile(
    r"(?P<name>(?:[\w$]+\.)*[\w$]*(?:Exception|Error|Throwable)[\w$]*)(?:: (?P<message>.*))?$"
)


def _read_java(lines: Sequence[str]) -> Crash:
    """Read a Java stack trace, and return its innermost cause."""
    heading = lines[0]
    stack: list[StackFrame] = []
    for line in lines[1:]:
        if line.startswith("Caused by: "):
            heading = line
            stack = []
        elif stack and not line[:1].isspace():  # Before the frames, a message may run over lines.
            break
        elif line.startswith("\t\t"):  # A frame of a suppressed exception
            continue
        elif frame := JAVA_FRAME.match(line):
            is_runtime = bool(JAVA_RUNTIME.match(frame["method"]))
            stack.append(
                StackFrame(frame["file"], frame["line"] or "", frame["method"], is_runtime)
            )
    name, message = _java_exception_in(heading)
    is_uncaught = lines[0].startswith("Exception in thread")
    return _crash_from_stack(name, message, stack, is_uncaught=is_uncaught)


def _java_exception_in(heading: str) -> tuple[str, str]:
    """Return the exception's class and its message, from the line above a Java stack.

    After the JVM's own prefix any class will do. In a log line, it must be named as exceptions are.
    """
    if prefix := JAVA_PREFIX.match(heading):
        text = heading[prefix.end() :]
        exception = JAVA_ANY_CLASS.match(text)
    else:
        text = heading
        exception = JAVA_EXCEPTION_CLASS.search(text)
    if exception is None:
        return "", text
    return exception["name"], exception["message"] or ""


NODE_FRAME = re.compile(
    r"\s+at (?:(?:async )?(?P<function>.*?) \()?(?P<path>\S+?):(?P<line>\d+):\d+\)?(?: \{)?$"
)
NODE_ERROR = re.compile(r"(?P<name>\w*(?:Error|Exception)\b(?: \[\w+\])?)(?:: (?P<message>.*))?")


def _read_node(lines: Sequence[str]) -> Crash:
    """Read a Node error and its stack, which look the same whether or not the error was caught."""
    stack = []
    for line in takewhile(lambda line: line.startswith(" "), lines[1:]):
        if frame := NODE_FRAME.match(line):
            is_runtime = frame["path"].startswith("node:")
            stack.append(
                StackFrame(frame["path"], frame["line"], frame["function"] or "", is_runtime)
            )
    if error := NODE_ERROR.search(lines[0]):
        return _crash_from_stack(error["name"], error["message"] or "", stack, is_uncaught=False)
    return _crash_from_stack("", lines[0], stack, is_uncaught=False)


def _read_node_throw(lines: Sequence[str]) -> Crash:
    """Read Node's report of a thrown value that is no Error, and so has no stack."""
    path, _, line = lines[0].rpartition(":")
    thrown_value = lines[3]  # After the line of source, and a caret
    return _crash_from_stack("throw", thrown_value, [StackFrame(path, line)], is_uncaught=False)


GO_PLACE = re.compile(r"\s+(?P<path>\S+):(?P<line>\d+)")


def _read_go(lines: Sequence[str]) -> Crash:
    """Read a Go panic or fatal error. The first goroutine that is shown is the one that failed."""
    name, _, message = lines[0].partition(": ")
    from_goroutine = list(dropwhile(lambda line: not line.startswith("goroutine "), lines))
    stack_lines = list(takewhile(str.strip, from_goroutine[1:]))  # Up to a blank line
    stack = []
    # Each frame takes two lines: the call, and then its place.
    for call, place_line in zip(stack_lines[::2], stack_lines[1::2], strict=False):
        if place := GO_PLACE.match(place_line):
            function = call.rpartition("(")[0]
            is_runtime = call.startswith("panic(") or _is_go_library(function, place["path"])
            stack.append(StackFrame(place["path"], place["line"], function, is_runtime))
    return _crash_from_stack(name, message, stack, is_uncaught=True)


def _is_go_library(function: str, path: str) -> bool:
    """Return whether the function is in Go's own library, whose files are in go*/src/PACKAGE/."""
    package = re.match(r"[\w/]+", function)
    return package is not None and f"/src/{package[0]}/" in path and "/go" in path


# Before Rust 1.73 the message came ahead of the place. Since then it is on the next line.
RUST_PANIC = re.compile(r"panicked at (?:'(?P<message>.*)', )?(?P<path>\S+?):(?P<line>\d+):\d+")
RUST_BACKTRACE_PLACE = re.compile(r"(?m)^\s+at (\S+?):(\d+):\d+$")


def _read_rust(lines: Sequence[str]) -> Crash:
    """Read a Rust panic, and its backtrace if there is one."""
    panic = RUST_PANIC.search(lines[0])
    if panic is None:
        return Crash("panic", lines[0].partition("panicked at ")[2], is_uncaught=True)
    places = [(panic["path"], panic["line"]), *RUST_BACKTRACE_PLACE.findall("\n".join(lines))]
    stack = [
        StackFrame(path, line, is_runtime=path.startswith(("/rustc/", "library/")))
        for path, line in places
    ]
    message = panic["message"] or _second_line(lines)
    return _crash_from_stack("panic", message, stack, is_uncaught=True)


def _second_line(lines: Sequence[str]) -> str:
    return lines[1] if len(lines) > 1 else ""


SANITIZER_HEADING = re.compile(r"(?P<tool>\w+Sanitizer): (?P<error>.*?)(?: on | \(|:|$)")
# A frame has a file and a line, or without debugging information a binary and an offset in it.
C_FRAME = re.compile(
    r"\s+#\d+ (?:0x\w+ )?(?:in )?(?P<function>.*?) *"
    r"(?:(?P<path>\S+?):(?P<line>\d+)(?::\d+)?|\((?P<binary>\S+\+0x\w+)\))"
)
C_RUNTIME = re.compile(
    r"^(__|_start$|operator (new|delete)|std::)|libsanitizer|compiler-rt|sysdeps"
)
C_LIBRARY = re.compile(r"/lib(c|[almt]san|stdc\+\+|clang_rt)[-.]")


def _read_sanitizer(lines: Sequence[str]) -> Crash:
    """Read a report such as AddressSanitizer's.

    The first stack is that of the error. Any later ones tell where the memory came from.
    """
    heading = SANITIZER_HEADING.search(lines[0])
    assert heading
    stack: list[StackFrame] = []
    for line in lines:
        if frame := C_FRAME.match(line):
            function = frame["function"]
            path = frame["path"] or frame["binary"]
            is_runtime = bool(
                C_RUNTIME.search(function) or C_RUNTIME.search(path) or C_LIBRARY.search(path)
            )
            stack.append(StackFrame(path, frame["line"] or "", function, is_runtime))
        elif stack:
            break
    return _crash_from_stack(f"{heading['tool']} {heading['error']}", "", stack, is_uncaught=True)


def _read_undefined_behaviour(lines: Sequence[str]) -> Crash:
    """Read UndefinedBehaviorSanitizer's one line: "FILE:LINE:COLUMN: runtime error: MESSAGE"."""
    place, _, message = lines[0].partition(": runtime error: ")
    path, line, _ = place.rsplit(":", 2)
    stack = [StackFrame(path, line)]
    return _crash_from_stack("UndefinedBehaviorSanitizer", message, stack, is_uncaught=True)


C_ASSERTION = re.compile(
    r"(?P<path>\S+):(?P<line>\d+): (?P<function>.*?): Assertion [`'](?P<condition>.*)' failed"
)


def _read_c_assertion(lines: Sequence[str]) -> Crash:
    """Read the line that a failed `assert` prints in C."""
    failure = C_ASSERTION.search(lines[0])
    assert failure
    stack = [StackFrame(failure["path"], failure["line"], failure["function"])]
    return _crash_from_stack("assertion", failure["condition"], stack, is_uncaught=True)


def _read_cpp_terminate(lines: Sequence[str]) -> Crash:
    """Read the report of an uncaught C++ exception, which gives its class but no place."""
    exception_class = lines[0].split("'")[1]
    message = _second_line(lines).partition("what():")[2].strip()
    return Crash(exception_class, message, is_uncaught=True)


# Each kind of report's reader, by a pattern for its first lines. The first that matches is used.
READERS: dict[str, Callable[[Sequence[str]], Crash]] = {
    r"(Exception in thread .*\n)?[ |+]*(Exception Group )?Traceback \(most recent call": (
        _read_python
    ),
    r"(?!Caused by: )\S.*\n\s+at (\S*/)?[\w$.<>]+\([^:)]*(:\d+)?\)": _read_java,
    r"Exception in thread \"": _read_java,
    r"(?!Emitted |Caused by: )\S.*\n    at ": _read_node,
    r"\S+:\d+\n.*\n *\^\n.*\n\(Use `node --trace-uncaught": _read_node_throw,
    r"(panic|fatal error): ": _read_go,
    r"thread '.*panicked at ": _read_rust,
    r"(==\d+==)? ?(ERROR|WARNING): \w+Sanitizer: ": _read_sanitizer,
    r"\S+:\d+:\d+: runtime error: ": _read_undefined_behaviour,
    r"(\S+: )?\S+:\d+: .*: Assertion [`'].*' failed": _read_c_assertion,
    r"terminate called after throwing an instance of '.*'": _read_cpp_terminate,
}
# All those patterns in one, each as a group whose name leads back to its reader
PATTERN_BY_GROUP = {f"report{index}": pattern for index, pattern in enumerate(READERS)}
REPORT_START = re.compile(
    "|".join(f"(?P<{group}>^{pattern})" for group, pattern in PATTERN_BY_GROUP.items()),
    re.MULTILINE,
)


def _crashes_in(output: Iterable[str]) -> Iterator[Crash]:
    """Yield a crash for each report in the lines of one output stream."""
    text = "\n".join(output)
    for start in REPORT_START.finditer(text):
        assert start.lastgroup
        read_report = READERS[PATTERN_BY_GROUP[start.lastgroup]]
        lines = text[start.start() :].split("\n", REPORT_LINES_MAX)[:REPORT_LINES_MAX]
        yield read_report(lines)


def crash_in(*outputs: Iterable[str], apart_from: Collection[str] = ()) -> Crash | None:
    """Return the crash that best explains a program's output, ignoring the signatures `apart_from`.

    That is the first error that nothing caught, since others may follow from it, or else the last.
    """
    crashes = [crash for output in outputs for crash in _crashes_in(output)]
    crashes = [crash for crash in crashes if crash.signature not in apart_from]
    for crash in crashes:
        if crash.is_uncaught:
            return crash
    return crashes[-1] if crashes else None
