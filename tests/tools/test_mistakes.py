"""What a newcomer types either works, or gets an answer that says what would."""

import json
import re
import socket
import subprocess
from datetime import timedelta
from decimal import Decimal

import pytest

from haltcross.engine.errors import CommandError, InvalidError
from haltcross.protocol import itch
from haltcross.tools.blocking import run_exchange
from haltcross.tools.client import dollars
from support import process
from support.frames import add, blocks, frame, mold
from support.offline import ns
from support.process import HALTCROSS, environment, refusal, serve


def test_an_orders_side_and_terms_may_be_in_any_case(haltcross):
    order = haltcross.client("ALICE").enter("BUY", 100, "ABC", "99.50", display="Hidden")
    haltcross.order("ABC", "SELL", 100, "99.50")
    assert order.filled == 100


@pytest.mark.parametrize(
    ("mistake", "choice"),
    [
        (lambda exchange: exchange.address("ouch"), "ouch50, ouch42"),
        (lambda exchange: exchange.client("ALICE").enter("long", 100, "ABC", 1), "short_exempt"),
        (
            lambda exchange: exchange.client("ALICE").enter(
                "buy", 100, "ABC", 1, time_in_force="gtc"
            ),
            "extended",
        ),
        (
            lambda exchange: exchange.client("ALICE").enter("buy", 100, "ABC", 1, tif="ioc"),
            "time_in_force",
        ),
        (lambda exchange: exchange.client("ALICE").book("abc"), "did you mean 'ABC'"),
        (lambda exchange: exchange.client("ALICE", orders="ouch"), "ouch42"),
        (lambda exchange: exchange.client("ALISE"), "ALICE"),
        (lambda exchange: exchange.halt("abc"), "did you mean 'ABC'"),
        (lambda exchange: exchange.run("resume", "ABC"), "quote"),
        (lambda exchange: exchange.resume("ABC"), "quote"),
        (lambda exchange: exchange.status("abc"), "did you mean 'ABC'"),
        (lambda exchange: exchange.client("ALICE").cancel(1), "the order that `enter` returned"),
        (
            lambda exchange: exchange.client("ALICE").enter("buy", "ABC", 100, 1),
            '"buy", 100, "ABC"',
        ),
    ],
)
def test_a_wrong_name_is_answered_with_the_right_ones(haltcross, mistake, choice):
    with pytest.raises((CommandError, TypeError, AttributeError), match=choice):
        mistake(haltcross)


def test_a_wrong_port_or_symbol_is_still_a_key_error(haltcross):
    with pytest.raises(KeyError):
        haltcross.address("ouch")
    with pytest.raises(KeyError):
        haltcross.client("ALICE").book("NONE")


@pytest.mark.parametrize("price", ["0.0003", "0.50", "99.50", "199999.99"])
def test_an_integer_price_from_the_client_can_be_passed_back(haltcross, price):
    alice = haltcross.client("ALICE")
    wire = int(Decimal(price) * 10_000)
    order = alice.enter("buy", 100, "ABC", price)
    alice.replace(order, 200, order.price)
    assert (order.open, order.price, dollars(order.price)) == (200, wire, Decimal(price))
    second = alice.enter("buy", 100, "ABC", alice.book("ABC").bid)
    haltcross.order("ABC", "sell", 300, second.price)
    assert [fill[1:] for fill in order.fills + second.fills] == [(200, wire), (100, wire)]


def test_a_plain_number_in_the_wrong_unit_is_explained(haltcross):
    with pytest.raises(CommandError, match=r'in \$0\.0001, pass "99\.50"'):
        haltcross.client("ALICE").enter("buy", 100, "ABC", 995_000)


def test_ctl_and_the_shell_answer_each_mistake_with_a_hint(tmp_path):
    hints = {"resume ABC": "'quote'", "halt abc": "'ABC'", "advance 300": "--by 300"}
    answers = {
        "BUY 100 abc 500": "order 1",
        "sell 100 ABC @ 1.005": "order 2",
        "orders": "0 filled, rejected",
        "position ABC": "position ABC +",
        "buy 100": "buy takes shares, a symbol and a price",
        "buy 100 ABC 1 gtc": "gtc is not one of",
        "halt ABC": "`haltcross ctl halt`",
        "cancle 1": "'cancel'",
    }
    hints["order buy ABC 100 1"] = "Usage: order SYMBOL SIDE SHARES PRICE"
    with serve(tmp_path) as served:
        port = served.address("control")[1]
        assert process.haltcross("ctl", "--address", port, "status").returncode == 0
        for typed, hint in hints.items():
            assert hint in refusal(served.ctl(*typed.split()))
        shell = subprocess.run(
            [*HALTCROSS, "client", "--ready-file", served.ready_file],
            input="\n".join(answers) + "\n",
            capture_output=True,
            text=True,
            env=environment(),
        )
    output = shell.stdout.partition("  quit\n")[2] + shell.stderr
    assert [answer for answer in answers.values() if answer not in output] == []
    assert "You can type" not in output


