"""Writes a server's traffic as a pcapng file."""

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
from typing import Any, BinaryIO, NamedTuple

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
from ..translation.orders.port import OrderPort
from .eastern import EASTERN, since_1970
from .held_input import HeldInput
from .timeline import CanceledOnDisconnect, CommandRun, Ends, RequestsHandled, Timeline

log = logging.getLogger(__name__)

# Comments that a recording may have
RESUMED_MARK = b"haltcross: this session was resumed from a journal"
OWN_COPY_MARK = b"haltcross: the packets to %b are a copy of the feed" % OWN_COPY_TO[0].encode()
CASE_MARK = b"haltcross: this is a certification case"


@contextmanager
def open_recording(
    path: Path, *, keeps_earlier: bool = False
) -> Iterator[BinaryIO | BackgroundWriter]:
    """Open a file for a `Recorder`. Only its owner can read it, since logins hold passwords.

    With `keeps_earlier`, a file that is already there is renamed and not overwritten.
    """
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
    """Move an existing recording to the first free name, such as `day.1.pcapng`."""
    if is_stream(path) or not path.exists() or not path.stat().st_size:
        return
    earlier = real_path(path) if path.is_symlink() else path
    for number in count(1):
        new_path = earlier.with_name(f"{earlier.stem}.{number}{earlier.suffix}")
        if not os.path.lexists(new_path):
            break
    earlier.rename(new_path)
    log.warning("the earlier %s is now %s", path, new_path)


def _addresses(connection: Connection) -> Ends:
    """Return the client's address and ours."""
    return connection.tcp.peer, connection.tcp.local


def _http_message(first_lines: bytes, body: Any) -> bytes:
    """Return an HTTP request or reply that has a JSON body."""
    content = json.dumps(body, default=str).encode()
    headers = b"Content-Type: application/json\r\nContent-Length: %d" % len(content)
    return first_lines + b"\r\n" + headers + b"\r\n\r\n" + content


class CurrentTurn(NamedTuple):
    """The connection on whose requests the exchange is acting, or has acted last."""

    connection: Connection
    requests_written: int  # How many of the account's requests had been handled at the last write
    time: Time  # The market time at which its turn began


