"""The base class for whatever a fuzz campaign runs its scripts against."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ..harness.failures import UnreachableError
from .cases.acts import Act, TestedSide, Verdict, split_by_connection
from .raw_connection import TrafficLog


class Conditions(NamedTuple):
    """The circumstances in which a script is run, apart from its own acts."""

    market: tuple[str, ...] = ()  # The ports with a live market: an opening, then ticks on a feed
    waits_for_crash: bool = False  # Wait for a late crash, even after a sign of life.
    has_short_answer_time: bool = False  # A wrong answer gets little time to become right.


class OpeningFailure(NamedTuple):
    """A failure that came before any case, with the acts that may repeat it and a pcapng."""

    verdict: Verdict
    acts: list[Act]
    capture: bytes


class PortGoneError(UnreachableError):
    """The target did not appear on one port. If that `is_optional`, the run goes on without it."""

    def __init__(self, port: str, cause: UnreachableError, is_optional: bool) -> None:
        super().__init__(str(cause), cause.output)
        self.port = port
        self.is_optional = is_optional


class FuzzTarget(ABC):
    """Runs scripts against a client or a gateway, and returns a verdict if one goes wrong.

    A silence of `timeout` seconds counts as a hang.
    """

    role: TestedSide
    starts_fresh = False  # No script can be affected by an earlier one.
    is_users_gateway = False
    is_prompted = False  # The program is an adapter, which is asked questions.

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.ports: list[str] = []  # The list may grow or shrink during a run.
        self.conditions = Conditions()
        self.opening_failure: OpeningFailure | None = None
        # Since the program's last start
        self.traffic = TrafficLog()
        self.history: list[Act] = []  # Every act that was played
        self.output: list[str] = []
        self.latest_replies: list[Act] = []  # Our answers to the program's own requests
        # For the summary
        self.scripts_played = 0  # Those that reached the program
        self.received_types: set[str] = set()  # Of the messages that the program sent
        self.notes = Counter[str]()
        # If `is_prompted`: the message types and the states that the last script reached
        self.last_coverage: tuple[set[str], set[str]] = set(), set()
        self._conditions_outside_rerun: Conditions | None = None

    @property
    def usual_conditions(self) -> Conditions:
        """The conditions of the campaign's own cases, even while a rerun uses others."""
        return self._conditions_outside_rerun or self.conditions

    async def run(self, script: list[Act]) -> Verdict | None:
        """Play each of the script's connections in turn, and return the first verdict.

        An empty script opens and ends one connection on each port.
        """
        connections = split_by_connection(script) or [[Act(port, "raw")] for port in self.ports]
        for acts in connections:
            if verdict := await self.play(acts):
                return verdict
        return None

    async def rerun(self, script: list[Act], conditions: Conditions) -> Verdict | None:
        """Run a script on a fresh start, under `conditions`, and return its verdict.

        The rerun adds no notes to the summary. Call `reset` before the campaign's next case.
        """
        self._conditions_outside_rerun = self.conditions
        self.conditions = conditions
        notes_before = self.notes.copy()
        try:
            await self.reset()
            verdict = await self.run(script)
            if verdict is None and conditions.waits_for_crash:
                verdict = await self.wait_for_late_crash(always=True)
            return verdict
        finally:
            self.conditions = self.usual_conditions
            self._conditions_outside_rerun = None
            self.notes.clear()  # In place, since a subclass may share the counter.
            self.notes.update(notes_before)

    def retry_conditions(self) -> Iterator[Conditions]:
        """Yield the conditions under which to try to repeat a failure, the best first."""
        yield self.conditions

    def can_run(self, script: list[Act]) -> bool:
        """Return whether a script still makes sense after shrinking has removed some acts."""
        return True

    def lengthen_answer_time(self) -> None:  # noqa: B027
        """Give an adapter longer to answer rightly, since haste has led to a false verdict."""

    async def wait_for_late_crash(self, *, always: bool = False) -> Verdict | None:
        """Give the target time to finish dying, and return the verdict if it does.

        Unless `always` is set, a sign of life since the last case makes the wait needless.
        """
        return None

    def capture(self) -> bytes:
        """Return the traffic since the program's last start, as a pcapng."""
        return self.traffic.pcapng()

    @abstractmethod
    async def play(self, acts: list[Act]) -> Verdict | None:
        """Play acts that all belong to one connection, and return a verdict if it goes wrong."""

    async def reset(self) -> None:
        """Forget the traffic, the acts and the output. A subclass may also stop its program."""
        self.traffic = TrafficLog()
        self.history = []
        self.output = []
