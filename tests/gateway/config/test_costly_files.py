"""No small file may hang a reader or give a traceback."""

import base64
import json
import tomllib
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from haltcross.engine.errors import InvalidError
from haltcross.gateway.captures.recorded_scenario import SCENARIO_MARK, recorded_scenario
from haltcross.gateway.config.toml import parse_toml
from haltcross.gateway.endpoints import Endpoints
from haltcross.gateway.scenario_loader import parse_scenario, read_scenario
from haltcross.tools.certify.suite.cases import load_trials
from haltcross.tools.fuzz.findings import Finding

N = 300_000  # Long enough that anything quadratic would meet the tests' time limit


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('a = "' + '\\"' * N, "not valid TOML"),
        ("a = " + '"""\\' * N, "not valid TOML"),
        ("a = " + "'" * 3 + "'' " * N, "not valid TOML"),
        ("a =" + " " * N + "=" * N, "not valid TOML"),
        ("a." * N + "a = 1", "line 1: tables or lists are nested beyond the limit of 32"),
        ("\n[" + '"a" . ' * N + "a]", "line 2: tables or lists are nested beyond"),
        ("a = " + "[" * N, "nested beyond"),
        ("a = " + "{a=" * N, "nested beyond"),
        ("seed = 0x" + "f" * N, "over the limit of 1,000 characters"),
        ("speed = 1." + "1" * N, "over the limit of 1,000 characters"),
        ("speed = 1e" + "9" * 99, "not valid TOML"),
        (f"[[symbols]]\nsymbol = 'A'\nprevious_close = '{'1' * N}'", "previous_close"),
        ("[[steps]]\ncommand = [[1]]", "unknown command a list"),
    ],
    ids=lambda value: value[:20],
)
def test_a_costly_scenario_is_refused_with_a_short_message(text, cause):
    with pytest.raises(InvalidError, match=cause) as refusal:
        parse_scenario(text)
    assert len(str(refusal.value)) < 400


PIECES = ['"', "'", '"""', "'" * 3, "\\", "#", "\n", "a", " = ", "=10:30:00", ".", "[", "]", ","]


@settings(derandomize=True, max_examples=400)
@given(st.sampled_from(PIECES[:4]), st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_what_is_inside_a_string_stays_as_toml_reads_it(quote, inside):
    text = f"a = {quote}{inside}{quote}\nb = '=10:30:00'"
    try:
        expected = tomllib.loads(text)
    except ValueError:
        return
    assert parse_toml(text + "\nc = 9:30", "") == expected | {"c": "9:30"}


def test_many_prices_in_a_list_are_not_a_deep_key():
    assert len(parse_toml(f"a = [{'0.01, ' * 100}]", "")["a"]) == 100


CASE = '[[case]]\nname = "a"\ntitle = ""\nrule = ""\nsteps = [%s]'
ORDER = '{ command = "order", side = "buy", shares = 1, price = "%s" }'
CONNECT = '{ do = "connect", meanwhile = [%s] }'
MANY = "{ each = 10000, steps = [%s] }"


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        (
            MANY % (CONNECT % (MANY % (ORDER % 1))),
            "at most 10,000 steps",
        ),
        (MANY.replace("10000", f'["{"1" * 9999}"]') % (ORDER % ("{each}" * 9999)), "grows past"),
        (ORDER % ("=1" + "+1" * 999), "at most 1,000 characters"),
        (ORDER % ("=" + "(" * 400 + "1" + ")" * 400), "a formula has"),
        (ORDER % ("=" + "-" * 900 + "1"), "a formula has"),
    ],
    ids=lambda value: value[:20],
)
def test_a_costly_certification_case_is_refused(tmp_path, steps, cause):
    path = tmp_path / "a.toml"
    path.write_text(CASE % steps)
    with pytest.raises(InvalidError, match=cause):
        load_trials([path], 1)


@pytest.mark.parametrize("read", [Finding.read, Endpoints.read])
@pytest.mark.parametrize("text", ['{"a":' * N, '{"format": 1%s}' % ("0" * N)], ids=["deep", "long"])
def test_a_costly_finding_or_ready_file_is_refused(tmp_path, read, text):
    path = tmp_path / "a"
    path.write_text(text)
    with pytest.raises(InvalidError, match="is not a"):
        read(path)


@pytest.mark.parametrize(
    "read", [Finding.read, Endpoints.read, lambda path: read_scenario({"symbols_file": str(path)})]
)
def test_a_file_past_the_size_limit_is_refused(tmp_path, read):
    path = tmp_path / "a"
    with path.open("wb") as file:
        file.truncate((64 << 20) + 1)
    with pytest.raises(InvalidError, match="limit of 64 MiB"):
        read(path)


def test_a_symbol_list_of_too_many_empty_lines_is_refused(tmp_path):
    path = tmp_path / "a"
    path.write_text("symbol" + "\n" * (3 << 20))
    with pytest.raises(InvalidError, match="limit of 2,097,152 lines"):
        read_scenario({"symbols_file": str(path)})


@pytest.mark.parametrize(
    "table",
    [
        {"flow": 10**12},
        {"start": -1},
        {"symbols": [{"symbol": "\u4e2d"}]},
        {"symbols": [{"symbol": "A", "previous_close": 2**70}]},
    ],
)
def test_a_recording_whose_scenario_is_out_of_range_is_refused(table):
    comment = SCENARIO_MARK + base64.b64encode(zlib.compress(json.dumps([table, []]).encode()))
    with pytest.raises(InvalidError, match="the scenario recorded in it is damaged"):
        recorded_scenario([comment], "a")
