"""Watching the traffic. With no tap, nothing is done for one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...protocol.errors import PeerError
    from ...protocol.soup import LoginRequest
    from .connection import Connection
    from .sockets import Address


class Tap:
    """Override what matters. No method may block."""

    def opened(self, connection: Connection) -> None:
        """A client has connected."""

    def received(self, connection: Connection, data: bytes) -> None:
        """Bytes from the client, before they are acted on."""

    def login(self, connection: Connection, request: LoginRequest) -> None:
        """A login has been answered. If it was accepted, the connection has a seat."""

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        """The client's application messages, before they are acted on."""

    def acting(self, connection: Connection) -> None:
        """A turn begins, in which the seat takes some of those messages."""

    def sent(self, connection: Connection, data: bytes) -> None:
        """Bytes that the socket has taken."""

    def breached(self, connection: Connection, breach: PeerError) -> None:
        """The client broke the protocol, and its connection is about to close."""

    def left(self, connection: Connection) -> None:
        """A connection that had logged in will get no more messages."""

    def parted(self, connection: Connection) -> None:
        """Our last words have gone, though the socket may linger. A reset has none."""

    def closed(self, connection: Connection) -> None:
        """After the last bytes."""

    def command(self, client: Address, server: Address, request: Any, reply: Any) -> None:
        """The control API has carried out a command."""

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        """MoldUDP64, in either direction."""
