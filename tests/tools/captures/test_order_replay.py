"""`serve --record` writes what its clients got, and `replay` runs that recording again."""

import socket

import pytest

from haltcross.protocol import ouch42, ouch50
from haltcross.tools.control.client import ControlClient
from support.blocking import Blocking
from support.frames import CLIENT, SERVER, blocks, pcap, read, tcp
from support.live import LOGOUT
from support.process import haltcross, refusal, serve
from support.tshark import dissect

MARKET = """
flow = 50
speed = 20
mold = ["127.0.0.1:{port}"]
symbols = [{{ symbol = "ABC", previous_close = 100 }}]
accounts = [
    {{ username = "ALICE", password = "secret", cancel_on_disconnect = true }},
    {{ username = "BOB", password = "secret" }},
]
"""


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Record a session on a running clock, among background flow, with a halt and a reconnection.

    Return the recording, the TCP ports, the MoldUDP64 port, and what ALICE, BOB and the feed got.
    """
    folder = tmp_path_factory.mktemp("recorded")
    with socket.socket(type=socket.SOCK_DGRAM) as line:
        line.bind(("127.0.0.1", 0))
        (folder / "day.toml").write_text(MARKET.format(port=line.getsockname()[1]))
        with serve(folder, folder / "day.toml", "--record", folder / "a.pcapng") as served:
            control = ControlClient("{}:{}".format(*served.address("control")))
            alice = Blocking(served.address("ouch50"))
            bob = Blocking(served.address("ouch42"), "BOB")
            feed = Blocking(served.address("itch"))

            def trade(alice, first):
                for n in range(first, first + 15):
                    alice.send(ouch50.EnterOrder(n, "B", 700, "ABC", 10**6 + n % 5 * 100 - 300))
                    bob.send(
                        ouch42.EnterOrder(f"b{n}", "S", 300, "ABC", 10**6),
                        ouch42.CancelOrder(f"b{n - 2}"),
                    )
                    alice.through(len(alice.messages) + 1)

            trade(alice, 1)
            alice.socket.sendall(LOGOUT)
            again = Blocking(served.address("ouch50"), sequence=len(alice.to_the_end()) + 1)
            for command in ("halt", "quote"):
                control.send({"command": command, "symbol": "ABC"})
            trade(again, 101)
            # A pair that meets in the cross, wherever the flow puts its price
            again.send(ouch50.EnterOrder(198, "B", 700, "ABC", 1_050_000))
            bob.send(ouch42.EnterOrder("b198", "S", 700, "ABC", 950_000))
            again.send(ouch50.EnterOrder(200, "B", 77_777, "NONE", 1))
            while not again.messages[-1].startswith(b"J"):
                again.read()
            control.send({"command": "advance", "by": 400})
            served.stop()
            got = alice.messages + again.to_the_end(), bob.to_the_end(), feed.to_the_end()
        return folder / "a.pcapng", served.endpoints["ports"], line.getsockname()[1], got


def test_a_recording_holds_what_the_clients_got_and_wireshark_finds_no_fault(recorded):
    path, ports, line, (alice, bob, feed) = recorded
    for port, messages in ((ports["itch"], feed), (line, feed)):
        assert read(path.read_bytes(), ports=[port]) == (messages, [])
    found = read(path.read_bytes(), ports=[ports["ouch50"]])[0]
    assert [m for m in found if m in set(alice)] == alice
    checks = []
    for layer in ("ip", "tcp", "udp"):
        checks += ["-o", f"{layer}.check_checksum:TRUE"]
    decoding = ["-d", f"tcp.port=={ports['ouch42']},soupbintcp"]
    decoding += ["-d", f"udp.port=={line},moldudp64"]
    for name in ("ouch50", "itch"):  # tshark cannot read these.
        decoding += ["-d", f"tcp.port=={ports[name]},data"]
    fields = ["tcp.checksum.status", "udp.checksum.status", "tcp.analysis.flags", "_ws.malformed"]
    frames = dissect(path, [*fields, "ip.checksum.status", "ouch.packet_type"], *checks, *decoding)
    assert {value for f in frames for key, value in f.items() if key != "ouch.packet_type"} == {"1"}
    letters = ",".join(frame.get("ouch.packet_type", "") for frame in frames)
    assert letters.count("'E'") == sum(m[:1] == b"E" for m in bob) > 0
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_recorded_session_replays_with_no_difference_but_the_one_planted(recorded, tmp_path):
    path, _, _, (alice, _, _) = recorded
    result = haltcross("replay", "--orders", path)
    assert (result.returncode, result.stdout.endswith("differences: none\n")) == (0, True), result
    fill = next(m for m in alice if m[:1] == b"E" and m[25:26] == b"K")
    altered = fill[:13] + (7).to_bytes(4) + fill[17:]
    (tmp_path / "b").write_bytes(path.read_bytes().replace(fill, altered))
    result = haltcross("replay", "--orders", tmp_path / "b")
    number, shares = int.from_bytes(fill[9:13]), int.from_bytes(fill[13:17])
    assert (result.returncode, result.stdout.splitlines()[:-1]) == (
        1, [f"ouch50 ALICE order {number}: Executed.quantity: recorded 7, now {shares}"],
    )  # fmt: skip


def test_someone_elses_capture_needs_no_login_and_no_scenario(tmp_path):
    noon = 43_200 * 10**9
    terms = 7, "B", 40, "ADBE", 4_777_800, "5", "Y"
    weight = ouch50.options(bbo_weight="0")
    replies = [
        ouch50.Accepted(noon, *terms, 257_340_661, "A", "N", "N", "L", "", weight),
        ouch50.Executed(noon + 5, 7, 40, 4_777_800, "A", 1),
    ]
    requests = tcp(
        1, blocks([ouch50.encode(ouch50.EnterOrder(*terms))], b"U"), ports=(CLIENT, SERVER)
    )
    (tmp_path / "a").write_bytes(
        pcap([requests, tcp(1, blocks(map(ouch50.encode, replies), b"S"))])
    )
    first, second, _ = haltcross("replay", "--orders", tmp_path / "a").stdout.splitlines()
    assert first == "ouch50 #1 order 7: Accepted.bbo_weight: recorded '0', now None"
    assert "order 7: recorded E Executed" in second and second.endswith("; now nothing")
    (tmp_path / "day.toml").write_text(
        'symbols = [{ symbol = "ADBE" }]\nsteps = [{ at = "12:00:00.000000005", command = "order",'
        ' symbol = "ADBE", side = "sell", shares = 40, price = "477.78" }]'
    )
    options = "--scenario", tmp_path / "day.toml", "--ignore", "bbo_weight"
    assert haltcross("replay", "--orders", *options, tmp_path / "a").returncode == 0


def test_replay_serves_a_recordings_feed_from_the_command_line(recorded, tmp_path):
    path, _, _, (_, _, feed) = recorded
    with serve(tmp_path, path, "--speed", "max", "--exit", command="replay") as served:
        client = Blocking(served.address("itch"))
        assert (client.to_the_end(), client.others[-1]) == (feed, b"Z")
        assert served.process.wait(20) == 0


def test_an_option_that_the_orders_would_ignore_is_refused(recorded):
    result = haltcross("replay", "--orders", "--symbol", "ABC", recorded[0])
    assert "--symbol is for serving the feed" in refusal(result)
