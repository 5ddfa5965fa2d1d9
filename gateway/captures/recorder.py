"""Writes a server's traffic as a pcapng."""

import json
import logging
import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from ...engine.errors import InvalidError
from ...engine.times import Time
from ...protocol.captures.files import writing
from ...protocol.captures.items import OWN_COPY_FROM, OWN_COPY_TO
from ...protocol.captures.traffic.building import FrameWriter
from ...protocol.captures.traffic.conversation import COMMAND_REPLY, COMMAND_REQUEST
from ...protocol.errors import PeerError
from ..network.connection import Connection
from ..network.mold import next_packet
from ..network.sockets import Address
from ..network.taps import Tap
from ..output import shutdown
from ..output.files import open_growing_file, real_path
from ..output.streams import BackgroundWriter, is_stream
from ..sequencing.exchange import Exchange
from ..sequencing.venue import service_of
from ..translation.orders.port import OrderPort
from .eastern import EASTERN, since_1970
from .held_input import HeldInput
from .timeline import CanceledOnDisconnect, CommandRun, Ends, RequestsHandled, Timeline

log = logging.getLogger(__name__)

RESUMED_MARK = b"haltcross: this session was resumed from a journal"
OWN_COPY_MARK = b"haltcross: the packets to %b are a copy of the feed" % OWN_COPY_TO[0].encode()
CASE_MARK = b"haltcross: this is a certification case"


@contextmanager
def open_recording(
    path: Path, *, keeps_earlier: bool = False
) -> Iterator[BinaryIO | BackgroundWriter]:
    """Open a file for a `Recorder`. It is private, since logins hold passwords."""
    try:
        if keeps_earlier:
            _rename_earlier(path)
        file = open_growing_file(path)
    except OSError as error:
        raise InvalidError(f"cannot record to {path}: {error.strerror}") from None

    def close() -> None:
        file.close()
        if isinstance(file, BackgroundWriter) and file.backlog:
            log.warning("nobody read the last %s bytes of %s", f"{file.backlog:,}", path)

    with shutdown.always(close):
        yield file


def _rename_earlier(path: Path) -> None:
    if is_stream(path) or not path.exists() or not path.stat().st_size:
        return
    earlier = real_path(path) if path.is_symlink() else path
    names = (earlier.with_name(f"{earlier.stem}.{n}{earlier.suffix}") for n in count(1))
    spare = next(name for name in names if not os.path.lexists(name))
    log.warning("the earlier %s is now %s", path, earlier.rename(spare))


def _ends(connection: Connection) -> Ends:
    return connection.tcp.peer, connection.tcp.local


