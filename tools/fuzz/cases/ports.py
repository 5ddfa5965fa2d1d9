"""The ports that the fuzzer has cases for, and the messages that it sends on each.

Every function here raises `UnknownProtocolError` for a port that has no description.
"""

from collections.abc import Mapping
from typing import Literal

from ....protocol.errors import UnknownProtocolError
from ....protocol.message import Message
from ....protocol.protocols import PortDescription, Role, Transport, port_named

TestedSide = Literal["client", "gateway"]  # What is under test
# A case's number gives its port's place in these tuples, so a change here renumbers every case.
PORTS: dict[TestedSide, tuple[str, ...]] = {
    "client": ("ouch50", "ouch42", "itch", "mold", "glimpse"),
    "gateway": ("ouch50", "ouch42"),
}
CONTROL = "control"  # Only an exchange of our own is fuzzed on this port.
SNAPSHOT_TYPES = "SRHYhNAF"  # The ITCH messages that a snapshot is made of


def fuzzed_port(role: TestedSide, port: str) -> PortDescription:
    """Return the port's description. A port for which the fuzzer has no cases raises too."""
    if port not in PORTS[role]:
        raise UnknownProtocolError(f"{role} fuzzing for the port", port, PORTS[role])
    return port_named(port)


def is_order_entry(port: str) -> bool:
    """Return whether the port takes orders."""
    return port_named(port).protocol.is_order_entry


def is_snapshot(port: str) -> bool:
    """Return whether the port serves snapshots, as GLIMPSE does."""
    return port_named(port).protocol.role is Role.SNAPSHOT


def is_mold(port: str) -> bool:
    """Return whether the port is the MoldUDP64 feed, and so has datagrams and no connection."""
    return port_named(port).transport is Transport.MOLD_LINES


def message_classes(role: TestedSide, port: str) -> Mapping[str, type[Message]]:
    """Return the messages that the fuzzer sends to a client or to a gateway, by message type."""
    classes = fuzzed_port(role, port).protocol.messages(inbound=role == "gateway")
    if is_snapshot(port):
        return {code: classes[code] for code in SNAPSHOT_TYPES}
    return classes
