"""The OUCH 4.2 bytes for each event."""

from collections.abc import Callable
from typing import Any, cast

from .....engine import events
from .....engine.orders import Order, RejectReason, Token
from .....engine.prices import Price
from .....protocol import ouch42
from .....protocol.compiler import packer
from .....protocol.message import Message
from .....protocol.ouch42 import MARKET_PRICE
from ..replies import Replies
from ..terms import CROSS_LETTERS, SIDE_LETTERS
from . import terms

pack_accepted = packer(ouch42.Accepted, "S")
pack_replaced = packer(ouch42.Replaced, "S")
pack_executed = packer(ouch42.Executed, "S")


class Ouch42Replies(Replies):
    """The OUCH 4.2 messages for one account."""

    def name(self, token: Token) -> str:
        return f"token {token!a}"

    def _token_in(self, answer: bytes) -> Token:
        return cast(str, cast(Any, ouch42.decode_outbound(answer)).token)

    def reply(self, kind: Callable[..., Message], token: Token, *fields: object) -> None:
        """Stage a message of that class about an order. `fields` follow its timestamp and token."""
        self._send(packer(kind, "S")(self._market.now, token, *fields))

    def system_event(self, code: str) -> None:
        self._send(packer(ouch42.SystemEvent, "S")(self._market.now, code))

    def accepted(self, request: ouch42.EnterOrder, event: events.Accepted) -> None:
        self._send(pack_accepted(*self._acknowledgement_fields(request, event)))

    def replaced(self, request: ouch42.ReplaceOrder, event: events.Replaced) -> None:
        self._send(pack_replaced(*self._acknowledgement_fields(request, event), request.token))  # type: ignore[call-arg]

    def _acknowledgement_fields(
        self, request: ouch42.EnterOrder | ouch42.ReplaceOrder, event: events.Accepted
    ) -> tuple[Any, ...]:
        """Return the fields that Accepted and Replaced share, in wire order."""
        order = event.order
        if order.time_in_force == "ioc":  # The exchange may have made it so.
            time_in_force = ouch42.IMMEDIATE
        else:
            time_in_force = min(request.time_in_force, ouch42.SYSTEM_HOURS)
        return (
            self._market.now,
            order.token,
            SIDE_LETTERS[order.side],
            event.shares,
            order.stock.symbol,
            event.limit or MARKET_PRICE,
            time_in_force,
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
        if match >= self._fills.due:
            self._fills.mark(match, self._market.number_step)
        self._send(pack_executed(self._market.now, str(order.token), shares, price, flag, match))

    def modified(self, event: events.Modified) -> None:
        self.reply(ouch42.Modified, event.order.token, SIDE_LETTERS[event.side], event.leaves)

    def repriced(self, event: events.Repriced) -> None:
        order = event.order
        self.reply(ouch42.PriorityUpdate, order.token, event.price, display_letter(order), event.id)

    def trade_broken(self, match: int, reason: str) -> None:
        for data in list(self._fills.search(match, width=8, is_in_order=True)):
            fill = ouch42.decode_outbound(data)
            if isinstance(fill, ouch42.Executed) and fill.match_number == match:
                self.reply(ouch42.BrokenTrade, fill.token, match, reason)

    def refilled(self, event: events.Refilled) -> None:
        raise AssertionError("OUCH 4.2 has no reserve orders")

    def _send_self_match(self, event: events.SelfMatchPrevented, flag: str) -> None:
        strategy = event.strategy.code if self.revision == 2025 else None
        fields = event.shares, "Q", event.prevented, event.price, flag, strategy
        self.reply(ouch42.AiqCanceled, event.order.token, *fields)

    def _send_cancel_pending(self, token: Token) -> None:
        self.reply(ouch42.CancelPending, token)

    def _send_cancel_reject(self, token: Token) -> None:
        self.reply(ouch42.CancelReject, token)

    def _send_canceled(self, event: events.Canceled) -> None:
        reason = terms.CANCEL_REASONS[event.reason]
        self.reply(ouch42.Canceled, event.order.token, event.shares, reason)

    def rejected(self, token: Token, reason: RejectReason, request: Message) -> str:
        code = terms.REJECT_REASONS[self.revision].get(reason, terms.OTHER)
        self.reply(ouch42.Rejected, token, code)
        return code


def display_letter(order: Order) -> str:
    """Return the Display letter with which replies describe an order.

    Our choice: a post-only order comes back as `Y`, since `P` is not listed for replies.
    """
    attributes = order.attributes
    if attributes.peg:
        if attributes.post_only:
            return "W"
        return "m" if attributes.trade_now else "M"
    if attributes.imbalance_only:
        return "I"
    if order.display == "attributed":
        return "L" if attributes.post_only else "A"
    if order.display == "hidden":
        return "n" if attributes.trade_now else "N"
    return "Y"
