"""A SoupBinTCP session that comes back after a drop, and gives each message once."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

HEARTBEAT_SECONDS = 0.5
SILENCE_SECONDS = 5


class Session:
    """Stays logged in to one of `addresses`, on the thread that calls `run`."""

    def __init__(
        self,
        addresses: list[tuple[str, int]],
        account: dict[str, str],
        on_login: Callable[[bool], None],
        on_message: Callable[[bytes], None],
    ) -> None:
        self.addresses = addresses
        self.account = account
        self.on_login = on_login
        self.on_message = on_message
        self.changed = threading.Condition()  # Held while a packet is handled
        self.line: socket.socket | None = None  # Set while logged in
        self.name = b""  # Of the session that we last joined
        self.wanted_name = b""  # Of the one to ask for. Blank asks for the current one.
        self.next_number = 1  # Of the first message that we have not had
        self.incoming_number = 1  # Of the next message on this connection
        self.is_replaying = False
        self.is_done = False

    def send(self, packet: bytes, line: socket.socket | None = None) -> None:
        """Send a packet on `line` or on the logged-in connection. With neither, drop it."""
        with self.changed, suppress(OSError):
            line = line or self.line
            if line:
                line.sendall(len(packet).to_bytes(2) + packet)

    def replay(self) -> None:
        """Drop the connection, and log in again from message 1."""
        self.is_replaying = True
        if self.line:
            self.line.shutdown(socket.SHUT_RDWR)

    def logout(self) -> None:
        self.is_done = True
        self.send(b"O")

    def run(self) -> None:
        """Connect, and reconnect with a growing pause, until `logout`."""
        pause = 0.05
        while not self.is_done:
            before = self.next_number
            with suppress(OSError), socket.create_connection(self.addresses[0], 2) as line:
                self.follow(line)
            if not self.line:  # That port did not let us in, so try its backup.
                self.addresses.append(self.addresses.pop(0))
            self.line = None
            pause = 0.05 if self.next_number > before else min(2 * pause, 1)
            time.sleep(pause)

    def follow(self, line: socket.socket) -> None:
        """Log in, then handle packets and send heartbeats until the server closes or is silent."""
        first = self.next_number if self.wanted_name and not self.is_replaying else 1
        login = "L{username:6}{password:10}".format(**self.account).encode()
        self.send(login + self.wanted_name.rjust(10) + b"%20d" % first, line)
        line.settimeout(HEARTBEAT_SECONDS)
        data = b""
        last_received = last_heartbeat = time.monotonic()
        while time.monotonic() - last_received < SILENCE_SECONDS:
            if time.monotonic() - last_heartbeat >= HEARTBEAT_SECONDS:
                self.send(b"R")
                last_heartbeat = time.monotonic()
            with suppress(TimeoutError):
                more = line.recv(65536)
                if not more:
                    return
                data += more
                last_received = time.monotonic()
            while len(data) >= 2 + int.from_bytes(data[:2]):
                end = 2 + int.from_bytes(data[:2])
                with self.changed:
                    self.handle(line, data[2:3], data[3:end])
                    self.changed.notify_all()
                data = data[end:]

    def handle(self, line: socket.socket, kind: bytes, body: bytes) -> None:
        """Act on one packet. Raise `ConnectionError` if it ends the connection."""
        if kind == b"A":  # Login Accepted
            is_new = body[:10] != self.name
            self.line = line
            self.is_replaying = False
            self.name = self.wanted_name = body[:10]
            self.incoming_number = int(body[10:])
            if is_new:
                self.next_number = 1
            self.on_login(is_new)
        elif kind == b"S":  # Sequenced Data
            self.incoming_number += 1
            if self.incoming_number > self.next_number:  # Otherwise we have had it.
                self.next_number = self.incoming_number
                self.on_message(body)
        elif kind in (b"J", b"Z"):  # Login Rejected, or End of Session
            if body != b"A":  # Our session is over, so join whichever is current.
                self.wanted_name = b""
            raise ConnectionError
