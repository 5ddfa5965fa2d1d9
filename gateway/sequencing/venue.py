"""What stands behind the ports: a live exchange, or the replay of a capture."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from hmac import compare_digest
from typing import Any, ClassVar, NamedTuple

from ...engine.commands import Command
from ...protocol import soup
from ...protocol.errors import WrongDirectionError
from ...protocol.soup.packets import NOT_AUTHORIZED, SESSION_NOT_AVAILABLE
from ..config.faults import RefuseLogins, ShiftLogins
from ..config.scenario import Account, Scenario
from ..translation.describe import describe_command
from ..translation.stream import Stream
from .bugs import Bugs
from .real_time import time_ns
from .standing_faults import Faults
from .turns import TURN_SECONDS, Pacer, Turn


def take_no_messages(messages: list[bytes], turn: Turn) -> int:
    raise WrongDirectionError(
        "this is a market data port and takes no messages; orders go to an OUCH port"
    )


class Seat(NamedTuple):
    """What a login gets: a stream to read, and somewhere for its messages to go."""

    username: str
    stream: Stream
    submit: Callable[[list[bytes], Turn], int] = take_no_messages  # Says how many it took
    leave: Callable[[], None] = lambda: None
    first: int | None = None  # Where it starts, whatever it asked for
    filling: Iterable[None] = ()  # Each step adds a little to a stream that is not yet whole.
    taken: Callable[[], int] = int  # How many messages its account has had taken so far


class LoginError(Exception):
    def __init__(self, why: str, code: str = NOT_AUTHORIZED) -> None:
        super().__init__(why)
        self.code = code


def service_of(port_name: str) -> str:
    """A backup port mirrors its primary."""
    return port_name.removesuffix("_backup")


def protocol_of(port_name: str) -> str:
    return service_of(port_name) if port_name.startswith("ouch") else "itch50"


def is_password(offered: str, password: str) -> bool:
    """SoupBinTCP ignores case."""
    return compare_digest(offered.strip().encode().upper(), password.encode().upper())


class Venue(ABC):
    SOUP_PORTS: ClassVar[tuple[str, ...]]
    feed: Stream

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        # A fresh name, so that a client cannot resume an earlier run's session by mistake.
        self.session = scenario.session or f"{time_ns() // 10**6 % 10**10:010}"
        self.faults = Faults(scenario)
        self.backlog_bytes_max: float = scenario.limits.backlog_bytes
        self.positions: dict[Callable[[], int], None] = {}  # Each reader's next number
        self.first_unsent = 1  # Where MoldUDP64 begins
        self.can_resume = False  # The session outlives this process.
        self.is_stopping = False
        self.bugs = Bugs()
        self.snapshots = Pacer(TURN_SECONDS)

    def admit(self, port_name: str, login: soup.LoginRequest) -> Seat:
        account = self.scenario.account(login.username.strip())
        if account is None:
            raise LoginError(f"there is no account {login.username!a}")
        if not is_password(login.password, account.password):
            raise LoginError(f"wrong password for {account.username}")
        if login.requested_session not in ("", self.session):
            why = f"session {login.requested_session!a} is not the current one, {self.session}"
            raise LoginError(why, SESSION_NOT_AVAILABLE)
        if refusal := self.faults.use(RefuseLogins, port_name, account.username):
            raise LoginError("the `refuse_logins` fault", refusal.code)
        seat = self.seat(port_name, account)
        if not seat.first and (shift := self.faults.use(ShiftLogins, port_name, seat.username)):
            end = seat.stream.last + 1
            wanted = min(login.requested_sequence_number or end, end)
            return seat._replace(first=max(1, wanted + shift.by))
        return seat

    def watch_orders(self, remark: Callable[[Any, str, str, str], None]) -> None:  # noqa: B027
        """Have the order ports report each lapse, with their protocol and username."""

    def market_time(self) -> int:
        """Of the latest input. Only an exchange takes any."""
        return 0

    async def catch_up(self) -> None:  # noqa: B027
        """Run what is due by now. An input or a snapshot must follow at once."""

    @abstractmethod
    def seat(self, port_name: str, account: Account) -> Seat: ...

    @abstractmethod
    async def keep_time(self) -> None:
        """Run what falls due as the clock moves."""

    @abstractmethod
    async def run(self, command: Command) -> dict[str, Any]:
        """Returns once every resulting message is in its stream."""

    async def symbols_in_turns(self) -> dict[str, Any] | None:
        """The part of the status that grows with the market."""
        return None

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        faults = [describe_command(each.fault) for each in self.faults.in_force()]
        status = {"session": self.session, "itch_sequence": self.feed.last, "faults": faults}
        return status | ({"internal_errors": dict(self.bugs.counts)} if self.bugs.counts else {})
