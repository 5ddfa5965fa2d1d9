"""Runs each history on a fresh start of the adapter, and turns what goes wrong into a verdict."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from io import BytesIO
from typing import Literal

from ....engine.errors import InvalidError
from ....engine.listing import Listing
from ....gateway.captures.recorder import CASE_MARK, Recorder
from ....gateway.config.scenario import Account, Scenario
from ....gateway.sequencing.exchange import Exchange
from ...certify.runner.feed_search import Rerun
from ...harness.adapter import dialogue
from ...harness.adapter.quiz import WrongAnswerError
from ...harness.client_harness import Site, open_site
from ...harness.failures import CaseError, ExcusedError, ExitedError, FailedError
from ...harness.models.feed_answers import DECIDED_BY
from ...harness.program.manual import OpenDriver, drive_program
from ...harness.program.placeholders import named_in
from ...harness.wire.observer import Witness
from ...harness.wire.transcript import Transcript
from ..cases.acts import PORTS, Act, Verdict
from ..client_options import SYMBOL, USERNAME, ClientUnderTest
from ..target import Conditions, FuzzTarget, PortGoneError, UnreachableError
from .feed_player import FeedPlay, is_possible
from .order_player import OrderPlay, order_trial

HASTY_SECONDS = 0.15
# Times `--timeout`: for a reply, since an adapter may first wait for a message; and after a drop
REPLY_STEPS, RETURN_STEPS = 2, 4

Play = FeedPlay | OrderPlay


class AdapterTarget(FuzzTarget):
    role = "client"
    starts_fresh = is_prompted = True

    def __init__(self, site: Site, subject: ClientUnderTest) -> None:
        super().__init__(subject.patience.silence)
        self.ports = list(subject.ports or PORTS["client"])
        self.conditions = Conditions(has_short_answer_time=True)
        self.right_answers = 0
        self.unasked: set[str] = set()
        self._site, self._subject = site, subject
        login = subject.config.login(USERNAME)
        self._hookup = replace(subject.config, username=login.username, password=login.password)
        self._hasty_seconds, self._pcapng = min(HASTY_SECONDS, self.timeout), BytesIO()
        self._has_ever_connected = False

    def retry_conditions(self) -> Iterator[Conditions]:
        return iter([self.conditions, Conditions()])

    def lengthen_answer_time(self) -> None:
        self._hasty_seconds = min(2 * self._hasty_seconds, self.timeout)

    def capture(self) -> bytes:
        return self._pcapng.getvalue()

    def can_run(self, script: list[Act]) -> bool:
        if not script or not script[0].port.startswith("ouch"):
            return bool(script) and is_possible(script)
        try:
            order_trial(script, self._hookup)
        except InvalidError:
            return False
        return True

    async def play(self, acts: list[Act]) -> Verdict | None:
        port, self._pcapng = acts[0].port, BytesIO()
        has_orders = port.startswith("ouch")
        answer = self._hasty_seconds if self.conditions.has_short_answer_time else self.timeout
        patience = dialogue.Patience(
            self._subject.patience.start,
            REPLY_STEPS * self.timeout,
            answer,
            RETURN_STEPS * self.timeout,
        )
        witness = Witness({port} if has_orders else {"itch", "glimpse"})
        taps = [witness, Recorder(self._pcapng, [CASE_MARK])]
        play: Play
        if has_orders:
            trial = order_trial(acts, self._hookup)
            async with self._site.open_case(Exchange, trial.scenario, taps, has_mold=False) as (
                stage,
                driver,
            ):
                play = OrderPlay(
                    trial, stage, witness, dialogue.Dialogue(driver, patience, Transcript())
                )
                failure = await self._see(play, play.run)
        else:
            opening = self._site.open_case(
                Rerun, self._feed_scenario(), taps, has_mold=port == "mold"
            )
            async with opening as (feed_stage, driver):
                play = FeedPlay(
                    port, feed_stage, witness, dialogue.Dialogue(driver, patience, Transcript())
                )
                failure = await self._see(play, partial(play.run, acts))
        if failure and not (play.has_connected or witness.has_connected):
            raise self._absence(port, failure)
        self._has_ever_connected, self.scripts_played = True, self.scripts_played + 1
        return self._verdict(failure) if failure else None

    def _feed_scenario(self) -> Scenario:
        login = self._hookup.login(USERNAME)
        account = Account(username=login.username, password=login.password)
        return Scenario(
            accounts=(account,), symbols=self._hookup.listings or (Listing(symbol=SYMBOL),)
        )

    async def _see(self, play: Play, run: Callable[[], Awaitable[None]]) -> FailedError | None:
        try:
            await play.sessions.while_it_runs(run)
        except FailedError as failure:
            return failure
        except ExcusedError as excuse:
            self.notes[f"{excuse}, but the rest of the case was not examined"] += 1
        except CaseError:
            self.notes["A history was cut short, since its next step no longer made sense"] += 1
        finally:
            self.history, self.last_coverage = play.played, (play.types, play.states)
            self.output = list(play.sessions.dialogue.driver.output)
            self.right_answers += play.quiz.answered
            self.unasked |= play.sessions.dialogue.unasked
            self.notes.update(text.removesuffix(".") for text in play.sessions.warnings)
        return None

    def _absence(self, port: str, failure: FailedError) -> UnreachableError:
        """An adapter need not speak every protocol. One that speaks none is given up at once."""
        text = f"the adapter did not connect to {port}: {failure.came}"
        cause = UnreachableError(text, self.output)
        is_mute = not self._has_ever_connected and failure.expected.startswith("a reply to")
        return PortGoneError(port, cause, not (self._subject.ports or is_mute))

    def _verdict(self, failure: FailedError) -> Verdict | None:
        came = failure.came.partition("; --")[0]  # Those options are certification's.
        if isinstance(failure, WrongAnswerError):
            answer, name = came.rpartition(", for ")[0], failure.question.name
            text = f"it gave {answer}, and not {failure.expected}"
            return Verdict("state", text, topic=DECIDED_BY.get(name, name))
        if isinstance(failure, ExitedError):
            if failure.status in self._subject.accepted_exits:
                self.notes[f"{came.capitalize()}, which --accept-exit allows"] += 1
                return None
            return Verdict("crash", failure.came, failure.crash.signature if failure.crash else "")
        kind: Literal["hang", "conduct"] = "hang" if came.startswith("nothing in") else "conduct"
        return Verdict(kind, f"we expected {failure.expected}, and saw {came}", topic=failure.rule)


@asynccontextmanager
async def open_adapter_target(
    subject: ClientUnderTest, open_driver: OpenDriver | None = None
) -> AsyncIterator[AdapterTarget]:
    names_lines = any(name.startswith("mold") for name in named_in(subject.command))
    config = replace(subject.config, always_tells_lines=names_lines or bool(subject.config.mold))
    async with open_site(open_driver or partial(drive_program, subject.command), config) as site:
        yield AdapterTarget(site, subject)
