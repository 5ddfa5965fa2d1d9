"""Keeping a journal, and resuming a session from it."""

import gzip
import json
import os
import resource
from contextlib import closing, suppress

import pytest

from haltcross.gateway.config.journal_header import fingerprint
from haltcross.gateway.scenario_loader import as_shipped, parse_scenario, read_scenario
from haltcross.gateway.sequencing.journal import Journal
from haltcross.gateway.sequencing.journal_file import JournalError
from haltcross.gateway.sequencing.sequencer import Sequencer
from haltcross.protocol import itch, ouch50
from support.blocking import Blocking
from support.frames import blocks
from support.live import STILL_MARKET, open_live, pass_time
from support.process import haltcross, refusal, serve
from support.soak import killed_day
from support.story import lines, timed
from support.wild_flow import WildFlow

HEADING = b"haltcross journal 1\n"


def bid(number):
    return ouch50.EnterOrder(number, "B", 100, "ABC", 990_000)


def crc32c(data):
    """Compute a CRC-32C bit by bit from its polynomial, independently of the exchange."""
    crc = 0xFFFF_FFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            if crc & 1:
                crc = (crc >> 1) ^ 0x82F6_3B78
            else:
                crc >>= 1
    return (crc ^ 0xFFFF_FFFF).to_bytes(4)


def payloads(data):
    """Return the records' payloads, reading the file as docs/journal.md describes it."""
    assert data.startswith(HEADING)
    records = []
    data = data[len(HEADING) :]
    while data:
        end = 8 + int.from_bytes(data[:4])
        assert (data[4:8], data[end : end + 4]) == (crc32c(data[:4]), crc32c(data[8:end]))
        records.append(data[8:end])
        data = data[end + 4 :]
    return records


def file_of(records):
    """Return the bytes of a journal file that holds these payloads."""
    data = HEADING
    for payload in records:
        length = len(payload).to_bytes(4)
        data += length + crc32c(length) + payload + crc32c(payload)
    return data


async def three_orders(folder):
    """Keep a journal in which ALICE enters three bids, and return its path."""
    async with open_live(journal=folder) as live:
        alice = await live.login(sequence=0)
        for number in (1, 2, 3):
            await alice.send(bid(number))
            await alice.receive()
    return folder / "journal"


async def resumed(folder, scenario=STILL_MARKET):
    """Resume the journal, and return a line for each reply in ALICE's stream."""
    async with open_live(scenario, journal=folder) as live:
        return lines(await (await live.login(sequence=2)).replies())


async def test_the_format_is_as_documented(tmp_path):
    header, start, order, *_ = payloads((await three_orders(tmp_path)).read_bytes())
    assert header.startswith(b'{"session":"TODAY","scenario":"')
    ten = (36_000 * 10**9).to_bytes(8)
    assert (start[:9], len(start)) == (b"T" + ten, 13)
    parts = b"\0\6ouch50\0\5ALICE\0\0\0\x2f" + ouch50.encode(bid(1))
    assert (order[:9], order[13:]) == (b"O" + ten, parts)


@pytest.mark.parametrize("cut", [1, 5, 80, 85])
async def test_a_torn_last_record_is_dropped_with_a_notice(tmp_path, log, cut):
    path = await three_orders(tmp_path)
    path.write_bytes(path.read_bytes()[:-cut])
    assert await resumed(tmp_path) == ["A 1 B 100 99.00", "A 2 B 100 99.00"]
    assert "dropped a torn last record" in log.text
    assert len(payloads(path.read_bytes())) == 5  # With the query that `resumed` sent


async def test_a_journal_resumes_after_a_password_has_changed(tmp_path):
    await three_orders(tmp_path)
    accounts = """accounts = [{ username = "ALICE", password = "secret", firm = "ALCE" },
        { username = "BOB", password = "new", firm = "BOBB" }]"""
    assert len(await resumed(tmp_path, STILL_MARKET + accounts)) == 3


async def test_damage_to_any_byte_before_the_last_record_is_refused_untouched(tmp_path):
    path = await three_orders(tmp_path)
    whole = path.read_bytes()
    scenario = parse_scenario(STILL_MARKET)
    for index in range(len(whole) - len(payloads(whole)[-1]) - 12):
        damaged = whole[:index] + bytes([whole[index] ^ 0x10]) + whole[index + 1 :]
        path.write_bytes(damaged)
        with closing(Journal(tmp_path)) as journal, pytest.raises(JournalError):
            journal.open(scenario, Sequencer(scenario), "NEW")
        assert path.read_bytes() == damaged


def with_another_price(data):
    records = payloads(data)
    records[3] = records[3].replace((990_000).to_bytes(8), (980_000).to_bytes(8))
    return file_of(records)