def test_a_client_with_no_server_says_how_to_start_one(tmp_path):
    with socket.socket() as closed_port:
        closed_port.bind(("127.0.0.1", 0))
        ports = dict.fromkeys(["ouch50", "itch"], closed_port.getsockname()[1])
        accounts = [{"username": "ALICE", "password": "secret"}]
        ready = {"host": "127.0.0.1", "ports": ports, "accounts": accounts, "symbols": []}
        (tmp_path / "ready.json").write_text(json.dumps(ready))
        command = [*HALTCROSS, "client", "--ready-file", tmp_path / "ready.json"]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        with subprocess.Popen(command, **pipes, text=True, env=environment()) as shell:
            line = shell.stderr.readline()
            shell.kill()
    assert "run `haltcross serve`" in line


def test_a_title_in_another_code_page_is_not_garbled_without_a_word(tmp_path):
    (tmp_path / "a.toml").write_bytes('description = "Остановка торгов"\n'.encode("cp1251"))
    result = process.haltcross("demo", tmp_path / "a.toml")
    assert result.returncode == 0 and "UTF-8" in result.stderr


def test_a_house_order_is_cancelled_by_what_entering_it_returned(haltcross):
    order = haltcross.order("ABC", "buy", 100, 99)
    assert haltcross.status("ABC")["bid"] == "99.00"
    haltcross.cancel(order)
    assert haltcross.status("ABC")["bid"] is None


@pytest.mark.parametrize(
    ("name", "text", "fix"),
    [
        ("a.toml", '[symbols]\nsymbol = "ABC"', "[[symbols]]"),
        ("a.toml", '[[symbols]]\nsymbol = "ABC"\nspeed = 0', "speed belongs at the top"),
        ("a.toml", 'symbols = ["ABC"]', "write { symbol = ... }"),
        ("a.csv", "Symbol,Close\nABC,1", "`symbols_file`"),
    ],
)
def test_a_mistake_in_a_scenario_shows_its_fix(tmp_path, name, text, fix):
    (tmp_path / name).write_text(text)
    assert fix in refusal(process.haltcross("demo", tmp_path / name))


def test_the_banner_says_why_nothing_can_trade(tmp_path):
    (tmp_path / "a.toml").write_text('start = "1:30"')
    with serve(tmp_path, tmp_path / "a.toml") as served:
        served.ctl("status")
    assert "no [[symbols]]" in served.output and "taken from 04:00:00" in served.output


def test_hex_given_as_a_file_name_points_to_the_hex_option():
    assert "--hex" in refusal(process.haltcross("decode", "580000000700000064"))


