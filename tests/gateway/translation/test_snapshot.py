"""The GLIMPSE snapshot against the live feed."""

import pytest

from haltcross.protocol import glimpse, itch
from support.feed_book import FeedBook
from support.live import open_live
from support.story import lines
from support.wild_flow import WildFlow


def comparable_state(book):
    """Return a book's trading states, queues and attributions."""
    queues = {(s, side): book.queue(s, side) for s in book.symbols.values() for side in "BS"}
    return book.states, queues, {n: order.firm for n, order in book.orders.items()}


@pytest.mark.parametrize("seed", range(12))
def test_a_snapshot_and_the_feed_from_its_number_equal_the_whole_feed(seed):
    flow = WildFlow(seed).play(150)
    *snapshot, end = map(glimpse.decode, flow.exchange.sequencer.snapshot().whole().messages())
    flow.play(100)
    joined = FeedBook()
    for message in [
        *snapshot,
        *map(itch.decode, flow.exchange.feed.raw()[end.sequence_number - 1 :]),
    ]:
        joined.apply(message)
    assert comparable_state(joined) == comparable_state(flow.audit.book)


async def test_a_snapshot_shows_a_halt_and_a_crossed_book_but_no_hidden_order():
    async with open_live() as live:
        await live.command("halt", symbol="ABC")
        await live.command("order", symbol="ABC", side="buy", shares=200, price="101")
        await live.command("order", symbol="ABC", side="buy", shares=5, price=9, display="hidden")
        reply = await live.command("order", symbol="ABC", side="sell", shares=100, price="99")
        client = await live.login("glimpse", sequence=0)
        *snapshot, end = [await client.receive_bytes() for _ in range(9)]
    assert lines(map(itch.decode, snapshot)) == [
        *("S O", "S S", "S Q", "R ABC N", "H ABC H T1", "Y ABC 0"),
        *("A B 200 ABC 101.00", "A S 100 ABC 99.00"),
    ]
    assert end == b"G%20d" % (reply["itch_sequence"] + 1)
