"""Joins IP fragments."""

import struct
from typing import NamedTuple

from ..ledger import Account
from .building import checksum
from .network import TCP, UDP, Fragment

PACKETS_MAX, FRAGMENTS_MAX = 256, 64
LIFETIME = 2 * 10**9  # Identities come round again.
CHECKSUMS = {TCP: slice(16, 18), UDP: slice(6, 8)}
INCOMPLETE = "IP fragments of packets that never came whole"
REPEATED = "IP fragments that were duplicates"


class Pieces(NamedTuple):
    since: int
    waiting: dict[int, Fragment]  # By offset
    joined: set[Fragment]  # Those of the last whole packet with this identity


class Fragments:
    def __init__(self, frames: Account) -> None:
        self._frames = frames
        self._packets: dict[object, Pieces] = {}

    def add(self, fragment: Fragment, time: int) -> tuple[bytes, int] | None:
        """Once it is whole: an IP packet, and the number of frames that it took."""
        key = fragment.transport, fragment.hosts, fragment.identity
        if key in self._packets and abs(time - self._packets[key].since) > LIFETIME:
            self._give_up(self._packets.pop(key).waiting)
        if key not in self._packets and len(self._packets) >= PACKETS_MAX:
            self._give_up(self._packets.pop(next(iter(self._packets))).waiting)
        _, waiting, joined = self._packets.setdefault(key, Pieces(time, {}, set()))
        if waiting.get(fragment.offset) == fragment or (fragment in joined and not waiting):
            self._frames.leave_out(REPEATED)
            return None
        # With an identity in use again and no checksum, only their order tells whose they are.
        is_in_doubt = (joined or not fragment.identity) and not _checksum_of(
            fragment, fragment.payload
        )
        is_first = fragment.offset in waiting or (is_in_doubt and not fragment.offset)
        if is_first or len(waiting) >= FRAGMENTS_MAX:
            self._give_up(waiting)
        waiting[fragment.offset] = fragment
        if (payload := _joined(waiting)) is None:
            return None
        if not _is_sound(fragment, payload):  # Some were left from another packet.
            del waiting[fragment.offset]
            self._give_up(waiting)
            waiting[fragment.offset] = fragment
            return None
        self._packets[key] = Pieces(time, {}, set(waiting.values()))
        return _header(fragment) + payload, len(waiting)

    def finish(self) -> None:
        for pieces in self._packets.values():
            self._give_up(pieces.waiting)

    def _give_up(self, waiting: dict[int, Fragment]) -> None:
        self._frames.leave_out(INCOMPLETE, len(waiting))
        waiting.clear()


def _joined(waiting: dict[int, Fragment]) -> bytes | None:
    payload = b""
    for offset, fragment in sorted(waiting.items()):
        if offset > len(payload):
            return None
        payload += fragment.payload[len(payload) - offset :]
    return payload if fragment.is_last else None


def _checksum_of(fragment: Fragment, payload: bytes) -> int:
    return int.from_bytes(payload[CHECKSUMS.get(fragment.transport, slice(0))])


def _is_sound(fragment: Fragment, payload: bytes) -> bool:
    if not _checksum_of(fragment, payload):
        return True
    pseudo_header = b"".join(fragment.hosts) + struct.pack(">II", fragment.transport, len(payload))
    return not checksum(pseudo_header + payload)


def _header(fragment: Fragment) -> bytes:
    """With a length of 0, which stands for all that follows."""
    fields = (">B8xB2x", 0x45) if len(fragment.hosts[0]) == 4 else (">B5xBx", 0x60)
    return struct.pack(*fields, fragment.transport) + b"".join(fragment.hosts)
