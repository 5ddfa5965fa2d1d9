"""Symbol lists in the layouts of Nasdaq's directory and screener, and lists that may be misread."""

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.gateway.captures.recorded_scenario import recorded_scenario, scenario_comments
from haltcross.gateway.config.journal_header import fingerprint
from haltcross.gateway.old_journals.symbols import OldSymbolReader
from haltcross.gateway.scenario_loader import ScenarioSource, read_scenario
from haltcross.protocol import itch
from support.offline import OfflineExchange, px
from support.samples import binaryfile_messages

TRADED = """\
Nasdaq Traded|Symbol|Security Name|Listing Exchange|Market Category|ETF|Round Lot Size|Test Issue|\
Financial Status|CQS Symbol|NASDAQ Symbol|NextShares
Y|ABCD|Abcd Inc|Q|S|N|100|N|D||ABCD|N
Y|ABC$D|Abc Preferred D|N| |N|100|N||ABCpD|ABC-D|N
Y|ABC.W|Abc Warrants|A| |N|100|N||ABC.WS|ABC+|N
Y|ABC.V|Abc When Issued|N| |N|100|N||ABCw|ABC#|N
Y|NA|Na Fund|F| |Y|40|N||NA|NA|N
File Creation Time: 1016202621:33|||||
"""
OTHER = "ACT Symbol|Security Name|Exchange|CQS Symbol|ETF|Round Lot Size|Test Issue|NASDAQ Symbol\n"
SCREENER = "Symbol,Name,Last Sale,Net Change,% Change,Market Cap,Country,IPO Year,Volume,Sector\n"


def load(folder, text, **keys):
    (folder / "list.csv").write_text(text)
    return read_scenario({"symbols_file": "list.csv", **keys}, folder=folder)


def symbols(folder, *written, heading="Symbol"):
    """Return the symbols that a list of the `written` ones gives."""
    return [listing.symbol for listing in load(folder, "\n".join([heading, *written])).symbols]


def directory(scenario):
    """Return the symbol, category and status of each Stock Directory that the feed sends."""
    messages = map(itch.decode, OfflineExchange(scenario).feed.raw())
    return [(m.stock, m.market_category, m.financial_status) for m in messages if m.type == "R"]


def test_nasdaqtraded_gives_the_feeds_symbols_and_listing_exchanges(tmp_path, caplog):
    assert directory(load(tmp_path, TRADED)) == [
        ("ABCD", "S", "D"),
        ("ABC-D", "N", " "),
        ("ABC+", "A", " "),
        ("ABC#", "N", " "),
        ("NA", "F", " "),
    ]
    assert caplog.text == ""


@pytest.mark.parametrize(("letter", "is_known"), [("F", True), ("L", False), ("X", False)])
def test_a_new_exchange_lists_its_stocks_elsewhere(tmp_path, caplog, letter, is_known):
    scenario = load(tmp_path, f"{OTHER}ABC|Abc|{letter}|ABC|N|100|N|ABC\n")
    assert scenario.symbols[0].is_listed_elsewhere
    assert directory(scenario) == [("ABC", letter, " ")]
    assert ("line 2: market_category" not in caplog.text) == is_known
    assert recorded_scenario(scenario_comments(scenario), "a recording") == scenario


def test_an_unknown_financial_status_is_published_with_a_warning(tmp_path, caplog):
    assert directory(load(tmp_path, "Symbol,Financial Status\nABC,X\n")) == [("ABC", "Q", "X")]
    assert "financial_status = 'X' is unknown" in caplog.text


def test_the_scenario_overrides_an_unknown_letter_and_cannot_give_one(tmp_path):
    text = "Symbol,Market Category\nABC,X\n"
    entry = {"symbol": "ABC", "market_category": "G"}
    assert load(tmp_path, text, symbols=[entry]).symbols[0].market_category == "G"
    with pytest.raises(InvalidError, match="market_category = 'Y': expected one of"):
        load(tmp_path, text, symbols=[entry | {"market_category": "Y"}])


def test_a_listing_exchange_may_be_given_by_name(tmp_path, caplog):
    text = "Symbol,Listing Exchange\nA,NYSE Arca\nB,NASDAQ\nC,XNYS\nD,Moon\n"
    assert [listing.market_category for listing in load(tmp_path, text).symbols] == list("PQNQ")
    assert "line 5: the exchange 'Moon' is unknown" in caplog.text


# From Nasdaq's "Ticker Symbol Convention": the feed's suffix, then CQS's and CMS's
CONVENTION = """
- p PR, -A pA PRA, .A /A A, -$ p/WD PRWD, $ /WD WD, + /WS WS, +B /WS/B WSB, * /CL CL,
.A* /A/CL ACL, -* p/CL PRCL, -A* pA/CL PRACL, -A# pAw PRAWI, ! /EC EC, @ /PP PP, % /CV CV,
%* /CV/CL CVCL, .A% /A/CV ACV, -A% pA/CV PRACV, -A$ pA/WD PRAWD, ^ r RT, = /U U, # w WI,
^# rw RTWI, -# pw PRWI, .A# /Aw AWI, +# /WSw WSWI, ~ /TEST TEST
"""


@pytest.mark.parametrize("row", [row.strip() for row in CONVENTION.split(",")])
def test_each_suffix_of_nasdaqs_table_is_spelt_as_on_the_feed(tmp_path, row):
    feed, cqs, cms = row.split()
    for suffix in (feed, cqs, cqs.replace("/", "."), f" {cms}"):
        assert symbols(tmp_path, f"ZZ{suffix}") == [f"ZZ{feed}"], suffix


