"""`decode --type` on a recording in which nobody read the feed."""

import csv
import json
import subprocess

import pytest

from haltcross.protocol import ouch50
from support.blocking import Blocking
from support.process import HALTCROSS, environment, haltcross, serve


def record(folder, bid):
    """Record a day in which the house trades 50 and offers 3 x 100, and ALICE bids for 300."""
    (folder / "day.toml").write_text(
        'speed = 0\nsymbols = [{symbol = "ABC", previous_close = 100}]'
    )
    with serve(folder, folder / "day.toml", "--record", folder / "a.pcapng") as served:
        offers = [("sell", 100, price) for price in ("99.98", "99.99", "100")]
        for side, shares, price in ("buy", 50, 100), ("sell", 50, 100), *offers:
            terms = "--side", side, "--shares", shares, "--price", price
            assert served.ctl("order", "--symbol", "ABC", *terms).returncode == 0
        alice = Blocking(served.address("ouch50"))
        alice.send(ouch50.EnterOrder(1, "B", 300, "ABC", bid))
        alice.through(5 if bid == 1_000_000 else 2)
        alice.socket.close()
        assert served.ctl("halt", "--symbol", "ABC").returncode == 0
        assert served.ctl("quote", "--symbol", "ABC").returncode == 0
        assert served.ctl("advance", "--by", 2).returncode == 0
    return folder / "a.pcapng"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return record(tmp_path_factory.mktemp("recording"), 1_000_000)


@pytest.fixture(params=["file", "pipe"])
def decode(request, recording):
    """A function that runs `decode` on the recording, by its name or through a pipe."""

    def run(*words):
        if request.param == "file":
            result = haltcross("decode", recording, *words)
        else:
            with recording.open("rb") as file:
                options = {"stdin": file, "capture_output": True, "text": True}
                command = [*HALTCROSS, "decode", "-", *words]
                result = subprocess.run(command, env=environment(), **options)
        assert result.returncode == 0, result.stderr
        return result

    return run


def test_a_letter_that_ouch_shares_gives_each_fill_once(decode):
    result = decode("--csv", "--type", "E")
    assert [row["quantity"] for row in csv.DictReader(result.stdout.splitlines())] == ["100"] * 3
    assert "own copy of the feed: 4; --type itch50:E shows them" in result.stderr
    rows = map(json.loads, decode("--json", "--type", "E").stdout.splitlines())
    assert [row["protocol"] for row in rows] == ["ouch50"] * 3


@pytest.mark.parametrize("word", ["itch50:E", "OrderExecuted"])
def test_the_feeds_type_is_shown_when_it_is_named(decode, word):
    rows = csv.DictReader(decode("--csv", "--type", word).stdout.splitlines())
    assert [row["shares"] for row in rows] == ["50", "100", "100", "100"]


def test_a_shared_letter_is_the_feeds_if_no_ouch_message_has_it(decode):
    rows = list(csv.DictReader(decode("--csv", "--type", "I").stdout.splitlines()))
    assert rows and {row["cross_type"] for row in rows} == {"H"}


def test_both_types_are_shown_when_both_are_named(decode):
    rows = map(json.loads, decode("--json", "--type", "E,itch50:E").stdout.splitlines())
    assert sorted(row["protocol"] for row in rows) == ["itch50"] * 4 + ["ouch50"] * 3


def test_others_executions_do_not_pass_for_a_clients_fills(tmp_path):
    result = haltcross("decode", record(tmp_path, 990_000), "--csv", "--type", "E")
    assert (result.returncode, result.stdout) == (0, "")


def test_the_own_copy_of_the_feed_is_not_read_as_ouch(decode):
    rows = list(map(json.loads, decode("--json", "--protocol", "ouch50").stdout.splitlines()))
    assert rows and {row["username"] for row in rows} == {"ALICE"}
