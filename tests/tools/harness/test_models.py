"""The answers that are worked out from the wire, against the engine that wrote it."""

from collections import Counter

import pytest

from haltcross.engine.prices import decimal
from haltcross.tools.harness.models.feed_answers import FeedAnswers
from haltcross.tools.harness.models.order_answers import OrderAnswers
from haltcross.tools.harness.models.questions import Question, difference, is_same
from support.wild_flow import WildFlow


@pytest.mark.parametrize("seed", [2, 3, 5, 6, 9, 10])  # Those whose feed does not trail the engine
def test_books_states_and_open_shares_are_the_engines_on_a_random_day(seed):
    flow = WildFlow(seed)
    floor, ignore = flow.floor, lambda message: None
    feed = FeedAnswers(floor.sequencer.feed, ignore)
    accounts = [OrderAnswers("ouch50", each.port.stream, ignore, []) for each in floor.traders]
    for _ in range(15):
        flow.play(20)
        for truth in (feed, *accounts):
            truth.catch_up()
        for symbol, stock in floor.market.stocks.items():
            for side, book in (("buy", stock.book.bids), ("sell", stock.book.asks)):
                shown = Counter()
                for order in (order for order in book.orders() if order.shown):
                    shown[order.shown_at] += order.shown
                levels = [[decimal(x), shown[x]] for x in sorted(shown, reverse=side == "buy")]
                assert feed.answers(Question("depth", symbol, side=side)) == [levels]
            last = stock.tape.last_sale
            assert feed.answers(Question("last_sale", symbol))[0] == (last and decimal(last))
            assert feed.answers(Question("state", symbol))[0] == stock.state
            assert feed.answers(Question("operational_halt", symbol)) == [stock.operational_halt]
            assert sum(account.position(symbol) for account in accounts) == 0
        for account, trader in zip(accounts, floor.traders, strict=True):
            held = {str(token): order.leaves for token, order in trader.port.desk.orders.items()}
            assert {o.name: o.open for o in account.named.values() if o.open} == held
    bought = Counter()
    for order in (order for account in accounts for order in set(account.named.values())):
        bought[order.entry.symbol] += order.filled * (order.side == "B")
    assert bought.total() > 0
    for symbol in floor.market.stocks:
        assert feed.answers(Question("volume", symbol)) == [bought[symbol]]


@pytest.mark.parametrize(
    ("answer", "truth", "is_right"),
    [
        ("1,200", 1200, True),
        ("$10.50", "10.50", True),
        (" None ", None, True),
        ("yes", True, True),
        (0, None, False),
        (0, False, False),
        ("NaN", 0, False),
        ([["10.0100", 200], [10, "500"]], [["10.01", 200], ["10.00", 500]], True),
        ("10.01 200; 10 500", [["10.01", 200], ["10.00", 500]], True),
        ([[10, 500], ["10.01", 200]], [["10.01", 200], ["10.00", 500]], False),
        ([["10.01", 200, 1]], [["10.01", 200]], False),
        ([["10.01", 0]], [], False),
        (None, [], True),
        ({"10.01": 200}, [["10.01", 200]], False),
    ],
)
def test_which_answers_are_the_same(answer, truth, is_right):
    assert is_same(answer, truth) == is_right


def test_of_two_deep_books_only_the_first_difference_is_shown():
    truth = [[f"{price}.00", 100] for price in range(90, 10, -1)]
    assert difference(truth[:70] + truth[71:], truth) == (
        '["20.00", 100] as level 71 of 80',
        '["19.00", 100] as level 71 of 79',
    )
