"""Runs `mypy --strict` on programs such as a user of the package would write."""

import re
import subprocess
import sys

from support.docs import blocks
from support.process import environment

REJECTED = "# rejected"

# mypy must report every line that ends in REJECTED, and no other.
USER_PROGRAM = """
import datetime
from decimal import Decimal
from typing import Any, assert_type

import haltcross
from haltcross import nosuch  # rejected
from haltcross.engine.errors import CommandError
from haltcross.tools.blocking import run_exchange
from haltcross.tools.client import dollars, open_client
from haltcross.tools.embedded import open_exchange

assert_type(haltcross.__version__, str)
assert_type(dollars(100), Decimal)
assert_type(CommandError(), haltcross.CommandError)
haltcross.nosuch  # rejected

with haltcross.run_exchange(start="15:50") as exchange:
    assert_type(exchange, haltcross.BlockingExchange)
    assert_type(exchange.endpoints, haltcross.Endpoints)
    assert_type(exchange.address("itch"), tuple[str, int])
    assert_type(exchange.halt("ABC"), dict[str, Any])
    exchange.cancel(exchange.order("ABC", "buy", 100, Decimal("99.50"), display="hidden"))
    exchange.advance(by=datetime.timedelta(minutes=5))
    exchange.advance(to=datetime.time(16))
    exchange.speed(2.5)
    exchange.impair("A", loss=10)
    exchange.run("halt", "ABC")
    exchange.hlat("ABC")  # rejected
    exchange.advance(bye=3)  # rejected
    exchange.advance(by="soon")  # rejected
    exchange.halt()  # rejected
    exchange.halt(7)  # rejected
    exchange.order("ABC", "long", 100, "99.50")  # rejected
    exchange.order("ABC", "buy", "99.50", 100)  # rejected
    exchange.disconnect(port="fix42")  # rejected

    alice = exchange.client("ALICE", "ouch42")
    assert_type(alice, haltcross.BlockingClient)
    order = alice.enter("buy", 100, "ABC", "99.50", time_in_force="ioc", cross=None)
    assert_type(order, haltcross.Order)
    assert_type(order.price_dollars, Decimal | None)
    assert_type(order.fills_dollars[0].price, Decimal)
    book = alice.book("ABC")
    assert_type(book.bids_dollars, dict[Decimal, int])
    assert_type(book.noii_dollars, haltcross.DollarNoii | None)
    alice.entre("buy", 100, "ABC", "99.50")  # rejected
    alice.enter("buy", 100, "ABC", "99.50", tif="ioc")  # rejected
    alice.enter("buy", 100, "ABC", book.ask_dollars)  # rejected
    alice.cancel(1)  # rejected


async def trade() -> None:
    async with open_exchange() as exchange, open_client(exchange.endpoints) as client:
        assert_type(exchange, haltcross.EmbeddedExchange)
        assert_type(client, haltcross.Client)
        assert_type(await exchange.halt("ABC", "T2"), dict[str, Any])
        await exchange.hlat("ABC")  # rejected
        await exchange.advance(bye=3)  # rejected
        await exchange.breaker(4)  # rejected
        exchange.quote("ABC")  # rejected
        client.enter("long", 100, "ABC", "99.50")  # rejected
        client.enter("buy", 100, "ABC", "99.50", display="dark")  # rejected
"""


def check_user_programs(folder, *mypy_options, **variables):
    """Assert that mypy accepts the manual's examples, and rejects just the marked mistakes."""
    folder.mkdir()
    (folder / "program.py").write_text(USER_PROGRAM)
    examples = blocks("README.md", "python") + blocks("python.md", "python")
    for number, example in enumerate(examples):
        (folder / f"example_{number}.py").write_text(example)
    result = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", *map(str, mypy_options), "."],
        cwd=folder,
        env=environment() | variables,
        capture_output=True,
        text=True,
    )
    reported = set(re.findall(r"^(\S+:\d+): error", result.stdout, re.MULTILINE))
    numbered_lines = enumerate(USER_PROGRAM.splitlines(), 1)
    marked = {f"program.py:{number}" for number, line in numbered_lines if line.endswith(REJECTED)}
    assert reported == marked, result.stdout + result.stderr