@pytest.mark.parametrize(
    ("change", "scenario", "cause"),
    [
        (lambda data: data, "seed = 2" + STILL_MARKET, "kept for another scenario"),
        (lambda data: data.replace(b"l 1", b"l 2", 1), STILL_MARKET, "is in format 2"),
        (lambda data: b"notes", STILL_MARKET, "is not a haltcross journal"),
        (
            lambda data: file_of([*payloads(with_another_price(data)), b"O"]),
            STILL_MARKET,
            "too short",
        ),
    ],
)
async def test_a_journal_that_does_not_fit_is_refused_untouched(tmp_path, change, scenario, cause):
    path = await three_orders(tmp_path)
    before = change(path.read_bytes()) + b"torn"
    path.write_bytes(before)
    with pytest.raises(JournalError, match=cause):
        await resumed(tmp_path, scenario)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


async def test_a_journal_that_now_gives_other_bytes_goes_on_under_a_new_name_beside_the_original(
    tmp_path, log
):
    path = await three_orders(tmp_path)
    original = with_another_price(path.read_bytes())
    path.write_bytes(original)
    for _ in range(2):
        async with open_live(journal=tmp_path) as live:
            assert (await live.status())["session"] == "TODAY-2"
            replies = lines(await (await live.login(sequence=2)).replies())
        assert replies[:3] == ["A 1 B 100 99.00", "A 2 B 100 98.00", "A 3 B 100 99.00"]
    assert log.text.count("record 4 (a request of ouch50 ALICE at 10:00:00) is the first") == 1
    assert sorted(file.name for file in tmp_path.iterdir()) == ["journal", "journal.2"]
    assert path.read_bytes() == original


async def test_a_house_order_that_names_its_time_in_force_stays_on_after_a_restart_too(tmp_path):
    scenario = 'start = "15:40"' + STILL_MARKET
    bid = {"symbol": "ABC", "side": "buy", "price": 99}
    async with open_live(scenario, journal=tmp_path) as live:
        await live.command("order", shares=100, cross="close", **bid)
        await live.command("order", shares=200, cross="close", time_in_force="extended", **bid)
    async with open_live(scenario, journal=tmp_path) as live:
        await live.command("advance", to="16:00")
        assert await live.command("cancel", order_id=2) | {"itch_sequence": 0} == {
            "canceled": 200, "time": "16:00:00", "itch_sequence": 0,
        }  # fmt: skip
        with pytest.raises(AssertionError, match="no open order 1"):
            await live.command("cancel", order_id=1)


def test_a_shipped_scenario_that_has_changed_goes_on_as_it_was(tmp_path):
    today = as_shipped("news-halt", start="13:00")
    before = today._replace(text=today.text.replace('"98.50"', '"90.00"'))
    with closing(Journal(tmp_path, shipped=before)) as journal:
        scenario = before.read(before.text)
        journal.open(scenario, Sequencer(scenario), "THEN")
    with closing(Journal(tmp_path, shipped=today)) as journal:
        scenario = journal.scenario_for(today.read(today.text))
        assert journal.open(scenario, Sequencer(scenario), "NOW") == "THEN"
    assert scenario.symbols[0].previous_close == 900_000
    other = as_shipped("news-halt", start="13:01")
    with closing(Journal(tmp_path, shipped=other)) as journal:
        scenario = journal.scenario_for(other.read(other.text))
        with pytest.raises(JournalError, match="another"):
            journal.open(scenario, Sequencer(scenario), "NOW")


async def test_a_halt_its_speed_and_forced_rejects_resume_where_they_stood(tmp_path, mock_clock):
    async with open_live(journal=tmp_path, fsync=True) as live:
        await live.command("halt", symbol="ABC")
        await live.command("quote", symbol="ABC")
        await live.command("reject_orders", count=1)
        alice = await live.login()
        await alice.send(bid(1), bid(2))
        await alice.replies()
        await live.command("order", symbol="ABC", side="sell", shares=100, price="99")
        await live.command("speed", speed=60)
        await pass_time(mock_clock, 2)
    async with open_live("limits.idle_seconds = 99" + STILL_MARKET, journal=tmp_path) as live:
        assert (await live.status())["time"] == "10:02:00"
        await pass_time(mock_clock, 4)
        assert timed(await (await live.login(sequence=2)).receive_through(5)) == [
            *("10:00:00 J 1 OTHER", "10:00:00 A 2 B 100 99.00", "10:00:00 Q 3"),
            "10:05:00 E 2 100 99.00 K",
        ]


