"""A venue with no engine, whose feed holds only the messages that a test appends."""

from typing import Any

import trio

from ....engine.commands import Command
from ....gateway.config.scenario import Account, Scenario
from ....gateway.sequencing.venue import LoginError, LoginGrant, Venue
from ....gateway.translation.stream import Stream
from ....protocol import glimpse
from ....protocol.protocols import Transport, ports, service_of
from ..services import GLIMPSE, ITCH


class ScriptedFeed(Venue):
    """Serves `feed` over ITCH and MoldUDP64. Its GLIMPSE snapshot is empty until one is taken."""

    TCP_PORTS = tuple(
        port.name for port in ports(transport=Transport.TCP) if not port.protocol.is_order_entry
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.feed = Stream()
        self.take_snapshot()

    def take_snapshot(self) -> None:
        """Make the feed so far the snapshot. It must hold only messages that a snapshot could."""
        self._snapshot = Stream()
        for data in self.feed.messages():
            self._snapshot.append(data)
        self._snapshot.append(glimpse.encode(glimpse.EndOfSnapshot(self.feed.last + 1)))
        self._snapshot.commit()

    def grant_login(self, port_name: str, account: Account) -> LoginGrant:
        if service_of(port_name) == ITCH:
            return LoginGrant(account.username, self.feed)
        if port_name == GLIMPSE:
            return LoginGrant(account.username, self._snapshot, first=1)
        raise LoginError("only the feed is served")

    async def keep_time(self) -> None:
        await trio.sleep_forever()

    async def run(self, command: Command) -> dict[str, Any]:
        raise NotImplementedError("a scripted feed has no market to command")
