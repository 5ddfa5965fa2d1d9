"""The faults that act on connections and logins, seen from a client's socket."""

import pytest
import trio

from haltcross.gateway.config.commands import read_command
from haltcross.gateway.sequencing import active_faults
from haltcross.protocol import ouch50
from support.live import HEARTBEAT, STILL_MARKET, login_packet, open_live, pass_time, unsequenced
from support.story import lines


def bid(number):
    return ouch50.EnterOrder(number, "B", 100, "ABC", 990_000)


async def waiting_bytes(client):
    """Return the bytes that are waiting once the server is at rest."""
    await trio.testing.wait_all_tasks_blocked()
    try:
        return client.socket._sock.recv(1 << 16)
    except BlockingIOError:
        return b""


async def test_a_disconnect_hits_only_its_target_in_the_way_that_was_asked():
    async with open_live() as live:
        bob = await live.login(username="BOB")
        feed = await live.login("itch", sequence=0)
        endings = []
        for how in ("clean", "mid_packet", "reset"):
            alice = await live.login(sequence=0)
            reply = await live.command("disconnect", account="alice", port="ouch50", how=how)
            assert reply["connections"] == 1
            try:
                endings.append([await alice.socket.recv(99), await alice.socket.recv(99)])
            except ConnectionResetError:
                endings.append("reset")
        assert endings == [[b"", b""], [b"\0\1", b""], "reset"]
        await bob.send(bid(1))
        assert (await feed.receive()).type == "A"


async def test_a_disconnect_is_carried_out_at_the_limit_of_faults(monkeypatch):
    monkeypatch.setattr(active_faults, "ACTIVE_FAULTS_MAX", 1)
    async with open_live() as live:
        await live.login(sequence=0)
        await live.command("withhold")
        status, _ = await live.http("POST", "/api/commands", {"command": "withhold"})
        assert status == 409
        reply = await live.command("disconnect")
        assert reply["connections"] == 1


async def test_withheld_acknowledgements_leave_heartbeats_and_survive_a_drop(mock_clock):
    async with open_live() as live:
        alice = await live.login(sequence=0)
        await live.command("withhold", account="ALICE")
        await alice.send(bid(1))
        await pass_time(mock_clock, 1)
        assert await waiting_bytes(alice) == b"\0\1H"
        assert (await live.status())["symbols"]["ABC"]["bid"] == "99.00"
        await live.command("disconnect", how="mid_packet")
        assert (await waiting_bytes(alice))[:4] == b"\0\x41SA"
        await live.command("clear_faults")
        again = await live.login(sequence=2)
        await again.send(bid(1))
        assert lines(await again.replies()) == ["A 1 B 100 99.00"]


async def test_silence_ends_on_time_and_spares_a_new_connection(mock_clock):
    async with open_live() as live:
        alice = await live.login(sequence=0)
        await live.command("silence", seconds=5)
        await alice.send(bid(1))
        await pass_time(mock_clock, 4.5)
        assert await waiting_bytes(alice) == b""
        assert (await (await live.login(sequence=2)).receive()).type == "A"
        await pass_time(mock_clock, 0.5)
        assert (await waiting_bytes(alice))[2:4] == b"SA"


@pytest.mark.parametrize(
    ("fault", "sizes"),
    [
        ({"command": "delay", "by": 0.5}, [0, 67, 67]),
        ({"command": "coalesce", "every": 0.5}, [0, 134, 0]),
    ],
)
async def test_delay_keeps_the_spacing_and_coalescing_removes_it(mock_clock, fault, sizes):
    async with open_live() as live:
        alice = await live.login(sequence=0)
        received = []
        await live.command(**fault)
        for step in range(3):
            if step < 2:
                await alice.send(bid(step + 1))
            await pass_time(mock_clock, 0.25)
            received.append(len(await waiting_bytes(alice)))
        assert received == sizes


async def test_fragments_are_seeded_and_add_up(mock_clock):
    async def pieces():
        async with open_live() as live:
            alice = await live.login(sequence=0)
            received = []
            await live.command("fragment", size=9)
            await alice.send(bid(1))
            while piece := await waiting_bytes(alice):
                received.append(piece)
                await pass_time(mock_clock, 0.002)
            await live.command("clear_faults")
            assert b"".join(received)[3:] == await (await live.login(sequence=2)).receive_bytes()
            return received

    first = await pieces()
    assert first == await pieces()
    assert len(first) > 7 and max(map(len, first)) <= 9


async def test_refused_logins_and_forced_rejects_count_down(log):
    async with open_live() as live:
        await live.command("refuse_logins", account="ALICE", count=1, code="S")
        await live.command("reject_orders", port="ouch50", count=2, reason="halted")
        client = await live.connect()
        await client.write(login_packet())
        assert await client.rest() == [b"JS"]
        alice = await live.login(sequence=0)
        await alice.send(bid(1), ouch50.CancelOrder(1), bid(2), bid(3))
        assert lines(await alice.replies()) == ["J 1 HALTED", "J 2 HALTED", "A 3 B 100 99.00"]
        assert (await live.status())["faults"] == []
    assert "the `reject_orders` fault" in log.text


