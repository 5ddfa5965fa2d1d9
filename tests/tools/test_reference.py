"""The message reference, and `decode --hex`."""

import re

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.tools.reference.explaining import explain, read_hex
from haltcross.tools.reference.pages import PAGES, page
from support.docs import text
from support.needs import samples
from support.process import haltcross, refusal

CANCEL = bytes.fromhex("58 00000007 00000064")


def messages_on(protocol):
    """Yield the direction, name, table rows and example of each message on a protocol's page."""
    first, heading, rest = text(f"messages-{protocol}.md").partition("## From the exchange")
    parts = [(True, first), (False, rest)] if heading else [(False, first)]
    for inbound, part in parts:
        for name, body in re.findall(r"(?s)### `.` (\w+)\n(.*?```\n)(?:\n|$)", part):
            rows = re.findall(r"(?m)^\| (\d+) \| (\d+|varies) \|", body)
            example = "".join(re.findall(r"(?m)^[0-9a-f]{2}(?: [0-9a-f]{2})*$", body))
            yield inbound, name, rows, bytes.fromhex(example)


@pytest.mark.parametrize("protocol", PAGES)
def test_the_pages_are_those_that_the_layouts_give(protocol):
    assert text(f"messages-{protocol}.md") == page(protocol), "run `make reference`"


@pytest.mark.parametrize("protocol", PAGES)
def test_each_example_fills_its_table_and_is_explained_as_its_own_type(protocol):
    messages = list(messages_on(protocol))
    assert len(messages) == sum(map(len, PAGES[protocol].sections.values()))
    for inbound, name, rows, example in messages:
        reached = 0
        for offset, size in rows:
            assert int(offset) == reached
            reached += int(size) if size.isdigit() else 0
        assert rows[-1][1] == "varies" or len(example) in (reached, int(rows[-1][0])), name
        if protocol != "soup":
            assert f" {name} " in explain(example, protocol, inbound)[0]


def test_real_messages_are_explained_with_every_byte_and_known_codes():
    data = (samples() / "binaryfile" / "20200130-AAPL-premarket.itch").read_bytes()
    seen = {}  # The last message of each type
    start = 0
    while length := int.from_bytes(data[start : start + 2]):
        seen[data[start + 2]] = data[start + 2 : start + 2 + length]
        start += 2 + length
    assert len(seen) > 5
    for message in seen.values():
        lines = explain(message, "itch50", None)
        assert "".join(line.split()[2] for line in lines[2:]) == message.hex()
        assert "not a known code" not in "".join(lines)


@pytest.mark.parametrize(
    "pasted",
    [
        "580000000700000064",
        repr(CANCEL),
        "58:00:00:00:07:00:00:00:64",
        "0x58, 0x00, 0x00, 0x00, 0x07, 0x00, 0x00, 0x00, 0x64",
        r"\x58\x00\x00\x00\x07\x00\x00\x00\x64",
        "00000000: 5800 0000 0700 0000 64                   X.......d",
        "0000   58 00 00 00 07 00 00 00 64                        X.......d",
        "00000000  58 00 00 00 07 00 00 00  64                       |X.......d|\n00000009",
    ],
)
def test_hex_is_read_as_other_tools_print_it(pasted):
    assert read_hex(pasted) == CANCEL


@pytest.mark.parametrize("wrapping", [b"", b"U", b"\0\x09", b"\0\x0aU"])
def test_a_message_is_found_in_its_packet(wrapping):
    lines = explain(wrapping + CANCEL, None, None)
    assert lines[-2].split() == ["1", "user_ref_num", "00000007", "7"]


def test_a_password_is_not_shown():
    shown = "".join(explain(b"\0/LALICE secret    " + b"1".rjust(30), None, None))
    assert "ALICE" in shown and "secret" not in shown and b"secret".hex() not in shown


def test_any_cut_of_any_example_is_explained_or_refused():
    refused = 0
    examples = [example for protocol in PAGES for *_, example in messages_on(protocol)]
    for example in examples:
        for length in range(1, len(example)):
            try:
                assert explain(example[:length], None, None)
            except InvalidError:
                refused += 1
    assert refused > 1000


@pytest.mark.parametrize(
    ("pasted", "cause"),
    [("5g", "'g' is not"), ("580", "two digits"), ("5800", "CancelOrder takes 9 or more")],
)
def test_bad_hex_is_refused_with_its_cause(pasted, cause):
    assert cause in refusal(haltcross("decode", "--hex", pasted))
