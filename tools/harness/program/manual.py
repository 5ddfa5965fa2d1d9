"""The two ways to put prompts to a client: as JSON lines, or to a person."""

import json
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any, Protocol

import trio

from ....gateway.endpoints import Endpoints
from ....gateway.translation.describe import one_line
from ...terminal.banner import addresses
from ...terminal.text_lines import TextLines
from ..failures import ExitedError, StoppedError
from ..models.questions import OPTIONAL
from .process import Program, open_program


class Driver(Protocol):
    is_person: bool

    @property
    def output(self) -> Iterable[str]: ...

    @property
    def is_running(self) -> bool: ...

    def renew(self, endpoints: Endpoints) -> None:
        """The same client goes on to another case."""

    async def put(self, prompt: dict[str, Any]) -> dict[str, Any]:
        """Returns the reply."""

    async def watch(self) -> None:
        """Raises as soon as the client is gone."""


OpenDriver = Callable[[Endpoints], AbstractAsyncContextManager[Driver]]


async def unless_gone(driver: Driver, task: Callable[[], Awaitable[None]]) -> None:
    """Whichever comes first decides: the end of the task, or the end of the client."""
    errors: list[Exception | None] = []

    async def watch() -> None:
        await driver.watch()
        await trio.sleep_forever()

    async def decide(contender: Callable[[], Awaitable[None]]) -> None:
        try:
            await contender()
            errors.append(None)
        except Exception as error:
            errors.append(error)
        nursery.cancel_scope.cancel()

    async with trio.open_nursery() as nursery:
        nursery.start_soon(decide, watch)
        await decide(task)
    if errors[0]:
        raise errors[0]


class ProgramDriver:
    is_person = False

    def __init__(self, program: Program) -> None:
        self.output = program.output
        self._program = program
        self._replies = trio.open_memory_channel[dict[str, Any]](100)
        self._may_exit = False

    @property
    def is_running(self) -> bool:
        return self._program.ending is None

    def renew(self, endpoints: Endpoints) -> None:
        endpoints.write(self._program.ready_file)
        self._program.forget_output()
        self._may_exit = False

    async def put(self, prompt: dict[str, Any]) -> dict[str, Any]:
        self._may_exit |= prompt["do"] in ("logout", "end_case")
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
            await program.hear_out()
            nursery.cancel_scope.cancel()
        status = await program.process.wait()
        if status or not self._may_exit:
            raise ExitedError(status, str(program.ending), program.crash)
        self._replies[0].close()

    async def _listen(self) -> None:
        while (line := await self._program.stdout.next()) is not None:
            reply = None
            with suppress(ValueError, RecursionError):
                reply = json.loads(line, parse_float=str)
            if isinstance(reply, dict) and "id" in reply:
                await self._replies[0].send(reply)
            else:  # A stray log line
                self._program.keep(line, self._program.stdout)
                await trio.lowlevel.checkpoint()


@asynccontextmanager
async def drive_program(command: Sequence[str], endpoints: Endpoints) -> AsyncIterator[Driver]:
    async with open_program(command, endpoints, HALTCROSS_PROMPTS="json") as program:
        yield ProgramDriver(program)


class PersonDriver:
    is_person = is_running = True
    output = ()

    def __init__(self, keyboard: TextLines, endpoints: Endpoints) -> None:
        self._keyboard, self._endpoints = keyboard, endpoints
        self._answers = trio.open_memory_channel[str](0)

    def renew(self, endpoints: Endpoints) -> None:
        self._endpoints = endpoints

    async def put(self, prompt: dict[str, Any]) -> dict[str, Any]:
        text, action = one_line(prompt["text"]), prompt["do"]
        reply: dict[str, Any] = {}
        if action == "connect":
            print(*addresses(self._endpoints), "", "  Start your client afresh.", sep="\n")
            reply["knows"] = list(OPTIONAL)
        is_optional = prompt.get("question", action) in OPTIONAL
        if action != "ask" and not is_optional and prompt.get("feed") != "mold":
            tell(text)  # The wire will show when it is done.
            return reply
        how = "As in `10.01 200; 10.00 500`. " * (prompt.get("question") == "depth")
        how += "Then press Enter. " * (action != "ask") + "Or type `skip`. " * is_optional
        print(f"  {text} {how}> ", end="", flush=True)
        answer = await self._answers[1].receive()
        is_skipped = is_optional and answer.strip().lower() == "skip"
        return reply | {"answer": answer, "skipped": is_skipped}

    async def watch(self) -> None:
        while (line := await self._keyboard.next()) is not None:
            with suppress(trio.WouldBlock):  # A stray Enter must not answer the next question.
                self._answers[0].send_nowait(line)
        raise StoppedError("standard input ended; to test a program, name it after --")


def tell(text: str) -> None:
    print(f"  {one_line(text)}", flush=True)


@asynccontextmanager
async def drive_person(keyboard: TextLines, endpoints: Endpoints) -> AsyncIterator[Driver]:
    yield PersonDriver(keyboard, endpoints)
