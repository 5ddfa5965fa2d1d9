"""A case on a SoupBinTCP port. We then close our side, and the client should close its own."""

import trio

from ..cases.acts import Act, Verdict, is_legal
from .aiming import aimed_at
from .client_connection import Visit
from .player import GRACE_SECONDS, LINGER_SECONDS_MAX, Play
from .stub_market import filler

COME_BACK = "come back"


class SoupPlay(Play):
    async def run(self, acts: list[Act]) -> Verdict | None:
        legal, keeper = is_legal(acts), self.keeper
        await self.ports.attend()
        visit = self.ports.visits[self.port]
        due, logins = await self._send(visit, acts)
        may_leave = legal or self.habit == "idles"
        left_first = may_leave and await keeper.wait(visit.closed.is_set, GRACE_SECONDS)
        # Whether GLIMPSE hangs up after a whole snapshot is not documented, so we do not.
        if not (self.port == "glimpse" and legal and acts[-1].data[:1] == b"G"):
            visit.raw.finish_writing()
            if not await keeper.wait(visit.closed.is_set, self.timeout) and not keeper.has_ended:
                text = f"it did not notice the end of the connection in {self.timeout:g} s"
                return Verdict("hang", text)
            visit.raw.close()
        verdict = await self._aftermath(logins, legal, left_first)
        return verdict or (self._conduct(visit, left_first, due) if legal else None)

    async def _send(self, visit: Visit, acts: list[Act]) -> tuple[int, int]:
        """Returns the number of the next message, and the count of logins before the script."""
        ports, legal, visit.is_used = self.ports, is_legal(acts), True
        greetings = [act for act in acts if act.kind == "greeting"]
        if not (greetings or visit.is_accepted):
            await ports.accept(visit, with_snapshot=False)
        if desk := ports.desks.get(self.port):
            acts = aimed_at(desk.latest, acts)
        if stream := ports.streams.get(self.port):
            sent = (act.data for act in acts if act.kind == "message" and not greetings)
            stream.extend([data if legal else stream.filler for data in sent])
        ports.held, counts = None, (stream.next_sequence if stream else 0, ports.logins)
        with trio.move_on_after(self.timeout):
            await visit.raw.play(greetings + [a for a in acts if a.kind != "greeting"], b"S")
        return counts

    async def _aftermath(self, logins: int, legal: bool, left_first: bool) -> Verdict | None:
        """It has closed its socket. It may yet be dying, or stuck."""
        ports, keeper, lines, habit = self.ports, self.keeper, self.ports.lines, self.habit

        def is_back() -> bool:
            if self.port != "glimpse":
                return bool(ports.fresh_visit(self.port))
            return ports.logins > logins or 0 < len(lines.messages) == lines.asked_for

        if self.port == "glimpse" and ports.is_mold_open:
            lines.messages.append(filler("mold"))
            lines.beat()
        is_usual_silence = habit == "idles" and not left_first
        seconds = min(self.timeout, LINGER_SECONDS_MAX) if is_usual_silence else self.timeout
        has_returned = await keeper.wait(is_back, seconds)
        if habit is None and not await keeper.crash(of_process=True):
            self.habit = "returns" if has_returned else "exits" if keeper.has_ended else "idles"
        if has_returned or keeper.has_ended:
            return None
        deeds = {"returns": COME_BACK, "exits": "exit"}
        return await self._judge_silence(legal, deeds.get(habit or ""))

    def _conduct(self, visit: Visit, left_first: bool, due: int) -> Verdict | None:
        if visit.raw.breach:
            return Verdict("conduct", visit.raw.breach)
        if self.port == "glimpse" or visit.has_logged_out or self.keeper.has_ended_on_purpose:
            return None
        if left_first:
            return Verdict("conduct", "it hung up on legal input")
        # It may ask for any message again, and discard it.
        back = self.ports.visits.get(self.port)
        if back and back is not visit and back.login and back.login.requested_sequence_number > due:
            return Verdict("conduct", "it came back asking for a message after the next one")
        return None
