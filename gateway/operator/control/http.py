"""HTTP/1.1 for the control port, on h11. Nothing that one connection does can reach another.

It speaks no HTTP/2 and no WebSocket, and ignores an offer to upgrade, as RFC 9110 allows.
"""

import json
import logging
import socket
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from urllib.parse import unquote

import h11
import trio
from starlette.types import ASGIApp, Message, Scope

from ...network.doors import SHORTAGE, Doors
from ...network.tcp import TcpSocket
from ...sequencing.bugs import Bugs
from ...sequencing.turns import Turn

log = logging.getLogger(__name__)

HEAD_BYTES_MAX = 1 << 14
CONNECTIONS_MAX = 128
PATIENCE_SECONDS = 10  # For a request to arrive whole, or for a piece of a reply to be taken
PIECE_BYTES = 1 << 16
NOT_HTTP = "the request is not valid HTTP/1.1"


class Call:
    """One connection."""

    def __init__(self, tcp: TcpSocket, app: ASGIApp, bugs: Bugs, is_last: bool) -> None:
        self.tcp, self._app, self._bugs = tcp, app, bugs
        self.life = trio.CancelScope()
        self.is_served = False  # A whole request is being worked on.
        self._is_last = is_last  # The next reply closes it.
        self._http = h11.Connection(h11.SERVER, HEAD_BYTES_MAX)
        self._deadline, self._turn = 0.0, Turn()
        self._is_head = False

    async def serve(self) -> None:
        try:
            with self.life, suppress(OSError):
                await self._keep_answering()
                self.is_served = False
                await self.tcp.finish()
        finally:
            self.tcp.close()

    async def _keep_answering(self) -> None:
        try:
            while await self._answer():
                self._http.start_next_cycle()
        except h11.RemoteProtocolError as error:
            self._refuse(error.error_status_hint, f"{NOT_HTTP}: {str(error)[:100]}")
        except TimeoutError:
            if self._http.their_state is not h11.IDLE or self._http.trailing_data[0]:
                self._refuse(408, f"the request did not arrive in {PATIENCE_SECONDS} s")
        except ConnectionError:
            pass
        except Exception as error:
            self._refuse(500, self._bugs.note("control", error))

    async def _answer(self) -> bool:
        """True if another request may follow."""
        self._deadline, self.is_served = trio.current_time() + PATIENCE_SECONDS, False
        self._is_head = False
        request = await self._next_event()
        if not isinstance(request, h11.Request):
            return False
        self._is_head = request.method == b"HEAD"
        if (
            sum(len(name) + len(value) for name, value in request.headers) + len(request.target)
            > HEAD_BYTES_MAX
        ):
            self._refuse(431, f"a request's headers are at most {HEAD_BYTES_MAX:,} bytes")
        elif request.http_version not in (b"1.0", b"1.1"):
            self._refuse(505, "the control port speaks HTTP/1.1")
        else:
            self.is_served = True
            await self._app(self._scope(request), self._receive, self._send)
        return self._http.our_state is self._http.their_state is h11.DONE

    def _scope(self, request: h11.Request) -> Scope:
        path, _, query = request.target.partition(b"?")
        return {
            "type": "http", "asgi": {"version": "3.0"}, "scheme": "http",
            "http_version": request.http_version.decode(), "method": request.method.decode(),
            "path": unquote(path.decode("latin-1")), "raw_path": path, "query_string": query,
            "headers": list(request.headers), "client": self.tcp.peer, "server": self.tcp.local,
        }  # fmt: skip

    async def _next_event(self) -> object:
        if self._turn.is_over():  # One read may hold thousands of requests or chunks.
            await self._turn.give_way()
            await trio.lowlevel.checkpoint_if_cancelled()
        while (event := self._http.next_event()) is h11.NEED_DATA:
            with trio.move_on_at(self._deadline) as wait:
                data = await self.tcp.read(HEAD_BYTES_MAX)
            if wait.cancelled_caught:
                if not self.tcp.has_input():  # If it has, the delay may be our own.
                    raise TimeoutError
                data = await self.tcp.read(HEAD_BYTES_MAX)
            self._http.receive_data(data)
        return event

    async def _receive(self) -> Message:
        if self._http.they_are_waiting_for_100_continue:
            await self._write(h11.InformationalResponse(status_code=100, headers=[]))
        self.is_served = False
        event = await self._next_event()
        self.is_served = True
        if isinstance(event, h11.Data):
            return {"type": "http.request", "body": bytes(event.data), "more_body": True}
        return {
            "type": "http.request" if isinstance(event, h11.EndOfMessage) else "http.disconnect"
        }

    async def _send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            if self._http.their_state is h11.SEND_BODY:  # A body that nobody read closes it.
                self._http.next_event()
            is_last = self._is_last or self._http.their_state is h11.SEND_BODY
            headers = [*message["headers"], *[(b"connection", b"close")] * is_last]
            status = HTTPStatus(message["status"])
            self._queue(h11.Response(status_code=status, headers=headers, reason=status.phrase))
        else:
            body = b"" if self._is_head else message["body"]
            for start in range(0, len(body), PIECE_BYTES):
                await self._write(h11.Data(body[start : start + PIECE_BYTES]))
            await self._write(h11.EndOfMessage())

    def _queue(self, event: h11.Event) -> None:
        self.tcp.unsent += self._http.send(event) or b""

    async def _write(self, event: h11.Event) -> None:
        self._queue(event)
        self.tcp.write()
        while self.tcp.unsent:
            self.is_served = False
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
        if self._http.our_state in (h11.IDLE, h11.SEND_RESPONSE):
            self.tcp.write(refusal(status, why))


def refusal(status: int, why: str) -> bytes:
    """A whole reply, after which the connection closes."""
    body = json.dumps({"error": why}).encode()
    head = (
        f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\ncontent-type: application/json\r\n"
        f"content-length: {len(body)}\r\nconnection: close\r\n\r\n"
    )
    return head.encode() + body


class HttpPort:
    def __init__(self, app: ASGIApp, doors: Doors, bugs: Bugs) -> None:
        self._app, self._doors, self._bugs = app, doors, bugs
        self._calls: dict[Call, None] = {}  # Oldest first

    async def serve(self, sock: socket.socket) -> None:
        async with trio.open_nursery() as calls:
            await self._doors.keep_accepting(sock, partial(self._admit, calls))

    def _admit(self, calls: trio.Nursery, tcp: TcpSocket, is_spare: bool) -> None:
        """When there is no room, one that is only waiting for its client makes way."""
        is_short = is_spare and not self._doors.has_spare
        if is_short or len(self._calls) >= CONNECTIONS_MAX:
            if (idle := next((x for x in self._calls if not x.is_served), None)) is None:
                why = SHORTAGE if is_short else f"{CONNECTIONS_MAX} requests are being worked on"
                tcp.write(refusal(503, why))
                tcp.close_now()
                return
            idle.life.cancel()
            del self._calls[idle]
        call = Call(tcp, self._app, self._bugs, is_last=is_spare)
        self._calls[call] = None
        calls.start_soon(self._serve, call)

    async def _serve(self, call: Call) -> None:
        try:
            await call.serve()
        finally:
            self._calls.pop(call, None)