class Recorder(Tap):
    """It sees what the sockets carry, so it makes up the headers, handshakes included.

    Given the exchange, it also keeps its own copy of the feed, and can go by market time.
    """

    def __init__(
        self,
        file: BinaryIO | BackgroundWriter,
        comments: list[bytes],
        exchange: Exchange | None = None,
        bears_market_time: bool = False,
    ) -> None:
        self._file: BinaryIO | BackgroundWriter | None = file
        self.wire = FrameWriter(self._frame)
        self._exchange, self._bears_market_time = exchange, bears_market_time
        self._held: dict[Connection, HeldInput] = {}
        self._acting: tuple[Connection, int, Time] | None = None  # And its seat's count, and when
        self._on_wire: dict[Ends, Connection] = {}
        self._visits = Counter[Ends]()
        self._visit_of: dict[Connection, int] = {}
        self._timeline = Timeline()
        self._today = datetime.now(EASTERN).date()
        self._copied = 0
        self._write(writing.pcapng_opening([*comments, *[OWN_COPY_MARK] * bool(exchange)]))
        if exchange:
            exchange.feed.readers[self._copy_feed] = None
            exchange.on_leaving = self._note_leaving
            self._copy_feed()

    def opened(self, connection: Connection) -> None:
        """A client that resets may have its port again before we have let the old socket go."""
        if earlier := self._on_wire.get(ends := _ends(connection)):
            self._write_held(earlier)
            self.wire.close(*ends, is_reset=True)
        self._on_wire[ends], self._held[connection] = connection, HeldInput()
        self._visit_of[connection] = self._visits[ends]
        self._visits[ends] += 1
        self.wire.shake_hands(*ends)

    def received(self, connection: Connection, data: bytes) -> None:
        """A request is written when it is acted on. Connections take turns, even within one read,
        and a rerun must have their requests in the exchange's order.
        """
        self._write_taken()
        self._from(connection, self._held[connection].add(data) if self._exchange else data)

    def acting(self, connection: Connection) -> None:
        self._write_taken()
        if self._exchange and connection.seat:
            self._acting = connection, connection.seat.taken(), self._exchange.market.now

    def breached(self, connection: Connection, breach: PeerError) -> None:
        self._write_held(connection)

    def left(self, connection: Connection) -> None:
        self._write_held(connection)

    def sent(self, connection: Connection, data: bytes) -> None:
        self._write_taken()
        if self._is_on_wire(connection):
            self.wire.data(connection.tcp.local, connection.tcp.peer, data)

    def parted(self, connection: Connection) -> None:
        """Now, and not when the client lets go: a rerun cancels on disconnect at this place."""
        self._write_held(connection)
        if self._acting and self._acting[0] is connection:
            self._acting = None
        self._held.pop(connection, None)
        self._visit_of.pop(connection, None)
        if self._is_on_wire(connection):
            del self._on_wire[ends := _ends(connection)]
            self.wire.close(*(ends if connection.has_hung_up else ends[::-1]), connection.is_reset)

    def closed(self, connection: Connection) -> None:
        self.parted(connection)

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        self._write_taken()
        self.wire.datagram(source, destination, data)

    def command(self, client: Address, server: Address, request: Any, reply: Any) -> None:
        """As a connection of its own, and without its headers, which may hold the token."""
        self._write_taken()
        if self._exchange:
            self._timeline.add(CommandRun(self._exchange.market.now, request))
        self.wire.shake_hands(client, server)
        for source, destination, line, body in (
            (client, server, COMMAND_REQUEST + b"1.1\r\nHost: haltcross", request),
            (server, client, COMMAND_REPLY, reply),
        ):
            text = json.dumps(body, default=str).encode()
            head = b"%b\r\nContent-Type: application/json\r\nContent-Length: %d" % (line, len(text))
            self.wire.data(source, destination, head + b"\r\n\r\n" + text)
        self.wire.close(client, server)

    def finish(self) -> None:
        assert self._exchange
        for connection in self._held:
            self._write_held(connection)
        timeline, ports = self._timeline, self._exchange.sequencer.ports
        timeline.end = self._exchange.market.now
        timeline.lengths = [(*name, port.stream.last) for name, port in ports.items()]
        self._write(b"".join(map(writing.pcapng_note, timeline.pieces())))

    def _note_leaving(self, port: OrderPort[Any]) -> None:
        assert self._exchange
        self._write_taken()
        self._timeline.add(
            CanceledOnDisconnect(self._exchange.market.now, port.PROTOCOL, port.account.username)
        )

    def _write_taken(self) -> None:
        """Only once its turn is over is it known how many of a connection's messages it took."""
        if not self._acting:
            return
        connection, before, time = self._acting
        if connection.seat and (taken := connection.seat.taken() - before):
            self._acting = connection, before + taken, time
            port = service_of(connection.port_name), connection.username
            self._timeline.add(
                RequestsHandled(time, *port, _ends(connection), self._visit_of[connection], taken)
            )
            self._from(connection, self._held[connection].release(taken))

    def _write_held(self, connection: Connection) -> None:
        self._write_taken()
        if held := self._held.get(connection):
            self._from(connection, held.release_all())

    def _from(self, connection: Connection, data: bytes) -> None:
        if data and self._is_on_wire(connection):
            self.wire.data(*_ends(connection), data)

    def _is_on_wire(self, connection: Connection) -> bool:
        return self._on_wire.get(_ends(connection)) is connection

    def _copy_feed(self) -> None:
        assert self._exchange
        self._write_taken()
        while self._copied < self._exchange.feed.last:
            packet, count = next_packet(self._exchange, self._copied + 1)
            self._copied += count
            self.wire.datagram(OWN_COPY_FROM, OWN_COPY_TO, packet)

    def _frame(self, frame: bytes) -> None:
        now = time.time_ns()
        if self._exchange and self._bears_market_time:
            now = since_1970(self._today, self._exchange.market.now)
        self._write(writing.pcapng_packet(now, frame))

    def _write(self, data: bytes) -> None:
        try:
            while data and self._file:
                data = data[self._file.write(data) :]
        except OSError as error:
            log.error("recording has stopped, and trading goes on: %s", error.strerror)
            self._file = None
