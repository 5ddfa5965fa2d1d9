"""Plays the exchange to the user's program.

After a script we close our side. A client that has got through the script then closes its own, so
no fixed wait is needed, and one that does not has hung.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import Any

import trio
from msgspec.structs import replace

from ...engine.times import at
from ...gateway.endpoints import Endpoints, Login
from ...gateway.nursery import open_plain_nursery
from ...gateway.server import LOOPBACK
from ...protocol import itch
from ...protocol.message import span
from .acts import Act, Verdict, is_legal
from .peer import Peer
from .rig import START_SECONDS_MIN, Keeper, Rig, UnreachableError
from .session import FAMILIES
from .stage import MoldLine, Visit

SOUP_PORTS = ("ouch50", "ouch42", "itch")
SURVEY_SECONDS = 0.7
GRACE_SECONDS = 0.03  # For a client to hang up by itself, or to finish dying
POLL_SECONDS = 0.002
PACKET_MESSAGES_MAX = 20
FILLER = itch.encode(itch.SystemEvent(0, 0, at(10), "Q"))


class ClientRig(Rig):
    role = "client"

    def __init__(
        self, keeper: Keeper, endpoints: Endpoints, line: MoldLine, timeout: float
    ) -> None:
        super().__init__(timeout)
        self.keeper, self.endpoints, self.line = keeper, endpoints, line
        self.visits: dict[str, Visit] = {}
        self._comes_back: dict[str, bool] = {}  # By itself, as its first plain case showed

    async def survey(self) -> None:
        """Find which ports it uses, and how it takes an ordinary drop."""
        await self._start()
        deadline = trio.current_time() + max(START_SECONDS_MIN, self.timeout)
        while trio.current_time() < deadline and not self._has_ended():
            found = [*self.visits, *["mold"] * await self.line.has_listener()]
            if len(found) > len(self.ports):
                self.ports, deadline = found, trio.current_time() + SURVEY_SECONDS
        if not self.ports:
            raise UnreachableError(self._absence())
        for port in self.ports:
            await self.play([Act(port, "raw")])
        await self.reset()

    def _absence(self) -> str:
        program = self.keeper.program
        assert program
        last = "".join(f": {line}" for line in list(program.output)[-1:])
        return f"the client {program.ending or 'is running'}, and has not connected{last}"

    async def _start(self) -> None:
        await self.reset()
        await self.keeper.start(self.endpoints)

    async def reset(self) -> None:
        await self.keeper.stop()
        await super().reset()
        for visit in self.visits.values():
            visit.peer.close()
        self.visits.clear()
        self.line.begin(self.traffic)

    def _has_ended(self) -> bool:
        return self.keeper.program is None or self.keeper.program.ending is not None

    async def _wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """Or until the program ends."""
        with trio.move_on_after(seconds):
            while not (condition() or self._has_ended()):  # noqa: ASYNC110
                await trio.sleep(POLL_SECONDS)
        return bool(condition())

    def _fresh_visit(self, port: str) -> Visit | None:
        visit = self.visits.get(port)
        is_fresh = visit and not visit.is_used and visit.login and not visit.closed.is_set()
        return visit if is_fresh else None

    async def play(self, acts: list[Act]) -> Verdict | None:
        port = acts[0].port
        if self._has_ended() or not await self._is_there(
            port, self.timeout * self._comes_back.get(port, 1)
        ):
            await self._start()
            if not await self._is_there(port, max(START_SECONDS_MIN, self.timeout)):
                raise UnreachableError(self._absence())
        program = self.keeper.program
        assert program
        program.output.clear()
        self.history += [*acts, Act(port, "end")]
        verdict = await (self._play_mold(acts) if port == "mold" else self._play_soup(acts))
        if verdict:  # It may be dying.
            await self._wait(lambda: False, 5 * GRACE_SECONDS)
        verdict = await self.keeper.crash() or verdict
        self.output = list(program.output)
        # After these it may rightly hold a sequence number that makes all else meaningless.
        is_misled = any(
            a.kind == "greeting" or (port, a.level) == ("mold", "framing") for a in acts
        )
        if verdict or is_misled:
            await self.keeper.stop()
        return verdict

    async def _is_there(self, port: str, seconds: float) -> bool:
        if port != "mold":
            return await self._wait(lambda: self._fresh_visit(port), seconds)
        with trio.move_on_after(max(seconds, GRACE_SECONDS)):
            while not self._has_ended():
                if await self.line.has_listener():
                    return True
        return False

    async def _play_soup(self, acts: list[Act]) -> Verdict | None:
        port, legal = acts[0].port, is_legal(acts)
        greetings = [act for act in acts if act.kind == "greeting"]
        visit = self.visits[port]
        if greetings and visit.next_sequence:  # Its login was answered while it waited.
            visit.is_used = True
            visit.peer.finish_writing()
            if not await self._is_there(port, self.timeout):
                return None
            visit = self.visits[port]
        visit.is_used = True
        with trio.move_on_after(self.timeout):
            if not greetings:
                await visit.accept()
                if port != "itch":
                    await self._wait(lambda: visit.requests, GRACE_SECONDS / 3)
                self.answers |= {request.type for request in visit.requests}
                acts = _aimed_at(await visit.answer(at(10)), acts)
            await visit.peer.play(greetings + [a for a in acts if a.kind != "greeting"], b"S")
        hung_up = legal and await self._wait(visit.closed.is_set, GRACE_SECONDS)
        visit.peer.finish_writing()
        if not await self._wait(visit.closed.is_set, self.timeout) and not self._has_ended():
            return Verdict(
                "hang", f"it did not notice the end of the connection in {self.timeout:g} s"
            )
        visit.peer.close()
        patience = self.timeout if self._comes_back.get(port, True) else 5 * GRACE_SECONDS
        is_back = await self._is_there(port, patience)
        is_usual = self._comes_back.setdefault(port, is_back)
        if not legal:
            return None
        if hung_up or visit.peer.breach:
            return Verdict("conduct", visit.peer.breach or "it hung up on legal input")
        if is_usual and not is_back and not self._has_ended():
            return Verdict("hang", f"it did not come back in {self.timeout:g} s")
        due = visit.next_sequence + sum(act.kind == "message" for act in acts)
        if is_back and (login := self.visits[port].login):
            error = login.requested_sequence_number - due
            if error and login.requested_sequence_number > 1:  # 0 and 1 are a policy, not a count.
                way = "after" if error > 0 else "before"
                return Verdict("conduct", f"it came back asking for a message {way} the next one")
        return None

    async def _play_mold(self, acts: list[Act]) -> Verdict | None:
        line, waiting = self.line, list[bytes]()
        for act in [*acts, Act("mold", "lost", FILLER)]:
            if waiting and (act.kind != "message" or len(waiting) == PACKET_MESSAGES_MAX):
                line.publish(waiting)
                waiting = []
                await trio.sleep(POLL_SECONDS)
            if act.kind in ("message", "lost"):
                (waiting if act.kind == "message" else line.messages).append(act.data)
            elif act.kind == "again":
                line.repeat()
            elif act.data or act.label:
                line.send(act.data)
        # The last message was lost on purpose: asking for it shows that the client is alive.
        is_wrecked = any(act.level == "framing" for act in acts)
        is_due = self._comes_back.get("mold", True) and not is_wrecked
        deadline = trio.current_time() + (self.timeout if is_due else 3 * GRACE_SECONDS)
        while line.asked_for < len(line.messages) or is_wrecked:
            if trio.current_time() > deadline or self._has_ended():
                break
            line.publish([])
            await trio.sleep(5 * POLL_SECONDS)
        has_asked = line.asked_for == len(line.messages)
        await self._wait(lambda: False, GRACE_SECONDS / 3)
        if self._comes_back.setdefault("mold", has_asked) and is_due and not has_asked:
            return Verdict("hang", f"it did not ask for a lost message in {self.timeout:g} s")
        return None

    async def welcome(
        self, port: str, listener: trio.socket.SocketType, nursery: trio.Nursery
    ) -> None:
        while True:
            with suppress(OSError):
                sock, _ = await listener.accept()
                if earlier := self.visits.get(port):
                    earlier.peer.close()
                self.visits[port] = visit = Visit(port, Peer(sock, self.traffic))
                nursery.start_soon(visit.listen)
                nursery.start_soon(visit.keep_alive)


def _aimed_at(order: Any, acts: list[Act]) -> list[Act]:
    """The wrong messages of a case go to the client's own order, if it has sent one."""
    if order is None:
        return acts
    name = "token" if hasattr(order, "token") else "user_ref_num"
    theirs = itch.encode(order)[span(FAMILIES["gateway", acts[0].port]["O"], name)]
    aimed = []
    for act in acts:
        kind = FAMILIES["client", act.port].get(act.data[:1].decode("latin-1"))
        is_wrong = act.kind == "message" and act.level == "content" and not act.label.endswith(name)
        if (
            is_wrong
            and kind
            and name in kind.__struct_fields__
            and len(act.data) >= (where := span(kind, name)).stop
        ):
            act = replace(act, data=act.data[: where.start] + theirs + act.data[where.stop :])
        aimed.append(act)
    return aimed


@asynccontextmanager
async def open_client_rig(command: Sequence[str], timeout: float) -> AsyncIterator[ClientRig]:  # noqa: ASYNC109
    with ExitStack() as stack:
        line = MoldLine(stack)
        sockets = {port: stack.enter_context(trio.socket.socket()) for port in SOUP_PORTS}
        for sock in (*sockets.values(), line.requests):
            await sock.bind((LOOPBACK, 0))
        numbers = {
            name: s.getsockname()[1] for name, s in (sockets | {"rerequest": line.requests}).items()
        }
        destination = "{}:{}".format(*line.destination)
        endpoints = Endpoints(
            LOOPBACK, numbers, [Login("FUZZ", "secret")], ["ABC"], mold=[destination]
        )
        async with open_plain_nursery() as nursery:
            rig = ClientRig(Keeper(command, nursery), endpoints, line, timeout)
            nursery.start_soon(line.serve_requests)
            for port, sock in sockets.items():
                sock.listen()
                nursery.start_soon(rig.welcome, port, sock, nursery)
            await rig.survey()
            yield rig
            await rig.reset()
            nursery.cancel_scope.cancel()
