"""Prompts and their replies, each within its time limit."""

from itertools import count
from math import inf
from typing import Any, NamedTuple

import trio

from ..failures import FailedError
from ..models.questions import OPTIONAL, shown
from ..program.manual import Driver, tell
from ..wire.transcript import Transcript

SLOW_STEPS = 12  # A start or a reconnection may take this many times as long as a step.


class Limit(NamedTuple):
    seconds: float
    option: str = "--timeout"

    def __str__(self) -> str:
        return f"nothing in {self.seconds:g} s; {self.option} allows more"


class Patience(NamedTuple):
    start: float = 60
    step: float = 5
    answer: float = 5  # How long a wrong answer may take to come right
    reconnect: float = 60

    @classmethod
    def of(cls, step: float, start: float | None, reconnect: float | None) -> "Patience":
        return cls(start or SLOW_STEPS * step, step, step, reconnect or SLOW_STEPS * step)

    @property
    def to_start(self) -> Limit:
        return Limit(self.start, "--start-timeout")

    @property
    def to_act(self) -> Limit:
        return Limit(self.step)

    def to_return(self, more: float = 0) -> Limit:
        return Limit(self.reconnect + more, "--reconnect-timeout")


ENDLESS = Patience(inf, inf, 0, inf)


class Dialogue:
    def __init__(self, driver: Driver, patience: Patience, transcript: Transcript) -> None:
        self.driver, self.patience, self.transcript = driver, patience, transcript
        self.unasked: set[str] = set()  # What the adapter does not know
        self._known: set[str] = set()
        self._ids = count(1)

    def knows(self, name: str) -> bool:
        if name in OPTIONAL and name not in self._known:
            self.unasked.add(name)
            return False
        return True

    def claims(self, name: str) -> bool:
        """Whether the adapter lists it. Unlike a question, nothing goes unasked if it does not."""
        return name in self._known

    def tell(self, text: str) -> None:
        """Only a person needs telling."""
        if self.driver.is_person:
            tell(text)

    async def put(self, prompt: dict[str, Any], after: int, limit: Limit) -> dict[str, Any]:
        """The reply, which may hold an error."""
        with trio.move_on_after(limit.seconds):
            reply = await self.driver.put({"id": next(self._ids), **prompt, "after": after})
            if self.driver.is_person and reply.get("skipped"):
                self._known.discard(prompt.get("question", prompt["do"]))
            return reply
        raise FailedError(f"a reply to: {prompt['text']}", str(limit))

    async def order(self, prompt: dict[str, Any], after: int, limit: Limit) -> None:
        """A prompt that the client must carry out."""
        self.transcript.note("prompt", prompt["text"])
        reply = await self.put(prompt, after, limit)
        if "error" in reply:
            raise RefusedPromptError(prompt["text"], f"the error {shown(reply['error'])}")
        if prompt["do"] == "connect" and (known := reply.get("knows")) is not None:
            if not (isinstance(known, list) and all(isinstance(name, str) for name in known)):
                raise FailedError("`knows` to be a list of names", shown(known), "See the adapter.")
            self._known = set(known)


class RefusedPromptError(FailedError):
    """The adapter replied with an error."""
