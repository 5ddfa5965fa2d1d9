"""`fuzz gateway` on our own exchange: its control port, and what an input costs."""

from functools import lru_cache
from time import thread_time

import pytest

from haltcross.engine.commands.halts import HaltStock
from haltcross.gateway.endpoints import Login
from haltcross.gateway.translation.orders.ouch50 import terms
from haltcross.gateway.translation.orders.port import OrderPort
from haltcross.tools.bench.growth.floor import Floor
from haltcross.tools.fuzz.cases.control import KINDS
from haltcross.tools.fuzz.cases.floods import FLOODS
from haltcross.tools.fuzz.cases.own import CONTROL_FIRST, FLOODS_FIRST, OwnCatalogue
from haltcross.tools.fuzz.gateways.choosing import open_gateway_target
from haltcross.tools.fuzz.gateways.invariants import broken_invariant
from haltcross.tools.fuzz.target import Patience

CASES = OwnCatalogue("gateway", 1)


def flood(name):
    return CASES.case(FLOODS_FIRST + [each[1] for each in FLOODS].index(name)).acts


async def verdict_on(acts):
    async with open_gateway_target(None, None, Login("", ""), [], Patience(60)) as rig:
        return await rig.play(acts)


async def test_a_refused_appendage_that_is_kept_is_a_finding_and_none_is(monkeypatch):
    acts = flood("a long appendage of wide options")[-1:]
    assert await verdict_on(acts) is None
    monkeypatch.setattr(terms, "instructions", lru_cache(1024)(terms.instructions))
    assert "a refused input left" in (await verdict_on(acts)).text


async def test_a_request_that_holds_the_exchange_is_a_finding(monkeypatch):
    def dawdle(*_):
        ends = thread_time() + 0.06
        while thread_time() < ends:
            pass

    monkeypatch.setattr(OrderPort, "_send_reject", dawdle)
    verdict = await verdict_on(flood("a long appendage of wide options")[-1:])
    assert (verdict.kind, "held the exchange" in verdict.text) == ("cost", True)


@pytest.mark.meets_a_bug
async def test_an_error_behind_the_control_port_is_a_crash_though_it_is_contained(monkeypatch):
    monkeypatch.setattr(HaltStock, "run", lambda *_: 1 // 0)
    cases = OwnCatalogue("gateway", 1, ("legal",))
    verdict = await verdict_on(cases.case(CONTROL_FIRST + KINDS.index("halt")).acts)
    assert (verdict.kind, "ZeroDivisionError" in verdict.text) == ("crash", True)


def test_a_default_run_has_every_flood_and_every_kind_of_request():
    numbers = list(CASES.numbers(["ouch50", "ouch42", "control"], (1, 1), ends=True))
    assert len(set(numbers)) == len(numbers)
    assert sum(number >= FLOODS_FIRST for number in numbers) == len(FLOODS)
    controls = [CASES.case(n) for n in numbers if CONTROL_FIRST <= n < FLOODS_FIRST]
    assert {case.acts[-1].label for case in controls} == set(KINDS)


def test_a_post_only_order_may_lock_a_hidden_one():
    """Rule 4702(b)(4)."""
    floor = Floor()
    floor.enter("B", 100, 10**6, display="N")
    floor.enter("S", 100, 10**6, post_only="P")
    assert floor.sequencer.market.stocks["ABC"].book.is_crossed
    assert broken_invariant(floor.sequencer) is None
