"""The real listener and `Connection` serve a protocol that is nothing like SoupBinTCP.

The toy protocol is lines of text, each led by its sequence number. As in FIX, both directions are
numbered, every line takes a number, the numbers outlive a connection, and a resent line is marked.
"""

from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from math import inf

import pytest
import trio

from haltcross.gateway.config.commands import read_command
from haltcross.gateway.network.conduct import ConductMonitor
from haltcross.gateway.network.listener import TcpPorts
from haltcross.gateway.network.sockets import listen
from haltcross.gateway.scenario_loader import parse_scenario
from haltcross.gateway.sequencing.sequencer import Sequencer
from haltcross.gateway.sequencing.venue import LoginGrant, Venue
from haltcross.gateway.translation.orders.port_classes import order_port_class
from haltcross.gateway.translation.stream import Stream
from haltcross.protocol import protocols
from haltcross.protocol.errors import PeerError, PeerTimeoutError, UnknownProtocolError
from haltcross.protocol.message import Message
from haltcross.protocol.session import (
    AbstractServerSession,
    LoginAttempt,
    LogoutAttempt,
    SessionLayer,
    State,
)
from haltcross.protocol.stream import Framing
from support.live import STILL_MARKET, pass_time


class Logon(Message, LoginAttempt):
    username: str
    password: str
    requested_session: str = ""
    requested_sequence_number: int = 0


class Logoff(Message, LogoutAttempt):
    pass


class ResendRequest(Message):
    pass


@dataclass
class Counts:
    """What the toy session keeps between an account's connections."""

    received: int = 0
    sent: list = field(default_factory=list)  # For each line, its place in the stream or None
    next_place: int = 1


def split_lines(data):
    *whole, rest = data.split(b"\n")
    return [line + b"\n" for line in whole], rest


def request_in(line):
    _, kind, *words = line.split()
    return words[0] if kind == b"ORDER" else None


class ToySession(AbstractServerSession):
    def __init__(self, now, *, idle_timeout, login_timeout):
        self.state = State.CONNECTED
        self.next_sequence = 1
        self.held_from = inf
        self.heard_at = self._sent_at = now
        self.heartbeat_seconds = 5
        self._idle_timeout = idle_timeout
        self._counts = Counts()
        self._stream = None
        self._unfinished = self._outbox = b""

    def receive(self, data, now=0.0):
        self.heard_at = now
        lines, self._unfinished = split_lines(self._unfinished + data)
        for line in lines:
            number, kind, *words = line.decode().split()
            if kind == "LOGON":
                self.state = State.AUTHENTICATING
                yield Logon(*words)  # By its return, `accept` has found the account's counts.
            if self.state is not State.ACTIVE:
                return
            self._count(int(number))
            if kind == "ORDER":
                yield request_in(line)
            elif kind == "RESEND":
                self._resend_from(int(words[0]))
                yield ResendRequest()
            elif kind == "LOGOFF":
                self.state = State.CLOSED
                yield Logoff()

    def _count(self, number):
        if number != self._counts.received + 1:
            self.state = State.CLOSED
            raise PeerError(f"line {number} is out of sequence")
        self._counts.received = number

    def _queue(self, text, place=None):
        self._counts.sent.append(place)
        self._outbox += b"%d %b\n" % (len(self._counts.sent), text)

    def _resend_from(self, first):
        for number, place in enumerate(self._counts.sent[first - 1 :], first):
            text = b"AGAIN " + next(self._stream.messages(place)) if place else b"SKIP"
            self._outbox += b"%d %b\n" % (number, text)

    def _has_new_message(self):
        return self.next_sequence <= self._stream.last and self.next_sequence < self.held_from

    def _queue_new_messages(self):
        while self._stream and self._has_new_message():
            self._queue(next(self._stream.messages(self.next_sequence)), self.next_sequence)
            self.next_sequence += 1
            self._counts.next_place = self.next_sequence

    @property
    def unfinished_bytes(self):
        return len(self._unfinished)

    def accept(self, session, stream, first=None):
        stream.session_state = stream.session_state or Counts()
        self._stream = stream
        self._counts = stream.session_state
        self.next_sequence = self._counts.next_place
        self.state = State.ACTIVE
        self._queue(b"WELCOME")

    def reject(self, reason, explanation=""):
        self._queue(b"BYE " + explanation.encode())
        self.state = State.CLOSED

    @property
    def has_more(self):
        return bool(self._outbox) or (self.state is State.ACTIVE and self._has_new_message())

    def data_to_send(self, now=0.0):
        if self.state is State.ACTIVE:
            self._queue_new_messages()
        if not self._outbox and now >= self.heartbeat_due:
            self._queue(b"HEARTBEAT")
        data, self._outbox = self._outbox, b""
        if data:
            self._sent_at = now
        return data

    @property
    def heartbeat_due(self):
        return self._sent_at + self.heartbeat_seconds if self.state is State.ACTIVE else inf

    @property
    def timeout_due(self):
        return self.heard_at + self._idle_timeout

    def check_timeout(self, now):
        if now >= self.timeout_due:
            self.state = State.CLOSED
            raise PeerTimeoutError("the client is silent")

    def end(self):
        self.send_last_replies()
        self.state = State.CLOSED

    def send_last_replies(self):
        self._queue_new_messages()
        if not self._outbox.endswith(b"BYE\n") and self._stream:
            self._queue(b"BYE")

    def break_off(self):
        self.state = State.CLOSED
        return b"%d HEART" % (len(self._counts.sent) + 1)


