"""Logins, replay, timers and bad bytes."""

import pytest

from haltcross.protocol import ouch50
from support.live import HEARTBEAT, LOGOUT, login_packet, open_live, packet, pass_time, unsequenced


def bid(number, price=990_000):
    return ouch50.EnterOrder(number, "B", 100, "ABC", price)


def closings(log):
    """Return the logged reason for each connection that has closed."""
    return [line.partition("closed: ")[2] for line in log.messages if "closed: " in line]


@pytest.mark.parametrize("port", ["ouch50", "itch"])
@pytest.mark.parametrize(
    "login",
    [
        login_packet(),
        login_packet("alice", "SECRET", "TODAY"),
        packet(b"LALICE secret    TODAY     " + b"1".ljust(20)),
        packet(login_packet()[2:] + b"15000"),
    ],
    ids=["plain", "any case", "padded on the right", "version 4.10"],
)
async def test_login_is_accepted(port, login):
    async with open_live() as live:
        client = await live.connect(port)
        await client.write(login)
        assert await client.packet() == b"A     TODAY" + b"1".rjust(20)
        first = await client.packet()
        assert (first[:2], first[-1:]) == (b"SS", b"S" if port == "ouch50" else b"O")


@pytest.mark.parametrize(
    ("login", "reply", "cause"),
    [
        (login_packet("EVE"), b"JA", "there is no account 'EVE'"),
        (login_packet(password="guess"), b"JA", "wrong password for ALICE"),
        (login_packet(session="OLD"), b"JS", "session 'OLD' is not the current one"),
    ],
)
async def test_login_is_rejected_and_an_order_behind_it_is_not_entered(log, login, reply, cause):
    async with open_live() as live:
        client = await live.connect()
        await client.write(login + unsequenced(bid(1)))
        assert await client.rest() == [reply]
        assert (await live.status())["symbols"]["ABC"]["bid"] is None
    assert cause in closings(log)[0]


@pytest.mark.parametrize(("wanted", "granted"), [(1, 1), (3, 3), (4, 4), (5, 5), (0, 5), (99, 5)])
async def test_replay_gives_the_same_bytes(wanted, granted):
    async with open_live() as live:
        first = await live.login()
        await first.send(bid(1), bid(2), bid(3))
        stream = [b"S" + await first.receive_bytes() for _ in range(4)]
        first.close()
        again = await live.login(sequence=wanted)
        await again.write(LOGOUT)
        assert (again.next_sequence, await again.rest()) == (granted, stream[granted - 1 :])


async def test_a_logout_does_not_cut_off_replies_that_were_still_queued():
    async with open_live() as live:
        first = await live.login()
        await first.send(*map(bid, range(1, 3001)))
        await first.receive_through(3001)
        again = await live.connect()
        await again.write(login_packet() + LOGOUT)
        assert len(await again.rest()) == 1 + 3001


async def test_heartbeats_follow_the_wall_clock_and_keep_a_client_alive(mock_clock, log):
    async with open_live() as live:
        client = await live.login(sequence=0)
        for _ in range(20):
            await pass_time(mock_clock, 1)
            await client.write(HEARTBEAT)
        await client.write(LOGOUT)
        assert [await client.packet() for _ in range(21)] == [b"H"] * 20 + [None]
    assert closings(log) == ["the client logged out"]


@pytest.mark.parametrize(
    ("sent", "seconds", "cause"),
    [
        (b"", 30, "no login was completed within 30 s"),
        (login_packet(), 15, "the client sent nothing, not even a heartbeat, for 15 s"),
        (
            packet(login_packet()[2:] + b" 3000"),
            4,  # With a heartbeat's grace
            "the client sent nothing, not even a heartbeat, for 4 s",
        ),
    ],
)
async def test_a_silent_client_is_dropped_on_time(mock_clock, log, sent, seconds, cause):
    async with open_live() as live:
        client = await live.connect()
        await client.write(sent)
        await pass_time(mock_clock, seconds - 0.125)
        assert closings(log) == []
        await pass_time(mock_clock, 0.125)
        assert closings(log) == [cause]
        await client.rest()


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        (LOGOUT, "the client logged out"),
        (b"\x00\x00", "a packet has length 0"),
        (b"GET / HTTP/1.1\r\n", "'T' is not a SoupBinTCP packet type"),
        (packet(b"H"), "a client may not send ServerHeartbeat"),
        (packet(b"Rx"), "has length 2; it must be 1"),
        (login_packet(), "LoginRequest (L) arrived after login"),
        (unsequenced(b"?"), "'?'"),
        (unsequenced(ouch50.encode(bid(2))[:20]), "EnterOrder"),
        (unsequenced(ouch50.encode(bid(2))[:20]) + LOGOUT, "EnterOrder"),
    ],
)
async def test_only_orders_ahead_of_a_logout_or_a_bad_packet_are_entered_and_answered(
    log, ending, cause
):
    async with open_live() as live:
        alice = await live.login(sequence=0)
        bob = await live.login(username="BOB", sequence=0)
        await alice.write(unsequenced(bid(1)) + ending + unsequenced(bid(3, 995_000)))
        assert [body[:2] for body in await alice.rest()] == [b"SA"]
        [line] = closings(log)
        assert cause in line

        await bob.send(ouch50.EnterOrder(1, "S", 500, "ABC", 980_000))
        _, *fills = await bob.replies()
        assert [(fill.quantity, fill.price) for fill in fills] == [(100, 990_000)]


async def test_an_order_sent_to_the_feed_is_explained(log):
    async with open_live() as live:
        client = await live.login("itch", sequence=0)
        await client.send(bid(1))
        assert await client.rest() == []
    assert "orders go to an OUCH port" in closings(log)[0]
