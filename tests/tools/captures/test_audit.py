"""`audit` passes real and emulated feeds, and finds each violation that is planted in one."""

import csv
from functools import cache

import pytest
from msgspec.structs import replace

from haltcross.gateway.captures.files import CaptureFile
from haltcross.gateway.scenario_loader import load_scenario, shipped
from haltcross.protocol import itch
from haltcross.protocol.captures import Batch, CaptureFlow, CaptureNotice
from haltcross.tools.captures.auditor import Auditor, Violation
from support.frames import blocks
from support.needs import samples
from support.offline import OfflineExchange, ns, px
from support.process import haltcross
from support.wild_flow import WildFlow


def violations(items):
    """Return the text of each violation that an audit of the items finds."""
    return [result.text for result in Auditor().audit(items) if isinstance(result, Violation)]


def batch(messages):
    return Batch("itch50", False, [itch.encode(m) for m in messages], CaptureFlow("file"), 1)


@cache
def feed_of(name):
    """Return the decoded feed of a shipped scenario."""
    scenario = load_scenario(name)
    exchange = OfflineExchange(scenario)
    exchange.sequencer.advance(scenario.end or scenario.start + ns("00:10:00"))
    return [itch.decode(data) for data in exchange.feed.raw()]


def test_the_real_samples_break_no_rule():
    paths = [*samples().glob("pcap/itch*/*"), *samples().glob("binaryfile/*")]
    assert [violations(CaptureFile(path).feed()) for path in paths] == [[]] * 25


@pytest.mark.parametrize("name", shipped())
def test_no_shipped_scenario_breaks_a_rule(name):
    assert violations([batch(feed_of(name))]) == []


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.long
def test_a_random_day_breaks_no_rule(seed):
    assert violations([batch(map(itch.decode, WildFlow(seed).play(300).exchange.feed.raw()))]) == []


def change(letter, n, **increments):
    """Return a function that adds to some fields of a feed's nth message of this type."""

    def plant(messages):
        index = [i for i, m in enumerate(messages) if m.type == letter][n]
        old = messages[index]
        changed = {name: getattr(old, name) + amount for name, amount in increments.items()}
        messages[index] = replace(old, **changed)

    return plant


def drop(letter, n):
    """Return a function that removes a feed's nth message of this type."""
    return lambda messages: messages.remove([m for m in messages if m.type == letter][n])


def trade_in_the_halt(messages):
    index, noii = next((i, m) for i, m in enumerate(messages) if m.type == "I")
    messages.insert(index, itch.Trade(1, 0, noii.timestamp, 0, "B", 100, "ABC", 10**6, 99))


def reopen_early(messages):
    index = [i for i, m in enumerate(messages) if m.type == "I"][100]
    messages[index:] = [itch.TradingAction(1, 0, messages[index].timestamp, "ABC", "T", " ", "")]


def leave_crossed(messages):
    messages[:] = [m for m in messages if m.type != "C"]
    messages.append(itch.SystemEvent(0, 0, ns("16:00:00"), "M"))


def stop_the_noii(messages):
    messages[:] = [m for m in messages if m.type != "I" or m.timestamp < ns("15:59:00")]


def stay_halted(messages):
    drop("H", -1)(messages)
    messages.append(itch.SystemEvent(0, 0, ns("16:00:00"), "M"))


def add_through_the_book(messages):
    time = ns("15:00:00")
    messages.append(itch.AddOrder(1, 0, time, 900, "B", 1, "ABC", 10**6))
    messages.append(itch.AddOrder(1, 0, time, 901, "S", 1, "ABC", 10**6))


