"""The faults in force."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from math import inf
from random import Random
from string import ascii_uppercase
from typing import Any, Generic, Protocol, TypeVar

import trio

from ...engine.commands import Reply
from ...engine.errors import NotFoundError, RefusedError
from ...engine.orders import RejectReason
from ..config.commands import name_of
from ..config.faults import (
    ClearFaults,
    Disconnect,
    Failover,
    Fault,
    Impair,
    Regroup,
    RejectOrders,
    Silence,
    Throttle,
)
from ..config.scenario import Scenario
from ..translation.describe import describe_command

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Fault)

STANDING_MAX = 10_000
NEW_ORDERS = (b"O", b"U")  # In both OUCH versions


class Target(Protocol):
    """A connection, as faults see it."""

    port_name: str
    username: str

    def drop(self, how: str, why: str) -> None: ...

    def wake(self) -> None: ...


@dataclass(eq=False)
class Standing(Generic[F]):
    fault: F
    ends: float
    chance: Random
    uses_left: float
    only: list[Target] | None = None
    recent: dict[str, deque[float]] = field(default_factory=lambda: defaultdict(deque))

    def hits(self, port_name: str, username: str) -> bool:
        account, port = getattr(self.fault, "account", None), getattr(self.fault, "port", None)
        return port in (None, port_name) and (not account or account.upper() == username.upper())


class Faults:
    def __init__(self, scenario: Scenario) -> None:
        self.standing: list[Standing[Any]] = []
        self.connections: dict[Target, None] = {}
        self.lines = list(ascii_uppercase[: len(scenario.mold)])
        self._scenario = scenario
        self._numbers = count(1)

    def run(self, fault: Fault) -> Reply:
        self._check(fault)
        seconds, uses = getattr(fault, "seconds", None), getattr(fault, "count", None)
        ends = inf if seconds is None else trio.current_time() + float(seconds)
        chance = Random(f"{self._scenario.seed} fault {next(self._numbers)}")
        new = Standing(fault, ends, chance, uses or inf)
        hit = [each for each in self.connections if new.hits(each.port_name, each.username)]
        name = name_of(type(fault))
        log.info("fault: %s", describe_command(fault))
        if isinstance(fault, ClearFaults):
            self.standing[:] = [old for old in self.standing if not _is_aimed_within(old, fault)]
        elif not isinstance(fault, Disconnect):
            new.only = hit if isinstance(fault, Silence) else None
            self.standing.append(new)
        for connection in hit:
            if isinstance(fault, Disconnect | Failover):
                connection.drop(getattr(fault, "how", "reset"), f"the `{name}` fault")
            else:
                connection.wake()
        return None if isinstance(fault, Impair | Regroup) else {"connections": len(hit)}

    def _check(self, fault: Fault) -> None:
        account = getattr(fault, "account", None)
        if account is not None and self._scenario.account(account) is None:
            raise NotFoundError(f"there is no account {account!r}")
        if isinstance(fault, Impair) and fault.line not in (None, "rerequest", *self.lines):
            raise NotFoundError(f"there is no line {fault.line}: `mold` names {len(self.lines)}")
        if isinstance(fault, Impair) and fault.line is None and not self.lines:
            raise RefusedError("there is no MoldUDP64 line to impair: `mold` names none")
        if len(self.in_force()) >= STANDING_MAX and not isinstance(fault, ClearFaults):
            raise RefusedError(f"the limit of {STANDING_MAX:,} faults in force is reached")

    def in_force(self) -> list[Standing[Any]]:
        now = trio.current_time()
        self.standing[:] = [each for each in self.standing if now < each.ends and each.uses_left]
        return self.standing

    def find(self, kind: type[F], port_name: str, username: str = "") -> Standing[F] | None:
        """The newest of its kind prevails."""
        found = (each for each in reversed(self.in_force()) if isinstance(each.fault, kind))
        return next((each for each in found if each.hits(port_name, username)), None)

    def on_line(self, line: str) -> Standing[Impair] | None:
        names = (line,) if line == "rerequest" else (line, None)
        found = (each for each in reversed(self.in_force()) if isinstance(each.fault, Impair))
        return next((each for each in found if each.fault.line in names), None)

    def use(self, kind: type[F], port_name: str, username: str) -> F | None:
        """The fault of that kind that hits this login, which counts towards its `count`."""
        if found := self.find(kind, port_name, username):
            found.uses_left -= 1
            return found.fault
        return None

    def screen(
        self,
        port_name: str,
        username: str,
        messages: list[bytes],
        submit: Callable[[list[bytes], RejectReason | None], bool],
    ) -> None:
        """`submit` takes a reason to reject orders, and says whether anything was answered."""
        forced = self.find(RejectOrders, port_name, username)
        throttle, now = self.find(Throttle, port_name, username), trio.current_time()
        start = 0
        for index, message in enumerate(messages if forced or throttle else ()):
            if message[:1] not in NEW_ORDERS or not (forced or _is_over(throttle, username, now)):
                continue
            if start < index:
                submit(messages[start:index], None)
            start = index + 1
            if submit([message], forced.fault.reason if forced else "throttle") and forced:
                forced.uses_left -= 1  # A resend gets no answer, and so does not count.
                forced = self.find(RejectOrders, port_name, username)
        if start < len(messages):
            submit(messages[start:], None)


def _is_over(throttle: Standing[Throttle] | None, username: str, now: float) -> bool:
    if throttle is None:
        return False
    recent = throttle.recent[username]
    while recent and recent[0] <= now - 1:
        recent.popleft()
    if len(recent) >= throttle.fault.rate:
        return True
    recent.append(now)
    return False


def _is_aimed_within(old: Standing[Any], clear: ClearFaults) -> bool:
    account, port = getattr(old.fault, "account", None) or "", getattr(old.fault, "port", None)
    return clear.port in (None, port) and (clear.account or account).upper() == account.upper()