TOY = protocols.OrderEntryDescription(
    name="toy",
    title="Toy",
    framing=Framing(
        split=split_lines,
        request_in=request_in,
        reply_in=lambda line: None,
        is_heartbeat=lambda line: False,
        body_of=bytes,
        to_stored=bytes,
        stored_header_bytes=0,
    ),
    session=SessionLayer(
        name="toy", title="Toy", new_server_session=ToySession, text_packet=lambda text: b""
    ),
    inbound=protocols.NO_MESSAGES,
    outbound=protocols.NO_MESSAGES,
    encode=lambda message: message.data,
    timestamp_in=lambda data: 0,
    request_event=lambda message: None,
    report_event=lambda message: None,
    is_new_order=lambda data: True,
)


class EchoVenue(Venue):
    """Acknowledges every order, on one stream."""

    TCP_PORTS = ("toy",)

    def __init__(self):
        super().__init__(parse_scenario(STILL_MARKET))
        self.stream = Stream("toy ALICE", TOY)

    def grant_login(self, port_name, account):
        return LoginGrant(account.username, self.stream, self._acknowledge)

    def _acknowledge(self, messages, turn):
        for message in messages:
            self.stream.append(b"ACK " + message)
        self.stream.release()
        return len(messages)

    async def keep_time(self):
        await trio.sleep_forever()

    async def run(self, command):
        return self.faults.run(command)


class ToyServer:
    def __init__(self, venue, ports, conduct, address):
        self.venue = venue
        self.ports = ports
        self.conduct = conduct
        self._address = address

    async def connect(self, first_bytes):
        client = await trio.open_tcp_stream(*self._address)
        await client.send_all(first_bytes)
        return client


@pytest.fixture
def toy_is_described(monkeypatch):
    monkeypatch.setitem(protocols.PROTOCOLS, "toy", TOY)
    monkeypatch.setitem(protocols.PORTS, "toy", protocols.PortDescription("toy", TOY, "Toy"))


@asynccontextmanager
async def serve_toy():
    venue = EchoVenue()
    conduct = ConductMonitor(venue)
    with listen("toy", "127.0.0.1", 0) as sock, trio.fail_after(1000):
        ports = TcpPorts(venue, {"toy": sock}, [conduct])
        ports.may_accept.set()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(ports.serve)
            yield ToyServer(venue, ports, conduct, sock.getsockname())
            nursery.cancel_scope.cancel()


