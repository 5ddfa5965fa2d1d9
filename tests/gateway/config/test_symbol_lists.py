"""Symbol lists and scenarios, as spreadsheets and editors save them."""

import random
import struct
from collections import Counter

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.gateway.scenario_loader import load_scenario
from support.needs import samples
from support.offline import OfflineExchange, ns, px

PLAIN = "Symbol,Name,Close\nABC,Caf\u00e9 Inc,1100.50\nNA,Nano,7\nTRUE,TrueCar,0.5\n"


def load(folder, data, more=""):
    (folder / "list.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    (folder / "day.toml").write_text(f'symbols_file = "list.csv"\n{more}')
    return load_scenario(folder / "day.toml")


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", ";").replace(".", ",").replace("1100", "1.100"),
        PLAIN.replace("1100.50", "1.10050E+03").replace(",7", ",7.0"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN.replace("Symbol", "TICKER").replace("Close", "previous close"),
        "Closes, by symbol,\n\n" + PLAIN.replace("\n", "\n,,\n"),
        PLAIN.replace("1100.50", '"$1,100.50"'),
    ],
)
def test_a_list_reads_alike_however_it_was_saved(tmp_path, data):
    loaded = [(listing.symbol, listing.previous_close) for listing in load(tmp_path, data).symbols]
    assert loaded == [("ABC", px("1100.50")), ("NA", px("7")), ("TRUE", px("0.50"))]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("ABC,100\n", "has the heading Symbol or Ticker"),
        ("Symbol,Close\n", "no symbols under the headings"),
        ("Symbol,Clsoe\nABC,1\n", "line 1: the heading 'Clsoe' is unknown"),
        ("Symbol,Close,Price\nABC,1,2\n", "one of two that give previous_close"),
        ("Symbol,Close\nABC,1\n\nABC,2\n", "line 4: 'ABC' repeats line 2"),
        ("Symbol,Close\nABC,100,50\n", "line 2: 3 values under 2 headings"),
        ("Symbol;Close\nABC;1,234\n", "line 2: previous_close = '1,234' could be read in two"),
        ("Symbol;Close\nA;1,5\nB;1.234\n", "line 3: previous_close = '1.234' could be read in two"),
        ("Symbol,Close\nABC,ten\n", "line 2: previous_close = 'ten'"),
        ("Symbol,Close\n,10\n", "line 2: symbol is missing"),
        ('Symbol,Name\nA,"open\nB,x\n', "unexpected end of data"),
        ("Symbol,Close\nABC,1\nTotal,1\n", "line 3: symbol = 'Total'"),
        (b"PK\3\4", "workbook"),
    ],
)
def test_an_error_in_a_list_names_its_line_and_cause(tmp_path, data, cause):
    with pytest.raises(InvalidError, match=r"list\.csv") as caught:
        load(tmp_path, data)
    assert cause in str(caught.value)


def test_the_scenario_adds_to_the_list_and_sets_its_keys(tmp_path):
    more = 'symbols = [{ symbol = "NEW" }, { symbol = "NA", luld_tier = 2 }]'
    loaded = [
        (s.symbol, s.previous_close, s.luld_tier) for s in load(tmp_path, PLAIN, more).symbols
    ]
    assert loaded[1:] == [("NA", px("7"), 2), ("TRUE", px("0.5"), None), ("NEW", None, None)]


def test_nasdaqs_own_list_reaches_the_directory(tmp_path):
    data = (samples() / "symbols" / "nasdaqlisted-20250721.txt").read_bytes()
    rows = [line.split("|") for line in data.decode().splitlines()[1:-1]]
    exchange = OfflineExchange(load(tmp_path, data))
    directory = [m for m in map(exchange.feed._decode, exchange.feed.raw()) if m.type == "R"]
    assert [
        (m.stock, m.market_category, m.financial_status, m.round_lot_size, m.etp_flag)
        for m in directory
    ] == [(row[0], row[2], row[4], int(row[5]), row[6] or "N") for row in rows]
    assert Counter(m.authenticity for m in directory) == {"P": 4965, "T": 8}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("time", ["13:30", '"13:30"', "13:30:00", '"13:30:00"'])
@pytest.mark.parametrize("price", ["100.5", "100.50", '"$100.50"'])
def test_a_scenario_reads_alike_however_it_was_typed(tmp_path, encoding, time, price):
    text = f"""description = "Caf\u00e9 at = 9:30" # it's = 9:30\r\nstart = {time}\r\n"""
    text += f'symbols = [{{ symbol = "ABC", previous_close = {price} }}]\r\n'
    (tmp_path / "day.toml").write_bytes(text.encode(encoding))
    loaded = load_scenario(tmp_path / "day.toml")
    assert (loaded.start, loaded.symbols[0].previous_close) == (ns("13:30:00"), px("100.50"))
    assert loaded.description == "Caf\u00e9 at = 9:30"


