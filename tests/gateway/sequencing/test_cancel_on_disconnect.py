"""Cancelling an account's orders when its last connection ends."""

from haltcross.protocol import ouch50
from support.live import LOGOUT, open_live
from support.story import lines

MARKET = """
speed = 0
symbols = [{ symbol = "ABC" }]
accounts = [
    { username = "ALICE", password = "secret", cancel_on_disconnect = true },
    { username = "BOB", password = "secret" },
]
"""


async def test_only_an_account_that_asked_loses_its_orders_and_it_learns_so_on_return():
    async with open_live(MARKET) as live:
        replies = {}
        for name in ("ALICE", "BOB"):
            client = await live.login(username=name)
            await client.send(ouch50.EnterOrder(1, "B", 100, "ABC", 10_000))
            await client.replies()
            await client.write(LOGOUT)
            await client.rest()
            again = await live.login(username=name, sequence=client.next_sequence)
            replies[name] = lines(await again.replies())
        assert replies == {"ALICE": ["C 1 100 Z"], "BOB": []}