async def read_lines(client, count):
    data = b""
    while data.count(b"\n") < count:
        more = await client.receive_some()
        assert more, f"the server closed after {data}"
        data += more
    return data.decode().splitlines()


async def read_to_end(client):
    async with client:
        return b"".join([data async for data in client]).decode().splitlines()


@pytest.mark.usefixtures("toy_is_described")
async def test_heartbeats_take_numbers_and_a_resend_changes_the_bytes(mock_clock):
    async with serve_toy() as server:
        client = await server.connect(b"1 LOGON ALICE secret\n2 ORDER a\n")
        assert await read_lines(client, 2) == ["1 WELCOME", "2 ACK a"]
        await pass_time(mock_clock, 5)
        assert await read_lines(client, 1) == ["3 HEARTBEAT"]
        await client.send_all(b"3 ORDER b\n")
        assert await read_lines(client, 1) == ["4 ACK b"]
        await client.send_all(b"4 RESEND 2\n")
        assert await read_lines(client, 3) == ["2 AGAIN ACK a", "3 SKIP", "4 AGAIN ACK b"]
        await client.send_all(b"5 ORDER c\n6 LOGOFF\n")
        assert await read_to_end(client) == ["5 ACK c", "6 BYE"]
        assert list(server.venue.stream.messages()) == [b"ACK a", b"ACK b", b"ACK c"]
        assert not server.conduct.lapses


@pytest.mark.usefixtures("toy_is_described")
async def test_both_counts_outlive_a_drop_and_a_withheld_message_follows_the_next_login():
    async with serve_toy() as server:
        client = await server.connect(b"1 LOGON ALICE secret\n")
        assert await read_lines(client, 1) == ["1 WELCOME"]
        await server.venue.run(read_command({"command": "withhold"}))
        await client.send_all(b"2 ORDER a\n")
        await trio.testing.wait_all_tasks_blocked()
        await server.venue.run(read_command({"command": "disconnect", "how": "mid_packet"}))
        assert await read_to_end(client) == ["2 HEART"]
        await server.venue.run(read_command({"command": "clear_faults"}))

        client = await server.connect(b"3 LOGON ALICE secret\n")
        assert await read_lines(client, 2) == ["2 WELCOME", "3 ACK a"]
        await client.send_all(b"1 ORDER b\n")
        assert await read_to_end(client) == ["4 BYE"]
        assert [lapse.text for lapse in server.conduct.lapses] == ["line 1 is out of sequence"]


@pytest.mark.usefixtures("toy_is_described")
async def test_a_login_is_rejected_and_a_session_is_ended_in_the_protocols_own_words():
    async with serve_toy() as server:
        impostor = await server.connect(b"1 LOGON ALICE guess\n")
        assert await read_to_end(impostor) == ["1 BYE wrong password for ALICE"]
        client = await server.connect(b"1 LOGON ALICE secret\n")
        assert await read_lines(client, 1) == ["1 WELCOME"]
        server.ports.end_sessions("the day is over", for_good=True)
        assert await read_to_end(client) == ["2 BYE"]


async def test_a_port_that_has_no_description_is_not_served():
    with pytest.raises(UnknownProtocolError, match="there is no port 'toy'"):
        TcpPorts(EchoVenue(), {"toy": None}, [])


@pytest.mark.usefixtures("toy_is_described")
def test_an_exchange_does_not_start_with_a_protocol_that_it_cannot_translate():
    complaint = "no order port class for 'toy'; there are ouch50, ouch42"
    with pytest.raises(UnknownProtocolError, match=complaint):
        order_port_class("toy")
    with pytest.raises(UnknownProtocolError, match=complaint):
        Sequencer(parse_scenario(STILL_MARKET))
