"""What the harness needs from the program under test, however it was started."""

from collections.abc import Callable, Collection, Iterable
from contextlib import AbstractAsyncContextManager
from typing import Any

import trio

from ....gateway.endpoints import Endpoints
from ..crashes import Crash


class Program:
    """The program under test.

    The defaults suit one that we did not start: it has no output, and its end cannot be seen.
    """

    is_manual = False  # A person runs it, and follows any prompts.
    output: Iterable[str] = ()  # Its latest lines

    @property
    def exit_status(self) -> int | None:
        """The status with which it exited, or None while it runs. A negative one is a signal."""
        return None

    @property
    def ending(self) -> str:
        """How it ended, as in "exited with status 1". Empty while it runs."""
        return ""

    @property
    def has_exited_as_asked(self) -> bool:
        """Whether it exited with status 0, after a prompt that allows an adapter to."""
        return False

    async def wait_for_exit(self) -> None:
        """Return once the program has ended and its output has been read."""
        await trio.sleep_forever()

    def signal_to_stop(self, *, by_force: bool) -> None:
        """Send SIGTERM, or SIGKILL, to the program and to whatever it started."""

    async def send_prompt(self, prompt: dict[str, Any]) -> dict[str, Any]:
        """Give the program a prompt, and return its reply."""
        return {"error": "it takes no prompts"}

    async def post_prompt(self, prompt: dict[str, Any]) -> None:
        """Give the program a prompt, and do not wait for a reply."""

    def reuse_for(self, endpoints: Endpoints) -> None:
        """Prepare a program that is still running for another case, on these endpoints."""

    def find_crash_report(self, ignoring: Collection[str] = ()) -> Crash | None:
        """Return the crash that its output reports, unless the signature is one to ignore."""
        return None

    def forget_crash_reports(self) -> None:
        """Look for crash reports only in the output that follows."""

    def forget_output(self) -> None:
        """Drop the output so far, with any crash reports in it."""


# Starts a program that is to connect to the endpoints, and stops it when the block ends
Launcher = Callable[[Endpoints], AbstractAsyncContextManager[Program]]
