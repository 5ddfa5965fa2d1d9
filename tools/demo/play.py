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
from ...engine.times import Time, clock
from ...gateway.config.scenario import Scenario, Step
from ...gateway.endpoints import Endpoints
from ...gateway.startup import open_server
from ...gateway.translation.orders.ouch50 import terms as ouch50_terms
from ...gateway.translation.orders.terms import CROSSES, SIDE_LETTERS
from ...protocol import itch, ouch50, soup
from ...protocol.message import Message
from ...protocol.ouch50.outbound import Outbound
from ..client.soup_client import SoupClient, connect
from ..control.client import ControlClient

FEED = "ITCH"
OPERATOR = "operator"
LATE_FOR_THE_OPEN = Rules().cutoffs("open").late_orders


class Instruction(NamedTuple):
    """A command from the operator, and the exchange's answer."""

    command: Mapping[str, Any]
    reply: Mapping[str, Any]


class Seen(NamedTuple):
    time: Time
    source: str  # FEED, OPERATOR or a username
    what: Message | Instruction


async def play(scenario: Scenario, show: Callable[[Seen], None]) -> None:
    """An `order` step whose `firm` is an account's is sent by that account, over OUCH."""
    still = replace(scenario, speed=Decimal(0), steps=(), mold=())
    async with open_server(still, any_ports=True) as server, AsyncExitStack() as stack:
        endpoints = server.endpoints

        async def log_in(port: str, number: int) -> SoupClient:
            account = scenario.accounts[number]
            login = soup.LoginRequest(account.username, account.password)
            return await stack.enter_async_context(
                connect(endpoints.host, endpoints.ports[port], login)
            )

        brokers = {
            account.default_firm: Broker(account.username, await log_in("ouch50", number))
            for number, account in enumerate(scenario.accounts)
        }
        stage = Stage(endpoints, await log_in("itch", 0), brokers, show)
        for step in scenario.steps:
            await stage.advance(step.at)
            await stage.perform(step)
        await stage.advance(scenario.end or scenario.start)


class Broker:
    def __init__(self, name: str, client: SoupClient) -> None:
        self.name = name
        self._client = client
        self._orders = 0

    async def enter(self, order: HouseOrder, now: Time) -> None:
        self._orders += 1
        await self._client.send(ouch50.encode(enter_order(self._orders, order, now)))

    async def replies(self) -> AsyncIterator[Seen]:
        """All so far: a port answers in order, so they end at the answer to a query."""
        await self._client.send(ouch50.encode(ouch50.AccountQuery()))
        while True:
            message = ouch50.decode_outbound((await self._client.receive()).message)
            if isinstance(message, ouch50.AccountQueryResponse):
                return
            assert isinstance(message, Outbound)
            yield Seen(message.timestamp, self.name, message)


def enter_order(number: int, order: HouseOrder, now: Time) -> ouch50.EnterOrder:
    def letter(codes: Mapping[str, object], meaning: object) -> str:
        return next(code for code, value in codes.items() if value == meaning)

    # With none named it ends with its cross. From 09:29:30 only an order that is not IOC is taken.
    is_confined = order.cross == "close" or (order.cross == "open" and now < LATE_FOR_THE_OPEN)
    time_in_force = order.time_in_force or ("ioc" if is_confined else "extended")
    return ouch50.EnterOrder(
        number,
        SIDE_LETTERS[order.side],
        order.shares,
        order.symbol,
        order.price or ouch50.MARKET_PRICE,
        time_in_force=letter(ouch50_terms.TIMES_IN_FORCE, time_in_force),
        display=letter(ouch50_terms.DISPLAYS, order.display),
        cross_type=letter(CROSSES, order.cross),
        appendage=ouch50.options(handle_inst="I") if order.imbalance_only else (),
    )


class Stage:
    def __init__(
        self,
        endpoints: Endpoints,
        feed: SoupClient,
        brokers: dict[str, Broker],
        show: Callable[[Seen], None],
    ) -> None:
        self._control = ControlClient(endpoints.address("control"))
        self._feed = feed
        self._brokers = brokers
        self._show = show
        self._now: Time = -1
        self._feed_read = 0

    async def advance(self, to: Time) -> None:
        if to > self._now:
            self._now = to
            await self._send({"command": "advance", "to": clock(to)})
            await self._collect()

    async def perform(self, step: Step) -> None:
        command = step.command
        if isinstance(command, HouseOrder) and command.firm in self._brokers:
            await self._brokers[command.firm].enter(command, step.at)
            await self._collect(first=self._brokers[command.firm])
        elif isinstance(command, MarketCommand):
            try:
                reply = await self._send(step.table)
            except CommandError as error:
                reply = {"error": str(error)}
            self._show(Seen(step.at, OPERATOR, Instruction(step.table, reply)))
            await self._collect()

    async def _send(self, command: Mapping[str, Any]) -> dict[str, Any]:
        return await trio.to_thread.run_sync(self._control.send, command)

    async def _collect(self, first: Broker | None = None) -> None:
        brokers = sorted(self._brokers.values(), key=lambda broker: broker is not first)
        replies = [seen for broker in brokers async for seen in broker.replies()]
        last = (await self._send({"command": "advance", "by": 0}))["itch_sequence"]
        news = []
        while self._feed_read < last:
            self._feed_read, data = await self._feed.receive()
            message = itch.decode(data)
            assert isinstance(message, itch.Header)
            news.append(Seen(message.timestamp, FEED, message))
        # Cause before effect: an order before the news of it, a cross before its fills.
        for seen in sorted(replies + news if first else news + replies, key=lambda seen: seen.time):
            self._show(seen)
