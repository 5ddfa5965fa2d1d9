"""`haltcross ctl`, and how it reads a command from words."""

import json
import random
import socket
import subprocess
import sys

import pytest
import typer

from haltcross.engine.errors import InvalidError
from haltcross.tools import cli
from haltcross.tools.control import ctl as ctl_command
from haltcross.tools.control.client import ControlClient
from haltcross.tools.control.words import command_table
from support.process import haltcross, refusal, serve


def test_ctl_drives_the_exchange_in_the_ready_file(tmp_path):
    with serve(tmp_path, "--speed", 0, "--token", "open-sesame") as served:
        assert json.loads(served.ctl("halt", "ABC").stdout)["time"] == "10:00:00"
        assert json.loads(served.ctl("status", "ABC").stdout)["state"] == "halted"
        assert "not halted" in refusal(served.ctl("quote", "XYZ"))


def test_an_address_with_no_exchange_is_refused_in_one_line():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert f"no exchange at {address}" in refusal(
            haltcross("ctl", "--address", address, "status")
        )
        with pytest.raises(InvalidError, match="the token must be"):
            ControlClient(address, "open-sésame€")


def test_help_shows_a_commands_arguments():
    result = haltcross("ctl", "order", "--help")
    assert result.returncode == 0
    assert "order SYMBOL SIDE SHARES PRICE" in result.stdout


@pytest.mark.parametrize(
    "words", ["halt ABC T1", "halt --reason T1 ABC", "halt reason=T1 --symbol=ABC"]
)
def test_arguments_go_in_order_or_by_name(words):
    assert command_table(words.split()) == {"command": "halt", "symbol": "ABC", "reason": "T1"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("stauts", "the nearest known one is 'status'"),
        ("halt", "symbol is missing"),
        ("halt ABC --reason", "needs a value"),
        ("speed 1 2", "'2' is one argument too many"),
        ("advance by=1 by=2", "'by' is given twice"),
        ("order ABC buy -5 1", "shares = '-5'"),
    ],
)
def test_a_malformed_command_is_refused_with_its_cause(words, cause):
    with pytest.raises(InvalidError, match=cause):
        command_table(words.split())


ARGUMENTS = [
    "status", "halt", "ABC", "-5", "-h", "--help", "--", "-", "--by", "--by=3", "a=b", "", "--addr",
    "--address", "--address=h:1", "--address=", "--token", "--token=t", "--ready-file",
]  # fmt: skip


@pytest.mark.parametrize("variable", ["", "set"])
def test_the_quick_reader_of_arguments_agrees_with_the_parser(variable, monkeypatch):
    monkeypatch.setenv("HALTCROSS_ENDPOINTS", variable)
    monkeypatch.setenv("HALTCROSS_TOKEN", variable)
    monkeypatch.setattr(cli.stop_signals, "stop_at_once", lambda: None)
    parsed = []
    monkeypatch.setattr(ctl_command, "run_ctl", parsed.append)
    parser = typer.main.get_command(cli.app)
    rng = random.Random(1)
    for _ in range(400):
        arguments = rng.choices(ARGUMENTS, k=rng.randrange(5))
        if quickly_read := ctl_command.read_plain_arguments(arguments):
            parser(["ctl", *arguments], standalone_mode=False)
            assert parsed[-1] == quickly_read, arguments
    assert len(parsed) > 150


def test_status_loads_neither_the_parser_nor_the_engine(tmp_path):
    with serve(tmp_path) as served:
        command = ["-m", "haltcross", "ctl", "--ready-file", served.ready_file, "status"]
        result = subprocess.run(
            [sys.executable, "-X", "importtime", *command], capture_output=True, text=True
        )
    assert "itch_sequence" in json.loads(result.stdout)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    heavy = {"typer", "trio", "starlette", "construct", "haltcross.engine.commands"}
    assert "http.client" in loaded and not heavy & loaded
