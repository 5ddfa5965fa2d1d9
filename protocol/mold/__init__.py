"""MoldUDP64 1.00: its packets, and a receiver that does no I/O."""

from .packets import END_OF_SESSION, Header, decode_header, decode_packet, encode_packet
from .receiver import Receiver

__all__ = [
    "END_OF_SESSION",
    "Header",
    "Receiver",
    "decode_header",
    "decode_packet",
    "encode_packet",
]
