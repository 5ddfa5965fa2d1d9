"""What runs scripts against one kind of thing under test."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence

import trio

from ...gateway.endpoints import Endpoints
from ..program.process import Program, open_program
from .acts import Act, Role, Verdict, episodes
from .peer import Traffic

START_SECONDS_MIN = 10
LAST_WORDS_SECONDS = 0.05


class UnreachableError(Exception):
    """The thing under test never showed up."""


class Rig(ABC):
    role: Role
    is_forgetful = False  # Each script finds it as new.

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.ports: list[str] = []
        self.traffic = Traffic()
        self.history: list[Act] = []  # Since it last started
        self.output: list[str] = []
        self.answers: set[str] = set()  # The types of message that it sent

    async def run(self, script: list[Act]) -> Verdict | None:
        for acts in episodes(script) or [[Act(self.ports[0], "raw")]]:
            if verdict := await self.play(acts):
                return verdict
        return None

    async def rerun(self, script: list[Act]) -> Verdict | None:
        await self.reset()
        return await self.run(script)

    @abstractmethod
    async def play(self, acts: list[Act]) -> Verdict | None:
        """On one connection."""

    async def reset(self) -> None:
        """As near to a fresh start as there is."""
        self.traffic, self.history, self.output = Traffic(), [], []


class Keeper:
    """Starts and stops the user's program, as often as need be."""

    def __init__(self, command: Sequence[str], nursery: trio.Nursery) -> None:
        self._command, self._nursery = command, nursery
        self._scope, self._stopped = trio.CancelScope(), trio.Event()
        self.program: Program | None = None

    async def start(self, endpoints: Endpoints) -> Program:
        await self.stop()
        self._scope, self._stopped = trio.CancelScope(), trio.Event()
        program: Program = await self._nursery.start(self._keep, endpoints)
        self.program = program
        return program

    async def _keep(self, endpoints: Endpoints, task_status: trio.TaskStatus[Program]) -> None:
        with self._scope:
            async with open_program(self._command, endpoints) as program:
                task_status.started(program)
                await program.keep_all(program.stdout)
                await trio.sleep_forever()
        self._stopped.set()

    async def stop(self) -> None:
        if self.program:
            self.program = None
            self._scope.cancel()
            await self._stopped.wait()

    async def crash(self) -> Verdict | None:
        """If it has ended badly, how, with what its last words say of the cause."""
        program = self.program
        if not (program and program.process.poll()):
            return None
        await trio.sleep(LAST_WORDS_SECONDS)
        return Verdict("crash", f"it {program.ending}{_cause(list(program.output))}")


def _cause(output: list[str]) -> str:
    lines = [line.strip(" |") for line in output]
    places = [m for line in lines if (m := re.match(r'File ".*?([^/"]*)", line (\d+)', line))]
    errors = [
        line for line in lines if re.search(r"^[\w.]+(Error|Exception|error)\b|panic|assert", line)
    ]
    where = f" at {places[-1][1]}:{places[-1][2]}" if places else ""
    return where + (f": {errors[-1][:200]}" if errors else "")
