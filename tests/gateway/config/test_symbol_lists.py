from collections import Counter

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.gateway.scenario_loader import load_scenario
from support.floor import Floor, ns, px
from support.needs import samples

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
    found = [(each.symbol, each.previous_close) for each in load(tmp_path, data).symbols]
    assert found == [("ABC", px("1100.50")), ("NA", px("7")), ("TRUE", px("0.50"))]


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
def test_a_fault_names_its_line_and_cause(tmp_path, data, cause):
    with pytest.raises(InvalidError, match=r"list\.csv") as caught:
        load(tmp_path, data)
    assert cause in str(caught.value)


def test_the_scenario_adds_to_the_list_and_sets_its_keys(tmp_path):
    more = 'symbols = [{ symbol = "NEW" }, { symbol = "NA", luld_tier = 2 }]'
    found = [(s.symbol, s.previous_close, s.luld_tier) for s in load(tmp_path, PLAIN, more).symbols]
    assert found[1:] == [("NA", px("7"), 2), ("TRUE", px("0.5"), None), ("NEW", None, None)]


def test_nasdaqs_own_list_reaches_the_directory(tmp_path):
    data = (samples() / "symbols" / "nasdaqlisted-20250721.txt").read_bytes()
    rows = [line.split("|") for line in data.decode().splitlines()[1:-1]]
    floor = Floor(load(tmp_path, data))
    directory = [m for m in map(floor.feed._decode, floor.feed.raw()) if m.type == "R"]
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
    found = load_scenario(tmp_path / "day.toml")
    assert (found.start, found.symbols[0].previous_close) == (ns("13:30:00"), px("100.50"))
    assert found.description == "Caf\u00e9 at = 9:30"
