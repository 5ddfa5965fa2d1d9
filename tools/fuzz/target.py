"""What runs scripts against one kind of thing under test."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .cases.acts import Act, Role, Verdict, episodes
from .raw_connection import Traffic


class Patience(NamedTuple):
    silence: float = 3  # That counts as a hang
    start: float = 60


class Conditions(NamedTuple):
    """What a script is run under, beside its own acts."""

    market: tuple[str, ...] = ()  # The ports on which there is a live market
    waits_for_crash: bool = False  # A crash is waited for, even after a sign of life.
    has_short_answer_time: bool = False  # A wrong answer is given little time to come right.


class UnreachableError(Exception):
    """The thing under test never showed up."""

    def __init__(self, text: str, output: Sequence[str] = ()) -> None:
        super().__init__(text)
        self.output = list(output)


class PortGoneError(UnreachableError):
    """On one port. The run can go on without it, if nobody asked for that port."""

    def __init__(self, port: str, cause: UnreachableError, is_optional: bool) -> None:
        super().__init__(str(cause), cause.output)
        self.port, self.is_optional = port, is_optional


class FuzzTarget(ABC):
    role: Role
    starts_fresh = False  # Each script finds it as new.
    is_prompted = False  # It asks an adapter questions.

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.ports: list[str] = []  # It may grow, or shrink, during a run.
        self.conditions = Conditions()
        self.traffic = Traffic()
        self.history: list[Act] = []  # Since it last started
        self.scripts_played = 0  # Scripts that reached it
        self.output: list[str] = []
        self.latest_replies: list[Act] = []  # The latest replies to its own requests
        self.received_types: set[str] = set()  # The types of message that it sent
        self.notes = Counter[str]()  # For the summary
        # If it failed before any case: how, the acts that may repeat it, and a capture
        self.opening_failure: tuple[Verdict, list[Act], bytes] | None = None
        # If it is prompted: the types of message and the states that the last script got to
        self.last_coverage: tuple[set[str], set[str]] = set(), set()
        self._usual_conditions: Conditions | None = None

    @property
    def usual_conditions(self) -> Conditions:
        return self._usual_conditions or self.conditions

    async def run(self, script: list[Act]) -> Verdict | None:
        for acts in episodes(script) or [[Act(port, "raw")] for port in self.ports]:
            if verdict := await self.play(acts):
                return verdict
        return None

    async def rerun(self, script: list[Act], conditions: Conditions) -> Verdict | None:
        """On a fresh start. What follows needs a `reset` first."""
        self._usual_conditions, self.conditions = self.conditions, conditions
        notes = self.notes.copy()
        try:
            await self.reset()
            verdict = await self.run(script)
            return verdict or (
                await self.wait_for_late_crash(always=True) if conditions.waits_for_crash else None
            )
        finally:
            self.conditions, self._usual_conditions = self.usual_conditions, None
            self.notes.clear()
            self.notes.update(notes)

    def retry_conditions(self) -> Iterator[Conditions]:
        """The conditions under which a failure is tried again, in order."""
        yield self.conditions

    def can_run(self, script: list[Act]) -> bool:
        """Whether what is left of a script still makes sense."""
        return True

    def lengthen_answer_time(self) -> None:  # noqa: B027
        """Haste has led to a false verdict."""

    async def wait_for_late_crash(self, *, always: bool = False) -> Verdict | None:
        """Gives it time to finish dying, unless it has shown that it is alive."""
        return None

    def capture(self) -> bytes:
        """Of the traffic since it last started, as a pcapng."""
        return self.traffic.pcapng()

    @abstractmethod
    async def play(self, acts: list[Act]) -> Verdict | None:
        """On one connection."""

    async def reset(self) -> None:
        """As near to a fresh start as there is."""
        self.traffic, self.history, self.output = Traffic(), [], []
