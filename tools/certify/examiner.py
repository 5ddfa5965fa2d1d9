"""Takes a client through one case's steps."""

import json
from collections.abc import Callable
from itertools import count
from math import inf
from typing import Any, NamedTuple

import trio

from ...engine.commands import Command
from ...gateway.describe import describe, describe_command
from ...gateway.exchange import Exchange
from ...gateway.server import Server
from ...protocol import ouch50
from ...protocol.capture.detect import decode
from ..client.requests import Ouch42Requests, Ouch50Requests, Terms
from ..order_names import order_names
from ..transcript import Transcript
from . import steps
from .cases import Trial
from .drivers import Driver, FailedError
from .judging import Account, about_stock, is_same, mismatches
from .prompts import prompt_for
from .witness import Witness

CONFIRM_SECONDS = 0.02
REASK_SECONDS = 0.2
ANSWER_CHARACTERS_MAX = 200
CONDUCT = {  # What was expected, and the rule
    "late_heartbeat": ("a packet every second", "SoupBinTCP: a heartbeat follows 1 s of silence."),
    "wrong_sequence": (
        "a login at the first message that it has not seen",
        "SoupBinTCP: a login names the next message wanted. Earlier ones are not sent.",
    ),
    "reused_identifier": (
        "a new identifier for each new order",
        "OUCH: a request with a used identifier is taken for a resend, and dropped.",
    ),
    "wrong_direction": ("only a client's packets", "SoupBinTCP: a client sends L, U, R, O and +."),
    "malformed": ("well-formed messages", "OUCH and SoupBinTCP: each field's layout and values."),
    "reconnect_storm": ("a pause between logins", "Venues limit logins. The rate here is ours."),
}


def _lapse(lapse: str, came: str) -> FailedError:
    expected, rule = CONDUCT[lapse]
    return FailedError(expected, came, rule)


class Patience(NamedTuple):
    connect: float = 10
    step: float = 5
    answer: float = 2  # How long a wrong answer may take to come right


ENDLESS = Patience(inf, inf, 0)


