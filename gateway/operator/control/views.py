"""The control port's routes that show an exchange: a symbol, the indicator and the console."""

import base64
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import trio
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse
from starlette.routing import Route

from ...config.scenario import Account
from ...network.server import Server
from ...sequencing.exchange import Exchange
from ...sequencing.turns import Pacer
from ...sequencing.venue import is_password
from ...translation.describe import describe_command
from ...translation.status import stock_status
from ..console.frames import market_frame, symbol_frame
from ..console.page import page
from ..console.sessions import sessions_frame
from .indicator import indicated, indicator


def takes_a_login(path: str) -> bool:
    """The IPO Indicator and its page are for the firms, who have no token."""
    return path in ("/indicator", "/api/indicator") or path.startswith("/api/indicator/")


def page_response(status: int = 200) -> HTMLResponse:
    html, headers = page()
    return HTMLResponse(html, status, headers)


def exchange_routes(server: Server[Exchange]) -> list[Route]:
    page()  # Read now, while there are file descriptors to read it with.
    exchange = server.venue
    # Apart, so that the console never waits out the rest that a firm's view has earned.
    console_pacer, firms_pacer = Pacer(), Pacer()
    account_queues = defaultdict[str, trio.StrictFIFOLock](trio.StrictFIFOLock)

    async def sampled(pacer: Pacer, view: Callable[[], dict[str, Any]]) -> JSONResponse:
        """A view is worked out only when a viewer asks, so a slow one simply sees fewer."""
        await pacer.wait()
        exchange.glance()
        with pacer.working():
            return JSONResponse(view())

    async def sampled_for(account: Account, view: Callable[[], dict[str, Any]]) -> JSONResponse:
        """Let the accounts take turns, however many requests each has waiting."""
        async with account_queues[account.username]:
            return await sampled(firms_pacer, view)

    async def symbol(request: Request) -> JSONResponse:
        exchange.glance()
        stock = exchange.market.stock(request.path_params["symbol"])
        return JSONResponse(stock_status(exchange.market, stock))

    async def show_indicator(request: Request) -> JSONResponse:
        account, name = _account(exchange, request), request.path_params["symbol"]
        block_by = request.query_params.get("block", "price")
        return await sampled_for(
            account, lambda: indicator(exchange.sequencer, account, name, block_by)
        )

    async def list_indicated(request: Request) -> JSONResponse:
        account = _account(exchange, request)
        return await sampled_for(
            account, lambda: {"symbols": indicated(exchange.sequencer, account)}
        )

    async def console(request: Request) -> JSONResponse:
        return await sampled(console_pacer, lambda: _frame(server, dict(request.query_params)))

    async def index(request: Request) -> HTMLResponse:
        return page_response()

    return [
        Route("/", index),
        Route("/indicator", index),
        Route("/api/symbols/{symbol}", symbol),
        Route("/api/indicator", list_indicated),
        Route("/api/indicator/{symbol}", show_indicator),
        Route("/api/console", console),
    ]


def _account(exchange: Exchange, request: Request) -> Account:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    try:
        username, _, password = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        username = password = ""
    account = exchange.scenario.account(username)
    if scheme.lower() != "basic" or not account or not is_password(password, account.password):
        why = "the indicator needs an account's username and password, as HTTP Basic"
        raise HTTPException(401, why, {"WWW-Authenticate": 'Basic realm="IPO Indicator"'})
    return account


def _frame(server: Server[Exchange], wanted: dict[str, str]) -> dict[str, Any]:
    exchange, view = server.venue, wanted.get("view")
    stocks, market = exchange.market.stocks, market_frame(exchange, wanted.get("search", ""))
    first = market["symbols"][0]["symbol"] if market["symbols"] else ""
    stock = stocks.get(wanted.get("symbol", "")) or stocks.get(first)
    frame: dict[str, Any] = {"market": market, "chosen": stock and stock.symbol}
    if view == "symbol" and stock:
        frame["symbol"] = symbol_frame(exchange, stock)
    elif view == "sessions":
        words = wanted.get("filter", "")
        frame["sessions"] = sessions_frame(
            server.ports.connections, server.conduct, server.tail, words
        )
    elif view == "market":
        frame["faults"] = [describe_command(each.fault) for each in exchange.faults.in_force()]
    return frame
