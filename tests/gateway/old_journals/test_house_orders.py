"""Which refused steps use up an `order_id`: only the orders that release 0.1 took."""

import pytest

from haltcross.gateway.scenario_loader import read_scenario
from haltcross.gateway.sequencing.sequencer import Sequencer
from support.live import open_live

NASDAQ = {"symbol": "ABC", "previous_close": "10.00"}
NYSE = NASDAQ | {"market_category": "N"}
RAISE = {
    "symbol": "ABC",
    "launch": "direct-raise",
    "range_low": "8.00",
    "range_high": "10.00",
    "company_shares": 5000,
}
BID = {"command": "order", "symbol": "ABC", "side": "buy", "shares": 100, "price": "10.00"}
HALT = {"command": "halt", "symbol": "ABC"}
OPERATIONAL_HALT = {"command": "operational_halt", "symbol": "ABC"}
LEVEL_3 = {"command": "breaker", "level": 3}


@pytest.mark.parametrize(
    ("start", "listing", "steps", "cause", "numbers_used"),
    [
        ("16:01", NASDAQ, [BID | {"time_in_force": "day"}], "a day order came after", 1),
        ("20:01", NASDAQ, [BID | {"time_in_force": "day"}], "orders are taken from", 0),
        ("10:00", RAISE, [BID | {"price": "market"}], "takes no market order", 1),
        ("10:00", RAISE, [BID | {"price": "10.001"}], "not a whole cent", 0),
        ("10:00", NYSE, [HALT, BID], "another market lists and reopens it", 1),
        ("10:00", NYSE, [HALT, OPERATIONAL_HALT, BID], "in an operational halt", 0),
        ("10:00", NYSE, [LEVEL_3, BID], "closed the market for the day", 0),
        ("10:00", NYSE, [BID | {"cross": "halt"}], "has no halt cross", 1),
        ("10:00", NASDAQ, [BID | {"cross": "halt"}], "has no halt cross", 0),
        ("10:00", NYSE, [BID | {"cross": "halt", "imbalance_only": True}], "imbalance-only", 0),
        ("10:00", NYSE, [BID | {"cross": "open"}], "the cut-off for the open", 0),
    ],
)
def test_a_refused_step_uses_up_a_number_only_if_release_0_1_took_it(
    log, start, listing, steps, cause, numbers_used
):
    table = {"start": start, "protections": True, "symbols": [listing], "steps": steps}
    scenario = read_scenario(table)
    sequencer = Sequencer(scenario)
    sequencer.advance(scenario.start)
    assert cause in log.text
    assert sequencer.market.house_orders == numbers_used


async def test_a_live_order_that_release_0_1_took_is_refused_with_409_and_uses_no_number():
    scenario = read_scenario({"speed": 0, "symbols": [NYSE], "steps": [HALT]})
    async with open_live(scenario) as live:
        status, reply = await live.http("POST", "/api/commands", BID)
        assert live.server.venue.market.house_orders == 0
    assert status == 409
    assert "another market lists and reopens it" in reply["error"]
