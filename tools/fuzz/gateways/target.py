"""Plays the client to a gateway."""

import json
from contextlib import suppress
from itertools import groupby
from time import time_ns
from typing import Any

import trio
from msgspec.structs import replace

from ....gateway.endpoints import Login
from ....gateway.network.sockets import Address
from ....protocol.captures.detect import fits
from ....protocol.message import span
from ...harness.program.supervisor import ProgramSupervisor
from ..cases.acts import Act, Verdict, is_legal
from ..cases.composer import FAMILIES, TOKEN_PREFIX
from ..target import FuzzTarget, Patience, UnreachableError
from .caller import Caller, call

RETRY_SECONDS = 0.05
RETURN_SECONDS = 10  # For a gateway that we cannot start
TIMEOUTS_MAX = 10  # For a whole script, however steadily the replies come


class GatewayTarget(FuzzTarget):
    role = "gateway"

    async def converse(self, caller: Caller, login: Login, acts: list[Act]) -> Verdict | None:
        legal = is_legal(acts)
        greetings = [act for act in acts if act.kind == "greeting"]
        is_in_step = not greetings  # So a probe will be read as one.
        latest = trio.current_time() + TIMEOUTS_MAX * self.timeout
        with trio.move_on_after(self.timeout) as patience:

            def renew() -> None:
                patience.deadline = min(trio.current_time() + self.timeout, latest)

            caller.on_reply = renew
            if greetings:
                await caller.raw.play(greetings, b"U")
            elif not (await caller.log_in(login) and await caller.probe()):
                return Verdict("conduct", "it turned away a good login")
            acts = self.adapt([act for act in acts if act.kind != "greeting"], caller)
            for is_command, group in groupby(acts, lambda act: act.kind == "command"):
                run = list(group)
                if is_command:
                    for act in run:
                        await self.command(json.loads(act.data))
                    continue
                queries = [a for a in run if a.kind == "message" and a.data[:1] == b"Q"]
                caller.expect_queries(sum(fits(caller.port, True, a.data) for a in queries))
                await caller.raw.play(run, b"U")
                is_in_step = is_in_step and all(act.level != "framing" for act in run)
                # It may not answer a query whose UserRefIdx makes no sense, so we would miscount.
                is_in_step &= not any("option" in act.label for act in queries)
                if (
                    is_in_step
                    and (legal or self.starts_fresh)
                    and not await caller.probe()
                    and legal
                ):
                    return Verdict("conduct", "it hung up on legal input")
            await caller.hang_up()
        self.received_types |= {reply.type for reply in caller.replies}
        if patience.cancelled_caught:
            seconds = self.timeout * (TIMEOUTS_MAX if patience.deadline == latest else 1)
            return Verdict("hang", f"it did not answer or hang up in {seconds:g} s")
        breach = caller.raw.breach
        return Verdict("conduct", breach) if breach and legal else None

    def adapt(self, acts: list[Act], caller: Caller) -> list[Act]:
        return acts

    async def command(self, table: dict[str, Any]) -> None:
        """Only an exchange of our own takes one."""


class UserGatewayTarget(GatewayTarget):
    """The user's gateway. With no `keeper`, it must come back from a crash by itself."""

    def __init__(
        self,
        address: Address,
        port: str,
        login: Login,
        keeper: ProgramSupervisor | None,
        patience: Patience,
    ) -> None:
        super().__init__(patience.silence)
        self._start_seconds = patience.start if keeper else max(RETURN_SECONDS, self.timeout)
        self.address, self.ports, self.login, self.keeper = address, [port], login, keeper
        self._connections = time_ns() // 10**6
        self._is_up = False

    @property
    def _prefix(self) -> str:
        return f"{self._connections % 16**6:06X}"

    def _call(self) -> Any:
        self._connections += 1
        return call(self.address, self.ports[0], self.traffic, self._prefix)

    async def _health(self) -> Verdict | None:
        with trio.move_on_after(self.timeout):
            try:
                async with self._call() as caller:
                    if await caller.log_in(self.login) and await caller.probe():
                        await caller.hang_up()
                        return None
                    if caller.login_reply and caller.login_reply.type == "J":
                        return Verdict("conduct", f"it rejects the login of {self.login.username}")
            except OSError:
                pass
            return Verdict("crash", "it takes no connections")
        return Verdict("hang", f"it did not answer a new login in {self.timeout:g} s")

    async def reset(self) -> None:
        await super().reset()
        self._is_up = False

    async def _bring_up(self) -> None:
        if self.keeper:
            await self.keeper.start()
        deadline = trio.current_time() + self._start_seconds
        while illness := await self._health():
            # One that exits with 0 may have left a daemon behind it.
            if self.keeper and (
                trio.current_time() > deadline or await self.keeper.crash(of_process=True)
            ):
                raise await self.keeper.absence(f"has not taken a login on port {self.address[1]}")
            if trio.current_time() > deadline or illness.kind == "conduct":
                raise UnreachableError(f"{self.address[0]}:{self.address[1]}: {illness.text}")
            await trio.sleep(RETRY_SECONDS)
        await super().reset()
        self._is_up = True

    async def play(self, acts: list[Act]) -> Verdict | None:
        if not self._is_up:
            await self._bring_up()
        self.history += [*acts, Act(acts[0].port, "end")]
        self.scripts_played += 1
        verdict = None
        with suppress(OSError):  # Its health will tell.
            async with self._call() as caller:
                verdict = await self.converse(caller, self.login, acts)
        if not (verdict and verdict.kind == "hang"):
            verdict = await self._health() or verdict
        if self.keeper and (program := self.keeper.program):
            # One that takes no connections may be slow to finish dying.
            is_dying = verdict and verdict.kind == "crash"
            with trio.move_on_after(
                self.timeout if is_dying else 5 * RETRY_SECONDS * bool(verdict)
            ):
                await program.process.wait()
            verdict, self.output = await self.keeper.crash() or verdict, self.keeper.output
            self.keeper.forget_output()
        self._is_up = verdict is None
        return verdict

    def adapt(self, acts: list[Act], caller: Caller) -> list[Act]:
        """The gateway remembers the day's names, so ours are moved to free ones."""
        return [self._renamed(act, caller.next_number) for act in acts if act.kind != "command"]

    def _renamed(self, act: Act, first: int) -> Act:
        data = act.data.replace(TOKEN_PREFIX.encode(), self._prefix.encode())
        kind = FAMILIES["gateway", act.port].get(data[:1].decode("latin-1"))
        for name in ("user_ref_num", "orig_user_ref_num") if act.kind == "message" else ():
            if (
                kind
                and name in kind.__struct_fields__
                and len(data) >= (at := span(kind, name)).stop
            ):
                # A huge number would use up the account's day, so it becomes a small one.
                number = int.from_bytes(data[at])
                number = number and min(first - 1 + number % 1000, 2**32 - 1)
                data = data[: at.start] + number.to_bytes(4) + data[at.stop :]
        return replace(act, data=data)
