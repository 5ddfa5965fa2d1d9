"""Whole stories, over real sockets."""

import asyncio

import trio
from nasdaq_protocols import soup as nasdaq

from haltcross.protocol import itch, ouch50
from support.live import STILL_MARKET, open_live
from support.samples import ouch_payload

DOLLAR = 10_000
SECOND = 10**9


def at(hours, minutes, seconds=0):
    return ((hours * 60 + minutes) * 60 + seconds) * SECOND


def only(kind, messages):
    return [message for message in messages if isinstance(message, kind)]


async def test_a_halt_reopens_as_in_the_secs_worked_example():
    """The example is in SR-NASDAQ-2024-065, footnote 46."""
    async with open_live("start = 13:29:00" + STILL_MARKET.replace("100.00", "98.50")) as live:
        alice = await live.login()
        bob = await live.login(username="BOB")
        feed = await live.login("itch", sequence=0)

        async def cross_orders(number, shares, dollars):
            for client, side in (alice, "B"), (bob, "S"):
                await client.send(ouch50.EnterOrder(number, side, shares, "ABC", dollars * DOLLAR))
                assert only(ouch50.Accepted, await client.replies())

        await cross_orders(1, 100, 100)
        assert len(only(ouch50.Executed, await alice.replies())) == 1
        await live.command("advance", to="13:30:00")
        await live.command("halt", symbol="ABC")
        await live.command("quote", symbol="ABC")
        await cross_orders(2, 500, 122)
        reply = await live.command("advance", to="13:41:00")
        published = await feed.receive_through(reply["itch_sequence"])
        fills = [await alice.replies(), await bob.replies()]

    assert [
        (m.timestamp, m.lower_collar / DOLLAR, m.upper_collar / DOLLAR, m.extension)
        for m in only(itch.AuctionCollar, published)
    ] == [(at(13, 30), 90, 110, 0), (at(13, 35), 80, 120, 1), (at(13, 40), 60, 140, 2)]
    assert [(m.timestamp, m.trading_state) for m in only(itch.TradingAction, published)] == [
        (at(13, 30), "H"),
        (at(13, 30), "Q"),
        (at(13, 40, 1), "T"),
    ]
    noii = only(itch.Noii, published)
    assert {m.timestamp for m in noii} >= set(range(at(13, 30, 1), at(13, 40, 1), SECOND))
    assert {(m.paired_shares, m.reference_price) for m in noii} == {(500, 122 * DOLLAR)}
    cross = (at(13, 40, 1), 500, 122 * DOLLAR)
    assert [(m.timestamp, m.shares, m.price) for m in only(itch.CrossTrade, published)] == [cross]
    assert [[(m.timestamp, m.quantity, m.price) for m in fill] for fill in fills] == [[cross]] * 2


async def test_the_captured_order_is_accepted_and_a_nine_byte_cancel_cancels_it():
    order = ouch_payload("EnterOrderMessage")
    number = order[1:5]
    shares = order[6:10]
    async with open_live(STILL_MARKET.replace("ABC", order[10:18].decode().strip())) as live:
        client = await live.login(sequence=0)
        await client.send(order, b"X" + number + bytes(4))
        accepted = await client.receive_bytes()
        canceled = await client.receive_bytes()
    # From the UserRefNum to the display, an Accepted repeats the order.
    assert accepted[:36] == b"A" + at(10, 0).to_bytes(8) + order[1:28]
    assert ouch50.decode_outbound(accepted).order_state == "L"
    assert canceled == b"C" + at(10, 0).to_bytes(8) + number + shares + b"U"
    assert len(canceled) == len(ouch_payload("CanceledMessage"))


async def test_nasdaqs_client_trades_drops_and_misses_nothing():
    async def connect_and_trade(address, session_name, sequence, orders, count):
        session = await nasdaq.connect_async(
            address, "ALICE", "secret", session_name, sequence, client_heartbeat_interval=1
        )
        for order in orders:
            session.send_unseq_data(ouch50.encode(order))
        packets = [await asyncio.wait_for(session.receive_msg(), 20) for _ in range(count)]
        await session.close()
        return [ouch50.decode_outbound(bytes(packet.data)) for packet in packets]

    async with open_live() as live:

        async def in_thread(*arguments):
            coroutine = connect_and_trade(live.address("ouch50"), *arguments)
            return await trio.to_thread.run_sync(asyncio.run, coroutine)

        async def sell(shares):
            await live.command("order", symbol="ABC", side="sell", shares=shares, price="100")

        await sell(100)
        before = await in_thread("", 1, [ouch50.EnterOrder(1, "B", 600, "ABC", 100 * DOLLAR)], 3)
        await sell(200)
        after = await in_thread("TODAY", 4, [ouch50.CancelOrder(1)], 2)
        whole_stream = await (await live.login()).replies()

    assert before + after == whole_stream
    assert [(m.type, m.quantity) for m in whole_stream[1:]] == [
        ("A", 600),
        ("E", 100),
        ("E", 200),
        ("C", 300),
    ]