@pytest.mark.parametrize(
    ("name", "plant", "text"),
    [
        ("news-halt", change("J", 2, upper_collar=100), "each should be $20.00 out from $80.00"),
        ("news-halt", change("J", 2, extension=1), "extension 3 follows extension 1"),
        ("news-halt", change("J", 2, reference_price=100), "the reference price moved"),
        ("news-halt", change("J", 2, timestamp=-(10**10)), "extended 290 s into a period of 5"),
        (
            "news-halt",
            change("Q", -1, price=200_000),
            "crossed at $142.00, outside $60.00 to $140.00",
        ),
        ("news-halt", drop("I", 50), "no NOII for 2 s"),
        ("halt-2013", drop("I", 50), "no NOII for 10 s"),
        ("closing-cross", drop("I", 100), "no NOII for 2 s"),
        ("closing-cross", change("I", 0, near_price=200_000), "early indicator has a near or far"),
        ("closing-cross", change("I", 9, far_price=200_000), "early indicator has a near or far"),
        ("opening-cross", change("I", 9, near_price=200_000), "early indicator has a near or far"),
        ("closing-cross", change("I", 99, near_price=-1_000_000), "but has no near price"),
        ("closing-cross", change("I", 99, near_price=-101_500), "beyond the threshold"),
        ("closing-cross", change("I", 99, near_price=200), "should fall with a sell imbalance"),
        ("closing-cross", change("I", 99, near_price=-200), "should fall with a sell imbalance"),
        ("news-halt", trade_in_the_halt, "100 shares traded while it was halted"),
        ("closing-cross", stop_the_noii, "no NOII for the 61 s before its cross"),
        ("news-halt", stay_halted, "crossed while halted, and did not reopen"),
        ("news-halt", reopen_early, "it reopened 101 s into a period of 5 minutes"),
        ("news-halt", leave_crossed, "left locked or crossed"),
        ("news-halt", add_through_the_book, "left locked or crossed"),
        ("luld-pause", change("J", -1, lower_collar=-200, upper_collar=200), "one should be"),
        ("breaker", change("J", 0, lower_collar=-100), "each should be"),
    ],
)
def test_a_planted_violation_is_found(name, plant, text):
    messages = list(feed_of(name))
    plant(messages)
    assert text in violations([batch(messages)])[0]


def test_a_feed_from_before_2018_with_full_noiis_every_5_seconds_from_15_50_passes():
    times = range(ns("15:50:00"), ns("16:00:00"), ns("00:00:05"))
    terms = 100, 0, "N", "ABC", 10**6, 10**6, 10**6, "C", "L"
    assert violations([batch(itch.Noii(1, 0, time, *terms) for time in times)]) == []


def test_30_635_real_closing_noiis_pass():
    """Each NOII is given its quote as two orders, under a locate for its stock and day."""
    with (samples() / "closing-noii" / "optiver-in-dollars-and-shares.csv").open() as file:
        rows = list(csv.DictReader(file))
    auditor = Auditor()
    found = []
    for n, row in enumerate(rows):
        locate = 1 + int(row["stock_id"]) + 200 * (int(row["date_id"]) % 3)
        head = locate, 0, ns("15:50:00") + int(row["seconds_after_1550"]) * 10**9
        bid, ask, *prices = (px(row[x] or "0") for x in ("bid", "ask", "far", "near", "reference"))
        shares = int(row["paired"]), int(row["imbalance"]), row["direction"]
        for message in (
            itch.AddOrder(*head, 2 * n, "B", 100, "X", bid),
            itch.AddOrder(*head, 2 * n + 1, "S", 100, "X", ask),
            itch.Noii(*head, *shares, "X", *prices, "C", " "),
            *(itch.OrderDelete(*head, 2 * n + k) for k in (0, 1)),
        ):
            # The list has one NOII in ten, and some rows are missing.
            found += [x for x in auditor.check(message) if not x.text.startswith("no NOII")]
    assert (len(rows), found) == (30_635, [])


def test_what_a_gap_could_explain_is_not_reported():
    messages = feed_of("news-halt")
    cut = [i for i, m in enumerate(messages) if m.type == "I"][250]
    before = batch(messages[:cut])
    after = batch(messages[cut + 100 :])
    assert violations([before, after])
    assert violations([before, CaptureNotice("gap", ""), after]) == []


def test_the_exit_status_says_whether_the_audit_found_a_violation(tmp_path):
    messages = list(feed_of("news-halt"))
    for status, ending in ((0, "none"), (1, "1")):
        (tmp_path / "a").write_bytes(blocks(batch(messages).messages))
        result = haltcross("audit", tmp_path / "a")
        assert (result.returncode, result.stdout.split()[-1]) == (status, ending)
        trade_in_the_halt(messages)


def test_a_state_or_a_side_that_is_unknown_is_not_judged_and_is_counted(tmp_path):
    ten = ns("10:00:00")
    messages = [
        itch.TradingAction(1, 0, ten, "ABC", "T", " ", ""),
        itch.AddOrder(1, 0, ten, 1, "B", 100, "ABC", px("10")),
        itch.AddOrder(1, 0, ten, 2, "Z", 100, "ABC", px("9")),
        itch.OrderExecuted(1, 0, ten + 1, 1, 10, 1),
        itch.TradingAction(1, 0, ten + 2, "ABC", "Z", " ", ""),
        itch.OrderExecuted(1, 0, ten + 3, 1, 10, 2),
    ]
    (tmp_path / "a").write_bytes(blocks(map(itch.encode, messages)))
    output = haltcross("audit", tmp_path / "a").stdout
    assert "unknown here: 2 (AddOrder; TradingAction)" in output
    assert output.endswith("4 messages checked; violations: none\n")
