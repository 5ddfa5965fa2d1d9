"""A SoupBinTCP session that comes back after a drop, and gives each message once."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

HEARTBEAT_SECONDS, SILENCE_SECONDS = 0.5, 5


class Session:
    def __init__(
        self,
        addresses: list[tuple[str, int]],
        account: dict[str, str],
        on_login: Callable[[bool], None],
        on_message: Callable[[bytes], None],
    ) -> None:
        self.addresses, self.account = addresses, account
        self.on_login, self.on_message = on_login, on_message
        self.changed = threading.Condition()  # Held while a packet is handled
        self.line: socket.socket | None = None  # Set while logged in
        self.name = self.wanted_name = b""
        self.next_number = self.coming = 1
        self.is_replaying = self.is_done = False

    def send(self, packet: bytes, line: socket.socket | None = None) -> None:
        """It is lost if the line is down."""
        with self.changed, suppress(OSError):
            if line := line or self.line:
                line.sendall(len(packet).to_bytes(2) + packet)

    def replay(self) -> None:
        self.is_replaying = True
        if self.line:
            self.line.shutdown(socket.SHUT_RDWR)

    def logout(self) -> None:
        self.is_done = True
        self.send(b"O")

    def run(self) -> None:
        pause = 0.05
        while not self.is_done:
            before = self.next_number
            with suppress(OSError), socket.create_connection(self.addresses[0], 2) as line:
                self.follow(line)
            if not self.line:  # That port did not let us in, so try its backup.
                self.addresses.append(self.addresses.pop(0))
            self.line = None
            time.sleep(pause := 0.05 if self.next_number > before else min(2 * pause, 1))

    def follow(self, line: socket.socket) -> None:
        first = self.next_number if self.wanted_name and not self.is_replaying else 1
        login = "L{username:6}{password:10}".format(**self.account).encode()
        self.send(login + self.wanted_name.rjust(10) + b"%20d" % first, line)
        line.settimeout(HEARTBEAT_SECONDS)
        data, heard, spoke = b"", time.monotonic(), time.monotonic()
        while time.monotonic() - heard < SILENCE_SECONDS:
            if time.monotonic() - spoke >= HEARTBEAT_SECONDS:
                self.send(b"R")
                spoke = time.monotonic()
            with suppress(TimeoutError):
                if not (more := line.recv(65536)):
                    return
                data, heard = data + more, time.monotonic()
            while len(data) >= (end := 2 + int.from_bytes(data[:2])):
                with self.changed:
                    self.handle(line, data[2:3], data[3:end])
                    self.changed.notify_all()
                data = data[end:]

    def handle(self, line: socket.socket, kind: bytes, body: bytes) -> None:
        if kind == b"A":
            is_new = body[:10] != self.name
            self.line, self.is_replaying = line, False
            self.name = self.wanted_name = body[:10]
            self.coming, self.next_number = int(body[10:]), 1 if is_new else self.next_number
            self.on_login(is_new)
        elif kind == b"S":
            self.coming += 1
            if self.coming > self.next_number:  # Otherwise we have had it.
                self.next_number = self.coming
                self.on_message(body)
        elif kind in (b"J", b"Z"):
            if body != b"A":  # Our session is over, so join whichever is current.
                self.wanted_name = b""
            raise ConnectionError
