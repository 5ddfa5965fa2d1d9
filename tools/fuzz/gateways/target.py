"""The base for fuzzing a gateway: we play the client, on one connection for each script."""

import json
from itertools import groupby
from typing import Any

import trio

from ....gateway.endpoints import Login
from ....protocol.captures.detect import fits
from ..cases.acts import Act, Verdict, is_legal
from ..target import FuzzTarget
from .gateway_client import GatewayClient

SCRIPT_TIMEOUTS_MAX = 10  # Times `--timeout`, for a whole script, however steadily replies come
ACCOUNT_QUERY = b"Q"
OPTION_MUTATIONS = ("unusual options", "misfit option")  # As `cases/mutations.py` labels them


class GatewayTarget(FuzzTarget):
    """A gateway under test. It must answer legal input, and hang up when we do."""

    role = "gateway"

    async def converse(
        self, client: GatewayClient, login: Login, acts: list[Act]
    ) -> Verdict | None:
        """Log in, play the acts and hang up. Return a verdict if the gateway hangs or misbehaves.

        Each reply gives the gateway a new `timeout`, up to a limit for the whole script.
        """
        script_seconds = SCRIPT_TIMEOUTS_MAX * self.timeout
        script_deadline = trio.current_time() + script_seconds
        with trio.move_on_after(self.timeout) as limit:

            def extend_deadline() -> None:
                limit.deadline = min(trio.current_time() + self.timeout, script_deadline)

            client.on_reply = extend_deadline
            if verdict := await self._log_in_and_play(client, login, acts):
                return verdict
            await client.hang_up()
        self.received_types |= {reply.type for reply in client.replies}
        if limit.cancelled_caught:
            seconds = script_seconds if limit.deadline == script_deadline else self.timeout
            return Verdict("hang", f"it did not answer or hang up in {seconds:g} s")
        if client.raw.breach and is_legal(acts):
            return Verdict("conduct", client.raw.breach)
        return None

    async def _log_in_and_play(
        self, client: GatewayClient, login: Login, acts: list[Act]
    ) -> Verdict | None:
        """Log in and play the acts. Return a verdict if a good login or legal input is refused.

        A probe follows each group of sent acts, so that the gateway has dealt with the group before
        the next operator's command. Probing stops after input that could spoil a probe, and a
        user's gateway gets these probes only in a legal script.
        """
        is_script_legal = is_legal(acts)
        greetings = [act for act in acts if act.kind == "greeting"]
        if greetings:  # They take the place of the login.
            await client.raw.play(greetings, packet_type=b"U")
        elif not (await client.log_in(login) and await client.probe()):
            return Verdict("conduct", "it turned away a good login")
        can_probe = not greetings
        acts = self.adapt([act for act in acts if act.kind != "greeting"], client)
        for is_command, group in groupby(acts, lambda act: act.kind == "command"):
            batch = list(group)
            if is_command:
                for act in batch:
                    await self.command(json.loads(act.data))
                continue
            queries = [
                act for act in batch if act.kind == "message" and act.data[:1] == ACCOUNT_QUERY
            ]
            well_formed = [act for act in queries if fits(client.port, inbound=True, data=act.data)]
            client.expect_queries(len(well_formed))
            await client.raw.play(batch, packet_type=b"U")
            if any(act.level == "framing" for act in batch):
                can_probe = False  # A probe might be read as part of another packet.
            # A gateway may ignore a query with an odd UserRefIdx, so we could miscount the answers.
            if any(act.label.startswith(OPTION_MUTATIONS) for act in queries):
                can_probe = False
            if can_probe and (is_script_legal or self.starts_fresh):
                is_answered = await client.probe()
                if is_script_legal and not is_answered:
                    return Verdict("conduct", "it hung up on legal input")
        return None

    def adapt(self, acts: list[Act], client: GatewayClient) -> list[Act]:
        """Return the acts as they are to be sent to this gateway, now that we are logged in."""
        return acts

    async def command(self, table: dict[str, Any]) -> None:
        """Run an operator's command. Only an exchange of our own takes one."""
