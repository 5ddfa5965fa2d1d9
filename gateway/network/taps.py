"""The interface for watching a server's traffic. A server with no taps does no work for them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...protocol.errors import PeerError
    from ...protocol.session import LoginAttempt
    from .connection import Connection
    from .sockets import Address


class Tap:
    """An observer that the server calls as things happen. Each method does nothing by default.

    No method may block. The methods about a connection are listed in the order of its life.
    """

    def opened(self, connection: Connection) -> None:
        """A client has connected."""

    def received(self, connection: Connection, data: bytes) -> None:
        """These bytes have come from the client, and are about to be acted on."""

    def login(self, connection: Connection, request: LoginAttempt) -> None:
        """A login has been answered. If it was accepted, `connection.grant` is set.

        `request` is the protocol's own login message, which is a `session.LoginAttempt`.
        """

    def submitted(self, connection: Connection, messages: list[bytes]) -> None:
        """These application messages of the client's are about to be acted on."""

    def acting(self, connection: Connection) -> None:
        """The venue is about to act on as many of the submitted messages as fit in one turn."""

    def sent(self, connection: Connection, data: bytes) -> None:
        """The socket has taken these bytes for the client."""

    def breached(self, connection: Connection, breach: PeerError) -> None:
        """The client broke the protocol, and its connection is about to close."""

    def left(self, connection: Connection) -> None:
        """A connection that had logged in is ending, and will get no new messages."""

    def parted(self, connection: Connection) -> None:
        """Our last bytes have been sent, though the socket may linger. Not called for a reset."""

    def closed(self, connection: Connection) -> None:
        """The socket is closed. Nothing more is reported about this connection."""

    def command(self, client: Address, server: Address, request: Any, reply: Any) -> None:
        """The control API has carried out a command."""

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        """A MoldUDP64 packet has been sent or received."""
