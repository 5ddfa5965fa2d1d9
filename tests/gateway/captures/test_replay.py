"""Replaying a capture's ITCH to clients: its bytes, its pace, and the choice of messages."""

import os
import tracemalloc
from contextlib import ExitStack, asynccontextmanager
from math import inf
from pathlib import Path

import pytest
import trio

from haltcross.engine.errors import InvalidError
from haltcross.gateway.captures.files import CaptureFile
from haltcross.gateway.captures.replay_groups import ReplayOptions
from haltcross.gateway.scenario_loader import parse_scenario
from haltcross.gateway.startup import open_replay
from haltcross.protocol import mold
from haltcross.protocol.captures.files.binaryfile import SAMPLE_BYTES
from support.frames import add, blocks
from support.live import Live, open_live, pass_time
from support.needs import samples
from support.offline import ns
from support.samples import binaryfile_messages

EVENT = b"S" + bytes(4) + ns("10:00:00").to_bytes(6) + b"Q"
TIMED = [EVENT] + [
    add(n, "XYZ" if n % 2 else "ABC", ns("10:00:00") + seconds * 10**9)
    for n, seconds in enumerate([1, 2, 4, 104, 105])
]


@asynccontextmanager
async def replaying(path, keys="", **options):
    """Serve a replay of the capture at `path`. `keys` is TOML to add to its scenario."""
    scenario = parse_scenario(f"session = 'TODAY'\nlimits.idle_seconds = 999\n{keys}")
    async with open_replay(
        scenario, CaptureFile(path), ReplayOptions(**options), any_ports=True
    ) as server:
        with ExitStack() as stack:
            yield Live(server, stack)


@pytest.fixture
def timed(tmp_path):
    """The path of a BinaryFILE that holds TIMED."""
    (tmp_path / "a.itch").write_bytes(blocks(TIMED))
    return tmp_path / "a.itch"


async def test_a_real_file_comes_byte_for_byte_on_both_transports_through_faults():
    name = "20200130-AAPL-premarket.itch"
    expected = binaryfile_messages(name)
    with trio.socket.socket(type=trio.socket.SOCK_DGRAM) as sock:
        await sock.bind(("127.0.0.1", 0))
        keys = f"mold = ['127.0.0.1:{sock.getsockname()[1]}']"
        async with replaying(samples() / "binaryfile" / name, keys, speed=0) as live:
            await live.command("impair", loss=20)
            await live.command("speed", speed=10**9)
            receiver = mold.Receiver()
            got = []
            with trio.fail_after(30):
                while not receiver.ended:
                    with trio.move_on_after(0.01):
                        got += receiver.receive(await sock.recv(2000))
                    if asking := receiver.request(trio.current_time()):
                        await sock.sendto(asking, live.address("rerequest"))
            assert [message for _, message in got] == expected
            await live.command("coalesce", every=0.01)
            for first in (1, 2, 4321, 10_000):
                client = await live.login("itch", sequence=first)
                assert await client.rest() == [*(b"S" + m for m in expected[first - 1 :]), b"Z"]


@pytest.mark.parametrize(
    ("options", "due"),
    [
        ({}, [0, 1, 2, 4, 104, 105]),
        ({"speed": 2}, [0, 0.5, 1, 2, 52, 52.5]),
        ({"gap_max": 3 * 10**9}, [0, 1, 2, 4, 7, 8]),
        ({"start": ns("10:00:03"), "catch_up": True}, [0, 0, 0, 1, 101, 102]),
        ({"loop": True, "gap_max": 10**9}, [0, 1, 2, 3, 4, 5, 5, 6, 7]),
        ({"rate": 2}, [0, 0.5, 1, 1.5, 2, 2.5]),
        ({"rate": 0.5, "start": ns("10:00:03"), "catch_up": True}, [0, 0, 0, 0, 2, 4]),
        ({"rate": 1, "loop": True}, [0, 1, 2, 3, 4, 5, 6, 7, 8]),
    ],
)
async def test_each_message_leaves_when_due_however_late_we_wake(timed, mock_clock, options, due):
    async with replaying(timed, **options) as live:
        await pass_time(mock_clock, 50)  # Nothing is played until a client logs in.
        await live.login("itch")
        ticks = int(due[-1] / 0.375)
        if not options.get("loop"):
            ticks += 1  # One past the end. A loop would have more messages by then.
        for tick in range(1, ticks + 1):
            await pass_time(mock_clock, 0.375)
            due_by_now = [time for time in due if time <= tick * 0.375]
            assert live.server.venue.feed.last == len(due_by_now), tick


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"symbols": ("XYZ",)}, [0, 2, 4]),
        ({"start": ns("10:00:02"), "end": ns("10:00:04")}, [2, 3]),
    ],
)
async def test_only_the_chosen_symbols_and_times_are_replayed(timed, options, kept):
    async with replaying(timed, speed=inf, **options) as live:
        assert await (await live.login("itch")).rest() == [*(b"S" + TIMED[n] for n in kept), b"Z"]
        reply = await live.http("POST", "/api/commands", {"command": "breaker", "level": 1})
        assert reply[0] == 409


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"symbols": ("NONE",)}, "no message is about NONE"), ({"start": ns("11:00:00")}, "chosen")],
)
async def test_nothing_to_replay_is_an_error(timed, options, cause):
    with pytest.raises(InvalidError, match=cause):
        async with replaying(timed, **options):
            pass


