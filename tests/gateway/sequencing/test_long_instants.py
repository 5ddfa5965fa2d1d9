"""In a long instant the sockets are served, inputs wait for its end, and no byte changes."""

import gc
from zlib import crc32

import pytest
import trio

from haltcross.engine.errors import CommandError
from haltcross.gateway.captures.files import CaptureFile
from haltcross.gateway.config.commands import read_command
from haltcross.gateway.scenario_loader import read_scenario
from haltcross.gateway.sequencing import exchange
from haltcross.gateway.startup import open_server
from haltcross.gateway.translation import stream
from haltcross.protocol import ouch50
from haltcross.tools.captures.orders.verdict import replay_orders
from haltcross.tools.cli import collector
from support.blocking import Blocking
from support.live import open_live
from support.offline import OfflineExchange, ns

SYMBOLS = [f"S{n}" for n in range(300)]
REOPENING = ns("10:15:00")
DAY = {
    "speed": 0,
    "start": "10:00:00",
    "session": "TODAY",
    "limits": {"idle_seconds": 999},
    "symbols": [{"symbol": name, "previous_close": 100} for name in SYMBOLS],
    "accounts": [
        {"username": "ALICE", "password": "secret"},
        {"username": "BOB", "password": "secret", "cancel_on_disconnect": True},
    ],
}
ORDERS = [{"command": "order", "symbol": name, "shares": 100, "price": 100} for name in SYMBOLS]


@pytest.fixture(autouse=True)
def _pause_wherever_it_can(monkeypatch):
    monkeypatch.setattr(exchange, "INSTANT_TURN_SECONDS", -1)
    monkeypatch.setattr(stream, "PIECE_PACKETS", 500)


def day(start, *steps, **order):
    """Return a scenario that runs `steps`, and gives each stock a pair of orders to cross."""
    pairs = [base | {"side": side} | order for base in ORDERS for side in ("buy", "sell")]
    steps = [step | {"at": start} for step in [*steps, *pairs]]
    return read_scenario(DAY | {"start": start, "steps": steps})


def is_mid_cross(market):
    """Return whether some stocks have crossed and others have not."""
    return len({stock.tape.last_sale for stock in market.stocks.values()}) == 2


@pytest.mark.parametrize(
    ("cross", "orders_at", "start", "end"),
    [("open", "09:24:00", "09:29:58", "09:30:00"), ("close", "15:49:00", "15:59:58", "16:00:00")],
)
async def test_other_tasks_run_between_two_stocks_crosses_and_the_feed_is_the_same(
    cross, orders_at, start, end
):
    scenario = day(orders_at, cross=cross)
    has_run_mid_cross = False
    unpaused = OfflineExchange(scenario)
    unpaused.advance(end)
    async with open_live(scenario) as live, trio.open_nursery() as nursery:
        venue = live.server.venue
        venue.sequencer.advance(ns(start))
        nursery.start_soon(lambda: live.command("advance", to=end))
        while venue.feed.last < unpaused.sequencer.feed.last:
            if is_mid_cross(venue.market):
                has_run_mid_cross = True
            await trio.lowlevel.checkpoint()
    assert has_run_mid_cross
    assert list(venue.feed.messages()) == list(unpaused.sequencer.feed.messages())


@pytest.mark.long
async def test_what_arrives_during_a_reopening_acts_after_it_and_the_journal_agrees(tmp_path):
    scenario = day("10:00:00", {"command": "breaker", "level": 1})
    async with open_live(scenario, journal=tmp_path) as live, trio.open_nursery() as nursery:
        venue = live.server.venue
        alice = await live.login()
        bob = await live.login(username="BOB")
        await bob.send(ouch50.EnterOrder(1, "S", 100, SYMBOLS[-1], 1_500_000))
        await bob.replies()
        venue.sequencer.advance(REOPENING - 1)
        nursery.start_soon(lambda: live.command("advance", to="10:15:00"))
        while not is_mid_cross(venue.market):
            await trio.lowlevel.checkpoint()
        await alice.send(ouch50.EnterOrder(1, "B", 100, SYMBOLS[-1], 1_010_000))
        bob.close()
        assert await live.login("itch", sequence=0) and is_mid_cross(venue.market)
        reader = await live.login("glimpse")
        snapshot = []
        while (message := await reader.receive()).type != "G":
            snapshot.append(message)
        assert [m.type for m in await alice.replies()] == ["S", "A"]  # Too late for the cross
        assert {m.trading_state for m in snapshot if m.type == "H"} == {"T"}
        feed = list(venue.feed.messages())
        assert sorted(data[:1] for data in feed[-2:]) == [b"A", b"D"]
    async with open_live(scenario, journal=tmp_path) as live:
        assert (live.server.venue.session, list(live.server.venue.feed.messages())) == (
            "TODAY",
            feed,
        )


