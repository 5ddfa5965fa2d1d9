"""HTTP/1.1 for the control port, on h11. Nothing that one connection does can reach another.

It speaks no HTTP/2 and no WebSocket, and ignores an offer to upgrade, as RFC 9110 allows.
"""

import json
import logging
import socket
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from email.utils import formatdate
from enum import Enum, auto
from functools import partial
from http import HTTPStatus
from urllib.parse import unquote

import h11
import trio
from starlette.types import ASGIApp, Message, Scope

from ...network.acceptor import SHORTAGE, Acceptor
from ...network.tcp import TcpSocket
from ...nursery import open_plain_nursery
from ...sequencing.bugs import Bugs
from ...sequencing.turns import Turn
from .request_head import (
    HEAD_BYTES_MAX,
    HEADERS_TOO_LONG,
    TARGET_TOO_LONG,
    HeadError,
    has_ambiguous_length,
    read_head,
)

log = logging.getLogger(__name__)

CONNECTIONS_MAX = 128
# On a full port, views beyond this many are closed before idle connections are, so that a new
# connection has time to send its request.
VIEWS_KEPT_MAX = 96
# The limit for a request to begin, for it then to arrive whole, or for the client to read more
TIMEOUT_SECONDS = 10
PIECE_BYTES = 1 << 16
NOT_HTTP = "the request is not valid HTTP/1.1"
TOO_MANY_VIEWS = "too many requests are waiting; ask for one view at a time"
REPLY_START = b"HTTP/1.1 "  # Every reply begins so, whatever its status.


class ConnectionState(Enum):
    """What a connection is doing, which decides whether it may be closed to make room."""

    IDLE = auto()  # Waiting for the client to send or to read
    VIEW = auto()  # Working on a GET or a HEAD, which changes nothing and so may be dropped
    COMMAND = auto()  # Working on any other request, which must never be left half done


