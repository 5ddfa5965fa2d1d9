"""The reference client's prices in dollars, and its warning about a price in the wrong unit."""

import inspect
import warnings
from decimal import Decimal

import pytest

from haltcross import (
    CommandError,
    DollarCollars,
    DollarFill,
    DollarNoii,
    FeedBook,
    PriceUnitWarning,
    open_client,
    open_exchange,
)
from haltcross.protocol import itch, ouch50
from haltcross.protocol.message import fields
from haltcross.tools.client.blotter import Order
from haltcross.tools.client.requests import Terms

pytestmark = pytest.mark.filterwarnings("error::haltcross.PriceUnitWarning")

PENNY_STOCK = {"symbol": "PENY", "previous_close": "0.60"}
with_a_penny_stock = pytest.mark.haltcross(symbols=[PENNY_STOCK])


def assert_points_at_the_line_above(caught):
    [warning] = caught
    caller = inspect.stack()[1]
    assert (warning.filename, warning.lineno) == (__file__, caller.lineno - 1)


@pytest.mark.parametrize("version", ["ouch50", "ouch42"])
@pytest.mark.parametrize("text", ["0.0003", "0.60", "99.50", "199999.99"])
def test_a_price_comes_back_in_dollars_and_can_be_passed_on(haltcross, version, text):
    alice = haltcross.client("ALICE", version)
    order = alice.enter("buy", 300, "ABC", text)
    book = alice.book("ABC")
    alice.replace(order, 200, book.bid_dollars)
    haltcross.order("ABC", "sell", 50, order.price_dollars)
    price = Decimal(text)
    assert order.fills_dollars == [DollarFill(match=1, shares=50, price=price)]
    assert (book.bids_dollars, book.trades_dollars) == ({price: 150}, {1: (50, price)})
    prices = order.price_dollars, order.terms.price_dollars, book.last_sale_dollars
    assert [repr(each_price) for each_price in prices] == [f"Decimal('{text}')"] * 3


def test_levels_go_from_the_lowest_price_to_the_highest_on_both_sides(haltcross):
    for side, price in ("buy", "99"), ("buy", "98"), ("sell", "102"), ("sell", "101"):
        haltcross.order("ABC", side, 100, price)
    book = haltcross.client().book("ABC")
    assert [*book.bids_dollars, *book.asks_dollars] == [98, 99, 101, 102]
    assert (book.bid_dollars, book.ask_dollars) == (99, 101)


def test_an_empty_book_has_no_prices():
    book = FeedBook()
    assert (book.bid_dollars, book.ask_dollars, book.last_sale_dollars) == (None, None, None)
    assert (book.collars_dollars, book.noii_dollars) == (None, None)
    assert (book.bids_dollars, book.asks_dollars) == ({}, {})


def test_a_market_order_has_no_price_and_none_is_not_a_market_order(haltcross):
    alice = haltcross.client()
    order = alice.enter("buy", 100, "ABC", "market", cross="close")
    assert (order.open, order.price, order.price_dollars) == (100, ouch50.MARKET_PRICE, None)
    with pytest.raises(CommandError, match="the price None is wrong"):
        alice.enter("buy", 100, "ABC", alice.book("ABC").ask_dollars)


@pytest.mark.parametrize("price", sorted(ouch50.MARKET_PRICES))
def test_each_way_to_write_the_market_price_is_no_price(price):
    assert Order(Terms("buy", 100, "ABC", price), price=price).price_dollars is None


def test_an_auctions_prices_are_in_dollars_or_none(haltcross):
    book = haltcross.client().book("ABC")
    haltcross.halt("ABC")
    haltcross.quote("ABC")
    haltcross.advance(by=1)
    assert book.collars_dollars[1:] == ("ABC", Decimal(100), Decimal(110), Decimal(90), 0)
    noii = book.noii_dollars
    assert (noii.reference_price, noii.near_price, noii.far_price) == (None, None, None)
    haltcross.order("ABC", "buy", 100, "100.50")
    haltcross.order("ABC", "sell", 100, "100.50")
    haltcross.advance(by=1)
    assert (book.noii_dollars.near_price, book.noii.near_price) == (Decimal("100.50"), 1_005_000)


def test_each_noii_field_keeps_its_own_value():
    book = FeedBook()
    book.noii = itch.Noii(1, 0, 7, 100, 200, "B", "ABC", 10_000, 20_000, 30_000, "C", "L")
    assert book.noii_dollars == (7, 100, 200, "B", "ABC", 1, 2, 3, "C", "L")


