"""Other people's tools can read the files that `decode` and `demo` export."""

import gzip
import io
import json

import pytest
from itch.parser import MessageParser

from haltcross.protocol import itch, ouch50
from support import wires
from support.blocking import Blocking
from support.frames import add, blocks, read
from support.messy import messy_capture
from support.needs import samples
from support.process import haltcross, refusal, serve
from support.samples import binaryfile_messages
from support.tshark import dissect
from support.wires import ConnectionFrames, line

MOLD = "-d", "udp.port==26400,moldudp64"


def by_itchfeed(data):
    """Return the messages that itchfeed finds in a BinaryFILE."""
    return [message.to_bytes() for message in MessageParser().parse_file(io.BytesIO(data))]


def by_tshark(path):
    """Return the sequence number and bytes of each MoldUDP64 message that tshark finds."""
    rows = dissect(path, ["moldudp64.msgseq", "moldudp64.msgdata", "_ws.malformed"], *MOLD)
    assert not any("_ws.malformed" in row for row in rows)
    messages = []
    for row in rows:
        columns = [value.split(",") for value in row.values()]
        for number, data in zip(*columns, strict=True):
            messages.append((int(number), bytes.fromhex(data)))
    return messages


def test_a_demos_file_is_the_feed_that_a_client_gets_and_itchfeed_reads_it(tmp_path):
    assert haltcross("demo", "news-halt", "--itch", tmp_path / "a.gz").returncode == 0
    messages = by_itchfeed(gzip.decompress((tmp_path / "a.gz").read_bytes()))
    with serve(tmp_path, "news-halt", "--speed", 0) as served:
        served.ctl("advance", "--to", "14:30")
        assert Blocking(served.address("itch")).through(len(messages)) == messages
    assert [itch.decode(m).price for m in messages if m[:1] == b"Q"][-1] == 1_220_000
    haltcross("demo", "news-halt", "--itch", tmp_path / "b", "--without", "J,h,O")
    assert by_itchfeed((tmp_path / "b").read_bytes()) == [m for m in messages if m[:1] != b"J"]


@pytest.mark.parametrize("name", ["a.pcap", "a.pcapng"])
def test_a_real_file_cut_down_to_a_pcap_is_read_by_tshark_and_comes_back_whole(tmp_path, name):
    source = "20200130-AAPL-premarket.itch"
    expected = [m for m in binaryfile_messages(source) if m[:1] != b"L"]
    haltcross(
        "decode", samples() / "binaryfile" / source, "--without", "L", "--pcap", tmp_path / name
    )
    assert by_tshark(tmp_path / name) == list(enumerate(expected, 1))
    result = haltcross("decode", tmp_path / name, "--binaryfile", tmp_path / "back")
    assert result.stderr.endswith(f"back: {len(expected):,} messages written\n")
    assert by_itchfeed((tmp_path / "back").read_bytes()) == expected


