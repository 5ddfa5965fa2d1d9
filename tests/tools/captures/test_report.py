"""`report` writes a page for each of a stock's halts and crosses."""

import pytest
from playwright.sync_api import expect

from haltcross.protocol import itch
from support.browser import open_page
from support.frames import blocks
from support.offline import ns
from support.process import haltcross, refusal
from support.samples import records

MARKUP = "<img/>'\""


def feed_of(name, folder):
    """Write a shipped scenario's feed to the file "day", and return its messages."""
    haltcross("demo", name, "--itch", folder / "day")
    return records((folder / "day").read_bytes())[0]


def test_a_halts_page_stands_alone_with_its_chart_timeline_and_findings(tmp_path):
    messages = feed_of("news-halt", tmp_path)
    index = next(n for n, m in enumerate(messages) if m[:1] == b"I" and m[-2:-1] == b"H")
    noii = itch.decode(messages[index])
    trade = itch.Trade(noii.stock_locate, 0, noii.timestamp, 0, "B", 100, "ABC", 10**6, 99)
    messages.insert(index, itch.encode(trade))
    symbol = MARKUP.encode().ljust(8)
    (tmp_path / "day").write_bytes(blocks(messages).replace(b"ABC     ", symbol))
    result = haltcross("report", "day", "--symbol", MARKUP, cwd=tmp_path)
    assert result.stdout.endswith("violations: 1\n")
    [path] = (tmp_path / "capture-report").glob("*Halt*")
    with open_page(path.rename(tmp_path / "alone.html").as_uri()) as page:
        expect(page.locator("h1")).to_contain_text(f"{MARKUP}: Halt")
        expect(page.locator("svg")).to_contain_text("cross $122.00")
        expect(page.locator("svg path.band")).to_have_count(3)
        for text in ("100 shares traded while it was halted", "Extension 2: $60.00 to $140.00"):
            expect(page.locator("main")).to_contain_text(text)
        expect(page.locator("img")).to_have_count(0)


def test_each_halt_and_cross_has_a_page(tmp_path):
    for name, symbol, titles in (
        ("closing-cross", "ABC", ["Closing-Cross", "Extended-Trading-Close"]),
        ("luld-pause", "ABC", ["Pause-LUDP"]),
        ("ipo", "NEWCO", ["Launch"]),
    ):
        feed_of(name, tmp_path)
        haltcross("report", "day", "--symbol", symbol, "--report", name, cwd=tmp_path)
        found = [path.stem.split("-", 3)[-1] for path in sorted((tmp_path / name).iterdir())]
        assert found == titles


def test_a_symbol_with_nothing_to_show_is_an_error(tmp_path):
    (tmp_path / "day").write_bytes(blocks([m for m in feed_of("ipo", tmp_path) if m[:1] in b"SR"]))
    for symbol, cause in (("newco", "symbols are in capitals"), ("NEWCO", "no halt and no cross")):
        assert cause in refusal(haltcross("report", "day", "--symbol", symbol, cwd=tmp_path))


def noii(time, cross_type, paired=300, price=1_000_000):
    return itch.Noii(1, 0, ns(time), paired, 0, "N", "ABC", 0, 0, price, cross_type, " ")


def outcomes(folder, messages):
    """Run `report` on the messages, and return the outcome that it prints for each episode."""
    (folder / "day").write_bytes(blocks(map(itch.encode, messages)))
    *lines, _ = haltcross("report", "day", "--symbol", "ABC", cwd=folder).stdout.splitlines()
    return [line.partition(": ")[2].partition(";")[0] for line in lines]


@pytest.mark.parametrize("price", [900_000, 1_000_100, 1_100_000])
def test_a_cross_away_from_the_last_noii_is_drawn_on_the_chart(tmp_path, price):
    cross = itch.CrossTrade(1, 0, ns("09:30:00"), 300, "ABC", price, 1, "O")
    outcomes(tmp_path, [noii("09:29:58", "O"), noii("09:29:59", "O"), cross])
    [path] = (tmp_path / "capture-report").iterdir()
    with open_page(path.as_uri()) as page:
        assert 6 <= float(page.locator("svg circle").get_attribute("cy")) <= 160
        labels = page.locator("svg text").all_text_contents()
    assert len(labels) == len(set(labels))


MATCHED = "300 shares had matched at $100.00 by its last NOII"
UNFINISHED = "The capture does not show its end"


def other_stock(time):
    return itch.AddOrder(2, 0, ns(time), 1, "B", 100, "XYZ", 10**6)


@pytest.mark.parametrize(
    ("messages", "outcome"),
    [
        ([noii("16:00:05", "A", 0), noii("16:04:55", "A")], MATCHED),
        ([noii("13:00:05", "A", 0), noii("13:04:55", "A"), noii("13:05:00", "A")], MATCHED),
        ([noii("16:00:05", "A"), other_stock("16:05:00")], MATCHED),
        ([noii("16:00:05", "A"), other_stock("16:04:00")], UNFINISHED),
        ([noii("09:29:59", "O"), other_stock("09:40:00")], "The capture shows no cross for it"),
        ([noii("09:29:59", "O")], UNFINISHED),
        (
            [noii("15:00:00", "H"), itch.SystemEvent(0, 0, ns("20:00:00"), "E")],
            "It lasted until the end of the day",
        ),
    ],
)
def test_an_episode_with_no_cross_message_ends_when_the_feed_shows_it(tmp_path, messages, outcome):
    assert outcomes(tmp_path, messages) == [outcome]
