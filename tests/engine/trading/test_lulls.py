"""An order that skips a try in a lull would have taken nothing."""

import random
from contextlib import suppress

import pytest

from haltcross.engine.errors import CommandError
from haltcross.engine.trading import discretion
from haltcross.protocol import ouch50
from haltcross.tools.bench.growth.floor import CENT, Floor

KINDS = [
    {}, {}, {"display": "N"}, {"max_floor": 100}, {"post_only": "P"}, {"time_in_force": "3"},
    {"min_qty": 500, "display": "N"}, {"min_qty": 200, "display": "N"},
    {"price_type": "M", "post_only": "P", "display": "N", "time_in_force": "0"},
    {"price_type": "m", "display": "N", "time_in_force": "0"},
]  # fmt: skip


def play(seed):
    """A crowded market, a few cents wide."""
    rng, floor, live = random.Random(seed), Floor(each=seed % 2), []

    def price():
        return 1_000_000 + rng.randint(-4, 4) * CENT

    for _ in range(250):
        move, who = rng.random(), rng.choice("AB")
        if move < 0.72:
            side = rng.choice("BBST")
            reach = [{}, {"trade_now": "Y"}, {"discretion_price": price()}]
            terms = rng.choice(KINDS) | rng.choice([*reach, {"discretion_price_type": "M"}])
            terms |= {"aiq_strategy": rng.choice("YOW")} if rng.random() < 0.1 else {}
            limit = price() + (-2 if side == "B" else 2) * CENT
            live.append((floor.enter(side, rng.choice([100, 200, 500]), limit, who, **terms), who))
        elif move < 0.9 and live:
            number, who = rng.choice(live)
            floor.send(ouch50.CancelOrder(number, rng.choice([0, 0, 100])), who)
        elif move < 0.99:
            floor.quote_away(bid := price() - 2 * CENT, bid + rng.randint(0, 5) * CENT)
        else:
            with suppress(CommandError):
                floor.run(rng.choice(["reg_sho", "halt"]), symbol="ABC")
                floor.run("quote", symbol="ABC")
                floor.wait(1000)
    streams = floor.sequencer.feed, *(port.stream for port in floor.sequencer.ports.values())
    return [list(stream.messages()) for stream in streams]


@pytest.mark.parametrize("first", range(0, 20, 10))
def test_the_bytes_are_those_of_trying_every_order_every_time(monkeypatch, first):
    strike, tries = discretion.strike, []
    monkeypatch.setattr(discretion, "strike", lambda *given: tries.append(1) or strike(*given))
    seeds = range(first, first + 10)
    with_lulls, fewer = list(map(play, seeds)), len(tries)
    monkeypatch.setattr(discretion.Lookout, "_scene", lambda *_: None)
    assert with_lulls == list(map(play, seeds))
    assert 0 < fewer < len(tries) - fewer
