"""Opens the gateway that is to be fuzzed: the user's own, or an exchange of ours."""

import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager
from ipaddress import ip_address

from ....engine.errors import InvalidError
from ....gateway.endpoints import Login
from ....gateway.network.server import LOOPBACK
from ....gateway.network.sockets import Address, listen
from ....gateway.nursery import open_plain_nursery
from ....protocol.protocols import OUCH50
from ...harness.program.process import process_launcher
from ...harness.program.supervisor import ProgramSupervisor
from ...harness.timeouts import Timeouts
from ..cases.ports import CONTROL, PORTS
from ..target import FuzzTarget
from .own_exchange import OwnExchangeTarget
from .user_gateway import UserGatewayTarget


def resolve_target(text: str, user_owns_it: bool) -> Address:
    """Return the address that `--target` gives. One beyond loopback must be the user's own.

    A name is not even looked up before the user has said that it is theirs.
    """
    host, _, port = text.rpartition(":")
    host = LOOPBACK if host == "localhost" else host.strip("[]")
    if not (host and port.isascii() and port.isdigit() and 0 < int(port) < 65_536):
        raise InvalidError(f"--target {text!r}: expected HOST:PORT")
    if not (_is_loopback(host) or user_owns_it):
        raise InvalidError(
            f"{host!r} is beyond loopback; if it is yours to test, add --i-own-the-target"
        )
    try:
        *_, socket_address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise InvalidError(f"--target {text!r}: no such host") from None
    return str(socket_address[0]), int(port)


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:  # It is a name.
        return False


@asynccontextmanager
async def open_gateway_target(
    address: Address | None,
    port: str | None,
    login: Login,
    command: Sequence[str],
    timeouts: Timeouts,
) -> AsyncIterator[FuzzTarget]:
    """Yield the user's gateway at `address`, or an exchange of our own if there is no address.

    `port` is the kind of port to fuzz, such as "ouch42". `command` starts the user's gateway.
    """
    if address is None:
        with ExitStack() as stack:
            sockets = {
                name: stack.enter_context(listen(name, LOOPBACK, 0))
                for name in (*PORTS["gateway"], CONTROL)
            }
            target = OwnExchangeTarget(sockets, timeouts.step)
            if port:
                target.ports = [port]
            yield target
        return
    if port == CONTROL:
        raise InvalidError(
            "only an exchange of our own is fuzzed on its control port: drop --target"
        )
    async with open_plain_nursery() as nursery:
        supervisor = None
        if command:
            supervisor = ProgramSupervisor(process_launcher(command, is_adapter=False), nursery)
        yield UserGatewayTarget(address, port or OUCH50.name, login, supervisor, timeouts)
        nursery.cancel_scope.cancel()