class Recorder(Tap):
    """Records what a server's sockets carry, and makes up the packet headers and handshakes.

    Given the exchange, it records enough for the orders to be run again: each request at the point
    where the exchange acted on it, a timeline, and its own complete copy of the feed. With
    `bears_market_time`, frames are stamped with market time in place of the wall clock's.
    """

    def __init__(
        self,
        file: BinaryIO | BackgroundWriter,
        comments: list[bytes],
        exchange: Exchange | None = None,
        bears_market_time: bool = False,
    ) -> None:
        self.wire = FrameWriter(self._write_frame)
        self._file: BinaryIO | BackgroundWriter | None = file  # None once a write has failed
        self._exchange = exchange
        self._bears_market_time = bears_market_time
        self._held: dict[Connection, HeldInput] = {}
        self._current_turn: CurrentTurn | None = None
        self._open_connections: dict[Ends, Connection] = {}  # Those whose close is not yet written
        self._connection_counts: Counter[Ends] = Counter()
        self._earlier_on_same_addresses: dict[Connection, int] = {}
        self._timeline = Timeline()
        self._today = datetime.now(EASTERN).date()
        self._feed_messages_copied = 0
        if exchange:
            comments = [*comments, OWN_COPY_MARK]
        self._write(writing.pcapng_opening(comments))
        if exchange:
            exchange.feed.readers[self._copy_feed] = None
            exchange.on_leaving = self._note_cancel_on_disconnect
            self._copy_feed()

    def opened(self, connection: Connection) -> None:
        """Write a new connection's handshake, after a reset of any open one on its addresses."""
        addresses = _addresses(connection)
        # A client that resets may have its port again before we have let the old socket go.
        if earlier := self._open_connections.get(addresses):
            self._write_all_held(earlier)
            self.wire.close(*addresses, is_reset=True)
        self._open_connections[addresses] = connection
        self._held[connection] = HeldInput(connection.protocol.framing)
        self._earlier_on_same_addresses[connection] = self._connection_counts[addresses]
        self._connection_counts[addresses] += 1
        self.wire.shake_hands(*addresses)

    def received(self, connection: Connection, data: bytes) -> None:
        """Write a client's bytes, but hold each request back until the exchange acts on it.

        Connections take turns, even within one read, and a rerun needs the exchange's own order.
        """
        self._write_handled_requests()
        if self._exchange:
            data = self._held[connection].add(data)
        self._write_from_client(connection, data)

    def acting(self, connection: Connection) -> None:
        """Write the requests of the last turn, and note that this connection's turn begins.

        Its own requests are written later, once it is known how many the exchange handled.
        """
        self._write_handled_requests()
        if self._exchange and connection.grant:
            now = self._exchange.market.now
            self._current_turn = CurrentTurn(
                connection, connection.grant.account_requests_handled(), now
            )

    def breached(self, connection: Connection, breach: PeerError) -> None:
        """Write the rest of the input of a client that broke the protocol."""
        self._write_all_held(connection)

    def left(self, connection: Connection) -> None:
        """Write the rest of the input of a connection that is ending."""
        self._write_all_held(connection)

    def sent(self, connection: Connection, data: bytes) -> None:
        self._write_handled_requests()
        if self._is_open(connection):
            self.wire.data(connection.tcp.local, connection.tcp.peer, data)

    def parted(self, connection: Connection) -> None:
        """Write the end of a connection as soon as our last bytes have gone.

        It does not wait for the client to let go, because a rerun cancels on disconnect here.
        """
        self._write_all_held(connection)
        if self._current_turn and self._current_turn.connection is connection:
            self._current_turn = None
        self._held.pop(connection, None)
        self._earlier_on_same_addresses.pop(connection, None)
        if self._is_open(connection):
            client, server = _addresses(connection)
            del self._open_connections[client, server]
            if connection.has_hung_up:
                self.wire.close(client, server, connection.is_reset)
            else:
                self.wire.close(server, client, connection.is_reset)

    def closed(self, connection: Connection) -> None:
        """Write the end of a connection, unless `parted` has already done so."""
        self.parted(connection)

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        self._write_handled_requests()
        self.wire.datagram(source, destination, data)

    def command(self, client: Address, server: Address, request: Any, reply: Any) -> None:
        """Write a control command and its reply, as an HTTP connection of their own.

        The real headers are left out, because they may hold the token.
        """
        self._write_handled_requests()
        if self._exchange:
            self._timeline.add(CommandRun(self._exchange.market.now, request))
        request_lines = COMMAND_REQUEST + b"1.1\r\nHost: haltcross"
        self.wire.shake_hands(client, server)
        self.wire.data(client, server, _http_message(request_lines, request))
        self.wire.data(server, client, _http_message(COMMAND_REPLY, reply))
        self.wire.close(client, server)

    def finish(self) -> None:
        """Write all that is still held, and then the timeline, which ends the recording."""
        assert self._exchange
        for connection in self._held:
            self._write_all_held(connection)
        self._timeline.end = self._exchange.market.now
        self._timeline.lengths = [
            (protocol, username, port.stream.last)
            for (protocol, username), port in self._exchange.sequencer.ports.items()
        ]
        self._write(b"".join(map(writing.pcapng_note, self._timeline.comments())))

    def _note_cancel_on_disconnect(self, port: OrderPort[Any]) -> None:
        """Add a cancel on disconnect to the timeline, so that a rerun cancels at the same point."""
        assert self._exchange
        self._write_handled_requests()
        now = self._exchange.market.now
        self._timeline.add(CanceledOnDisconnect(now, port.protocol.name, port.account.username))

    def _write_handled_requests(self) -> None:
        """Write the requests that the exchange has acted on since this was last called.

        They also get an entry in the timeline. This is called before anything else is written, so
        each request precedes its effects.
        """
        if not self._current_turn:
            return
        connection, written, turn_time = self._current_turn
        if not connection.grant:
            return
        handled = connection.grant.account_requests_handled() - written
        if not handled:
            return
        self._current_turn = CurrentTurn(connection, written + handled, turn_time)
        entry = RequestsHandled(
            time=turn_time,
            protocol=connection.protocol.name,
            username=connection.username,
            ends=_addresses(connection),
            earlier=self._earlier_on_same_addresses[connection],
            count=handled,
        )
        self._timeline.add(entry)
        self._write_from_client(connection, self._held[connection].release(handled))

    def _write_all_held(self, connection: Connection) -> None:
        """Write the rest of a connection's input, because no more of it will be acted on."""
        self._write_handled_requests()
        if held := self._held.get(connection):
            self._write_from_client(connection, held.release_all())

    def _write_from_client(self, connection: Connection, data: bytes) -> None:
        if data and self._is_open(connection):
            self.wire.data(*_addresses(connection), data)

    def _is_open(self, connection: Connection) -> bool:
        """Return whether the recording has this connection's handshake, and not yet its end."""
        return self._open_connections.get(_addresses(connection)) is connection

    def _copy_feed(self) -> None:
        """Write the feed's new messages as MoldUDP64, whether or not any client is reading them."""
        assert self._exchange
        self._write_handled_requests()
        while self._feed_messages_copied < self._exchange.feed.last:
            packet, message_count = next_packet(self._exchange, self._feed_messages_copied + 1)
            self._feed_messages_copied += message_count
            self.wire.datagram(OWN_COPY_FROM, OWN_COPY_TO, packet)

    def _write_frame(self, frame: bytes) -> None:
        """Write a frame as a pcapng packet, stamped with market time or the wall clock's."""
        if self._exchange and self._bears_market_time:
            now = since_1970(self._today, self._exchange.market.now)
        else:
            now = time.time_ns()
        self._write(writing.pcapng_packet(now, frame))

    def _write(self, data: bytes) -> None:
        """Write all the bytes to the file. If that fails, recording stops and trading goes on."""
        try:
            while data and self._file:
                written = self._file.write(data)
                data = data[written:]
        except OSError as error:
            log.error("recording has stopped, and trading goes on: %s", error.strerror)
            self._file = None
