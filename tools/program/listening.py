"""Whether a program is listening to MoldUDP64, which the wire does not show."""

import re
import socket
import sys
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path

from ...gateway.net.sockets import Address, bound_udp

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


def _queues(line: Address) -> list[int]:
    found = []
    for name in ("udp", "udp6"):
        with suppress(FileNotFoundError):
            row = rf"\d: \w+:{line[1]:04X} \w+:\w+ \w+ \w+:(\w+)"
            found += re.findall(row, (TABLES / name).read_text())
    return [int(each, 16) for each in found]


def _is_taken(line: Address) -> bool:
    """Beyond Linux. A program that binds at this very moment would find its port in use."""
    try:
        bound_udp(line, socket.AF_INET6 if ":" in line[0] else socket.AF_INET).close()
    except OSError:
        return True
    return False
