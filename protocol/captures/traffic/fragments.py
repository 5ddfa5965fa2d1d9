"""Joins IP fragments.

A wrong checksum may mean that the fragments are of two packets with one identity. More often it
is only stale, because a network card fills it in or a tool rewrote the addresses. So it counts
against the fragments only where their identity is seen to be in use again.
"""

import struct
from bisect import insort
from collections import OrderedDict
from typing import NamedTuple

from ..ledger import Tally
from .building import checksum
from .network import TCP, UDP, Fragment

HELD_BYTES_MAX, FRAGMENT_COST = 1 << 25, 400
LIFETIME = 2 * 10**9  # Identities come round again.
CHECKSUMS = {TCP: slice(16, 18), UDP: slice(6, 8)}
INCOMPLETE = "IP fragments of packets that never came whole"
REPEATED = "IP fragments that were duplicates"
MIXED = "IP fragments with an identity that was used twice, and a wrong checksum"
TOO_SLOW = f"IP fragments that waited over {LIFETIME // 10**9} s for the rest of their packet"
TOO_MANY = f"IP fragments beyond the {HELD_BYTES_MAX >> 20} MiB that may wait to be joined"


class Joined(NamedTuple):
    packet: bytes
    frames: int
    time: int


class Reassembly:
    """The fragments of one identity."""

    def __init__(self) -> None:
        self.heard_at = self.cost = 0
        self.waiting: dict[int, Fragment] = {}  # By offset, in the order of their arrival
        self.joined: set[Fragment] = set()  # Those of the last whole packet
        self.was_verified = False  # That packet had a checksum, which was right.
        self._ahead: list[int] = []  # The negated offsets of those beyond the first hole
        self._reach = 0
        self._has_end = False

    def add(self, fragment: Fragment) -> None:
        self.waiting[fragment.offset] = fragment
        self.cost += _cost(fragment)
        insort(self._ahead, -fragment.offset)
        while self._ahead and -self._ahead[-1] <= self._reach:
            each = self.waiting[-self._ahead.pop()]
            self._reach = max(self._reach, each.offset + len(each.payload))
            self._has_end = self._has_end or each.is_last

    def payload(self) -> bytes | None:
        """Return the packet's payload, if it is whole."""
        if not self._has_end or self._ahead:
            return None
        payload = bytearray()
        for offset, fragment in sorted(self.waiting.items()):
            payload += fragment.payload[len(payload) - offset :]
        return bytes(payload)

    def clear(self) -> None:
        self.cost -= sum(map(_cost, self.waiting.values()))
        self.waiting, self._ahead, self._reach, self._has_end = {}, [], 0, False


class Fragments:
    def __init__(self, frames: Tally) -> None:
        self._frames = frames
        self._packets: OrderedDict[object, Reassembly] = OrderedDict()  # The quietest first
        self._cost = 0
        # The last fragment of a packet that came out of order, and has a wrong checksum
        self.suspect: Fragment | None = None

    def release_suspect(self, following: object = None) -> Joined | None:
        """Join the suspect packet, unless the following frame has its identity too."""
        suspect = self.suspect
        if not suspect or (isinstance(following, Fragment) and _key(following) == _key(suspect)):
            return None
        self.suspect, packet = None, self._packets[_key(suspect)]
        self._cost -= packet.cost
        joined = _join(packet, suspect, packet.payload() or b"")
        self._cost += packet.cost
        return joined

    def add(self, fragment: Fragment, time: int) -> Joined | None:
        """Return the IP packet, if this makes it whole. Call `release_suspect` first."""
        while self._cost > HELD_BYTES_MAX and not self.suspect:
            _, quietest = self._packets.popitem(last=False)
            self._cost -= quietest.cost
            self._give_up(quietest, TOO_MANY)
        packet = self._packets.pop(_key(fragment), None) or Reassembly()
        self._packets[_key(fragment)] = packet
        self._cost -= packet.cost
        joined = self._add(packet, fragment, time)
        self._cost += packet.cost
        return joined

    def finish(self) -> None:
        for packet in self._packets.values():
            self._give_up(packet, INCOMPLETE)

    def _add(self, packet: Reassembly, fragment: Fragment, time: int) -> Joined | None:
        is_late, packet.heard_at = abs(time - packet.heard_at) > LIFETIME, time
        if is_late:
            packet.cost -= sum(map(_cost, packet.joined))
            packet.joined = set()
        is_repeat = fragment in packet.joined and not packet.waiting
        if is_repeat or (packet.waiting.get(fragment.offset) == fragment and not is_late):
            self._frames.leave_out(REPEATED)
            return None
        if self.suspect:
            self._keep_only(packet, self.suspect, INCOMPLETE)
            self.suspect = None
        # With an identity in use again and no checksum, only their order tells whose they are.
        is_reused = bool(packet.joined) or not fragment.identity
        is_unverifiable = not fragment.offset and not _checksum_of(fragment, fragment.payload)
        if fragment.offset in packet.waiting or (is_reused and is_unverifiable):
            self._give_up(packet, INCOMPLETE)
        packet.add(fragment)
        payload = packet.payload()
        if is_late and not (payload and _is_verified(fragment, payload)):
            self._keep_only(packet, fragment, TOO_SLOW)
            return None
        if payload is None:
            return None
        if not _checksum_of(fragment, payload) or _is_verified(fragment, payload):
            return _join(packet, fragment, payload)
        return self._despite_checksum(packet, fragment, payload)

    def _despite_checksum(
        self, packet: Reassembly, fragment: Fragment, payload: bytes
    ) -> Joined | None:
        if list(packet.waiting) == sorted(packet.waiting):
            if not packet.was_verified:
                return _join(packet, fragment, payload)
            self._give_up(packet, MIXED)
        elif packet.joined:  # The earlier ones were left from another packet.
            self._keep_only(packet, fragment, INCOMPLETE)
        else:
            self.suspect = fragment
        return None

    def _keep_only(self, packet: Reassembly, fragment: Fragment, reason: str) -> None:
        self._frames.leave_out(reason, len(packet.waiting) - 1)
        packet.clear()
        packet.add(fragment)

    def _give_up(self, packet: Reassembly, reason: str) -> None:
        self._frames.leave_out(reason, len(packet.waiting))
        packet.clear()


def _key(fragment: Fragment) -> object:
    return fragment.transport, fragment.hosts, fragment.identity


def _cost(fragment: Fragment) -> int:
    return len(fragment.payload) + FRAGMENT_COST


def _join(packet: Reassembly, last: Fragment, payload: bytes) -> Joined:
    packet.joined, packet.was_verified = set(packet.waiting.values()), _is_verified(last, payload)
    packet.clear()
    packet.cost = sum(map(_cost, packet.joined))
    return Joined(_header(last) + payload, len(packet.joined), packet.heard_at)


def _checksum_of(fragment: Fragment, payload: bytes) -> int:
    return int.from_bytes(payload[CHECKSUMS.get(fragment.transport, slice(0))])


def _is_verified(fragment: Fragment, payload: bytes) -> bool:
    if not _checksum_of(fragment, payload):
        return False
    pseudo_header = b"".join(fragment.hosts) + struct.pack(">II", fragment.transport, len(payload))
    return not checksum(pseudo_header + payload)


def _header(fragment: Fragment) -> bytes:
    """With a length of 0, which stands for all that follows."""
    fields = (">B8xB2x", 0x45) if len(fragment.hosts[0]) == 4 else (">B5xBx", 0x60)
    return struct.pack(*fields, fragment.transport) + b"".join(fragment.hosts)
