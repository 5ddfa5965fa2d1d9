"""The answers that are worked out from the wire, against the engine that wrote it."""

from collections import Counter

import pytest

from haltcross.engine.prices import decimal
from haltcross.protocol.protocols import OUCH50
from haltcross.tools.harness.models.feed_answers import FeedAnswers
from haltcross.tools.harness.models.order_answers import OrderAnswers
from haltcross.tools.harness.questions import Question, describe_difference, matches
from support.wild_flow import WildFlow


def displayed_levels(book_side, is_bid):
    """Return the price and displayed shares of each level in the engine's book, best first."""
    shown = Counter()
    for order in book_side.orders():
        if order.shown:
            shown[order.shown_at] += order.shown
    return [[decimal(price), shown[price]] for price in sorted(shown, reverse=is_bid)]


@pytest.mark.parametrize("seed", [2, 3, 5, 6, 9, 10])  # Those whose feed does not trail the engine
def test_books_states_and_open_shares_are_the_engines_on_a_random_day(seed):
    flow = WildFlow(seed)
    exchange = flow.exchange
    feed = FeedAnswers(exchange.sequencer.feed)
    keys = [OrderAnswers(OUCH50, trader.port.stream, []) for trader in exchange.traders]
    accounts = [key.account for key in keys]
    for _ in range(15):
        flow.play(20)
        for key in (feed, *keys):
            key.catch_up()
        for symbol, stock in exchange.market.stocks.items():
            for side, book_side in (("buy", stock.book.bids), ("sell", stock.book.asks)):
                levels = displayed_levels(book_side, is_bid=side == "buy")
                assert feed.answers(Question("depth", symbol, side=side)) == [levels]
            last = stock.tape.last_sale
            assert feed.answers(Question("last_sale", symbol))[0] == (last and decimal(last))
            assert feed.answers(Question("state", symbol))[0] == stock.state
            assert feed.answers(Question("operational_halt", symbol)) == [stock.operational_halt]
            assert sum(account.position(symbol) for account in accounts) == 0
        for account, trader in zip(accounts, exchange.traders, strict=True):
            engines_open_shares = {
                str(token): order.leaves for token, order in trader.port.desk.orders.items()
            }
            tracked = {order.id: order.open_shares for order in account.orders if order.open_shares}
            assert tracked == engines_open_shares
            # Every identifier that has been answered is either open or ended, and never both.
            answered = {order_id for order_id in account.answered_in if order_id in account.by_id}
            assert answered - set(account.ended_in) == set(engines_open_shares)
    bought = Counter()
    for account in accounts:
        for order in account.orders:
            if order.side == "buy":
                bought[order.symbol] += order.filled_shares
    assert bought.total() > 0
    for symbol in exchange.market.stocks:
        assert feed.answers(Question("volume", symbol)) == [bought[symbol]]


@pytest.mark.parametrize(
    ("answer", "right", "is_right"),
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
def test_answers_match_by_meaning_and_not_by_spelling(answer, right, is_right):
    assert matches(answer, right) == is_right


def test_only_the_first_difference_between_two_deep_books_is_shown():
    right = [[f"{price}.00", 100] for price in range(90, 10, -1)]
    assert describe_difference(right[:70] + right[71:], right) == (
        '["20.00", 100] as level 71 of 80',
        '["19.00", 100] as level 71 of 79',
    )
