"""How long a program under test may take, and how to wait for it."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import trio

SLOW_STEP_FACTOR = 12  # A start or a reconnection may take this many times as long as a step.
POLL_SECONDS_MIN = 0.002
POLL_SECONDS_MAX = 0.03


class TimeLimit(NamedTuple):
    """A number of seconds, and the command-line option that sets it."""

    seconds: float
    option: str = "--timeout"

    @property
    def advice(self) -> str:
        """The words that follow a report that this limit ran out."""
        return f"; {self.option} allows more"

    def describe_expiry(self) -> str:
        return f"nothing in {self.seconds:g} s{self.advice}"


class Timeouts(NamedTuple):
    """The seconds that a program gets for each kind of thing."""

    start: float = 60  # To start and log in
    step: float = 5  # To act or reply. A longer silence is a hang.
    answer: float = 5  # For a wrong answer to become right
    reconnect: float = 60  # To log in again after a fault

    @classmethod
    def from_options(cls, step: float, start: float | None, reconnect: float | None) -> "Timeouts":
        """Derive from `step` whichever of the longer time-outs the user did not give."""
        slow = SLOW_STEP_FACTOR * step
        return cls(start=start or slow, step=step, answer=step, reconnect=reconnect or slow)

    @property
    def start_limit(self) -> TimeLimit:
        return TimeLimit(self.start, "--start-timeout")

    @property
    def step_limit(self) -> TimeLimit:
        return TimeLimit(self.step)

    def reconnect_limit(self, extra_seconds: float = 0) -> TimeLimit:
        return TimeLimit(self.reconnect + extra_seconds, "--reconnect-timeout")


# A person may take any time, but a wrong answer is wrong at once.
TIMEOUTS_FOR_A_PERSON = Timeouts(start=inf, step=inf, answer=0, reconnect=inf)


def never() -> bool:
    """The condition for a wait that should last its whole time."""
    return False


async def wait_until(
    condition: Callable[[], object],
    seconds: float,
    *,
    before_each_poll: Callable[[], None] | None = None,
    wake: trio.lowlevel.ParkingLot | None = None,
) -> bool:
    """Wait up to `seconds` for the condition to hold, and return whether it does.

    The condition is polled, quickly at first, and also whenever `wake` is unparked.
    `before_each_poll` lets the caller watch for something else meanwhile, and may raise.
    """
    began = trio.current_time()
    with trio.move_on_after(seconds):
        while True:
            if before_each_poll:
                before_each_poll()
            if condition():
                return True
            waited = trio.current_time() - began
            with trio.move_on_after(min(POLL_SECONDS_MIN + waited / 8, POLL_SECONDS_MAX)):
                if wake is None:
                    await trio.sleep_forever()
                else:
                    await wake.park()
    return bool(condition())
