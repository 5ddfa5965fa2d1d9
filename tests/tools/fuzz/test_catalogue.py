"""The numbered cases: what they hold, and that a number always gives the same one."""

import hashlib
import subprocess
import sys
from dataclasses import replace
from itertools import islice

import pytest

from haltcross.protocol import itch, protocols
from haltcross.protocol.errors import UnknownProtocolError
from haltcross.protocol.fields import U32, Char
from haltcross.protocol.message import Message
from haltcross.tools.fuzz.cases.acts import is_legal
from haltcross.tools.fuzz.cases.catalogue import Catalogue, case_generators
from haltcross.tools.fuzz.cases.ports import PORTS, message_classes
from haltcross.tools.fuzz.state.histories import Histories
from support.process import environment

EVERY_PORT = [(role, port) for role, ports in PORTS.items() for port in ports]


def first_cases(catalogue, port, count):
    return [catalogue.case(number) for number in islice(catalogue.numbers([port], (1, 1)), count)]


@pytest.mark.parametrize(("role", "port"), EVERY_PORT)
def test_every_kind_of_mutation_comes_before_any_repeats(role, port):
    names = {generator.name for generator in case_generators(role, port)}
    cases = first_cases(Catalogue(role, 1), port, len(names))
    assert {name for case in cases for name in case.mutations} == names


@pytest.mark.parametrize(("role", "port"), EVERY_PORT)
def test_legal_cases_decode_and_refer_only_to_shares_that_are_open(role, port):
    protocol = protocols.port_named(port).protocol
    for case in first_cases(Catalogue(role, 1, ("legal",)), port, 150):
        assert is_legal(case.acts)
        open_shares = {}
        for act in case.acts:
            if act.kind not in ("message", "lost"):
                continue
            message = protocol.decode(act.data, inbound=role == "gateway")
            if isinstance(message, itch.AddOrder):
                open_shares[message.order_reference] = message.shares
            elif isinstance(message, itch.OrderReplace):
                open_shares[message.new_order_reference] = message.shares
            elif isinstance(message, itch.OrderExecuted | itch.OrderCancel):
                open_shares[message.order_reference] -= message.shares
        assert min(open_shares.values(), default=0) >= 0


def test_the_shards_together_hold_each_case_once():
    catalogue = Catalogue("client", 1)
    numbers = []
    for shard in ((1, 3), (2, 3), (3, 3)):
        numbers += islice(catalogue.numbers(["itch", "mold"], shard), 20)
    assert sorted(numbers) == [number for number in range(150) if number % 5 in (2, 3)]


def test_a_case_is_the_same_bytes_in_any_process():
    code = (
        "from haltcross.tools.fuzz.cases.catalogue import *\n"
        "for role in PORTS: print([Catalogue(role, 9).case(n).acts for n in range(0, 3000, 13)])"
    )
    runs = [
        subprocess.run(
            [sys.executable, "-c", code],
            env=environment() | {"PYTHONHASHSEED": hash_seed, "PYTHONUNBUFFERED": ""},
            capture_output=True,
            check=True,
        )
        for hash_seed in "12"
    ]
    assert len({hashlib.sha256(run.stdout).digest() for run in runs}) == 1
    assert Catalogue("gateway", 9).case(0) != Catalogue("gateway", 10).case(0)


def test_a_new_message_is_fuzzed_with_no_new_code(monkeypatch):
    class Novelty(Message, tag="z"):
        widgets: U32
        colour: Char

    monkeypatch.setitem(itch.MESSAGES, "z", Novelty)
    # No other test lists the levels in this order, so their generators have not been cached.
    catalogue = Catalogue("client", 1, ("content", "legal"))
    numbers = catalogue.numbers(["itch"], (1, 1), ends=True)
    sent = {act.data for number in numbers for act in catalogue.case(number).acts}
    assert {b"z\xff\xff\xff\xffN", b"z\0\0\0\1~"} <= sent


@pytest.mark.parametrize("is_described", [False, True])
@pytest.mark.parametrize("role", PORTS)
def test_a_port_that_has_no_cases_is_refused_and_not_taken_for_itch(
    monkeypatch, role, is_described
):
    if is_described:
        port = protocols.PortDescription("fix42", replace(protocols.OUCH42, name="fix42"), "FIX")
        monkeypatch.setitem(protocols.PORTS, "fix42", port)
    attempts = [
        lambda: message_classes(role, "fix42"),
        lambda: case_generators(role, "fix42"),
        lambda: next(Catalogue(role, 1).numbers(["fix42"], (1, 1))),
        lambda: next(Histories(1, []).numbers(["fix42"], (1, 1), ends=True)),
    ]
    for attempt in attempts:
        with pytest.raises(UnknownProtocolError, match="fuzzing for the port 'fix42'"):
            attempt()