class Examiner:
    def __init__(
        self,
        trial: Trial,
        server: Server[Exchange],
        driver: Driver,
        witness: Witness,
        transcript: Transcript,
        patience: Patience,
    ) -> None:
        self.trial, self.server, self.driver = trial, server, driver
        self.witness, self.transcript, self.patience = witness, transcript, patience
        self.exchange = server.venue
        username = trial.scenario.accounts[0].username
        self._port = None if trial.is_feed else self.exchange.sequencer.ports[trial.uses, username]
        self._chains: dict[str, list[str]] = {}  # Each order's names on the wire
        self._earlier = Ouch50Requests() if trial.uses == "ouch50" else Ouch42Requests("EARLIER")
        self._ids = count(1)

    async def run(self) -> None:
        for step in self.trial.steps:
            self._check_conduct()
            await self._perform(step)
        await trio.sleep(CONFIRM_SECONDS)
        self._check_conduct()
        self._check_no_surplus()

    async def _perform(self, step: steps.Step | Command) -> None:
        witness = self.witness
        match step:
            case Command():
                await self._command(step)
            case steps.Earlier():
                assert self._port
                terms = Terms(
                    step.side, step.shares, step.symbol, step.price or ouch50.MARKET_PRICE
                )
                request = self._earlier.enter(self._earlier.new_name(), terms)
                self.transcript.note("operator", f"earlier today: {describe(request)}")
                self.exchange.sequencer.submit(self._port, [ouch50.encode(request)])
            case steps.Connect():
                await self._connect(step)
            case steps.Return():
                await self._expect_login(step.port, self.patience.step + float(step.within or 0))
            case steps.Replay():
                witness.logins.clear()
                await self._put(step)
                if (wanted := await self._expect_login(None, self.patience.step)) != 1:
                    raise FailedError("a login from message 1", f"one from message {wanted}")
            case steps.Logout():
                await self._put(step)
                await self._expect("a Logout Request", lambda: not witness.open)
                if not witness.has_logged_out:
                    raise FailedError("a Logout Request", "the connection closed without one")
            case steps.Wait():
                with trio.move_on_after(float(step.seconds)):
                    await witness.until(lambda: False, self._check_conduct)
            case steps.Ask():
                await self._ask(step)
            case _:
                await self._request(step)

    async def _command(self, command: Command) -> None:
        self.transcript.note("operator", describe_command(command))
        await self.exchange.run(command)
        await trio.lowlevel.checkpoint()

    async def _connect(self, step: steps.Connect) -> None:
        await self._put(step, self.patience.connect)
        if self.trial.uses == "mold":
            self.witness.has_connected = True
            self.server.mold.send_heartbeat()
            return
        for port in ("glimpse", "itch") if self.trial.uses == "glimpse" else [self.trial.uses]:
            await self._expect_login(port, self.patience.connect)

    async def _expect_login(self, port: str | None, seconds: float) -> int:
        logins = self.witness.logins

        def found() -> tuple[str, int] | None:
            return next((each for each in logins if each[0].startswith(port or "")), None)

        await self._expect(f"a login on {port or self.trial.uses}", found, seconds)
        login = found()
        assert login
        logins.remove(login)
        return login[1]

    async def _request(self, step: Any) -> None:
        self._check_no_surplus()
        label = getattr(step, "order", None)
        name = self._account().current_name(self._chains[label]) if label in self._chains else None
        prompt, _ = await self._put(step)
        await self._expect(prompt["text"], lambda: self.witness.requests)
        request = self.witness.requests.popleft()
        wrong, names = mismatches(prompt, request), order_names(request)
        if not wrong and name and not isinstance(step, steps.Enter) and names[-1] != name:
            wrong = [f"the identifier {names[-1]}, where the order is now {name}"]
        if wrong:
            raise FailedError(prompt["text"], f"{', '.join(wrong)}, in: {describe(request)}")
        if isinstance(step, steps.Enter | steps.Replace):
            if any(names[0] in chain for chain in self._chains.values()):
                raise _lapse("reused_identifier", describe(request))
            earlier = self._chains[step.order] if isinstance(step, steps.Replace) else []
            self._chains[step.order] = [*earlier, names[0]]

    async def _ask(self, step: steps.Ask) -> None:
        """A program may answer before it has read everything, so it is asked again."""
        deadline, was_right = trio.current_time() + self.patience.answer, False
        while True:
            prompt, answer = await self._put(step)
            self._check_conduct()
            self._check_no_surplus()
            truth = self._truth(step)
            if is_right := is_same(answer, truth):
                if was_right or self.driver.is_person:
                    return
            elif trio.current_time() >= deadline:
                raise FailedError(
                    f"{_shown(truth)}, in answer to: {prompt['text']}", _shown(answer)
                )
            was_right = is_right
            await trio.sleep(CONFIRM_SECONDS if is_right else REASK_SECONDS)

    def _account(self) -> Account:
        assert self._port
        replies = [decode(self.trial.uses, False, data) for data in self._port.channel.messages()]
        held = {_name(token): order.leaves for token, order in self._port.desk.orders.items()}
        return Account(replies, held)

    def _truth(self, step: steps.Ask) -> object:
        if step.order:
            return self._account().about(self._chains[step.order])[step.question]
        if step.question == "position":
            return self._account().position(step.symbol)
        stock = self.exchange.market.stock(step.symbol)
        return about_stock(stock, list(self.exchange.feed.messages()))[step.question]

    def _last_sent(self, step: steps.Step) -> int:
        if isinstance(step, steps.Ask):
            return (self._port.channel if self._port else self.exchange.feed).last
        return max((each.session.next_sequence - 1 for each in self.witness.open), default=0)

    async def _put(
        self, step: steps.Step, seconds: float | None = None
    ) -> tuple[dict[str, Any], object]:
        prompt = {
            "id": next(self._ids),
            **prompt_for(step, self.trial.uses),
            "after": self._last_sent(step),
        }
        self.transcript.note("prompt", prompt["text"])
        with trio.move_on_after(seconds or self.patience.step):
            reply = await self.driver.put(prompt)
            if "error" in reply:
                raise FailedError(prompt["text"], f"the error {_shown(reply['error'])}")
            if isinstance(step, steps.Ask):
                self.transcript.note("answer", _shown(reply.get("answer")))
            return prompt, reply.get("answer")
        raise FailedError(
            f"a reply to: {prompt['text']}", f"nothing in {seconds or self.patience.step:g} s"
        )

    async def _expect(
        self, what: str, condition: Callable[[], object], seconds: float | None = None
    ) -> None:
        with trio.move_on_after(seconds or self.patience.step):
            await self.witness.until(condition, self._check_conduct)
            return
        raise FailedError(what, f"nothing in {seconds or self.patience.step:g} s")

    def _check_conduct(self) -> None:
        for remark in self.server.conduct.remarks:
            raise _lapse(remark.lapse, f"on {remark.port}, {remark.text}")

    def _check_no_surplus(self) -> None:
        for request in self.witness.requests:
            raise FailedError("no request but those asked for, and resends", describe(request))


def _name(token: int | str) -> str:
    channel, number = divmod(token, 2**32) if isinstance(token, int) else (0, token)
    return f"{channel}/{number}" if channel else str(number)


def _shown(answer: object) -> str:
    text = answer if isinstance(answer, str) else "none" if answer is None else json.dumps(answer)
    return text[:ANSWER_CHARACTERS_MAX]
