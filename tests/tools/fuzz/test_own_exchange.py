"""`fuzz gateway` on our own exchange: its control port, and what an input costs."""

from functools import lru_cache
from time import thread_time

import pytest

from haltcross.engine.commands.halts import HaltStock
from haltcross.gateway.endpoints import Login
from haltcross.gateway.translation.orders.ouch50 import terms
from haltcross.gateway.translation.orders.port import OrderPort
from haltcross.tools.bench.growth.workload import WorkloadExchange
from haltcross.tools.fuzz.cases.control import REQUEST_KINDS
from haltcross.tools.fuzz.cases.floods import FLOODS
from haltcross.tools.fuzz.cases.own import FIRST_CONTROL_NUMBER, FIRST_FLOOD_NUMBER, OwnCatalogue
from haltcross.tools.fuzz.gateways.invariants import broken_invariant
from haltcross.tools.fuzz.gateways.opening import open_gateway_target
from haltcross.tools.harness.timeouts import Timeouts
from support.offline import OfflineExchange

CASES = OwnCatalogue("gateway", 1)


def flood_without_resting_orders(name):
    """Return a script that holds only the last act of the named flood's case."""
    index = [flood.name for flood in FLOODS].index(name)
    return CASES.case(FIRST_FLOOD_NUMBER + index).acts[-1:]


async def verdict_on(acts):
    async with open_gateway_target(None, None, Login("", ""), [], Timeouts(step=60)) as target:
        return await target.play(acts)


async def test_a_refused_appendage_is_a_finding_only_if_the_exchange_keeps_it(monkeypatch):
    acts = flood_without_resting_orders("a long appendage of wide options")
    assert await verdict_on(acts) is None
    monkeypatch.setattr(terms, "instructions", lru_cache(1024)(terms.instructions))
    assert "a refused input left" in (await verdict_on(acts)).text


async def test_a_request_that_holds_the_exchange_is_a_finding(monkeypatch):
    def burn_cpu_time(*_):
        ends = thread_time() + 0.06
        while thread_time() < ends:
            pass

    monkeypatch.setattr(OrderPort, "_send_reject", burn_cpu_time)
    verdict = await verdict_on(flood_without_resting_orders("a long appendage of wide options"))
    assert verdict.kind == "cost"
    assert "held the exchange" in verdict.text


@pytest.mark.meets_a_bug
async def test_an_error_behind_the_control_port_is_a_crash_though_it_is_contained(monkeypatch):
    monkeypatch.setattr(HaltStock, "run", lambda *_: 1 // 0)
    cases = OwnCatalogue("gateway", 1, ("legal",))
    verdict = await verdict_on(cases.case(FIRST_CONTROL_NUMBER + REQUEST_KINDS.index("halt")).acts)
    assert verdict.kind == "crash"
    assert "ZeroDivisionError" in verdict.text


def test_a_default_run_has_every_flood_and_every_kind_of_request():
    numbers = list(CASES.numbers(["ouch50", "ouch42", "control"], (1, 1), ends=True))
    assert len(set(numbers)) == len(numbers)
    assert len([number for number in numbers if number >= FIRST_FLOOD_NUMBER]) == len(FLOODS)
    controls = [CASES.case(n) for n in numbers if FIRST_CONTROL_NUMBER <= n < FIRST_FLOOD_NUMBER]
    assert {case.acts[-1].label for case in controls} == set(REQUEST_KINDS)


def test_a_post_only_order_that_locks_a_hidden_one_breaks_no_invariant():
    """Rule 4702(b)(4) lets it rest there."""
    exchange = WorkloadExchange()
    exchange.enter("B", 100, 10**6, display="N")
    exchange.enter("S", 100, 10**6, post_only="P")
    assert exchange.sequencer.market.stocks["ABC"].book.is_crossed
    assert broken_invariant(exchange.sequencer) is None


def test_a_displayed_order_that_fills_in_a_cross_is_counted_once_in_the_volume():
    exchange = OfflineExchange(start="15:45:00")
    exchange.alice.sell(1000, "100.00")
    exchange.bob.buy(100, "100.00", cross_type="C")
    exchange.advance("16:00:00")
    assert [message.shares for message in exchange.feed.new("CQ")] == [100, 100]
    assert broken_invariant(exchange.sequencer) is None
