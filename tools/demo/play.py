"""Runs a scenario's steps as its accounts and its operator would, each over their own socket."""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack
from decimal import Decimal
from typing import Any, NamedTuple

import trio
from msgspec.structs import replace

from ...engine.commands import HouseOrder, MarketCommand
from ...engine.errors import CommandError
from ...engine.rules import Rules
from ...engine.times import Time, format_time
from ...gateway.config.scenario import Account, Scenario, Step
from ...gateway.endpoints import Endpoints
from ...gateway.startup import open_server
from ...gateway.translation.orders.ouch50 import terms as ouch50_terms
from ...gateway.translation.orders.terms import CROSSES, SIDE_LETTERS
from ...protocol import itch, ouch50, soup
from ...protocol.message import Message
from ...protocol.ouch50.outbound import Outbound
from ...protocol.protocols import ITCH50, OUCH50, ProtocolDescription, Transport, ports
from ..client.soup_client import SoupClient, connect
from ..control.client import ControlClient

FEED = "ITCH"
OPERATOR = "operator"
LATE_FOR_THE_OPEN = Rules().cutoffs("open").late_orders


class OperatorAction(NamedTuple):
    """A command from the operator, and the exchange's answer."""

    command: Mapping[str, Any]
    reply: Mapping[str, Any]


class DemoEvent(NamedTuple):
    """One message that a client received, or one thing that the operator did."""

    time: Time
    source: str  # FEED, OPERATOR or a username
    what: Message | OperatorAction


async def play(scenario: Scenario, show: Callable[[DemoEvent], None]) -> None:
    """Run the scenario on an exchange of its own, and call `show` with each event in time order.

    An `order` step whose `firm` is an account's is sent by that account, over OUCH 5.0.
    """
    paused = replace(scenario, speed=Decimal(0), steps=(), mold=())
    async with open_server(paused, any_ports=True) as server, AsyncExitStack() as stack:
        endpoints = server.endpoints

        async def log_in(protocol: ProtocolDescription, account: Account) -> SoupClient:
            port_number = endpoints.ports[_primary_port_name(protocol)]
            login = soup.LoginRequest(account.username, account.password)
            return await stack.enter_async_context(connect(endpoints.host, port_number, login))

        brokers = {
            account.default_firm: DemoBroker(account.username, await log_in(OUCH50, account))
            for account in scenario.accounts
        }
        feed = await log_in(ITCH50, scenario.accounts[0])
        player = StepPlayer(endpoints, feed, brokers, show)
        for step in scenario.steps:
            await player.advance(step.at)
            await player.perform(step)
        await player.advance(scenario.end or scenario.start)


def _primary_port_name(protocol: ProtocolDescription) -> str:
    """Return the name of the port at which clients connect for a protocol."""
    primaries = ports(transport=Transport.TCP, backups=False)
    return next(port.name for port in primaries if port.protocol is protocol)


class DemoBroker:
    """One account of the scenario, logged in to the OUCH 5.0 port."""

    def __init__(self, name: str, client: SoupClient) -> None:
        self.name = name
        self._client = client
        self._last_user_ref_num = 0

    async def enter(self, order: HouseOrder, now: Time) -> None:
        """Send a scenario's `order` step as this account's next order."""
        self._last_user_ref_num += 1
        await self._client.send(OUCH50.encode(enter_order(self._last_user_ref_num, order, now)))

    async def new_replies(self) -> AsyncIterator[DemoEvent]:
        """Yield every reply that the exchange has sent since the last call.

        To know where to stop, this sends an Account Query and reads up to its answer, since a port
        answers in order.
        """
        await self._client.send(OUCH50.encode(ouch50.AccountQuery()))
        while True:
            _, data = await self._client.receive()
            message = OUCH50.decode(data, inbound=False)
            if isinstance(message, ouch50.AccountQueryResponse):
                return
            assert isinstance(message, Outbound)
            yield DemoEvent(message.timestamp, self.name, message)


