"""Follows the walkthroughs, and checks each command's output against what the page shows."""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from support.docs import text
from support.needs import CHECKOUT, program
from support.process import afresh, environment, haltcross, serve

EXAMPLES = CHECKOUT / "docs" / "examples"
PYTHON = {"python": [sys.executable, "-I"], "pytest": [sys.executable, "-m", "pytest"]}


def shows(shown, output):
    """Return whether `output` is what a page has `shown`, where `...` is any lines or any text."""
    pattern = ""
    for line in shown.splitlines():
        if line.strip() == "...":
            pattern += r"(.*\n)*?"
        else:
            pattern += ".*".join(map(re.escape, line.split("..."))) + "\n"
    return re.fullmatch(pattern, output)


def side_of_diff(diff, dropped_mark):
    """Return a diff's text without the lines that start with `dropped_mark`, and without marks."""
    lines = diff.splitlines(keepends=True)
    return "".join(line[1:] for line in lines if not line.startswith(dropped_mark))


class PageFollower:
    """Does what a page tells its reader to do. Only the ports differ from the page."""

    def __init__(self, folder, stack):
        self.folder = folder
        self.stack = stack
        self.served = self.client = None

    def follow(self, language, block):
        """Act on one code block: apply a diff, save a test, or run a console's commands."""
        if language == "diff":
            old = side_of_diff(block, "+")
            new = side_of_diff(block, "-")
            source = (self.folder / "broker.py").read_text()
            assert source.count(old) == 1
            (self.folder / "broker.py").write_text(source.replace(old, new))
        elif language == "python":
            (self.folder / "test_reopening.py").write_text(block)
        else:
            self.follow_console(block)

    def follow_console(self, block):
        """Run each `$` line of a console block, and check the output that follows it."""
        before_first_command, *steps = re.split(r"(?m)^\$ ", block)
        if before_first_command == "^C\n":
            assert self.served.stop() == 0
        elif before_first_command:  # The last output of the client that is still running
            output = self.client.stdout.read()
            assert shows(before_first_command, output), output
            assert self.client.wait() == 0
        for step in steps:
            command, _, shown = step.partition("\n")
            output = self.run(shlex.split(command), shown)
            assert shows(shown, output), output

    def run(self, words, shown):
        """Run one command, and return its output. Of a running client, read only what is shown."""
        if words[:2] == ["haltcross", "serve"]:
            paths = [self.folder / word if "." in word else word for word in words[2:]]
            self.served = self.stack.enter_context(serve(self.folder, *paths))
            self.served.ctl("status")  # Once this is answered, the banner has been printed.
            output = self.served.output
            for port, usual in ("ouch50", 15000), ("ouch50_backup", 15010):
                output = output.replace(f":{self.served.address(port)[1]}", f":{usual}")
            return output
        if words[0] == "python":
            port = str(self.served.address("ouch50")[1])
            self.client = self.start(*words, port)
            return "".join(self.client.stdout.readline() for _ in shown.splitlines())
        if words[0] == "pytest":
            return self.start(*words).stdout.read()
        words = [sys.executable if word == "python" else word for word in words]
        if words[1] == "ctl":
            result = self.served.ctl(*words[2:])
        else:
            result = afresh(*words[1:], cwd=self.folder)
        expected_status = 1 if "Not ready" in shown else 0
        assert result.returncode == expected_status, result
        return result.stdout + result.stderr

    def start(self, name, *words):
        """Start `python` or `pytest` in the background, to be killed when the test ends."""
        process = subprocess.Popen(
            [*PYTHON[name], *words],
            cwd=self.folder,
            env=environment(),
            stdout=subprocess.PIPE,
            text=True,
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process


@pytest.mark.parametrize(
    "page",
    [
        pytest.param("walkthrough.md", marks=pytest.mark.long),
        "walkthrough-capture.md",
        "messages.md",
    ],
)
def test_a_reader_sees_what_the_page_shows(tmp_path, page):
    blocks = re.findall(r"(?ms)^```(console|diff|python)\n(.*?)^```", text(page))
    assert blocks
    with ExitStack() as stack:
        follower = PageFollower(shutil.copytree(EXAMPLES, tmp_path / "tryout"), stack)
        for language, block in blocks:
            follower.follow(language, block)


def test_left_out_text_does_not_excuse_a_wrong_line():
    assert shows("a ... c\n...\nz\n", "a b c\nd\ne\nz\n")
    assert not shows("a ... c\nz\n", "a b c\nd\nz\n") and not shows("a\n", "a\nb\n")


def test_the_workflow_runs_the_command_that_the_walkthrough_does():
    [command] = re.findall(r"run: (haltcross .*)", (EXAMPLES / "certify.yml").read_text())
    assert f"\n$ {command}\n" in text("walkthrough.md")


def test_the_javascript_adapter_passes_a_case_of_each_kind(tmp_path):
    names = "failover", "replay-from-one", "changes-in-turn", "wide-match-numbers", "mass-cancel"
    cases = []
    for name in (*names, "half-cent"):
        cases += ["--case", f"{name}.ouch50"]
    adapter = program("node"), EXAMPLES / "adapter.js"
    result = haltcross("certify", *cases, "--seed", 1, "--", *adapter, cwd=tmp_path)
    assert "Ready: 6 passed" in result.stdout, result