@pytest.mark.usefixtures("usual_collector")
async def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for copies in (40, 400):  # Both fill the socket's buffers, after which more is held.
        (tmp_path / "a").write_bytes(blocks([add(n) for n in range(5000)]) * copies)
        async with replaying(tmp_path / "a", speed=inf) as live:
            tracemalloc.start()
            try:
                await live.login("itch")  # It reads nothing more.
                await live.server.venue.finished.wait()
                peaks.append(tracemalloc.get_traced_memory()[1])
            finally:
                tracemalloc.stop()
            assert live.server.venue.feed.last == 5000 * copies
    assert peaks[1] < 1.5 * peaks[0]


async def test_a_chosen_symbol_that_is_missing_is_a_warning_and_the_rest_is_played(timed, log):
    async with replaying(timed, symbols=("ABC", "QQQ"), speed=inf) as live:
        await live.login("itch")
        await live.server.venue.finished.wait()
        assert live.server.venue.feed.last == 4  # The system event, and ABC's three orders
    assert "no message is about QQQ" in log.text


async def test_a_change_of_speed_keeps_what_has_passed_of_a_pause(timed, mock_clock):
    async with replaying(timed) as live:
        feed = live.server.venue.feed
        await live.login("itch")
        await pass_time(mock_clock, 54)  # Halfway from the fourth message to the fifth
        await live.command("speed", speed=0)
        await pass_time(mock_clock, 200)
        assert (await live.command("speed", speed=10))["speed"] == 10
        await pass_time(mock_clock, 4.9)
        assert feed.last == 4
        await pass_time(mock_clock, 0.15)
        assert feed.last == 5


@pytest.mark.parametrize("options", [{}, {"speed": 0}, {"rate": 0.001}])
async def test_the_speed_can_be_changed_to_max(timed, mock_clock, options):
    async with replaying(timed, **options) as live:
        client = await live.login("itch")
        assert (await live.command("speed", speed="max"))["speed"] == "max"
        await pass_time(mock_clock, 0.001)
        assert await client.rest() == [*(b"S" + message for message in TIMED), b"Z"]
        status = await live.status()
        assert (status["speed"], status["finished"]) == ("max", True)


async def test_an_exchange_and_a_scenario_refuse_the_speed_max():
    async with open_live() as live:
        status, reply = await live.http(
            "POST", "/api/commands", {"command": "speed", "speed": "max"}
        )
        assert status == 400 and "only a replay" in reply["error"]
        assert (await live.status())["speed"] == 0
    with pytest.raises(InvalidError, match="only a replay"):
        parse_scenario("steps = [{ command = 'speed', speed = 'max' }]")


async def test_a_replay_that_keeps_the_pace_says_so_at_its_end(timed, mock_clock, log):
    async with replaying(timed, rate=1) as live:
        await live.login("itch")
        for _ in range(5):
            await pass_time(mock_clock, 1)
        await live.server.venue.finished.wait()
    assert "replay: kept the pace: 99% of the messages were at most 0.0 ms late" in log.text
    assert "behind" not in log.text


async def test_a_replay_that_falls_behind_says_so_then_and_at_its_end(timed, mock_clock, log):
    async with replaying(timed) as live:
        await live.login("itch")
        await pass_time(mock_clock, 1.25)  # The second message was due at 1.
        assert "replay: is 250.0 ms behind" in log.text
        assert (await live.status())["late_ms"] == {"latest": 250, "p99": 250, "worst": 250}
        await pass_time(mock_clock, 0.75)
        assert "replay: has caught up" in log.text
        await pass_time(mock_clock, 3.5)  # The fourth was due at 4. Then the server is stopped.
    [summary] = [record for record in log.records if "fell behind" in record.message]
    assert summary.levelname == "WARNING" and summary.message.endswith("and the worst 1.50 s")