def enter_order(user_ref_num: int, order: HouseOrder, now: Time) -> ouch50.EnterOrder:
    """Return the OUCH 5.0 message for a scenario's `order` step that is sent at time `now`."""
    # With no time in force, an order for a cross is IOC, and so ends with that cross. But from
    # 09:29:30, the open takes only an order that is not IOC.
    if order.time_in_force:
        time_in_force = order.time_in_force
    elif order.cross == "close" or (order.cross == "open" and now < LATE_FOR_THE_OPEN):
        time_in_force = "ioc"
    else:
        time_in_force = "extended"
    return ouch50.EnterOrder(
        user_ref_num,
        SIDE_LETTERS[order.side],
        order.shares,
        order.symbol,
        order.price or ouch50.MARKET_PRICE,
        time_in_force=_letter_for(time_in_force, ouch50_terms.TIMES_IN_FORCE),
        display=_letter_for(order.display, ouch50_terms.DISPLAYS),
        cross_type=_letter_for(order.cross, CROSSES),
        appendage=ouch50.options(handle_inst="I") if order.imbalance_only else (),
    )


def _letter_for(meaning: object, meanings: Mapping[str, object]) -> str:
    """Return the first code letter in the table that has this meaning."""
    return next(letter for letter, value in meanings.items() if value == meaning)


class StepPlayer:
    """Moves the clock and performs the steps, and after each shows what the clients received."""

    def __init__(
        self,
        endpoints: Endpoints,
        feed: SoupClient,
        brokers: dict[str, DemoBroker],
        show: Callable[[DemoEvent], None],
    ) -> None:
        self._control = ControlClient(endpoints.address("control"))
        self._feed = feed
        self._brokers = brokers  # By firm
        self._show = show
        self._now: Time = -1  # Before any time, so that the first `advance` is always sent
        self._last_feed_number = 0

    async def advance(self, to: Time) -> None:
        """Move market time on to `to`, unless it is there already, and show what that sent."""
        if to > self._now:
            self._now = to
            await self._send_command({"command": "advance", "to": format_time(to)})
            await self._show_new_messages()

    async def perform(self, step: Step) -> None:
        """Send the step as an account's order or a market command, and show what results.

        Any other step, such as a fault, is passed over.
        """
        command = step.command
        if isinstance(command, HouseOrder) and command.firm in self._brokers:
            broker = self._brokers[command.firm]
            await broker.enter(command, step.at)
            await self._show_new_messages(sender=broker)
        elif isinstance(command, MarketCommand):
            try:
                reply = await self._send_command(step.table)
            except CommandError as error:
                reply = {"error": str(error)}
            self._show(DemoEvent(step.at, OPERATOR, OperatorAction(step.table, reply)))
            await self._show_new_messages()

    async def _send_command(self, command: Mapping[str, Any]) -> dict[str, Any]:
        return await trio.to_thread.run_sync(self._control.send, command)

    async def _show_new_messages(self, sender: DemoBroker | None = None) -> None:
        """Show all that the brokers and the feed's reader have been sent since the last call.

        Within one instant, cause comes before effect. If `sender` has just entered an order, its
        replies come first and the feed last. Otherwise the feed comes first, so that a cross is
        shown before its fills.
        """
        brokers = [broker for broker in self._brokers.values() if broker is not sender]
        if sender:
            brokers.insert(0, sender)
        replies = [event for broker in brokers async for event in broker.new_replies()]
        feed_events = await self._read_feed()
        events = replies + feed_events if sender else feed_events + replies
        for event in sorted(events, key=lambda event: event.time):
            self._show(event)

    async def _read_feed(self) -> list[DemoEvent]:
        """Return the feed's messages since the last call, up to the latest that has been sent."""
        # Advancing by 0 moves no time, but the reply gives the feed's latest sequence number.
        status = await self._send_command({"command": "advance", "by": 0})
        events = []
        while self._last_feed_number < status["itch_sequence"]:
            self._last_feed_number, data = await self._feed.receive()
            message = ITCH50.decode(data, inbound=False)
            assert isinstance(message, itch.FeedMessage)
            events.append(DemoEvent(message.timestamp, FEED, message))
        return events
