"""`decode --pcap`: the chosen messages in new packets."""

from datetime import date
from typing import Any

from ...engine.errors import InvalidError
from ...gateway.captures.eastern import since_1970
from ...protocol import mold, soup
from ...protocol.captures import Batch, CaptureReader, Flow, Notice
from ...protocol.captures.files import writing
from ...protocol.captures.items import Address
from ...protocol.captures.ledger import Account
from ...protocol.captures.traffic.building import Wire
from ...protocol.mold.packets import DATAGRAM_BYTES_MAX, HEADER_BYTES
from ...protocol.soup.packets import LENGTH_BYTES, encode_packet, frame
from .formats import Printer
from .selection import Picked, decoded

UNDATED = date(1970, 1, 1)  # For a BinaryFILE, which has times of day alone
SERVER, CLIENT, GROUP = ("192.0.2.1", 15000), ("192.0.2.2", 40000), ("233.252.0.1", 26400)
SESSION = "HALTCROSS"
UDP_PAYLOAD_BYTES_MAX = 65_000


class Pcap(Printer):
    """What the filters drop leaves no gap in the numbers, but what the capture lacked does."""

    def __init__(self, out: Any, *, is_pcapng: bool) -> None:
        super().__init__(out)
        self._file, self._time = out, 0
        self._packet = writing.pcapng_packet if is_pcapng else writing.pcap_packet
        self._wire = Wire(self._write)
        self._dropped: dict[object, int] = {}  # How far each feed's numbers have fallen behind
        self._owed: list[tuple[Flow, bytes]] = []  # Heartbeats that mark gaps, awaiting a time
        self._accepted: dict[int, bytes] = {}  # Until their connections have a message to write
        self._open: dict[int, tuple[Address, Address]] = {}
        out.write(
            writing.pcapng_opening([b"written by haltcross"]) if is_pcapng else writing.PCAP_OPENING
        )

    def _write(self, frame: bytes) -> None:
        if not 0 <= self._time < 2**32 * 10**9:
            raise InvalidError("a message's time is not one that a pcap can hold")
        self._file.write(self._packet(self._time, frame))

    def take(self, batch: Batch, picked: Picked | None, account: Account) -> None:
        picked = list(enumerate(batch.messages)) if picked is None else picked
        if batch.flow.transport == "udp" or (batch.flow.transport, batch.protocol) == (
            "file",
            "itch50",
        ):
            self._datagrams(batch, picked, account)
            return
        if batch.protocol == "soup" and batch.messages[0][:1] == b"A":
            self._accepted[batch.flow.number] = batch.messages[0]
        self._segments(batch, picked)

    def note(self, notice: Notice) -> None:
        flow = notice.flow
        if flow and flow.transport == "udp" and notice.numbers:  # It may be at either end.
            dropped = self._dropped.setdefault(flow, 0)
            for number in (notice.numbers.start, notice.numbers.stop):
                heartbeat = mold.Header(flow.session or SESSION, number - dropped)
                self._owed.append((flow, mold.encode_packet(heartbeat)))
        if flow and flow.transport == "tcp" and flow.number in self._open:
            client, server = self._open[flow.number]
            if notice.kind == "gap":
                self._wire.lose(*((server, client) if notice.numbers is None else (client, server)))
            elif notice.kind == "closed":
                self._wire.part(*self._open.pop(flow.number))

    def finish(self, reader: CaptureReader) -> None:
        self._mark_gaps()

    def _mark_gaps(self) -> None:
        for flow, heartbeat in self._owed:
            self._wire.datagram(flow.client, flow.server, heartbeat)
        self._owed.clear()

    def _time_of(self, batch: Batch, pair: tuple[int, bytes]) -> int:
        if (time := batch.time_at(pair[0])) is not None:
            return time
        [each] = decoded(batch, [pair])
        return self._time if each.time is None else since_1970(UNDATED, each.time)

    def _datagrams(self, batch: Batch, picked: Picked, account: Account) -> None:
        flow, group, room = batch.flow, list[bytes](), 0
        ends = (flow.client, flow.server) if flow.server[1] else (SERVER, GROUP)
        if flow not in self._dropped and not picked:
            return
        dropped = self._dropped.get(flow, -picked[0][0] if picked else 0)
        self._dropped[flow] = dropped + len(batch.messages) - len(picked)
        number = batch.sequence and batch.sequence - dropped

        def send() -> None:
            nonlocal number
            header = mold.Header(flow.session or SESSION, number or 0, len(group))
            self._mark_gaps()
            self._wire.datagram(*ends, mold.encode_packet(header, group))
            number, self.count = number and number + len(group), self.count + len(group)
            group.clear()

        for pair in picked:
            time, size = self._time_of(batch, pair), LENGTH_BYTES + len(pair[1])
            if size > UDP_PAYLOAD_BYTES_MAX:
                account.set_aside("messages that are too long for a datagram")
                continue
            if group and (time != self._time or size > room):
                send()
            room = (room if group else DATAGRAM_BYTES_MAX - HEADER_BYTES) - size
            self._time = time
            group.append(pair[1])
        if group:
            send()

    def _segments(self, batch: Batch, picked: Picked) -> None:
        flow, kind = batch.flow, b"U" if batch.inbound else b"S"
        for pair in picked:
            if (
                batch.protocol == "soup" and pair[1][:1] in b"LA"
            ):  # They are written whatever the filters.
                continue
            self._time = self._time_of(batch, pair)
            if flow.number not in self._open:
                self._connect(flow)
            client, server = self._open[flow.number]
            if accepted := self._accepted.pop(flow.number, None):
                self._wire.data(server, client, frame(accepted))
            data = frame(pair[1] if batch.protocol == "soup" else kind + pair[1])
            self._wire.data(*((client, server) if batch.inbound else (server, client)), data)
            self.count += batch.protocol != "soup"

    def _connect(self, flow: Flow) -> None:
        """The login keeps the account's name, and loses its password."""
        ends = (flow.client, flow.server) if flow.server[1] else (CLIENT, SERVER)
        for number in [number for number, each in self._open.items() if each == ends]:
            self._wire.part(*self._open.pop(number))
        self._open[flow.number] = ends
        self._wire.shake_hands(*ends)
        if flow.username:
            username = flow.username.encode("latin-1", "replace").decode("latin-1")[:6]
            self._wire.data(*ends, encode_packet(soup.LoginRequest(username, "")))
