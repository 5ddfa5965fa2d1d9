"""`decode --pcap`: writes the chosen messages to a pcap or pcapng file, in new packets."""

from datetime import date
from typing import Any

from ...engine.errors import InvalidError
from ...gateway.captures.eastern import since_1970
from ...protocol import mold, soup
from ...protocol.captures import Batch, CaptureFlow, CaptureNotice, CaptureReader
from ...protocol.captures.files import writing
from ...protocol.captures.items import SOUP_PACKETS, Address
from ...protocol.captures.ledger import Tally
from ...protocol.captures.traffic.building import FrameWriter
from ...protocol.mold.packets import DATAGRAM_BYTES_MAX, HEADER_BYTES
from ...protocol.soup.packets import LENGTH_BYTES, encode_packet, frame
from .batch_kinds import is_feed
from .formats import Printer
from .selection import Picked, decoded

# A BinaryFILE has no date, addresses or session name, so its messages are given these.
DEFAULT_DATE = date(1970, 1, 1)
DEFAULT_SERVER = "192.0.2.1", 15000
DEFAULT_CLIENT = "192.0.2.2", 40000
DEFAULT_GROUP = "233.252.0.1", 26400
DEFAULT_SESSION = "HALTCROSS"

UDP_PAYLOAD_BYTES_MAX = 65_000
PCAP_TIME_LIMIT = 2**32 * 10**9  # In nanoseconds. A pcap counts seconds in 32 bits.
LOGIN_REQUEST, LOGIN_ACCEPTED = b"L", b"A"  # SoupBinTCP's packet types


