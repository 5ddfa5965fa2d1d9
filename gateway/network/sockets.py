"""Opening the sockets that a server listens on."""

import errno
import os
import socket

from ...engine.errors import InvalidError
from ..system import allow_open_files

BACKLOG = 1024
SPARE_FILES = 256

Address = tuple[str, int]


def listen(name: str, host: str, port: int) -> socket.socket:
    """TCP, but UDP for the re-request server."""
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        if name == "rerequest":
            sock = bound_udp((host, port), family)
        else:
            sock = socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, UnicodeError) as error:
        raise cannot_listen(name, host, port, error) from None
    sock.setblocking(False)
    return sock


def bound_udp(address: Address, family: int = socket.AF_INET) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_DGRAM)
    try:
        sock.bind(address)
    except OSError:
        sock.close()
        raise
    return sock


def cannot_listen(name: str, host: str, port: int, error: Exception) -> InvalidError:
    number = getattr(error, "errno", None) or 0
    if number == errno.EADDRINUSE:
        return InvalidError(
            f"port {port} ({name}) is already in use on {host}; "
            f"stop what is using it, or pass --any-ports or --port {name}=NUMBER"
        )
    cause = os.strerror(number) if number > 0 else "no such address"
    return InvalidError(f"cannot listen on {host!r} port {port} ({name}): {cause}")


def make_room_for(connections: int) -> None:
    """The usual limit on open files is below ours on connections."""
    allow_open_files(connections + SPARE_FILES)