@pytest.mark.parametrize("symbol", ["BRK/A", "BRK A", "BRK.A"])
def test_a_class_of_shares_is_spelt_as_on_the_feed(tmp_path, symbol):
    assert [listing.symbol for listing in load(tmp_path, f"Symbol\n{symbol}\n").symbols] == [
        "BRK.A"
    ]


def test_otherlisted_gives_the_feeds_symbols_with_their_exchanges_and_lots(tmp_path):
    listings = load(
        tmp_path,
        "ACT Symbol|Security Name|Exchange|CQS Symbol|ETF|Round Lot Size|Test Issue|NASDAQ Symbol\n"
        "ABC$D|Abc Preferred D|N|ABCpD|N|100|N|ABC-D\n"
        "FUND|A Fund|P|FUND|Y|40|N|FUND\n"
        "File Creation Time: 0721202518:01||||||\n",
    ).symbols
    loaded = [
        (listing.symbol, listing.market_category, listing.etp, listing.round_lot)
        for listing in listings
    ]
    assert loaded == [("ABC-D", "N", False, 100), ("FUND", "P", True, 40)]


def test_a_tier_or_an_exchange_that_is_not_read_is_named(tmp_path, log):
    load(tmp_path, "Symbol,Close,Tier\nABC,100,1\n")
    assert "no symbol gets price bands from 'Tier'" in log.text
    load(tmp_path, "Symbol,Exchange\nFUND,ARCA\n")
    assert "'Exchange' is not read" in log.text and "listed on Nasdaq" in log.text


@pytest.mark.parametrize("form", "fd")
def test_a_close_that_went_through_a_float_is_what_it_was(tmp_path, form):
    rng = random.Random(20)
    prices = [100 * rng.randrange(100, 10 ** rng.randint(3, 7)) for _ in range(500)]
    prices += [rng.randrange(1, 10_000) for _ in range(200)]
    floats = (struct.unpack(form, struct.pack(form, price * 0.0001))[0] for price in prices)
    rows = "".join(f"S{n},{close!r}\n" for n, close in enumerate(floats))
    assert [x.previous_close for x in load(tmp_path, f"Symbol,Close\n{rows}").symbols] == prices


def test_a_close_that_the_wire_cannot_carry_is_left_out_with_a_warning(tmp_path, caplog):
    [listing] = load(tmp_path, "Symbol,Close\nBRK/A,712000.00\n").symbols
    assert listing.previous_close is None and "line 2: a price cannot be 712000.00" in caplog.text


@pytest.mark.parametrize("space", "\u00a0\u2009\u202f\u3000")
def test_an_odd_space_in_the_scenario_is_a_space_except_in_text(tmp_path, space):
    scenario = load(tmp_path, PLAIN, f'{space}description{space}={space}"a{space}b"\n')
    assert scenario.description == f"a{space}b"


@pytest.mark.parametrize("close", ["510,05999755859375", "5.1005999755859375E+02"])
def test_float_noise_is_removed_from_a_close_in_a_spreadsheets_notation(tmp_path, close):
    assert load(tmp_path, f"Symbol;Close\nABC;{close}\n").symbols[0].previous_close == px("510.06")


@pytest.mark.parametrize("heading", ["Last", "Adj Close"])
def test_a_price_column_that_is_not_read_is_named(tmp_path, caplog, heading):
    assert load(tmp_path, f"Symbol,{heading}\nABC,1\n").symbols[0].previous_close is None
    assert f"no symbol gets a close from {heading!r}" in caplog.text


@pytest.mark.parametrize(
    ("row", "is_warned_of"),
    [("5,432.10,", True), ("$5,432,,", True), ('"5,432.10",,', False), ("5,432", False)],
)
def test_a_price_that_a_comma_may_have_split_is_named(tmp_path, log, row, is_warned_of):
    load(tmp_path, f"Symbol,Close,Volume\nBKNG,{row}\n")
    assert ("line 2: previous_close is read as" in log.text) == is_warned_of


@pytest.mark.parametrize(
    ("entry", "is_warned_of"),
    [
        ('symbol = "TREU", etp = true', True),
        ('symbol = "TRUE", etp = true', False),
        ('symbol = "TREU", previous_close = 9', False),
    ],
)
def test_a_symbol_that_may_be_misspelt_beside_the_list_is_named(tmp_path, log, entry, is_warned_of):
    load(tmp_path, PLAIN, f"symbols = [{{ {entry} }}]")
    assert ("with no close; the nearest known one is 'TRUE'" in log.text) == is_warned_of