@pytest.mark.parametrize(
    ("in_dollars", "message"), [(DollarCollars, itch.AuctionCollar), (DollarNoii, itch.Noii)]
)
def test_an_auction_message_in_dollars_has_the_fields_of_the_itch_message(in_dollars, message):
    _locate, _tracking_number, *names = (field.name for field in fields(message))
    assert list(in_dollars._fields) == names


def test_a_rounded_ask_warns_at_the_callers_line_and_is_still_sent(haltcross):
    haltcross.order("ABC", "sell", 100, "0.60")
    alice = haltcross.client()
    ask = alice.book("ABC").ask
    with pytest.warns(PriceUnitWarning, match=r"\$6000.00 is 10,000 times ABC's .*0.60") as caught:
        order = alice.enter("buy", 100, "ABC", ask // 100 * 100)
    assert_points_at_the_line_above(caught)
    assert (order.price_dollars, order.filled) == (6000, 100)


def test_a_replace_is_checked_against_the_orders_own_price(haltcross):
    haltcross.order("ABC", "buy", 100, "99")
    alice = haltcross.client()
    order = alice.enter("buy", 100, "ABC", "0.60")
    with pytest.warns(PriceUnitWarning) as caught:
        alice.replace(order, 100, order.price * 1.0)
    assert_points_at_the_line_above(caught)
    assert order.price_dollars == 6000


@with_a_penny_stock
def test_the_blocking_client_knows_the_previous_close_of_an_empty_book(haltcross):
    with pytest.warns(PriceUnitWarning, match="200 times"):
        haltcross.client().enter("sell", 100, "PENY", 120)


@with_a_penny_stock
@pytest.mark.parametrize("price", [1, 119, 0.6, "6000", Decimal(6000)], ids=repr)
def test_a_smaller_number_or_a_price_that_shows_its_unit_does_not_warn(haltcross, price):
    assert haltcross.client().enter("sell", 100, "PENY", price).open == 100
    assert haltcross.order("PENY", "sell", 100, price)["open"] == 100


@pytest.mark.parametrize("price", [30, 100, 500])
def test_a_stub_bid_does_not_make_an_ordinary_price_warn(haltcross, price):
    alice = haltcross.client()
    alice.enter("buy", 100, "ABC", "0.01")
    assert alice.enter("sell", 100, "ABC", price).open == 100


def test_a_stub_offer_does_not_hide_the_mistake(haltcross):
    haltcross.order("ABC", "buy", 100, "0.60")
    haltcross.order("ABC", "sell", 100, "199999.99")
    alice = haltcross.client()
    [bid] = alice.book("ABC").bids
    with pytest.warns(PriceUnitWarning):
        alice.enter("sell", 100, "ABC", bid)


@with_a_penny_stock
def test_a_warning_that_is_made_an_error_stops_the_order(haltcross):
    alice = haltcross.client()
    with pytest.raises(PriceUnitWarning):
        alice.enter("buy", 100, "PENY", 6000)
    with pytest.raises(PriceUnitWarning):
        haltcross.order("PENY", "buy", 100, 6000)
    assert haltcross.status("PENY")["bid"] is None


@with_a_penny_stock
def test_commands_warn_of_their_prices_but_not_of_their_other_numbers(haltcross):
    resting = haltcross.order("PENY", "buy", 6000, "0.60")
    with pytest.warns(PriceUnitWarning) as caught:
        haltcross.away_quote("PENY", ask=6100)
    assert_points_at_the_line_above(caught)
    haltcross.away_quote("PENY")
    with pytest.warns(PriceUnitWarning) as caught:
        haltcross.run("replace", resting, 100, 6000)
    assert_points_at_the_line_above(caught)
    assert haltcross.status("PENY")["bid"] == "6000.00"


async def test_a_trio_client_with_no_feed_warns_once_its_own_orders_show_a_price():
    async with (
        open_exchange(symbols=[PENNY_STOCK]) as exchange,
        open_client(exchange.endpoints, feed=None) as client,
    ):
        await client.ready()
        with warnings.catch_warnings(action="error"):
            client.enter("sell", 100, "PENY", 6000)  # Nothing is known of the stock's price yet.
        order = client.enter("buy", 100, "PENY", "0.60")
        with pytest.warns(PriceUnitWarning) as caught:
            client.enter("sell", 100, "PENY", order.price // 100 * 100)
        assert_points_at_the_line_above(caught)
        with pytest.warns(PriceUnitWarning) as caught:
            await exchange.order("PENY", "sell", 100, 7000)
        assert_points_at_the_line_above(caught)
