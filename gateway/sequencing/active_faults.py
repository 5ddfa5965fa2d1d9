"""The faults that are in force: starting them, ending them, and finding those that apply."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from math import inf
from random import Random
from string import ascii_uppercase
from typing import Any, Generic, Protocol, TypeVar, cast

import trio

from ...engine.commands import Reply
from ...engine.errors import NotFoundError, RefusedError
from ...engine.orders import RejectReason
from ...protocol.protocols import order_entry_protocol, port_named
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

ACTIVE_FAULTS_MAX = 10_000


class FaultTarget(Protocol):
    """What a fault needs to know of a logged-in connection, and what it can do to one."""

    port_name: str
    username: str

    def drop(self, how: str, why: str) -> None:
        """Close the connection in one of the ways that `Disconnect.how` names."""

    def wake(self) -> None:
        """Make the connection look again at the faults in force."""


@dataclass(eq=False)
class ActiveFault(Generic[F]):
    """A fault command that is in force, with the state that it has built up."""

    fault: F
    ends_at: float  # On Trio's clock. It is infinite if the fault has no `seconds`.
    rng: Random  # The fault's own seeded generator
    uses_left: float  # Infinite if the fault has no `count`
    # `silence` applies only to the connections that were open when it began. None means any.
    only_connections: list[FaultTarget] | None = None
    # For `throttle`: by username, when each order of the last second was let through.
    order_times: dict[str, deque[float]] = field(default_factory=lambda: defaultdict(deque))

    def hits(self, port_name: str, username: str) -> bool:
        """Return whether the fault applies to this login. One that names no target hits all."""
        account = getattr(self.fault, "account", None)
        port = getattr(self.fault, "port", None)
        return port in (None, port_name) and (not account or account.upper() == username.upper())


class Faults:
    """A venue's faults. Whatever a fault acts on looks the fault up here."""

    def __init__(self, scenario: Scenario) -> None:
        # Oldest first. Connections hold on to this list, so it is only ever changed in place.
        # It may still hold faults that have run out, which `in_force` removes.
        self.active: list[ActiveFault[Any]] = []
        self.connections: dict[FaultTarget, None] = {}  # Those logged in, as an ordered set
        self.lines = list(ascii_uppercase[: len(scenario.mold)])  # The MoldUDP64 lines' names
        self._scenario = scenario
        self._fault_numbers = count(1)

    def run(self, fault: Fault) -> Reply:
        """Carry out a fault command, and drop or wake the connections that it applies to.

        The reply counts those connections, except for a fault that acts on MoldUDP64.
        """
        self._refuse_if_invalid(fault)
        new = self._initial_state(fault)
        targets = [
            connection
            for connection in self.connections
            if new.hits(connection.port_name, connection.username)
        ]
        log.info("fault: %s", describe_command(fault))
        if isinstance(fault, Silence):
            new.only_connections = targets
        if isinstance(fault, ClearFaults):
            self.active[:] = [old for old in self.active if not _is_cleared_by(old, fault)]
        elif not isinstance(fault, Disconnect):  # A disconnect acts once, and leaves nothing.
            self.active.append(new)
        cause = f"the `{name_of(type(fault))}` fault"
        for connection in targets:
            if isinstance(fault, Disconnect):
                connection.drop(fault.how, cause)
            elif isinstance(fault, Failover):
                connection.drop("reset", cause)
            else:
                connection.wake()
        if isinstance(fault, Impair | Regroup):  # These act on MoldUDP64, which has no connections.
            return None
        return {"connections": len(targets)}

    def _initial_state(self, fault: Fault) -> ActiveFault[Any]:
        """Return the state with which a fault begins: its end, its uses and its generator."""
        seconds = getattr(fault, "seconds", None)
        ends_at = inf if seconds is None else trio.current_time() + float(seconds)
        uses = getattr(fault, "count", None) or inf
        rng = Random(f"{self._scenario.seed} fault {next(self._fault_numbers)}")
        return ActiveFault(fault, ends_at, rng, uses)

    def _refuse_if_invalid(self, fault: Fault) -> None:
        """Refuse a fault whose account or line does not exist, or that would be one too many."""
        account = getattr(fault, "account", None)
        if account is not None and self._scenario.account(account) is None:
            raise NotFoundError(f"there is no account {account!r}")
        if isinstance(fault, Impair) and fault.line not in (None, "rerequest", *self.lines):
            raise NotFoundError(f"there is no line {fault.line}: `mold` names {len(self.lines)}")
        if isinstance(fault, Impair) and fault.line is None and not self.lines:
            raise RefusedError("there is no MoldUDP64 line to impair: `mold` names none")
        stays_in_force = not isinstance(fault, ClearFaults | Disconnect)
        if len(self.in_force()) >= ACTIVE_FAULTS_MAX and stays_in_force:
            raise RefusedError(f"the limit of {ACTIVE_FAULTS_MAX:,} faults in force is reached")

    def in_force(self) -> list[ActiveFault[Any]]:
        """Drop the faults whose time or uses have run out, and return the rest, oldest first."""
        now = trio.current_time()
        self.active[:] = [fault for fault in self.active if now < fault.ends_at and fault.uses_left]
        return self.active

    def find(self, kind: type[F], port_name: str, username: str = "") -> ActiveFault[F] | None:
        """Return the newest fault of that kind that applies to this login, if there is one."""
        for active in reversed(self.in_force()):
            if isinstance(active.fault, kind) and active.hits(port_name, username):
                return cast("ActiveFault[F]", active)
        return None

    def on_line(self, line: str) -> ActiveFault[Impair] | None:
        """Return the newest `impair` fault on a MoldUDP64 line, if there is one.

        A fault that names no line applies to every line of the feed, but not to `rerequest`.
        """
        names = (line,) if line == "rerequest" else (line, None)
        for active in reversed(self.in_force()):
            if isinstance(active.fault, Impair) and active.fault.line in names:
                return cast("ActiveFault[Impair]", active)
        return None

    def use(self, kind: type[F], port_name: str, username: str) -> F | None:
        """Return the fault of that kind that applies to this login, and spend one of its uses."""
        active = self.find(kind, port_name, username)
        if active is None:
            return None
        active.uses_left -= 1
        return active.fault

    def screen(
        self,
        port_name: str,
        username: str,
        messages: list[bytes],
        submit: Callable[[list[bytes], RejectReason | None], bool],
    ) -> None:
        """Submit a client's requests in order, rejecting those that a fault says to reject.

        The faults that do so are `reject_orders` and `throttle`. `submit` takes some requests and
        the reason to reject them, or None, and returns whether any of them got a reply.
        """
        rejecter = self.find(RejectOrders, port_name, username)
        throttle = self.find(Throttle, port_name, username)
        if not (rejecter or throttle):
            submit(messages, None)
            return
        now = trio.current_time()
        is_new_order = order_entry_protocol(port_named(port_name).protocol.name).is_new_order
        first_unsubmitted = 0
        for index, message in enumerate(messages):
            if not is_new_order(message):
                continue
            reason: RejectReason
            if rejecter:
                reason = rejecter.fault.reason
            elif throttle and not _pass_throttle(throttle, username, now):
                reason = "throttle"
            else:
                continue
            if first_unsubmitted < index:
                submit(messages[first_unsubmitted:index], None)
            first_unsubmitted = index + 1
            was_answered = submit([message], reason)
            if rejecter and was_answered:  # A resend gets no answer, and so does not count.
                rejecter.uses_left -= 1
                rejecter = self.find(RejectOrders, port_name, username)
        if first_unsubmitted < len(messages):
            submit(messages[first_unsubmitted:], None)


def _pass_throttle(throttle: ActiveFault[Throttle], username: str, now: float) -> bool:
    """Count one more order against the account's rate, or return False if it is at its limit."""
    order_times = throttle.order_times[username]
    while order_times and order_times[0] <= now - 1:
        order_times.popleft()
    if len(order_times) >= throttle.fault.rate:
        return False
    order_times.append(now)
    return True


def _is_cleared_by(active: ActiveFault[Any], clear: ClearFaults) -> bool:
    """Return whether a fault names the account and the port, if any, that `clear` names."""
    if clear.port is not None and clear.port != getattr(active.fault, "port", None):
        return False
    account = getattr(active.fault, "account", None) or ""
    return not clear.account or clear.account.upper() == account.upper()
