"""Has the client send a request, and judges both the request and what came of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from ....engine import events
from ....gateway.config.faults import RejectOrders, Throttle
from ....gateway.sequencing.exchange import Exchange
from ....gateway.sequencing.sequencer import ORDER_PORTS
from ....gateway.translation.describe import describe
from ....protocol import ouch, ouch50
from ....protocol.captures.detect import decode
from ....protocol.message import Message
from ....protocol.ouch import order_names
from ....protocol.soup.packets import HEADER_BYTES, frame
from ...client.requests import Ouch42Requests, Ouch50Requests, Terms
from ...harness.adapter.dialogue import Patience, RefusedPromptError
from ...harness.adapter.monitor import Sessions, lapse
from ...harness.failures import CaseError, ExcusedError, FailedError
from ...harness.models.order_answers import OrderAnswers
from ...harness.models.questions import Question, is_among, shown
from ..suite import steps
from ..suite.cases import Trial
from ..suite.templates import Template
from .request_terms import mismatches
from .step_prompts import prompt_for

UNPLANNED = "The case needs this order, and the same order with only the terms asked for is taken."


class Requests:
    """For one session."""

    def __init__(
        self, trial: Trial, exchange: Exchange, sessions: Sessions, truth: OrderAnswers
    ) -> None:
        self.truth = truth
        self.port = exchange.sequencer.ports[trial.uses, trial.scenario.accounts[0].username]
        self.entries: dict[str, steps.Enter] = {}
        self._trial, self._exchange, self._sessions = trial, exchange, sessions
        self._dialogue, self._witness = sessions.dialogue, sessions.witness
        self._ours = Ouch50Requests() if trial.uses == "ouch50" else Ouch42Requests("EARLIER")

    @property
    def last_sent(self) -> int:
        connections = self._witness.connections(self._trial.uses)
        return max((each.session.next_sequence - 1 for each in connections), default=0)

    def enter_earlier(self, step: steps.Earlier) -> None:
        if step.number and isinstance(self._ours, Ouch50Requests):
            self._ours.last_number = step.number - 1
        terms = Terms(step.side, step.shares, step.symbol, step.price or ouch50.MARKET_PRICE)
        request = self._ours.enter(self._ours.new_name(), terms)
        self._dialogue.transcript.note("operator", f"earlier today: {describe(request)}")
        self._exchange.sequencer.submit(self.port, [ouch50.encode(request)])

    def check_no_surplus(self) -> None:
        for request in self._witness.requests:
            raise FailedError("no request but those asked for, and resends", describe(request))

    async def carry_out(self, step: steps.Request) -> Message:
        """Returns the request."""
        self.check_no_surplus()
        self.truth.catch_up()
        prompt, limit = prompt_for(step), self._dialogue.patience.to_act
        faults, who = self._exchange.faults, (self._trial.uses, self.port.account.username)
        is_screened = bool(faults.find(RejectOrders, *who) or faults.find(Throttle, *who))
        with self._altering(getattr(step, "reply", None)):
            await self._dialogue.order(prompt, self.last_sent, limit)
            await self._sessions.regain(self._trial.uses)
            await self._sessions.expect(prompt["text"], lambda: self._witness.requests, limit)
        request = self._witness.requests.popleft()
        self._judge(step, request)
        if isinstance(step, steps.Enter | steps.Replace):
            told, was_open = len((order := self.truth.orders[step.order]).messages), order.open
            self._check_outcome(step, told, bool(was_open), is_screened)
        return request

    async def give_offline(self, entries: list[steps.Enter]) -> None:
        """The client may hold them for its next login, or turn them away, but may not lose one."""
        patience, requests = self._dialogue.patience, self._witness.requests
        self.check_no_surplus()
        try:
            for entry in entries:
                await self._dialogue.order(prompt_for(entry), self.last_sent, patience.to_return())
        except RefusedPromptError:
            raise ExcusedError("It takes no order while its line is down. That is lawful") from None
        await self._sessions.regain(self._trial.uses)
        seconds = min(patience.step, Patience().reconnect)
        await self._sessions.wait(lambda: len(requests) >= len(entries), seconds)
        for entry in entries:
            prompt = prompt_for(entry)
            if not (sent := [each for each in requests if not mismatches(prompt, each, None)]):
                await self._check_dropped(prompt)
            requests.remove(sent[0])
            self._judge(entry, sent[0])
        for entry in entries:
            self._check_outcome(entry, 0, False, False)

    def _judge(self, step: steps.Request, request: Message) -> None:
        """If it is right, the truth learns the order's new name."""
        prompt, is_new = prompt_for(step), isinstance(step, steps.Enter | steps.MassCancel)
        order = None if is_new else self.truth.orders[prompt["order"]]
        if wrong := mismatches(prompt, request, order):
            raise FailedError(prompt["text"], f"{'; '.join(wrong)}, in: {describe(request)}")
        if isinstance(step, steps.Enter | steps.Replace):
            if (name := order_names(request)[0]) in self.truth.named:
                raise lapse("reused_identifier", describe(request))
            if isinstance(step, steps.Enter) and isinstance(request, ouch.Enter):
                self.entries[step.order] = step
                self.truth.entered(step.order, request)
            elif order:
                self.truth.named[name] = order

    async def _check_dropped(self, prompt: dict[str, Any]) -> None:
        question = Question("open_shares", order=prompt["order"])
        reply = await self._dialogue.put(question.prompt(), 0, self._dialogue.patience.to_act)
        if is_among(reply.get("answer"), (0, None)):
            raise ExcusedError(
                "It drops an order while its line is down, and knows it. That is lawful"
            )
        raise FailedError(
            "an order that was given while the line was down to be sent, or to be called closed",
            f"no order on the wire, and {shown(reply.get('answer'))} in answer to: {question.text}",
        )

    @contextmanager
    def _altering(self, template: Template | None) -> Iterator[None]:
        def alter(staged: list[bytes]) -> None:
            assert template
            reply = decode(self._trial.uses, False, staged[0][HEADER_BYTES:])
            if type(reply) is template.kind:
                staged[0] = frame(b"S" + ouch50.encode(template.applied_to(reply)))
                if template.values.get("order_state") == "D":  # Nothing follows a dead order.
                    del staged[1:]
                self.port.stream.editor = None

        self.port.stream.editor = alter if template else None
        try:
            yield
        finally:
            self.port.stream.editor = None

    def _check_outcome(
        self, step: steps.Enter | steps.Replace, told: int, was_open: bool, is_screened: bool
    ) -> None:
        """No case passes because the client's own doing left nothing to happen.

        `told` is how many messages the order had had before the request.
        """
        order = self.truth.orders[step.order]
        self.truth.catch_up()
        if len(order.messages) == told:
            if isinstance(step, steps.Replace) and self.port.desk.held:  # Rule 4752(a)(10)
                return
            if isinstance(step, steps.Enter) or was_open:
                raise FailedError("the exchange to answer", "it took the request for a resend")
            return
        answer = order.messages[told].message
        is_taken = answer.type in "AU"
        if is_taken and step.rejected:
            raise CaseError(f"order {step.order} should have been rejected: {describe(answer)}")
        if is_taken or step.rejected:
            return
        # A replace is rejected for the old order's state, and cancels it for bad terms.
        is_locked = isinstance(step, steps.Replace) and answer.type == "J"
        if not (is_screened or is_locked or self._refuses_plain_order(step)):
            raise FailedError(f"order {step.order} to be accepted", describe(answer), UNPLANNED)
        if self._trial.is_thorough:
            raise CaseError(f"a step that does not say `rejected` was refused: {describe(answer)}")

    def _refuses_plain_order(self, step: steps.Enter | steps.Replace) -> bool:
        """If not, the order enters the book; but then the case has failed."""
        entry = replace(self.entries[step.order], shares=step.shares, price=step.price)
        terms = Terms(
            entry.side, entry.shares, entry.symbol, entry.price or ouch50.MARKET_PRICE,
            entry.time_in_force, entry.display, entry.cross, entry.peg,
        )  # fmt: skip
        happened: list[events.Event] = []
        probe = ORDER_PORTS[self.port.PROTOCOL](
            self._exchange.scenario, self.port.account, self._exchange.sequencer.engine,
            happened.extend,
        )  # fmt: skip
        probe.desk = self.port.desk
        probe.receive(ouch50.encode(self._ours.enter(self._ours.new_name(), terms)))
        return not any(isinstance(event, events.Accepted) for event in happened)
