"""One account's side of one order port: all that does not depend on the protocol."""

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
    Order,
    Rejection,
    RejectReason,
    SelfMatch,
    Token,
    TradingDesk,
)
from ....engine.stock import Stock
from ....protocol import ouch
from ....protocol.message import Message
from ....protocol.protocols import order_entry_protocol
from ...config.scenario import Account
from .replies import Replies
from .terms import SELF_MATCH_STRATEGIES, SIDES, TermsError

log = logging.getLogger(__name__)

R = TypeVar("R", bound=Replies)
Publish = Callable[[list[events.Event]], None]


class OrderPort(ABC, Generic[R]):
    """Turns one account's requests into calls on the engine. A subclass reads one protocol.

    The first event of an Enter is its answer, which the port sends itself because the answer echoes
    the request. Every other event goes through `publish`.
    """

    PROTOCOL: ClassVar[str]  # The name of its description

    def __init__(
        self, account: Account, engine: Engine, publish: Publish, replies: type[R], revision: int
    ) -> None:
        self.account = account
        self.revision = revision  # The year of the specification that it follows
        self.protocol = order_entry_protocol(self.PROTOCOL)
        self.address = self.PROTOCOL.encode(), account.username.encode()  # In the journal
        self.desk = TradingDesk(f"{self.PROTOCOL} {account.username}")
        self.desk.rejects_late_orders = account.late_orders == "reject"
        self.desk.cancels_post_only = account.post_only == "cancel"
        self.desk.wants_minimum_of_each = account.min_quantity == "each"
        self.replies = replies(self.desk.name, engine.market, revision, self.protocol)
        self.stream = self.replies.stream
        self.refusal: RejectReason | None = None  # The reason, while a fault rejects new orders
        self.received = 0  # How many of the client's messages it has been given
        # Called with the lapse, protocol, username and text when the client does something wrong
        self.on_lapse: Callable[[Any, str, str, str], None] | None = None
        self._engine = engine
        self._market = engine.market
        self._publish = publish
        self._firm = account.default_firm
        self._disabled_firms: set[str] = set()

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Act on one message from the client. Raises `PeerError` if it is malformed."""

    @abstractmethod
    def _is_unused(self, token: Token) -> bool:
        """Whether a new request may bear this token."""

    @abstractmethod
    def _mark_used(self, token: Token) -> None:
        """Record that a request has used up this token."""

    @abstractmethod
    def _ignore_resend(self, token: Token) -> None:
        """Log that a request is ignored because its token has been used."""

    def _listed_stock(self, symbol: str) -> Stock:
        """Return the stock with that symbol, or raise `TermsError`."""
        try:
            return self._market.stocks[symbol]
        except KeyError:
            raise TermsError("symbol", f"no symbol {symbol!a} is listed") from None

    def _authorized_firm(self, firm: str) -> str:
        """Return the firm that an order goes under, or raise `TermsError` if it may not be used.

        A blank `firm` means the account's default firm.
        """
        if not firm or firm == self._firm:
            return self._firm
        if not (firm.isascii() and firm.isalpha() and firm.isupper()):
            raise TermsError("firm", f"firm {firm!a} is not in capital letters", is_malformed=True)
        if self.account.firms is not None and firm not in self.account.firms:
            raise TermsError("firm", f"the account may not trade for firm {firm}")
        return firm

    def _with_account_defaults(
        self,
        attributes: Attributes,
        firm: str,
        is_sweep: bool,
        trade_now: bool | None = None,
        self_match_code: str = "*",
        self_match_group: str = "",
    ) -> Attributes:
        """Return an order's attributes with its sweep, Trade Now and self-match settings added.

        The account's own setting is used where `trade_now` is None or `self_match_code` is "*".
        """
        account = self.account
        if trade_now is None:
            trade_now = account.trade_now and not attributes.post_only
        if is_sweep or trade_now:
            attributes = replace(attributes, intermarket_sweep=is_sweep, trade_now=trade_now)
        code = account.self_match if self_match_code == "*" else self_match_code
        if code == "N":  # No self-match prevention
            return attributes
        parties = (
            firm,
            account.organization or account.username,
            account.affiliate or account.username,
        )
        level, action = SELF_MATCH_STRATEGIES[code]
        self_match = SelfMatch(parties, level, self_match_group, action, code)
        return replace(attributes, self_match=self_match)

    def _stock_if_admitted(self, firm: str, symbol: str) -> Stock:
        """Return the stock for a new order, or raise `TermsError` if the port cannot take one."""
        if (self.refusal or self._disabled_firms) and (rejection := self._blanket_rejection(firm)):
            raise TermsError(*rejection)
        if len(self.desk.orders) >= self.account.open_orders:
            limit = f"{self.account.open_orders:,} open orders"
            raise TermsError("other", f"the account has reached its limit of {limit} on this port")
        return self._market.stocks.get(symbol) or self._listed_stock(symbol)

    def _blanket_rejection(self, firm: str) -> Rejection | None:
        """Return why every new order of that firm is being rejected, or None if it is not."""
        if self.refusal:
            fault = "throttle" if self.refusal == "throttle" else "reject_orders"
            return Rejection(self.refusal, f"the `{fault}` fault")
        if firm in self._disabled_firms:
            return Rejection("firm", f"order entry is disabled for firm {firm}")
        return None

    def cancel_all(self) -> None:
        """Cancel all of the account's orders on this port, because it has disconnected."""
        if self.desk.orders:
            log.info("%s: canceling %d orders on disconnect", self.desk.name, len(self.desk.orders))
        self._cancel_orders(self._open_and_held_orders(), "system")

    def _open_and_held_orders(self) -> list[Order]:
        """Return the account's open orders, and those that are held until the Opening Cross."""
        return [*self.desk.orders.values(), *self.desk.held.values()]

    def _cancel_orders(self, orders: Iterable[Order], reason: CancelReason) -> None:
        """Cancel each order in full, pegs first, skipping any that has no shares left."""
        for order in sorted(orders, key=_cancel_priority):
            if order.leaves:
                self._publish(self._engine.cancel(order, 0, reason))

    def _find_open_order(self, token: Token, request: str) -> Order | None:
        """Return the order with that token, or log that the request is ignored and return None."""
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
        make_replacement: Callable[[Order], Order],
        acknowledge: Callable[[events.Replaced], None],
    ) -> None:
        """Replace the order `old_token` with `make_replacement(old)`, known as `token`.

        `acknowledge` sends the Replaced message, which may be much later if the replace is held.
        The new token is used up only by a Replaced or a Rejected, or by being held.
        """
        if not self._is_unused(token):
            self._ignore_resend(token)
            return
        old = self._find_open_order(old_token, "replace")
        if old is None:
            return
        if rejection := self._blanket_rejection(old.firm) or self._engine.refuses_replace(old):
            self._reject(token, rejection, request)
            return
        new: Order | Rejection
        try:
            new = make_replacement(old)
        except TermsError as error:  # The engine cancels an order whose replacement is invalid.
            new = error.rejection
            if new.is_malformed:
                self._report_lapse("malformed", token, new.why)
        outcome = self._engine.replace(old, new, acknowledge)
        if isinstance(outcome[0], events.Replaced | events.Held):
            self._mark_used(token)
            if isinstance(new, Order):
                self._index_changed_order(new)
        self._publish(outcome)

    def _cancel(self, token: Token, shares: int) -> None:
        """Reduce an order to `shares`, which is 0 to cancel it all."""
        if order := self._find_open_order(token, "cancel"):
            self._publish(self._engine.cancel(order, shares))

    def _modify(self, token: Token, side: str, shares: int) -> None:
        """Change an order's side and size. With an unknown side letter, ignore the request."""
        if side not in SIDES:
            self.replies.ignore(token, f"a modify has the unknown side {side!a}")
        elif order := self._find_open_order(token, "modify"):
            self._publish(self._engine.modify(order, SIDES[side], shares))
            self._index_changed_order(order)

    def _index_changed_order(self, order: Order) -> None:
        """Update any index of orders, after a replace or a modify that may have changed the side.

        Only a protocol with Mass Cancel keeps such an index, so by default this does nothing.
        """

    def _reject(self, token: Token, rejection: Rejection, request: Message) -> None:
        """Reject a request and use up its token."""
        self._mark_used(token)
        self._send_reject(token, rejection, request)

    def _send_reject(self, token: Token, rejection: Rejection, request: Message) -> None:
        """Send and log a Rejected, and report a malformed request as a lapse."""
        code = self.replies.rejected(token, rejection.reason, request)
        log.info(
            "%s: %s rejected (%s): %s",
            self.desk.name,
            self.replies.name(token),
            code,
            rejection.why,
        )
        if rejection.is_malformed:
            self._report_lapse("malformed", token, rejection.why)

    def _report_lapse(self, lapse: str, token: Token, text: str) -> None:
        """Tell whoever watches the client's conduct that it has misused the protocol."""
        if self.on_lapse:
            self.on_lapse(
                lapse, self.PROTOCOL, self.account.username, f"{self.replies.name(token)}: {text}"
            )

    def _report_if_token_reused(self, token: Token, request: ouch.Enter) -> None:
        """Report a lapse if an OUCH Enter with a used token does not repeat its first order."""
        answer = self.replies.recent.answer_to(token)
        if answer is None:
            if self.replies.recent.covers_whole_day:
                why = "it is new, but lower than an earlier one"
                self._report_lapse("reused_identifier", token, why)
            return
        first = self.protocol.outbound.decode(answer)
        terms = request.side, request.quantity, request.symbol
        if isinstance(first, ouch.Acknowledgement):
            first_terms = first.side, first.quantity, first.symbol
            if first_terms != terms:
                self._report_lapse("reused_identifier", token, "it was used for another order")


def _cancel_priority(order: Order) -> tuple[bool, bool, int]:
    """Return a sort key that puts pegs first, then the oldest order, and one with no id last.

    Pegs go first so that none is moved or traded because another order went.
    """
    return not order.attributes.peg, not order.id, order.id