async def test_a_recording_has_requests_that_waited_in_the_order_that_they_ran(tmp_path):
    """Which of two waiting connections goes first is a toss-up, and decides who took liquidity."""
    scenario = day("09:24:00", cross="open")
    async with open_live(scenario, record=tmp_path / "a") as live, trio.open_nursery() as nursery:
        venue = live.server.venue
        clients = [await live.login(username=name) for name in ("ALICE", "BOB") * 4]
        venue.sequencer.advance(ns("09:30:00") - 1)
        nursery.start_soon(lambda: live.command("advance", to="09:30:00"))
        while not is_mid_cross(venue.market):
            await trio.lowlevel.checkpoint()
        for number, client in enumerate(clients):
            side = "B" if number % 2 == 0 else "S"
            await client.send(ouch50.EnterOrder(number + 1, side, 100, "S0", 10**6))
        for client in clients:
            await client.replies()
    assert replay_orders(CaptureFile(tmp_path / "a"), None, []) == 0


async def test_a_stop_in_the_middle_of_an_instant_ends_every_session_after_it():
    scenario = day("09:24:00", cross="open")
    async with trio.open_nursery() as nursery, open_server(scenario, any_ports=True) as server:
        venue = server.venue
        endpoints = server.endpoints
        venue.sequencer.advance(ns("09:30:00") - 1)
        first = venue.feed.last + 1
        heard = []
        replies = []
        address = endpoints.host, endpoints.ports["itch"]
        reader = await trio.to_thread.run_sync(lambda: Blocking(address, sequence=first))

        async def run(**table):
            try:
                replies.append(await venue.run(read_command(table)))
            except CommandError as error:
                replies.append(str(error))

        nursery.start_soon(trio.to_thread.run_sync, lambda: heard.extend(reader.to_the_end()))
        nursery.start_soon(lambda: run(command="advance", to="09:30:00"))
        while not is_mid_cross(venue.market):
            await trio.lowlevel.checkpoint()
        nursery.start_soon(lambda: run(command="halt", symbol="S0"))
    assert (heard, reader.others[-1]) == (list(venue.feed.messages(first)), b"Z")
    assert len([data for data in heard if data[:1] == b"Q"]) == len(SYMBOLS)
    assert "the exchange is stopping" in replies


@pytest.mark.parametrize("count", [1, 500, 501, 1700])
def test_a_long_release_goes_in_pieces_with_the_digest_that_old_journals_hold(count):
    messages = [b"%d" % n for n in range(count)]
    feed = stream.Stream("itch")
    notified_at = []
    feed.readers[lambda: notified_at.append(feed.last)] = None
    for message in messages:
        feed.append(message)
    whole = b"".join((1 + len(data)).to_bytes(2) + b"S" + data for data in messages)
    assert feed.digest() == crc32(whole, crc32(b"itch"))
    for _ in feed.releasing():
        assert list(feed.onwards(1)) == messages
    assert (notified_at, list(feed.messages())) == ([*range(500, count, 500), count], messages)


def test_what_survives_a_long_collection_is_not_looked_at_again(monkeypatch):
    try:
        with collector.short_pauses():
            book = [[] for _ in range(1000)]
            assert any(tracked is book for tracked in gc.get_objects())
            monkeypatch.setattr(collector, "PAUSE_SECONDS_MAX", -1)
            gc.collect()
            assert not any(tracked is book for tracked in gc.get_objects())
    finally:
        gc.unfreeze()
