"""The user's own gateway as a fuzz target."""

from contextlib import AbstractAsyncContextManager, suppress
from time import time_ns

import trio
from msgspec.structs import replace

from ....gateway.endpoints import Endpoints, Login
from ....gateway.network.sockets import Address
from ....protocol import soup
from ....protocol.message import span
from ...harness.failures import UnreachableError
from ...harness.program.supervisor import ProgramSupervisor
from ...harness.timeouts import Timeouts
from ..cases.acts import Act, Verdict
from ..cases.ports import message_classes
from ..cases.script_builder import TOKEN_PREFIX
from ..verdicts import verdict_for
from .gateway_client import GatewayClient, connect_to_gateway
from .target import GatewayTarget

RETRY_SECONDS = 0.05
LATE_CRASH_SECONDS = 0.25
SELF_RESTART_SECONDS = 10  # For a gateway that we cannot start
USER_REF_NUM_FIELDS = ("user_ref_num", "orig_user_ref_num")
USER_REF_NUM_MAX = 2**32 - 1


class UserGatewayTarget(GatewayTarget):
    """The gateway at `address`. With no `supervisor`, it must come back from a crash by itself."""

    is_users_gateway = True

    def __init__(
        self,
        address: Address,
        port: str,
        login: Login,
        supervisor: ProgramSupervisor | None,
        timeouts: Timeouts,
    ) -> None:
        super().__init__(timeouts.step)
        self.ports = [port]
        self._address = address
        self._login = login
        self._supervisor = supervisor
        self._start_seconds = (
            timeouts.start if supervisor else max(SELF_RESTART_SECONDS, self.timeout)
        )
        # It starts from the clock, so that our tokens differ from those of an earlier run.
        self._connection_number = time_ns() // 10**6
        self._is_up = False

    @property
    def _token_prefix(self) -> str:
        """Six hexadecimal digits that belong to the current connection."""
        return f"{self._connection_number % 16**6:06X}"

    def _connect(self) -> AbstractAsyncContextManager[GatewayClient]:
        """Open a new connection, which gets a new `_token_prefix`."""
        self._connection_number += 1
        return connect_to_gateway(self._address, self.ports[0], self.traffic, self._token_prefix)

    async def _check_health(self) -> Verdict | None:
        """Log in on a new connection and probe. Return a verdict if that does not work."""
        with trio.move_on_after(self.timeout):
            with suppress(OSError):
                async with self._connect() as client:
                    if await client.log_in(self._login) and await client.probe():
                        await client.hang_up()
                        return None
                    if isinstance(client.login_reply, soup.LoginRejected):
                        return Verdict("conduct", f"it rejects the login of {self._login.username}")
            return Verdict("crash", "it takes no connections")
        return Verdict("hang", f"it did not answer a new login in {self.timeout:g} s")

    async def reset(self) -> None:
        """Forget the history. The next script restarts the gateway, if we have its command."""
        await super().reset()
        self._is_up = False

    async def _bring_up(self) -> None:
        """Start the gateway if we can, and wait until it takes a login. Raise if it never does."""
        supervisor = self._supervisor
        host, port_number = self._address
        if supervisor:
            ports = {self.ports[0]: port_number}
            await supervisor.start(Endpoints(host, ports, accounts=[self._login], symbols=[]))
        deadline = trio.current_time() + self._start_seconds
        while verdict := await self._check_health():
            is_late = trio.current_time() > deadline
            # An exit with status 0 is no reason to give up: it may have left a daemon behind it.
            if supervisor and (is_late or await supervisor.find_bad_exit()):
                raise await supervisor.explain_absence(
                    f"has not taken a login on port {port_number}"
                )
            if is_late or verdict.kind == "conduct":
                raise UnreachableError(f"{host}:{port_number}: {verdict.text}")
            await trio.sleep(RETRY_SECONDS)
        await super().reset()
        self._is_up = True

    async def play(self, acts: list[Act]) -> Verdict | None:
        """Bring the gateway up if need be, play the acts, and check that it still takes a login."""
        if not self._is_up:
            await self._bring_up()
        self.history += [*acts, Act(acts[0].port, "end")]
        self.scripts_played += 1
        verdict = None
        with suppress(OSError):  # The health check will tell.
            async with self._connect() as client:
                verdict = await self.converse(client, self._login, acts)
        if verdict is None or verdict.kind != "hang":
            verdict = await self._check_health() or verdict
        if self._supervisor:
            verdict = await self._explain_by_crash(self._supervisor, verdict)
        self._is_up = verdict is None
        return verdict

    async def _explain_by_crash(
        self, supervisor: ProgramSupervisor, verdict: Verdict | None
    ) -> Verdict | None:
        """Return the process's crash if it has had one, or else `verdict`. Collect its output."""
        if verdict:  # A gateway that takes no connections may be slow to finish dying.
            seconds = self.timeout if verdict.kind == "crash" else LATE_CRASH_SECONDS
            await supervisor.wait_for_exit(seconds)
        crash = await supervisor.find_crash()
        self.output = supervisor.output
        supervisor.forget_output()
        return verdict_for(crash) if crash else verdict

    def adapt(self, acts: list[Act], client: GatewayClient) -> list[Act]:
        """Drop the commands, and give the orders identifiers that the gateway has not yet seen."""
        return [
            self._with_free_identifiers(act, client.next_number)
            for act in acts
            if act.kind != "command"
        ]

    def _with_free_identifiers(self, act: Act, first_free_number: int) -> Act:
        """Return the act with this connection's token prefix, and UserRefNums that are free."""
        data = act.data.replace(TOKEN_PREFIX.encode(), self._token_prefix.encode())
        kind = message_classes("gateway", act.port).get(data[:1].decode("latin-1"))
        if act.kind != "message" or kind is None:
            return replace(act, data=data)
        for name in USER_REF_NUM_FIELDS:
            if name not in kind.__struct_fields__:
                continue
            place = span(kind, name)
            number = int.from_bytes(data[place])
            if number and len(data) >= place.stop:
                # A huge number would use up the account's day, so it becomes a small one.
                number = min(first_free_number - 1 + number % 1000, USER_REF_NUM_MAX)
                data = data[: place.start] + number.to_bytes(4) + data[place.stop :]
        return replace(act, data=data)
