"""One port's cases, and what the client makes of them.

A client that has got through a script does what it did after an ordinary one. So no fixed wait is
needed, and one that does not has hung.
"""

from abc import ABC, abstractmethod
from typing import Literal

from ...harness.program.supervisor import ProgramSupervisor
from ..cases.acts import Act, Verdict
from .raw_exchange import Ports

GRACE_SECONDS = 0.03  # For a client to hang up by itself
LINGER_SECONDS_MAX = 1.0  # For one that gives no sign of life to finish dying

# What it does after an ordinary case. On MoldUDP64 it asks for a lost message, or merely reads.
Habit = Literal["returns", "exits", "asks", "reads", "idles"]


class Play(ABC):
    def __init__(self, port: str, keeper: ProgramSupervisor, ports: Ports, timeout: float) -> None:
        self.port, self.keeper, self.ports, self.timeout = port, keeper, ports, timeout
        self.habit: Habit | None = None  # Until its first script, which is an empty one
        self.is_proven = True  # It gave a sign of life after the last script, or was waited for.

    @abstractmethod
    async def run(self, acts: list[Act]) -> Verdict | None:
        """The caller looks for a crash, which explains any other verdict."""

    async def _judge_silence(self, is_legal: bool, deed: str | None) -> Verdict | None:
        """After illegal input it may give up its usual `deed`, but it must still obey SIGTERM."""
        keeper, seconds = self.keeper, f"{self.timeout:g} s"
        if verdict := await keeper.crash():
            return verdict
        if not await keeper.obeys_sigterm(self.timeout):
            return Verdict("hang", f"it fell silent, and then ignored SIGTERM for {seconds}")
        if deed and is_legal:
            return Verdict("hang", f"it did not {deed} in {seconds}")
        if deed:
            keeper.notes[
                f"After illegal input on {self.port} it stayed away, but obeyed SIGTERM"
            ] += 1
        else:
            keeper.notes[
                f"On {self.port} it gives no sign of life, so a case took a new start"
            ] += 1
        return None
