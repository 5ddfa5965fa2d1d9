"""`decode`'s formats, filters and errors."""

import csv
import gzip
import json
import subprocess
from pathlib import Path
from typing import get_args

import pytest

from haltcross.protocol import ouch50
from haltcross.protocol.protocols import PROTOCOLS
from haltcross.tools.captures.selection import PROTOCOL_ALIASES
from haltcross.tools.cli.captures import ProtocolChoice
from support.frames import CLIENT, SERVER, add, blocks, mold, pcap, tcp
from support.live import login_packet, unsequenced
from support.needs import samples
from support.process import HALTCROSS, haltcross, refusal


def order_capture(folder, *messages):
    """Write a capture in which ALICE logs in and sends the messages, and return its path."""
    data = login_packet(password="hunter2") + unsequenced(*messages)
    (folder / "a").write_bytes(pcap([tcp(1, data, ports=(CLIENT, SERVER))]))
    return folder / "a"


def test_a_real_order_is_decoded_as_a_line_and_as_json():
    path = samples() / "pcap/ouch50-soup/OrderAcceptedMessage.pcap"
    line = haltcross("decode", path).stdout
    assert line.startswith("12:24:07.483486087 ouch50")
    assert "side=B quantity=40 symbol=ADBE price=477.78" in line and "firm=MLRO" in line
    row = json.loads(haltcross("decode", "--json", path).stdout)
    assert (row["protocol"], row["type"], len(row["hex"])) == ("ouch50", "A", 2 * 73)
    assert (row["fields"]["price"], row["fields"]["order_reference"]) == ("477.78", 257340661)


def test_a_password_is_masked_and_a_request_has_the_captures_eastern_time(tmp_path):
    result = haltcross("decode", order_capture(tmp_path, ouch50.CancelOrder(1), b"X1"))
    assert "password=********" in result.stdout and "hunter2" not in result.stdout
    _, cancel, short = result.stdout.splitlines()
    assert cancel.startswith("17:13:20.000000000 ouch50 ALICE  >")  # 22:13:20 UTC, in November
    assert "(malformed) CancelOrder (X) is 2 bytes long" in short


def test_the_protocol_option_offers_every_protocol_that_a_capture_can_hold():
    names = {protocol.name_in_captures for protocol in PROTOCOLS.values()}
    assert set(get_args(ProtocolChoice)) == names | set(PROTOCOL_ALIASES)


def test_text_stays_text_in_a_csv(tmp_path):
    texts = {"=1+1": "'=1+1", "007": "'007", "TRUE": "'TRUE", "\x1b[2J": "\\x1b[2J", "a,b": "a,b"}
    sent = [ouch50.EnterOrder(1, "B", 1, "ABC", 1, cl_ord_id=text) for text in texts]
    table = haltcross("decode", "--csv", "--type", "O", order_capture(tmp_path, *sent)).stdout
    rows = list(csv.DictReader(table.splitlines()))
    assert [(row["cl_ord_id"], row["price"]) for row in rows] == [
        (t, "0.0001") for t in texts.values()
    ]


def test_filters_follow_orders_and_locates_that_name_no_symbol(tmp_path):
    def kept(*words):
        return [
            json.loads(line)["hex"]
            for line in haltcross("decode", "--json", *words).stdout.splitlines()
        ]

    sent = [ouch50.EnterOrder(1, "B", 1, "ABC", 1), ouch50.EnterOrder(2, "B", 1, "XYZ", 1)]
    sent += [ouch50.ReplaceOrder(2, 3, 1, 1), ouch50.CancelOrder(1), ouch50.CancelOrder(3)]
    assert kept("--symbol", "XYZ", order_capture(tmp_path, *sent)) == [
        ouch50.encode(sent[n]).hex() for n in (1, 2, 4)
    ]
    path = samples() / "binaryfile/20200130-AAPL-premarket.itch"
    assert len(kept("--symbol", "AAPL", "--type", "E,OrderDelete", path)) == 849 + 4083
    assert len(kept("--to", "04:00", path)) == 1 + 52 + 1 + 1


