"""The page offers what the engine would allow, and nothing else."""

import pytest

from haltcross.engine.errors import RefusedError
from haltcross.engine.launches.launch import Launch
from haltcross.gateway.operator.console.offered_commands import (
    breaker_levels,
    launch_commands,
    stock_commands,
    why_not_trading,
)
from support.invariants import Invariants
from support.wild_flow import WildFlow

ARGUMENTS = {
    "pause": {"direction": "up", "lower_band": 1, "upper_band": 2},
    "order": {"side": "buy", "shares": 1, "price": 1},
    "schedule": {"quote_at": "19:59"},
    "bands": {"upper": 0},
}
STOCK_COMMANDS = "halt quote pause hold unhold operational_halt operational_resume order".split()  # noqa: SIM905
LAUNCH_COMMANDS = "schedule bands ready not_ready approve confirm extend postpone".split()  # noqa: SIM905
# The engine also takes these, which change only a reason, or repeat another button.
NOT_WORTH_A_BUTTON = {("halt", "halted"), ("ready", "etp")}


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.long
def test_the_console_offers_exactly_the_commands_that_the_engine_allows(seed):
    flow = WildFlow(seed)
    tried = 0
    market = flow.exchange.market
    flow.audit = Invariants(flow.exchange, every_order_is_ours=False)
    for _ in range(60):
        flow.play(4)
        stock = market.stocks[flow.pick([flow.launch, flow.symbol()])]
        assert (why_not_trading(stock) is None) == (
            stock.halt is None and not stock.operational_halt
        )
        offered = stock_commands(market, stock) + launch_commands(market, stock)
        candidates = list(STOCK_COMMANDS)
        if isinstance(stock.halt, Launch):
            candidates += LAUNCH_COMMANDS[:-1] * 2  # All but `postpone`, at twice the odds
        name = flow.pick(candidates)
        needs_no_button = {(name, stock.state), (name, stock.listing.launch)} & NOT_WORTH_A_BUTTON
        if market.breaker_level == 3 or (needs_no_button and name not in offered):
            continue
        try:
            flow.exchange.run(name, stock.symbol, **ARGUMENTS.get(name, {}))
            assert name in offered
        except RefusedError as error:
            assert name not in offered, error
        tried += 1
    assert tried
    level = flow.pick([1, 2, 3])
    levels = breaker_levels(market)
    before = market.breaker_level
    flow.audit.run("breaker", level=level)
    assert (market.breaker_level != before) == (level in levels)
