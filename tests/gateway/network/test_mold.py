"""The feed over MoldUDP64, and its re-request server."""

import json
import socket
import sys
from contextlib import asynccontextmanager
from select import select

import pytest
import trio

from haltcross.gateway.network.line import STUCK_SECONDS, MoldLine
from haltcross.gateway.scenario_loader import parse_scenario
from haltcross.gateway.sequencing.active_faults import Faults
from haltcross.protocol import mold, ouch50
from support.frames import add, blocks
from support.live import STILL_MARKET, open_live, pass_time
from support.namespace import run_in_namespace
from support.needs import CHECKOUT, program
from support.tshark import dissect, write_pcap


@asynccontextmanager
async def with_lines(count=2, more=""):
    """Serve an exchange whose lines all lead to one socket, which can also make requests."""
    with trio.socket.socket(type=trio.socket.SOCK_DGRAM) as sock:
        await sock.bind(("127.0.0.1", 0))
        lines = [f"127.0.0.1:{sock.getsockname()[1]}"] * count
        async with open_live(f"mold = {lines}\n{STILL_MARKET}{more}") as live:
            yield live, sock


async def receive(sock):
    with trio.fail_after(20):
        return await sock.recv(2000)


async def trade(live, count):
    """Send orders that match each other, and return the feed's last sequence number."""
    client = await live.login(sequence=0)
    await client.send(
        *(ouch50.EnterOrder(n, "S" if n % 2 else "B", 100, "ABC", 10**6) for n in range(1, count))
    )
    await client.replies()
    return (await live.status())["itch_sequence"]


def request(first, count, session="TODAY"):
    return session.ljust(10).encode() + first.to_bytes(8) + count.to_bytes(2)


@pytest.mark.parametrize("faults", [{"loss": 20}, {"loss": 20, "duplicate": 30, "reorder": 30}])
async def test_a_receiver_on_lossy_lines_ends_with_the_tcp_feed(faults):
    async with with_lines() as (live, sock):
        for line in ("A", "B", "rerequest"):
            await live.command("impair", line=line, **faults)
        last = await trade(live, 6000)
        feed = await live.login("itch")
        receiver = mold.Receiver()
        got = []
        requests = 0
        with trio.fail_after(60):
            while len(got) < last:
                with trio.move_on_after(0.01):
                    got += receiver.receive(await sock.recv(2000))
                if asking := receiver.request(trio.current_time()):
                    await sock.sendto(asking, live.address("rerequest"))
                    requests += 1
        assert got == [(n, await feed.receive_bytes()) for n in range(1, last + 1)]
        assert requests


async def test_tshark_reads_data_a_heartbeat_and_the_end(mock_clock, tmp_path):
    async with with_lines(1) as (live, sock):
        packets = [await receive(sock)]
        last = await trade(live, 101)
        packets += [await receive(sock) for _ in range(3)]
        await pass_time(mock_clock, 1)
        packets.append(await receive(sock))
        feed = await live.login("itch")
        messages = [await feed.receive_bytes() for _ in range(last)]
        mock_clock.autojump_threshold = 0
        spare = sock.dup()
    with spare:
        packets.append(await receive(spare))
    assert 1472 - 38 < max(map(len, packets)) <= 1472
    fields = [f"moldudp64.{name}" for name in ("session", "sequence", "count", "msgseq", "msgdata")]
    path = write_pcap(tmp_path / "a.pcap", [("udp", 1, 26400, each) for each in packets])
    *data, heartbeat, end = (
        [*frame.values()] for frame in dissect(path, fields, "-d", "udp.port==26400,moldudp64")
    )
    assert ",".join(frame[3] for frame in data) == ",".join(map(str, range(1, last + 1)))
    assert ",".join(frame[4] for frame in data) == ",".join(each.hex() for each in messages)
    assert (heartbeat, end) == (["TODAY", str(last + 1), "0"], ["TODAY", str(last + 1), "65535"])


