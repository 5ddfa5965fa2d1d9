"""Joins IP fragments into packets.

The fragments of one packet share an identity, which senders use again for later packets. So a wrong
TCP or UDP checksum may mean that fragments of two packets have been mixed. More often the checksum
is only stale, because a network card fills it in or a tool rewrote the addresses. It therefore
counts against the fragments only where their identity is seen to be in use again.
"""

import struct
from bisect import insort
from collections import OrderedDict
from typing import NamedTuple

from ..ledger import Tally
from .building import checksum
from .network import TCP, UDP, IpFragment

HELD_BYTES_MAX = 1 << 25
FRAGMENT_OVERHEAD_BYTES = 400  # What holding a fragment costs in memory, beyond its payload
TIMEOUT = 2 * 10**9  # In nanoseconds. After it, the same identity may be another packet's.
CHECKSUM_FIELDS = {TCP: slice(16, 18), UDP: slice(6, 8)}

INCOMPLETE = "IP fragments of packets that never came whole"
REPEATED = "IP fragments that were duplicates"
MIXED = "IP fragments with an identity that was used twice, and a wrong checksum"
TOO_SLOW = f"IP fragments that waited over {TIMEOUT // 10**9} s for the rest of their packet"
TOO_MANY = f"IP fragments beyond the {HELD_BYTES_MAX >> 20} MiB that may wait to be joined"


class JoinedPacket(NamedTuple):
    """An IP packet that was put together from fragments."""

    packet: bytes
    frames: int  # How many fragments it came in
    time: int


class Reassembly:
    """The fragments that share one identity, transport and pair of hosts."""

    def __init__(self) -> None:
        self.waiting: dict[int, IpFragment] = {}  # By offset, in the order of their arrival
        self.last_joined: set[IpFragment] = set()  # The fragments of the last whole packet
        self.last_was_verified = False  # That packet had a checksum, which was right.
        self.last_fragment_at = 0
        self.held_bytes = 0  # The memory that `waiting` and `last_joined` take
        self._contiguous_bytes = 0  # How far the fragments reach from offset 0, with no hole
        self._has_last_fragment = False  # Among those contiguous ones
        self._offsets_after_hole: list[int] = []  # Negated and sorted, so the lowest is popped

    def add(self, fragment: IpFragment) -> None:
        """Hold a fragment, and extend the contiguous part over any that now adjoin it."""
        self.waiting[fragment.offset] = fragment
        self.held_bytes += _memory_of(fragment)
        offsets = self._offsets_after_hole
        insort(offsets, -fragment.offset)
        while offsets and -offsets[-1] <= self._contiguous_bytes:
            adjoining = self.waiting[-offsets.pop()]
            end = adjoining.offset + len(adjoining.payload)
            self._contiguous_bytes = max(self._contiguous_bytes, end)
            if adjoining.is_last:
                self._has_last_fragment = True

    def payload(self) -> bytes | None:
        """Return the packet's payload, if it is whole."""
        if not self._has_last_fragment or self._offsets_after_hole:
            return None
        payload = bytearray()
        for offset, fragment in sorted(self.waiting.items()):
            overlap = len(payload) - offset
            payload += fragment.payload[overlap:]
        return bytes(payload)

    def join(self, fragment: IpFragment, payload: bytes) -> JoinedPacket:
        """Return the whole packet, and move its fragments from `waiting` to `last_joined`.

        `fragment` is any one of them, and gives the IP header's fields.
        """
        self.last_joined = set(self.waiting.values())
        self.last_was_verified = _has_right_checksum(fragment, payload)
        self.clear_waiting()
        self.held_bytes = sum(map(_memory_of, self.last_joined))
        packet = _ip_header(fragment) + payload
        return JoinedPacket(packet, len(self.last_joined), self.last_fragment_at)

    def clear_waiting(self) -> None:
        self.held_bytes -= sum(map(_memory_of, self.waiting.values()))
        self.waiting = {}
        self._contiguous_bytes = 0
        self._has_last_fragment = False
        self._offsets_after_hole = []

    def forget_last_joined(self) -> None:
        self.held_bytes -= sum(map(_memory_of, self.last_joined))
        self.last_joined = set()


