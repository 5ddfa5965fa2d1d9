"""Teams share one exchange, so nothing that one client does may reach another."""

import os
import resource
import signal
import socket
import time
from contextlib import ExitStack

import pytest
import trio
import trio.testing

from haltcross.engine.trading import entry
from haltcross.gateway.network import mold
from haltcross.gateway.network.recent_messages import RecentMessages
from haltcross.gateway.sequencing import turns
from haltcross.protocol import ouch50
from haltcross.tools.control.client import ControlClient
from support.blocking import Blocking
from support.live import (
    HEARTBEAT,
    STILL_MARKET,
    login_packet,
    open_live,
    packet,
    pass_time,
    unsequenced,
)
from support.process import serve
from support.story import lines

CANCEL_ON_DISCONNECT = (
    'accounts = [{ username = "ALICE", password = "secret", cancel_on_disconnect = true }]'
)


def bid(number, shares=100):
    return ouch50.EnterOrder(number, "B", shares, "ABC", 990_000)


@pytest.mark.meets_a_bug
async def test_an_error_of_ours_ends_one_connection_and_the_journal_still_opens(
    monkeypatch, tmp_path, log
):
    real_rest = entry.rest

    def rest_then_fail_for_13_shares(market, order):
        real_rest(market, order)
        if order.leaves == 13:
            raise ZeroDivisionError

    monkeypatch.setattr(entry, "rest", rest_then_fail_for_13_shares)
    async with open_live(journal=tmp_path) as live:
        alice = await live.login(sequence=0)
        bob = await live.login(username="BOB", sequence=0)
        feed = await live.login("itch", sequence=0)
        await alice.send(bid(1), bid(2, 13), bid(3))
        with pytest.raises(ConnectionResetError):
            await alice.rest()
        await bob.send(bid(1, 200))
        assert lines(await bob.replies()) == ["A 1 B 200 99.00"]
        assert [(await feed.receive()).shares for _ in range(3)] == [100, 13, 200]
    assert (
        "ouch50 ALICE" in log.text and "an error in haltcross itself (ZeroDivisionError" in log.text
    )
    async with open_live(journal=tmp_path) as live:
        assert (await live.status())["session"] == "TODAY"
    assert "record 3 meets an error in haltcross" in log.text


@pytest.mark.meets_a_bug
@pytest.mark.parametrize("port", ["ouch42", "itch", "glimpse"])
@pytest.mark.parametrize("moment", ["opened", "login", "closed"])
async def test_an_error_in_a_tap_ends_only_that_connection(monkeypatch, port, moment):
    real_method = getattr(RecentMessages, moment)

    def fail(tap, connection, *rest):
        real_method(tap, connection, *rest)
        assert connection.port_name != port

    monkeypatch.setattr(RecentMessages, moment, fail)
    async with open_live() as live:
        alice, other = await live.login(sequence=0), await live.connect(port)
        await other.write(login_packet())
        other.close()
        while not live.server.venue.bugs.counts:
            await alice.replies()
        await alice.send(bid(1))
        assert lines(await alice.replies()) == ["A 1 B 100 99.00"]


@pytest.mark.meets_a_bug
async def test_an_error_in_one_re_request_does_not_stop_the_next(monkeypatch):
    real_retransmission = mold._retransmission

    def fail_for_one_message(venue, first, count):
        if count == 1:
            raise ZeroDivisionError
        return real_retransmission(venue, first, 1)

    monkeypatch.setattr(mold, "_retransmission", fail_for_one_message)
    async with open_live() as live:
        with trio.socket.socket(type=socket.SOCK_DGRAM) as line:
            for count in (1, 2):
                await line.sendto(
                    b"TODAY     " + (1).to_bytes(8) + count.to_bytes(2), live.address("rerequest")
                )
            assert (await line.recv(2000))[18:20] == b"\0\1"