def test_the_feed_goes_by_either_name_and_a_wrong_one_gets_the_choices(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(blocks([add(1)]))
    decoded = process.haltcross("decode", "--protocol", "itch", "--type", "ITCH:A", path)
    assert "A AddOrder" in decoded.stdout
    assert "ouch50, ouch42" in refusal(process.haltcross("decode", "--type", "ouch:A", path))
    wrong = process.haltcross("fuzz", "gateway", "--protocol", "fix").stderr
    assert "'--protocol': 'fix' is not one of 'ouch50'" in wrong


def test_a_midpoint_can_be_passed_back(haltcross):
    haltcross.order("XYZ", "buy", 100, "4.95")
    haltcross.order("XYZ", "sell", 100, "5.05")
    alice = haltcross.client()
    book = alice.book("XYZ")
    assert alice.enter("buy", 100, "XYZ", (book.bid + book.ask) // 2).price == 50_000
    assert alice.enter("buy", 100, "XYZ", (book.bid + book.ask) // 20_000).price == 50_000


def test_a_reject_has_a_name_and_a_refusal_a_short_traceback(haltcross):
    reason = haltcross.client().enter("buy", 100, "abc", "99").reject_reason
    assert (reason, reason.name) == (0x17, "INVALID_SYMBOL")
    with pytest.raises(InvalidError, match="or `market`") as caught:
        haltcross.order("ABC", "buy", 100, "MKT")
    assert {entry.path.name for entry in caught.traceback} == {"test_mistakes.py", "blocking.py"}
    assert haltcross.advance(by=timedelta(minutes=5))["time"] == "10:05:00"


def test_a_captures_own_abc_is_not_the_made_up_one(tmp_path):
    (tmp_path / "a").write_bytes(blocks([add(1, time=ns("10:00:00"))]))
    with run_exchange(capture=str(tmp_path / "a")) as exchange:
        symbols = exchange.status()["symbols"]
    closes = {name: stock["previous_close"] for name, stock in symbols.items()}
    assert closes == {"ABC": None, "XYZ": "25.00"}


@pytest.mark.parametrize(
    ("data", "fix"),
    [
        (rb'symbols_file = "C:\Users\me\list.csv"', "single quotes"),
        (rb'symbols_file = "data\list.csv"', "single quotes"),
        (b'description = "a = b"\nsymbols = [{ etp = true, symbol = ABC }]\n', 'write "ABC"'),
        (b"flow = True\n", "write true"),
        (b"description = \x93A\x94", "straight quotes"),
        (blocks([add(n) for n in range(200, 300)]), "serve --capture"),
    ],
    ids=range(6),
)
def test_a_file_that_is_not_toml_shows_its_fix(tmp_path, data, fix):
    (tmp_path / "a").write_bytes(data)
    assert fix in refusal(process.haltcross("serve", tmp_path / "a"))


@pytest.mark.parametrize(
    ("words", "fix"),
    [
        (("a", "--from", "7:00", "--to", "6:00"), "is after --to"),
        (("a", "--type", "j"), "there is J"),
        (("--hex", frame(mold(1, [add(1)])).hex()), "Ethernet frame"),
    ],
)
def test_a_mistake_in_decode_shows_its_fix(words, fix):
    assert fix in refusal(process.haltcross("decode", *words))


def test_decode_reads_a_buffer_as_node_prints_it():
    pasted = "<Buffer 58 00 00 00 07 00 00 00 64>"
    assert "CancelOrder" in process.haltcross("decode", "--hex", pasted).stdout


def test_a_binaryfile_without_its_adds_is_not_passed_in_silence(tmp_path):
    kinds = itch.OrderDelete(1, 0, 5, 7), itch.OrderReplace(1, 0, 5, 8, 9, 100, 100)
    (tmp_path / "a").write_bytes(
        blocks(map(itch.encode, [*kinds, itch.OrderCancel(1, 0, 5, 9, 1)]))
    )
    assert (
        "not seen added, and so are in no book: 3\n"
        in process.haltcross("audit", tmp_path / "a").stdout
    )
    assert "no sequence numbers" in process.haltcross("decode", "--summary", tmp_path / "a").stdout


def test_a_demo_with_no_end_says_where_it_stopped(tmp_path):
    (tmp_path / "a.toml").write_text('symbols = [{ symbol = "ABC" }]')
    assert "`end`" in process.haltcross("demo", tmp_path / "a.toml").stdout


def test_the_shell_explains_its_numbers_and_an_order_that_does_nothing(tmp_path):
    def shell(typed):
        command = [*HALTCROSS, "client", "--ready-file", served.ready_file]
        return subprocess.run(
            command, input=typed, capture_output=True, text=True, timeout=60
        ).stdout

    (tmp_path / "a.toml").write_text('start = "08:00"\nspeed = 0\nsymbols = [{ symbol = "ABC" }]')
    with serve(tmp_path, tmp_path / "a.toml") as served:
        first = shell("buy 1 ABC market\nbuy 1 ABC 10\nbuy 1 ABC 11 extended\n")
        second = shell("cancel 1\ncancel 1\n")
    assert "only for a cross" in first and first.count("waits for 09:30") == 1
    assert "in this shell" not in first and "waits" not in second
    assert re.search(r"Accepted user_ref_num=2 .*\(order 1 in this shell\)", second)
    assert "Canceled user_ref_num=2" in second and "order 1 has nothing open" in second


@pytest.mark.parametrize("path", ["a\\u0000b", "*/" * 2000], ids=["nul", "deep"])
def test_a_capture_name_that_cannot_be_a_path_is_refused(tmp_path, path):
    (tmp_path / "a.toml").write_text(f'capture = "{path}"')
    assert "cannot be the path" in refusal(process.haltcross("demo", tmp_path / "a.toml"))
