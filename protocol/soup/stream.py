"""SoupBinTCP's framing, and a store of messages that are framed that way."""

from ..stream import Framing, MessageStore
from .packets import HEADER_BYTES, LENGTH_BYTES, frame, split


def _split_whole_packets(data: bytes) -> tuple[list[bytes], bytes]:
    bodies, rest = split(data)
    return [frame(body) for body in bodies], rest


def _request_in(packet: bytes) -> bytes | None:
    is_unsequenced_data = packet[LENGTH_BYTES:HEADER_BYTES] == b"U"
    return packet[HEADER_BYTES:] if is_unsequenced_data else None


def _reply_in(packet: bytes) -> bytes | None:
    is_sequenced_data = packet[LENGTH_BYTES:HEADER_BYTES] == b"S"
    return packet[HEADER_BYTES:] if is_sequenced_data else None


def _body_of(packet: bytes) -> bytes:
    return packet[LENGTH_BYTES:]


def _is_heartbeat(packet: bytes) -> bool:
    return _body_of(packet) in (b"H", b"R")


def _sequenced_data_packet(message: bytes) -> bytes:
    return frame(b"S" + message)


FRAMING = Framing(
    split=_split_whole_packets,
    request_in=_request_in,
    reply_in=_reply_in,
    is_heartbeat=_is_heartbeat,
    body_of=_body_of,
    to_stored=_sequenced_data_packet,
    stored_header_bytes=HEADER_BYTES,
)


class SequencedStream(MessageStore):
    """Sequenced Data packets back to back, ready for the wire."""

    def __init__(self) -> None:
        super().__init__(FRAMING)