async def test_a_reader_that_is_held_back_is_named_and_the_replay_is_not_blamed(
    timed, mock_clock, log
):
    async with replaying(timed, rate=1) as live:
        await live.command("delay", by=2, account="BOB")
        clients = [await live.login("itch"), await live.login("itch", "BOB")]
        for _ in range(8):
            await pass_time(mock_clock, 1)
        for client in clients:
            assert len(await client.rest()) == len(TIMED) + 1
            client.close()
    late_lines = [record.message for record in log.records if "behind" in record.message]
    assert late_lines and all(line.startswith("itch BOB") for line in late_lines)
    assert late_lines[-1].endswith("and the worst 2.00 s")


def burst(tmp_path, count):
    """Return the path of a capture of that many messages, a microsecond apart."""
    (tmp_path / "burst").write_bytes(blocks([add(1, time=n * 1000) for n in range(count)]))
    return tmp_path / "burst"


async def until(condition, mock_clock):
    """Move the clock in short steps, with the server at rest between, until a condition holds."""
    for _ in range(2000):
        if condition():
            return
        await pass_time(mock_clock, 0.005)
    raise AssertionError("it never came about")


async def test_a_client_that_stops_reading_is_named_while_it_stalls_and_when_it_goes(
    tmp_path, mock_clock, log
):
    """The capture would fit in the system's usual buffers, which must not hide the stall."""
    async with replaying(burst(tmp_path, 40_000)) as live:
        client = await live.login("itch")
        await until(lambda: "behind" in log.text, mock_clock)
        assert live.server.venue.finished.is_set() and "replay: kept the pace" in log.text
        assert "itch ALICE" in log.records[-1].message
        assert log.records[-1].message.endswith("since it does not read as fast as the feed comes")
        client.close()
        await until(lambda: "fell behind" in log.text, mock_clock)
        assert log.records[-1].message.startswith("itch ALICE")


async def test_a_loop_that_waits_for_a_slow_client_says_that_it_is_behind(
    tmp_path, mock_clock, log
):
    async with replaying(burst(tmp_path, 40_000), loop=True) as live:
        await live.login("itch")
        await until(lambda: "replay: is" in log.text, mock_clock)
        assert "behind, since a loop waits for its fastest reader" in log.text
    assert "replay: fell behind" in log.text


async def test_a_pipe_that_stalls_is_reported_at_a_fixed_rate(mock_clock, log):
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb"), os.fdopen(writing, "wb", buffering=0) as pipe:
        pipe.write(blocks([add(1)] * 200)[:SAMPLE_BYTES])  # Just what is read before we listen
        async with replaying(Path(f"/dev/fd/{reading}"), rate=1000) as live:
            await live.login("itch")
            await until(lambda: "replay: is" in log.text, mock_clock)
            assert live.server.venue.feed.last == SAMPLE_BYTES // len(blocks([add(1)]))
    assert "replay: fell behind" in log.text


async def test_pacing_starts_only_when_a_client_has_been_sent_the_catch_up(tmp_path, mock_clock):
    early = [add(1, time=1)] * 40_000
    (tmp_path / "a").write_bytes(blocks([*early, *TIMED]))
    async with replaying(tmp_path / "a", start=ns("10:00:00"), catch_up=True) as live:
        feed = live.server.venue.feed
        client = await live.login("itch")
        await pass_time(mock_clock, 200)
        assert feed.last == len(early)
        for _ in early:
            await client.receive_bytes()
        await pass_time(mock_clock, 0.01)
        await pass_time(mock_clock, 1.5)
        assert feed.last == len(early) + 2


async def test_a_second_day_is_paced_and_other_falls_are_reported(tmp_path, mock_clock, log):
    day = [EVENT[:-1] + b"O", *TIMED[1:4]]  # At 0, 1, 2 and 4 seconds
    (tmp_path / "a").write_bytes(blocks([*day, *day, *day[1:]]))
    async with replaying(tmp_path / "a") as live:
        await live.login("itch")
        counts = []
        for _ in range(8):
            await pass_time(mock_clock, 1)
            counts.append(live.server.venue.feed.last)
    assert counts == [2, 3, 3, 5, 6, 7, 7, 11]
    assert "timestamps fall" in log.text and "2 messages were not paced" in log.text
