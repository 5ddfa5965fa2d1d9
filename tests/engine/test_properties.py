"""Random command streams, judged from the wire by support.audit."""

import os
import subprocess
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

from haltcross.engine.book import BookSide
from haltcross.engine.halts import halt
from haltcross.engine.halts.collared import CollaredHalt
from haltcross.engine.halts.news import NewsHalt
from haltcross.gateway.translation.feed import Feed
from support.random_flow import Flow

SEEDS = range(32)
LENGTH = 300


@cache
def played(seed):
    return Flow(seed).play(LENGTH)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_passes_the_audit_and_itchfeed_agrees(seed):
    played(seed).audit.check_witness()


def test_the_streams_reach_every_kind_of_message_refusal_and_extension():
    seen = sum((played(seed).audit.seen for seed in SEEDS), Counter())
    wanted = [
        *(f"itch {letter}" for letter in "AFECXDUPQIJH"),
        *(f"ouch {letter}" for letter in "AUCEJM"),
        *(f"{what}extension {n}" for what in ("", "release after ") for n in range(3)),
        *("market order imbalance", "rejected", "ignored", "refused"),
    ]
    assert [what for what in wanted if not seen[what]] == []
    assert seen["itch Q"] >= len(SEEDS)


def test_the_same_commands_give_the_same_bytes():
    assert Flow(0).play(LENGTH).digest() == played(0).digest() != played(4).digest()


@pytest.mark.parametrize("hash_seed", ["1", "2"])
def test_another_process_gives_the_same_bytes(hash_seed):
    code = f"from support.random_flow import Flow; print(Flow(1).play({LENGTH}).digest())"
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"PYTHONHASHSEED": hash_seed},
        text=True,
    )
    assert printed.strip() == played(1).digest()


def queue_first(add):
    """Wrap `BookSide.add`, so that a hidden order goes to the front of its queue."""

    def faulty(side, order):
        add(side, order)
        if not order.shown:
            side._levels[order.price].hidden.move_to_end(order, last=False)

    return faulty


def do_nothing(function):
    """Return a stand-in for a function, which does nothing and returns None."""
    return lambda *arguments: None


def shift_anchor(find_price):
    return lambda buys, sells, anchor: find_price(buys, sells, anchor + 300)


def double_result(function):
    return lambda *arguments: 2 * function(*arguments)


# What to patch, a wrapper that spoils it, and what the audit must then say.
FAULTS = {
    "hidden orders jump the queue": (BookSide, "add", queue_first, "fills differ"),
    "deletes are not published": (Feed, "removed", do_nothing, "books differ"),
    "crosses are not printed": (Feed, "cross_printed", do_nothing, "while halted"),
    "the anchor is wrong": (halt, "find_price", shift_anchor, "NOII differs"),
    "imbalances are ignored": (
        CollaredHalt,
        "order_imbalance",
        do_nothing,
        "released with an order imbalance",
    ),
    "steps are doubled": (NewsHalt, "step", double_result, "collars"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_audit_catches_a_planted_fault(fault, monkeypatch):
    owner, name, spoil, complaint = FAULTS[fault]
    monkeypatch.setattr(owner, name, spoil(getattr(owner, name)))
    with pytest.raises(AssertionError, match=complaint):
        for seed in SEEDS:
            Flow(seed).play(LENGTH)
