"""Whether a program listens to MoldUDP64, and reads its sockets. The wire shows neither."""

import re
import socket
import sys
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from ....gateway.network.sockets import Address, bound_udp

TABLES = Path("/proc/net")


def listeners(line: Address) -> int:
    """How many sockets are bound to its port. For multicast, none until the group is joined."""
    if not (TABLES / "udp").exists():
        return _is_taken(line)
    address = ip_address(line[0])
    group = f"\t{int.from_bytes(address.packed, sys.byteorder):08X} "
    if address.is_multicast and group not in (TABLES / "igmp").read_text():
        return 0
    return len(_queues(line))


def unread_bytes(line: Address) -> int | None:
    """What waits in the sockets that are bound to its port, where the system tells."""
    return sum(_queues(line)) if (TABLES / "udp").exists() else None


def unread_by_client(client: Address, server: Address) -> int:
    """What waits at the client's end of a connection. 0 where the system does not tell."""
    return sum(_queues(client, "tcp", f"{server[1]:04X}"))


def _queues(local: Address, table: str = "udp", remote_port: str = r"\w+") -> list[int]:
    found = []
    for name in (table, f"{table}6"):
        with suppress(FileNotFoundError):
            row = rf"\d: \w+:{local[1]:04X} \w+:{remote_port} \w+ \w+:(\w+)"
            found += re.findall(row, (TABLES / name).read_text())
    return [int(each, 16) for each in found]


def _is_taken(line: Address) -> bool:
    """Beyond Linux. A program that binds at this very moment would find its port in use."""
    try:
        bound_udp(line, socket.AF_INET6 if ":" in line[0] else socket.AF_INET).close()
    except OSError:
        return True
    return False
