import hashlib
import subprocess
import sys
from itertools import islice

import pytest

from haltcross.gateway.sequencing.venue import protocol_of
from haltcross.protocol import itch
from haltcross.protocol.captures.detect import decode
from haltcross.protocol.fields import U32, Char
from haltcross.protocol.message import Message
from haltcross.tools.fuzz.cases import script_builder
from haltcross.tools.fuzz.cases.acts import PORTS, is_legal
from haltcross.tools.fuzz.cases.catalogue import Catalogue, recipes
from support.process import environment

EVERY_PORT = [(role, port) for role, ports in PORTS.items() for port in ports]


def cases(catalogue, port, count):
    return [catalogue.case(n) for n in islice(catalogue.numbers([port], (1, 1)), count)]


@pytest.mark.parametrize(("role", "port"), EVERY_PORT)
def test_every_kind_of_mutation_comes_before_any_repeats(role, port):
    kinds = {recipe.name for recipe in recipes(role, port)}
    assert {
        name for case in cases(Catalogue(role, 1), port, len(kinds)) for name in case.mutations
    } == kinds


@pytest.mark.parametrize(("role", "port"), EVERY_PORT)
def test_legal_cases_decode_and_refer_only_to_shares_that_are_open(role, port):
    for case in cases(Catalogue(role, 1, ("legal",)), port, 150):
        assert is_legal(case.acts)
        held = {}
        for act in case.acts:
            if act.kind in ("message", "lost"):
                m = decode(protocol_of(port), role == "gateway", act.data)
                if isinstance(m, itch.AddOrder | itch.OrderReplace):
                    held[getattr(m, "new_order_reference", None) or m.order_reference] = m.shares
                elif isinstance(m, itch.OrderExecuted | itch.OrderCancel):
                    held[m.order_reference] -= m.shares
        assert min(held.values(), default=0) >= 0


def test_shards_share_out_the_cases():
    catalogue = Catalogue("client", 1)
    shares = [list(islice(catalogue.numbers(["itch", "mold"], (i, 3)), 20)) for i in (1, 2, 3)]
    assert sorted(n for share in shares for n in share) == [
        n for n in range(150) if n % 5 in (2, 3)
    ]


def test_a_case_is_the_same_bytes_in_any_process():
    code = (
        "from haltcross.tools.fuzz.cases.catalogue import *\n"
        "for role in PORTS: print([Catalogue(role, 9).case(n).acts for n in range(0, 3000, 13)])"
    )
    runs = [
        subprocess.run(
            [sys.executable, "-c", code],
            env=environment() | {"PYTHONHASHSEED": seed, "PYTHONUNBUFFERED": ""},
            capture_output=True,
            check=True,
        )
        for seed in "12"
    ]
    assert len({hashlib.sha256(run.stdout).digest() for run in runs}) == 1
    assert Catalogue("gateway", 9).case(0) != Catalogue("gateway", 10).case(0)


def test_a_new_message_is_fuzzed_with_no_new_code(monkeypatch):
    class Novelty(Message, tag="z"):
        widgets: U32
        colour: Char

    monkeypatch.setitem(script_builder.FAMILIES, ("client", "itch"), itch.MESSAGES | {"z": Novelty})
    catalogue = Catalogue("client", 1, ("content", "legal"))  # An order that nothing has cached
    acts = [
        act
        for n in catalogue.numbers(["itch"], (1, 1), ends=True)
        for act in catalogue.case(n).acts
    ]
    assert {b"z\xff\xff\xff\xffN", b"z\0\0\0\1~"} <= {act.data for act in acts}