@pytest.mark.parametrize(
    "flood", [unsequenced(ouch50.CancelOrder(9)), HEARTBEAT], ids=["cancels", "beats"]
)
async def test_another_client_is_served_in_the_middle_of_a_long_read(monkeypatch, flood):
    """The CPU clock is replaced by one that moves a millisecond each time it is read."""
    ticks = iter(range(10**9))
    monkeypatch.setattr(turns, "thread_time", lambda: next(ticks) / 1000)
    monkeypatch.setattr(turns, "perf_counter", iter(range(10**9)).__next__)
    async with open_live() as live:
        alice = await live.login(sequence=0)
        bob = await live.login(username="BOB", sequence=0)
        alice.socket._sock.sendall(flood * 2500 + unsequenced(bid(1)))
        await bob.send(bid(1))
        first, last = await bob.receive(), await alice.receive()
        assert (first.order_reference, last.order_reference) == (1, 2)


async def test_a_snapshot_is_of_one_instant_though_the_market_moves_while_it_is_made(monkeypatch):
    monkeypatch.setattr(turns.Turn, "is_over", lambda turn: True)
    async with open_live() as live:
        alice = await live.login(sequence=0)
        await alice.send(*map(bid, range(1, 3001)))
        await alice.replies()
        last = (await live.status())["itch_sequence"]
        viewer = await live.login("glimpse")
        await alice.send(ouch50.CancelOrder(3000), bid(3001))
        shown = []
        while (message := await viewer.receive()).type != "G":
            if message.type == "A":
                shown.append(message.order_reference)
        assert (shown, message.sequence_number) == (list(range(1, 3001)), last + 1)


async def test_a_client_that_sends_heartbeats_at_its_own_timeout_is_not_dropped(mock_clock):
    async with open_live() as live:
        client = await live.connect()
        await client.write(packet(login_packet(sequence=0)[2:] + b" 1000"))
        await client.packet()
        for _ in range(5):
            await pass_time(mock_clock, 1.01)
            await client.write(HEARTBEAT)
        client.next_sequence = 0
        assert await client.replies() == []


@pytest.mark.parametrize("stall", [16, 600])
async def test_what_arrived_during_our_stall_is_read_before_anyone_is_judged(mock_clock, stall):
    async with open_live(STILL_MARKET + CANCEL_ON_DISCONNECT) as live:
        alice = await live.login(sequence=0)
        silent = await live.login("itch")
        late = await live.connect("itch")
        await alice.send(bid(1))
        await alice.replies()
        alice.socket._sock.sendall(HEARTBEAT)  # With no turn for the server before the jump
        late.socket._sock.sendall(login_packet())
        mock_clock.jump(stall)
        await silent.rest()
        assert (await alice.replies(), (await late.packet())[:1]) == ([], b"A")


def test_sigstop_for_longer_than_the_idle_limit_drops_nobody_who_sent_heartbeats(tmp_path):
    (tmp_path / "day.toml").write_text(
        "limits.idle_seconds = 3" + STILL_MARKET + CANCEL_ON_DISCONNECT
    )
    with serve(tmp_path, tmp_path / "day.toml") as served:
        alice = Blocking(served.address("ouch50"), sequence=0)
        alice.send(bid(1))
        alice.through(1)
        served.process.send_signal(signal.SIGSTOP)
        for _ in range(4):  # The system stops the process, so no virtual clock can stand in.
            time.sleep(0.8)
            alice.socket.sendall(HEARTBEAT)
        served.process.send_signal(signal.SIGCONT)
        alice.send(b"Q")
        assert [message[:1] for message in alice.through(2)] == [b"A", b"Q"]


def test_with_no_file_descriptors_left_callers_are_still_answered(tmp_path):
    with serve(tmp_path) as served, ExitStack() as stack:
        control = ControlClient("{}:{}".format(*served.address("control")))
        pid = served.process.pid
        alice = Blocking(served.address("ouch50"), sequence=0)
        most = len(os.listdir(f"/proc/{pid}/fd")) + 5  # noqa: PTH208
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (most, most))

        def connect(port):
            return stack.enter_context(socket.create_connection(served.address(port), 20))

        crowd = [connect("itch") for _ in range(30)]
        assert crowd[-1].recv(99)[2:] == b"+the exchange has run out of file descriptors"
        for _ in range(10):
            connect("control")
        assert [control.get()["phase"] for _ in range(10)] == ["market"] * 10
        alice.send(b"Q")
        assert alice.through(1)[0][:1] == b"Q"
    assert served.log.count("run out of file descriptors") == 1
