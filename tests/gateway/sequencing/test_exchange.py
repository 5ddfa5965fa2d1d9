"""The market clock, in virtual wall time."""

import pytest

from support.live import open_live, pass_time


def market(speed, steps="", start="10:00:00"):
    return f"""
    start = {start}
    speed = {speed}
    symbols = [{{ symbol = "ABC", previous_close = "100.00" }}]
    steps = [{steps}]
    """


@pytest.mark.parametrize(
    ("speed", "time"), [(0, "10:00:00"), (0.5, "10:00:05"), (1, "10:00:10"), (60, "10:10:00")]
)
async def test_ten_wall_seconds_move_market_time_by_ten_times_the_speed(mock_clock, speed, time):
    async with open_live(market(speed)) as live:
        await pass_time(mock_clock, 10)
        assert (await live.status())["time"] == time


async def test_a_step_runs_unprompted_and_bears_its_own_time(mock_clock):
    halt = '{ at = 10:01:00, command = "halt", symbol = "ABC" }'
    async with open_live(market(60, halt)) as live:
        feed = await live.login("itch", sequence=0)
        await pass_time(mock_clock, 0.75)
        assert live.server.venue.sequencer.feed.last < feed.next_sequence
        await pass_time(mock_clock, 0.5)
        assert live.server.venue.sequencer.feed.last == feed.next_sequence
        message = await feed.receive()
        assert (message.trading_state, message.timestamp) == ("H", 36_060 * 10**9)


async def test_the_clock_runs_on_from_an_advance_and_a_change_of_speed(mock_clock):
    async with open_live(market(1)) as live:
        await live.command("advance", to="11:00:00")
        await pass_time(mock_clock, 5)
        await live.command("speed", speed=10)
        await pass_time(mock_clock, 2)
        assert (await live.status())["time"] == "11:00:25"


async def test_a_speed_step_stops_the_clock_at_its_instant_however_late_we_wake(mock_clock):
    steps = """{ at = 10:01:00, command = "speed", speed = 0 },
               { at = 10:01:01, command = "halt", symbol = "ABC" }"""
    async with open_live(market(60, steps)) as live:
        await pass_time(mock_clock, 2)
        status = await live.status()
        assert (status["time"], status["symbols"]["ABC"]["state"]) == ("10:01:00", "trading")
        assert (await live.command("advance", by=60))["time"] == "10:02:00"


async def test_the_clock_stops_at_midnight(mock_clock):
    async with open_live(market(60, start="23:59:00")) as live:
        await pass_time(mock_clock, 5)
        assert (await live.status())["time"].startswith("23:59:59.999")
