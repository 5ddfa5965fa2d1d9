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

from ...network.doors import SHORTAGE, Doors
from ...network.tcp import TcpSocket
from ...nursery import open_plain_nursery
from ...sequencing.bugs import Bugs
from ...sequencing.turns import Turn
from .request_head import (
    HEAD_BYTES_MAX,
    HEADERS_TOO_LONG,
    TARGET_TOO_LONG,
    HeadError,
    has_doubtful_length,
    read_head,
)

log = logging.getLogger(__name__)

CONNECTIONS_MAX = 128
# On a full port, views beyond this many make way, so that a new connection has time to ask.
VIEWS_KEPT = 96
# For a request to begin, for it then to arrive whole, or for a piece of a reply to be taken
PATIENCE_SECONDS = 10
PIECE_BYTES = 1 << 16
NOT_HTTP = "the request is not valid HTTP/1.1"
CROWDED = "too many requests are waiting; ask for one view at a time"
REPLY_START = b"HTTP/1.1 "  # Every reply begins so, whatever its status.


class Activity(Enum):
    IDLE = auto()  # Waiting for the client to send or to read
    VIEW = auto()  # Working on a GET or a HEAD, which changes nothing and so may be dropped
    COMMAND = auto()  # Working on any other request, which must never be left half done


class Call:
    """One connection."""

    def __init__(
        self,
        tcp: TcpSocket,
        app: ASGIApp,
        bugs: Bugs,
        is_for_firms: Callable[[str], bool],
        is_last: bool,
    ) -> None:
        self.tcp, self._app, self._bugs, self._is_for_firms = tcp, app, bugs, is_for_firms
        self.life = trio.CancelScope()
        self.activity = Activity.IDLE
        self.active_at = trio.current_time()  # When a request last came, or a reply was taken
        self.firm_login: bytes | None = None  # None unless its latest request was a firm's
        self._is_last = is_last  # The next reply closes it.
        self._http = h11.Connection(h11.SERVER, HEAD_BYTES_MAX)
        self._deadline, self._turn = 0.0, Turn()
        self._is_head = False
        self._sent_early = b""  # The part of the reply that has already left

    async def serve(self) -> None:
        try:
            with self.life, suppress(OSError):
                await self._keep_answering()
                self.activity = Activity.IDLE
                await self.tcp.finish()
            if self.activity is Activity.VIEW:  # It had to make way, or its client has gone.
                self._send_refusal(503, CROWDED)
        finally:
            self.tcp.close()

    async def _keep_answering(self) -> None:
        try:
            while await self._wait_for_request() and await self._answer():
                pass
        except HeadError as error:
            self._refuse(error.status, str(error))
        except h11.RemoteProtocolError as error:
            if error.error_status_hint != 431:
                self._refuse(error.error_status_hint, f"{NOT_HTTP}: {str(error)[:100]}")
            elif self._http.our_state is h11.IDLE and b"\n" not in self._http.trailing_data[0]:
                self._refuse(414, TARGET_TOO_LONG)
            else:
                self._refuse(431, HEADERS_TOO_LONG)
        except TimeoutError:
            self._refuse(408, f"the request did not arrive in {PATIENCE_SECONDS} s")
        except ConnectionError:
            pass
        except Exception as error:
            self._refuse(500, self._bugs.note("control", error))

    async def _wait_for_request(self) -> bool:
        """Wait for a request's first byte, which starts its time limit. False if none comes."""
        self.activity, self._is_head = Activity.IDLE, False
        self._deadline = trio.current_time() + PATIENCE_SECONDS
        data = self._http.trailing_data[0]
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
        self._deadline = self.active_at + PATIENCE_SECONDS
        return True

    async def _answer(self) -> bool:
        """True if another request may follow."""
        request = await self._next_event()
        if not isinstance(request, h11.Request):
            return False
        self._is_head = request.method == b"HEAD"
        self._is_last = self._is_last or has_doubtful_length(request)
        scope = self._scope(request)
        self.firm_login = None
        if self._is_for_firms(scope["path"]):
            self.firm_login = dict(scope["headers"]).get(b"authorization", b"")
        if request.method in (b"GET", b"HEAD"):
            self.activity = Activity.VIEW
            async with open_plain_nursery() as nursery:
                nursery.start_soon(self._end_if_abandoned)
                await self._app(scope, self._receive, self._send)
                nursery.cancel_scope.cancel()
        else:
            self.activity = Activity.COMMAND
            await self._app(scope, self._receive, self._send)
        return self._http.our_state is self._http.their_state is h11.DONE

    async def _end_if_abandoned(self) -> None:
        await self.tcp.wait_until_gone(self._begin_reply_early)
        self.life.cancel()

    def _begin_reply_early(self) -> None:
        if self._http.our_state is h11.SEND_RESPONSE:
            self._sent_early = REPLY_START
            self.tcp.write(REPLY_START)

    def _scope(self, request: h11.Request) -> Scope:
        path, query, headers = read_head(request)
        return {
            "type": "http", "asgi": {"version": "3.0"}, "scheme": "http",
            "http_version": request.http_version.decode(), "method": request.method.decode(),
            "path": unquote(path.decode("latin-1")), "raw_path": path, "query_string": query,
            "headers": headers, "client": self.tcp.peer, "server": self.tcp.local,
        }  # fmt: skip

    async def _next_event(self) -> object:
        if self._turn.is_over():  # One read may hold thousands of requests or chunks.
            await self._turn.give_way()
        while (event := self._http.next_event()) is h11.NEED_DATA:
            self._http.receive_data(await self._read())
        # If it was told to make way just now, it must not start a command that it cannot finish.
        await trio.lowlevel.checkpoint_if_cancelled()
        return event

    async def _read(self) -> bytes:
        with trio.move_on_at(self._deadline) as wait:
            data = await self.tcp.read(HEAD_BYTES_MAX)
        if wait.cancelled_caught:
            if not self.tcp.has_input():  # If it has, the delay may be our own.
                raise TimeoutError
            data = await self.tcp.read(HEAD_BYTES_MAX)
        return data

    async def _receive(self) -> Message:
        activity = self.activity
        if self._http.they_are_waiting_for_100_continue:
            await self._write(h11.InformationalResponse(status_code=100, headers=[]))
        self.activity = Activity.IDLE
        event = await self._next_event()
        self.activity = activity
        if isinstance(event, h11.Data):
            return {"type": "http.request", "body": bytes(event.data), "more_body": True}
        return {
            "type": "http.request" if isinstance(event, h11.EndOfMessage) else "http.disconnect"
        }

    async def _send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            if self._http.their_state is h11.SEND_BODY:  # A body that nobody read closes it.
                self._http.next_event()
            headers = [*message["headers"], (b"date", formatdate(usegmt=True).encode())]
            if self._is_last or self._http.their_state is h11.SEND_BODY:
                headers.append((b"connection", b"close"))
            status = HTTPStatus(message["status"])
            self._queue(h11.Response(status_code=status, headers=headers, reason=status.phrase))
        else:
            body = b"" if self._is_head else message["body"]
            for start in range(0, len(body), PIECE_BYTES):
                await self._write(h11.Data(body[start : start + PIECE_BYTES]))
            await self._write(h11.EndOfMessage())

    def _queue(self, event: h11.Event) -> None:
        self.tcp.unsent += (self._http.send(event) or b"").removeprefix(self._sent_early)
        self._sent_early = b""

    async def _write(self, event: h11.Event) -> None:
        self._queue(event)
        self.tcp.write()
        while self.tcp.unsent:
            self.activity, self.active_at = Activity.IDLE, trio.current_time()
            with trio.move_on_after(PATIENCE_SECONDS) as wait:
                await self.tcp.writable()
            waiting = len(self.tcp.unsent)
            self.tcp.write()
            if wait.cancelled_caught and len(self.tcp.unsent) == waiting:
                raise ConnectionAbortedError
        if self.tcp.failure:
            raise ConnectionAbortedError

    def _refuse(self, status: int, why: str) -> None:
        log.info("control: refused: %s", why)
        self._send_refusal(status, why)

    def _send_refusal(self, status: int, why: str) -> None:
        if self._http.our_state in (h11.IDLE, h11.SEND_RESPONSE):
            reply = refusal(status, why, has_body=not self._is_head)
            self.tcp.write(reply.removeprefix(self._sent_early))


