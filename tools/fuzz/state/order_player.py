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
from ...certify.runner.step_prompts import price_text
from ...certify.runner.step_runner import AnyStep, StepRunner
from ...certify.suite import steps
from ...certify.suite.cases import CaseDefinition, Trial, fill_in
from ...harness.adapter.monitor import ClientMonitor
from ...harness.failures import CaseError
from ...harness.market.client_config import ClientConfig
from ..cases.acts import Act
from .histories import step_act

# A history is written with these symbols. The client's own take their places, if it has any.
SYMBOLS = ("ABC", "XYZ")
PREVIOUS_CLOSE = 50
# The states that the summary counts, and the types of message that show some of them
STATES = {"replaced", "part filled", "broken trade", "rejected", "halted"}
STATE_AFTER_MESSAGE = {"U": "replaced", "B": "broken trade", "J": "rejected"}

OrderChange = steps.Replace | steps.Cancel | steps.Modify


def order_trial(script: list[Act], config: ClientConfig) -> Trial:
    """Return the script as a certification case. Raise `InvalidError` if it makes no sense."""
    step_tables = tuple(json.loads(act.data) for act in script if act.kind == "step")
    market = {
        "symbols": [{"symbol": symbol, "previous_close": PREVIOUS_CLOSE} for symbol in SYMBOLS],
        "seed": crc32(b"".join(act.data for act in script)),
    }
    case = CaseDefinition(name="history", title="", rule="", market=market, steps=step_tables)
    outline = Trial(case, script[0].port, Scenario(), [], is_thorough=True, where="the history")
    listings = config.listings or tuple(Listing(symbol=symbol) for symbol in SYMBOLS)
    return fill_in(outline, seed=0, config=replace(config, listings=listings))


class OrderPlayer(StepRunner):
    """Runs a history, and records each step as it turned out, for shrinking and reruns."""

    def __init__(self, trial: Trial, monitor: ClientMonitor) -> None:
        super().__init__(trial, monitor)
        self.played: list[Act] = []
        self.has_connected = False
        self._changes_sent: set[tuple[str, OrderChange]] = set()  # With the order's identifier
        self._history_symbols = dict(zip(self.session.exchange.market.stocks, SYMBOLS, strict=True))
        self._was_halted = False

    @property
    def message_types(self) -> set[str]:
        """The types of message that the client was sent, provided that it ever answered rightly."""
        answers = self.session.orders.answers
        if not answers.last_confirmed:
            return set()
        return {chr(data[0]) for data in answers.stream.messages()}

    @property
    def states(self) -> set[str]:
        """The states, of those in `STATES`, that the history has reached."""
        types = self.message_types
        states = {state for code, state in STATE_AFTER_MESSAGE.items() if code in types}
        orders = self.session.orders.answers.orders.values()
        if any(order.fills and order.open_shares for order in orders):
            states.add("part filled")
        if self._was_halted:
            states.add("halted")
        return states

    async def run_step(self, step: AnyStep) -> None:
        """Record the step in `played` and run it. Raise `CaseError` if it no longer makes sense."""
        exchange = self.session.exchange
        if isinstance(step, OrderChange):
            self._require_possible(step)
        if not isinstance(step, steps.Connect | steps.RandomTrading):  # Its moves are recorded.
            self.played.append(step_act(self.trial.uses, self._as_table(step)))
        if getattr(step, "rejected", False):
            await exchange.run(RejectOrders(count=1))
        with suppress(CommandError):  # Such as the halt of a stock that has not yet reopened
            await super().run_step(step)
        self.has_connected = True
        if any(stock.halt for stock in exchange.market.stocks.values()):
            self._was_halted = True
        if isinstance(step, Disconnect):  # A client need take no order while its line is down.
            await self.monitor.expect_reconnection(self.trial.uses)

    def _require_possible(self, step: OrderChange) -> None:
        """Raise `CaseError` if the order is dead or too far filled, or the change is a repeat.

        That happens when shrinking has removed earlier steps. Otherwise record the change as sent.
        """
        answers = self.session.orders.answers
        answers.catch_up()
        order = answers.orders[step.order]
        leaves_no_shares = 0 < step.shares <= order.executed_shares
        if not order.open_shares or leaves_no_shares or (order.id, step) in self._changes_sent:
            raise CaseError(f"order {step.order} cannot be changed so")
        self._changes_sent.add((order.id, step))

    def _as_table(self, step: AnyStep) -> dict[str, Any]:
        """Return the step as a case file would write it."""
        table: dict[str, Any]
        table = {"command": name_of(type(step))} if isinstance(step, Command) else {"do": step.name}
        for field in fields(step):
            value = getattr(step, field.name)
            if value != field.default:
                table[field.name] = self._as_written(field.name, value)
        return table

    def _as_written(self, field_name: str, value: Any) -> Any:
        if field_name == "symbol":
            return self._history_symbols.get(value, value)
        if field_name == "price":
            return price_text(value)
        if field_name == "by":
            return value // SECOND
        return value
