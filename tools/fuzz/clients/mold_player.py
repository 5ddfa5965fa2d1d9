"""Plays a case on MoldUDP64. One more message is lost, so that a working client asks for it."""

from collections.abc import Callable

import trio

from ...harness.services import MOLD
from ..cases.acts import Act, Verdict, is_legal
from .player import GRACE_SECONDS, PortPlayer
from .stub_market import harmless_message

PACKET_GAP_SECONDS = 0.002
HEARTBEAT_GAP_SECONDS = 0.01


class MoldPlayer(PortPlayer):
    """Sends a script's datagrams on the MoldUDP64 lines."""

    async def play(self, acts: list[Act]) -> Verdict | None:
        """Send the acts, lose one more message, and wait for the client's usual sign of life."""
        lines = self.exchange.lines
        supervisor = self.supervisor
        habit = self.habit  # As it was before this script. None if this is the port's first.
        # After bad framing, the client may rightly hold a sequence number that hides the gap.
        has_bad_framing = any(act.level == "framing" for act in acts)
        await self._send([*acts, Act(MOLD, "lost", harmless_message(MOLD))])

        has_asked = False
        if habit in (None, "asks"):
            seconds = 5 * GRACE_SECONDS if has_bad_framing else self.timeout
            has_asked = await self._send_heartbeats_until(lines.was_last_message_requested, seconds)
        self.is_crash_ruled_out = has_asked
        # The next best sign of life is that it reads a heartbeat that came after all the rest.
        must_read = habit != "idles" and not has_asked
        has_read = must_read and await self._send_heartbeats_until(lines.is_all_read, self.timeout)
        await self._wait_unless_client_exits(GRACE_SECONDS / 3 if has_asked else GRACE_SECONDS)
        if not supervisor.is_running:
            return None

        if habit is None:
            self._learn_habit(has_asked, has_read)
        elif habit == "idles":
            supervisor.notes["On mold it gives no sign of life, so a hang could not be seen"] += 1
        if not lines.has_listener():
            return await self._wait_for_listener(is_legal(acts))
        if habit == "asks" and not has_asked and not has_bad_framing:
            return Verdict("hang", f"it did not ask for a lost message in {self.timeout:g} s")
        if habit and must_read and not has_read and lines.can_see_unread_bytes():
            return Verdict("hang", f"it did not read its socket in {self.timeout:g} s")
        return None

    def _learn_habit(self, has_asked: bool, has_read: bool) -> None:
        """Record the sign of life that the client gave after the port's first, empty script.

        A client that later withholds that sign has hung.
        """
        if has_asked:
            self.habit = "asks"
        elif has_read:
            self.habit = "reads"
        else:
            self.habit = "idles"

    async def _wait_for_listener(self, is_script_legal: bool) -> Verdict | None:
        """Wait for a client that has closed its sockets to open them again, or to exit.

        If it does neither, stop it with SIGTERM, and return a verdict if it had crashed or hung.
        """
        is_back = await self.supervisor.wait_until(self.exchange.lines.has_listener, self.timeout)
        if is_back or not self.supervisor.is_running:
            return None
        return await self._stop_silent_client_and_judge(
            is_script_legal, missed_action="listen again"
        )

    async def _send(self, acts: list[Act]) -> None:
        """Send the acts. Messages in a row are batched, and share packets.

        The last act must not be a "message", because only another kind of act flushes the batch.
        """
        lines = self.exchange.lines
        batch: list[bytes] = []
        for act in acts:
            if act.kind == "message":
                batch.append(act.data)
                continue
            if batch:
                lines.publish(batch)
                batch = []
                await trio.sleep(PACKET_GAP_SECONDS)
            if act.kind == "lost":
                lines.lose(act.data)
            elif act.kind == "again":
                lines.repeat_last_packet()
            elif act.data or act.label:  # With neither, it only stands for an empty script.
                lines.send(act.data)

    async def _send_heartbeats_until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Send heartbeats until the condition holds. Return False on a timeout or an exit."""
        with trio.move_on_after(seconds):
            while self.supervisor.is_running:
                self.exchange.lines.send_heartbeat()
                if await self.supervisor.wait_until(condition, HEARTBEAT_GAP_SECONDS):
                    return True
        return False
