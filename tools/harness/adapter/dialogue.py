"""Sends prompts to an adapter or a person, and waits a limited time for each reply."""

from itertools import count
from typing import Any

import trio

from ..failures import FailedError, NoReplyError, RefusedPromptError
from ..program.base import Program
from ..program.manual import print_for_person
from ..questions import OPTIONAL, format_answer
from ..timeouts import TimeLimit, Timeouts
from ..wire.transcript import Transcript


class Dialogue:
    """One case's prompts to the program, and what its adapter has said that it knows."""

    def __init__(
        self, program: Program, timeouts: Timeouts, transcript: Transcript | None = None
    ) -> None:
        self.program = program
        self.timeouts = timeouts
        self.transcript = transcript or Transcript()
        self.unasked: set[str] = set()  # The optional prompts that were due, but are not known
        self._known: set[str] = set()
        self._prompt_ids = count(1)

    def may_ask(self, name: str) -> bool:
        """Return whether the adapter can take that prompt. If not, it is noted as unasked."""
        if name in OPTIONAL and name not in self._known:
            self.unasked.add(name)
            return False
        return True

    def lists(self, name: str) -> bool:
        """Return whether the adapter listed that name in `knows`."""
        return name in self._known

    def tell_person(self, text: str) -> None:
        """Print the text, if a person is following the prompts."""
        if self.program.is_manual:
            print_for_person(text)

    async def send(self, prompt: dict[str, Any], after: int, limit: TimeLimit) -> dict[str, Any]:
        """Send a prompt and return the reply, which may hold an error.

        `after` is the number of the last message that the client should have read first. Raise
        `NoReplyError` once `limit` runs out. If a person skips the prompt, `may_ask` refuses it
        from then on.
        """
        with trio.move_on_after(limit.seconds):
            numbered = {"id": next(self._prompt_ids), **prompt, "after": after}
            reply = await self.program.send_prompt(numbered)
            if self.program.is_manual and reply.get("skipped"):
                self._known.discard(prompt.get("question", prompt["do"]))
            return reply
        raise NoReplyError(f"a reply to: {prompt['text']}", limit)

    async def instruct(self, prompt: dict[str, Any], after: int, limit: TimeLimit) -> None:
        """Send a prompt that the client must carry out. An error in reply is a failure.

        The reply to `connect` also tells us which optional prompts the adapter knows.
        """
        self.transcript.note("prompt", prompt["text"])
        reply = await self.send(prompt, after, limit)
        if "error" in reply:
            raise RefusedPromptError(prompt["text"], f"the error {format_answer(reply['error'])}")
        if prompt["do"] == "connect" and reply.get("knows") is not None:
            self._known = _read_knows(reply["knows"])


def _read_knows(knows: object) -> set[str]:
    if not (isinstance(knows, list) and all(isinstance(name, str) for name in knows)):
        raise FailedError("`knows` to be a list of names", format_answer(knows), "See the adapter.")
    return set(knows)
