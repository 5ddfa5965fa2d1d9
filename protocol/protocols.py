"""Every protocol and every port, each described once, for other code to look up.

Look a description up by its name. An unknown name raises `UnknownProtocolError`.

    port = port_named("ouch50_backup")
    port.service                              # "ouch50": a backup shares its primary's streams
    port.protocol.role is Role.ORDER_ENTRY    # or port.protocol.is_order_entry
    message = port.protocol.decode(data, inbound=True)
    port.protocol.messages(inbound=False)     # {"A": Accepted, ...}

List descriptions by what they are for.

    [protocol.name for protocol in order_entry_protocols()]    # ["ouch50", "ouch42"]
    [port.name for port in ports(role=Role.MARKET_DATA, transport=Transport.TCP)]

Follow orders without knowing the protocol, through the classes in `order_events.py`.

    protocol = order_entry_protocol("ouch42")
    event = protocol.report_event(protocol.decode(data, inbound=False))
    if isinstance(event, order_events.OrderFilled): ...

Three kinds of name are in use. A protocol's name ("itch50") says what the messages are. A port's
name ("itch_backup") says where a client connects. A service ("itch") is a primary port together
with its backup, and has the primary's name. "Inbound" always means from the client.

`session.py` says what a protocol's `session` must do, and `stream.py` what its `framing` must.
The control port speaks HTTP and is not described here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum

from . import codec, glimpse, itch, ouch42, ouch50, ouch_events, soup
from .errors import UnknownProtocolError
from .message import Message, Unknown, span
from .order_events import OrderReport, OrderRequest
from .session import SessionLayer
from .stream import Framing


class Role(Enum):
    """What a protocol is for."""

    ORDER_ENTRY = "order entry"
    MARKET_DATA = "market data"
    SNAPSHOT = "snapshot"


class Transport(Enum):
    """How a port carries its protocol's messages."""

    TCP = "tcp"  # Connections, with the protocol's own framing and session
    MOLD_LINES = "mold lines"  # MoldUDP64 that the exchange sends out. Nothing listens.
    MOLD_REQUESTS = "mold requests"  # A UDP socket that answers MoldUDP64 re-requests


@dataclass(frozen=True)
class MessageSet:
    """The messages that go in one direction."""

    classes: Mapping[str, type[Message]]  # By message type
    # An unknown type gives `Unknown`, and bytes that do not fit their type raise `DecodeError`.
    decode: Callable[[bytes], Message]


NO_MESSAGES = MessageSet({}, Unknown)


@dataclass(frozen=True, kw_only=True, eq=False)
class ProtocolDescription:
    """All that the rest of the program needs to know about one protocol."""

    name: str  # As in journals, reports and command-line options
    title: str  # For people
    role: Role
    framing: Framing
    session: SessionLayer
    inbound: MessageSet
    outbound: MessageSet
    encode: Callable[[Message], bytes]
    timestamp_in: Callable[[bytes], int]  # An outbound message's nanoseconds since midnight
    extends: str | None = None  # The protocol whose messages this one reuses and adds to

    @property
    def is_order_entry(self) -> bool:
        return self.role is Role.ORDER_ENTRY

    @property
    def name_in_captures(self) -> str:
        """The name under which a capture lists it. There, GLIMPSE cannot be told from ITCH."""
        return self.extends or self.name

    def messages(self, inbound: bool) -> Mapping[str, type[Message]]:
        """Return one direction's message classes, by message type."""
        return self.inbound.classes if inbound else self.outbound.classes

    def decode(self, data: bytes, inbound: bool) -> Message:
        """Decode one application message, which has no framing around it."""
        return self.inbound.decode(data) if inbound else self.outbound.decode(data)


@dataclass(frozen=True, kw_only=True, eq=False)
class OrderEntryDescription(ProtocolDescription):
    """A protocol for orders, whose decoded messages can be read as neutral order events.

    The `_event` functions return None for a message with no identifier, such as a System Event.
    """

    role: Role = Role.ORDER_ENTRY
    request_event: Callable[[Message], OrderRequest | None]
    report_event: Callable[[Message], OrderReport | None]
    # Whether a request's bytes enter or replace an order. It must not raise for malformed ones.
    is_new_order: Callable[[bytes], bool]


@dataclass(frozen=True)
class PortDescription:
    """One place at which a client reaches the exchange."""

    name: str  # As in a scenario's [ports] and in the ready file
    protocol: ProtocolDescription
    title: str  # For people
    transport: Transport = Transport.TCP
    backup_of: str | None = None  # The primary port, if this one is a backup

    @property
    def service(self) -> str:
        """The primary port's name. A backup serves the same streams as its primary."""
        return self.backup_of or self.name

    @property
    def is_backup(self) -> bool:
        return self.backup_of is not None

    @property
    def twin(self) -> "PortDescription | None":
        """A primary's backup, or a backup's primary. None if the service has one port."""
        for port in PORTS.values():
            if port.service == self.service and port is not self:
                return port
        return None


def _timestamp_reader(example: type[Message]) -> Callable[[bytes], int]:
    """Return a function that reads the timestamp from where `example` has it."""
    place = span(example, "timestamp")
    return lambda data: int.from_bytes(data[place])


