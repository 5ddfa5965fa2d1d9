"""Slow views must not keep the operator, or another firm, from the control port."""

import base64
import json
import select
from itertools import count

import pytest
import trio
import trio.testing

from haltcross.gateway.operator.control import http, views
from haltcross.gateway.sequencing import turns
from support.live import login_packet, open_live, pass_time

REST_SECONDS = turns.REST_SECONDS_MAX
HALT = b'{"command": "halt", "symbol": "ABC"}'


@pytest.fixture
def served(monkeypatch, mock_clock):
    """Make each view earn the longest pause, and list the accounts whose view was computed."""
    accounts = []
    monkeypatch.setattr(turns, "thread_time", count().__next__)
    monkeypatch.setattr(
        views, "indicator_symbols", lambda _, account: accounts.append(account.username)
    )
    return accounts


def view_request(username, path=b"/api/indicator"):
    """Return the bytes of a GET with that account's login."""
    login = base64.b64encode(username + b":secret")
    return b"GET %s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Basic %s\r\n\r\n" % (path, login)


def command_request(body):
    """Return the bytes of a POST to /api/commands."""
    head = b"POST /api/commands HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
    return head % len(body) + body


async def connect_and_send(live, data):
    stream = await trio.open_tcp_stream(*live.address("control"))
    await stream.send_all(data)
    return stream


async def reply_to(stream):
    """Read one reply, close the stream, and return the status and the JSON."""
    data = b""
    async with stream:
        while not data.endswith(b"}"):
            piece = await stream.receive_some()
            assert piece, data
            data += piece
    head, _, body = data.partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 ")
    return int(head.split()[1]), json.loads(body)


async def let_time_pass(mock_clock, seconds):
    """Move the mock clock on in half seconds, letting every task run in between."""
    for _ in range(2 * int(seconds)):
        await trio.testing.wait_all_tasks_blocked(0.01)
        await pass_time(mock_clock, 0.501)


async def test_a_view_whose_client_has_hung_up_is_never_worked_out(served, mock_clock):
    async with open_live() as live:
        await reply_to(await connect_and_send(live, view_request(b"ALICE")))
        for _ in range(20):
            await (await connect_and_send(live, view_request(b"ALICE"))).aclose()
        bob = await connect_and_send(live, view_request(b"BOB"))
        await let_time_pass(mock_clock, 2 * REST_SECONDS)
        assert served == ["ALICE", "BOB"]
        assert (await reply_to(bob))[0] == 200


async def test_a_client_that_has_only_finished_sending_gets_its_views(served, mock_clock):
    async with open_live() as live:
        await reply_to(await connect_and_send(live, view_request(b"ALICE")))
        streams = [
            await connect_and_send(live, view_request(b"BOB", path))
            for path in (b"/api/indicator", b"/api/indicator/Q")
        ]
        for stream in streams:
            await stream.send_eof()
        await let_time_pass(mock_clock, 2 * REST_SECONDS + 1)
        assert [(await reply_to(stream))[0] for stream in streams] == [200, 404]


@pytest.mark.parametrize("path", [b"/api/indicator", b"/api/console"])
async def test_views_that_fill_the_port_make_way_for_the_operator(served, path):
    async with open_live() as live:
        await reply_to(await connect_and_send(live, view_request(b"ALICE", path)))
        crowd = [
            await connect_and_send(live, view_request(b"ALICE", path))
            for _ in range(http.CONNECTIONS_MAX)
        ]
        await trio.testing.wait_all_tasks_blocked(0.05)
        operator = await connect_and_send(
            live, b""
        )  # It must not be the next to go, though it is idle.
        crowd += [await connect_and_send(live, view_request(b"ALICE", path)) for _ in range(10)]
        await trio.testing.wait_all_tasks_blocked(0.05)
        await operator.send_all(command_request(HALT))
        assert (await reply_to(operator))[0] == 200
        assert (await live.status())["symbols"]["ABC"]["state"] == "halted"
        turned_away = [stream for stream in crowd if select.select([stream.socket], [], [], 0)[0]]
        assert len(turned_away) >= 11
        assert {(await reply_to(stream))[0] for stream in turned_away} == {503}
        for stream in crowd:
            await stream.aclose()


async def test_one_firms_views_hold_up_neither_the_console_nor_another_firm(served, mock_clock):
    async with open_live() as live:
        await reply_to(await connect_and_send(live, view_request(b"ALICE")))
        crowd = [await connect_and_send(live, view_request(b"ALICE")) for _ in range(100)]
        bob = await connect_and_send(live, view_request(b"BOB"))
        crowd += [await connect_and_send(live, view_request(b"ALICE")) for _ in range(50)]
        assert (await live.http("GET", "/api/console"))[0] == 200
        await let_time_pass(mock_clock, 2 * REST_SECONDS)
        assert served == ["ALICE", "ALICE", "BOB"]
        assert (await reply_to(bob))[0] == 200
        for stream in crowd:
            await stream.aclose()


async def test_a_command_runs_to_its_end_though_its_client_has_gone(served, mock_clock):
    async with open_live(
        "speed = 0\nflow = 20\nsymbols = [{ symbol = 'ABC', previous_close = 9 }]"
    ) as live:
        await (
            await connect_and_send(live, command_request(b'{"command": "advance", "to": "10:05"}'))
        ).aclose()
        for _ in range(10_000):
            mock_clock.jump(0.05)
            now = (await live.status())["time"]
            if now == "10:05:00":
                break
    assert now == "10:05:00"


async def test_a_snapshot_is_not_made_for_a_client_that_has_gone(served, mock_clock, log):
    async with open_live() as live:
        await live.login("glimpse")
        clients = [await live.connect("glimpse") for _ in range(4)]
        for client in clients:
            await client.write(login_packet())
        for client in clients[:-1]:
            client.close()
        clients[-1].socket.shutdown(trio.socket.SHUT_WR)
        await let_time_pass(mock_clock, REST_SECONDS + 1)
        assert log.text.count("logged in") == 2
        assert (await clients[-1].rest())[-1][:2] == b"SG"
