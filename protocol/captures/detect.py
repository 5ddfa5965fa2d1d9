"""Which protocol a message belongs to, judged by its type letter and length."""

from collections.abc import Callable

from .. import glimpse, ouch42, ouch50
from ..errors import DecodeError
from ..message import Message, Unknown
from ..soup.packets import decode_packet

PROTOCOLS = ("ouch50", "ouch42", "itch50")  # In doubt, the first that fits

# By protocol, and by whether the client sent it
FAMILIES = {
    ("itch50", False): glimpse.MESSAGES,
    ("ouch50", True): ouch50.INBOUND,
    ("ouch50", False): ouch50.OUTBOUND,
    ("ouch42", True): ouch42.INBOUND,
    ("ouch42", False): ouch42.OUTBOUND,
}
DECODERS: dict[tuple[str, bool], Callable[[bytes], Message]] = {
    ("itch50", False): glimpse.decode,
    ("ouch50", False): ouch50.decode_outbound,
    ("ouch50", True): ouch50.decode_inbound,
    ("ouch42", False): ouch42.decode_outbound,
    ("ouch42", True): ouch42.decode_inbound,
    ("soup", False): decode_packet,
    ("soup", True): decode_packet,
}


def decode(protocol: str, inbound: bool, data: bytes) -> Message:
    return DECODERS.get((protocol, inbound), Unknown)(data)


def fits(protocol: str, inbound: bool, data: bytes) -> bool:
    try:
        return not isinstance(decode(protocol, inbound, data), Unknown)
    except DecodeError:
        return False


def fitting(inbound: bool, data: bytes) -> list[str]:
    return [protocol for protocol in PROTOCOLS if fits(protocol, inbound, data)]
