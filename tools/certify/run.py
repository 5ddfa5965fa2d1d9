"""Runs cases, each on a fresh market."""

import socket
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import trio
from msgspec.structs import replace

from ...engine.errors import CommandError
from ...gateway.captures.recorder import CASE_MARK, Recorder, create
from ...gateway.endpoints import Endpoints
from ...gateway.net.sockets import bound_udp
from ...gateway.net.taps import Tap
from ...gateway.nursery import open_plain_nursery
from ...gateway.scenario.model import Destination
from ...gateway.server import LOOPBACK, open_server
from ..transcript import Entry, Transcript
from .cases import Trial
from .drivers import Driver, FailedError, StoppedError
from .examiner import Examiner, Patience
from .witness import Witness

USUAL_LINES = (26400, 26401)

OpenDriver = Callable[[Endpoints], AbstractAsyncContextManager[Driver]]


@dataclass
class Result:
    trial: Trial
    status: Literal["passed", "failed", "not run"] = "not run"
    expected: str = ""
    came: str = ""  # Or why it did not run
    rule: str = ""
    seconds: float = 0
    has_connected: bool = False
    transcript: list[Entry] = field(default_factory=list)
    output: list[str] = field(default_factory=list)
    capture: str | None = None


@dataclass
class Sitting:
    """One run of the suite."""

    open_driver: OpenDriver
    folder: Path | None = None
    patience: Patience = field(default_factory=Patience)
    any_ports: bool = True
    jobs: int = 1
    on_start: Callable[[Trial], None] = lambda trial: None
    on_result: Callable[[Result], None] = lambda result: None

    async def run(self, results: list[Result]) -> None:
        """Fills in `results` as it goes, so that an interrupted run still has a report."""
        waiting = iter(results)

        async def work() -> None:
            for result in waiting:
                await self.try_case(result)

        try:
            await self.try_case(first := next(waiting))
            if not first.has_connected and first.status == "failed":
                for result in waiting:
                    result.came = "the client never connected in the first case"
            async with open_plain_nursery() as nursery:
                for _ in range(self.jobs):
                    nursery.start_soon(work)
        except StoppedError as why:
            for result in results:
                if result.status == "not run" and not result.seconds:
                    result.came = str(why)

    async def try_case(self, result: Result) -> None:
        trial, began = result.trial, trio.current_time()
        witness, transcript = Witness(trial.uses), Transcript()
        scenario = (
            replace(trial.scenario, mold=self._lines()) if trial.uses == "mold" else trial.scenario
        )
        record = self.folder / f"{trial.name}.pcapng" if self.folder else None
        taps: list[Tap] = [witness, transcript]
        self.on_start(trial)
        async with AsyncExitStack() as stack:
            if record:
                record.unlink(missing_ok=True)
                taps.append(Recorder(stack.enter_context(create(record)), [CASE_MARK]))
            opening = open_server(scenario, any_ports=self.any_ports, taps=taps)
            server = await stack.enter_async_context(opening)
            endpoints = _for_the_client(server.endpoints)
            driver = await stack.enter_async_context(self.open_driver(endpoints))
            examiner = Examiner(trial, server, driver, witness, transcript, self.patience)
            await _judge(result, examiner)
            result.transcript, result.output = transcript.entries(), list(driver.output)
        result.has_connected, result.seconds = witness.has_connected, trio.current_time() - began
        result.capture = record.name if record else None
        self.on_result(result)

    def _lines(self) -> tuple[Destination, ...]:
        with ExitStack() as stack:
            spare: list[socket.socket] = [
                stack.enter_context(bound_udp((LOOPBACK, 0))) for _ in USUAL_LINES
            ]
            ports = [sock.getsockname()[1] for sock in spare] if self.any_ports else USUAL_LINES
        return tuple(Destination(LOOPBACK, port) for port in ports)


def _for_the_client(endpoints: Endpoints) -> Endpoints:
    """Without the control port, which knows the answers."""
    return replace(endpoints, ports={k: v for k, v in endpoints.ports.items() if k != "control"})


async def _judge(result: Result, examiner: Examiner) -> None:
    async def until_decided(task: Callable[[], object], passes: bool) -> None:
        try:
            await task()  # type: ignore[misc]
            if not passes:
                return
            result.status = "passed"
        except FailedError as failure:
            result.status, result.expected, result.came = "failed", failure.expected, failure.came
            result.rule = failure.rule or result.trial.case.rule
        except CommandError as error:
            result.came = f"the market refused one of the case's own steps: {error}"
        nursery.cancel_scope.cancel()

    async with open_plain_nursery() as nursery:
        nursery.start_soon(until_decided, examiner.driver.watch, False)
        await until_decided(examiner.run, True)
