"""The symbols that a market lists for a capture."""

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.gateway.captures.recorded_scenario import recorded_scenario, scenario_comments
from haltcross.gateway.scenario_loader import read_scenario
from haltcross.protocol import itch
from support.frames import add, blocks
from support.offline import OfflineExchange, ns
from support.process import serve

TEN = ns("10:00:00")


def capture(folder, category="Q", status="N", more=()):
    """Write a capture that lists ABC, adds an order and then holds `more`. Return its path."""
    terms = category, status, 100, "N", "C", "Z", "P", "N", "N", "1", "N", 0, "N"
    listed = itch.StockDirectory(1, 0, TEN, "ABC", *terms)
    (folder / "day").write_bytes(blocks([itch.encode(listed), add(1), *map(itch.encode, more)]))
    return str(folder / "day")


@pytest.mark.parametrize("letter", "FLx7")
def test_a_category_that_is_not_nasdaqs_is_listed_elsewhere_and_published(tmp_path, letter):
    scenario = read_scenario({"capture": capture(tmp_path, letter, "X")})
    assert scenario.symbols[0].is_listed_elsewhere
    [listed] = (m for m in map(itch.decode, OfflineExchange(scenario).feed.raw()) if m.type == "R")
    assert (listed.market_category, listed.financial_status) == (letter, "X")
    assert recorded_scenario(scenario_comments(scenario), "a recording") == scenario


@pytest.mark.parametrize(
    "message",
    [
        itch.TradingAction(1, 0, TEN + 5, "ABC", "Z", " ", "T1"),
        itch.AddOrder(1, 0, TEN + 5, 2, "Z", 100, "ABC", 10**6),
        itch.CrossTrade(1, 0, TEN + 5, 100, "ABC", 10**6, 1, "Z"),
        itch.RegShoRestriction(1, 0, TEN + 5, "ABC", "Z"),
        itch.OperationalHalt(1, 0, TEN + 5, "ABC", "Q", "Z"),
        itch.MwcbStatus(0, 0, TEN + 5, "Z"),
    ],
)
def test_a_message_with_an_unknown_code_is_counted(tmp_path, log, message):
    OfflineExchange(read_scenario({"capture": capture(tmp_path, more=[message])})).advance("10:01")
    assert f"{type(message).__name__} messages with a code that is unknown here: 1" in log.text


def test_serve_starts_with_a_warning_if_one_chosen_symbol_is_missing(tmp_path):
    with serve(tmp_path, "--capture", capture(tmp_path), "--symbol", "ABC,QQQ") as served:
        assert served.endpoints["symbols"] == ["ABC"]
        assert served.ctl("advance", "--by", 5).returncode == 0
    assert served.log.count("no message is about QQQ") == 1


def test_a_capture_is_refused_if_every_chosen_symbol_is_missing(tmp_path):
    with pytest.raises(InvalidError, match="no message is about QQQ, SPY"):
        read_scenario({"capture": capture(tmp_path), "capture_symbols": ["QQQ", "SPY"]})
