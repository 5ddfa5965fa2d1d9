"""The control API as an ASGI application: its commands, its status and its error replies."""

import json
import logging
import socket
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, cast

import msgspec
import trio
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware.exceptions import ExceptionMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route, Router
from starlette.types import ASGIApp, Receive, Scope, Send

from ....engine.errors import CommandError, InvalidError, NotFoundError, RefusedError
from ...config.commands import read_command
from ...config.tables import show
from ...network.server import Server
from ...network.taps import Tap
from ...sequencing.exchange import Exchange
from ...sequencing.venue import Venue
from .guard import AccessGuard
from .http import HttpServer
from .reference import command_reference
from .views import exchange_routes, page_response, uses_account_login

log = logging.getLogger(__name__)

REQUEST_BYTES_MAX = 1 << 16
STATUS_CODES = {InvalidError: 400, NotFoundError: 404, RefusedError: 409}


def control_app(server: Server[Any], guard: AccessGuard, taps: Sequence[Tap]) -> ASGIApp:
    """Return the application that answers the control port, behind `guard`.

    Each command that succeeds is passed to the `taps`, with its reply. The console's routes are
    added only if the venue is an exchange, so the replay of a capture has none.
    """
    venue: Venue = server.venue
    has_console = isinstance(venue, Exchange)
    status_lock = trio.StrictFIFOLock()

    async def commands(request: Request) -> JSONResponse:
        """Run the command in a POST. Any other method gets the list of commands."""
        if request.method != "POST":
            return JSONResponse(command_reference())
        try:
            table = await _read_json(request)
            if venue.is_stopping:
                raise CommandError("the exchange is stopping")
            reply = await venue.run(read_command(table))
        except CommandError as error:
            log.info("control: refused: %s", error)
            raise
        for tap in taps:
            tap.command(request.scope["client"], request.scope["server"], table, reply)
        return JSONResponse(reply)

    async def status(request: Request) -> Response:
        async with status_lock:  # One status is built at a time, however many clients ask.
            body = msgspec.json.encode(server.status(await venue.symbols_in_turns()))
        return Response(body, media_type="application/json")

    routes = [
        Route("/api/commands", commands, methods=["GET", "POST"]),
        Route("/api/status", status),
    ]
    if has_console:
        routes += exchange_routes(server)
    # Not `Starlette`, which would answer an error of ours itself, in plain text.
    app = ExceptionMiddleware(
        Router(routes, default=_no_such_route),
        {HTTPException: _reply_with_error, CommandError: _reply_with_error},
    )

    async def guarded_app(scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on to the routes, unless the guard refuses it."""
        path = scope["path"]
        try:
            is_firm_path = has_console and uses_account_login(path)
            guard.check(Headers(scope=scope), uses_account_login=is_firm_path)
        except HTTPException as error:
            log.info("control: refused: %s", error.detail)
            # The page holds no secret, and will ask for the token.
            wants_page = error.status_code == 401 and path == "/" and has_console
            response = page_response(401) if wants_page else _error_response(error)
            response.headers.update(error.headers or {})
            await response(scope, receive, send)
        else:
            if (scope["method"], path) == ("OPTIONS", "*"):  # RFC 9110, 9.3.7: a ping
                await Response()(scope, receive, send)
            else:
                await app({**scope, "app": app}, receive, send)

    return guarded_app


async def _no_such_route(scope: Scope, receive: Receive, send: Send) -> None:
    raise HTTPException(404)


async def _read_json(request: Request) -> object:
    """Read and parse a request's JSON body, with `Decimal` in place of float."""
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > REQUEST_BYTES_MAX:
                raise HTTPException(413, f"a request is at most {REQUEST_BYTES_MAX:,} bytes")
        return json.loads(body, parse_float=Decimal, object_pairs_hook=_dict_without_duplicates)
    except ClientDisconnect:
        raise InvalidError("the request was cut off") from None
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InvalidError(f"the request is not valid JSON: {error}") from None


def _dict_without_duplicates(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Build a JSON object. A key that comes twice is refused, since it could mean either value."""
    table: dict[str, object] = {}
    for key, value in pairs:
        if key in table:
            raise InvalidError(f"the request gives {show(key)} twice")
        table[key] = value
    return table


def _error_response(error: Exception) -> JSONResponse:
    """Return the JSON reply for an error, with the HTTP status that its type calls for."""
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    return JSONResponse({"error": str(error)}, STATUS_CODES.get(cast(Any, type(error)), 503))


async def _reply_with_error(request: Request, error: Exception) -> JSONResponse:
    return _error_response(error)


async def serve_control(
    server: Server[Any], guard: AccessGuard, sock: socket.socket, taps: Sequence[Tap]
) -> None:
    """Serve the control API on a listening socket until cancelled."""
    app = control_app(server, guard, taps)
    await HttpServer(app, server.ports.acceptor, server.venue.bugs, uses_account_login).serve(sock)
