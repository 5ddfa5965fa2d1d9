"""A recording has each input where the exchange acted on it, so that it replays as it ran."""

import pytest

from haltcross.gateway.captures.files import CaptureFile
from haltcross.gateway.captures.held_input import HeldInput
from haltcross.gateway.network import connection
from haltcross.protocol import ouch50
from haltcross.tools.captures.orders.verdict import report
from support.live import HEARTBEAT, LOGOUT, login_packet, open_live, packet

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


def assert_replays(path, capsys):
    assert report(CaptureFile(path), None, []) == 0
    assert "Not compared" not in capsys.readouterr().out


@pytest.mark.parametrize("cut", range(60, 70))
def test_held_bytes_come_out_whole_and_no_message_before_its_turn(cut):
    start, one, two = login_packet() + HEARTBEAT, packet(b"U" + bytes(12)), packet(b"U2")
    data, held = start + one + HEARTBEAT + two + LOGOUT, HeldInput()
    written = held.add(data[: cut - 8]) + held.add(data[cut - 8 :])
    assert written.startswith(start) and len(written) < len(start + one)
    assert written + held.release(1) == start + one + HEARTBEAT
    assert held.release(1) == two + LOGOUT and held.release_all() == b""


async def test_two_long_writes_that_take_turns(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(connection, "TURN_SECONDS", -1)
    async with open_live(MARKET, record=tmp_path / "a") as live:
        alice, bob = await live.login(), await live.login(username="BOB")
        for client, side in ((alice, "B"), (bob, "S")):
            await client.send(*(order(n, side, 10**6 + n % 7 * 100) for n in range(1, 60)))
        flags = {m.liquidity_flag for m in await bob.replies() if m.type == "E"}
        await alice.replies()
    assert {"A", "R"} <= flags
    assert_replays(tmp_path / "a", capsys)


@pytest.mark.parametrize("last_words", [LOGOUT, packet(b"U?")], ids=["logout", "breach"])
async def test_an_order_that_comes_while_a_leavers_socket_lingers(tmp_path, capsys, last_words):
    async with open_live(MARKET, record=tmp_path / "a") as live:
        alice, bob = await live.login(), await live.login(username="BOB")
        await alice.send(order(1, "B"))
        await alice.write(last_words)
        await alice.rest()
        await bob.send(order(1, "S"))
        assert [m.type for m in await bob.replies()] == ["S", "A"]
    assert report(CaptureFile(tmp_path / "a"), None, []) == 0


async def test_what_stands_behind_a_malformed_message_is_not_run(tmp_path):
    async with open_live(MARKET, record=tmp_path / "a") as live:
        alice, bob = await live.login(), await live.login(username="BOB")
        await bob.send(order(1, "S"), b"O?", order(2, "S"), b"Q")
        await bob.rest()
        await (await live.login(username="BOB")).replies()
        await alice.send(order(1, "B"), order(2, "B"))
        assert [m.type for m in await alice.replies()] == ["S", "A", "E", "A"]
    assert report(CaptureFile(tmp_path / "a"), None, []) == 0


async def test_a_cancel_with_reason_z_is_not_always_a_disconnect(tmp_path, capsys):
    async with open_live(MARKET, record=tmp_path / "a") as live:
        alice = await live.login()
        await live.command("away_quote", symbol="ABC", bid=99, ask=101)
        peg = {"display": "N", "time_in_force": "0", "appendage": ouch50.options(price_type="M")}
        await alice.send(order(1, "B", **peg), order(2, "B", 900_000))
        await alice.replies()
        await live.command("halt", symbol="ABC")
        assert [(m.type, m.reason) for m in await alice.replies()] == [("C", "Z")]
    assert_replays(tmp_path / "a", capsys)
