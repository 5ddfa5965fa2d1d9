"""Cuts one direction of a TCP connection into packets."""

from typing import NamedTuple

from ....protocol.stream import Framing


class WirePacket(NamedTuple):
    """One whole packet of a session layer."""

    body: bytes  # Without its framing
    message: bytes | None  # The application message in it, if it carries one
    is_heartbeat: bool


class PacketReader:
    """Takes bytes as they cross the wire, and keeps an unfinished packet until its end comes."""

    def __init__(self, framing: Framing, *, inbound: bool) -> None:
        self._framing = framing
        self._inbound = inbound
        self._unfinished = b""

    def read(self, data: bytes) -> list[WirePacket]:
        """Return the packets that `data` completes."""
        packets, self._unfinished = self._framing.split(self._unfinished + data)
        return [self._classify(packet) for packet in packets]

    def _classify(self, packet: bytes) -> WirePacket:
        framing = self._framing
        message = framing.request_in(packet) if self._inbound else framing.reply_in(packet)
        return WirePacket(framing.body_of(packet), message, framing.is_heartbeat(packet))
