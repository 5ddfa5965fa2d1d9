"""The program under watch: one that we start, or one that is started by hand."""

from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from ....gateway.endpoints import Endpoints
from ....gateway.nursery import open_plain_nursery
from ...harness.failures import ExitedError
from ...harness.program.crashes import Crash
from ...harness.program.manual import Driver
from ...harness.program.process import Program, open_program
from ...terminal.banner import addresses


class Watched:
    """It takes no prompts. With no `program`, its end cannot be seen."""

    is_running = True

    def __init__(self, program: Program | None) -> None:
        self._program, self.is_person = program, program is None
        self.output: Iterable[str] = program.output if program else ()

    def renew(self, endpoints: Endpoints) -> None:
        """It is never kept for another session."""

    async def put(self, prompt: dict[str, Any]) -> dict[str, Any]:
        return {"error": "it takes no prompts"}

    def take_uncaught(self) -> Crash | None:
        """An error of which a thread has died since the last call."""
        crash = self._program.uncaught if self._program else None
        if self._program:
            self._program.forget_reports()
        return crash

    async def watch(self) -> None:
        if program := self._program:
            status = await program.process.wait()
            await program.hear_out()
            raise ExitedError(status, str(program.ending), program.crash)


@asynccontextmanager
async def watch_program(command: Sequence[str], endpoints: Endpoints) -> AsyncIterator[Driver]:
    async with open_program(command, endpoints) as program, open_plain_nursery() as nursery:
        nursery.start_soon(program.keep_all, program.stdout)
        yield Watched(program)
        nursery.cancel_scope.cancel()


@asynccontextmanager
async def watch_ports(endpoints: Endpoints) -> AsyncIterator[Driver]:
    print("", *addresses(endpoints), f"  Symbols   {' '.join(endpoints.symbols[:12])}", sep="\n")
    print("\nStart your program. Ctrl-C stops, and writes the reports.\n", flush=True)
    yield Watched(None)
