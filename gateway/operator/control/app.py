"""The control API."""

import json
import logging
import socket
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, cast

import trio
from hypercorn.config import Config
from hypercorn.trio import serve
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from ....engine.errors import CommandError, InvalidError, NotFoundError, RefusedError
from ...config.commands import read_command
from ...network.server import Server
from ...network.taps import Tap
from ...sequencing.exchange import Exchange
from ...sequencing.venue import Venue
from .guard import Guard
from .reference import reference
from .views import exchange_routes, page_response

log = logging.getLogger(__name__)
http_log = logging.getLogger(f"{__name__}.http")
http_log.setLevel(logging.WARNING)

REQUEST_BYTES_MAX = 1 << 16
STATUS_CODES = {InvalidError: 400, NotFoundError: 404, RefusedError: 409}


def control_app(server: Server[Any], guard: Guard, taps: Sequence[Tap]) -> ASGIApp:
    venue: Venue = server.venue
    has_page = isinstance(venue, Exchange)

    async def commands(request: Request) -> JSONResponse:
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

    async def status(request: Request) -> JSONResponse:
        return JSONResponse(server.status())

    async def describe_commands(request: Request) -> JSONResponse:
        return JSONResponse(reference())

    app = Starlette(
        routes=[
            Route("/api/commands", commands, methods=["POST"]),
            Route("/api/commands", describe_commands),
            Route("/api/status", status),
            *(exchange_routes(server) if has_page else ()),
        ],
        exception_handlers={HTTPException: _on_error, CommandError: _on_error},
    )

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if scope["type"] == "http":
                guard.check(Headers(scope=scope))
        except HTTPException as error:
            log.info("control: refused: %s", error.detail)
            # The page holds no secret, and will ask for the token.
            wants_page = error.status_code == 401 and scope["path"] == "/" and has_page
            await (page_response(401) if wants_page else _error_response(error))(
                scope, receive, send
            )
        else:
            await app(scope, receive, send)

    return guarded


async def _read_json(request: Request) -> object:
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > REQUEST_BYTES_MAX:
                raise HTTPException(413, f"a request is at most {REQUEST_BYTES_MAX:,} bytes")
        return json.loads(body, parse_float=Decimal)
    except ClientDisconnect:
        raise InvalidError("the request was cut off") from None
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise InvalidError(f"the request is not valid JSON: {error}") from None


def _error_response(error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    return JSONResponse({"error": str(error)}, STATUS_CODES.get(cast(Any, type(error)), 503))


async def _on_error(request: Request, error: Exception) -> JSONResponse:
    return _error_response(error)


async def serve_control(
    server: Server[Any],
    guard: Guard,
    sock: socket.socket,
    taps: Sequence[Tap],
    task_status: trio.TaskStatus[Any] = trio.TASK_STATUS_IGNORED,
) -> None:
    config = Config()
    config.bind = [f"fd://{sock.dup().detach()}"]  # Hypercorn closes the one that it is given.
    config.errorlog = http_log
    config.include_server_header = False
    await serve(cast(Any, control_app(server, guard, taps)), config, task_status=task_status)
