"""The console's sentence on why a stock is not trading, and that what it predicts happens."""

import pytest

from haltcross.engine.times import format_time
from haltcross.gateway.operator.console.offered_commands import why_not_trading
from support.offline import OfflineExchange
from support.wild_flow import WildFlow

ETP = [{"symbol": "ABC", "launch": "etp", "launch_price": 100}]
IPO = [{"symbol": "ABC", "launch": "ipo", "launch_price": 100}]


@pytest.mark.parametrize(
    ("keys", "steps", "sentence"),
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
def test_the_console_says_why_a_stock_is_not_trading(keys, steps, sentence):
    exchange = OfflineExchange(**keys)
    for step in steps.split():
        if step == "breaker":
            exchange.run(step, level=1)
        elif ":" in step:
            exchange.advance(step)
        else:
            exchange.run(step, "ABC")
    assert why_not_trading(exchange.market.stocks["ABC"]) == sentence


def is_unobstructed(stock):
    sentence = why_not_trading(stock)
    return sentence is not None and sentence.startswith("Nothing is in the way")


@pytest.mark.long
def test_an_unobstructed_stock_opens_at_its_next_check_and_never_earlier():
    opened = 0
    for seed in range(60):
        flow = WildFlow(seed)
        sequencer = flow.exchange.sequencer
        for _ in range(60):
            flow.play(3)
            unobstructed = list(filter(is_unobstructed, sequencer.market.stocks.values()))
            if not unobstructed:
                continue
            stock = flow.pick(unobstructed)
            halt = stock.halt
            sentence = why_not_trading(stock)
            changes = stock.book.changes
            due = halt.next_check()
            assert format_time(due)[:8] in sentence
            sequencer.advance(due - 1)
            is_undisturbed = stock.book.changes == changes
            assert stock.halt is halt, (seed, sentence)
            sequencer.advance(due)
            if is_undisturbed:
                assert stock.halt is not halt, (seed, sentence)
                opened += 1
            break
    assert opened >= 20
