"""Every port of the exchange that we play, and what each does when no case is using it."""

import socket
from collections import deque
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress

import trio

from ....engine.listing import Listing
from ....gateway.sequencing.venue import service_of
from ....protocol import glimpse, soup
from ....protocol.codec import encode
from ....protocol.soup.session import HEARTBEAT_SECONDS
from ..cases.acts import Act
from ..raw_connection import RawConnection, Traffic
from .client_connection import Sent, Visit, packets
from .mold_lines import MoldLines
from .stub_market import Desk, LiveFeed, filler

TICK_SECONDS, ANSWERS_KEPT = 0.05, 3


class Ports:
    def __init__(
        self, sockets: Mapping[str, socket.socket], lines: MoldLines, listings: Sequence[Listing]
    ) -> None:
        self.lines, self.visits = lines, dict[str, Visit]()
        self.held: str | None = None  # A login on this port is left for a case to answer.
        self.is_ticking = False
        self.logins = 0
        self.answers: set[str] = set()  # The types of request that it has sent
        self.on_use: Callable[[str], None] = lambda port: None
        self._sockets, self._listings = sockets, listings
        self._news, self._lock = trio.Event(), trio.StrictFIFOLock()
        self.begin(Traffic(), ())

    def begin(self, traffic: Traffic, live: Collection[str]) -> None:
        """For a new start of the client. Only the `live` ports open the day, and tick."""
        for visit in self.visits.values():
            visit.raw.close()
        self.visits.clear()
        self.lines.begin(traffic)
        self._traffic, self._live, self._feed = traffic, live, LiveFeed(self._listings)
        self.streams = {port: Sent(filler(port)) for port in ("ouch50", "ouch42", "itch")}
        self.desks = {port: Desk(port) for port in ("ouch50", "ouch42")}
        self.is_mold_open = False
        self.answered: deque[Act] = deque(maxlen=ANSWERS_KEPT)
        for port, stream in self.streams.items():
            stream.extend(self._opening(port) * (port in live))

    def _opening(self, port: str) -> list[bytes]:
        return [filler(port)] if port in self.desks else self._feed.opening

    def sample(self, port: str) -> list[bytes]:
        """Its opening, and a tick."""
        return self._opening(port) + ([] if port in self.desks else self._feed.tick())

    def fresh_visit(self, port: str) -> Visit | None:
        visit = self.visits.get(port)
        return visit if visit and visit.is_fresh else None

    async def serve(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self.lines.serve_requests)
            nursery.start_soon(self._keep_time)
            for name, sock in self._sockets.items():
                nursery.start_soon(self._welcome, service_of(name), sock, nursery)
            while True:
                await self._news.wait()
                self._news = trio.Event()
                await self.attend()

    async def _welcome(self, port: str, listener: socket.socket, nursery: trio.Nursery) -> None:
        while True:
            await trio.lowlevel.wait_readable(listener)
            with suppress(OSError):
                raw = RawConnection(
                    trio.socket.from_stdlib_socket(listener.accept()[0]), self._traffic
                )
                if earlier := self.visits.get(port):
                    earlier.raw.close()
                self.visits[port] = visit = Visit(port, raw, lambda: self._news.set())
                nursery.start_soon(visit.listen)

    async def attend(self) -> None:
        """Answers the logins and the requests that are waiting."""
        async with self._lock:
            for port in list(self.visits):
                if (visit := self.fresh_visit(port)) and not visit.is_accepted:
                    self.on_use(port)
                    if port != self.held:
                        await self.accept(visit)
                if visit and visit.is_accepted and visit.requests:
                    requests, visit.requests = visit.requests, []
                    self.answers |= {request.type for request in requests}
                    replies = map(self.desks[port].answer, requests)
                    sent = [encode(reply) for reply in replies if reply]
                    self.answered += (Act(port, "message", x, label="our answer") for x in sent)
                    await self._send(port, sent)

    async def accept(self, visit: Visit, *, with_snapshot: bool = True) -> None:
        assert visit.login
        self.logins += 1
        first, messages = 1, list[bytes]()
        if visit.port != "glimpse":
            first, messages = self.streams[visit.port].resume(visit.login.requested_sequence_number)
        elif with_snapshot:
            messages = self._feed.opening * ("itch" in self._live or "mold" in self._live)
            messages = [*messages, encode(glimpse.EndOfSnapshot(len(messages) + 1))]
        await _briefly(visit.accept(self.lines.session, first, messages))

    async def _send(self, port: str, messages: list[bytes]) -> None:
        self.streams[port].extend(messages)
        if (visit := self.fresh_visit(port)) and visit.is_accepted:
            await _briefly(visit.raw.write(packets(messages)))

    def is_mold_heard(self) -> bool:
        """The day opens on MoldUDP64 once somebody is there to hear it."""
        if (is_heard := self.lines.has_listener()) and not self.is_mold_open:
            self.is_mold_open = True
            self.on_use("mold")
            self.lines.publish(self._feed.opening * ("mold" in self._live))
            self.lines.beat()
        return is_heard

    async def tick(self) -> None:
        async with self._lock:
            messages = self._feed.tick()
            if "mold" in self._live and self.is_mold_open:
                self.lines.publish(messages)
            if "itch" in self._live and "itch" in self.visits:
                await self._send("itch", messages)

    async def _keep_time(self) -> None:
        beat_due = 0.0
        while True:
            await trio.sleep(TICK_SECONDS)
            is_heard = self.is_mold_heard()
            if self.is_ticking:
                await self.tick()
            if trio.current_time() >= beat_due:
                beat_due = trio.current_time() + HEARTBEAT_SECONDS / 2
                if is_heard:
                    self.lines.beat()
                for visit in [x for x in self.visits.values() if x.is_fresh and x.is_accepted]:
                    await _briefly(visit.raw.write(soup.ServerSession.HEARTBEAT))


async def _briefly(writing: Awaitable[None]) -> None:
    """A client that has stopped reading one port must not hold up the others. A case will tell."""
    with trio.move_on_after(HEARTBEAT_SECONDS):
        await writing
