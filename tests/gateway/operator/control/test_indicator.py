"""The IPO Indicator, and the control port's other views."""

import base64
from contextlib import suppress

import pytest
import trio

from haltcross.engine.errors import CommandError
from haltcross.gateway.operator.control.indicator import indicator
from haltcross.gateway.operator.control.reference import markdown
from haltcross.gateway.sequencing.turns import Pacer
from haltcross.protocol import ouch42, ouch50
from support.frames import blocks
from support.live import login_packet, open_live
from support.needs import CHECKOUT
from support.offline import OfflineExchange, px
from support.wild_flow import WildFlow

LAUNCH = """
speed = 0
start = 09:29:00
symbols = [
    { symbol = "NEWF", launch = "etp", launch_price = 25, launch_agent = "DLP" },
    { symbol = "ABC" },
]
accounts = [
    { username = "ALICE", password = "secret" },
    { username = "DLP", password = "secret" },
    { username = "FUND", password = "secret", issuer_of = ["NEWF"] },
]
steps = [{ command = "order", symbol = "NEWF", side = "sell", shares = 777, price = "25.03" }]
"""


def basic(username, password="secret"):
    """Return the header that logs in with HTTP Basic."""
    return {
        "Authorization": "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()
    }


def totals(orders, shares, executing, percent):
    """Return the totals that the indicator gives for a group of orders."""
    return {"orders": orders, "shares": shares, "would_execute": executing, "percent": percent}


async def test_a_member_the_agent_and_the_issuer_each_see_their_own_part_of_the_indicator():
    async with open_live(LAUNCH) as live:
        await live.command("advance", to="09:31")
        alice = await live.login()
        alice_on_ouch42 = await live.login("ouch42")
        await alice.send(*(ouch50.EnterOrder(n, "B", 500, "NEWF", px("25.10")) for n in (1, 2)))
        await alice.replies()
        await alice_on_ouch42.send(ouch42.EnterOrder("low", "B", 1000, "NEWF", px("24")))
        await alice_on_ouch42.receive_through(2)
        views = [
            (await live.http("GET", "/api/indicator/NEWF", None, basic(n)))[1]
            for n in ("alice", "DLP", "FUND")
        ]
    member, agent, issuer = views
    assert {(v["reference_price"], v["paired_shares"], v["imbalance_shares"]) for v in views} == {
        ("25.10", 777, 223)
    }
    assert member["own"] == {"buy": totals(3, 2000, 777, 38.85), "sell": totals(0, 0, 0, 0)}
    assert member["blocks"] == [
        {"side": "buy", "price": "25.10"} | totals(2, 1000, 777, 77.7),
        {"side": "buy", "price": "24.00"} | totals(1, 1000, 0, 0),
    ]
    assert [(o["order"], o["would_execute"]) for o in member["orders"]] == [
        (1, 500),
        (2, 277),
        ("low", 0),
    ]
    everyone = {"buy": totals(3, 2000, 777, 38.85), "sell": totals(1, 777, 777, 100)}
    assert (member.get("consolidated"), agent["consolidated"], issuer["consolidated"]) == (
        None,
        everyone,
        everyone,
    )
    assert (agent["orders"], issuer.get("orders")) == ([], None)
    assert not any("25.03" in str(view) for view in views) and "24.00" not in str(views[1:])


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("NEWF", {}, 401),
        ("NEWF", basic("ALICE", "guess"), 401),
        ("NEWF", {"Authorization": "Basic %%%\xff"}, 401),
        ("NEWF", basic("ALICE") | {"Origin": "http://elsewhere.invalid"}, 403),
        ("NEWF", basic("ALICE") | {"Host": "elsewhere.invalid"}, 403),
        ("NEWF?block=colour", basic("ALICE"), 400),
        ("ABC", basic("FUND"), 403),
        ("ABC", basic("ALICE"), 409),
        ("NONE", basic("ALICE"), 404),
    ],
)
async def test_a_bad_indicator_request_is_refused_with_the_right_status(path, headers, status):
    async with open_live(LAUNCH) as live:
        assert (await live.http("GET", f"/api/indicator/{path}", None, headers))[0] == status


async def test_a_login_opens_the_indicator_alone_and_an_issuer_cannot_trade():
    async with open_live(LAUNCH, token="open-sesame") as live:
        for path in ("/api/console", "/api/status", "/api/symbols/NEWF", "/api/commands"):
            assert (await live.http("GET", path, None, basic("ALICE")))[0] == 401
        assert (await live.http("GET", "/api/indicator/../status", None, basic("ALICE")))[0] == 404
        assert (await live.http("GET", "/api/indicator/NEWF", None, basic("ALICE")))[0] == 200
        assert await live.http("GET", "/api/indicator", None, basic("FUND")) == (
            200, {"symbols": ["NEWF"]},
        )  # fmt: skip
        for path in ("/api/indicator", "/api/indicator/NEWF", "/api/indicator/NOPE"):
            token = {"X-Haltcross-Token": "open-sesame"}
            assert (await live.http("GET", path, None, token))[0] == 401
        both = basic("ALICE") | {"X-Haltcross-Token": "open-sesame"}
        assert (await live.http("GET", "/api/indicator/NEWF", None, both))[0] == 200
        for port in ("ouch50", "ouch42_backup"):
            issuer = await live.connect(port)
            await issuer.write(login_packet("FUND"))
            assert await issuer.rest() == [b"JA"]