class HttpConnection:
    """One client's connection, whose requests are passed to an ASGI application one at a time."""

    def __init__(
        self,
        tcp: TcpSocket,
        app: ASGIApp,
        bugs: Bugs,
        is_firm_path: Callable[[str], bool],
        close_after_reply: bool,
    ) -> None:
        self.tcp = tcp
        self._app = app
        self._bugs = bugs
        self._is_firm_path = is_firm_path
        self.cancel_scope = trio.CancelScope()
        self.state = ConnectionState.IDLE
        self.active_at = trio.current_time()  # When the client last sent a request or read
        # The latest request's Authorization header (b"" if it had none), or None if that request
        # was not for a firm's path
        self.firm_login: bytes | None = None
        self._close_after_reply = close_after_reply
        self._http = h11.Connection(h11.SERVER, HEAD_BYTES_MAX)
        self._deadline = 0.0  # For reading the current request
        self._turn = Turn()
        self._is_head = False  # The current request's method is HEAD.
        self._sent_early = b""  # The part of the reply that has already left

    async def serve(self) -> None:
        """Answer requests until the connection ends or is cancelled, and then close it."""
        try:
            with self.cancel_scope, suppress(OSError):
                await self._request_loop()
                self.state = ConnectionState.IDLE
                await self.tcp.finish()
            if self.state is ConnectionState.VIEW:  # Cancelled to make room, or the client has gone
                self._send_refusal(503, TOO_MANY_VIEWS)
        finally:
            self.tcp.close()

    async def _request_loop(self) -> None:
        """Answer one request after another. A bad or late one gets an error, and is the last."""
        try:
            while await self._wait_for_request() and await self._serve_request():
                pass
        except HeadError as error:
            self._log_and_refuse(error.status, str(error))
        except h11.RemoteProtocolError as error:
            self._refuse_malformed(error)
        except TimeoutError:
            self._log_and_refuse(408, f"the request did not arrive in {TIMEOUT_SECONDS} s")
        except ConnectionError:
            pass
        except Exception as error:
            self._log_and_refuse(500, self._bugs.note("control", error))

    def _refuse_malformed(self, error: h11.RemoteProtocolError) -> None:
        """Refuse a request that h11 could not parse, or whose line or headers are too long."""
        unparsed, _ = self._http.trailing_data
        if error.error_status_hint != 431:
            self._log_and_refuse(error.error_status_hint, f"{NOT_HTTP}: {str(error)[:100]}")
        elif self._http.our_state is h11.IDLE and b"\n" not in unparsed:  # Still in its first line
            self._log_and_refuse(414, TARGET_TOO_LONG)
        else:
            self._log_and_refuse(431, HEADERS_TOO_LONG)

    async def _wait_for_request(self) -> bool:
        """Wait for a request's first byte, and return whether one came.

        That byte starts the request's time limit, and a new h11 parser for it.
        """
        self.state = ConnectionState.IDLE
        self._is_head = False
        self._deadline = trio.current_time() + TIMEOUT_SECONDS
        data, _ = self._http.trailing_data
        # RFC 9112, 2.2: empty lines may come first. h11 refuses them, so it starts after them.
        while not (data := data.lstrip(b"\r\n")):
            try:
                data = await self._read()
            except TimeoutError:
                return False
            if not data:
                return False
        self._http = h11.Connection(h11.SERVER, HEAD_BYTES_MAX)
        self._http.receive_data(data)
        self.active_at = trio.current_time()
        self._deadline = self.active_at + TIMEOUT_SECONDS
        return True

    async def _serve_request(self) -> bool:
        """Have the application answer one request. Return whether another may follow."""
        request = await self._next_event()
        if not isinstance(request, h11.Request):
            return False
        self._is_head = request.method == b"HEAD"
        if has_ambiguous_length(request):
            self._close_after_reply = True
        scope = self._asgi_scope(request)
        self.firm_login = None
        if self._is_firm_path(scope["path"]):
            self.firm_login = dict(scope["headers"]).get(b"authorization", b"")
        if request.method in (b"GET", b"HEAD"):
            self.state = ConnectionState.VIEW
            async with open_plain_nursery() as nursery:
                nursery.start_soon(self._cancel_if_client_leaves)
                await self._app(scope, self._asgi_receive, self._asgi_send)
                nursery.cancel_scope.cancel()
        else:
            self.state = ConnectionState.COMMAND
            await self._app(scope, self._asgi_receive, self._asgi_send)
        return self._http.our_state is h11.DONE and self._http.their_state is h11.DONE

    async def _cancel_if_client_leaves(self) -> None:
        """Cancel the connection once its client has gone, so that no view is computed in vain."""
        await self.tcp.wait_until_gone(self._begin_reply_early)
        self.cancel_scope.cancel()

    def _begin_reply_early(self) -> None:
        """Send the bytes that begin every reply, since only a write shows that a peer has gone."""
        if self._http.our_state is h11.SEND_RESPONSE:
            self._sent_early = REPLY_START
            self.tcp.write(REPLY_START)

    def _asgi_scope(self, request: h11.Request) -> Scope:
        """Return the ASGI description of a request, or raise `HeadError`."""
        path, query, headers = read_head(request)
        return {
            "type": "http", "asgi": {"version": "3.0"}, "scheme": "http",
            "http_version": request.http_version.decode(), "method": request.method.decode(),
            "path": unquote(path.decode("latin-1")), "raw_path": path, "query_string": query,
            "headers": headers, "client": self.tcp.peer, "server": self.tcp.local,
        }  # fmt: skip

    async def _next_event(self) -> object:
        """Return h11's next event, reading as needed. If the turn is over, other tasks go first."""
        if self._turn.is_over():  # One read may hold thousands of requests or chunks.
            await self._turn.give_way()
        while (event := self._http.next_event()) is h11.NEED_DATA:
            self._http.receive_data(await self._read())
        # A connection just cancelled to make room must not start a command that it cannot finish.
        await trio.lowlevel.checkpoint_if_cancelled()
        return event

    async def _read(self) -> bytes:
        """Return the next bytes from the socket, or raise `TimeoutError` at the deadline."""
        with trio.move_on_at(self._deadline) as wait:
            data = await self.tcp.read(HEAD_BYTES_MAX)
        if wait.cancelled_caught:
            if not self.tcp.has_input():  # If input is waiting, the delay may be our own.
                raise TimeoutError
            data = await self.tcp.read(HEAD_BYTES_MAX)
        return data

    async def _asgi_receive(self) -> Message:
        """Return the next part of the request's body to the application.

        The connection counts as idle while it waits, so a slow sender can be closed to make room.
        """
        working_state = self.state
        if self._http.they_are_waiting_for_100_continue:
            await self._write(h11.InformationalResponse(status_code=100, headers=[]))
        self.state = ConnectionState.IDLE
        event = await self._next_event()
        self.state = working_state
        if isinstance(event, h11.Data):
            return {"type": "http.request", "body": bytes(event.data), "more_body": True}
        if isinstance(event, h11.EndOfMessage):
            return {"type": "http.request"}
        return {"type": "http.disconnect"}

    async def _asgi_send(self, message: Message) -> None:
        """Send the application's reply: first its status and headers, then its whole body."""
        if message["type"] == "http.response.start":
            # Take the end of an empty body. A real body that nobody read closes the connection.
            if self._http.their_state is h11.SEND_BODY:
                self._http.next_event()
            headers = [*message["headers"], (b"date", formatdate(usegmt=True).encode())]
            if self._close_after_reply or self._http.their_state is h11.SEND_BODY:
                headers.append((b"connection", b"close"))
            status = HTTPStatus(message["status"])
            self._buffer(h11.Response(status_code=status, headers=headers, reason=status.phrase))
        else:
            body = b"" if self._is_head else message["body"]
            for start in range(0, len(body), PIECE_BYTES):
                await self._write(h11.Data(body[start : start + PIECE_BYTES]))
            await self._write(h11.EndOfMessage())

    def _buffer(self, event: h11.Event) -> None:
        """Add an event's bytes to the socket's output, less any that were sent early."""
        data = self._http.send(event) or b""
        self.tcp.unsent += data.removeprefix(self._sent_early)
        self._sent_early = b""

    async def _write(self, event: h11.Event) -> None:
        """Send an event, and wait until the socket has taken all of it.

        If it has to wait, the connection becomes idle, so a slow reader can be closed to make room.
        Raises `ConnectionAbortedError` if the socket fails or the client stops reading.
        """
        self._buffer(event)
        self.tcp.write()
        while self.tcp.unsent:
            self.state = ConnectionState.IDLE
            self.active_at = trio.current_time()
            with trio.move_on_after(TIMEOUT_SECONDS) as wait:
                await self.tcp.writable()
            unsent_before = len(self.tcp.unsent)
            self.tcp.write()
            if wait.cancelled_caught and len(self.tcp.unsent) == unsent_before:
                raise ConnectionAbortedError
        if self.tcp.failure:
            raise ConnectionAbortedError

    def _log_and_refuse(self, status: int, why: str) -> None:
        log.info("control: refused: %s", why)
        self._send_refusal(status, why)

    def _send_refusal(self, status: int, why: str) -> None:
        """Send an error reply, unless the application's own reply has already begun."""
        if self._http.our_state in (h11.IDLE, h11.SEND_RESPONSE):
            reply = error_reply(status, why, has_body=not self._is_head)
            self.tcp.write(reply.removeprefix(self._sent_early))