def test_a_summary_lists_counts_gaps_and_halts_and_warns_of_unknown_types(tmp_path):
    halt = b"H\0\1" + bytes(8) + b"ABC     H T1  "
    (tmp_path / "a").write_bytes(pcap([mold(1, [add(1), b"z??", halt]), mold(9, [add(2)])]))
    result = haltcross("decode", "--summary", tmp_path / "a")
    text = " ".join(result.stdout.split())
    assert "pcap: 3 messages" in text and "A AddOrder 2" in text
    assert "Gaps: 1 session 'TODAY' lacks 5 messages, 4 to 8" in text
    assert "Halts: 1 00:00:00.000000000 H TradingAction" in text
    assert "skipped 1 messages of unknown type (itch50 z: 1)" in result.stderr


def test_decode_reads_a_pipe_and_stops_quietly_when_its_output_is_closed():
    script = '"$@" decode - | head -1'
    data = gzip.compress(blocks([add(n) for n in range(20_000)]))
    result = subprocess.run(["sh", "-c", script, "sh", *HALTCROSS], input=data, capture_output=True)
    assert (result.stdout.count(b"\n"), result.stderr) == (1, b"")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["decode", "missing"], "missing: No such file"),
        (["decode", __file__], "is not pcap, pcapng or a BinaryFILE"),
        (["decode", "--csv", "a"], "--csv needs one --type"),
        (["decode", "--type", "AddOdrer", "a"], "nearest known one is 'AddOrder'"),
        (["audit", "."], ".: it holds no file"),
        (["replay", "--any-ports", "--speed", "fast", "a"], "--speed = 'fast'"),
        (["serve", "--any-ports", "--capture", "missing"], "No such file"),
    ],
)
def test_bad_input_is_refused_in_one_line(tmp_path, words, cause):
    assert cause in refusal(haltcross(*words, cwd=tmp_path))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["decode", "--port", 5], "no ports to choose from"),
        (["decode", "--direction", "in"], "the other direction"),
        (["replay", "--any-ports", "--rate", "0"], "--rate = '0': expected a number of messages"),
        (["replay", "--any-ports", "--rate", "-5"], "--rate = '-5': expected a number of messages"),
        (["replay", "--any-ports", "--rate", "5", "--speed", "max"], "cannot go with --speed"),
        (["replay", "--any-ports", "--rate", "5", "--max-gap", "1"], "cannot go with --max-gap"),
        (["replay", "--orders", "--rate", "5"], "--rate is for serving the feed"),
        (["replay", "--any-ports", "--catch-up"], "--catch-up needs --from"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(tmp_path, words, cause):
    (tmp_path / "a").write_bytes(b"\0\x0cS" + bytes(10) + b"O")
    assert cause in refusal(haltcross(*words, tmp_path / "a"))


@pytest.mark.parametrize("words", [["decode", "a"], ["demo"]])
def test_a_full_disk_is_reported_in_one_line(tmp_path, words):
    (tmp_path / "a").write_bytes(b"\0\x0cS" + bytes(10) + b"O")
    with Path("/dev/full").open("w") as full:
        result = subprocess.run(
            [*HALTCROSS, *words], stdout=full, stderr=subprocess.PIPE, cwd=tmp_path, timeout=60
        )
    assert (result.returncode, result.stderr) == (2, b"haltcross: No space left on device\n")


def test_json_is_spelt_as_the_standard_library_spells_it_whatever_a_symbol_holds(tmp_path):
    orders = [add(n + 1).replace(b"ABC", b"A%cC" % n) for n in range(256)]
    (tmp_path / "a").write_bytes(blocks([*orders, orders[0][:-1]]))
    lines = haltcross("decode", "--json", tmp_path / "a").stdout.split("\n")[:-1]
    rows = [json.loads(line) for line in lines]
    assert lines == [json.dumps(row) for row in rows]
    assert [row["fields"].get("stock") for row in rows] == [*(f"A{n:c}C" for n in range(256)), None]
    assert ["error" in row for row in rows] == [False] * 256 + [True]
