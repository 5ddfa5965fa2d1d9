"""Starts and stops the program under test as often as needed, and tells how it ended."""

from collections import Counter
from collections.abc import Awaitable, Callable

import trio

from ....gateway.endpoints import Endpoints
from ..crashes import Crash
from ..failures import CrashError, ExitedError, UncaughtError, UnreachableError
from ..timeouts import wait_until
from .base import Launcher, Program

CRASH_REPORT_SECONDS = 0.05  # For a program to finish writing one


class ProgramSupervisor:
    """Runs one copy of the program at a time, in a task of `nursery`.

    `accepted_exits` are the statuses with which the user says that it exits on purpose.
    """

    def __init__(
        self,
        launch: Launcher,
        nursery: trio.Nursery,
        accepted_exits: frozenset[int] = frozenset(),
    ) -> None:
        self.program: Program | None = None
        self.accepted_exits = accepted_exits
        self.starts = 0
        self.started_at = 0.0
        self.notes = Counter[str]()  # Things that were no failure, but are worth telling the user
        self._launch = launch
        self._nursery = nursery
        self._run_scope = trio.CancelScope()
        self._has_stopped = trio.Event()
        self._last_output: list[str] = []
        self._routine_errors: set[str] = set()  # The signatures that follow every ordinary drop

    @property
    def is_running(self) -> bool:
        return self.program is not None and self.program.exit_status is None

    @property
    def has_exited_on_purpose(self) -> bool:
        return self.program is not None and self.program.exit_status in self.accepted_exits

    @property
    def output(self) -> list[str]:
        """The program's latest lines, or its last ones if it has been stopped."""
        return list(self.program.output) if self.program else self._last_output

    # Starting and stopping

    async def start(self, endpoints: Endpoints) -> Program:
        """Stop the current copy of the program, if there is one, and start another."""
        await self.stop()
        self.starts += 1
        self.started_at = trio.current_time()
        self._run_scope = trio.CancelScope()
        self._has_stopped = trio.Event()
        program = await self._nursery.start(self._run_until_stopped, endpoints)
        assert isinstance(program, Program)
        self.program = program
        return program

    async def _run_until_stopped(
        self, endpoints: Endpoints, task_status: trio.TaskStatus[Program]
    ) -> None:
        """Launch the program, hand it back through `task_status`, and keep it until `_release`."""
        with self._run_scope:
            async with self._launch(endpoints) as program:
                task_status.started(program)
                await trio.sleep_forever()
        self._has_stopped.set()

    async def stop(self) -> None:
        """Stop the program, if one was started, and wait until it is gone.

        If it had already exited with an accepted status, add a note of that for the user.
        """
        if self.program is None:
            return
        if self.has_exited_on_purpose:
            crash = self._crash_report()
            cause = f" with {crash.signature}" if crash and crash.signature else ""
            self.notes[f"It {self.program.ending}{cause}, which --accept-exit allows"] += 1
        await self._release(self.output)

    async def stop_with_sigterm(self, seconds: float) -> bool:
        """Stop the program, and return whether SIGTERM was enough to end it within `seconds`.

        SIGKILL follows in any case, for the program and whatever it started.
        """
        assert self.program
        output = self.output
        self.program.signal_to_stop(by_force=False)
        has_obeyed = await wait_until(lambda: not self.is_running, seconds)
        self.program.signal_to_stop(by_force=True)
        await self._release(output)
        return has_obeyed

    async def _release(self, last_output: list[str]) -> None:
        """End the launcher's block, which ends the process, and remember its output."""
        self._last_output = last_output
        self.program = None
        self._run_scope.cancel()
        await self._has_stopped.wait()

    # Waiting while it runs

    async def wait_until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Wait until the condition holds, the program ends or `seconds` pass.

        Return whether the condition holds.
        """
        await wait_until(lambda: condition() or not self.is_running, seconds)
        return bool(condition())

    async def wait_for_exit(self, seconds: float) -> None:
        """Wait until the program has ended, but for no longer than `seconds`."""
        await wait_until(lambda: not self.is_running, seconds)

    async def run_unless_it_exits(self, task: Callable[[], Awaitable[None]]) -> None:
        """Run the task. If the program exits first, cancel the task and raise `ExitedError`."""
        outcomes: list[Exception | None] = []

        async def race(contender: Callable[[], Awaitable[None]]) -> None:
            try:
                await contender()
                outcomes.append(None)
            except Exception as error:
                outcomes.append(error)
            nursery.cancel_scope.cancel()

        async with trio.open_nursery() as nursery:
            nursery.start_soon(race, self._raise_when_it_exits)
            await race(task)
        if outcomes[0]:
            raise outcomes[0]

    async def _raise_when_it_exits(self) -> None:
        """Raise `ExitedError` when the program exits. Wait for ever if a prompt allowed that."""
        assert self.program
        await self.program.wait_for_exit()
        if self.program.has_exited_as_asked:
            await trio.sleep_forever()
        raise self._exited_error()

    # Judging how it ended

    async def find_bad_exit(self) -> ExitedError | None:
        """Return the failure if the program has exited with an error that is not accepted."""
        if self.program is None or self.is_running or self.has_exited_on_purpose:
            return None
        await self.program.wait_for_exit()
        return self._exited_error() if self.program.exit_status else None

    async def find_crash(self) -> CrashError | None:
        """Return the failure if the program has exited badly, or one of its threads has died.

        After a thread's death this waits briefly, in case the whole process is about to follow.
        """
        if bad_exit := await self.find_bad_exit():
            return bad_exit
        if self.has_exited_on_purpose or not self._uncaught_error():
            return None
        await trio.sleep(CRASH_REPORT_SECONDS)
        if self.program and self.program.exit_status:
            return await self.find_bad_exit()
        return self._uncaught_error()

    def take_uncaught_error(self) -> UncaughtError | None:
        """Return the failure if one of the program's threads has died since the last call.

        This forgets all crash reports so far, so that each is blamed on only one exercise.
        """
        error = self._uncaught_error()
        if self.program:
            self.program.forget_crash_reports()
        return error

    def treat_reported_error_as_routine(self) -> None:
        """Ignore from now on the error that the program's output reports, if any.

        Call this after an ordinary drop. An error that a program reports at every drop would
        otherwise be blamed for every crash.
        """
        if self.program is None or self.program.exit_status:
            return
        crash = self._crash_report()
        if crash and crash.signature:
            self._routine_errors.add(crash.signature)
            if crash.is_uncaught:
                self.notes[f"No finding, since it follows every drop: {crash.signature}"] = 1

    def forget_output(self) -> None:
        if self.program:
            self.program.forget_output()

    async def explain_absence(self, what_is_missing: str) -> UnreachableError:
        """Return an error that says why the program has not appeared.

        `what_is_missing` continues the sentence, as in "has not connected".
        """
        if self.program is None or self.is_running:
            seconds = trio.current_time() - self.started_at
            text = f"the program is running, and {what_is_missing} in {seconds:.0f} s"
            return UnreachableError(f"{text}; --start-timeout allows more", self.output)
        await self.program.wait_for_exit()
        text = f"the program {self.program.ending}, and {what_is_missing}"
        if self.program.exit_status and (crash := self._crash_report()):
            text += f"; it failed{crash}"
        return UnreachableError(text, self.output)

    def _crash_report(self) -> Crash | None:
        return self.program.find_crash_report(self._routine_errors) if self.program else None

    def _uncaught_error(self) -> UncaughtError | None:
        crash = self._crash_report()
        return UncaughtError(crash) if crash and crash.is_uncaught else None

    def _exited_error(self) -> ExitedError:
        assert self.program and self.program.exit_status is not None
        return ExitedError(self.program.exit_status, self.program.ending, self._crash_report())
