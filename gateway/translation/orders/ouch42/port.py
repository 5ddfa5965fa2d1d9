"""The OUCH 4.2 order port: what it does with each request."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .....engine import events
from .....engine.engine import Engine
from .....engine.orders import Order, Token
from .....protocol import ouch42
from .....protocol.errors import PeerError
from .....protocol.message import Message
from .....protocol.ouch42 import MARKET_PRICE
from ....config.scenario import Account, Scenario
from ..port import OrderPort, Publish
from ..terms import SIDES, TermsError
from . import terms
from .replies import Ouch42Replies


class Ouch42Port(OrderPort[Ouch42Replies]):
    """One account's OUCH 4.2 port. An order's token is the client's Order Token."""

    PROTOCOL = "ouch42"

    def __init__(
        self, scenario: Scenario, account: Account, engine: Engine, publish: Publish
    ) -> None:
        super().__init__(account, engine, publish, Ouch42Replies, scenario.ouch42_revision)
        self.desk.may_grow = True
        self._used: set[Token] = set()
        self._handlers: dict[type[Message], Callable[[Any], None]] = {
            ouch42.EnterOrder: self._enter_order,
            ouch42.ReplaceOrder: self._replace_order,
            ouch42.CancelOrder: lambda request: self._cancel(request.token, request.quantity),
            ouch42.ModifyOrder: self._modify_order,
        }
        if self.revision == 2018:
            self._handlers[ouch42.TradeNow] = self._trade_now

    def receive(self, data: bytes) -> None:
        request = ouch42.decode_inbound(data)
        if (handler := self._handlers.get(type(request))) is None:
            version = f"OUCH 4.2 ({self.revision})"
            raise PeerError(f"{request.type!a} is not an {version} message that a client may send")
        handler(request)

    def _is_unused(self, token: Token) -> bool:
        return token not in self._used

    def _mark_used(self, token: Token) -> None:
        self._used.add(token)

    def _ignore_resend(self, token: Token) -> None:
        self.replies.ignore(token, "taken for a resend, since the token has been used today")

    def _enter_order(self, request: ouch42.EnterOrder) -> None:
        token = request.token
        if token in self._used:
            self._ignore_resend(token)
            self._report_if_token_reused(token, request)
            return
        self._used.add(token)
        try:
            firm = self._authorized_firm(request.firm)
            stock = self._stock_if_admitted(firm, request.symbol)
            terms.CUSTOMER_TYPES[request.customer_type or " "]  # Raises for one that we refuse
            # A stand-in with no shares or price, to carry the terms that a replace cannot change
            fixed = Order(self.desk, token, stock, SIDES[request.side], 0, 0)
            fixed.cross = terms.CROSSES[self.revision][request.cross_type]
            fixed.firm = firm
            fixed.capacity = request.capacity if request.capacity in "APR" else "O"
            order = self._make_order(request, token, fixed)
        except TermsError as error:
            self._reject(token, error.rejection, request)
            return
        outcome = self._engine.enter(order)
        if isinstance(answer := outcome[0], events.Accepted):
            self.replies.accepted(request, answer)
        elif isinstance(answer, events.Rejected):
            self._reject(token, answer.rejection, request)
        self._publish(outcome)

    def _replace_order(self, request: ouch42.ReplaceOrder) -> None:
        token = request.replacement_token
        make_replacement = partial(self._make_order, request, token)
        acknowledge = partial(self.replies.replaced, request)
        self._replace(request, request.token, token, make_replacement, acknowledge)

    def _make_order(
        self, request: ouch42.EnterOrder | ouch42.ReplaceOrder, token: str, fixed: Order
    ) -> Order:
        """Return the order that a request describes, or raise `TermsError`.

        The terms that a replace cannot change (stock, side, cross, firm, capacity) come from
        `fixed`.
        """
        is_sweep = terms.SWEEPS[request.intermarket_sweep]
        time_in_force, display, attributes = terms.instructions(
            self.revision, request.time_in_force, request.display, request.minimum_quantity
        )
        limit = None if request.price == MARKET_PRICE else request.price
        if fixed.cross == "halt" and limit is not None:
            raise TermsError("price", "in OUCH 4.2 a halt-cross order needs the market price")
        trade_now = True if attributes.trade_now else None  # None leaves it to the account.
        return Order(
            self.desk, token, fixed.stock, fixed.side, request.quantity, limit, time_in_force,
            display, fixed.cross, fixed.firm, fixed.capacity,
            self._with_account_defaults(attributes, fixed.firm, is_sweep, trade_now),
        )  # fmt: skip

    def _modify_order(self, request: ouch42.ModifyOrder) -> None:
        if request.quantity:
            self._modify(request.token, request.side, request.quantity)
        else:
            self.replies.ignore(request.token, "in OUCH 4.2 a modify needs more than 0 shares")

    def _trade_now(self, request: ouch42.TradeNow) -> None:
        if order := self._find_open_order(request.token, "trade now"):
            self.replies.reply(ouch42.TradeNowReply, request.token)
            self._publish(self._engine.trade_now(order))
