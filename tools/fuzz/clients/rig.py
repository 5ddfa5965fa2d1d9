"""Plays scripts to the user's program, and judges what becomes of it.

After a script we close our side. A client that has got through the script then closes its own, and
does what it did after an ordinary drop. So no fixed wait is needed, and one that does not has hung.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import trio

from ...certify.prompts import connect_prompt
from ..acts import PORTS, Act, Verdict, is_legal
from ..keeper import Keeper
from ..rig import Conditions, Patience, PortGoneError, Rig
from .aiming import aimed_at
from .market import filler
from .ports import TICK_SECONDS, Ports
from .visits import Visit

GRACE_SECONDS = 0.03  # For a client to hang up by itself
POLL_SECONDS = 0.002
LINGER_SECONDS_MAX = 1.0  # For one that gives no sign of life to finish dying
FEEDS = ("itch", "mold")

# What it does after an ordinary case. On MoldUDP64 it asks for a lost message, or merely reads.
Habit = Literal["returns", "exits", "asks", "reads", "idles"]


class ClientRig(Rig):
    role = "client"

    def __init__(
        self, keeper: Keeper, stage: Ports, patience: Patience, named: Sequence[str]
    ) -> None:
        """Only the `named` ports are fuzzed, if there are any."""
        super().__init__(patience.silence)
        self.keeper, self._stage, self._patience, self._named = keeper, stage, patience, named
        self.answers, self.notes = stage.answers, keeper.notes
        self._linger = min(self.timeout, LINGER_SECONDS_MAX)
        self._habits: dict[str, Habit] = {}
        self._delays: dict[str, float] = {}  # From its start until it first used each port
        self._late: set[str] = set()  # The ports that it took up only during the run
        self._traders: set[str] = set()  # The ports on which it has entered an order
        self._is_surveyed = False
        self._is_proven = True  # It has given a sign of life since the last case.
        self._prompted: str | None = None
        stage.on_use = self._note_use

    def _note_use(self, port: str) -> None:
        if port not in self._delays and self.keeper.program:
            self._delays[port] = trio.current_time() - self.keeper.started_at
            if not (self._named or self.keeper.is_adapter):
                self.ports.append(port)
                self._late |= {port} if self._is_surveyed else set()

    async def survey(self, market: tuple[str, ...] | None) -> None:
        """Finds which ports it uses. If the market alone kills it, there will be less of one."""
        self.ports += self._named or PORTS["client"] * self.keeper.is_adapter
        is_known = self.keeper.is_adapter or (market is not None and self._named)
        self.conditions = Conditions(PORTS["client"] if market is None else market)
        for live in () if is_known else (self.conditions.market, FEEDS, ()):
            self.conditions = Conditions(live)
            await self._watch_a_start()
            if not (verdict := await self.keeper.crash()):
                break
            opened = [port for port in self.ports if port in live and port != "glimpse"]
            acts = [Act(port, "message", x) for port in opened for x in self._stage.sample(port)]
            self.output = self.keeper.output
            self.opening_failure = self.opening_failure or (verdict, acts, self.capture())
        self._is_surveyed = True

    async def _watch_a_start(self) -> None:
        await self._start()
        used, desks = self._delays.keys(), self._stage.desks
        if not await self._await_market(lambda: used, self._patience.start):
            raise await self.keeper.absence("has not connected")
        if self._named:
            await self._await_market(lambda: used >= set(self._named), self._patience.start)
            if missing := [port for port in self._named if port not in used]:
                raise await self.keeper.absence(f"has not connected to {', '.join(missing)}")
            traded = [desks[port] for port in self._named if port in desks]
            await self._await_market(lambda: all(x.latest for x in traded), self.timeout)
        else:
            count = 0
            while len(used) > count:
                count = len(used)
                await self._await_market(lambda: len(used) > count, self.timeout)  # noqa: B023
        await self._await_market(lambda: False, 3 * TICK_SECONDS)
        self._traders |= {port for port, desk in desks.items() if desk.latest}

    async def _start(self, port: str | None = None) -> None:
        await self.reset()
        self._prompted = port if self.keeper.is_adapter else None
        await self.keeper.start(
            {"id": 1, **connect_prompt(port), "after": 0} if self._prompted and port else None
        )

    async def reset(self) -> None:
        await self.keeper.stop()
        await super().reset()
        self._is_proven = True
        self._stage.begin(self.traffic, self.conditions.market)

    def ways(self) -> Iterator[Conditions]:
        """A finding that needs no market is the plainer. A crash may be slow to come."""
        markets = dict.fromkeys([(), self.conditions.market])
        return (Conditions(market, lingers) for lingers in (False, True) for market in markets)

    async def settle(self, *, in_any_case: bool = False) -> Verdict | None:
        if in_any_case or not self._is_proven:
            await self._wait(lambda: False, self._linger)
        self._is_proven = True
        return await self._judged(None)

    async def _judged(self, verdict: Verdict | None) -> Verdict | None:
        """A crash explains whatever else was seen."""
        verdict = await self.keeper.crash() or verdict
        self.output = self.keeper.output
        if verdict:
            await self.keeper.stop()
        return verdict

    async def _wait(self, condition: Callable[[], object], seconds: float) -> bool:
        """Or until the program ends."""
        began = trio.current_time()
        with trio.move_on_after(seconds):
            while not (condition() or self.keeper.has_ended):  # noqa: ASYNC110
                await trio.sleep(
                    min(POLL_SECONDS + (trio.current_time() - began) / 8, GRACE_SECONDS)
                )
        return bool(condition())

    async def _await_market(self, condition: Callable[[], object], seconds: float) -> bool:
        """The market ticks only while we wait for the program, so a case is never interrupted."""
        self._stage.is_ticking = True
        try:
            return await self._wait(condition, seconds)
        finally:
            self._stage.is_ticking = False

    async def play(self, acts: list[Act]) -> Verdict | None:
        port = acts[0].port
        if port not in self._habits and (verdict := await self._play([Act(port, "raw")])):
            return verdict
        return await self._play(acts, is_case=True)

    async def _play(self, acts: list[Act], *, is_case: bool = False) -> Verdict | None:
        port = acts[0].port
        has_greeting = any(act.kind == "greeting" for act in acts)
        self._stage.held = port if has_greeting or port == "glimpse" else None
        try:
            if verdict := await self._reach(port):
                return verdict
            self.keeper.forget_output()
            self.history += [*acts, Act(port, "end")]
            self.played += is_case
            verdict = await (self._play_mold(acts) if port == "mold" else self._play_soup(acts))
        finally:
            self._stage.held = None
        if not (is_case or verdict):
            self.keeper.take_as_usual()
        if verdict and verdict.kind == "conduct":  # It may be dying.
            await self._wait(lambda: False, 5 * GRACE_SECONDS)
        verdict = await self._judged(verdict)
        # After these it may rightly hold a sequence number that makes all else meaningless.
        is_wrecked = port in ("mold", "glimpse") and any(act.level == "framing" for act in acts)
        if not verdict and (has_greeting or is_wrecked or port == "glimpse"):
            verdict = await self.settle()
            await self.keeper.stop()
        return verdict

    def _is_there(self, port: str) -> bool:
        if port == "mold":
            return self._stage.is_mold_heard()
        visit = self._stage.fresh_visit(port)
        return bool(visit and not (visit.is_accepted and self._stage.held == port))

    async def _reach(self, port: str) -> Verdict | None:
        """Gets it onto the port, by a new start if need be. A verdict is that of earlier cases."""
        if verdict := await self._judged(None):
            return verdict
        visit = self._stage.fresh_visit(port)
        if visit and not self._is_there(port) and self._habits.get(port) == "returns":
            visit.is_used = port != "glimpse"  # Its login was answered while it waited.
            visit.peer.finish_writing()
        may_come = port not in self._stage.visits or (
            port != "glimpse" and self._habits.get(port) == "returns"
        )
        if self.keeper.has_ended or not may_come or self._prompted not in (None, port):
            is_there = self._is_there(port) and not self.keeper.has_ended
        else:
            is_there = await self._await_port(port, self._usual_delay(port))
        if not is_there:
            if verdict := await self.settle():
                return verdict
            await self._start(port)
            is_sure = port not in self._late and self.conditions == self.usual_conditions
            seconds = self._patience.start if is_sure else self._usual_delay(port)
            if not await self._await_port(port, seconds):
                if verdict := await self._judged(None):
                    return verdict
                is_optional = port in self._late or (self.keeper.is_adapter and not self._named)
                raise PortGoneError(
                    port, await self.keeper.absence(f"has not connected to {port}"), is_optional
                )
        return await self._await_order(port)

    def _usual_delay(self, port: str) -> float:
        return min(
            2 * self._delays.get(port, self._patience.start) + self.timeout, self._patience.start
        )

    async def _await_port(self, port: str, seconds: float) -> bool:
        return await self._await_market(lambda: self._is_there(port), seconds)

    async def _await_order(self, port: str) -> Verdict | None:
        """So that a case on an order port has one of the program's own orders to aim at."""
        desk = self._stage.desks.get(port)
        if desk and self._stage.held != port:
            await self._stage.tick()
            await self._stage.attend()
            is_due = port in self._traders and self.conditions.market
            if await self._await_market(
                lambda: desk.latest, self.timeout if is_due else GRACE_SECONDS / 3
            ):
                self._traders.add(port)
            elif is_due:
                self._traders.remove(port)
        return await self._judged(None) if self.keeper.has_ended else None

    async def _play_soup(self, acts: list[Act]) -> Verdict | None:
        port, legal, stage = acts[0].port, is_legal(acts), self._stage
        await stage.attend()
        visit, logins = stage.visits[port], stage.logins
        visit.is_used = True
        greetings = [act for act in acts if act.kind == "greeting"]
        if port in stage.desks:
            acts = aimed_at(stage.desks[port].latest, acts)
        if stream := stage.streams.get(port):
            sent = (act.data for act in acts if act.kind == "message" and not greetings)
            stream.extend([data if legal else stream.filler for data in sent])
        due = stream.next_sequence if stream else 0
        if not (greetings or visit.is_accepted):
            await stage.accept(visit, with_snapshot=False)
            logins += 1
        stage.held = None
        with trio.move_on_after(self.timeout):
            await visit.peer.play(greetings + [a for a in acts if a.kind != "greeting"], b"S")
        is_whole_snapshot = port == "glimpse" and legal and acts[-1].data[:1] == b"G"
        may_leave = legal or self._habits.get(port) == "idles"
        left_first = may_leave and await self._wait(visit.closed.is_set, GRACE_SECONDS)
        if not is_whole_snapshot:
            visit.peer.finish_writing()
            if (
                not await self._wait(visit.closed.is_set, self.timeout)
                and not self.keeper.has_ended
            ):
                return Verdict(
                    "hang", f"it did not notice the end of the connection in {self.timeout:g} s"
                )
            visit.peer.close()
        verdict = await self._aftermath(port, logins, legal, left_first)
        return verdict or (self._conduct(visit, left_first, due) if legal else None)

    def _conduct(self, visit: Visit, left_first: bool, due: int) -> Verdict | None:
        if visit.peer.breach:
            return Verdict("conduct", visit.peer.breach)
        if visit.port == "glimpse" or visit.has_logged_out or self.keeper.has_ended_on_purpose:
            return None
        if left_first:
            return Verdict("conduct", "it hung up on legal input")
        # It may ask for any message again, and discard it.
        back = self._stage.visits.get(visit.port)
        if back and back is not visit and back.login and back.login.requested_sequence_number > due:
            return Verdict("conduct", "it came back asking for a message after the next one")
        return None

    async def _aftermath(
        self, port: str, logins: int, legal: bool, left_first: bool
    ) -> Verdict | None:
        """It has closed its socket. It may yet be dying, or stuck."""
        stage, habit = self._stage, self._habits.get(port)

        def is_back() -> bool:
            if port != "glimpse":
                return bool(stage.fresh_visit(port))
            return stage.logins > logins or 0 < len(stage.lines.messages) == stage.lines.asked_for

        if port == "glimpse" and stage.is_mold_open:
            stage.lines.messages.append(filler("mold"))
            stage.lines.beat()
        patience = self._linger if habit == "idles" and not left_first else self.timeout
        has_returned = await self._wait(is_back, patience)
        if habit is None and not await self.keeper.crash(of_process=True):
            self._habits[port] = (
                "returns" if has_returned else "exits" if self.keeper.has_ended else "idles"
            )
        self._is_proven = True
        if has_returned or self.keeper.has_ended:
            return None
        return await self._judge_silence(
            port, legal, habit, "come back" if habit == "returns" else "exit"
        )

    async def _judge_silence(
        self, port: str, legal: bool, habit: Habit | None, deed: str
    ) -> Verdict | None:
        """After illegal input it may give up, but it must still obey SIGTERM."""
        if verdict := await self.keeper.crash():
            return verdict
        if not await self.keeper.obeys_sigterm(self.timeout):
            return Verdict(
                "hang", f"it fell silent, and then ignored SIGTERM for {self.timeout:g} s"
            )
        if habit in (None, "idles"):
            self.notes[
                f"On {port} it gives no sign of life after a case, so each one took a new start"
            ] += 1
        elif legal:
            return Verdict("hang", f"it did not {deed} in {self.timeout:g} s")
        else:
            self.notes[f"After illegal input on {port} it stayed away, but obeyed SIGTERM"] += 1
        return None

    async def _play_mold(self, acts: list[Act]) -> Verdict | None:
        lines, habit, waiting = self._stage.lines, self._habits.get("mold"), list[bytes]()
        # The last message is lost on purpose: asking for it shows that the client is alive.
        for act in [*acts, Act("mold", "lost", filler("mold"))]:
            if waiting and act.kind != "message":
                await self._publish(waiting)
                waiting = []
            if act.kind in ("message", "lost"):
                (waiting if act.kind == "message" else lines.messages).append(act.data)
            elif act.kind == "again":
                lines.repeat()
            elif act.data or act.label:
                lines.send(act.data)
        is_wrecked = any(act.level == "framing" for act in acts)
        has_asked = habit in (None, "asks") and await self._beat_until(
            lambda: lines.asked_for == len(lines.messages),
            5 * GRACE_SECONDS if is_wrecked else self.timeout,
        )
        # Else the next best sign is that it reads a heartbeat that came after all the rest.
        is_due = habit in (None, "asks", "reads") and not has_asked
        has_read = is_due and await self._beat_until(lines.is_read, self.timeout)
        await self._wait(lambda: False, GRACE_SECONDS / 3 if has_asked else GRACE_SECONDS)
        self._is_proven = has_asked
        if self.keeper.has_ended:
            return None
        if habit is None:
            self._habits["mold"] = "asks" if has_asked else "reads" if has_read else "idles"
        elif habit == "idles":
            self.notes["On mold it gives no sign of life, so a hang could not be seen"] += 1
        if not lines.has_listener():
            if await self._wait(lines.has_listener, self.timeout) or self.keeper.has_ended:
                return None
            return await self._judge_silence("mold", is_legal(acts), "returns", "listen again")
        if habit == "asks" and not (has_asked or is_wrecked):
            return Verdict("hang", f"it did not ask for a lost message in {self.timeout:g} s")
        if habit in ("asks", "reads") and not (
            has_asked or has_read or (is_wrecked and habit == "asks")
        ):
            return Verdict("hang", f"it did not read its socket in {self.timeout:g} s")
        return None

    async def _publish(self, messages: list[bytes]) -> None:
        self._stage.lines.publish(messages)
        await trio.sleep(POLL_SECONDS)

    async def _beat_until(self, condition: Callable[[], object], seconds: float) -> bool:
        with trio.move_on_after(seconds):
            while not self.keeper.has_ended:
                self._stage.lines.beat()
                if await self._wait(condition, 5 * POLL_SECONDS):
                    return True
        return False
