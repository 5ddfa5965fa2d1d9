"""Requests that are well formed, but that no page or tool of ours would make."""

from support.live import open_live


async def test_a_long_filter_is_refused():
    async with open_live() as live:
        status, reply = await live.http("GET", "/api/console?view=sessions&filter=" + "e+" * 101)
    assert status == 400 and "200 characters" in reply["error"]


async def test_a_lone_surrogate_is_refused_before_it_reaches_the_journal(tmp_path):
    async with open_live(journal=tmp_path) as live:
        body = {"command": "halt", "symbol": "\ud800"}
        status, reply = await live.http("POST", "/api/commands", body)
    assert status == 400 and "no character" in reply["error"]
