"""Finds the SoupBinTCP packets in a byte stream that may begin, or resume, anywhere."""

import re

from ...soup.packets import LENGTH_BYTES, LENGTHS, PACKETS, split
from ..detect import is_known_soup_packet

# Where a packet may start: a length from 1 to 255, and then a packet type
POSSIBLE_START = re.compile(rb"(?=\0[^\0][+AHJLORSUZ])")
PACKETS_TO_TRUST = 3
SEARCHED_BYTES_MAX = 1 << 10
SKIPPED = b""  # Stands in a list of packets for bytes that were skipped. No packet is empty.


def _has_valid_type_and_length(packet: bytes) -> bool:
    """Return whether a packet's type is one of SoupBinTCP's, and its length suits that type."""
    packet_class = PACKETS.get(chr(packet[0])) if packet else None
    if packet_class is None:
        return False
    return packet_class not in LENGTHS or len(packet) in LENGTHS[packet_class]


def _is_convincing(packet: bytes) -> bool:
    """Return whether a packet is unlikely to be chance. A Debug packet could hold anything."""
    return packet[:1] != b"+" and is_known_soup_packet(packet)


def _count_leading_valid(packets: list[bytes]) -> int:
    """Return how many packets come before the first that has a wrong type or length."""
    for index, packet in enumerate(packets):
        if not _has_valid_type_and_length(packet):
            return index
    return len(packets)


class SoupFramer:
    """Cuts one direction of a connection into packets, and finds its place again after damage."""

    def __init__(self) -> None:
        self.is_synchronized = False  # `unread` is known to begin at the start of a packet.
        self.skipped_bytes = 0  # Bytes that were part of no packet
        self.unread = b""
        self._is_at_stream_start = True

    def lose_synchronization(self) -> None:
        """Drop the unfinished packet, because the bytes that come next do not follow on from it."""
        self.skipped_bytes += len(self.unread)
        self.unread = b""
        self.is_synchronized = False
        self._is_at_stream_start = False

    def add(self, data: bytes) -> list[bytes]:
        """Return the packets that are now whole, without their lengths.

        The list has SKIPPED wherever bytes were skipped, except before the stream's first packet.
        """
        output: list[bytes] = []
        self.unread += data
        while self.is_synchronized or self._synchronize(output):
            packets, rest = split(self.unread)
            valid = packets[: _count_leading_valid(packets)]
            output += valid
            could_rest_be_packet = len(rest) <= LENGTH_BYTES or chr(rest[LENGTH_BYTES]) in PACKETS
            if len(valid) == len(packets) and could_rest_be_packet:
                self.unread = rest
                break
            self.unread = self.unread[sum(LENGTH_BYTES + len(packet) for packet in valid) :]
            self.is_synchronized = False
        return output

    def _synchronize(self, output: list[bytes]) -> bool:
        """Skip to the first place where packets plausibly start, and return whether there is one.

        If there is none, all but the last SEARCHED_BYTES_MAX bytes are skipped. A skip is marked
        in `output`, as `add` describes.
        """
        data = self.unread
        for candidate in POSSIBLE_START.finditer(data):
            start = candidate.start()
            packets, rest = split(data[start : start + SEARCHED_BYTES_MAX])
            packets = packets[:PACKETS_TO_TRUST]
            if not all(map(_has_valid_type_and_length, packets)):
                continue
            if not any(map(_is_convincing, packets)):
                continue
            # A heartbeat's three bytes can occur inside a message, so they need more support.
            is_longer_than_heartbeat = len(packets[0]) > 2
            fills_the_data = start == 0 and not rest
            if is_longer_than_heartbeat or fills_the_data or len(packets) == PACKETS_TO_TRUST:
                self._skip(start, output)
                self.is_synchronized = True
                self._is_at_stream_start = False
                return True
        self._skip(max(0, len(data) - SEARCHED_BYTES_MAX), output)
        return False

    def _skip(self, count: int, output: list[bytes]) -> None:
        """Drop `count` unread bytes, and mark the place in `output`."""
        if count:
            self.skipped_bytes += count
            self.unread = self.unread[count:]
            if not self._is_at_stream_start:
                output.append(SKIPPED)