class FragmentJoiner:
    """Reassembles all of a capture's fragmented packets, and counts the fragments that it drops."""

    def __init__(self, frames: Tally) -> None:
        self._frames = frames
        self._reassemblies: OrderedDict[object, Reassembly] = OrderedDict()  # The quietest first
        self._held_bytes = 0
        # A packet that came out of order and has a wrong checksum is suspect. It waits one frame,
        # to see if more fragments with its identity follow. This is the last that it received.
        self.suspect: IpFragment | None = None

    def release_suspect(self, next_contents: object = None) -> JoinedPacket | None:
        """Join the suspect packet, unless the next frame holds a fragment with its identity."""
        suspect = self.suspect
        if not suspect:
            return None
        if isinstance(next_contents, IpFragment) and _key(next_contents) == _key(suspect):
            return None
        self.suspect = None
        reassembly = self._reassemblies[_key(suspect)]
        self._held_bytes -= reassembly.held_bytes
        joined = reassembly.join(suspect, reassembly.payload() or b"")
        self._held_bytes += reassembly.held_bytes
        return joined

    def add(self, fragment: IpFragment, time: int) -> JoinedPacket | None:
        """Hold a fragment, and return the IP packet if that is now whole.

        If too much is held, the quietest packets are dropped. Call `release_suspect` first.
        """
        while self._held_bytes > HELD_BYTES_MAX and not self.suspect:
            _, quietest = self._reassemblies.popitem(last=False)
            self._held_bytes -= quietest.held_bytes
            self._drop_waiting(quietest, TOO_MANY)
        reassembly = self._reassemblies.pop(_key(fragment), None) or Reassembly()
        self._reassemblies[_key(fragment)] = reassembly
        self._held_bytes -= reassembly.held_bytes
        joined = self._add_to(reassembly, fragment, time)
        self._held_bytes += reassembly.held_bytes
        return joined

    def finish(self) -> None:
        """Count the fragments that are still waiting as incomplete, at the end of the capture."""
        for reassembly in self._reassemblies.values():
            self._drop_waiting(reassembly, INCOMPLETE)

    def _add_to(
        self, reassembly: Reassembly, fragment: IpFragment, time: int
    ) -> JoinedPacket | None:
        """Add a fragment to those of its identity, and return the packet if it can be trusted."""
        is_late = abs(time - reassembly.last_fragment_at) > TIMEOUT
        reassembly.last_fragment_at = time
        if is_late:
            reassembly.forget_last_joined()
        repeats_joined = fragment in reassembly.last_joined and not reassembly.waiting
        repeats_waiting = reassembly.waiting.get(fragment.offset) == fragment and not is_late
        if repeats_joined or repeats_waiting:
            self._frames.leave_out(REPEATED)
            return None

        if self.suspect:
            # The identity is still in use, so the suspect fragment was the first to come of this
            # packet, and the fragments before it were left over from another.
            self._drop_all_but(reassembly, self.suspect, INCOMPLETE)
            self.suspect = None
        if _starts_another_packet(reassembly, fragment):
            self._drop_waiting(reassembly, INCOMPLETE)
        reassembly.add(fragment)

        payload = reassembly.payload()
        if is_late and not (payload and _has_right_checksum(fragment, payload)):
            self._drop_all_but(reassembly, fragment, TOO_SLOW)
            return None
        if payload is None:
            return None
        if not _checksum_field(fragment, payload) or _has_right_checksum(fragment, payload):
            return reassembly.join(fragment, payload)
        return self._handle_wrong_checksum(reassembly, fragment, payload)

    def _handle_wrong_checksum(
        self, reassembly: Reassembly, fragment: IpFragment, payload: bytes
    ) -> JoinedPacket | None:
        """Return a whole packet if its wrong checksum seems only stale. Else drop or hold it."""
        came_in_order = list(reassembly.waiting) == sorted(reassembly.waiting)
        if came_in_order:
            if not reassembly.last_was_verified:
                return reassembly.join(fragment, payload)
            self._drop_waiting(reassembly, MIXED)  # This sender's checksums are not stale.
        elif reassembly.last_joined:  # The earlier fragments were left from another packet.
            self._drop_all_but(reassembly, fragment, INCOMPLETE)
        else:
            self.suspect = fragment
        return None

    def _drop_all_but(self, reassembly: Reassembly, fragment: IpFragment, reason: str) -> None:
        """Leave out every waiting fragment except this one."""
        self._frames.leave_out(reason, len(reassembly.waiting) - 1)
        reassembly.clear_waiting()
        reassembly.add(fragment)

    def _drop_waiting(self, reassembly: Reassembly, reason: str) -> None:
        """Leave out every waiting fragment."""
        self._frames.leave_out(reason, len(reassembly.waiting))
        reassembly.clear_waiting()


def _starts_another_packet(reassembly: Reassembly, fragment: IpFragment) -> bool:
    """Return whether a fragment must be taken to belong to a later packet than those waiting."""
    if fragment.offset in reassembly.waiting:
        return True
    # With an identity in use again and no checksum, only their order tells whose fragments are.
    is_identity_reused = bool(reassembly.last_joined) or fragment.identity == 0
    is_first = fragment.offset == 0
    return is_identity_reused and is_first and not _checksum_field(fragment, fragment.payload)


def _key(fragment: IpFragment) -> object:
    """Return what all the fragments of one packet have in common."""
    return fragment.transport, fragment.hosts, fragment.identity


def _memory_of(fragment: IpFragment) -> int:
    return len(fragment.payload) + FRAGMENT_OVERHEAD_BYTES


def _checksum_field(fragment: IpFragment, payload: bytes) -> int:
    """Return the checksum in the TCP or UDP header that begins `payload`, or 0 if there is none."""
    if fragment.transport not in CHECKSUM_FIELDS:
        return 0
    return int.from_bytes(payload[CHECKSUM_FIELDS[fragment.transport]])


def _has_right_checksum(fragment: IpFragment, payload: bytes) -> bool:
    """Return whether a packet's whole payload has a TCP or UDP checksum, and that is right."""
    if not _checksum_field(fragment, payload):
        return False
    pseudo_header = b"".join(fragment.hosts) + struct.pack(">II", fragment.transport, len(payload))
    return checksum(pseudo_header + payload) == 0


def _ip_header(fragment: IpFragment) -> bytes:
    """Return an IP header for the joined packet. Its length is 0, which means all that follows."""
    hosts = b"".join(fragment.hosts)
    is_ipv4 = len(fragment.hosts[0]) == 4
    if is_ipv4:
        return struct.pack(">B8xB2x", 0x45, fragment.transport) + hosts
    return struct.pack(">B5xBx", 0x60, fragment.transport) + hosts
