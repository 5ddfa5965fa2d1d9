"""Starts and stops the user's program as often as need be, and tells how it ended."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import trio

from ....gateway.endpoints import Endpoints
from ...fuzz.cases.acts import Verdict
from ...fuzz.target import UnreachableError
from .crashes import Crash
from .process import Program, open_program

LAST_WORDS_SECONDS = 0.05
POLL_SECONDS, POLL_SECONDS_MAX = 0.002, 0.03


def crash_verdict(what: str, crash: Crash | None) -> Verdict:
    return Verdict("crash", f"{what}{crash or ''}", crash.signature if crash else "")


class ProgramSupervisor:
    def __init__(
        self,
        command: Sequence[str],
        endpoints: Endpoints,
        nursery: trio.Nursery,
        accepted_exits: frozenset[int] = frozenset(),
        is_adapter: bool = False,
    ) -> None:
        self.program: Program | None = None
        self.started_at, self.is_adapter = 0.0, is_adapter
        self.notes = Counter[str]()  # What was no finding, but is worth telling
        self._command, self._endpoints, self._nursery = command, endpoints, nursery
        self._accepted = accepted_exits
        self._usual: set[str] = set()  # The errors that it reports after an ordinary drop
        self._scope, self._stopped = trio.CancelScope(), trio.Event()
        self._last_output: list[str] = []

    @property
    def has_ended(self) -> bool:
        return self.program is None or self.program.ending is not None

    @property
    def has_ended_on_purpose(self) -> bool:
        return bool(self.program and self.program.process.poll() in self._accepted)

    @property
    def output(self) -> list[str]:
        return list(self.program.output) if self.program else self._last_output

    async def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """Or until the program ends."""
        began = trio.current_time()
        with trio.move_on_after(seconds):
            while not (condition() or self.has_ended):
                waited = trio.current_time() - began
                await trio.sleep(min(POLL_SECONDS + waited / 8, POLL_SECONDS_MAX))
        return bool(condition())

    async def start(self, prompt: dict[str, Any] | None = None) -> None:
        await self.stop()
        self._scope, self._stopped = trio.CancelScope(), trio.Event()
        self.started_at = trio.current_time()
        self.program = program = await self._nursery.start(self._keep)
        if prompt:
            with suppress(trio.BrokenResourceError):  # Its end will say why.
                await program.stdin.send_all(json.dumps(prompt).encode() + b"\n")

    async def _keep(self, task_status: trio.TaskStatus[Program]) -> None:
        variables = {"HALTCROSS_PROMPTS": "json"} if self.is_adapter else {}
        with self._scope:
            async with open_program(self._command, self._endpoints, **variables) as program:
                program.usual_errors = self._usual
                task_status.started(program)
                await program.keep_all(program.stdout)
                await trio.sleep_forever()
        self._stopped.set()

    async def stop(self) -> None:
        if program := self.program:
            if self.has_ended_on_purpose:
                cause = (
                    f" with {program.crash.signature}"
                    if program.crash and program.crash.signature
                    else ""
                )
                self.notes[f"It {program.ending}{cause}, which --accept-exit allows"] += 1
            self._last_output, self.program = self.output, None
            self._scope.cancel()
            await self._stopped.wait()

    async def obeys_sigterm(self, seconds: float) -> bool:
        """Either way, it is stopped."""
        assert self.program
        output = self.output
        self.program.tell_to_stop(by_force=False)
        with trio.move_on_after(seconds) as patience:
            await self.program.process.wait()
        self.program.tell_to_stop(by_force=True)
        self._last_output, self.program = output, None
        self._scope.cancel()
        await self._stopped.wait()
        return not patience.cancelled_caught

    def forget_output(self) -> None:
        if self.program:
            self.program.forget_output()

    def take_as_usual(self) -> None:
        """An error that it reports at every drop would otherwise be blamed for every crash."""
        crash = self.program.crash if self.program and not self.program.process.poll() else None
        if crash and crash.signature:
            self._usual.add(crash.signature)
            if crash.is_uncaught:
                self.notes[f"No finding, since it follows every drop: {crash.signature}"] = 1

    async def crash(self, *, of_process: bool = False) -> Verdict | None:
        """If it has ended badly. Unless only that is asked, also if one of its threads has."""
        if not (program := self.program) or self.has_ended_on_purpose:
            return None
        if (status := program.process.poll()) is not None:
            await program.hear_out()
        if status:
            return crash_verdict(f"it {program.ending}", program.crash)
        if of_process or not program.uncaught:
            return None
        await trio.sleep(LAST_WORDS_SECONDS)  # Its report may be half written.
        if program.process.poll():
            return await self.crash()
        crash = program.uncaught
        return crash_verdict("it reported an uncaught error", crash) if crash else None

    async def absence(self, what: str) -> UnreachableError:
        """`what` it has failed to do, with its own account of why."""
        program = self.program
        if program and program.ending:
            await program.hear_out()
            cause = program.crash if program.process.poll() else None
            text = f"the program {program.ending}, and {what}" + f"; it failed{cause}" * bool(cause)
        else:
            seconds = trio.current_time() - self.started_at
            text = f"the program is running, and {what} in {seconds:.0f} s"
            text += "; --start-timeout allows more"
        return UnreachableError(text, self.output)
