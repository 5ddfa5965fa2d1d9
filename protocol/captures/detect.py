"""Decodes a captured message by its protocol's name, and finds which protocols a message fits."""

from collections.abc import Callable

from .. import protocols, soup
from ..errors import DecodeError, UnknownProtocolError
from ..message import Message, Unknown
from ..protocols import ProtocolDescription
from ..soup.packets import decode_packet
from .items import CONTROL_API, SOUP_PACKETS

# The protocols that a capture can be read as, by `Batch.protocol`. GLIMPSE extends ITCH and cannot
# be told from it, so its description comes later and takes the place of ITCH's.
_DESCRIPTIONS = {
    protocol.name_in_captures: protocol
    for protocol in protocols.PROTOCOLS.values()
    if protocol.framing is soup.FRAMING
}
PROTOCOLS = tuple(_DESCRIPTIONS)  # If a message fits several, the first is preferred.
# The same, in the order of preference for messages that came with no transport around them
MARKET_DATA_FIRST = sorted(PROTOCOLS, key=lambda name: _DESCRIPTIONS[name].is_order_entry)

# The message classes by type, and the decoders. Both tables go by a protocol's name, and by whether
# the client sent the message.
FAMILIES = {
    (name, inbound): _DESCRIPTIONS[name].messages(inbound)
    for name in MARKET_DATA_FIRST
    for inbound in (True, False)
    if _DESCRIPTIONS[name].messages(inbound)
}
DECODERS: dict[tuple[str, bool], Callable[[bytes], Message]] = {
    **{(name, True): protocol.inbound.decode for name, protocol in _DESCRIPTIONS.items()},
    **{(name, False): protocol.outbound.decode for name, protocol in _DESCRIPTIONS.items()},
    (SOUP_PACKETS, True): decode_packet,
    (SOUP_PACKETS, False): decode_packet,
}


def captured_protocol(name: str) -> ProtocolDescription:
    """Return the description that decodes a protocol in captures. An unknown name raises."""
    if name not in _DESCRIPTIONS:
        raise UnknownProtocolError("capture protocol", name, PROTOCOLS)
    return _DESCRIPTIONS[name]


def decode(protocol: str, inbound: bool, data: bytes) -> Message:
    """Decode one message of a batch, given the batch's protocol name and direction.

    An unknown type of message gives `Unknown`, and an unknown protocol name raises.
    """
    if decoder := DECODERS.get((protocol, inbound)):
        return decoder(data)
    if protocol == CONTROL_API:
        return Unknown(data)
    return protocols.protocol_named(protocol).decode(data, inbound)


def fits(protocol: str, inbound: bool, data: bytes) -> bool:
    """Return whether the bytes are a well-formed message of a type that the protocol has."""
    try:
        return not isinstance(decode(protocol, inbound, data), Unknown)
    except DecodeError:
        return False


def is_known_soup_packet(packet: bytes) -> bool:
    """Return whether a SoupBinTCP packet, given without its length, is well formed.

    A data packet must also hold a message of a protocol that we know.
    """
    packet_type = packet[:1]
    if packet_type in (b"S", b"U"):
        inbound = packet_type == b"U"
        return any(fits(protocol, inbound, packet[1:]) for protocol in PROTOCOLS)
    return fits(SOUP_PACKETS, inbound=False, data=packet)