def refusal(status: int, why: str, *, has_body: bool = True) -> bytes:
    """A whole reply, after which the connection closes."""
    body = json.dumps({"error": why}).encode()
    head = (
        f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\ncontent-type: application/json\r\n"
        f"content-length: {len(body)}\r\ndate: {formatdate(usegmt=True)}\r\n"
        "connection: close\r\n\r\n"
    ).encode()
    return head + body if has_body else head


class HttpPort:
    def __init__(
        self, app: ASGIApp, doors: Doors, bugs: Bugs, is_for_firms: Callable[[str], bool]
    ) -> None:
        """`is_for_firms` tells the firms' paths from the operator's, who comes first."""
        self._app, self._doors, self._bugs, self._is_for_firms = app, doors, bugs, is_for_firms
        self._calls: dict[Call, None] = {}  # Oldest first

    async def serve(self, sock: socket.socket) -> None:
        async with trio.open_nursery() as calls:
            await self._doors.keep_accepting(sock, partial(self._admit, calls))

    def _admit(self, calls: trio.Nursery, tcp: TcpSocket, is_spare: bool) -> None:
        """Serve a new connection. When there is no room, another makes way for it."""
        is_short = is_spare and not self._doors.has_spare
        if is_short or len(self._calls) >= CONNECTIONS_MAX:
            if (leaving := self._choose_to_close()) is None:
                why = SHORTAGE if is_short else f"{CONNECTIONS_MAX} commands are being worked on"
                tcp.write(refusal(503, why))
                tcp.close_now()
                return
            leaving.life.cancel()
            del self._calls[leaving]
        call = Call(tcp, self._app, self._bugs, self._is_for_firms, is_last=is_spare)
        self._calls[call] = None
        calls.start_soon(self._serve, call)

    def _choose_to_close(self) -> Call | None:
        """Choose the connection that will be missed least. A firm's goes before the operator's."""
        idle = [call for call in self._calls if call.activity is Activity.IDLE]
        views = [call for call in self._calls if call.activity is Activity.VIEW]
        if idle and len(views) <= VIEWS_KEPT:
            return min(idle, key=lambda call: (call.firm_login is None, call.active_at))
        # The newest request of the firm that has the most waiting, so that other firms keep theirs
        views = [call for call in views if call.firm_login is not None] or views
        counts = Counter(call.firm_login for call in views)
        views.sort(key=lambda call: (counts[call.firm_login], call.active_at))
        return views[-1] if views else None

    async def _serve(self, call: Call) -> None:
        try:
            await call.serve()
        finally:
            self._calls.pop(call, None)
