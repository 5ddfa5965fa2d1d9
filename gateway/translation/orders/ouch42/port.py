"""The OUCH 4.2 port: its requests and its replies."""

from collections.abc import Callable
from typing import Any

from .....engine import events
from .....engine.engine import Engine
from .....engine.orders import Order, RejectReason, Token
from .....engine.prices import Price
from .....protocol import ouch42
from .....protocol.compiler import packer
from .....protocol.errors import PeerError
from .....protocol.message import Message
from .....protocol.ouch42 import MARKET_PRICE
from ....config.scenario import Account, Scenario
from ..port import RECENT_BYTES, OrderPort, Publish
from ..terms import CROSS_LETTERS, SIDE_LETTERS, SIDES, TermsError
from . import terms

accepted = packer(ouch42.Accepted, "S")
replaced = packer(ouch42.Replaced, "S")
executed = packer(ouch42.Executed, "S")


class Ouch42Port(OrderPort):
    PROTOCOL = "ouch42"

    def __init__(
        self, scenario: Scenario, account: Account, engine: Engine, publish: Publish
    ) -> None:
        super().__init__(scenario, account, engine, publish)
        self.revision = scenario.ouch42_revision
        self.desk.may_grow = True
        self._used: set[Token] = set()
        self._request: Any = None  # Being handled: its reply echoes what the engine does not keep.
        self._handlers: dict[type[Message], Callable[[Any], None]] = {
            ouch42.EnterOrder: self._enter_order,
            ouch42.ReplaceOrder: self._replace_order,
            ouch42.CancelOrder: lambda request: self._cancel(request.token, request.quantity),
            ouch42.ModifyOrder: self._modify_order,
        }
        if self.revision == 2018:
            self._handlers[ouch42.TradeNow] = self._trade_now

    def receive(self, data: bytes) -> None:
        request = self._request = ouch42.decode_inbound(data)
        if (handler := self._handlers.get(type(request))) is None:
            version = f"OUCH 4.2 ({self.revision})"
            raise PeerError(f"{request.type!a} is not an {version} message that a client may send")
        handler(request)

    # Tokens

    def _name(self, token: Token) -> str:
        return f"token {token!a}"

    def _is_fresh(self, token: Token) -> bool:
        return token not in self._used

    def _ignore_resend(self, token: Token) -> None:
        self._ignore(token, "taken for a resend, since the token has been used today")

    # Requests

    def _enter_order(self, request: ouch42.EnterOrder) -> None:
        token = request.token
        if token in self._used:
            self._ignore_resend(token)
            found = self.stream.search(token.encode("latin-1").ljust(14), RECENT_BYTES)
            answers: Any = (ouch42.decode_outbound(data) for data in found if data[0] in b"AUJ")
            self._check_resend(token, request, (m for m in answers if m.token == token))
            return
        self._used.add(token)
        try:
            firm = self._authorized(request.firm)
            stock = self._admit(firm, request.symbol)
            terms.CUSTOMER_TYPES[request.customer_type or " "]
            terms_of = Order(self.desk, token, stock, SIDES[request.side], 0, 0)
            terms_of.cross, terms_of.firm = terms.CROSSES[self.revision][request.cross_type], firm
            terms_of.capacity = request.capacity if request.capacity in "APR" else "O"
            order = self._order(request, token, terms_of)
        except TermsError as error:
            self._reject(token, error.rejection)
        else:
            self._publish(self._engine.enter(order))

    def _replace_order(self, request: ouch42.ReplaceOrder) -> None:
        token = request.replacement_token
        self._replace(request.token, token, lambda old: self._order(request, token, old))

    def _order(
        self, request: ouch42.EnterOrder | ouch42.ReplaceOrder, token: str, like: Order
    ) -> Order:
        """`like` gives the terms that a replace cannot change."""
        terms.SWEEPS[request.intermarket_sweep]
        time_in_force, display, attributes = terms.instructions(
            self.revision, request.time_in_force, request.display, request.minimum_quantity
        )
        limit = None if request.price == MARKET_PRICE else request.price
        if like.cross == "halt" and limit is not None:
            raise TermsError("price", "in OUCH 4.2 a halt-cross order needs the market price")
        return Order(
            self.desk, token, like.stock, like.side, request.quantity, limit, time_in_force,
            display, like.cross, like.firm, like.capacity,
            self._with_self_match(attributes, like.firm),
        )  # fmt: skip

    def _modify_order(self, request: ouch42.ModifyOrder) -> None:
        if request.quantity:
            self._modify(request.token, request.side, request.quantity)
        else:
            self._ignore(request.token, "in OUCH 4.2 a modify needs more than 0 shares")

    def _trade_now(self, request: ouch42.TradeNow) -> None:
        """Our book never locks while it trades, so there is nothing to execute."""
        if self._open_order(request.token, "trade now"):
            self._reply(ouch42.TradeNowReply, request.token)

    # Replies

    def _reply(self, kind: Callable[..., Message], token: Token, *fields: object) -> None:
        self._send(packer(kind, "S")(self._market.now, token, *fields))

    def system_event(self, code: str) -> None:
        self._send(packer(ouch42.SystemEvent, "S")(self._market.now, code))

    def accepted(self, event: events.Accepted) -> None:
        self._send(accepted(*self._acknowledgement(event)))

    def replaced(self, event: events.Replaced) -> None:
        self._used.add(event.order.token)
        self._send(replaced(*self._acknowledgement(event), self._request.token))  # type: ignore[call-arg]

    def _acknowledgement(self, event: events.Accepted) -> tuple[Any, ...]:
        request, order = self._request, event.order
        return (
            self._market.now,
            order.token,
            SIDE_LETTERS[order.side],
            event.shares,
            order.stock.symbol,
            event.limit or MARKET_PRICE,
            min(request.time_in_force, ouch42.SYSTEM_HOURS),
            order.firm,
            display_letter(order),
            event.id,
            order.capacity,
            request.intermarket_sweep,
            request.minimum_quantity,
            CROSS_LETTERS[order.cross],
            "L" if event.shares else "D",
        )

    def executed(self, order: Order, shares: int, price: Price, flag: str, match: int) -> None:
        self._send(executed(self._market.now, str(order.token), shares, price, flag, match))

    def modified(self, event: events.Modified) -> None:
        self._reply(ouch42.Modified, event.order.token, SIDE_LETTERS[event.side], event.leaves)

    def repriced(self, event: events.Repriced) -> None:
        order = event.order
        self._reply(
            ouch42.PriorityUpdate, order.token, event.price, display_letter(order), event.id
        )

    def trade_broken(self, match: int, reason: str) -> None:
        for data in list(self.stream.search(match.to_bytes(8))):
            fill = ouch42.decode_outbound(data)
            if isinstance(fill, ouch42.Executed) and fill.match_number == match:
                self._reply(ouch42.BrokenTrade, fill.token, match, reason)

    def refilled(self, event: events.Refilled) -> None:
        raise AssertionError("OUCH 4.2 has no reserve orders")

    def _send_self_match(self, event: events.SelfMatchPrevented, flag: str) -> None:
        strategy = event.strategy.code if self.revision == 2025 else None
        fields = event.shares, "Q", event.prevented, event.price, flag, strategy
        self._reply(ouch42.AiqCanceled, event.order.token, *fields)

    def _send_cancel_pending(self, token: Token) -> None:
        self._reply(ouch42.CancelPending, token)

    def _send_cancel_reject(self, token: Token) -> None:
        self._reply(ouch42.CancelReject, token)

    def _send_canceled(self, event: events.Canceled) -> None:
        reason = terms.CANCEL_REASONS[event.reason]
        self._reply(ouch42.Canceled, event.order.token, event.shares, reason)

    def _send_rejected(self, token: Token, reason: RejectReason) -> str:
        code = terms.REJECT_REASONS[self.revision].get(reason, terms.OTHER)
        self._used.add(token)
        self._reply(ouch42.Rejected, token, code)
        return code


def display_letter(order: Order) -> str:
    """Our choice: a post-only order comes back as `Y`, since `P` is not listed for replies."""
    attributes = order.attributes
    if attributes.imbalance_only or attributes.peg:
        return "M" if attributes.peg else "I"
    if order.display == "attributed":
        return "L" if attributes.post_only else "A"
    return "N" if order.display == "hidden" else "Y"
