"""Asking Linux's socket tables whether a program listens to MoldUDP64, and reads its sockets.

The wire shows neither.
"""

import re
import socket
import sys
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from ....gateway.network.sockets import Address, bound_udp

TABLES = Path("/proc/net")


def listeners(line: Address) -> int:
    """Return how many sockets listen to a MoldUDP64 line.

    A socket listens if it is bound to the line's port. For multicast, none counts until the group
    has been joined. Without the tables, the answer is only 0 or 1.
    """
    if not _has_tables():
        return 1 if _is_udp_port_taken(line) else 0
    host, port = line
    address = ip_address(host)
    if address.is_multicast:
        group = f"\t{int.from_bytes(address.packed, sys.byteorder):08X} "
        if group not in (TABLES / "igmp").read_text():
            return 0
    return len(_receive_queues("udp", port))


def unread_bytes(line: Address) -> int | None:
    """Return the bytes that wait in the sockets on a MoldUDP64 line's port. None without tables."""
    if not _has_tables():
        return None
    return sum(_receive_queues("udp", local_port=line[1]))


def unread_by_client(client: Address, server: Address) -> int:
    """Return the bytes that wait at the client's end of a TCP connection. 0 without tables."""
    return sum(_receive_queues("tcp", local_port=client[1], remote_port=server[1]))


def _has_tables() -> bool:
    return (TABLES / "udp").exists()


def _receive_queues(table: str, local_port: int, remote_port: int | None = None) -> list[int]:
    """Return the unread bytes of each socket with those ports. `table` is "udp" or "tcp"."""
    remote = r"\w+" if remote_port is None else f"{remote_port:04X}"
    # A row begins "SLOT: HOST:PORT HOST:PORT STATE SEND_QUEUE:RECEIVE_QUEUE", in hex.
    row = rf"\d: \w+:{local_port:04X} \w+:{remote} \w+ \w+:(\w+)"
    sizes = []
    for file_name in (table, f"{table}6"):
        with suppress(FileNotFoundError):
            sizes += re.findall(row, (TABLES / file_name).read_text())
    return [int(size, 16) for size in sizes]


def _is_udp_port_taken(address: Address) -> bool:
    """Return whether binding the address fails, which is all that can be learnt beyond Linux.

    A program that binds at this very moment would find its port in use.
    """
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    try:
        bound_udp(address, family).close()
    except OSError:
        return True
    return False
