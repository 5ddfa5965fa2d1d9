"""One account's side of one order port: all that does not depend on the OUCH version."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Generic, TypeVar

from msgspec.structs import replace

from ....engine import events
from ....engine.engine import Engine
from ....engine.orders import (
    Attributes,
    CancelReason,
    Desk,
    Order,
    Rejection,
    RejectReason,
    SelfMatch,
    Token,
)
from ....engine.stock import Stock
from ....protocol import ouch
from ....protocol.message import Message
from ...config.scenario import Account
from .replies import Replies
from .terms import SELF_MATCH_STRATEGIES, SIDES, TermsError

log = logging.getLogger(__name__)

R = TypeVar("R", bound=Replies)
Publish = Callable[[list[events.Event]], None]


class OrderPort(ABC, Generic[R]):
    """The first event of an Enter is its answer, which the port gives itself."""

    PROTOCOL: ClassVar[str]

    def __init__(
        self, account: Account, engine: Engine, publish: Publish, replies: type[R], revision: int
    ) -> None:
        self.account, self.revision = account, revision
        self.address = self.PROTOCOL.encode(), account.username.encode()  # In the journal
        self.desk = Desk(f"{self.PROTOCOL} {account.username}")
        self.desk.rejects_late_orders = account.late_orders == "reject"
        self.desk.cancels_post_only = account.post_only == "cancel"
        self.desk.wants_minimum_of_each = account.min_quantity == "each"
        self.replies = replies(self.desk.name, engine.market, revision)
        self.stream = self.replies.stream
        self.refusal: RejectReason | None = None  # A fault is rejecting every new order.
        self.received = 0
        self.remark: Callable[[Any, str, str, str], None] | None = None  # On the client's conduct
        self._engine = engine
        self._market = engine.market
        self._publish = publish
        self._firm = account.default_firm
        self._disabled: set[str] = set()  # Firms

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Act on one message from the client. `PeerError` if it is malformed."""

    @abstractmethod
    def _is_fresh(self, token: Token) -> bool: ...

    @abstractmethod
    def _use(self, token: Token) -> None: ...

    @abstractmethod
    def _ignore_resend(self, token: Token) -> None: ...

    def _stock(self, symbol: str) -> Stock:
        try:
            return self._market.stocks[symbol]
        except KeyError:
            raise TermsError("symbol", f"no symbol {symbol!a} is listed") from None

    def _authorized(self, firm: str) -> str:
        """The firm that an order goes under. Blank means the account's own."""
        if not firm or firm == self._firm:
            return self._firm
        if not (firm.isascii() and firm.isalpha() and firm.isupper()):
            raise TermsError("firm", f"firm {firm!a} is not in capital letters", True)
        if self.account.firms is not None and firm not in self.account.firms:
            raise TermsError("firm", f"the account may not trade for firm {firm}")
        return firm

    def _completed(
        self,
        attributes: Attributes,
        firm: str,
        is_sweep: bool,
        trade_now: bool | None = None,
        code: str = "*",
        group: str = "",
    ) -> Attributes:
        """With the port's defaults where the order says nothing."""
        account = self.account
        trade_now = (
            account.trade_now and not attributes.post_only if trade_now is None else trade_now
        )
        if is_sweep or trade_now:
            attributes = replace(attributes, intermarket_sweep=is_sweep, trade_now=trade_now)
        code = account.self_match if code == "*" else code
        if code == "N":
            return attributes
        parties = (
            firm,
            account.organization or account.username,
            account.affiliate or account.username,
        )
        level, action = SELF_MATCH_STRATEGIES[code]
        return replace(attributes, self_match=SelfMatch(parties, level, group, action, code))

    def _admit(self, firm: str, symbol: str) -> Stock:
        """The stock, if the port can take another order for it."""
        if (self.refusal or self._disabled) and (rejection := self._refuses(firm)):
            raise TermsError(*rejection)
        if len(self.desk.orders) >= self.account.open_orders:
            limit = f"{self.account.open_orders:,} open orders"
            raise TermsError("other", f"the account has reached its limit of {limit} on this port")
        return self._market.stocks.get(symbol) or self._stock(symbol)

    def _refuses(self, firm: str) -> Rejection | None:
        if self.refusal:
            fault = "throttle" if self.refusal == "throttle" else "reject_orders"
            return Rejection(self.refusal, f"the `{fault}` fault")
        if firm in self._disabled:
            return Rejection("firm", f"order entry is disabled for firm {firm}")
        return None

    def cancel_all(self) -> None:
        """Cancel on disconnect."""
        if self.desk.orders:
            log.info("%s: canceling %d orders on disconnect", self.desk.name, len(self.desk.orders))
        self._cancel_each(self._live_orders(), "system")

    def _live_orders(self) -> list[Order]:
        return [*self.desk.orders.values(), *self.desk.held.values()]

    def _cancel_each(self, orders: Iterable[Order], reason: CancelReason) -> None:
        # Pegs go first, so that none is moved or traded because another order went.
        for order in sorted(
            orders, key=lambda order: (not order.attributes.peg, not order.id, order.id)
        ):
            if order.leaves:
                self._publish(self._engine.cancel(order, 0, reason))

    def _open_order(self, token: Token, request: str) -> Order | None:
        order = self.desk.orders.get(token) or self.desk.held.get(token)
        if order is None:
            self.replies.ignore(
                token, f"a {request} names no open order: it is unknown, done or replaced"
            )
        return order

    def _replace(
        self,
        request: Message,
        old_token: Token,
        token: Token,
        terms: Callable[[Order], Order],
        acknowledge: Callable[[events.Replaced], None],
    ) -> None:
        """The new token is used up only by a Replaced or a Rejected, or by being held."""
        if not self._is_fresh(token):
            self._ignore_resend(token)
        elif (old := self._open_order(old_token, "replace")) is None:
            return
        elif rejection := self._refuses(old.firm) or self._engine.refuses_replace(old):
            self._reject(token, rejection, request)
        else:
            new: Order | Rejection
            try:
                new = terms(old)
            except TermsError as error:
                new = error.rejection
                if new.is_malformed:
                    self._remark("malformed", token, new.why)
            outcome = self._engine.replace(old, new, acknowledge)
            if isinstance(outcome[0], events.Replaced | events.Held):
                self._use(token)
                if isinstance(new, Order):
                    self._note(new)
            self._publish(outcome)

    def _cancel(self, token: Token, shares: int) -> None:
        if order := self._open_order(token, "cancel"):
            self._publish(self._engine.cancel(order, shares))

    def _modify(self, token: Token, side: str, shares: int) -> None:
        if side not in SIDES:
            self.replies.ignore(token, f"a modify has the unknown side {side!a}")
        elif order := self._open_order(token, "modify"):
            self._publish(self._engine.modify(order, SIDES[side], shares))
            self._note(order)

    def _note(self, order: Order) -> None:
        """It has replaced another, or may have changed its side."""

    def _reject(self, token: Token, rejection: Rejection, request: Message) -> None:
        self._use(token)
        self._send_reject(token, rejection, request)

    def _send_reject(self, token: Token, rejection: Rejection, request: Message) -> None:
        code = self.replies.rejected(token, rejection.reason, request)
        log.info(
            "%s: %s rejected (%s): %s",
            self.desk.name,
            self.replies.name(token),
            code,
            rejection.why,
        )
        if rejection.is_malformed:
            self._remark("malformed", token, rejection.why)

    def _remark(self, lapse: str, token: Token, text: str) -> None:
        if self.remark:
            self.remark(
                lapse, self.PROTOCOL, self.account.username, f"{self.replies.name(token)}: {text}"
            )

    def _check_resend(
        self, token: Token, request: ouch.Enter, decode: Callable[[bytes], Message]
    ) -> None:
        """A true resend repeats an order."""
        terms, answer = (
            (request.side, request.quantity, request.symbol),
            self.replies.recent.to(token),
        )
        first = decode(answer) if answer else None
        if first is None and self.replies.recent.is_whole:
            self._remark("reused_identifier", token, "it is new, but lower than an earlier one")
        elif (
            isinstance(first, ouch.Acknowledgement)
            and (first.side, first.quantity, first.symbol) != terms
        ):
            self._remark("reused_identifier", token, "it was used for another order")
