"""Takes an adapter through one history of its own orders, as a certification case would."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any
from zlib import crc32

from msgspec.structs import fields

from ....engine.commands import Command
from ....engine.errors import CommandError
from ....engine.listing import Listing
from ....engine.times import SECOND
from ....gateway.config.commands import name_of
from ....gateway.config.faults import Disconnect, RejectOrders
from ....gateway.config.scenario import Scenario
from ....gateway.sequencing.exchange import Exchange
from ...certify.runner.step_prompts import price_text
from ...certify.runner.step_runner import StepRunner
from ...certify.suite import steps
from ...certify.suite.cases import Case, Trial, fill_in
from ...harness.adapter.dialogue import Dialogue
from ...harness.failures import CaseError
from ...harness.market.client_config import ClientConfig
from ...harness.market.hosted import Stage
from ...harness.wire.observer import Witness
from ..cases.acts import Act
from .histories import step as step_act

SYMBOLS, CLOSE = ("ABC", "XYZ"), 50
STATES = {"replaced", "part filled", "broken trade", "rejected", "halted"}
STATE_AFTER = {"U": "replaced", "B": "broken trade", "J": "rejected"}


def order_trial(script: list[Act], config: ClientConfig) -> Trial:
    """`InvalidError` if the steps make no sense."""
    tables = [json.loads(act.data) for act in script if act.kind == "step"]
    listings = config.listings or tuple(Listing(symbol=name) for name in SYMBOLS)
    listed = [{"symbol": name, "previous_close": CLOSE} for name in SYMBOLS]
    market = {"symbols": listed, "seed": crc32(b"".join(act.data for act in script))}
    case = Case(name="history", title="", rule="", market=market, steps=tuple(tables))
    outline = Trial(case, script[0].port, Scenario(), [], True, "the history")
    return fill_in(outline, 0, replace(config, listings=listings))


def _written(step: steps.Step | Command, stand_ins: dict[str, str]) -> dict[str, Any]:
    """The step as a case would write it."""
    table: dict[str, Any] = (
        {"command": name_of(type(step))} if isinstance(step, Command) else {"do": step.name}
    )
    for field in fields(step):
        if (value := getattr(step, field.name)) != field.default:
            write = WRITERS.get(field.name, lambda plain: plain)
            table[field.name] = (
                stand_ins.get(value, value) if field.name == "symbol" else write(value)
            )
    return table


WRITERS: dict[str, Any] = {"price": price_text, "by": lambda time: time // SECOND}


class OrderPlay(StepRunner):
    """It notes each step as it turned out, and holds to the rules that made it legal."""

    def __init__(
        self, trial: Trial, stage: Stage[Exchange], witness: Witness, dialogue: Dialogue
    ) -> None:
        super().__init__(trial, stage, witness, dialogue)
        self.played: list[Act] = []
        self.has_connected = False
        self._sent: set[object] = set()
        self._stand_ins = dict(zip(stage.server.venue.market.stocks, SYMBOLS, strict=True))
        self._was_halted = False

    @property
    def types(self) -> set[str]:
        truth = self.current.orders.truth
        return {chr(data[0]) for data in truth.stream.messages()} if truth.confirmed else set()

    @property
    def states(self) -> set[str]:
        orders = self.current.orders.truth.orders.values()
        found = {STATE_AFTER[code] for code in self.types & STATE_AFTER.keys()}
        found |= {"part filled" for order in orders if order.fills and order.open}
        return found | ({"halted"} if self._was_halted else set())

    async def take(self, step: steps.Step | Command) -> None:
        if isinstance(step, steps.Replace | steps.Cancel | steps.Modify):
            self._check_sense(step)
        if not isinstance(step, steps.Connect | steps.Trade):
            self.played.append(step_act(self.trial.uses, _written(step, self._stand_ins)))
        if getattr(step, "rejected", False):
            await self.current.exchange.run(RejectOrders(count=1))
        with suppress(CommandError):  # Such as the halt of a stock that has not yet reopened
            await super().take(step)
        self.has_connected = True
        self._was_halted |= any(x.halt for x in self.current.exchange.market.stocks.values())
        if isinstance(step, Disconnect):  # A client need take no order while its line is down.
            await self.sessions.regain(self.trial.uses)

    def _check_sense(self, step: steps.Replace | steps.Cancel | steps.Modify) -> None:
        """With earlier steps gone, its order may be dead, or it may pass for a resend."""
        truth = self.current.orders.truth
        truth.catch_up()
        order = truth.orders[step.order]
        is_used_up = 0 < step.shares <= sum(fill.shares for fill in order.fills)
        if not order.open or is_used_up or (order.name, step) in self._sent:
            raise CaseError(f"order {step.order} cannot be changed so")
        self._sent.add((order.name, step))
