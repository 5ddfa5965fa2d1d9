"""Writes a server's traffic as a pcapng."""

import base64
import json
import logging
import os
import time
import zlib
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from ...engine.errors import InvalidError
from ...protocol.captures import pcap
from ...protocol.captures.conversation import COMMAND_REQUEST
from ...protocol.captures.network import ACK, FIN, PSH, RST, SYN, TCP, UDP, Segment, build_frame
from ..config.commands import read_command
from ..config.scenario import Scenario, Step
from ..config.stored import check_stored
from ..network.connection import Connection
from ..network.sockets import Address
from ..network.taps import Tap

log = logging.getLogger(__name__)

SEGMENT_BYTES_MAX = 1 << 15
COMMENT_BYTES_MAX = 60_000
SCENARIO_BYTES_MAX = 64 << 20
SCENARIO_MARK = b"haltcross scenario 1: "
RESUMED_MARK = b"haltcross: this session was resumed from a journal"
CASE_MARK = b"haltcross: this is a certification case"


def create(path: Path) -> BinaryIO:
    """Readable by its owner only, since logins hold passwords. An earlier capture is kept."""
    try:
        if path.is_file() and path.stat().st_size:
            spares = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in count(1))
            log.warning(
                "the earlier %s is now %s",
                path,
                path.rename(next(p for p in spares if not p.exists())),
            )
        return os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb", buffering=0)
    except OSError as error:
        raise InvalidError(f"cannot record to {path}: {error.strerror}") from None


class Recorder(Tap):
    """It sees what the sockets carry, so it makes up the headers, handshakes included."""

    def __init__(self, file: BinaryIO, comments: list[bytes]) -> None:
        self._file: BinaryIO | None = file
        self._sent: dict[tuple[Address, Address], int] = {}
        self._connections = count(1)
        self._write(pcap.pcapng_opening(comments))

    def opened(self, connection: Connection) -> None:
        self.shake_hands(connection.tcp.peer, connection.tcp.local)

    def received(self, connection: Connection, data: bytes) -> None:
        self.data(connection.tcp.peer, connection.tcp.local, data)

    def sent(self, connection: Connection, data: bytes) -> None:
        self.data(connection.tcp.local, connection.tcp.peer, data)

    def closed(self, connection: Connection) -> None:
        ends = connection.tcp.local, connection.tcp.peer
        self.part(*(ends[::-1] if connection.has_hung_up else ends), connection.is_reset)

    def datagram(self, source: Address, destination: Address, data: bytes) -> None:
        self._frame(Segment(UDP, source, destination, data))

    def command(self, client: Address, server: Address, request: Any, reply: Any) -> None:
        """As a connection of its own, and without its headers, which may hold the token."""
        self.shake_hands(client, server)
        for source, destination, line, body in (
            (client, server, COMMAND_REQUEST + b"1.1\r\nHost: haltcross", request),
            (server, client, b"HTTP/1.1 200 OK", reply),
        ):
            text = json.dumps(body, default=str).encode()
            head = b"%b\r\nContent-Type: application/json\r\nContent-Length: %d" % (line, len(text))
            self.data(source, destination, head + b"\r\n\r\n" + text)
        self.part(client, server)

    def shake_hands(self, client: Address, server: Address) -> None:
        first = next(self._connections) * 1_000_003  # So that reused ports are told apart
        self._sent[client, server] = self._sent[server, client] = first
        self._segment(client, server, SYN)
        self._segment(server, client, SYN | ACK)
        self._segment(client, server, ACK)

    def data(self, source: Address, destination: Address, data: bytes) -> None:
        for start in range(0, len(data), SEGMENT_BYTES_MAX):
            self._segment(source, destination, PSH | ACK, data[start : start + SEGMENT_BYTES_MAX])

    def part(self, first: Address, second: Address, is_reset: bool = False) -> None:
        self._segment(first, second, (RST if is_reset else FIN) | ACK)
        if not is_reset:
            self._segment(second, first, FIN | ACK)
            self._segment(first, second, ACK)
        del self._sent[first, second], self._sent[second, first]

    def _segment(
        self, source: Address, destination: Address, flags: int, data: bytes = b""
    ) -> None:
        sequence, acknowledged = self._sent[source, destination], self._sent[destination, source]
        self._sent[source, destination] += len(data) + bool(flags & (SYN | FIN))
        segment = Segment(TCP, source, destination, data, sequence % 2**32, flags)
        self._frame(segment, acknowledged % 2**32 if flags & ACK else 0)

    def _frame(self, segment: Segment, acknowledged: int = 0) -> None:
        self._write(pcap.pcapng_packet(time.time_ns(), build_frame(segment, acknowledged)))

    def _write(self, data: bytes) -> None:
        try:
            while data and self._file:
                data = data[self._file.write(data) :]
        except OSError as error:
            log.error("recording has stopped, and trading goes on: %s", error.strerror)
            self._file = None


def scenario_comments(scenario: Scenario) -> list[bytes]:
    """The market as it began, so that the recorded orders can be run again."""
    table = msgspec.to_builtins(msgspec.structs.replace(scenario, steps=()))
    steps = [(step.at, step.table) for step in scenario.steps]
    text = base64.b64encode(zlib.compress(json.dumps([table, steps], default=str).encode()))
    starts = range(0, len(text), COMMENT_BYTES_MAX)
    return [SCENARIO_MARK + text[start : start + COMMENT_BYTES_MAX] for start in starts]


def recorded_scenario(comments: list[bytes], name: str) -> Scenario | None:
    pieces = [each[len(SCENARIO_MARK) :] for each in comments if each.startswith(SCENARIO_MARK)]
    if RESUMED_MARK in comments:
        raise InvalidError(f"{name} was recorded after a restart, so it lacks the earlier orders")
    if CASE_MARK in comments:
        raise InvalidError(f"{name} lacks its case's own steps; repeat it with certify --seed")
    if not pieces:
        return None
    try:
        text = zlib.decompressobj().decompress(
            base64.b64decode(b"".join(pieces)), SCENARIO_BYTES_MAX
        )
        table, steps = json.loads(text)
        found = tuple(Step(int(at), read_command(step), step, name) for at, step in steps)
        check_stored(scenario := msgspec.convert(table, Scenario))
        return msgspec.structs.replace(scenario, steps=found)
    except (ValueError, TypeError, OverflowError, RecursionError, zlib.error) as error:
        raise InvalidError(f"{name}: the scenario recorded in it is damaged: {error}") from None
