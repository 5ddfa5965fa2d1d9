"""The user's program as a child process: started, prompted, listened to, and always stopped."""

import json
import os
import signal
import subprocess
from collections import deque
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import trio

from ....engine.errors import InvalidError
from ....gateway.endpoints import Endpoints
from ....gateway.nursery import open_plain_nursery
from ....gateway.output import shutdown
from ....gateway.system import ProcessTree
from ...terminal.text_lines import TextLines
from ..crashes import Crash, crash_in
from .base import Launcher, Program
from .placeholders import fill_placeholders

OUTPUT_LINES_MAX = 200
OUTPUT_WIDTH_MAX = 500
REPORT_LINES_MAX = 5000  # A dump of every thread can be long, and its cause is at the top.
EXIT_GRACE_SECONDS = 0.5
PROMPTS_THAT_ALLOW_EXIT = ("logout", "end_case")


@dataclass
class _PendingPrompt:
    """A prompt whose reply is awaited."""

    id: object
    reply: dict[str, Any] = field(default_factory=dict)
    is_done: trio.Event = field(default_factory=trio.Event)


class ChildProcess(Program):
    """A program that we started. An adapter reads prompts, and replies, as lines of JSON."""

    def __init__(self, process: trio.Process, ready_file: Path) -> None:
        assert process.stdin and process.stdout and process.stderr
        self._process = process
        self._tree = ProcessTree(process)
        self._ready_file = ready_file
        self._stdin = process.stdin
        self._stdout = TextLines(process.stdout.receive_some)
        self._stderr = TextLines(process.stderr.receive_some)
        self.output: deque[str] = deque(maxlen=OUTPUT_LINES_MAX)
        # Kept apart, so that a log on one stream does not break up a crash report on the other
        self._lines_by_stream = {
            stream: deque[str](maxlen=REPORT_LINES_MAX) for stream in (self._stdout, self._stderr)
        }
        self._pending: _PendingPrompt | None = None
        self._may_exit = False  # It has been sent one of `PROMPTS_THAT_ALLOW_EXIT`.

    # How it ends

    @property
    def exit_status(self) -> int | None:
        return self._process.poll()

    @property
    def ending(self) -> str:
        status = self.exit_status
        if status is None:
            return ""
        if status < 0:
            return f"was killed by signal {-status} ({signal.strsignal(-status)})"
        return f"exited with status {status}"

    @property
    def has_exited_as_asked(self) -> bool:
        return self._may_exit and self.exit_status == 0

    async def wait_for_exit(self) -> None:
        await self._process.wait()
        with trio.move_on_after(EXIT_GRACE_SECONDS):  # A child of its own may hold the pipes open.
            await self._stderr.has_ended.wait()
            await self._stdout.has_ended.wait()

    def signal_to_stop(self, *, by_force: bool) -> None:
        self._tree.stop(by_force=by_force)

    async def stop(self) -> None:
        """End the process with SIGTERM and then SIGKILL, and close its pipes."""
        for by_force in (False, True):
            self.signal_to_stop(by_force=by_force)
            with trio.move_on_after(EXIT_GRACE_SECONDS, shield=True):
                await self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout, self._process.stderr):
            assert pipe
            await trio.aclose_forcefully(pipe)

    # Prompts

    async def send_prompt(self, prompt: dict[str, Any]) -> dict[str, Any]:
        """Give the adapter a prompt, and return its reply. That is empty if it exited as asked."""
        if prompt["do"] in PROMPTS_THAT_ALLOW_EXIT:
            self._may_exit = True
        if self.has_exited_as_asked:
            return {}
        pending = self._pending = _PendingPrompt(prompt["id"])
        await self.post_prompt(prompt)
        await pending.is_done.wait()
        return pending.reply

    async def post_prompt(self, prompt: dict[str, Any]) -> None:
        with suppress(trio.BrokenResourceError):  # It has ended, and its exit will say why.
            await self._stdin.send_all(json.dumps(prompt).encode() + b"\n")

    def reuse_for(self, endpoints: Endpoints) -> None:
        """Rewrite the ready file for the next case, and forget the last case's output."""
        endpoints.write(self._ready_file)
        self.forget_output()
        self._may_exit = False

    # Its output

    async def read_until_exit(self) -> None:
        """Collect its output and its replies. Run this for as long as the process is in use."""
        async with open_plain_nursery() as nursery:
            nursery.start_soon(self._read_lines, self._stdout)
            nursery.start_soon(self._read_lines, self._stderr)
            await self.wait_for_exit()
            if self._pending and self.has_exited_as_asked:
                self._pending.is_done.set()

    async def _read_lines(self, stream: TextLines) -> None:
        """Keep each line of the stream as output, unless it is the reply to a prompt."""
        while (line := await stream.next()) is not None:
            if stream is self._stdout and self._take_as_reply(line):
                continue
            self.output.append(line[:OUTPUT_WIDTH_MAX])
            self._lines_by_stream[stream].append(self.output[-1])
            await trio.lowlevel.checkpoint()

    def _take_as_reply(self, line: str) -> bool:
        """Complete the pending prompt if the line is its reply, and return whether it was."""
        if self._pending is None:
            return False
        try:
            reply = json.loads(line, parse_float=str)
        except (ValueError, RecursionError):
            return False
        if not isinstance(reply, dict) or reply.get("id") != self._pending.id:
            return False
        self._pending.reply = reply
        self._pending.is_done.set()
        self._pending = None
        return True

    def find_crash_report(self, ignoring: Collection[str] = ()) -> Crash | None:
        crash = crash_in(*self._lines_by_stream.values(), apart_from=ignoring)
        was_killed = (self.exit_status or 0) < 0
        if crash and was_killed and not crash.is_uncaught:
            return None  # An error that it merely logged does not explain a signal.
        return crash

    def forget_crash_reports(self) -> None:
        for lines in self._lines_by_stream.values():
            lines.clear()

    def forget_output(self) -> None:
        self.output.clear()
        self.forget_crash_reports()


def process_launcher(command: Sequence[str], *, is_adapter: bool) -> Launcher:
    """Return a launcher that runs the command. An adapter is told to expect prompts."""
    variables = {"HALTCROSS_PROMPTS": "json"} if is_adapter else {}
    return partial(_open_process, command, variables)


@asynccontextmanager
async def _open_process(
    command: Sequence[str], variables: dict[str, str], endpoints: Endpoints
) -> AsyncIterator[Program]:
    """Run the command with a ready file of its own, and stop it however the block ends."""
    folder = TemporaryDirectory()
    with shutdown.always(folder.cleanup):
        ready_file = Path(folder.name, "endpoints.json")
        endpoints.write(ready_file)
        try:
            process = await trio.lowlevel.open_process(
                fill_placeholders(command, endpoints, str(ready_file)),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | {"HALTCROSS_ENDPOINTS": str(ready_file)} | variables,
                start_new_session=True,
            )
        except OSError as error:
            raise InvalidError(f"cannot run {command[0]!r}: {error.strerror}") from None
        child = ChildProcess(process, ready_file)
        with shutdown.on_abrupt_exit(partial(child.signal_to_stop, by_force=True)):
            try:
                async with open_plain_nursery() as nursery:
                    nursery.start_soon(child.read_until_exit)
                    yield child
                    nursery.cancel_scope.cancel()
            finally:
                with trio.CancelScope(shield=True):
                    await child.stop()
