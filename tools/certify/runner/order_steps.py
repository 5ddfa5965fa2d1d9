"""Has the client send an order request, and judges both the request and what came of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from msgspec.structs import replace

from ....gateway.config.faults import RejectOrders, Throttle
from ....gateway.sequencing.exchange import Exchange
from ....gateway.translation.describe import describe
from ....protocol import order_events as events
from ....protocol.message import Message
from ....protocol.protocols import order_entry_protocol, port_named
from ...harness.adapter.monitor import ClientMonitor
from ...harness.failures import CaseError, ExcusedError, FailedError, RefusedPromptError
from ...harness.models.order_answers import OrderAnswers
from ...harness.questions import Question, format_answer, matches_any
from ...harness.timeouts import Timeouts
from ...harness.wire.conduct import conduct_failure
from ...harness.wire.observer import ObservedRequest
from ..coverage import Coverage
from ..suite import steps
from ..suite.cases import Trial
from ..suite.templates import Template
from .request_terms import find_mismatches
from .staged_orders import StagedOrders
from .step_prompts import prompt_for

RULE_FOR_UNPLANNED_REJECT = (
    "The case needs this order, and the same order with only the terms asked for is taken."
)


class OrderSteps:
    """The client's orders in one session."""

    def __init__(
        self, trial: Trial, exchange: Exchange, monitor: ClientMonitor, coverage: Coverage
    ) -> None:
        protocol = order_entry_protocol(port_named(trial.uses).protocol.name)
        self.port = exchange.sequencer.ports[protocol.name, trial.scenario.accounts[0].username]
        self.answers = OrderAnswers(
            protocol,
            self.port.stream,
            list(exchange.market.stocks),
            partial(coverage.note_message, protocol.name),
        )
        self.enter_steps: dict[str, steps.Enter] = {}  # By the order's label
        self._trial = trial
        self._exchange = exchange
        self._monitor = monitor
        self._dialogue = monitor.dialogue
        self._staged = StagedOrders(protocol, exchange, self.port)

    @property
    def last_sent(self) -> int:
        """The number of the last message that the client's order connections were sent."""
        connections = self._monitor.market.connections(self._trial.uses)
        return max((connection.session.next_sequence - 1 for connection in connections), default=0)

    def check_no_surplus_request(self) -> None:
        """Fail the client if it has sent a request that no step asked for."""
        if self._monitor.new_requests:
            observed = describe(self._monitor.new_requests[0].message)
            raise FailedError("no request but those asked for, and resends", observed)

    def enter_earlier_order(self, step: steps.EarlierOrder) -> None:
        message = self._staged.enter_earlier_order(step)
        self._dialogue.transcript.note("operator", f"earlier today: {describe(message)}")

    async def request(self, step: steps.Request) -> Message:
        """Prompt the client, check the request that it sends, and return that message."""
        self.check_no_surplus_request()
        self.answers.catch_up()
        prompt = prompt_for(step)
        limit = self._dialogue.timeouts.step_limit
        may_be_rejected = self._has_rejecting_fault()
        with self._reply_altered(getattr(step, "reply", None)):
            await self._dialogue.instruct(prompt, self.last_sent, limit)
            await self._monitor.expect_reconnection(self._trial.uses)
            await self._monitor.expect(prompt["text"], partial(self._has_requests, 1), limit)
        request = self._monitor.new_requests.popleft()
        await self._exchange.catch_up()  # The checks may use the engine, so no instant may be open.
        self._check_request(step, request)
        if isinstance(step, steps.Enter | steps.Replace):
            order = self.answers.orders[step.order]
            must_be_answered = isinstance(step, steps.Enter) or order.open_shares > 0
            self._check_outcome(step, len(order.reports), must_be_answered, may_be_rejected)
        return request.message

    async def enter_while_offline(self, entries: list[steps.Enter]) -> None:
        """Give the client orders while its line is down.

        It may hold them for its next login, or turn them away, but it may not lose one.
        """
        timeouts = self._dialogue.timeouts
        self.check_no_surplus_request()
        try:
            for entry in entries:
                prompt = prompt_for(entry)
                await self._dialogue.instruct(prompt, self.last_sent, timeouts.reconnect_limit())
        except RefusedPromptError:
            raise ExcusedError("It takes no order while its line is down. That is lawful") from None
        await self._monitor.expect_reconnection(self._trial.uses)
        seconds = min(timeouts.step, Timeouts().reconnect)  # Even a person has a limit here.
        await self._monitor.wait_until(partial(self._has_requests, len(entries)), seconds)
        for entry in entries:
            self._check_request(entry, await self._claim_request(prompt_for(entry)))
        await self._exchange.catch_up()
        for entry in entries:
            self._check_outcome(
                entry, reports_before=0, must_be_answered=True, may_be_rejected=False
            )

    def _has_requests(self, count: int) -> bool:
        """Return whether `count` new requests have come, and the exchange has acted on them."""
        market = self._monitor.market
        return len(self._monitor.new_requests) >= count and market.has_acted_on_all_requests

    def _has_rejecting_fault(self) -> bool:
        faults = self._exchange.faults
        login = self._trial.uses, self.port.account.username
        return bool(faults.find(RejectOrders, *login) or faults.find(Throttle, *login))

    async def _claim_request(self, prompt: dict[str, Any]) -> ObservedRequest:
        """Take the first new request that is the prompt's order. If there is none, end the case."""
        for request in self._monitor.new_requests:
            if not find_mismatches(prompt, request):
                self._monitor.new_requests.remove(request)
                return request
        raise await self._explain_missing_order(prompt["order"])

    async def _explain_missing_order(self, label: str) -> ExcusedError | FailedError:
        """Ask the client about an order that it never sent, and return the error to raise.

        The client is excused if it answers that the order has no open shares.
        """
        question = Question("open_shares", order=label)
        reply = await self._dialogue.send(
            question.prompt(), after=0, limit=self._dialogue.timeouts.step_limit
        )
        answer = reply.get("answer")
        if matches_any(answer, (0, None)):
            return ExcusedError(
                "It drops an order while its line is down, and knows it. That is lawful"
            )
        return FailedError(
            "an order that was given while the line was down to be sent, or to be called closed",
            f"no order on the wire, and {format_answer(answer)} in answer to: {question.text}",
        )

    def _check_request(self, step: steps.Request, request: ObservedRequest) -> None:
        """Fail the client unless the request is what the step asked for.

        Also tell the answer key of the new order, or of the new identifier that a replace asks for.
        """
        prompt = prompt_for(step)
        account = self.answers.account
        if isinstance(step, steps.Enter | steps.CancelAll):
            mismatches = find_mismatches(prompt, request)
        else:
            order = self.answers.orders[step.order]
            mismatches = find_mismatches(prompt, request, order, self.answers.entries[step.order])
        if mismatches:
            observed = f"{'; '.join(mismatches)}, in: {describe(request.message)}"
            raise FailedError(prompt["text"], observed)
        event = request.event
        if isinstance(event, events.RequestWithTerms) and event.order_id in account.by_id:
            raise conduct_failure("reused_identifier", describe(request.message))
        if isinstance(step, steps.Enter) and isinstance(event, events.EnterRequest):
            self.enter_steps[step.order] = step
            self.answers.add_order(step.order, request.message, event)
        elif isinstance(step, steps.Replace) and isinstance(event, events.ReplaceRequest):
            account.by_id[event.order_id] = self.answers.orders[step.order]

    @contextmanager
    def _reply_altered(self, template: Template | None) -> Iterator[None]:
        """In the block, put the template's values into the next reply of the template's type.

        With no template, nothing is altered.
        """
        stream = self.port.stream
        protocol = self.answers.protocol

        def alter(staged: list[bytes]) -> None:
            assert template
            reply = protocol.decode(stream.framing.from_stored(staged[0]), inbound=False)
            if type(reply) is not template.kind:
                return
            staged[0] = stream.framing.to_stored(protocol.encode(template.applied_to(reply)))
            if template.values.get("order_state") == "D":  # Nothing follows a dead order.
                del staged[1:]
            stream.editor = None

        stream.editor = alter if template else None
        try:
            yield
        finally:
            stream.editor = None

    def _check_outcome(
        self,
        step: steps.Enter | steps.Replace,
        reports_before: int,
        must_be_answered: bool,
        may_be_rejected: bool,
    ) -> None:
        """Check that the exchange accepted or rejected the request, as the step planned.

        Otherwise a case could pass because the client's own doing left nothing to happen.
        `reports_before` is how many reports the order had had before this request.
        """
        order = self.answers.orders[step.order]
        is_replace = isinstance(step, steps.Replace)
        self.answers.catch_up()
        if len(order.reports) == reports_before:
            is_held = is_replace and bool(self.port.desk.held)  # Rule 4752(a)(10)
            if must_be_answered and not is_held:
                raise FailedError("the exchange to answer", "it took the request for a resend")
            return
        answer = order.reports[reports_before]
        answer_text = describe(answer.message)
        is_accepted = isinstance(answer.event, events.OrderAcknowledged)
        if is_accepted and step.rejected:
            raise CaseError(f"order {step.order} should have been rejected: {answer_text}")
        if is_accepted or step.rejected:
            return
        # A replace is rejected for the old order's state. Bad terms cancel the old order instead.
        is_for_old_order = is_replace and isinstance(answer.event, events.OrderRejected)
        if not (may_be_rejected or is_for_old_order) and self._try_plain_order(step):
            expected = f"order {step.order} to be accepted"
            raise FailedError(expected, answer_text, RULE_FOR_UNPLANNED_REJECT)
        if self._trial.is_thorough:
            raise CaseError(f"a step that does not say `rejected` was refused: {answer_text}")

    def _try_plain_order(self, step: steps.Enter | steps.Replace) -> bool:
        """Enter the order with only the step's terms, and return whether the engine accepts it.

        If it does, the client caused its own reject. The order then stays in the book, so the case
        must end.
        """
        entry = replace(self.enter_steps[step.order], shares=step.shares, price=step.price)
        return self._staged.try_order(entry)
