"""The in-process exchange while a test has frozen time."""

import socket
import subprocess
import sys

import pytest
import trio
from freezegun import freeze_time

from haltcross.tools.client import open_client
from haltcross.tools.embedded import open_exchange
from support.process import environment

both_versions = pytest.mark.parametrize("version", ["ouch50", "ouch42"])


def bid(client, shares=100):
    return client.enter("buy", shares, "ABC", "99")


@both_versions
@pytest.mark.timeout(60)
@pytest.mark.parametrize("options", [{}, {"tick": True}, {"auto_tick_seconds": 3600}], ids=str)
def test_the_fixture_works_while_time_is_frozen_and_moved(haltcross, version, options, log):
    with freeze_time("2020-01-01", **options) as frozen:
        first = haltcross.client("ALICE", version)
        second = haltcross.client("ALICE", version)
        for moment in ("2040-01-01", "1990-01-01"):
            frozen.move_to(moment)
            assert (bid(first, 100).open, bid(second, 200).open) == (100, 200)
    assert bid(first).open == 100
    assert first.book("ABC").bids[990_000] == 700
    assert "closed" not in log.text


def test_time_may_be_frozen_before_anything_of_ours_is_imported(tmp_path):
    program = """
import freezegun
with freezegun.freeze_time("2020-01-01"):
    from haltcross.tools.blocking import run_exchange
    with run_exchange() as exchange:
        alice = exchange.client()
        exchange.disconnect()
        print(alice.enter("buy", 100, "ABC", "99").open)
"""
    options = {"cwd": tmp_path, "env": environment(), "text": True, "timeout": 120}
    assert subprocess.check_output([sys.executable, "-c", program], **options) == "100\n"


@pytest.mark.timeout(60)
def test_an_exchange_on_a_frozen_trio_clock_closes_though_a_client_stays(monkeypatch):
    async def trade(idle_socket):
        async with open_exchange() as exchange, open_client(exchange.endpoints) as client:
            idle_socket.connect(exchange.address("ouch50"))
            await client.ready()
            order = bid(client)
            await exchange.order("ABC", "sell", 100, "99")
            await client.until(lambda: order.filled)
        return order.filled

    monkeypatch.setattr("haltcross.tools.embedded.CLOSING_SECONDS", 0.1)
    with freeze_time("2020-01-01"), socket.socket() as idle_socket:
        assert trio.run(trade, idle_socket) == 100
