"""The in-process exchange with several clients of one account."""

import pytest

from haltcross.protocol import ouch50
from haltcross.tools.client import client as client_module
from haltcross.tools.client import open_client
from haltcross.tools.embedded import open_exchange
from support.blocking import Blocking

both_versions = pytest.mark.parametrize("version", ["ouch50", "ouch42"])


def bid(client, shares=100):
    return client.enter("buy", shares, "ABC", "99")


@both_versions
def test_each_client_of_an_account_returns_once_its_own_order_is_answered(haltcross, version):
    clients = []
    for _ in range(3):
        clients.append(haltcross.client("ALICE", version))
        for shares, client in enumerate(2 * clients, 100):
            order = bid(client, shares)
            assert order.open == shares
            client.cancel(order)
            assert order.open == 0


def test_a_client_waits_for_its_answer_though_the_account_has_another_connection(haltcross):
    own = Blocking(haltcross.address("ouch50_backup"))
    with own.socket:
        own.send(*(ouch50.EnterOrder(n, "B", 1, "ABC", 990_000) for n in range(1, 21)))
        own.through(21)
        assert bid(haltcross.client("ALICE")).open == 100


@both_versions
@pytest.mark.parametrize("how", ["clean", "reset", "mid_packet"])
def test_a_client_whose_connection_has_just_dropped_waits_for_its_answer(haltcross, version, how):
    alice = haltcross.client("ALICE", version)
    for shares in (100, 200):
        haltcross.disconnect(how, port=version)
        assert bid(alice, shares).open == shares
    assert alice.book("ABC").bids[990_000] == 300


async def test_a_client_is_not_ready_until_a_long_replay_has_shown_the_numbers_in_use():
    async with open_exchange() as exchange:
        async with open_client(exchange.endpoints, feed=None) as first:
            await first.ready()
            orders = [bid(first) for _ in range(3000)]  # Their replies fill several reads.
            await first.until(lambda: orders[-1].open)
        async with open_client(exchange.endpoints, feed=None) as second:
            await second.ready()
            order = bid(second, 7)
            await second.until(lambda: order.is_answered)
    assert (order.name, order.open) == ("3001", 7)


async def test_a_client_asks_again_if_its_answer_came_with_other_messages(monkeypatch):
    monkeypatch.setattr(client_module, "ASK_AGAIN_SECONDS", 0.01)
    async with open_exchange() as exchange, open_client(exchange.endpoints, feed=None) as client:
        # As if another client of the account had sent an order right behind the first query
        order = ouch50.encode(ouch50.EnterOrder(5, "B", 1, "ABC", 990_000))
        client.entry.on_login = lambda: client.entry.soup.send(order)
        await client.ready()
        assert bid(client).name == "6"


async def test_an_ouch_42_client_is_ready_before_the_days_first_message():
    async with (
        open_exchange(start="00:00:01") as exchange,
        open_client(exchange.endpoints, orders="ouch42", feed=None) as client,
    ):
        await client.ready()
        assert client.entry.is_ready
