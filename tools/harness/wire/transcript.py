"""What crossed a server's wires, decoded, with whatever else is worth telling in between."""

from collections import deque
from typing import NamedTuple

from ....gateway.network.connection import Connection
from ....gateway.network.sockets import Address
from ....gateway.network.taps import Tap
from ....gateway.sequencing.venue import protocol_of, service_of
from ....gateway.translation.describe import describe_bytes, one_line
from ....protocol import mold
from ....protocol.errors import DecodeError
from ....protocol.soup.packets import split

ENTRIES_MAX = 5000
HEARTBEATS = (b"H", b"R")


class Entry(NamedTuple):
    who: str  # client, exchange, prompt, answer or operator
    text: str


class Transcript(Tap):
    def __init__(self, service: str | None = None) -> None:
        """With a `service`, only its own traffic is kept."""
        self._service = service
        # Decoded only when read, since most are never looked at.
        self._entries: deque[tuple[str, str, str, bytes]] = deque(maxlen=ENTRIES_MAX)
        self._unread: dict[tuple[Connection, str], bytes] = {}

    def note(self, who: str, text: str) -> None:
        self._entries.append((who, one_line(text), "", b""))

    def _keeps(self, port_name: str) -> bool:
        return self._service in (None, service_of(port_name))

    def opened(self, connection: Connection) -> None:
        if self._keeps(connection.port_name):
            self.note("client", f"connects to {connection.port_name}")

    def left(self, connection: Connection) -> None:
        if self._keeps(connection.port_name):
            self.note("exchange", f"{connection.port_name} closed: {connection.why_closed}")

    def received(self, connection: Connection, data: bytes) -> None:
        self._stream(connection, "client", data)

    def sent(self, connection: Connection, data: bytes) -> None:
        self._stream(connection, "exchange", data)

    def _stream(self, connection: Connection, who: str, data: bytes) -> None:
        if not self._keeps(connection.port_name):
            return
        protocol = protocol_of(connection.port_name)
        bodies, self._unread[connection, who] = split(
            self._unread.get((connection, who), b"") + data
        )
        for body in bodies:
            if body[:1] == (b"U" if who == "client" else b"S"):
                self._entries.append((who, "", protocol, body[1:]))
            elif body not in HEARTBEATS:
                self._entries.append((who, "", "soup", body))

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        if not self._keeps("mold"):
            return
        try:
            header, messages = mold.decode_packet(data)
        except DecodeError:
            asked = (
                mold.decode_header(data) if len(data) == mold.packets.HEADER_BYTES else data.hex()
            )
            self.note("client", f"re-request {asked}")
            return
        for number, message in enumerate(messages, header.sequence_number):
            self._entries.append(
                ("exchange", f"to :{destination[1]} #{number} ", "itch50", message)
            )

    def entries(self) -> list[Entry]:
        """A run of equal lines, such as a steady NOII, becomes one."""
        found: list[Entry] = []
        repeats, last = 0, None
        for who, text, protocol, data in self._entries:
            entry = Entry(
                who, text + (describe_bytes(protocol, who == "client", data) if protocol else "")
            )
            repeats, last = repeats + 1 if entry == last else 1, entry
            if repeats > 1:
                found[-1] = Entry(who, f"{entry.text} ({repeats:,} times)")
            else:
                found.append(entry)
        return found
