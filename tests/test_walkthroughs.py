"""Follows the walkthroughs, and holds each command's output to what the page shows."""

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
    """`...` stands for any lines, or for any text within one."""
    lines = [
        r"(.*\n)*?"
        if line.strip() == "..."
        else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in shown.splitlines()
    ]
    return re.fullmatch("".join(lines), output)


class Reader:
    """Only the ports differ from the page."""

    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.served = self.client = None

    def follow(self, language, block):
        if language == "diff":
            old, new = (re.sub(rf"(?m)^\{x}.*\n|^.", "", block) for x in "+-")
            source = (self.folder / "broker.py").read_text()
            assert source.count(old) == 1
            (self.folder / "broker.py").write_text(source.replace(old, new))
        elif language == "python":
            (self.folder / "test_reopening.py").write_text(block)
        else:
            first, *steps = re.split(r"(?m)^\$ ", block)
            if first == "^C\n":
                assert self.served.stop() == 0
            elif first:
                assert shows(first, rest := self.client.stdout.read()), rest
                assert self.client.wait() == 0
            for command, _, shown in (step.partition("\n") for step in steps):
                assert shows(shown, output := self.run(shlex.split(command), shown)), output

    def run(self, words, shown):
        if words[:2] == ["haltcross", "serve"]:
            paths = [self.folder / word if "." in word else word for word in words[2:]]
            self.served = self.stack.enter_context(serve(self.folder, *paths))
            self.served.ctl("status")  # By its reply, the banner is out.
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
        assert result.returncode == ("Not ready" in shown), result
        return result.stdout + result.stderr

    def start(self, name, *words):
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
        reader = Reader(shutil.copytree(EXAMPLES, tmp_path / "tryout"), stack)
        for each in blocks:
            reader.follow(*each)


def test_left_out_text_does_not_excuse_a_wrong_line():
    assert shows("a ... c\n...\nz\n", "a b c\nd\ne\nz\n")
    assert not shows("a ... c\nz\n", "a b c\nd\nz\n") and not shows("a\n", "a\nb\n")


def test_the_workflow_runs_the_command_that_the_walkthrough_does():
    [command] = re.findall(r"run: (haltcross .*)", (EXAMPLES / "certify.yml").read_text())
    assert f"\n$ {command}\n" in text("walkthrough.md")


def test_the_javascript_adapter_passes_a_case_of_each_kind(tmp_path):
    names = "failover", "replay-from-one", "changes-in-turn", "wide-match-numbers", "mass-cancel"
    cases = [word for name in (*names, "half-cent") for word in ("--case", f"{name}.ouch50")]
    adapter = program("node"), EXAMPLES / "adapter.js"
    result = haltcross("certify", *cases, "--seed", 1, "--", *adapter, cwd=tmp_path)
    assert "Ready: 6 passed" in result.stdout, result