def test_a_bare_mark_goes_by_the_convention_of_its_list(tmp_path, caplog):
    assert symbols(tmp_path, "ABR^D", "TY^") == ["ABR-D", "TY-"]
    assert "'ABR^D' is listed as 'ABR-D'" in caplog.text
    assert symbols(tmp_path, "ABR$D", "TY$", "A.W", "A.R", "MKC.V") == [
        "ABR-D", "TY-", "A+", "A^", "MKC.V",
    ]  # fmt: skip
    assert symbols(tmp_path, "ABR-D", "GIG^", "A$") == ["ABR-D", "GIG^", "A$"]
    assert symbols(tmp_path, "ABR-PD", "A-WT", "A-UN", "B.PR.C") == ["ABR-D", "A+", "A=", "B-C"]


def test_the_screeners_download_is_read_with_one_warning_about_spellings(tmp_path, caplog):
    rows = "TY^,Ty Pfd,$44.50,-0.01,-0.05%,,US,,168,\nBRK/B,Brk,$498,1.20,0.2%,10.00,US,,5,\n"
    closes = [
        (listing.symbol, listing.previous_close)
        for listing in load(tmp_path, SCREENER + rows).symbols
    ]
    assert closes == [("TY-", px("44.50")), ("BRK.B", px("498"))]
    assert len(caplog.records) == 1


def test_every_symbol_of_a_real_feed_keeps_its_spelling(tmp_path, caplog):
    messages = binaryfile_messages("20190130-start-of-day.itch")
    real = [itch.decode(data).stock for data in messages if data[:1] == b"R"]
    assert len(real) > 8000 and symbols(tmp_path, *real) == real and caplog.text == ""


def test_a_scenario_may_name_a_symbol_as_its_list_does(tmp_path):
    scenario = load(
        tmp_path,
        "Symbol,Close\nABR^D,17\n",
        symbols=[{"symbol": "ABR^D", "luld_tier": 2}],
        steps=[{"command": "halt", "symbol": "ABR^D"}],
        accounts=[{"username": "A", "password": "b", "issuer_of": ["ABR^D"]}],
    )
    assert [(listing.symbol, listing.luld_tier) for listing in scenario.symbols] == [("ABR-D", 2)]
    assert (scenario.steps[0].command.symbol, *scenario.accounts[0].issuer_of) == ("ABR-D",) * 2


def test_a_list_with_both_spellings_still_opens(tmp_path, caplog):
    assert symbols(tmp_path, "ABR^D", "ABR-D") == ["ABR^D", "ABR-D"]
    assert "line 2: 'ABR^D' keeps its spelling" in caplog.text


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("Symbol,Close,Note\nABC,$5,432.10", "$5,432.10"),
        ("Symbol,Close,Note\nABC,5,432", "5,432"),
        ("Symbol,Close,Note\nABC,100,50", "100,50"),
        ("Symbol,Close,Volume\nABC,5,432.10", "5,432.10"),
        ("Symbol,Close,Round Lot\nABC,$5,432", "$5,432"),
        ("Symbol,Volume,Close,Note\nABC,1,200,7.50", "1,200"),
        ("Symbol,Close,Note\nABC,5.50,432", None),
        ("Symbol,Close,Round Lot\nABC,$5,100", None),
        ("Symbol,Close,LULD Tier\nABC,100,1", None),
        ("Symbol;Close;Note\nABC;$5;432.10", None),
    ],
)
def test_a_number_that_a_comma_may_have_split_is_named(tmp_path, caplog, text, number):
    load(tmp_path, text)
    if number:
        assert f"if {number!r} is one number" in caplog.text
    else:
        assert caplog.text == ""


@pytest.mark.parametrize(
    "heading", ["Closing", "Prev", "Settle", "PX", "Ref", "Schlusskurs", "Value", ""]
)
def test_a_column_that_could_be_the_close_is_named(tmp_path, caplog, heading):
    load(tmp_path, f"Symbol,Name,Volume,{heading}\nABC,Abc,500,10.50\n")
    [record] = caplog.records
    label = repr(heading) if heading else "column 4"
    assert f"no symbol gets a close from {label}" in record.message


@pytest.mark.parametrize("heading", ["Prior Close", "Adj Close", "Last"])
def test_a_second_column_that_could_be_the_close_is_named(tmp_path, caplog, heading):
    load(tmp_path, f"Symbol,Price,{heading}\nABC,10,11\n")
    assert f"the close is read from 'Price', and {heading!r} is not read" in caplog.text


@pytest.mark.parametrize("heading", ["LastSale", "PrevClose", "previousClose"])
def test_a_heading_needs_no_space_between_its_words(tmp_path, heading):
    assert load(tmp_path, f"Symbol,{heading}\nABC,7\n").symbols[0].previous_close == px("7")


def test_a_list_can_be_read_as_release_0_2_read_it(tmp_path):
    """The fingerprint is the one that release 0.2 gives this list, and keeps in its journals."""
    load(tmp_path, TRADED)
    then = ScenarioSource({"symbols_file": "list.csv"}, "day", tmp_path).load(OldSymbolReader())
    assert fingerprint(then) == "2e92409d681b60a61cfe0c7fd6f04c3727ed266b31eb60c21e49d4c196c91304"
