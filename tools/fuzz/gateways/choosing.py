"""Which gateway is fuzzed: the user's own, or an exchange of ours."""

import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from ipaddress import ip_address

from ....engine.errors import InvalidError
from ....gateway.endpoints import Endpoints, Login
from ....gateway.network.server import LOOPBACK
from ....gateway.network.sockets import Address, listen
from ....gateway.nursery import open_plain_nursery
from ...harness.program.supervisor import ProgramSupervisor
from ..cases.acts import CONTROL, PORTS
from ..target import FuzzTarget, Patience
from .own_exchange import OwnExchangeTarget
from .target import UserGatewayTarget


def target_address(text: str, is_theirs: bool) -> Address:
    """A name is not even looked up before the user has said that it is theirs."""
    host, _, port = text.rpartition(":")
    host = LOOPBACK if host == "localhost" else host.strip("[]")
    if not (host and port.isascii() and port.isdigit() and 0 < int(port) < 65_536):
        raise InvalidError(f"--target {text!r}: expected HOST:PORT")
    try:
        is_local = ip_address(host).is_loopback
    except ValueError:
        is_local = False
    if not (is_local or is_theirs):
        raise InvalidError(
            f"{host!r} is beyond loopback; if it is yours to test, add --i-own-the-target"
        )
    try:
        return str(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][4][0]), int(port)
    except (OSError, UnicodeError):
        raise InvalidError(f"--target {text!r}: no such host") from None


@asynccontextmanager
async def open_gateway_target(
    target: Address | None,
    port: str | None,
    login: Login,
    command: Sequence[str],
    patience: Patience,
) -> AsyncIterator[FuzzTarget]:
    if target is None:
        with ExitStack() as stack:
            sockets = {
                name: stack.enter_context(listen(name, LOOPBACK, 0))
                for name in (*PORTS["gateway"], CONTROL)
            }
            rig = OwnExchangeTarget(sockets, patience.silence)
            rig.ports = [port] if port else rig.ports
            yield rig
        return
    if port == CONTROL:
        raise InvalidError(
            "only an exchange of our own is fuzzed on its control port: drop --target"
        )
    async with open_plain_nursery() as nursery:
        port = port or "ouch50"
        endpoints = Endpoints(target[0], {port: target[1]}, [login], [])
        keeper = ProgramSupervisor(command, endpoints, nursery) if command else None
        yield UserGatewayTarget(target, port, login, keeper, patience)
        nursery.cancel_scope.cancel()
