"""Finds the SoupBinTCP packets in a byte stream that may begin, or resume, anywhere."""

import re

from ...soup.packets import LENGTHS, PACKETS, split
from ..detect import fits, fitting

CANDIDATE = re.compile(rb"(?=\0[^\0][+AHJLORSUZ])")
PACKETS_TO_TRUST = 3
SEARCHED_BYTES_MAX = 1 << 10


def _is_packet(body: bytes) -> bool:
    kind = PACKETS.get(chr(body[0])) if body else None
    return kind is not None and len(body) in LENGTHS.get(kind, [len(body)])


def _is_convincing(body: bytes) -> bool:
    if body[:1] in (b"S", b"U"):
        return bool(fitting(body[:1] == b"U", body[1:]))
    return body[:1] != b"+" and fits("soup", False, body)


class Framer:
    def __init__(self) -> None:
        self.is_in_step = False
        self.skipped = 0  # Bytes that were no packet's
        self.unread = b""
        self._is_at_start = True

    def lose_place(self) -> None:
        self.skipped += len(self.unread)
        self.is_in_step, self.unread, self._is_at_start = False, b"", False

    def add(self, data: bytes) -> list[bytes | None]:
        """Packets without their lengths, and None wherever bytes were skipped between them."""
        found: list[bytes | None] = []
        self.unread += data
        while self.is_in_step or self._find_place(found):
            bodies, rest = split(self.unread)
            good = next((n for n, body in enumerate(bodies) if not _is_packet(body)), len(bodies))
            found += bodies[:good]
            if good == len(bodies) and (len(rest) < 3 or chr(rest[2]) in PACKETS):
                self.unread = rest
                break
            self.unread = self.unread[sum(len(body) + 2 for body in bodies[:good]) :]
            self.is_in_step = False
        return found

    def _find_place(self, found: list[bytes | None]) -> bool:
        data = self.unread
        for candidate in CANDIDATE.finditer(data):
            start = candidate.start()
            bodies, rest = split(data[start : start + SEARCHED_BYTES_MAX])
            bodies = bodies[:PACKETS_TO_TRUST]
            if not (all(map(_is_packet, bodies)) and any(map(_is_convincing, bodies))):
                continue
            # A heartbeat's three bytes can stand inside a message, so they need company.
            if len(bodies) == PACKETS_TO_TRUST or len(bodies[0]) > 2 or not (start or rest):
                self._skip(start, found)
                self.is_in_step, self._is_at_start = True, False
                return True
        self._skip(max(0, len(data) - SEARCHED_BYTES_MAX), found)
        return False

    def _skip(self, count: int, found: list[bytes | None]) -> None:
        if count:
            self.skipped += count
            self.unread = self.unread[count:]
            found += [None] * (not self._is_at_start)