async def test_only_a_sensible_request_is_answered_and_with_one_packet(log):
    async with with_lines(0) as (live, sock):
        last = await trade(live, 200)
        senseless = [b"x", request(1, 1, "OLD"), request(0, 1), request(last + 1, 1), request(1, 0)]
        for datagram in [*senseless, request(2, 3), request(1, 65_535), request(last, 9)]:
            await sock.sendto(datagram, live.address("rerequest"))
        few, many, tail = [mold.decode_packet(await receive(sock))[0] for _ in range(3)]
    assert (few, tail) == (("TODAY", 2, 3), ("TODAY", last, 1))
    assert 30 < many.message_count < last
    assert log.text.count("ignored, with no reply") == len(senseless)


async def test_a_flood_of_requests_gets_only_its_share(mock_clock):
    """With the wall clock stopped, orders are answered while the flood has had one turn."""
    async with with_lines(0) as (live, sock):
        for _ in range(100):
            sock._sock.sendto(request(1, 1), live.address("rerequest"))
        await trade(live, 50)
        answered = 0
        while select([sock], [], [], 0)[0]:
            if await sock.recv(2000):
                answered += 1
        assert answered == 10


MULTICAST = """
import socket, trio
from haltcross.gateway.scenario_loader import parse_scenario
from haltcross.gateway.startup import open_server

async def main():
    groups, socks = ["239.1.1.1", "239.1.1.2"], []
    for group in groups:
        socks.append(sock := trio.socket.socket(type=socket.SOCK_DGRAM))
        await sock.bind((group, 26400))
        joining = socket.inet_aton(group) + socket.inet_aton("127.0.0.1")
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, joining)
    text = f"session = 'TODAY'\\nmold = {[group + ':26400' for group in groups]}"
    async with open_server(parse_scenario(text), any_ports=True):
        with trio.fail_after(20):
            for sock in socks:
                print((await sock.recv(2000))[:18].hex())

trio.run(main)
"""


def test_both_multicast_lines_arrive_in_a_network_namespace():
    result = run_in_namespace(sys.executable, "-c", MULTICAST)
    assert result.stdout.split() == [(b"TODAY     " + (1).to_bytes(8)).hex()] * 2, result.stderr


async def test_repairs_can_be_lost_once_and_can_overlap_or_fall_short():
    async with with_lines(0) as (live, sock):
        await trade(live, 50)
        await live.command("impair", line="rerequest", loss=100, count=1)
        await live.command("regroup", overlap=3, most=2)
        for datagram in (request(30, 9), request(20, 9), request(2, 1)):
            await sock.sendto(datagram, live.address("rerequest"))
        headers = [mold.decode_packet(await receive(sock))[0] for _ in range(2)]
    assert headers == [("TODAY", 17, 5), ("TODAY", 1, 2)]


def test_a_link_that_is_slower_than_the_replay_loses_nothing(tmp_path):
    (tmp_path / "a").write_bytes(blocks([add(1)]) * 100_000)  # 20 times the socket's buffer
    script = CHECKOUT / "tests/support/slow_link.py"
    result = run_in_namespace(sys.executable, script, program("tc"), tmp_path / "a")
    assert result.returncode == 0 and "cannot send" not in result.stderr, result.stderr
    [link] = json.loads(result.stdout)
    header_bytes = 14 + 20 + 8 + 20  # Ethernet, IP, UDP and MoldUDP64
    assert link["overlimits"] and not link["drops"]
    assert link["bytes"] - header_bytes * link["packets"] == (tmp_path / "a").stat().st_size


async def test_a_line_that_takes_nothing_is_waited_for_only_once(autojump_clock, log):
    """A Unix socket whose peer never reads stands in for a dead link."""
    sock, peer = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    with sock, peer:
        sock.setblocking(False)
        line = MoldLine("A", SendsToPeer(sock), Faults(parse_scenario("")), taps=())
        for _ in range(2000):
            line.send(bytes(1000), ("192.0.2.1", 1))
            await line.drain()
    assert trio.current_time() == STUCK_SECONDS
    assert log.text.count("mold A: cannot send to 192.0.2.1:1") == 1


class SendsToPeer:
    """Wraps a connected socket, so that every datagram goes to its peer whatever its address."""

    def __init__(self, sock):
        self.fileno = sock.fileno
        self.getsockname = sock.getsockname
        self.sendto = lambda data, address: sock.send(data)