@pytest.mark.parametrize("seed", range(10))
def test_any_day_is_rebuilt_to_the_byte(tmp_path, seed):
    flow = WildFlow(seed)
    scenario = flow.exchange.scenario
    live = flow.exchange.sequencer
    morning = Sequencer(scenario)  # Journals the day up to its start, which `live` has passed
    with closing(Journal(tmp_path)) as journal:
        journal.open(scenario, morning, "TODAY")
        morning.journal = live.journal = journal.write
        morning.advance(scenario.start)
        flow.play(300)
    again = Sequencer(scenario)
    with closing(Journal(tmp_path)) as journal:
        assert journal.open(scenario, again, "OTHER") == "TODAY"
    channels = [again.feed, *(again.ports["ouch50", a.username].stream for a in scenario.accounts)]
    assert [list(channel.messages()) for channel in channels] == flow.streams()


@pytest.mark.long
def test_kills_under_load_lose_and_change_nothing_that_was_received(tmp_path):
    received = killed_day(tmp_path, 5, 4)
    assert {"A", "E", "H", "I"} <= {itch.decode(data).type for data in received["itch"]}


def test_a_full_disk_stops_the_exchange_before_it_acknowledges(tmp_path):
    words = "news-halt", "--speed", 0, "--journal", tmp_path / "kept"
    with serve(tmp_path, *words) as served:
        second = refusal(haltcross("serve", "--any-ports", *words))
        assert "another haltcross is using the journal" in second
        resource.prlimit(served.process.pid, resource.RLIMIT_FSIZE, (5000, 5000))
        alice = Blocking(served.address("ouch50"))
        with suppress(AssertionError, ConnectionError):
            for number in range(1, 200):
                alice.send(bid(number))
                alice.through(number + 1)
        assert served.process.wait(20) == 2
        acknowledged = alice.to_the_end()
    assert "cannot write" in served.log and "Traceback" not in served.log
    assert 20 < len(acknowledged) < 100
    with serve(tmp_path, *words) as served:
        alice = Blocking(served.address("ouch50"))
        served.stop()
        assert alice.to_the_end() == acknowledged
        assert b"Z" not in alice.others  # The session will resume, so it has not ended.


def capture_of(shares):
    """Return a capture that holds one offer of ABC at $99."""
    add = itch.AddOrder(1, 0, 36_000 * 10**9, 1, "S", shares, "ABC", 990_000)
    return blocks([itch.encode(add)])


def scenario_inside(path):
    return read_scenario({"capture": str(path), "speed": 0, "session": "TODAY"})


async def trade_inside_capture(path, folder):
    """Write a capture, keep a journal in which ALICE trades in it, and return the scenario."""
    path.write_bytes(capture_of(100))
    async with open_live(scenario_inside(path), journal=folder) as live:
        alice = await live.login(sequence=0)
        await alice.send(bid(1))
        await alice.replies()
    return scenario_inside(path)


FILLED = ["A 1 B 100 99.00", "E 1 100 99.00 R"]


async def test_a_capture_is_known_by_its_content_and_not_its_path(tmp_path):
    path = tmp_path / "day.itch"
    kept = tmp_path / "kept"
    await trade_inside_capture(path, kept)
    moved = tmp_path / "moved.gz"
    moved.write_bytes(gzip.compress(path.read_bytes()))
    assert (await resumed(kept, scenario_inside(moved)))[:2] == FILLED
    path.write_bytes(capture_of(200))
    with pytest.raises(JournalError, match="kept for another capture"):
        await resumed(kept, scenario_inside(path))


async def test_a_journal_of_release_0_1_follows_its_capture_if_the_bytes_agree(tmp_path):
    """That release knew a capture by a fingerprint that held its path."""
    path = tmp_path / "day.itch"
    kept = tmp_path / "kept"
    scenario = await trade_inside_capture(path, kept)
    header = json.dumps({"session": "TODAY", "scenario": fingerprint(scenario)}).encode()
    (kept / "journal").write_bytes(
        file_of([header, *payloads((kept / "journal").read_bytes())[1:]])
    )
    other = tmp_path / "other"
    other.write_bytes(capture_of(200))
    with pytest.raises(JournalError, match="another scenario, or for a capture at another path"):
        await resumed(kept, scenario_inside(other))
    assert (await resumed(kept, scenario))[:2] == FILLED
    assert (await resumed(kept, scenario_inside(path.rename(tmp_path / "moved"))))[:2] == FILLED


async def test_fsync_reaches_every_folder_that_leads_to_a_new_journal(tmp_path, monkeypatch):
    synced = set()
    folder = tmp_path / "new" / "newer"
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    async with open_live(journal=folder, fsync=True):
        paths = folder / "journal", folder, folder.parent, tmp_path
        assert {path.stat().st_ino for path in paths} <= synced
