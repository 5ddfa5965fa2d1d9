"""An exchange in this process, on real loopback sockets.

The SoupBinTCP client spells its bytes by hand, so it shares no mistake with the product. It sends
no heartbeats unless told to. With pytest-trio's `mock_clock`, use `pass_time`.
"""

import json
from contextlib import ExitStack, asynccontextmanager, closing
from http.client import HTTPConnection

import trio
import trio.testing

from haltcross.gateway.scenario_loader import parse_scenario
from haltcross.gateway.startup import open_server
from haltcross.protocol import glimpse, itch, ouch42, ouch50

HANG_SECONDS = 20
HEARTBEAT, LOGOUT = b"\x00\x01R", b"\x00\x01O"
DECODERS = {
    "ouch50": ouch50.decode_outbound,
    "ouch42": ouch42.decode_outbound,
    "itch": itch.decode,
    "glimpse": glimpse.decode,
}
STILL_MARKET = """
speed = 0
session = "TODAY"
symbols = [{ symbol = "ABC", previous_close = "100.00" }]
"""


def packet(body):
    return len(body).to_bytes(2) + body


def login_packet(username="ALICE", password="secret", session="", sequence=1):
    return packet(f"L{username:<6}{password:<10}{session:>10}{sequence:>20}".encode())


def unsequenced(*messages):
    """OUCH messages, typed or as bytes, in their packets."""
    return b"".join(
        packet(b"U" + (each if isinstance(each, bytes) else ouch50.encode(each)))
        for each in messages
    )


async def pass_time(mock_clock, seconds):
    """Jump the wall clock, with the server at rest before and after."""
    await trio.testing.wait_all_tasks_blocked()
    mock_clock.jump(seconds)
    await trio.testing.wait_all_tasks_blocked()


class RawClient:
    def __init__(self, sock, decode):
        self.socket = sock
        self.session = None
        self.next_sequence = None
        self._decode = decode
        self._unread = bytearray()

    async def write(self, data):
        await trio.SocketStream(self.socket).send_all(data)

    async def send(self, *messages):
        await self.write(unsequenced(*messages))

    async def packet(self):
        """The next packet without its length, or None once the server has closed."""
        while len(self._unread) < (end := 2 + int.from_bytes(self._unread[:2])):
            with trio.fail_after(HANG_SECONDS):
                data = await self.socket.recv(1 << 16)
            if not data:
                assert not self._unread, "the server closed in the middle of a packet"
                return None
            self._unread += data
        body = bytes(self._unread[2:end])
        del self._unread[:end]
        return body

    async def rest(self):
        """Return every packet but heartbeats, until the server closes."""
        found = []
        while (body := await self.packet()) is not None:
            if body != b"H":
                found.append(body)
        return found

    async def receive_bytes(self):
        """The next sequenced message."""
        while (body := await self.packet()) == b"H":
            pass
        assert body and body[:1] == b"S", f"expected Sequenced Data, not {body}"
        self.next_sequence += 1
        return body[1:]

    async def receive(self):
        return self._decode(await self.receive_bytes())

    async def receive_through(self, sequence):
        """Every message up to that number, such as a command's `itch_sequence`."""
        return [await self.receive() for _ in range(self.next_sequence, sequence + 1)]

    async def replies(self):
        """Every OUCH message so far. The answer to an Account Query marks their end."""
        await self.send(b"Q")
        found = []
        while not isinstance(message := await self.receive(), ouch50.AccountQueryResponse):
            found.append(message)
        return found

    def close(self):
        self.socket.close()


class Live:
    def __init__(self, server, stack):
        self.server = server
        self.endpoints = server.endpoints
        self._stack = stack

    def address(self, port):
        return self.endpoints.host, self.endpoints.ports[port]

    async def connect(self, port="ouch50"):
        sock = self._stack.enter_context(trio.socket.socket())
        await sock.connect(self.address(port))
        return RawClient(sock, DECODERS[port.removesuffix("_backup")])

    async def login(self, port="ouch50", username="ALICE", **fields):
        client = await self.connect(port)
        await client.write(login_packet(username, **fields))
        reply = await client.packet()
        assert reply and (reply[:1], len(reply)) == (b"A", 31), f"login refused: {reply}"
        client.session, client.next_sequence = reply[1:11].decode().strip(), int(reply[11:])
        return client

    async def http(self, method, path, body=None, headers=None):
        """The status and the JSON reply. A body that is not bytes is sent as JSON."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body)

        def ask():
            with closing(HTTPConnection(*self.address("control"), HANG_SECONDS)) as connection:
                connection.request(method, path, data, headers or {})
                response = connection.getresponse()
                return response.status, json.loads(response.read())

        return await trio.to_thread.run_sync(ask)

    async def command(self, command, **arguments):
        """The reply to a command that must succeed."""
        return await self._succeed("POST", "/api/commands", {"command": command, **arguments})

    async def status(self):
        return await self._succeed("GET", "/api/status")

    async def _succeed(self, method, path, body=None):
        token = self.endpoints.token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        status, reply = await self.http(method, path, body, headers)
        assert status == 200, reply
        return reply


@asynccontextmanager
async def open_live(scenario=STILL_MARKET, **options):
    """Serve a scenario, given as TOML text or loaded. Its clients are closed at the end."""
    if isinstance(scenario, str):
        scenario = parse_scenario(scenario)
    async with open_server(scenario, any_ports=True, **options) as server:
        with ExitStack() as stack:
            yield Live(server, stack)
