"""Gets the user's program onto each port in turn, by a new start if need be, and plays to it."""

from collections.abc import Callable, Iterator, Sequence

import trio

from ...certify.runner.step_prompts import connect_prompt
from ...harness.program.supervisor import ProgramSupervisor
from ..cases.acts import PORTS, Act, Verdict
from ..target import Conditions, FuzzTarget, Patience, PortGoneError
from .mold_player import MoldPlay
from .player import GRACE_SECONDS, LINGER_SECONDS_MAX
from .raw_exchange import Ports
from .soup_player import COME_BACK, SoupPlay

FEEDS = ("itch", "mold")


class RawClientTarget(FuzzTarget):
    role = "client"

    def __init__(
        self, keeper: ProgramSupervisor, stage: Ports, patience: Patience, named: Sequence[str]
    ) -> None:
        """Only the `named` ports are fuzzed, if there are any."""
        super().__init__(patience.silence)
        self.keeper, self._stage, self._patience, self._named = keeper, stage, patience, named
        self.received_types, self.notes = stage.answers, keeper.notes
        self._linger = min(self.timeout, LINGER_SECONDS_MAX)
        self._plays = {
            port: (MoldPlay if port == "mold" else SoupPlay)(port, keeper, stage, self.timeout)
            for port in PORTS["client"]
        }
        self._backs_off: set[str] = set()  # The ports to which it is slower to return each time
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
        """Finds which ports it uses. If the market alone breaks it, there will be less of one."""
        self.ports += self._named or PORTS["client"] * self.keeper.is_adapter
        is_known = self.keeper.is_adapter or (market is not None and self._named)
        self.conditions = Conditions(PORTS["client"] if market is None else market)
        for live in () if is_known else (self.conditions.market, FEEDS, ()):
            self.conditions = Conditions(live)
            await self._watch_a_start()
            if not (verdict := await self._judge_the_market()):
                break
            self._plays["itch"].habit = None
            opened = [port for port in self.ports if port in live and port != "glimpse"]
            acts = [Act(port, "message", x) for port in opened for x in self._stage.sample(port)]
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
            await self._await_market(lambda: False, self._linger)
        else:
            count = 0
            while len(used) > count:
                count = len(used)
                await self._await_market(lambda: len(used) > count, self.timeout)  # noqa: B023
        self._traders |= {port for port, desk in desks.items() if desk.latest}

    async def _judge_the_market(self) -> Verdict | None:
        """Its first drop shows whether it has got through all that the feed brought."""
        is_fed = "itch" in self.ports and "itch" in self.conditions.market
        if (verdict := await self._judged(None)) or self.keeper.has_ended or not is_fed:
            return verdict
        return await self._deliver([Act("itch", "raw")])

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

    def retry_conditions(self) -> Iterator[Conditions]:
        """A finding that needs no market is the plainer. A crash may be slow to come."""
        markets = dict.fromkeys([(), self.conditions.market])
        return (
            Conditions(market, waits_for_crash)
            for waits_for_crash in (False, True)
            for market in markets
        )

    async def wait_for_late_crash(self, *, always: bool = False) -> Verdict | None:
        if always or not self._is_proven:
            await self.keeper.wait(lambda: False, self._linger)
        self._is_proven = True
        return await self._judged(None)

    async def _judged(self, verdict: Verdict | None) -> Verdict | None:
        """A crash explains whatever else was seen."""
        verdict = await self.keeper.crash() or verdict
        self.output, self.latest_replies = self.keeper.output, list(self._stage.answered)
        if verdict:
            await self.keeper.stop()
        return verdict

    async def _await_market(self, condition: Callable[[], object], seconds: float) -> bool:
        """The market ticks only while we wait for the program, so a case is never interrupted."""
        self._stage.is_ticking, self._is_proven = True, False
        try:
            return await self.keeper.wait(condition, seconds)
        finally:
            self._stage.is_ticking = False

    async def play(self, acts: list[Act]) -> Verdict | None:
        port = acts[0].port
        if self._plays[port].habit is None and (verdict := await self._play([Act(port, "raw")])):
            return verdict
        return await self._play(acts, is_case=True)

    async def _play(self, acts: list[Act], *, is_case: bool = False) -> Verdict | None:
        port = acts[0].port
        self._stage.held = port if _takes_the_login(acts) else None
        try:
            return await self._reach(port) or await self._deliver(acts, is_case=is_case)
        finally:
            self._stage.held = None

    async def _deliver(self, acts: list[Act], *, is_case: bool = False) -> Verdict | None:
        port = acts[0].port
        self.keeper.forget_output()
        self.history += [*acts, Act(port, "end")]
        self.scripts_played += is_case
        verdict = await self._plays[port].run(acts)
        self._is_proven = self._plays[port].is_proven
        if verdict and COME_BACK in verdict.text and self._drops(port) > 1:
            # The case is tried again on a new start, where a hang will show all the same.
            self._backs_off.add(port)
            self.notes[
                f"It is slower to return to {port} after each drop, so it gets new starts"
            ] = 1
            self.scripts_played -= is_case
            return None
        if not (is_case or verdict):
            self.keeper.take_as_usual()
        if verdict and verdict.kind == "conduct":  # It may be dying.
            await self.keeper.wait(lambda: False, 5 * GRACE_SECONDS)
        verdict = await self._judged(verdict)
        # After these it may rightly hold a sequence number that makes all else meaningless.
        is_wrecked = port in ("mold", "glimpse") and any(act.level == "framing" for act in acts)
        if not verdict and (is_wrecked or _takes_the_login(acts)):
            verdict = await self.wait_for_late_crash()
            await self.keeper.stop()
        return verdict

    def _drops(self, port: str) -> int:
        return self.history.count(Act(port, "end"))

    def _is_there(self, port: str) -> bool:
        if port == "mold":
            return self._stage.is_mold_heard()
        visit = self._stage.fresh_visit(port)
        return bool(visit and not (visit.is_accepted and self._stage.held == port))

    async def _reach(self, port: str) -> Verdict | None:
        """Gets it onto the port, by a new start if need be. A verdict is that of earlier cases."""
        if verdict := await self._judged(None):
            return verdict
        if port in self._backs_off and self._drops(port):
            await self.keeper.stop()
        visit, returns = self._stage.fresh_visit(port), self._plays[port].habit == "returns"
        if visit and returns and not self._is_there(port):
            visit.is_used = port != "glimpse"  # Its login was answered while it waited.
            visit.raw.finish_writing()
        may_come = port not in self._stage.visits or (returns and port != "glimpse")
        if self.keeper.has_ended or not may_come or self._prompted not in (None, port):
            is_there = self._is_there(port) and not self.keeper.has_ended
        else:
            is_there = await self._await_port(port, self._usual_delay(port))
        if not is_there:
            if verdict := await self.wait_for_late_crash():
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


def _takes_the_login(acts: list[Act]) -> bool:
    return acts[0].port == "glimpse" or any(act.kind == "greeting" for act in acts)
