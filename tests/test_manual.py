"""Checks the manual's commands, files and links. Its Python is run in tools/test_embedded.py."""

import json
import re
import shlex
import socket
import subprocess

import pytest
from typer.main import get_command

from haltcross.gateway.config.commands import COMMANDS
from haltcross.gateway.scenario_loader import load_scenario
from haltcross.protocol import ouch50
from haltcross.tools.certify.watch.checks import CHECKS
from haltcross.tools.cli import app
from haltcross.tools.harness.program.placeholders import NAMES
from support.blocking import Blocking
from support.docs import PAGES, block, blocks, text
from support.needs import CHECKOUT, program
from support.process import HALTCROSS, afresh, haltcross, serve

TESTS = CHECKOUT / "tests"
PAGES_FOR_A_RUNNING_EXCHANGE = "README.md", "control.md", "faults.md"
OUR_CLIENT = [*HALTCROSS, "client"]


def commands(page):
    """Return the words of each line in a page's shell blocks."""
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def test_every_page_with_commands_is_run_here():
    assert {page for page in PAGES if commands(page)} == {
        *PAGES_FOR_A_RUNNING_EXCHANGE,
        "certification.md",
        "watching.md",
        "fuzzing.md",
    }


@pytest.mark.parametrize("page", PAGES_FOR_A_RUNNING_EXCHANGE)
def test_a_pages_commands_succeed_against_a_running_exchange(tmp_path, page):
    """Only the port differs from the page. The `make` commands are not run, since they run this."""
    replies = []
    with serve(tmp_path) as served:
        alice = Blocking(served.address("ouch50"))
        for words in commands(page):
            if words[0] == "curl":
                url = words[-1].replace("15080", str(served.address("control")[1]))
                words = [program("curl"), "--fail", "--noproxy", "*", *words[1:-1], url]
                replies.append(subprocess.run(words, capture_output=True, timeout=20))
            elif words[:2] == ["haltcross", "ctl"]:
                replies.append(served.ctl(*words[2:]))
            else:
                assert words in (["haltcross", "serve"], ["make", "demo"], ["make", "test"])
        alice.socket.close()
    assert [reply.returncode for reply in replies] == [0] * len(replies), replies
    assert all(json.loads(reply.stdout) for reply in replies)
    if page == "README.md":
        assert re.search(r"ABC crossed [\d,]+ shares.*\n.*ABC is trading", served.log)


def test_the_certification_pages_commands_pass_the_reference_client(tmp_path):
    """Each run is cut to one case. The interactive one is only listed, since it needs a person."""
    interactive, *programs = commands("certification.md")
    assert "enter-cancel" in haltcross(*interactive[1:], "--list").stdout
    for words in programs:
        options = words[1 : words.index("--")]
        first = haltcross(*options, "--list").stdout.split()[0]
        result = afresh(*options, "--case", first, "--", *OUR_CLIENT, cwd=tmp_path)
        assert "Ready: 1 passed" in result.stdout, result


def test_the_watching_pages_command_passes_the_reference_client(tmp_path):
    [words] = commands("watching.md")
    options = *words[1 : words.index("--")], "--case", "drop", "--timeout", 1
    result = afresh(*options, "--", *OUR_CLIENT, cwd=tmp_path)
    assert "No fault seen: 2 passed" in result.stdout, result


def test_the_watching_page_names_every_check():
    assert [name for name in CHECKS if f"`{name}`" not in text("watching.md")] == []


def test_the_page_on_programs_names_every_placeholder():
    assert [name for name in NAMES if f"`{{{name}}}`" not in text("programs.md")] == []


@pytest.mark.long
def test_the_fuzzing_pages_commands_succeed(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    stand_ins = {
        "./my-client": OUR_CLIENT,
        "./adapter": OUR_CLIENT,
        "./my-gateway": [*HALTCROSS, "serve", "--any-ports", "--port", f"ouch50={port}"],
        "127.0.0.1:9000": [f"127.0.0.1:{port}"],
        "fuzz-report/crash-1a2b3c4d.json": [TESTS / "fixtures" / "format-1" / "finding.json"],
    }
    for _, fuzz, side, *rest in commands("fuzzing.md"):
        arguments = [] if side == "repeat" else ["--cases", 3, "--seed", 1]
        for word in rest:
            arguments += stand_ins.get(word, [word])
        result = afresh(fuzz, side, *arguments, cwd=tmp_path)
        assert result.returncode == 0, result


def test_the_capture_pages_commands_succeed_on_a_recording(tmp_path):
    rows = re.findall(r"\| `haltcross (.*) FILE` \|", text("captures.md"))
    assert len(rows) == 7
    file = tmp_path / "day.pcapng"
    with serve(tmp_path, "--record", file) as served:
        served.ctl("halt", "ABC")
        alice = Blocking(served.address("ouch50"))
        feed = Blocking(served.address("itch"))
        alice.send(ouch50.EnterOrder(1, "B", 100, "ABC", 990_000))
        alice.through(2)
        assert served.stop() == 0
        alice.to_the_end()
        feed.to_the_end()
    for command, *options in (row.split() for row in rows if row != "serve --record"):
        if command == "serve" or (command == "replay" and not options):
            with serve(tmp_path, *options, file, command=command) as served:
                reader = Blocking(served.address("itch"))
                assert reader.through(1)[0][:1] == b"S"
                reader.socket.close()
        else:
            result = afresh(command, *options, file, cwd=tmp_path)
            assert result.returncode == 0 and result.stdout, result


@pytest.mark.parametrize(
    ("page", "symbols", "lines"),
    [("scenarios.md", ["ABC"], 0), ("symbol-lists.md", ["ABC", "NA", "AAPL"], 0),
     ("connectivity.md", [], 2)],
)  # fmt: skip
def test_a_pages_example_scenario_loads(tmp_path, page, symbols, lines):
    (tmp_path / "nasdaqlisted.txt").write_text(block("symbol-lists.md", "text"))
    (tmp_path / "day.toml").write_text(block(page, "toml"))
    scenario = load_scenario(str(tmp_path / "day.toml"))
    assert ([listing.symbol for listing in scenario.symbols], len(scenario.mold)) == (
        symbols,
        lines,
    )


def options_of(command):
    """Return the long options of a command and of all its subcommands."""
    own = {name for option in command.params for name in option.opts if name.startswith("--")}
    return own.union(*map(options_of, getattr(command, "commands", {}).values()))


def test_the_manual_names_every_option_and_no_other():
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", "".join(map(text, PAGES))))
    keys = {f"--{key}" for kind in COMMANDS.values() for key in kind.__struct_fields__}
    real = options_of(get_command(app))
    assert named - real - keys - {"--help", "--key"} == set()
    assert real - named == set()


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_file_and_heading_that_exist(page):
    folder = CHECKOUT if page == "README.md" else CHECKOUT / "docs"
    for link in re.findall(r"\]\((?!http)(.*?)\)", text(page)):
        name, _, anchor = link.partition("#")
        target = folder / (name or page)
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]
            assert anchor in slugs, link
