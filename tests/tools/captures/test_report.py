from playwright.sync_api import expect

from haltcross.protocol import itch
from support.browser import open_page
from support.frames import blocks
from support.process import haltcross, refusal
from support.samples import records

MARKUP = "<img/>'\""


def feed_of(name, folder):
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
        found = [each.stem.split("-", 3)[-1] for each in sorted((tmp_path / name).iterdir())]
        assert found == titles


def test_a_symbol_with_nothing_to_show_is_an_error(tmp_path):
    (tmp_path / "day").write_bytes(blocks([m for m in feed_of("ipo", tmp_path) if m[:1] in b"SR"]))
    for symbol, cause in (("newco", "symbols are in capitals"), ("NEWCO", "no halt and no cross")):
        assert cause in refusal(haltcross("report", "day", "--symbol", symbol, cwd=tmp_path))
