"""What the page says will happen must happen."""

import pytest

from haltcross.engine.times import clock
from haltcross.gateway.operator.console.moves import why
from support.floor import Floor
from support.wild_flow import WildFlow

ETP = [{"symbol": "ABC", "launch": "etp", "launch_price": 100}]
IPO = [{"symbol": "ABC", "launch": "ipo", "launch_price": 100}]


@pytest.mark.parametrize(
    ("keys", "moves", "sentence"),
    [
        ({"start": "15:46"}, "halt quote",
         "It will still be quoting at the cut-off, so it reopens in the Closing Cross; "
         "next check 16:00:00."),
        ({"start": "15:53"}, "halt quote",
         "It is quoting after the cut-off, so it reopens in the Closing Cross; "
         "next check 16:00:00."),
        ({"start": "19:57"}, "halt quote", "System hours end before this period does."),
        ({"start": "10:00"}, "halt quote breaker",
         "A market-wide circuit breaker is in force; next check 10:15:00."),
        ({"start": "10:00"}, "halt quote hold", "It is held for a systems issue."),
        ({"start": "10:00"}, "halt quote hold 10:07 unhold",
         "Nothing is in the way now; next check 10:07:01."),
        ({"start": "09:29", "symbols": ETP}, "hold 09:50 unhold",
         "Nothing is in the way now; next check 09:50:01."),
        ({"start": "10:00", "symbols": IPO, "rules": "2013"}, "quote hold 10:16 ready unhold",
         "Nothing is in the way now; next check 10:16:05."),
        ({"start": "10:00", "symbols": IPO, "rules": "pre-2013"}, "quote 10:12 extend",
         "Its underwriter has asked for another period; next check 10:15:00."),
    ],
)  # fmt: skip
def test_the_sentence(keys, moves, sentence):
    floor = Floor(**keys)
    for move in moves.split():
        if move == "breaker":
            floor.run(move, level=1)
        else:
            floor.advance(move) if ":" in move else floor.run(move, "ABC")
    assert why(floor.market.stocks["ABC"]) == sentence


@pytest.mark.long
def test_with_nothing_in_the_way_a_stock_opens_at_its_next_check_and_never_earlier():
    opened = 0
    for seed in range(60):
        flow = WildFlow(seed)
        sequencer, stocks = flow.floor.sequencer, flow.floor.market.stocks
        for _ in range(60):
            flow.play(3)
            free = [
                s for s in stocks.values() if (why(s) or "").startswith("Nothing is in the way")
            ]
            if not free:
                continue
            stock = flow.pick(free)
            halt, sentence, changes = stock.halt, why(stock), stock.book.changes
            due = halt.next_check()
            assert clock(due)[:8] in sentence
            sequencer.advance(due - 1)
            is_undisturbed = stock.book.changes == changes
            assert stock.halt is halt, (seed, sentence)
            sequencer.advance(due)
            if is_undisturbed:
                assert stock.halt is not halt, (seed, sentence)
                opened += 1
            break
    assert opened >= 20