class PcapWriter(Printer):
    """Writes MoldUDP64 feeds as new datagrams, and SoupBinTCP connections as new segments.

    A MoldUDP64 feed is renumbered, so that what the filters drop leaves no gap in its sequence
    numbers. What the capture itself lacked still does.
    """

    def __init__(self, out: Any, *, is_pcapng: bool) -> None:
        super().__init__(out)
        self._file = out
        self._time = 0  # What frames are stamped with, in nanoseconds since 1970
        self._encode_record = writing.pcapng_packet if is_pcapng else writing.pcap_packet
        self._frames = FrameWriter(self._write_frame)
        # What to take off each feed's sequence numbers, to close up the messages filtered out
        self._number_offsets: dict[CaptureFlow, int] = {}
        # A notice has no time, so these wait to be stamped with that of the next datagram.
        self._gap_heartbeats: list[tuple[CaptureFlow, bytes]] = []
        # These two are by the connection's number.
        self._held_acceptances: dict[int, bytes] = {}  # Login Accepted, until a message follows
        self._open_connections: dict[int, tuple[Address, Address]] = {}  # The client and server
        if is_pcapng:
            out.write(writing.pcapng_opening([b"written by haltcross"]))
        else:
            out.write(writing.PCAP_OPENING)

    def _write_frame(self, ethernet_frame: bytes) -> None:
        if not 0 <= self._time < PCAP_TIME_LIMIT:
            raise InvalidError("a message's time is not one that a pcap can hold")
        self._file.write(self._encode_record(self._time, ethernet_frame))

    def write_batch(self, batch: Batch, picked: Picked | None, tally: Tally) -> None:
        if picked is None:
            picked = list(enumerate(batch.messages))
        transport = batch.flow.transport
        if transport == "udp" or (transport == "file" and is_feed(batch)):
            self._write_datagrams(batch, picked, tally)
            return
        if batch.protocol == SOUP_PACKETS and batch.messages[0][:1] == LOGIN_ACCEPTED:
            self._held_acceptances[batch.flow.number] = batch.messages[0]
        self._write_segments(batch, picked)

    def handle_notice(self, notice: CaptureNotice) -> None:
        """Reproduce a gap, or the closing of a connection, in the new file."""
        flow = notice.flow
        if flow is None:
            return
        if flow.transport == "udp" and notice.numbers:
            # A heartbeat on each side shows the gap, even if no message comes before or after it.
            offset = self._number_offsets.setdefault(flow, 0)
            for number in (notice.numbers.start, notice.numbers.stop):
                header = mold.Header(flow.session or DEFAULT_SESSION, number - offset)
                self._gap_heartbeats.append((flow, mold.encode_packet(header)))
        elif flow.transport == "tcp" and flow.number in self._open_connections:
            client, server = self._open_connections[flow.number]
            if notice.kind == "closed":
                self._close(flow.number)
            elif notice.kind == "gap" and notice.numbers is None:  # In what the server sent
                self._frames.leave_hole(server, client)
            elif notice.kind == "gap":  # In what the client sent
                self._frames.leave_hole(client, server)

    def finish(self, reader: CaptureReader) -> None:
        self._write_gap_heartbeats()

    def _write_gap_heartbeats(self) -> None:
        for flow, heartbeat in self._gap_heartbeats:
            self._frames.datagram(flow.client, flow.server, heartbeat)
        self._gap_heartbeats.clear()

    def _frame_time(self, batch: Batch, index: int, data: bytes) -> int:
        """Return when a message was captured, or else its own timestamp, or else the last time."""
        captured_at = batch.time_at(index)
        if captured_at is not None:
            return captured_at
        [captured] = decoded(batch, [(index, data)])
        return self._time if captured.time is None else since_1970(DEFAULT_DATE, captured.time)

    def _write_datagrams(self, batch: Batch, picked: Picked, tally: Tally) -> None:
        """Write the picked messages as MoldUDP64, renumbered. Those of one time share packets."""
        flow = batch.flow
        if flow not in self._number_offsets:
            if not picked:
                return
            first_index, _ = picked[0]
            self._number_offsets[flow] = -first_index  # A feed's first message keeps its number.
        number = batch.sequence - self._number_offsets[flow] if batch.sequence else 0
        self._number_offsets[flow] += len(batch.messages) - len(picked)

        packet: list[bytes] = []
        room = 0
        for index, data in picked:
            time = self._frame_time(batch, index, data)
            size = LENGTH_BYTES + len(data)
            if size > UDP_PAYLOAD_BYTES_MAX:
                tally.leave_out_used("messages that are too long for a datagram")
                continue
            if packet and (time != self._time or size > room):
                self._write_datagram(flow, number, packet)
                if number:  # A feed that has no numbers stays at 0.
                    number += len(packet)
                packet = []
            if not packet:
                room = DATAGRAM_BYTES_MAX - HEADER_BYTES
            room -= size
            self._time = time
            packet.append(data)
        if packet:
            self._write_datagram(flow, number, packet)

    def _write_datagram(self, flow: CaptureFlow, first_number: int, messages: list[bytes]) -> None:
        """Write one MoldUDP64 packet, after any heartbeats that mark a gap before it."""
        self._write_gap_heartbeats()
        header = mold.Header(flow.session or DEFAULT_SESSION, first_number, len(messages))
        packet = mold.encode_packet(header, messages)
        if flow.server[1]:
            self._frames.datagram(flow.client, flow.server, packet)
        else:
            self._frames.datagram(DEFAULT_SERVER, DEFAULT_GROUP, packet)
        self.count += len(messages)

    def _write_segments(self, batch: Batch, picked: Picked) -> None:
        """Write each picked message as a SoupBinTCP packet, opening its connection if need be."""
        flow = batch.flow
        is_session_packet = batch.protocol == SOUP_PACKETS
        data_packet_type = b"U" if batch.inbound else b"S"
        for index, data in picked:
            if is_session_packet and data[:1] in LOGIN_REQUEST + LOGIN_ACCEPTED:
                continue  # A login is written with its connection, whatever the filters.
            self._time = self._frame_time(batch, index, data)
            if flow.number not in self._open_connections:
                self._connect(flow)
            client, server = self._open_connections[flow.number]
            if acceptance := self._held_acceptances.pop(flow.number, None):
                self._frames.data(server, client, frame(acceptance))
            packet = frame(data if is_session_packet else data_packet_type + data)
            if batch.inbound:
                self._frames.data(client, server, packet)
            else:
                self._frames.data(server, client, packet)
            if not is_session_packet:
                self.count += 1

    def _connect(self, flow: CaptureFlow) -> None:
        """Write a TCP handshake, and a login that has the account's name but not its password.

        Any earlier connection between the same addresses is closed first.
        """
        addresses = (
            (flow.client, flow.server) if flow.server[1] else (DEFAULT_CLIENT, DEFAULT_SERVER)
        )
        for number, other_addresses in list(self._open_connections.items()):
            if other_addresses == addresses:
                self._close(number)
        self._open_connections[flow.number] = addresses
        self._frames.shake_hands(*addresses)
        if flow.username:
            username = flow.username.encode("latin-1", "replace").decode("latin-1")[:6]
            self._frames.data(*addresses, encode_packet(soup.LoginRequest(username, password="")))

    def _close(self, connection_number: int) -> None:
        """Write the segments that close a TCP connection, and forget the connection."""
        self._frames.close(*self._open_connections.pop(connection_number))
