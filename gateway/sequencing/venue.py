"""What a client logs in to: the base of a live exchange, and of the replay of a capture."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from hmac import compare_digest
from typing import Any, ClassVar, NamedTuple

import trio

from ...engine.commands import Command
from ...protocol.errors import WrongDirectionError
from ...protocol.session import NOT_AUTHORIZED, SESSION_NOT_AVAILABLE, LoginAttempt
from ..config.faults import RefuseLogins, ShiftLogins
from ..config.scenario import Account, Scenario
from ..translation.describe import describe_command
from ..translation.stream import Stream
from .active_faults import Faults
from .bugs import Bugs
from .real_time import time_ns
from .turns import TURN_SECONDS, Pacer, Turn


def _refuse_messages(messages: list[bytes], turn: Turn) -> int:
    """Raise `WrongDirectionError`. This is the `submit` of a port that takes no requests."""
    raise WrongDirectionError(
        "this is a market data port and takes no messages; orders go to an OUCH port"
    )


class LoginGrant(NamedTuple):
    """What an accepted login gets: a stream to read, and somewhere for its messages to go."""

    username: str
    stream: Stream
    # Acts on the client's messages until the turn is over, and returns how many it handled.
    submit: Callable[[list[bytes], Turn], int] = _refuse_messages
    leave: Callable[[], None] = lambda: None  # Called when the connection ends
    first: int | None = None  # If set, the stream starts here whatever the client asked for.
    filling: Iterable[None] = ()  # For a snapshot: each step adds more of it to the stream.
    # Returns how many of the account's requests the venue has handled, over all its connections.
    account_requests_handled: Callable[[], int] = lambda: 0


class LoginError(Exception):
    """A login that is to be rejected with `code`."""

    def __init__(self, why: str, code: str = NOT_AUTHORIZED) -> None:
        super().__init__(why)
        self.code = code


def is_password(offered: str, password: str) -> bool:
    """Whether the offered password is right. Case is ignored, as SoupBinTCP says."""
    return compare_digest(offered.strip().encode().upper(), password.encode().upper())


def _new_session_name() -> str:
    """Return ten digits of the clock, so that no client resumes an earlier run by mistake."""
    milliseconds = time_ns() // 10**6
    return f"{milliseconds % 10**10:010}"


class Venue(ABC):
    """Checks logins and holds what all connections share. A subclass supplies the streams."""

    TCP_PORTS: ClassVar[tuple[str, ...]]  # The names of the ports that it serves
    MOLD_PACKETS_PER_TURN: ClassVar[int] = 16  # Then other tasks run.
    feed: Stream

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.session = scenario.session or _new_session_name()
        self.faults = Faults(scenario)
        self.backlog_bytes_max: float = scenario.limits.backlog_bytes
        # For each connection and for MoldUDP64, a function that returns its next message's number.
        # The replay of a capture uses them to see how far ahead of its readers it is.
        self.positions: dict[Callable[[], int], None] = {}
        self.first_unsent = 1  # The feed's message with which MoldUDP64 begins
        # MoldUDP64 replaces this with a new event for as long as it has messages yet to send.
        self.mold_has_caught_up = trio.Event()
        self.mold_has_caught_up.set()
        self.can_resume = False  # The session outlives this process.
        self.is_stopping = False
        self.bugs = Bugs()
        self.snapshots = Pacer(TURN_SECONDS)  # The queue of clients that want a snapshot

    def admit(self, port_name: str, login: LoginAttempt) -> LoginGrant:
        """Check a login, apply the faults that act on logins, and grant it or raise LoginError."""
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
        grant = self.grant_login(port_name, account)
        if not grant.first and (shift := self.faults.use(ShiftLogins, port_name, grant.username)):
            next_new = grant.stream.last + 1
            wanted = min(login.requested_sequence_number or next_new, next_new)
            return grant._replace(first=max(1, wanted + shift.by))
        return grant

    @abstractmethod
    def grant_login(self, port_name: str, account: Account) -> LoginGrant:
        """Return what the account gets on that port, or raise `LoginError` if it gets nothing."""

    def watch_orders(self, on_lapse: Callable[[Any, str, str, str], None], /) -> None:  # noqa: B027
        """Have the order ports call `on_lapse(lapse, protocol, username, text)` for each lapse."""

    def market_time(self) -> int:
        """Return the market time of the latest input, or 0 in a venue that takes no input."""
        return 0

    async def catch_up(self) -> None:  # noqa: B027
        """Run what is due by now. The caller's input or snapshot must follow with no await."""

    @abstractmethod
    async def keep_time(self) -> None:
        """Run what falls due as the clock moves."""

    @abstractmethod
    async def run(self, command: Command) -> dict[str, Any]:
        """Carry out a command, and return its reply once its messages are in their streams."""

    async def symbols_in_turns(self) -> dict[str, Any] | None:
        """Return each symbol's status for `status`, or None in a venue that has no market.

        Other tasks run meanwhile, since there may be thousands of symbols.
        """
        return None

    def status(self, symbols: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the status as JSON values. `symbols` is a result of `symbols_in_turns`."""
        faults = [describe_command(active.fault) for active in self.faults.in_force()]
        status = {"session": self.session, "itch_sequence": self.feed.last, "faults": faults}
        if self.bugs.counts:
            status["internal_errors"] = dict(self.bugs.counts)
        return status
