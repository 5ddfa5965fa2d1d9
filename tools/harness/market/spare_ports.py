"""A port for another program to bind, which nothing else takes in the meantime."""

import secrets
import socket
from collections import deque
from contextlib import suppress

from ....engine.errors import InvalidError
from ....gateway.network.server import LOOPBACK

SPARE = range(27_000, 32_768)  # Below those that a system hands out by itself
TRIES_MAX, CLAIMS_MAX = 200, 64

_claims: deque[socket.socket] = deque()


def spare_udp_port() -> int:
    """The TCP port of the same number is held for a while, so that other runs pass it over."""
    for port in (secrets.choice(SPARE) for _ in range(TRIES_MAX)):
        claim = socket.socket()
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as trial:
            claim.bind((LOOPBACK, port))
            trial.bind((LOOPBACK, port))
            _claims.append(claim)
            if len(_claims) > CLAIMS_MAX:
                _claims.popleft().close()
            return port
        claim.close()
    raise InvalidError(
        f"found no free UDP port from {SPARE[0]} to {SPARE[-1]}; name one with --mold"
    )
