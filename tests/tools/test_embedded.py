"""The pytest fixture, the embedded exchange, and typing orders at `haltcross client`."""

import asyncio
import gc
import subprocess
import sys
import weakref

import pytest
import trio
import trio.lowlevel

from haltcross.engine.errors import CommandError
from haltcross.tools.blocking import run_exchange
from haltcross.tools.embedded import open_exchange
from support.docs import blocks
from support.process import HALTCROSS, environment, serve


def run_python(folder, *words):
    command = [sys.executable, *words]
    return subprocess.run(
        command, cwd=folder, env=environment(), capture_output=True, text=True, timeout=60
    )


def test_the_manuals_tests_pass_in_a_project_of_their_own(tmp_path):
    examples = blocks("README.md", "python") + blocks("python.md", "python")
    for number, example in enumerate(examples):
        (tmp_path / f"test_{number}.py").write_text(example)
    result = run_python(tmp_path, "-m", "pytest", "-q", "-p", "no:cacheprovider")
    assert f"{''.join(examples).count('def test_')} passed" in result.stdout, result.stdout


def test_the_plugin_imports_nothing_until_it_is_used(tmp_path):
    code = "import sys, haltcross.tools.pytest_plugin; print(*sys.modules)"
    names = run_python(tmp_path, "-c", code).stdout.split()
    assert [name for name in names if name.startswith(("trio", "haltcross"))] == [
        "haltcross",
        "haltcross.tools",
        "haltcross.tools.pytest_plugin",
    ]


def test_the_fixture_serves_an_asyncio_client(haltcross):
    async def main():
        reader, writer = await asyncio.open_connection(*haltcross.address("itch"))
        writer.write(b"\0/LALICE secret    " + b"0".rjust(30))
        await reader.readexactly(33)
        haltcross.halt("ABC")
        halt_message = await reader.readuntil(b"T1  ")
        writer.close()
        return halt_message

    assert asyncio.run(main()).endswith(b"ABC     H T1  ")


@pytest.mark.haltcross(start="15:58", symbols=[{"symbol": "MINE"}])
async def test_the_fixture_works_from_a_trio_test_and_with_ouch_42(haltcross):
    bob = haltcross.client("BOB", "ouch42")
    order = bob.enter("short", 300, "MINE", 10)
    haltcross.order("MINE", "buy", 100, 10)
    bob.replace(order, 250, "10.05")
    assert (order.open, bob.position("MINE"), bob.book("MINE").ask) == (150, -100, 100_500)
    haltcross.advance(to="16:00")
    assert order.open == 0
    with pytest.raises(CommandError, match="MINE is trading"):
        haltcross.quote("MINE")


def test_a_bad_scenario_is_raised_in_the_callers_thread():
    with pytest.raises(CommandError, match="unknown key 'sped'"), run_exchange(sped=1):
        pass


def test_the_shell_runs_typed_orders_and_explains_bad_ones(tmp_path):
    typed = "buy 100 abc 99.50\nsell 40 ABC 99.50 ioc\nreplace 1 200 99.60\n"
    typed += "cancel 9\nbuy x ABC 1\norders\n"
    with serve(tmp_path, "news-halt", "--speed", 0) as served:
        command = [*HALTCROSS, "client", "--ready-file", served.ready_file]
        result = subprocess.run(command, input=typed, capture_output=True, text=True, timeout=60)
    assert "there is no order 9" in result.stdout and "x is not a whole number" in result.stdout
    assert "1  buy ABC at $99.60: 160 open, 40 filled" in result.stdout
    assert (result.returncode, result.stderr) == (0, "")
    assert served.log.count("closed: the client logged out") == 2


@pytest.mark.parametrize(
    ("options", "typed", "status", "text"),
    [
        (["--password", "wrong"], "buy 1 ABC 1", 2, "not sent: the login was rejected"),
        (["--orders", "none"], "buy 1 ABC 1", 2, "not sent: order entry is off"),
        ([], "buy 1 ABC 1 ioc extended", 0, "choose one of ioc and extended"),
        ([], "buy 1 ABC market close\norders", 0, "buy ABC at market: 1 open"),
    ],
)
def test_a_typed_order_is_never_dropped_or_changed_quietly(tmp_path, options, typed, status, text):
    with serve(tmp_path) as served:
        command = [*HALTCROSS, "client", "--ready-file", served.ready_file, *options]
        result = subprocess.run(command, input=typed, capture_output=True, text=True, timeout=60)
    assert (result.returncode, text in result.stdout) == (status, True), result


async def test_an_exchange_that_was_left_in_a_halt_is_freed():
    async with open_exchange() as exchange:
        await exchange.halt("ABC")
        await exchange.quote("ABC")
        await exchange.advance(by=2)
        stock = weakref.ref(exchange._server.venue.market.stocks["ABC"])
    del exchange
    await trio.lowlevel.checkpoint()
    gc.collect()
    assert stock() is None
