"""A case on MoldUDP64. Its last message is lost on purpose, and a live client asks for it."""

from collections.abc import Callable

import trio

from ...harness.program.supervisor import POLL_SECONDS
from ..cases.acts import Act, Verdict, is_legal
from .player import GRACE_SECONDS, Play
from .stub_market import filler


class MoldPlay(Play):
    async def run(self, acts: list[Act]) -> Verdict | None:
        lines, keeper, habit = self.ports.lines, self.keeper, self.habit
        await self._send([*acts, Act("mold", "lost", filler("mold"))])
        is_wrecked = any(act.level == "framing" for act in acts)
        has_asked = self.is_proven = habit in (None, "asks") and await self._beat_until(
            lambda: lines.asked_for == len(lines.messages),
            5 * GRACE_SECONDS if is_wrecked else self.timeout,
        )
        # The next best sign is that it reads a heartbeat that came after all the rest.
        is_due = habit != "idles" and not has_asked
        has_read = is_due and await self._beat_until(lines.is_read, self.timeout)
        await keeper.wait(lambda: False, GRACE_SECONDS / 3 if has_asked else GRACE_SECONDS)
        if keeper.has_ended:
            return None
        if habit is None:
            self.habit = "asks" if has_asked else "reads" if has_read else "idles"
        elif habit == "idles":
            keeper.notes["On mold it gives no sign of life, so a hang could not be seen"] += 1
        if not lines.has_listener():
            if await keeper.wait(lines.has_listener, self.timeout) or keeper.has_ended:
                return None
            return await self._judge_silence(is_legal(acts), "listen again")
        if habit == "asks" and not (has_asked or is_wrecked):
            return Verdict("hang", f"it did not ask for a lost message in {self.timeout:g} s")
        if habit and is_due and not has_read and lines.can_tell_reading():
            return Verdict("hang", f"it did not read its socket in {self.timeout:g} s")
        return None

    async def _send(self, acts: list[Act]) -> None:
        lines, waiting = self.ports.lines, list[bytes]()
        for act in acts:
            if waiting and act.kind != "message":
                lines.publish(waiting)
                waiting = []
                await trio.sleep(POLL_SECONDS)
            if act.kind in ("message", "lost"):
                (waiting if act.kind == "message" else lines.messages).append(act.data)
            elif act.kind == "again":
                lines.repeat()
            elif act.data or act.label:
                lines.send(act.data)

    async def _beat_until(self, condition: Callable[[], object], seconds: float) -> bool:
        with trio.move_on_after(seconds):
            while not self.keeper.has_ended:
                self.ports.lines.beat()
                if await self.keeper.wait(condition, 5 * POLL_SECONDS):
                    return True
        return False
