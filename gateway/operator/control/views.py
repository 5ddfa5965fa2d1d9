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
from ..console.market_views import market_view, symbol_view
from ..console.page import page
from ..console.sessions_view import sessions_view
from .indicator import indicator, indicator_symbols


def uses_account_login(path: str) -> bool:
    """Return whether a path is the IPO Indicator's, where a firm gives its login and no token."""
    return path in ("/indicator", "/api/indicator") or path.startswith("/api/indicator/")


def page_response(status: int = 200) -> HTMLResponse:
    """Return the console's page as a response with the given HTTP status."""
    html, headers = page()
    return HTMLResponse(html, status, headers)


def exchange_routes(server: Server[Exchange]) -> list[Route]:
    """Return the routes that only an exchange has: the console, a symbol and the IPO Indicator."""
    page()  # Read now, while there are file descriptors to read it with.
    exchange = server.venue
    # Two pacers, so that the console never waits out the pause that follows a firm's view.
    console_pacer = Pacer()
    firms_pacer = Pacer()
    account_locks = defaultdict[str, trio.StrictFIFOLock](trio.StrictFIFOLock)

    async def paced_response(pacer: Pacer, view: Callable[[], dict[str, Any]]) -> JSONResponse:
        """Wait until the pacer allows more work, then compute the view and return it as JSON.

        Market time is first brought up to date. A view is computed only when a viewer asks, so a
        slow viewer simply sees fewer.
        """
        await pacer.wait()
        exchange.refresh_time()
        with pacer.working():
            return JSONResponse(view())

    async def paced_response_for(
        account: Account, view: Callable[[], dict[str, Any]]
    ) -> JSONResponse:
        """Return a firm's view. The accounts take turns, however many requests each has waiting."""
        async with account_locks[account.username]:
            return await paced_response(firms_pacer, view)

    async def show_symbol(request: Request) -> JSONResponse:
        exchange.refresh_time()
        stock = exchange.market.stock(request.path_params["symbol"])
        return JSONResponse(stock_status(exchange.market, stock))

    async def show_indicator(request: Request) -> JSONResponse:
        account = _authenticated_account(exchange, request)
        symbol = request.path_params["symbol"]
        block_by = request.query_params.get("block", "price")
        return await paced_response_for(
            account, lambda: indicator(exchange.sequencer, account, symbol, block_by)
        )

    async def list_indicator_symbols(request: Request) -> JSONResponse:
        account = _authenticated_account(exchange, request)
        return await paced_response_for(
            account, lambda: {"symbols": indicator_symbols(exchange.sequencer, account)}
        )

    async def show_console(request: Request) -> JSONResponse:
        query = dict(request.query_params)
        return await paced_response(console_pacer, lambda: _console_view(server, query))

    async def show_page(request: Request) -> HTMLResponse:
        return page_response()

    return [
        Route("/", show_page),
        Route("/indicator", show_page),
        Route("/api/symbols/{symbol}", show_symbol),
        Route("/api/indicator", list_indicator_symbols),
        Route("/api/indicator/{symbol}", show_indicator),
        Route("/api/console", show_console),
    ]


def _authenticated_account(exchange: Exchange, request: Request) -> Account:
    """Return the account whose login the request gives as HTTP Basic, or raise a 401."""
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


def _console_view(server: Server[Exchange], query: dict[str, str]) -> dict[str, Any]:
    """Return what the console draws in one refresh: the market, and the tab that is open.

    The chosen stock is the one that the query names, or else the first in the list of symbols.
    """
    exchange = server.venue
    market = market_view(exchange, query.get("search", ""))
    stock = exchange.market.stocks.get(query.get("symbol", ""))
    if stock is None and market["symbols"]:
        stock = exchange.market.stocks[market["symbols"][0]["symbol"]]
    view: dict[str, Any] = {"market": market, "chosen": stock.symbol if stock else None}
    tab = query.get("view")
    if tab == "symbol" and stock:
        view["symbol"] = symbol_view(exchange, stock)
    elif tab == "sessions":
        view["sessions"] = sessions_view(
            server.ports.connections,
            server.conduct,
            server.recent_messages,
            query.get("filter", ""),
        )
    elif tab == "market":
        view["faults"] = [describe_command(active.fault) for active in exchange.faults.in_force()]
    return view
