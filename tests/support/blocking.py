"""A blocking SoupBinTCP client for servers in another process."""

import socket

from support.live import login_packet, unsequenced
from support.samples import records


class Blocking:
    """A logged-in connection.

    `messages` holds the sequenced messages that have been read, and `others` every other packet.
    """

    def __init__(self, address, username="ALICE", **login):
        self.socket = socket.create_connection(address, 20)
        self.socket.sendall(login_packet(username, **login))
        self.messages = []
        self.others = []
        self._unfinished = b""
        while not self.others:
            assert self.read(), "the server closed before it answered the login"
        assert self.others[0][:1] == b"A", self.others
        self.session = self.others[0][1:11].decode().strip()

    def send(self, *messages):
        """Send each message as Unsequenced Data."""
        self.socket.sendall(unsequenced(*messages))

    def read(self):
        """Read from the socket once. Return False if the connection has ended."""
        try:
            data = self.socket.recv(1 << 16)
        except ConnectionError:
            return False
        packets, self._unfinished = records(self._unfinished + data)
        for body in packets:
            if body[:1] == b"S":
                self.messages.append(body[1:])
            else:
                self.others.append(body)
        return bool(data)

    def through(self, count):
        """Read until `count` messages have come, and return the first `count`."""
        while len(self.messages) < count:
            assert self.read(), f"only {len(self.messages)} of {count} messages came"
        return self.messages[:count]

    def to_the_end(self):
        """Read until the server closes the connection, and return every message."""
        with self.socket:
            while self.read():
                pass
        return self.messages