async def test_a_throttle_rejects_new_orders_but_not_cancels(mock_clock):
    async with open_live() as live:
        await live.command("throttle", rate=2)
        alice = await live.login(sequence=0)
        await alice.send(bid(1), bid(2), bid(3), ouch50.CancelOrder(1))
        assert lines(await alice.replies())[2:] == ["J 3 RISK_PORT_MESSAGE_RATE", "C 1 100 U"]
        await pass_time(mock_clock, 1)
        await alice.send(bid(4))
        assert lines(await alice.replies()) == ["A 4 B 100 99.00"]


async def test_after_a_failover_the_backup_has_the_same_session():
    async with open_live() as live:
        alice = await live.login()
        await alice.send(bid(1))
        before = await alice.replies()
        await live.command("failover", port="ouch50")
        with pytest.raises(ConnectionResetError):
            await alice.rest()
        with pytest.raises((ConnectionError, trio.BrokenResourceError)):
            await live.login()
        backup = await live.login("ouch50_backup", session="TODAY")
        assert await backup.receive_through(2) == before
        await live.command("clear_faults", port="ouch50")
        await (await live.login()).write(HEARTBEAT)


async def test_a_fault_can_be_a_step_and_must_aim_at_something():
    steps = 'steps = [{ command = "reject_orders", account = "BOB" }]'
    async with open_live(STILL_MARKET + steps) as live:
        assert (await live.status())["faults"] == ["reject_orders account=BOB"]
        for table, status in (
            ({"command": "silence", "account": "EVE"}, 404),
            ({"command": "impair", "line": "A", "loss": 5}, 404),
            ({"command": "impair", "loss": 101}, 400),
            ({"command": "delay", "by": 1, "port": "ouch"}, 400),
        ):
            assert (await live.http("POST", "/api/commands", table))[0] == status


async def test_clearing_a_long_delay_frees_what_waited(mock_clock):
    async with open_live() as live:
        alice = await live.login(sequence=0)
        await live.command("delay", by=3600)
        await alice.send(bid(1))
        assert await waiting_bytes(alice) == b""
        await live.command("clear_faults")
        assert (await waiting_bytes(alice))[2:4] == b"SA"


async def test_a_failover_also_stops_a_client_that_had_only_connected():
    async with open_live() as live:
        early = await live.connect()
        await live.command("failover", port="ouch50")
        await early.write(login_packet() + unsequenced(bid(1)))
        with pytest.raises(ConnectionResetError):
            await early.rest()
        assert (await live.status())["symbols"]["ABC"]["bid"] is None


async def test_a_resend_does_not_use_up_a_forced_reject():
    async with open_live() as live:
        alice = await live.login(sequence=0)
        await alice.send(bid(1))
        await live.command("reject_orders", count=1, reason="closed")
        await live.command("reject_orders", count=1)
        await alice.send(bid(1), bid(2), bid(3), bid(4))
        assert lines(await alice.replies())[1:3] == ["J 2 OTHER", "J 3 DESTINATION_CLOSED"]


@pytest.mark.parametrize("attempt", range(8))
async def test_nothing_follows_a_drop_even_if_a_fault_has_just_woken_the_writer(attempt):
    async with open_live() as live:
        feed = await live.login("itch", sequence=0)
        exchange = live.server.venue
        await trio.testing.wait_all_tasks_blocked()
        order = {"command": "order", "symbol": "ABC", "side": "buy", "shares": 1, "price": 1}
        for command in {"command": "refuse_logins"}, {"command": "disconnect"}, order:
            await exchange.run(read_command(command))
        assert await feed.rest() == []


async def test_chatter_comes_before_the_login_and_takes_no_number():
    async with open_live() as live:
        await live.command("chatter")
        alice = await live.connect()
        await alice.write(login_packet())
        assert [(await alice.packet())[:1] for _ in range(3)] == [b"+", b"A", b"S"]
        await alice.send(bid(1))
        assert [(await alice.packet())[:1] for _ in range(2)] == [b"+", b"S"]
        await live.command("clear_faults")
        assert (await live.login(sequence=0)).next_sequence == 3


@pytest.mark.parametrize(("by", "wanted", "granted"), [(-2, 4, 2), (2, 1, 3), (-9, 4, 1)])
async def test_a_shifted_login_is_served_from_the_number_that_it_is_granted(by, wanted, granted):
    async with open_live() as live:
        await live.command("shift_logins", by=by, count=1)
        shifted = await live.login("itch", sequence=wanted)
        usual = await live.login("itch")
        assert (shifted.next_sequence, usual.next_sequence) == (granted, 1)
        assert await shifted.receive() == (await usual.receive_through(granted))[-1]


@pytest.mark.parametrize(("after", "bytes_after_login"), [(0, 7), (1, 13 + 34)])
async def test_a_login_is_cut_off_in_a_replayed_message_or_in_a_live_one(after, bytes_after_login):
    async with open_live() as live:
        await live.command("cut_off", after=after, count=1)
        alice = await live.connect()
        data = b""
        await alice.write(login_packet())
        await trio.testing.wait_all_tasks_blocked()
        await (await live.login()).send(bid(1))
        while more := await alice.socket.recv(999):
            data += more
    # Login Accepted has 33 bytes, a System Event's packet 13, and an Accepted's 67.
    assert len(data) == 33 + bytes_after_login
