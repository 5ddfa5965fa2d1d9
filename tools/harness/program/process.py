"""The user's program as a process: started, listened to, and always stopped."""

import os
import signal
import subprocess
from collections import deque
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import trio

from ....engine.errors import InvalidError
from ....gateway.endpoints import Endpoints
from ....gateway.nursery import open_plain_nursery
from ....gateway.output import shutdown
from ....gateway.system import ProcessTree
from ...terminal.text_lines import TextLines
from .crashes import Crash, crash_in
from .placeholders import filled

OUTPUT_LINES_MAX, OUTPUT_WIDTH_MAX = 200, 500
REPORT_LINES_MAX = 5000  # A dump of every thread can be long, and its cause is at the top.
GOODBYE_SECONDS = 0.5


class Program:
    def __init__(self, process: trio.Process, ready_file: Path) -> None:
        assert process.stdin and process.stdout and process.stderr
        self.process, self.stdin, self.ready_file = process, process.stdin, ready_file
        self.stdout, self.stderr = (
            TextLines(process.stdout.receive_some),
            TextLines(process.stderr.receive_some),
        )
        self._tree = ProcessTree(process)
        self.output: deque[str] = deque(maxlen=OUTPUT_LINES_MAX)  # The latest
        self.usual_errors: Collection[str] = ()  # The signatures of reports that are no news
        # Apart, so that a log on one does not break up a report on the other
        self._streams = {
            each: deque[str](maxlen=REPORT_LINES_MAX) for each in (self.stdout, self.stderr)
        }

    def keep(self, line: str, source: TextLines) -> None:
        self.output.append(line[:OUTPUT_WIDTH_MAX])
        self._streams[source].append(self.output[-1])

    async def keep_all(self, lines: TextLines) -> None:
        while (line := await lines.next()) is not None:
            self.keep(line, lines)
            await trio.lowlevel.checkpoint()

    def forget_output(self) -> None:
        self.output.clear()
        self.forget_reports()

    def forget_reports(self) -> None:
        for lines in self._streams.values():
            lines.clear()

    async def hear_out(self) -> None:
        """Once it has ended, waits for the rest of its output. A child may hold the pipes open."""
        with trio.move_on_after(GOODBYE_SECONDS):
            await self.stderr.has_ended.wait()
            await self.stdout.has_ended.wait()

    @property
    def crash(self) -> Crash | None:
        """What its output reports. An error that it merely logged does not explain a signal."""
        crash = crash_in(*self._streams.values(), apart_from=self.usual_errors)
        is_killed = (self.process.poll() or 0) < 0
        return None if crash and is_killed and not crash.is_uncaught else crash

    @property
    def uncaught(self) -> Crash | None:
        return crash if (crash := self.crash) and crash.is_uncaught else None

    @property
    def ending(self) -> str | None:
        """How it ended, if it has."""
        status = self.process.poll()
        if status is not None and status < 0:
            return f"was killed by signal {-status} ({signal.strsignal(-status)})"
        return None if status is None else f"exited with status {status}"

    def tell_to_stop(self, *, by_force: bool) -> None:
        """Signal the program, and whatever it started."""
        self._tree.stop(by_force=by_force)

    async def stop(self) -> None:
        for by_force in (False, True):
            self.tell_to_stop(by_force=by_force)
            with trio.move_on_after(GOODBYE_SECONDS, shield=True):
                await self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout, self.process.stderr):
            assert pipe
            await trio.aclose_forcefully(pipe)


@asynccontextmanager
async def open_program(
    command: Sequence[str], endpoints: Endpoints, **variables: str
) -> AsyncIterator[Program]:
    """Its standard error is kept. Its standard output is the caller's to read."""
    folder = TemporaryDirectory()
    with shutdown.always(folder.cleanup):
        endpoints.write(path := Path(folder.name, "endpoints.json"))
        try:
            process = await trio.lowlevel.open_process(
                filled(command, endpoints, str(path)),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | {"HALTCROSS_ENDPOINTS": str(path)} | variables,
                start_new_session=True,
            )
        except OSError as error:
            raise InvalidError(f"cannot run {command[0]!r}: {error.strerror}") from None
        program = Program(process, path)
        with shutdown.on_abrupt_exit(partial(program.tell_to_stop, by_force=True)):
            try:
                async with open_plain_nursery() as nursery:
                    nursery.start_soon(program.keep_all, program.stderr)
                    yield program
                    nursery.cancel_scope.cancel()
            finally:
                with trio.CancelScope(shield=True):
                    await program.stop()
