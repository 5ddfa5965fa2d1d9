"""Random streams over every procedure, judged by support.invariants."""

from collections import Counter
from functools import cache

import pytest

from support.itchfeed_witness import assert_itchfeed_agrees
from support.wild_flow import WildFlow

SEEDS = *range(26), 65, 104  # The last two reach the rarest cases.
LENGTH = 400
WANTED = [
    *(f"itch {letter}" for letter in "AFECXDUPQIJHKWhYBR"),
    *(f"ouch {letter}" for letter in "AUCEJMBDPITRX"),
    *(f"state {s}" for s in ("H T1", "Q T3", "P LUDP", "Q MWCQ", "H MWC3", "Q IPOQ", "Q IPOE")),
    *("liquidity H", "liquidity K", "canceled S", "canceled D", "extension 2", "refused"),
    *(f"liquidity {flag}" for flag in "OMCLkmuJi"),
    *(f"canceled {reason}" for reason in "QZHTEG"),
    *("printable C", "locked by post-only", "away_quote"),
    *("approve", "postpone", "schedule", "bands", "add_symbol", "hold", "operational_resume"),
]


@cache
def played(seed):
    return WildFlow(seed).play(LENGTH)


@pytest.mark.long
def test_the_invariants_hold_and_the_streams_reach_every_procedure():
    seen = sum((played(seed).audit.seen for seed in SEEDS), Counter())
    assert [what for what in WANTED if not seen[what]] == []


@pytest.mark.parametrize("seed", range(3))
def test_the_same_commands_give_the_same_bytes_and_itchfeed_agrees(seed):
    streams = WildFlow(seed).play(LENGTH).streams()
    assert streams == played(seed).streams()
    for message in streams[0]:
        assert_itchfeed_agrees(message)
