"""The limits on connections, open orders and backlog, and many sessions at once."""

import socket
import tracemalloc

import pytest
import trio

from haltcross.protocol import ouch50
from support.live import STILL_MARKET, login_packet, open_live
from support.story import lines


def order(number, side="B"):
    return ouch50.EnterOrder(number, side, 100, "ABC", 10**6)


async def test_a_connection_past_the_limit_is_told_why():
    async with open_live(STILL_MARKET + "limits = { connections = 2 }") as live:
        first = await live.login()
        await live.login("itch")
        assert await (await live.connect()).rest() == [b"+the limit of 2 connections is reached"]
        assert lines(await first.replies()) == ["S S"]


async def test_an_order_past_the_limit_is_rejected_until_there_is_room(log):
    accounts = 'accounts = [{ username = "ALICE", password = "secret", open_orders = 1 }]'
    async with open_live(STILL_MARKET + accounts) as live:
        alice = await live.login(sequence=0)
        await alice.send(order(1), order(2), ouch50.CancelOrder(1), order(3))
        assert [m.type for m in await alice.replies()] == ["A", "J", "C", "A"]
    assert "its limit of 1 open orders" in log.text


async def test_two_logins_of_one_account_get_the_same_messages():
    async with open_live() as live:
        first = await live.login(sequence=0)
        second = await live.login(sequence=0)
        await first.send(order(1))
        await second.send(order(2))
        assert await first.receive_through(3) == await second.receive_through(3)


async def log_in_stalled_reader(live):
    """Log in a feed client that never reads, and return the server's connection to it."""
    reader = await live.connect("itch")
    reader.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    await reader.write(login_packet("A0"))
    await trio.testing.wait_all_tasks_blocked()
    [served] = [c for c in live.server.ports.connections if c.port_name == "itch"]
    served.tcp._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
    return served


def accounts(count):
    rows = (f'{{ username = "A{n}", password = "secret" }}' for n in range(count))
    return f"accounts = [{', '.join(rows)}]\n"


async def test_a_reader_that_falls_too_far_behind_is_dropped(log):
    async with open_live(STILL_MARKET + accounts(1) + "limits = { backlog_bytes = 50000 }") as live:
        await log_in_stalled_reader(live)
        trader = await live.login(username="A0")
        for first in range(1, 10_000, 500):
            await trader.send(*map(order, range(first, first + 500)))
            await trader.replies()
    assert "closed: it has fallen more than 50,000 bytes behind" in log.text


@pytest.mark.usefixtures("usual_collector")
@pytest.mark.long
async def test_200_sessions_trade_beside_a_stalled_reader_and_a_sender_of_junk(mock_clock):
    """The wall clock stands still, so anyone who had to wait for those two would wait for ever."""
    fills = []

    async def trade(client, side):
        for first in range(1, 101, 20):
            await client.send(*(order(n, side) for n in range(first, first + 20)))
            fills.extend(m.quantity for m in await client.replies() if m.type == "E")

    async def send_junk(live):
        for n in range(40):
            junk = await live.connect("itch" if n % 2 else "ouch50")
            await junk.write(bytes(range(n, 256)) * 20)
            await junk.rest()

    async with open_live(STILL_MARKET + accounts(200)) as live:
        stalled = await log_in_stalled_reader(live)
        clients = [await live.login(username=f"A{n}") for n in range(200)]
        tracemalloc.start()
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(send_junk, live)
                for n, client in enumerate(clients):
                    nursery.start_soon(trade, client, "S" if n % 2 else "B")
            grown, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        for client in clients:
            fills.extend(m.quantity for m in await client.replies() if m.type == "E")
        assert sum(fills) == 200 * 100 * 100
        assert stalled.backlog > 400_000 and len(stalled.tcp.unsent) <= 1 << 17
        assert grown < 400 * 200 * 100  # The streams themselves are about 170 bytes an order.
