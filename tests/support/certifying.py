"""Certification of the reference client in this process, over real sockets and in virtual time.

On loopback a write is readable at once, so the clock may jump whenever every task is waiting.
"""

import json
from contextlib import asynccontextmanager
from functools import cache

import trio
import trio.testing

from haltcross.tools.certify.runner.case_runner import CaseRunner, Result
from haltcross.tools.certify.suite.cases import choose, load_trials
from haltcross.tools.client.adapter import Adapter
from haltcross.tools.harness.failures import ExitedError


class InProcess:
    """The JSON exchange with no process in between. An exception stands for an exit."""

    is_person, output = False, ()

    def __init__(self):
        self.adapter = None
        self.ending = None
        self._has_ended = trio.Event()

    @property
    def is_running(self):
        return not self.ending

    def renew(self, endpoints):
        self.adapter.endpoints = endpoints

    def exit(self, status, why=""):
        self.ending = self.ending or ExitedError(status, f"exited with status {status} {why}")
        self._has_ended.set()
        self.adapter.nursery.cancel_scope.cancel()

    async def put(self, prompt):
        await trio.lowlevel.checkpoint()
        reply = None
        try:
            if not self.ending:
                reply = json.loads(
                    json.dumps(await self.adapter.reply(json.loads(json.dumps(prompt))))
                )
        except Exception as error:
            self.exit(1, repr(error))
        if not isinstance(reply, dict) or reply.get("id") != prompt["id"]:
            await trio.sleep_forever()
        return reply

    async def watch(self):
        await self._has_ended.wait()
        raise self.ending


def driver_with(change=lambda driver: None, adapter=Adapter):
    """`change` is given each new driver, whose `adapter` it may alter."""

    @asynccontextmanager
    async def open_driver(endpoints):
        driver = InProcess()

        async def live(task_status):
            try:
                async with trio.open_nursery() as nursery:
                    driver.adapter = adapter(endpoints, nursery)
                    change(driver)
                    task_status.started()
                    await trio.sleep_forever()
            except* Exception as error:
                driver.exit(1, repr(error))

        async with trio.open_nursery() as nursery:
            await nursery.start(live)
            yield driver
            nursery.cancel_scope.cancel()

    return open_driver


def sit(trial, open_driver=None, **options):
    result, sitting = Result(trial), CaseRunner(open_driver or driver_with(), **options)
    trio.run(sitting.try_case, result, clock=trio.testing.MockClock(autojump_threshold=0))
    return result


def sit_with(trial, change_client, *, promises=True, **options):
    return sit(trial, driver_for(change_client, promises=promises), **options)


def driver_for(change_client, *, promises=True):
    """`change_client` is given the reference client before it connects, with its `driver`."""

    def change(driver):
        make, reply = driver.adapter.make_client, driver.adapter.reply

        def make_changed(prompt):
            client = make(prompt)
            client.driver = driver
            change_client(client)
            return client

        async def promise_nothing(prompt):
            said = await reply(prompt)
            return said | {"knows": [x for x in said.get("knows", ()) if x != "new_sessions"]}

        driver.adapter.make_client = make_changed
        driver.adapter.reply = reply if promises else promise_nothing

    return driver_with(change)


@cache
def shipped(seed=3):
    return load_trials([], seed)


def named(*names):
    return choose(shipped(), list(names), [], [])
