"""The base for what plays cases to the client on one port.

The first script on a port is empty, and shows the client's habit: what it does after an ordinary
case. A client that has got through a later script does the same. So no fixed wait is needed, and
a client that does not do it has hung.
"""

from abc import ABC, abstractmethod
from typing import Literal

from ...harness.program.supervisor import ProgramSupervisor
from ..cases.acts import Act, Verdict
from ..verdicts import verdict_for
from .raw_exchange import RawExchange

GRACE_SECONDS = 0.03  # For a client to hang up by itself
LATE_CRASH_SECONDS_MAX = 1.0  # For a client that gives no sign of life to finish dying

# After a connection ends, a client returns, exits or idles. On MoldUDP64 it asks for a lost
# message, or merely reads its socket, or idles.
Habit = Literal["returns", "exits", "asks", "reads", "idles"]


class PortPlayer(ABC):
    """Plays scripts on one port, and watches for the client's usual sign of life after each."""

    def __init__(
        self, port: str, supervisor: ProgramSupervisor, exchange: RawExchange, timeout: float
    ) -> None:
        self.port = port
        self.supervisor = supervisor
        self.exchange = exchange
        self.timeout = timeout
        self.habit: Habit | None = None  # None until the first script
        # About the last script
        self.is_crash_ruled_out = True  # The client showed a sign of life, or was waited for.
        self.hung_by_not_returning = False  # The verdict was for not logging in again.

    @abstractmethod
    async def play(self, acts: list[Act]) -> Verdict | None:
        """Play one script. The caller then looks for a crash, which explains any other verdict."""

    async def _wait_unless_client_exits(self, seconds: float) -> None:
        """Wait for `seconds`, or until the client exits."""
        await self.supervisor.wait_for_exit(seconds)

    async def _stop_silent_client_and_judge(
        self, is_legal: bool, missed_action: str | None
    ) -> Verdict | None:
        """Stop a silent client with SIGTERM, and return a verdict if it had crashed or hung.

        `missed_action` is what the client usually does, such as "exit", or None if silence is
        usual. After illegal input the client may skip that action, but must still obey SIGTERM.
        """
        supervisor = self.supervisor
        if crash := await supervisor.find_crash():
            return verdict_for(crash)
        if not await supervisor.stop_with_sigterm(self.timeout):
            return Verdict(
                "hang", f"it fell silent, and then ignored SIGTERM for {self.timeout:g} s"
            )
        if missed_action and is_legal:
            self.hung_by_not_returning = self.habit == "returns"
            return Verdict("hang", f"it did not {missed_action} in {self.timeout:g} s")
        if missed_action:
            note = f"After illegal input on {self.port} it stayed away, but obeyed SIGTERM"
        else:
            note = f"On {self.port} it gives no sign of life, so a case took a new start"
        supervisor.notes[note] += 1
        return None
