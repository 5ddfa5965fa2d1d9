"""Opening the sockets that a server listens on."""

import errno
import os
import socket

from ...engine.errors import InvalidError
from ...protocol.protocols import Transport, ports
from ..system import allow_open_files

BACKLOG = 1024
SPARE_FILES = 256

Address = tuple[str, int]


def listen(name: str, host: str, port: int) -> socket.socket:
    """Open the non-blocking socket of the port `name`: UDP for re-requests, otherwise TCP."""
    udp_names = [udp_port.name for udp_port in ports(transport=Transport.MOLD_REQUESTS)]
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        if name in udp_names:
            sock = bound_udp((host, port), family)
        else:
            sock = socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, UnicodeError) as error:
        raise cannot_listen(name, host, port, error) from None
    sock.setblocking(False)
    return sock


def bound_udp(address: Address, family: int = socket.AF_INET) -> socket.socket:
    """Return a UDP socket that is bound to `address`, or raise `OSError`."""
    sock = socket.socket(family, socket.SOCK_DGRAM)
    try:
        sock.bind(address)
    except OSError:
        sock.close()
        raise
    return sock


def cannot_listen(name: str, host: str, port: int, error: Exception) -> InvalidError:
    """Return the error that tells the user why a port could not be opened."""
    number = getattr(error, "errno", None) or 0
    if number == errno.EADDRINUSE:
        return InvalidError(
            f"port {port} ({name}) is already in use on {host}; "
            f"stop what is using it, or pass --any-ports or --port {name}=NUMBER"
        )
    cause = os.strerror(number) if number > 0 else "no such address"
    return InvalidError(f"cannot listen on {host!r} port {port} ({name}): {cause}")


def make_room_for(connections: int) -> None:
    """Raise the limit on open files, which is usually below our limit on connections."""
    allow_open_files(connections + SPARE_FILES)
