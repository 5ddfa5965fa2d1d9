"""The supervisor, with real child processes."""

import sys
from contextlib import asynccontextmanager

import pytest
import trio

from haltcross.gateway.endpoints import Endpoints
from haltcross.gateway.nursery import open_plain_nursery
from haltcross.tools.harness.failures import ExitedError
from haltcross.tools.harness.program.process import process_launcher
from haltcross.tools.harness.program.supervisor import ProgramSupervisor

ENDPOINTS = Endpoints("127.0.0.1", {}, [], [])
HANG_SECONDS = 300


@asynccontextmanager
async def supervising(script, accepted_exits=frozenset()):
    launch = process_launcher([sys.executable, "-S", "-u", "-c", script], is_adapter=True)
    async with open_plain_nursery() as nursery:
        supervisor = ProgramSupervisor(launch, nursery, accepted_exits)
        await supervisor.start(ENDPOINTS)
        yield supervisor
        await supervisor.stop()


async def test_a_reply_is_matched_by_its_id_and_other_lines_are_kept_as_output():
    lines = ["a log", '{"id": 9}', '{"id": 1, "answer": 5}']
    script = f"input(); print(*{lines}, sep=chr(10)); input()"
    async with supervising(script) as supervisor:
        reply = await supervisor.program.send_prompt({"id": 1, "do": "ask"})
        assert reply == {"id": 1, "answer": 5}
        assert supervisor.output == ["a log", '{"id": 9}']


@pytest.mark.parametrize(
    ("action", "status", "is_allowed"),
    [("logout", 0, True), ("end_case", 0, True), ("logout", 3, False), ("ask", 0, False)],
)
async def test_an_adapter_may_exit_cleanly_only_when_told_to_leave(action, status, is_allowed):
    replies = []
    async with supervising(f"input(); raise SystemExit({status})") as supervisor:

        async def prompt():
            replies.append(await supervisor.program.send_prompt({"id": 1, "do": action}))

        if is_allowed:
            await supervisor.run_unless_it_exits(prompt)
            assert replies == [{}]
        else:
            with pytest.raises(ExitedError) as raised:
                await supervisor.run_unless_it_exits(prompt)
            assert (raised.value.status, replies) == (status, [])


@pytest.mark.parametrize(("accepted", "status"), [(frozenset(), 1), (frozenset({1}), None)])
async def test_an_exit_with_an_error_is_a_crash_unless_it_is_accepted(accepted, status):
    async with supervising("{}['key']", accepted) as supervisor:
        await supervisor.wait_for_exit(HANG_SECONDS)
        crash = await supervisor.find_crash()
        assert (crash and crash.status) == status
        if crash:
            assert crash.crash.name == "KeyError"


async def test_a_program_that_ignores_sigterm_is_killed_and_its_output_is_kept():
    script = "import signal; signal.signal(15, signal.SIG_IGN); print('up'); input()"
    async with supervising(script) as supervisor:
        program = supervisor.program
        assert await supervisor.wait_until(lambda: supervisor.output, HANG_SECONDS)
        assert not await supervisor.stop_with_sigterm(0.1)
        with trio.fail_after(HANG_SECONDS):
            await program.wait_for_exit()
        assert (program.exit_status, supervisor.output) == (-9, ["up"])
