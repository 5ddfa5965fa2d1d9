"""Certification of the reference client in this process, over real sockets and in virtual time.

On loopback a write is readable at once, so the clock may jump whenever every task is waiting.
"""

import json
from contextlib import asynccontextmanager
from functools import cache

import trio
import trio.testing

from haltcross.tools.certify.results import Result
from haltcross.tools.certify.runner.case_runner import CaseRunner
from haltcross.tools.certify.suite.cases import choose, load_trials
from haltcross.tools.client.adapter import Adapter
from haltcross.tools.harness.program.base import Program


def through_json(value):
    """Return the value as it would arrive after a trip through a pipe as JSON."""
    return json.loads(json.dumps(value))


class InProcessProgram(Program):
    """An adapter with no process in between. An exception in it stands for an exit."""

    exit_status = None
    ending = ""

    def __init__(self):
        self.adapter = None
        self._has_exited = trio.Event()

    def exit(self, status, why=""):
        """Act as if the process had exited with that status, and stop the adapter's tasks."""
        if self.exit_status is None:
            self.exit_status = status
            self.ending = f"exited with status {status} {why}"
        self._has_exited.set()
        self.adapter.nursery.cancel_scope.cancel()

    async def wait_for_exit(self):
        await self._has_exited.wait()

    def reuse_for(self, endpoints):
        self.adapter.endpoints = endpoints

    async def send_prompt(self, prompt):
        await trio.lowlevel.checkpoint()
        reply = None
        try:
            if self.exit_status is None:
                reply = through_json(await self.adapter.reply(through_json(prompt)))
        except Exception as error:
            self.exit(1, repr(error))
        if not isinstance(reply, dict) or reply.get("id") != prompt["id"]:
            await trio.sleep_forever()  # A real process would have given no reply.
        return reply


def launcher(change_program=lambda program: None, adapter=Adapter):
    """Return a launcher. `change_program` is given each new program, and may alter its adapter."""

    @asynccontextmanager
    async def launch(endpoints):
        program = InProcessProgram()

        async def run_adapter(task_status):
            try:
                async with trio.open_nursery() as nursery:
                    program.adapter = adapter(endpoints, nursery)
                    change_program(program)
                    task_status.started()
                    await trio.sleep_forever()
            except* Exception as error:
                program.exit(1, repr(error))

        async with trio.open_nursery() as nursery:
            await nursery.start(run_adapter)
            yield program
            nursery.cancel_scope.cancel()

    return launch


def changed_client_launcher(change_client, *, follows_new_sessions=True):
    """Return a launcher for a changed reference client.

    `change_client` is given the client before it connects, with its `program` as an attribute.
    """

    def change_program(program):
        make_client = program.adapter.make_client
        reply = program.adapter.reply

        def make_changed_client(prompt):
            client = make_client(prompt)
            client.program = program
            change_client(client)
            return client

        async def reply_without_new_sessions(prompt):
            fields = await reply(prompt)
            knows = [name for name in fields.get("knows", ()) if name != "new_sessions"]
            return fields | {"knows": knows}

        program.adapter.make_client = make_changed_client
        if not follows_new_sessions:
            program.adapter.reply = reply_without_new_sessions

    return launcher(change_program)


def run_in_virtual_time(function, *arguments):
    return trio.run(function, *arguments, clock=trio.testing.MockClock(autojump_threshold=0))


def run_case(trial, launch=None, **options):
    """Certify the reference client, or what `launch` starts, on one trial. Return the result."""
    result = Result(trial)
    run_in_virtual_time(CaseRunner(launch or launcher(), **options).run_one, result)
    return result


def run_case_with(trial, change_client, *, follows_new_sessions=True, **options):
    """Certify a changed reference client on one trial, and return the result."""
    launch = changed_client_launcher(change_client, follows_new_sessions=follows_new_sessions)
    return run_case(trial, launch, **options)


@cache
def shipped(seed=3):
    """Return the trials of the shipped suite."""
    return load_trials([], seed)


def named(*names):
    """Return the shipped trials whose names match any of these shell-style patterns."""
    return choose(shipped(), list(names), tags=[], without=[])
