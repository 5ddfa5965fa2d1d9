"""The manual's commands, files and links. Its Python is run in tools/test_embedded.py."""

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
from haltcross.tools.harness.placeholders import NAMES
from support.blocking import Blocking
from support.docs import PAGES, block, blocks, text
from support.needs import CHECKOUT, program
from support.process import HALTCROSS, afresh, haltcross, serve

TESTS = CHECKOUT / "tests"
SERVED = "README.md", "control.md", "faults.md"
OUR_CLIENT = [*HALTCROSS, "client"]


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def test_every_page_with_commands_is_run_here():
    assert {page for page in PAGES if commands(page)} == {
        *SERVED,
        "certification.md",
        "watching.md",
        "fuzzing.md",
    }


@pytest.mark.parametrize("page", SERVED)
def test_commands_for_a_running_exchange(tmp_path, page):
    """Only the port differs from the page. `make` is what runs this test."""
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


def test_the_certification_commands(tmp_path):
    """Each is cut to one case. The person's run is listed, since it would wait for one."""
    person, *programs = commands("certification.md")
    assert "enter-cancel" in haltcross(*person[1:], "--list").stdout
    for words in programs:
        options = words[1 : words.index("--")]
        first = haltcross(*options, "--list").stdout.split()[0]
        result = afresh(*options, "--case", first, "--", *OUR_CLIENT, cwd=tmp_path)
        assert "Ready: 1 passed" in result.stdout, result


def test_the_watching_command(tmp_path):
    [words] = commands("watching.md")
    options = *words[1 : words.index("--")], "--case", "drop", "--timeout", 1
    result = afresh(*options, "--", *OUR_CLIENT, cwd=tmp_path)
    assert "No fault seen: 2 passed" in result.stdout, result


def test_the_watching_page_names_every_check():
    assert [name for name in CHECKS if f"`{name}`" not in text("watching.md")] == []


def test_the_page_on_programs_names_every_placeholder():
    assert [name for name in NAMES if f"`{{{name}}}`" not in text("programs.md")] == []


@pytest.mark.long
def test_the_fuzzing_commands(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    ours = {
        "./my-client": OUR_CLIENT,
        "./adapter": OUR_CLIENT,
        "./my-gateway": [*HALTCROSS, "serve", "--any-ports", "--port", f"ouch50={port}"],
        "127.0.0.1:9000": [f"127.0.0.1:{port}"],
        "fuzz-report/crash-1a2b3c4d.json": [TESTS / "fixtures" / "format-1" / "finding.json"],
    }
    for _, fuzz, side, *rest in commands("fuzzing.md"):
        bound = ["--cases", 3] * (side != "repeat")
        rest = [each for word in rest for each in ours.get(word, [word])]
        result = afresh(fuzz, side, *bound, *rest, cwd=tmp_path)
        assert result.returncode == 0, result


def test_the_capture_commands(tmp_path):
    rows = re.findall(r"\| `haltcross (.*) FILE` \|", text("captures.md"))
    assert len(rows) == 7
    file = tmp_path / "day.pcapng"
    with serve(tmp_path, "--record", file) as served:
        served.ctl("halt", "ABC")
        alice, feed = Blocking(served.address("ouch50")), Blocking(served.address("itch"))
        alice.send(ouch50.EnterOrder(1, "B", 100, "ABC", 990_000))
        alice.through(2)
        assert served.stop() == 0
        alice.to_the_end(), feed.to_the_end()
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
def test_the_scenarios_load(tmp_path, page, symbols, lines):
    (tmp_path / "nasdaqlisted.txt").write_text(block("symbol-lists.md", "text"))
    (tmp_path / "day.toml").write_text(block(page, "toml"))
    scenario = load_scenario(str(tmp_path / "day.toml"))
    assert ([each.symbol for each in scenario.symbols], len(scenario.mold)) == (symbols, lines)


def options_of(command):
    own = {name for each in command.params for name in each.opts if name.startswith("--")}
    return own.union(*map(options_of, getattr(command, "commands", {}).values()))


def test_the_manual_names_every_option_and_no_other():
    named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", "".join(map(text, PAGES))))
    keys = {f"--{key}" for kind in COMMANDS.values() for key in kind.__struct_fields__}
    real = options_of(get_command(app))
    assert named - real - keys - {"--help", "--key"} == set()
    assert real - named == set()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    folder = CHECKOUT if page == "README.md" else CHECKOUT / "docs"
    for link in re.findall(r"\]\((?!http)(.*?)\)", text(page)):
        name, _, anchor = link.partition("#")
        target = folder / (name or page)
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, link