def error_reply(status: int, why: str, *, has_body: bool = True) -> bytes:
    """Return the bytes of a whole JSON error reply, which says that the connection will close."""
    body = json.dumps({"error": why}).encode()
    head = (
        f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\ncontent-type: application/json\r\n"
        f"content-length: {len(body)}\r\ndate: {formatdate(usegmt=True)}\r\n"
        "connection: close\r\n\r\n"
    ).encode()
    return head + body if has_body else head


class HttpServer:
    """Accepts connections, up to `CONNECTIONS_MAX`, and serves an ASGI application on them.

    `is_firm_path` tells the firms' requests (the IPO Indicator's) from the operator's. When the
    port is full, a firm's connection is closed first.
    """

    def __init__(
        self, app: ASGIApp, acceptor: Acceptor, bugs: Bugs, is_firm_path: Callable[[str], bool]
    ) -> None:
        self._app = app
        self._acceptor = acceptor
        self._bugs = bugs
        self._is_firm_path = is_firm_path
        self._connections: dict[HttpConnection, None] = {}  # Oldest first

    async def serve(self, sock: socket.socket) -> None:
        """Accept and serve connections on a listening socket until cancelled."""
        async with trio.open_nursery() as nursery:
            await self._acceptor.keep_accepting(sock, partial(self._admit, nursery))

    def _admit(self, nursery: trio.Nursery, tcp: TcpSocket, is_spare: bool) -> None:
        """Start to serve a new connection. If there is no room, close another or refuse this one.

        `is_spare` says that the new connection took one of the spare file descriptors. It is then
        closed after one reply, to give the descriptor back.
        """
        is_out_of_descriptors = is_spare and not self._acceptor.has_spare
        if is_out_of_descriptors or len(self._connections) >= CONNECTIONS_MAX:
            evicted = self._choose_to_close()
            if evicted is None:
                why = (
                    SHORTAGE
                    if is_out_of_descriptors
                    else f"{CONNECTIONS_MAX} commands are being worked on"
                )
                tcp.write(error_reply(503, why))
                tcp.close_now()
                return
            evicted.cancel_scope.cancel()
            del self._connections[evicted]
        connection = HttpConnection(
            tcp, self._app, self._bugs, self._is_firm_path, close_after_reply=is_spare
        )
        self._connections[connection] = None
        nursery.start_soon(self._serve_connection, connection)

    def _choose_to_close(self) -> HttpConnection | None:
        """Return the connection that will be missed least, or None if all are running commands.

        A firm's connection is chosen before the operator's.
        """
        idle = self._connections_in(ConnectionState.IDLE)
        views = self._connections_in(ConnectionState.VIEW)
        if idle and len(views) <= VIEWS_KEPT_MAX:
            return min(_firms_or_all(idle), key=lambda connection: connection.active_at)
        if not views:
            return None
        # The newest request of the firm that has the most waiting, so that other firms keep theirs
        views = _firms_or_all(views)
        counts = Counter(connection.firm_login for connection in views)
        views.sort(key=lambda connection: (counts[connection.firm_login], connection.active_at))
        return views[-1]

    def _connections_in(self, state: ConnectionState) -> list[HttpConnection]:
        return [connection for connection in self._connections if connection.state is state]

    async def _serve_connection(self, connection: HttpConnection) -> None:
        try:
            await connection.serve()
        finally:
            self._connections.pop(connection, None)


def _firms_or_all(connections: list[HttpConnection]) -> list[HttpConnection]:
    """Return the connections that are firms', or all of them if none is."""
    of_firms = [connection for connection in connections if connection.firm_login is not None]
    return of_firms or connections
