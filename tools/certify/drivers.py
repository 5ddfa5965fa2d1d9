"""The two ways to put prompts to a client: as JSON lines, or to a person."""

import json
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any, Protocol

import trio

from ...gateway.describe import printable
from ...gateway.endpoints import Endpoints
from ..lines import Lines
from ..program import Program, open_program
from ..serving import addresses

LAST_WORDS_SECONDS = 0.2


class FailedError(Exception):
    def __init__(self, expected: str, came: str, rule: str = "") -> None:
        self.expected, self.came, self.rule = expected, came, rule


class StoppedError(Exception):
    """Nobody is left to follow the prompts."""


class Driver(Protocol):
    is_person: bool

    @property
    def output(self) -> Iterable[str]: ...

    async def put(self, prompt: dict[str, Any]) -> dict[str, Any]:
        """Returns the reply."""

    async def watch(self) -> None:
        """Raises `FailedError` as soon as the client is beyond hope."""


class ProgramDriver:
    is_person = False

    def __init__(self, program: Program) -> None:
        self.output = program.output
        self._program = program
        self._replies = trio.open_memory_channel[dict[str, Any]](100)
        self._may_exit = False

    async def put(self, prompt: dict[str, Any]) -> dict[str, Any]:
        self._may_exit |= prompt["do"] == "logout"
        with suppress(trio.BrokenResourceError):  # `watch` will say why.
            await self._program.stdin.send_all(json.dumps(prompt).encode() + b"\n")
        async for reply in self._replies[1]:
            if reply.get("id") == prompt["id"]:
                return reply
        return {}

    async def watch(self) -> None:
        program = self._program
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._listen)
            await program.process.wait()
            await trio.sleep(LAST_WORDS_SECONDS)
            nursery.cancel_scope.cancel()
        if not (self._may_exit and program.process.returncode == 0):
            raise FailedError("the client to keep running", f"it {program.ending}")
        self._replies[0].close()

    async def _listen(self) -> None:
        while (line := await self._program.stdout.next()) is not None:
            reply = None
            with suppress(ValueError, RecursionError):
                reply = json.loads(line, parse_float=str)
            if isinstance(reply, dict) and "id" in reply:
                await self._replies[0].send(reply)
            else:  # A stray log line
                self._program.keep(line)
                await trio.lowlevel.checkpoint()


@asynccontextmanager
async def drive_program(command: Sequence[str], endpoints: Endpoints) -> AsyncIterator[Driver]:
    async with open_program(command, endpoints, HALTCROSS_PROMPTS="json") as program:
        yield ProgramDriver(program)


class PersonDriver:
    is_person = True
    output = ()

    def __init__(self, keyboard: Lines, endpoints: Endpoints) -> None:
        self._keyboard, self._endpoints = keyboard, endpoints
        self._answers = trio.open_memory_channel[str](0)

    async def put(self, prompt: dict[str, Any]) -> dict[str, Any]:
        text = printable(prompt["text"])
        if prompt["do"] == "connect":
            print(*addresses(self._endpoints), "", "  Start your client afresh.", sep="\n")
        if prompt["do"] != "ask" and prompt.get("feed") != "mold":
            print(f"  {text}", flush=True)  # The wire will show when it is done.
            return {}
        print(
            f"  {text}", "> " if prompt["do"] == "ask" else "Then press Enter. ", end="", flush=True
        )
        return {"answer": await self._answers[1].receive()}

    async def watch(self) -> None:
        while (line := await self._keyboard.next()) is not None:
            with suppress(trio.WouldBlock):  # A stray Enter must not answer the next question.
                self._answers[0].send_nowait(line)
        raise StoppedError("standard input ended; to test a program, name it after --")


@asynccontextmanager
async def drive_person(keyboard: Lines, endpoints: Endpoints) -> AsyncIterator[Driver]:
    yield PersonDriver(keyboard, endpoints)
