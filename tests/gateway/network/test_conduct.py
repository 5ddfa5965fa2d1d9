"""The lapses that the exchange records against a client."""

import pytest
import trio

from haltcross.protocol import ouch42, ouch50
from support.live import HEARTBEAT, LOGOUT, open_live, packet, pass_time, unsequenced


def bid(number, shares=100, **fields):
    return ouch50.EnterOrder(number, "B", shares, "ABC", 990_000, **fields)


def bid42(shares):
    return ouch42.EnterOrder("A", "B", shares, "ABC", 990_000)


async def lapses(live):
    return [record["lapse"] for record in (await live.status())["conduct"]]


@pytest.mark.parametrize(
    ("port", "sent", "expected"),
    [
        ("ouch50", unsequenced(bid(1), bid(1), bid(2, cross_type="S")), []),
        ("ouch50", unsequenced(bid(1), bid(1, 200)), ["reused_identifier"]),
        ("ouch50", unsequenced(bid(5), bid(3)), ["reused_identifier"]),
        ("ouch42", unsequenced(bid42(100), bid42(100), bid42(200)), ["reused_identifier"]),
        ("ouch50", unsequenced(bid(1, display="?"), bid(2, 0), b"X"), ["malformed"] * 3),
        ("ouch50", packet(b"H"), ["wrong_direction"]),
        ("itch", unsequenced(bid(1)), ["wrong_direction"]),
    ],
)
async def test_a_bad_request_is_recorded_as_a_lapse_and_a_true_resend_is_not(
    log, port, sent, expected
):
    async with open_live() as live:
        client = await live.login(port)
        await client.write(sent + LOGOUT)
        await client.rest()
        assert await lapses(live) == expected
    assert log.text.count(f"conduct: {port} ALICE") == len(expected)


async def test_a_skip_on_the_feed_is_seen_while_another_account_reads_it():
    async with open_live() as live:
        await live.login("itch", "BOB")
        client = await live.login("itch")
        await client.write(LOGOUT)
        await client.rest()
        await live.login("itch", sequence=9999)
        assert await lapses(live) == ["wrong_sequence"]


@pytest.mark.parametrize(
    ("wanted", "expected"), [(1, []), (2, []), (3, ["wrong_sequence"]), (0, ["wrong_sequence"])]
)
async def test_a_login_that_skips_unsent_messages_is_a_lapse(wanted, expected):
    async with open_live() as live:
        client = await live.login()
        await live.command("withhold")
        await client.write(unsequenced(bid(1), bid(2)) + LOGOUT)
        assert len(await client.rest()) == 1
        await live.login(sequence=wanted)
        assert await lapses(live) == expected


async def test_heartbeats_are_late_only_by_time_that_the_server_itself_saw_pass(mock_clock):
    async with open_live() as live:
        client = await live.login()
        await pass_time(mock_clock, 10)  # As if the server had stalled
        for _ in range(5):
            await client.write(HEARTBEAT)
            for _ in range(2):
                await pass_time(mock_clock, 0.5)
        assert await lapses(live) == []
        for _ in range(9):
            await pass_time(mock_clock, 0.5)
        assert await lapses(live) == ["late_heartbeat"]


async def test_logins_are_a_reconnect_storm_only_when_they_come_fast(mock_clock):
    async with open_live() as live:
        for pause, expected in ((0.25, []), (0.1, ["reconnect_storm"])):
            for _ in range(12):
                (await live.login()).close()
                await pass_time(mock_clock, pause)
            assert await lapses(live) == expected


async def test_a_client_is_not_late_while_the_exchange_is_too_busy_to_read_it(autojump_clock):
    async with open_live() as live:
        client = await live.login()
        venue = live.server.venue
        catch_up = venue.catch_up

        async def catch_up_after_a_long_instant():
            venue.catch_up = catch_up
            for _ in range(10):
                await trio.sleep(0.5)
                await client.write(HEARTBEAT)
            await catch_up()

        venue.catch_up = catch_up_after_a_long_instant
        began = trio.current_time()
        await client.send(bid(1))
        while (await client.receive()).type != "A":
            pass
        assert trio.current_time() - began >= 5
        assert list(live.server.conduct.lapses) == []
