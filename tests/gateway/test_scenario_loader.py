"""Loading a scenario, and the errors that a mistaken one gives."""

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.gateway.scenario_loader import load_scenario, shipped

ABC = 'symbols = [{ symbol = "ABC" }]\n'


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("sped = 1", ["'sped'", "nearest known one is 'speed'"]),
        ("speed = -1", ["speed = -1"]),
        ("speed = nan", ["speed = NaN"]),
        ('start = "noon"', ["start = 'noon'"]),
        ('rules = "1999"', ["rules = '1999'", "'2025'"]),
        ("\n", ["the file is empty"]),
        ("speed = ", ["not valid TOML"]),
        ('symbols = "ABC"', ["symbols = 'ABC'", "expected a list"]),
        ('symbols = [{ symbol = "a\\nb" }]', ["symbols[1]", "symbol = 'a\\nb'"]),
        ('symbols = [{ symbol = "A", previous_close = "1.00001" }]', ["close = '1.00001'"]),
        ('symbols = [{ symbol = "A" }, { symbol = "A" }]', ["symbols[2]", "'A' repeats"]),
        ('accounts = [{ username = "TOOLONG", password = "x" }]', ["username = 'TOOLONG'"]),
        ('accounts = [{ username = "A" }]', ["accounts[1]", "password is missing"]),
        (ABC + 'steps = [{ command = "halt", symbol = "ABD" }]', ["steps[1]", "'ABD'", "'ABC'"]),
        (ABC + 'steps = [{ at = 09:00:00, command = "halt" }]', ["at = 09:00:00", "before"]),
        ('steps = [{ command = "advance", by = 1 }]', ["steps[1]", "command = 'advance'"]),
    ],
)
def test_an_error_is_one_line_with_the_file_key_and_value(tmp_path, text, parts):
    path = tmp_path / "day.toml"
    path.write_text(text)
    with pytest.raises(InvalidError) as caught:
        load_scenario(path)
    [line] = str(caught.value).splitlines()
    assert line.startswith(f"{path}: ")
    assert [part for part in parts if part not in line] == []


def test_a_mistyped_name_gets_the_nearest_one():
    with pytest.raises(InvalidError, match="nearest known one is 'news-halt'"):
        load_scenario("news-hlat")


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_scenario_loads_and_describes_itself(name):
    assert load_scenario(name).description
