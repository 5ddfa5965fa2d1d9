"""A recording has each input where the exchange acted on it, so that it replays as it ran."""

import random
import socket
import struct
from contextlib import suppress

import pytest
import trio

from haltcross.gateway.captures.files import CaptureFile
from haltcross.gateway.captures.held_input import HeldInput
from haltcross.gateway.network import connection
from haltcross.gateway.scenario_loader import parse_scenario
from haltcross.gateway.sequencing import exchange
from haltcross.protocol import ouch50, soup
from haltcross.tools.captures.orders.verdict import replay_orders
from support.live import HEARTBEAT, LOGOUT, login_packet, open_live, packet, unsequenced

MARKET = """
speed = 0
symbols = [{ symbol = "ABC", previous_close = 100 }]
accounts = [
    { username = "ALICE", password = "secret", cancel_on_disconnect = true },
    { username = "BOB", password = "secret" },
]
"""


def order(number, side, price=10**6, **more):
    return ouch50.EnterOrder(number, side, 100, "ABC", price, **more)


def assert_replays(path):
    """Assert that a recording reruns the same, both with its timeline and by its packets alone."""
    data = path.read_bytes()
    without_timeline = data[: data.rindex(b"haltcross timeline") - 8]
    for kept in (data, without_timeline):
        path.write_bytes(kept)
        assert replay_orders(CaptureFile(path), None, []) == 0


@pytest.mark.parametrize("cut", range(60, 70))
def test_held_bytes_come_out_whole_and_no_message_before_its_turn(cut):
    start = login_packet() + HEARTBEAT
    one = packet(b"U" + bytes(12))
    two = packet(b"U2")
    data = start + one + HEARTBEAT + two + LOGOUT
    held = HeldInput(soup.FRAMING)
    written = held.add(data[: cut - 8]) + held.add(data[cut - 8 :])
    assert written.startswith(start) and len(written) < len(start + one)
    assert written + held.release(1) == start + one + HEARTBEAT
    assert held.release(1) == two + LOGOUT and held.release_all() == b""


async def test_two_long_writes_that_take_turns_are_recorded_in_the_order_they_ran(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(connection, "TURN_SECONDS", -1)
    async with open_live(MARKET, record=tmp_path / "a") as live:
        alice = await live.login()
        bob = await live.login(username="BOB")
        for client, side in ((alice, "B"), (bob, "S")):
            await client.send(*(order(n, side, 10**6 + n % 7 * 100) for n in range(1, 60)))
        flags = {m.liquidity_flag for m in await bob.replies() if m.type == "E"}
        await alice.replies()
    assert {"A", "R"} <= flags
    assert_replays(tmp_path / "a")
    assert "Not compared" not in capsys.readouterr().out


@pytest.mark.parametrize("last_packet", [LOGOUT, packet(b"U?")], ids=["logout", "breach"])
async def test_an_order_is_recorded_after_a_disconnect_whose_socket_still_lingers(
    tmp_path, last_packet
):
    async with open_live(MARKET, record=tmp_path / "a") as live:
        alice = await live.login()
        bob = await live.login(username="BOB")
        await alice.send(order(1, "B"))
        await alice.write(last_packet)
        await alice.rest()
        await bob.send(order(1, "S"))
        assert [m.type for m in await bob.replies()] == ["S", "A"]
    assert_replays(tmp_path / "a")


async def test_requests_behind_a_malformed_message_are_not_run_again(tmp_path):
    async with open_live(MARKET, record=tmp_path / "a") as live:
        alice = await live.login()
        bob = await live.login(username="BOB")
        await bob.send(order(1, "S"), b"O?", order(2, "S"), b"Q")
        await bob.rest()
        await (await live.login(username="BOB")).replies()
        await alice.send(order(1, "B"), order(2, "B"))
        assert [m.type for m in await alice.replies()] == ["S", "A", "E", "A"]
    assert_replays(tmp_path / "a")


async def test_a_cancel_with_reason_z_is_not_always_a_disconnect(tmp_path, capsys):
    async with open_live(MARKET, record=tmp_path / "a") as live:
        alice = await live.login()
        await live.command("away_quote", symbol="ABC", bid=99, ask=101)
        peg = {"display": "N", "time_in_force": "0", "appendage": ouch50.options(price_type="M")}
        await alice.send(order(1, "B", **peg), order(2, "B", 900_000))
        await alice.replies()
        await live.command("halt", symbol="ABC")
        assert [(m.type, m.reason) for m in await alice.replies()] == [("C", "Z")]
    assert_replays(tmp_path / "a")
    assert "Not compared" not in capsys.readouterr().out


@pytest.mark.parametrize("seed", range(8))
async def test_a_recording_reruns_when_accounts_come_and_go_on_a_running_clock(
    tmp_path, monkeypatch, capsys, seed
):
    monkeypatch.setattr(connection, "TURN_SECONDS", -1)
    monkeypatch.setattr(exchange, "INSTANT_TURN_SECONDS", -1)
    rng = random.Random(seed)
    numbers = iter(range(1, 10**6))

    async def connect_and_trade(name):
        client = await live.login(username=name, sequence=rng.choice([0, 1]))
        for _ in range(rng.randint(1, 4)):
            prices = (10**6 + rng.randint(-4, 4) * 100 for _ in range(rng.choice([1, 12])))
            await client.send(*(order(next(numbers), rng.choice("BS"), x) for x in prices))
        if rng.random() < 0.6:
            await client.write(LOGOUT)
            with suppress(OSError):
                await client.rest()
        client.close()

    async def trade(name):
        for _ in range(4):
            await connect_and_trade(name)
        await (await live.login(username=name)).replies()

    market = "flow = 20" + MARKET.replace("speed = 0", "speed = 5")
    async with open_live(market, record=tmp_path / "a") as live, trio.open_nursery() as nursery:
        for name in ("ALICE", "BOB"):
            nursery.start_soon(trade, name)
    assert replay_orders(CaptureFile(tmp_path / "a"), None, []) == 0
    assert all("not acted on" in line for line in capsys.readouterr().out.splitlines()[:-1])


async def test_a_timeline_still_shows_a_reply_too_many_at_the_very_end(tmp_path, capsys):
    async with open_live(MARKET, record=tmp_path / "a") as live:
        bob = await live.login(username="BOB")
        await bob.send(order(1, "B"))
        await bob.receive_through(2)
        await live.command("advance", by=2)
    terms = 'symbol = "ABC", side = "sell", shares = 9, price = 100'
    step = f'{{ at = "10:00:01", command = "order", {terms} }}'
    assert (
        replay_orders(CaptureFile(tmp_path / "a"), parse_scenario(f"{MARKET}steps = [{step}]"), [])
        == 1
    )
    assert "order 1: recorded nothing; now E Executed" in capsys.readouterr().out


async def test_a_recording_reruns_when_a_client_resets_and_returns_on_the_same_port(tmp_path):
    async with open_live(MARKET, record=tmp_path / "a") as live:
        ours = "127.0.0.1", 0
        for number in range(1, 6):
            with socket.socket() as sock:
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                sock.bind(ours)
                sock.connect(live.address("ouch50"))
                ours = sock.getsockname()
                sock.sendall(login_packet("BOB") + unsequenced(order(number, "B")))
                await trio.lowlevel.wait_readable(sock)
        await (await live.login(username="BOB")).replies()
    assert replay_orders(CaptureFile(tmp_path / "a"), None, []) == 0