@pytest.mark.parametrize("seed", range(6))
def test_a_messy_capture_is_written_as_the_clean_file(tmp_path, seed):
    messages, files, _ = messy_capture(seed)
    folder = tmp_path / "day"
    folder.mkdir()
    for n, data in enumerate(files):
        (folder / str(n)).write_bytes(data)
    haltcross("decode", folder, "--binaryfile", tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == blocks(messages)


def test_a_filter_leaves_no_gap_in_a_pcap_but_a_loss_does(tmp_path):
    messages = [add(n, "ABC" if n % 3 else "XYZ") for n in range(12)]
    packets = line(messages, first=101)
    path = wires.save(tmp_path, packets[:2] + packets[3:])
    haltcross("decode", path, "--symbol", "ABC", "--pcap", tmp_path / "b.pcap")
    kept = [messages[n] for n in (1, 2, 4, 5, 10, 11)]
    assert by_tshark(tmp_path / "b.pcap") == list(
        zip([102, 103, 104, 105, 109, 110], kept, strict=True)
    )


def test_orders_keep_their_connection_and_lose_their_password(tmp_path):
    link = ConnectionFrames()
    enter = ouch50.encode(ouch50.EnterOrder(1, "B", 1, "ABC", 1))
    reply = ouch50.encode(ouch50.Canceled(5, 1, 1, "U"))
    path = wires.save(
        tmp_path, link.login(9) + link.ask(enter) + link.serve([reply]) + link.close()
    )
    out = tmp_path / "b.pcap"
    haltcross("decode", path, "--pcap", out)
    assert b"secret" not in out.read_bytes()
    assert len({haltcross("decode", "--json", each).stdout for each in (path, out)}) == 1
    fields = ["soupbintcp.packet_type", "tcp.analysis.flags"]
    rows = dissect(out, fields, "-d", "tcp.port==15002,soupbintcp")
    assert [row for row in rows if row] == [{fields[0]: f"'{letter}'"} for letter in "LAUS"]
    result = haltcross("decode", path, "--binaryfile", tmp_path / "c")
    assert (tmp_path / "c").read_bytes() == blocks([enter]) and "holds one: 1" in result.stderr


def test_an_export_that_is_refused_overwrites_no_file(tmp_path):
    source = tmp_path / "a"
    source.write_bytes(blocks([add(1)]))
    kept = tmp_path / "b"
    kept.write_bytes(b"yesterday's")
    assert "is being read" in refusal(haltcross("decode", tmp_path, "--pcap", source))
    assert "is not written" in refusal(haltcross("decode", source, "--type", "I", "--pcap", kept))
    assert "cannot write" in refusal(haltcross("demo", "--itch", tmp_path / "no" / "c"))
    assert sorted(tmp_path.iterdir()) == [source, kept] and kept.read_bytes() == b"yesterday's"


@pytest.mark.parametrize("readers", [0, 1, 2])
def test_a_recording_holds_the_feed_once_whoever_read_it(tmp_path, readers):
    path = tmp_path / "a.pcapng"
    with serve(tmp_path, "news-halt", "--speed", 0, "--record", path) as served:
        served.ctl("advance", "--by", 200)
        snapshot = Blocking(served.address("glimpse"))
        clients = [Blocking(served.address("itch"), sequence=9) for _ in range(readers)]
        last = json.loads(served.ctl("advance", "--to", "14:30").stdout)["itch_sequence"]
        served.stop()
        for client in [snapshot, *clients]:
            client.to_the_end()
    haltcross("demo", "news-halt", "--itch", tmp_path / "expected")
    haltcross("decode", path, "--binaryfile", tmp_path / "found")
    assert (tmp_path / "found").read_bytes().startswith((tmp_path / "expected").read_bytes())
    assert haltcross("audit", path).stdout.endswith(
        f"{last:,} messages checked; violations: none\n"
    )
    shown = haltcross("decode", "--json", path).stdout.count("\n") - len(snapshot.messages)
    assert shown == 8 + (last - 8) * max(1, readers)


def test_a_recording_in_market_time_gives_a_request_the_time_of_its_reply(tmp_path):
    path = tmp_path / "a.pcapng"
    day = tmp_path / "day.toml"
    day.write_text('start = 04:00:00\nsymbols = [{ symbol = "ABC" }]')
    with serve(tmp_path, day, "--speed", 100, "--record", path, "--market-time") as served:
        alice = Blocking(served.address("ouch50"))
        for n in (1, 2, 3):
            alice.send(ouch50.EnterOrder(n, "B", 100, "ABC", 10**6, time_in_force="5"))
            alice.through(1 + n)
        served.stop()
    rows = [json.loads(x) for x in haltcross("decode", "--json", path).stdout.splitlines()]
    time = [row["time"] for row in rows if row["name"] == "Accepted"][1]
    kept = haltcross("decode", path, "--type", "ouch50:O,ouch50:A", "--from", time, "--to", time)
    assert [x.partition("user_ref_num=")[2][0] for x in kept.stdout.splitlines()] == ["2", "2"]
    assert haltcross("replay", "--orders", path).returncode == 0
    assert read(path.read_bytes())[1] == []


def test_a_loss_at_either_end_is_still_a_gap_in_a_pcap(tmp_path):
    frames = [wires.datagram(1, []), wires.datagram(4, [add(4)]), wires.datagram(9, [])]
    haltcross("decode", wires.save(tmp_path, frames), "--pcap", tmp_path / "b")
    gaps = read((tmp_path / "b").read_bytes())[1]
    assert [gap.partition("messages, ")[2] for gap in gaps] == ["1 to 3", "5 to 8"]
