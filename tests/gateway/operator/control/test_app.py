"""The control API and its guards."""

import pytest

from haltcross.engine.errors import InvalidError
from haltcross.gateway.operator.control.guard import AccessGuard
from support.live import open_live

HALT = {"command": "halt", "symbol": "ABC"}
ORDER = {"command": "order", "symbol": "ABC", "side": "buy", "shares": 100, "price": "99.00"}


async def test_a_reply_counts_the_messages_that_the_command_caused():
    async with open_live() as live:
        feed = await live.login("itch", sequence=0)
        order = await live.command(**ORDER)
        reply = await live.command("cancel", order_id=order["order_id"])
        assert [m.type for m in await feed.receive_through(reply["itch_sequence"])] == ["A", "D"]
        assert (await live.status())["itch_sequence"] == reply["itch_sequence"]


@pytest.mark.parametrize(
    ("body", "headers", "status", "cause"),
    [
        (b"{", {}, 400, "not valid JSON"),
        (b"\xff", {}, 400, "not valid JSON"),
        (b"[" * 60_000, {}, 400, "not valid JSON"),
        ([], {}, 400, "expected a command"),
        ({"command": "hlat"}, {}, 400, "the nearest known one is 'halt'"),
        ({"command": "halt"}, {}, 400, "symbol is missing"),
        (HALT | {"reson": "T1"}, {}, 400, "the nearest known one is 'reason'"),
        (ORDER | {"shares": 1.5}, {}, 400, "shares = 1.5"),
        (ORDER | {"price": "\ud800"}, {}, 400, "price = '\\ud800'"),
        ({"command": "advance"}, {}, 400, "either `to`"),
        (HALT | {"symbol": "NOPE"}, {}, 404, "NOPE"),
        ({"command": "quote", "symbol": "ABC"}, {}, 409, "not halted"),
        ({"command": "advance", "to": "09:00:00"}, {}, 409, "cannot go back"),
        ({"command": "advance", "by": 86_400}, {}, 409, "midnight"),
        (b" " * 65_537, {}, 413, "at most 65,536 bytes"),
        (HALT, {"Host": "elsewhere.invalid"}, 403, "Host"),
        (HALT, {"Host": "127.0.0.1.elsewhere.invalid"}, 403, "Host"),
        (HALT, {"Origin": "http://elsewhere.invalid"}, 403, "elsewhere.invalid"),
        (HALT, {"Origin": "null"}, 403, "null"),
    ],
    ids=lambda value: repr(value)[:30],
)
async def test_a_refusal_names_its_cause_and_changes_nothing(body, headers, status, cause):
    async with open_live() as live:
        before = await live.status()
        code, reply = await live.http("POST", "/api/commands", body, headers)
        assert (code, list(reply)) == (status, ["error"])
        assert cause in reply["error"]
        assert await live.status() == before


async def test_the_consoles_own_page_may_send_a_request_of_the_largest_size():
    async with open_live() as live:
        body = b'{"command": "halt", "symbol": "ABC"}'.ljust(65_536)
        origin = {"Origin": f"http://{live.endpoints.address('control')}"}
        assert (await live.http("POST", "/api/commands", body, origin))[0] == 200


@pytest.mark.parametrize(
    ("offered", "status"), [(None, 401), ("Bearer open-sesam", 401), ("Bearer open-sesame", 200)]
)
async def test_a_request_is_served_only_with_the_right_token(offered, status):
    headers = {"Authorization": offered} if offered else {}
    async with open_live(token="open-sesame") as live:
        assert (await live.http("GET", "/api/status", None, headers))[0] == status
        assert (await live.http("POST", "/api/commands", HALT, headers))[0] == status


def test_listening_beyond_loopback_needs_a_token():
    with pytest.raises(InvalidError, match="without a token"):
        AccessGuard("0.0.0.0", None)
