"""Plays a case on a SoupBinTCP port. We then close our side, and the client must too."""

import trio

from ...harness.services import GLIMPSE, MOLD
from ..cases.acts import Act, Verdict, is_legal
from .client_connection import ClientConnection
from .player import GRACE_SECONDS, LATE_CRASH_SECONDS_MAX, Habit, PortPlayer
from .retargeting import retarget
from .stub_market import harmless_message

# What a client with each habit does after a script, in the words of a verdict
USUAL_ACTIONS: dict[Habit | None, str] = {"returns": "come back", "exits": "exit"}


class SoupPlayer(PortPlayer):
    """Takes over the client's connection to one TCP port, for one script."""

    async def play(self, acts: list[Act]) -> Verdict | None:
        """Write the acts, end the connection, and wait for the client's usual sign of life."""
        is_script_legal = is_legal(acts)
        supervisor = self.supervisor
        self.hung_by_not_returning = False
        await self.exchange.answer_client()
        connection = self.exchange.connections[self.port]
        acts_to_send = await self._take_over(connection, acts)
        stream = self.exchange.streams.get(self.port)
        next_sequence = stream.next_sequence if stream else 0
        logins_before = self.exchange.login_count
        with trio.move_on_after(self.timeout):
            await connection.raw.play(acts_to_send, packet_type=b"S")

        client_closed_first = False
        if is_script_legal or self.habit == "idles":
            client_closed_first = await supervisor.wait_until(
                connection.closed.is_set, GRACE_SECONDS
            )
        # Whether GLIMPSE hangs up after a whole snapshot is not documented, so we do not.
        is_whole_snapshot = self.port == GLIMPSE and is_script_legal and acts[-1].data[:1] == b"G"
        if not is_whole_snapshot and not await self._close(connection):
            text = f"it did not notice the end of the connection in {self.timeout:g} s"
            return Verdict("hang", text)
        verdict = await self._wait_for_sign_of_life_or_stop(
            logins_before, is_script_legal, client_closed_first
        )
        if verdict:
            return verdict
        if not is_script_legal:
            return None
        return self._judge_conduct(connection, client_closed_first, next_sequence)

    async def _take_over(self, connection: ClientConnection, acts: list[Act]) -> list[Act]:
        """Claim the connection, enter the script in the port's stream, and return what to write.

        A "greeting" is written first, in place of Login Accepted. With no greeting, a login that
        is still waiting is accepted here.
        """
        exchange = self.exchange
        connection.is_used = True
        greetings = [act for act in acts if act.kind == "greeting"]
        rest = [act for act in acts if act.kind != "greeting"]
        if not greetings and not connection.login:
            await exchange.accept_login(connection, with_snapshot=False)
        order_port = exchange.order_ports.get(self.port)
        if order_port and order_port.latest_entry:
            rest = retarget(rest, order_port.latest_entry)
        stream = exchange.streams.get(self.port)
        if stream and not greetings:
            messages = [act.data for act in rest if act.kind == "message"]
            stream.extend(messages if is_legal(acts) else [stream.filler] * len(messages))
        exchange.held_service = None
        return greetings + rest

    async def _close(self, connection: ClientConnection) -> bool:
        """Close our side, and return whether the client closed its own, or exited, in time."""
        connection.raw.finish_writing()
        has_closed = await self.supervisor.wait_until(connection.closed.is_set, self.timeout)
        if self.supervisor.is_running and not has_closed:
            return False
        connection.raw.close()
        return True

    async def _wait_for_sign_of_life_or_stop(
        self, logins_before: int, is_script_legal: bool, client_closed_first: bool
    ) -> Verdict | None:
        """Wait for the client to reconnect or exit. If it does neither, stop it with SIGTERM.

        Return a verdict if the silence was a hang or a crash. On the port's first script, which is
        empty, also record the client's habit: whether it reconnects, exits or idles.
        """
        exchange = self.exchange
        supervisor = self.supervisor
        habit_before = self.habit

        def is_back() -> bool:
            if self.port != GLIMPSE:
                return exchange.ready_connection(self.port) is not None
            # After a snapshot, the client goes on to the real-time feed.
            has_logged_in = exchange.login_count > logins_before
            return has_logged_in or exchange.lines.was_last_message_requested()

        if self.port == GLIMPSE and exchange.is_mold_open:  # Give it a gap to ask for.
            exchange.lines.lose(harmless_message(MOLD))
            exchange.lines.send_heartbeat()
        seconds = self.timeout
        if habit_before == "idles" and not client_closed_first:
            # Silence is usual, so only a crash can come.
            seconds = min(seconds, LATE_CRASH_SECONDS_MAX)
        has_returned = await supervisor.wait_until(is_back, seconds)
        if habit_before is None and not await supervisor.find_bad_exit():
            if has_returned:
                self.habit = "returns"
            else:
                self.habit = "idles" if supervisor.is_running else "exits"
        if has_returned or not supervisor.is_running:
            return None
        return await self._stop_silent_client_and_judge(
            is_script_legal, USUAL_ACTIONS.get(habit_before)
        )

    def _judge_conduct(
        self, connection: ClientConnection, client_closed_first: bool, next_sequence: int
    ) -> Verdict | None:
        """Judge what the client did after legal input. `next_sequence` follows that input."""
        if connection.raw.breach:
            return Verdict("conduct", connection.raw.breach)
        if (
            self.port == GLIMPSE
            or connection.has_logged_out
            or self.supervisor.has_exited_on_purpose
        ):
            return None
        if client_closed_first:
            return Verdict("conduct", "it hung up on legal input")
        # The client may ask for any earlier message again and discard it, but may not skip one.
        latest = self.exchange.connections.get(self.port)
        new_login = latest.login_request if latest and latest is not connection else None
        if new_login and new_login.requested_sequence_number > next_sequence:
            return Verdict("conduct", "it came back asking for a message after the next one")
        return None
