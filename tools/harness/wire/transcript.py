"""A readable log of a case: what crossed the wire, with the prompts and commands in between."""

from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import NamedTuple

from ....gateway.network.connection import Connection
from ....gateway.network.sockets import Address
from ....gateway.network.taps import Tap
from ....gateway.translation.describe import describe_bytes, one_line
from ....protocol import mold
from ....protocol.errors import DecodeError
from ....protocol.protocols import port_named, service_of
from ..services import MOLD
from .packets import PacketReader

LINES_MAX = 5000


class TranscriptLine(NamedTuple):
    """One line of a transcript."""

    who: str  # "client", "exchange", "prompt", "answer" or "operator"
    text: str


class Transcript(Tap):
    """Keeps the latest lines. If a `service` is given, it leaves out the others' traffic."""

    def __init__(self, service: str | None = None) -> None:
        self._service = service
        # Who spoke, and how to make the text. Most messages are never shown, and never decoded.
        self._lines: deque[tuple[str, Callable[[], str]]] = deque(maxlen=LINES_MAX)
        self._readers: dict[tuple[Connection, bool], PacketReader] = {}

    def note(self, who: str, text: str) -> None:
        self._lines.append((who, partial(one_line, text)))

    def lines(self) -> list[TranscriptLine]:
        """Return the lines, oldest first. Equal lines in a row, as of a NOII, become one."""
        merged = []
        for line, repeats in groupby(TranscriptLine(who, text()) for who, text in self._lines):
            count = len(list(repeats))
            if count == 1:
                merged.append(line)
            else:
                merged.append(TranscriptLine(line.who, f"{line.text} ({count:,} times)"))
        return merged

    def _covers(self, port_name: str) -> bool:
        return self._service is None or self._service == service_of(port_name)

    def opened(self, connection: Connection) -> None:
        if self._covers(connection.port_name):
            self.note("client", f"connects to {connection.port_name}")

    def left(self, connection: Connection) -> None:
        if self._covers(connection.port_name):
            self.note("exchange", f"{connection.port_name} closed: {connection.why_closed}")

    def closed(self, connection: Connection) -> None:
        for inbound in (True, False):
            self._readers.pop((connection, inbound), None)

    def received(self, connection: Connection, data: bytes) -> None:
        self._note_bytes(connection, data, inbound=True)

    def sent(self, connection: Connection, data: bytes) -> None:
        self._note_bytes(connection, data, inbound=False)

    def _note_bytes(self, connection: Connection, data: bytes, *, inbound: bool) -> None:
        """Add a line for each packet that `data` completes, apart from heartbeats."""
        if not self._covers(connection.port_name):
            return
        protocol = port_named(connection.port_name).protocol
        if (connection, inbound) not in self._readers:
            self._readers[connection, inbound] = PacketReader(protocol.framing, inbound=inbound)
        who = "client" if inbound else "exchange"
        for packet in self._readers[connection, inbound].read(data):
            if packet.message is not None:
                text = partial(describe_bytes, protocol.name, inbound, packet.message)
                self._lines.append((who, text))
            elif not packet.is_heartbeat:
                text = partial(describe_bytes, protocol.session.name, inbound, packet.body)
                self._lines.append((who, text))

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        if not self._covers(MOLD):
            return
        try:
            header, messages = mold.decode_packet(data)
        except DecodeError:  # A re-request is a header that counts messages which it does not hold.
            is_header = len(data) == mold.packets.HEADER_BYTES
            request = mold.decode_header(data) if is_header else data.hex()
            self.note("client", f"re-request {request}")
            return
        for number, message in enumerate(messages, header.sequence_number):
            text = partial(_describe_mold_message, destination[1], number, message)
            self._lines.append(("exchange", text))


def _describe_mold_message(port: int, number: int, message: bytes) -> str:
    protocol = port_named(MOLD).protocol
    return f"to :{port} #{number} {describe_bytes(protocol.name, inbound=False, data=message)}"