OUCH50 = OrderEntryDescription(
    name="ouch50",
    title="OUCH 5.0",
    framing=soup.FRAMING,
    session=soup.SESSION_LAYER,
    inbound=MessageSet(ouch50.INBOUND, ouch50.decode_inbound),
    outbound=MessageSet(ouch50.OUTBOUND, ouch50.decode_outbound),
    encode=codec.encode,
    timestamp_in=_timestamp_reader(ouch50.SystemEvent),
    request_event=ouch_events.request_event,
    report_event=ouch_events.report_event,
    is_new_order=ouch_events.is_new_order,
)
OUCH42 = OrderEntryDescription(
    name="ouch42",
    title="OUCH 4.2",
    framing=soup.FRAMING,
    session=soup.SESSION_LAYER,
    inbound=MessageSet(ouch42.INBOUND, ouch42.decode_inbound),
    outbound=MessageSet(ouch42.OUTBOUND, ouch42.decode_outbound),
    encode=codec.encode,
    timestamp_in=_timestamp_reader(ouch42.SystemEvent),
    request_event=ouch_events.request_event,
    report_event=ouch_events.report_event,
    is_new_order=ouch_events.is_new_order,
)
ITCH50 = ProtocolDescription(
    name="itch50",
    title="ITCH 5.0",
    role=Role.MARKET_DATA,
    framing=soup.FRAMING,
    session=soup.SESSION_LAYER,
    inbound=NO_MESSAGES,
    outbound=MessageSet(itch.MESSAGES, itch.decode),
    encode=codec.encode,
    timestamp_in=_timestamp_reader(itch.SystemEvent),
)
GLIMPSE = ProtocolDescription(
    name="glimpse",
    title="GLIMPSE",
    role=Role.SNAPSHOT,
    framing=soup.FRAMING,
    session=soup.SESSION_LAYER,
    inbound=NO_MESSAGES,
    outbound=MessageSet(glimpse.MESSAGES, glimpse.decode),
    encode=codec.encode,
    timestamp_in=_timestamp_reader(itch.SystemEvent),
    extends=ITCH50.name,
)

# The order of both tables is the order in which they are listed to people and tried on captures.
PROTOCOLS: dict[str, ProtocolDescription] = {
    protocol.name: protocol for protocol in (OUCH50, OUCH42, ITCH50, GLIMPSE)
}
PORTS: dict[str, PortDescription] = {
    port.name: port
    for port in (
        PortDescription("ouch50", OUCH50, "OUCH 5.0 order entry"),
        PortDescription("ouch42", OUCH42, "OUCH 4.2 order entry"),
        PortDescription("itch", ITCH50, "ITCH 5.0 over SoupBinTCP"),
        PortDescription("mold", ITCH50, "MoldUDP64", Transport.MOLD_LINES),
        PortDescription("glimpse", GLIMPSE, "GLIMPSE snapshots"),
        PortDescription("rerequest", ITCH50, "MoldUDP64 re-requests", Transport.MOLD_REQUESTS),
        PortDescription("ouch50_backup", OUCH50, "OUCH 5.0 backup", backup_of="ouch50"),
        PortDescription("ouch42_backup", OUCH42, "OUCH 4.2 backup", backup_of="ouch42"),
        PortDescription("itch_backup", ITCH50, "ITCH 5.0 backup", backup_of="itch"),
    )
}


def protocol_named(name: str) -> ProtocolDescription:
    """Return the protocol of that name, such as "itch50"."""
    if name not in PROTOCOLS:
        raise UnknownProtocolError("protocol", name, PROTOCOLS)
    return PROTOCOLS[name]


def order_entry_protocols() -> list[OrderEntryDescription]:
    """Return every protocol that takes orders."""
    return [
        protocol for protocol in PROTOCOLS.values() if isinstance(protocol, OrderEntryDescription)
    ]


def order_entry_protocol(name: str) -> OrderEntryDescription:
    """Return the order-entry protocol of that name. Any other protocol's name raises too."""
    protocol = PROTOCOLS.get(name)
    if not isinstance(protocol, OrderEntryDescription):
        known = [protocol.name for protocol in order_entry_protocols()]
        raise UnknownProtocolError("order-entry protocol", name, known)
    return protocol


def port_named(name: str) -> PortDescription:
    """Return the port of that name, such as "itch_backup". A service's name gives its primary."""
    if name not in PORTS:
        raise UnknownProtocolError("port", name, PORTS)
    return PORTS[name]


def ports(
    *, role: Role | None = None, transport: Transport | None = None, backups: bool = True
) -> list[PortDescription]:
    """Return the ports with that role and transport, where either is given."""
    matching = list(PORTS.values())
    if role:
        matching = [port for port in matching if port.protocol.role is role]
    if transport:
        matching = [port for port in matching if port.transport is transport]
    if not backups:
        matching = [port for port in matching if not port.is_backup]
    return matching


def service_of(port_name: str) -> str:
    """Return the name of the primary port, given its own name or its backup's."""
    return port_named(port_name).service