def run_to_the_cross(flow, stock):
    """Advance a second at a time until the stock reopens.

    Return each account's indicator from the last second before that, and each account's
    executions and cancels since. Return None if the stock did not reopen, or nothing traded.
    """
    exchange = flow.exchange
    if stock.halt.closing_cross():
        exchange.advance("15:59:59")
    for _ in range(310):
        if not stock.halt:
            return None
        views = [
            indicator(exchange.sequencer, account, stock.symbol, "price")
            for account in exchange.scenario.accounts
        ]
        exchange.skip()
        if stock.symbol == flow.launch and exchange.scenario.rules == "2025":
            with suppress(CommandError):
                exchange.run("ready", stock.symbol)
                exchange.run("approve", stock.symbol)
        if stock.halt:
            exchange.advance(by=1)
        replies = [trader.new("EC") for trader in exchange.traders]
        if not stock.halt:
            crosses = exchange.feed.new("Q")
            if any(cross.shares and cross.stock == stock.symbol for cross in crosses):
                return views, replies
    return None


def has_expiry_before(time, replies):
    return any(
        reply.type == "C" and reply.reason == "T" and reply.timestamp < time for reply in replies
    )


@pytest.mark.long
def test_the_indicator_predicts_each_orders_fill_in_the_cross_on_random_days():
    crosses = 0
    for seed in range(40):
        flow = WildFlow(seed).play(120)
        market = flow.exchange.market
        halted = [stock for stock in market.stocks.values() if stock.halt]
        quoting = [stock for stock in halted if stock.state != "halted"]
        if not quoting:
            continue
        outcome = run_to_the_cross(flow, quoting[0])
        if outcome is None:
            continue
        views, replies_by_account = outcome
        close = market.rules.market_close
        if any(has_expiry_before(close, replies) for replies in replies_by_account):
            continue  # An order expired in that very second.
        for view, replies in zip(views, replies_by_account, strict=True):
            predicted = {order["order"]: order["would_execute"] for order in view["orders"]}
            fills = {
                reply.user_ref_num: reply.quantity
                for reply in replies
                if reply.type == "E" and reply.liquidity_flag in "HKCL"
            }
            assert predicted == {number: fills.get(number, 0) for number in predicted}, seed
        crosses += 1
    assert crosses >= 10


async def test_viewers_together_get_a_twentieth_of_the_time(autojump_clock, monkeypatch):
    worked = []
    monkeypatch.setattr("haltcross.gateway.sequencing.turns.thread_time", lambda: sum(worked))
    monkeypatch.setattr("haltcross.gateway.sequencing.turns.perf_counter", lambda: sum(worked))
    pacer = Pacer()

    async def watch():
        while True:
            await pacer.wait()
            with pacer.working():
                worked.append(0.01)

    with trio.move_on_after(19):
        async with trio.open_nursery() as nursery:
            for _ in range(30):
                nursery.start_soon(watch)
    assert 0.99 <= sum(worked) <= 1.02


def test_the_manuals_table_is_the_one_that_the_types_give():
    page = (CHECKOUT / "docs" / "control.md").read_text()
    assert markdown() in page, (
        "paste in what `python -m haltcross.gateway.operator.control.reference` prints"
    )


async def test_the_view_of_all_firms_ends_with_the_launch():
    async with open_live(LAUNCH) as live:
        await live.command("advance", to="09:41")
        await live.command("halt", symbol="NEWF")
        for name, role in (("DLP", "member"), ("FUND", "issuer")):
            _, view = await live.http("GET", "/api/indicator/NEWF", None, basic(name))
            assert (view["role"], "consolidated" in view) == (role, False)


async def test_the_indicator_does_not_guess_at_a_recorded_cross(tmp_path):
    exchange = OfflineExchange(start="10:00:00")
    exchange.run("order", "ABC", side="buy", shares=100, price="99")
    exchange.run("halt", "ABC")
    exchange.run("quote", "ABC")
    for side in ("buy", "sell"):
        exchange.run("order", "ABC", side=side, shares=1000, price="104", display="hidden")
    exchange.advance("10:07:00")
    (tmp_path / "day.itch").write_bytes(blocks(exchange.feed.raw()))
    async with open_live(f'speed = 0\ncapture = "{tmp_path}/day.itch"') as live:
        await live.command("advance", to="10:04")
        status, refusal = await live.http("GET", "/api/indicator/ABC", None, basic("ALICE"))
        _, frame = await live.http("GET", "/api/console?view=symbol&symbol=ABC")
    assert (status, "the capture's price" in refusal["error"]) == (409, True)
    assert (frame["symbol"]["noii"]["reference"], frame["symbol"]["noii"]["paired"]) == (
        "104.00", 1000,
    )  # fmt: skip


async def test_the_tail_holds_every_message_of_a_large_batch():
    async with open_live() as live:
        alice = await live.login()
        orders = (
            ouch50.EnterOrder(n, "B", 1, "ABC", 100, cl_ord_id=f"C{n}Z") for n in range(1, 301)
        )
        await alice.send(*orders)
        await alice.replies()
        _, frame = await live.http("GET", "/api/console?view=sessions&filter=C5Z")
    assert [row["direction"] for row in frame["sessions"]["tail"]] == ["out", "in"]
