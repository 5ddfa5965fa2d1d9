"""Finding a UDP port for another program to bind, which nothing else takes in the meantime."""

import secrets
import socket
from collections import deque

from ....engine.errors import InvalidError
from ....gateway.network.server import LOOPBACK

SPARE_PORTS = range(27_000, 32_768)  # Below those that a system hands out by itself
TRIES_MAX = 200
RESERVATIONS_MAX = 64

_reservations: deque[socket.socket] = deque()  # TCP sockets, the oldest first


def spare_udp_port() -> int:
    """Return a UDP port that is free on loopback, and reserve it against other runs of ours."""
    for _ in range(TRIES_MAX):
        port = secrets.choice(SPARE_PORTS)
        if _reserve(port):
            return port
    raise InvalidError(
        f"found no free UDP port from {SPARE_PORTS[0]} to {SPARE_PORTS[-1]}; name one with --mold"
    )


def _reserve(port: int) -> bool:
    """Reserve the UDP port if it is free, and return whether it was.

    The UDP port must stay free for the program, so we hold the TCP port of the same number instead.
    Other runs pass it over, since they try to do the same. Only the latest reservations are kept.
    """
    reservation = socket.socket()
    try:
        reservation.bind((LOOPBACK, port))
        with socket.socket(type=socket.SOCK_DGRAM) as udp_socket:
            udp_socket.bind((LOOPBACK, port))
    except OSError:
        reservation.close()
        return False
    _reservations.append(reservation)
    if len(_reservations) > RESERVATIONS_MAX:
        _reservations.popleft().close()
    return True
