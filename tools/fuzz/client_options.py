"""Puts a client's rig on the ports where the program expects the exchange."""

from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from typing import NamedTuple

from ...engine.listing import Listing
from ...gateway.config.scenario import Scenario
from ...gateway.endpoints import Endpoints
from ...gateway.network.line import sending_socket
from ...gateway.network.server import LOOPBACK, open_sockets
from ...gateway.nursery import open_plain_nursery
from ...gateway.sequencing.exchange import Exchange
from ..harness.market.client_config import ClientConfig
from ..harness.program.placeholders import named_in
from ..harness.program.supervisor import ProgramSupervisor
from .cases.transport import SESSION
from .clients.mold_lines import MoldLines
from .clients.raw_exchange import Ports
from .clients.target import RawClientTarget
from .target import Patience

USERNAME, SYMBOL = "FUZZ", "ABC"


class ClientUnderTest(NamedTuple):
    """The client under test."""

    command: Sequence[str]
    config: ClientConfig
    patience: Patience
    ports: Sequence[str] = ()  # Those to fuzz, if they are named
    accepted_exits: frozenset[int] = frozenset()
    is_adapter: bool = False


@asynccontextmanager
async def open_raw_client_target(
    subject: ClientUnderTest, market: tuple[str, ...] | None = None
) -> AsyncIterator[RawClientTarget]:
    """`market` names the ports with a live market, for a finding that is run again."""
    config, scenario = subject.config, subject.config.placed(Scenario())
    listings = config.listings or [Listing(symbol=SYMBOL)]
    has_line_b = any(name.startswith("mold_b") for name in named_in(subject.command))
    with ExitStack() as stack:
        sockets = open_sockets(stack, Exchange, scenario, LOOPBACK, any_ports=False, control=False)
        destinations = config.lines(1 + has_line_b)
        endpoints = Endpoints(
            LOOPBACK,
            {name: sock.getsockname()[1] for name, sock in sockets.items()},
            [config.login(USERNAME)],
            [listing.symbol for listing in listings],
            mold=[str(each) for each in destinations],
        )
        how = scenario.mold_interface or LOOPBACK, scenario.mold_ttl
        senders = [(stack.enter_context(sending_socket(to, *how)), to) for to in destinations]
        lines = MoldLines(senders, sockets.pop("rerequest"), config.session or SESSION)
        async with open_plain_nursery() as nursery:
            stage = Ports(sockets, lines, listings)
            keeper = ProgramSupervisor(
                subject.command, endpoints, nursery, subject.accepted_exits, subject.is_adapter
            )
            rig = RawClientTarget(keeper, stage, subject.patience, subject.ports)
            nursery.start_soon(stage.serve)
            await rig.survey(market)
            yield rig
            await rig.reset()
            nursery.cancel_scope.cancel()
