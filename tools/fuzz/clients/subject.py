"""Puts a client's rig on the ports where the program expects the exchange."""

from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from typing import NamedTuple

from ....engine.listing import Listing
from ....gateway.config.scenario import Scenario
from ....gateway.endpoints import Endpoints
from ....gateway.network.line import sending_socket
from ....gateway.network.server import LOOPBACK, open_sockets
from ....gateway.nursery import open_plain_nursery
from ....gateway.sequencing.exchange import Exchange
from ...harness.hookup import Hookup
from ...harness.placeholders import named_in
from ..cases.transport import SESSION
from ..keeper import Keeper
from ..rig import Patience
from .mold_lines import MoldLines
from .ports import Ports
from .rig import ClientRig

USERNAME, SYMBOL = "FUZZ", "ABC"


class Subject(NamedTuple):
    """The client under test."""

    command: Sequence[str]
    hookup: Hookup
    patience: Patience
    ports: Sequence[str] = ()  # Those to fuzz, if they are named
    accepted_exits: frozenset[int] = frozenset()
    is_adapter: bool = False


@asynccontextmanager
async def open_client_rig(
    subject: Subject, market: tuple[str, ...] | None = None
) -> AsyncIterator[ClientRig]:
    """`market` names the ports with a live market, for a finding that is run again."""
    hookup, scenario = subject.hookup, subject.hookup.placed(Scenario())
    listings = hookup.listings or [Listing(symbol=SYMBOL)]
    has_line_b = any(name.startswith("mold_b") for name in named_in(subject.command))
    with ExitStack() as stack:
        sockets = open_sockets(stack, Exchange, scenario, LOOPBACK, any_ports=False, control=False)
        destinations = hookup.lines(1 + has_line_b)
        endpoints = Endpoints(
            LOOPBACK,
            {name: sock.getsockname()[1] for name, sock in sockets.items()},
            [hookup.login(USERNAME)],
            [listing.symbol for listing in listings],
            mold=[str(each) for each in destinations],
        )
        how = scenario.mold_interface or LOOPBACK, scenario.mold_ttl
        senders = [(stack.enter_context(sending_socket(to, *how)), to) for to in destinations]
        lines = MoldLines(senders, sockets.pop("rerequest"), hookup.session or SESSION)
        async with open_plain_nursery() as nursery:
            stage = Ports(sockets, lines, listings)
            keeper = Keeper(
                subject.command, endpoints, nursery, subject.accepted_exits, subject.is_adapter
            )
            rig = ClientRig(keeper, stage, subject.patience, subject.ports)
            nursery.start_soon(stage.serve)
            await rig.survey(market)
            yield rig
            await rig.reset()
            nursery.cancel_scope.cancel()
