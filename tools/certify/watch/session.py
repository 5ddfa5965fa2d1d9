"""What every exercise works with: one session of the drill, and the program in it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import trio

from ....engine.commands import Command
from ....engine.orders import Order
from ....gateway.config.faults import ClearFaults, PortName
from ....gateway.sequencing.exchange import Exchange
from ....gateway.translation.describe import describe_command
from ....protocol.message import Message
from ...harness.adapter.dialogue import Patience
from ...harness.market.hosted import Stage
from ...harness.wire.socket_tables import listeners, unread_by_client, unread_bytes
from ...harness.wire.transcript import Transcript
from .checks import SOUP
from .grades import Grades
from .observer import Observer, Visit
from .request_audit import Sent

POLL_SECONDS = 0.02
REACTION_SECONDS = 1.5  # Longer than the gap between two heartbeats


@dataclass
class Floor:
    stage: Stage[Exchange]
    observer: Observer
    transcripts: dict[str, Transcript]
    grades: Grades
    patience: Patience
    backups: frozenset[str]  # The backup ports that the program is known to have been given
    is_our_process: bool
    other_listeners: int = 0  # To MoldUDP64, since before the program started
    lost: set[str] = field(default_factory=set)  # The services to which it has not come back
    usual_rates: dict[str, float] = field(default_factory=dict)  # Of new orders, in a second
    is_refusing: bool = False  # Logins, by the drill's doing
    # By service, the Enters whose acknowledgements were lost, and those that followed the drop
    resends: dict[str, tuple[list[Sent], list[Sent]]] = field(default_factory=dict)
    on_poll: Callable[[], None] = lambda: None

    @property
    def exchange(self) -> Exchange:
        return self.stage.server.venue

    def is_on(self, service: str) -> bool:
        if service != "mold":
            return bool(self.observer.live(service))
        return sum(map(listeners, self.exchange.scenario.mold)) > self.other_listeners

    def in_use(self) -> list[str]:
        return [service for service in (*SOUP, "mold") if self.is_on(service)]

    async def run(self, command: Command) -> dict[str, object]:
        for transcript in self.transcripts.values():
            transcript.note("operator", describe_command(command))
        reply = await self.exchange.run(command)
        await trio.lowlevel.checkpoint()  # A fault takes hold when its connections next run.
        return reply

    async def mend(self) -> None:
        await self.run(ClearFaults())

    async def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        with trio.move_on_after(seconds):
            while not condition():
                await trio.sleep(POLL_SECONDS)
                self.on_poll()
            return True
        return bool(condition())

    async def pause(self, seconds: float) -> None:
        await self.wait(lambda: False, seconds)

    def open_orders(self, service: str) -> list[Order]:
        """The program's own, oldest first."""
        ports = self.exchange.sequencer.ports
        desks = (ports[key].desk for key in self.observer.ledgers if key[0] == service)
        return [order for desk in desks for order in desk.orders.values() if order.leaves]

    def marks(self, service: str) -> list[int]:
        return [ledger.stream.last for ledger in self.observer.ledgers_of(service)]

    def replies_since(self, service: str, marks: list[int], letter: str) -> list[Message]:
        """Those of one type that have been delivered."""
        found = []
        for ledger, mark in zip(self.observer.ledgers_of(service), marks, strict=False):
            ledger.catch_up()
            found += [x for x in ledger.replies[mark : ledger.last_delivered] if x.type == letter]
        return found

    def returned(self, service: str, since: float) -> Visit | None:
        return next((visit for visit in self.observer.live(service) if visit.at >= since), None)

    async def grade_survival(self, check: str, seen: dict[str, str], since: float) -> None:
        """It passes if it is still there a moment later. `seen` is what each service was sent."""
        if seen:
            await self.pause(REACTION_SECONDS)
        for service, what in seen.items():
            if not await self.wait(partial(self.is_on, service), self.patience.reconnect):
                self.lose(check, service, f"it left after {what}", "the client to stay connected")
                continue
            if await self.has_frozen(check, service):
                continue
            self.grades.passed(check, service, f"it stayed up after {what}")
            if service != "mold" and self.returned(service, since):
                self.grades.warn(check, service, "It hung up on a healthy connection.")

    def _has_read_all(self, service: str) -> bool:
        if service == "mold":
            lines = [line for line in self.exchange.scenario.mold if listeners(line)]
            return not (lines and all(map(unread_bytes, lines)))
        ends = [visit.connection.tcp for visit in self.observer.live(service)]
        return not (ends and all(unread_by_client(each.peer, each.local) for each in ends))

    async def has_frozen(self, check: str, service: str) -> bool:
        """Heartbeats may come from another thread than the one that reads. If so, it has failed."""
        if await self.wait(partial(self._has_read_all, service), self.patience.step):
            return False
        self.lost.add(service)
        came = f"its socket held unread bytes for {self.patience.step:g} s; --timeout allows more"
        self.grades.failed(check, service, "the client to go on reading", came)
        return True

    def lose(self, check: str, service: str, what: str, expected: str) -> None:
        self.lost.add(service)
        self.grades.failed(check, service, expected, f"{what}: {self.patience.to_return()}")

    def ports_of(self, services: Iterable[str]) -> list[PortName]:
        visits = (visit for service in services for visit in self.observer.live(service))
        return list(dict.fromkeys(cast(PortName, visit.connection.port_name) for visit in visits))
