"""Just enough of a market for a program to start trading: an opening, ticks, and answers."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, TypeVar

from ....engine.listing import Listing
from ....engine.prices import CENT, nearest_tick
from ....engine.times import at
from ....protocol import itch, ouch50
from ....protocol import order_events as events
from ....protocol.codec import encode
from ....protocol.message import Message, fields
from ....protocol.protocols import OrderEntryDescription
from ...harness.models.account import AccountOrders, AccountReport, TrackedOrder
from ...harness.services import is_order_service
from ...harness.wire.observer import ObservedRequest
from ..cases.script_builder import LOT, PRICE

NOW = at(10)  # Every message's timestamp
FIRST_REFERENCE = 3 << 29  # For order references and match numbers. No case reaches so high.
BOOKS_MAX = 20
LEVELS_PER_SIDE = 3
USER_REF_NUM_MAX = 2**32 - 1

M = TypeVar("M", bound=Message)


def _itch_message(kind: Callable[..., M], locate: int, *values: object) -> M:
    """Make an ITCH message from the values that follow its header."""
    return kind(locate, 0, NOW, *values)


def harmless_message(port: str) -> bytes:
    """Return a message that changes nothing. On an order port, it also opens the day."""
    if is_order_service(port):
        return encode(ouch50.SystemEvent(NOW, "S"))  # It is the same in OUCH 4.2.
    return encode(_itch_message(itch.SystemEvent, 0, "Q"))


class StubFeed:
    """The ITCH messages of a quiet market: `opening`, and then as many ticks as are asked for."""

    def __init__(self, listings: Sequence[Listing]) -> None:
        self._listings = listings
        self._book_count = min(len(listings), BOOKS_MAX)
        self._references = count(FIRST_REFERENCE)
        self._ticks = count()
        self.opening = [encode(message) for message in self._opening_messages()]

    def _opening_messages(self) -> list[Message]:
        """Return the start of a day: the directory, trading states, and a few levels of orders."""
        messages: list[Message] = [_itch_message(itch.SystemEvent, 0, "O")]
        for locate, listing in enumerate(self._listings, 1):
            directory = _itch_message(
                itch.StockDirectory, locate, listing.symbol, listing.market_category,
                listing.financial_status, listing.lot, "N", "C", "Z", "P", "N", "N", "1", "N", 0,
                "N",
            )  # fmt: skip
            trading = _itch_message(itch.TradingAction, locate, listing.symbol, "T", " ", "")
            messages += [directory, trading]
        messages += [_itch_message(itch.SystemEvent, 0, code) for code in "SQ"]
        for locate in range(1, self._book_count + 1):
            for side in "BS":
                for level in range(LEVELS_PER_SIDE):
                    messages.append(self._add_order(locate, side, cents_away=2 + level))
        return messages

    def _add_order(self, locate: int, side: str, cents_away: int) -> itch.AddOrder:
        """Return a new order `cents_away` from the stock's base price, on its own side."""
        listing = self._listings[locate - 1]
        base_price = listing.base_price or PRICE
        distance = cents_away * CENT
        price = base_price + distance if side == "S" else base_price - distance
        terms = side, 5 * LOT, listing.symbol, nearest_tick(max(price, 1))
        return _itch_message(itch.AddOrder, locate, next(self._references), *terms)

    def tick(self) -> list[bytes]:
        """Return a better quote, a trade against it, and its deletion. Sides and stocks rotate."""
        tick = next(self._ticks)
        locate = 1 + (tick // 2) % self._book_count
        order = self._add_order(locate, "S" if tick % 2 else "B", cents_away=1)
        reference = order.order_reference
        trade = _itch_message(itch.OrderExecuted, locate, reference, LOT, next(self._references))
        deletion = _itch_message(itch.OrderDelete, locate, reference)
        return [encode(order), encode(trade), encode(deletion)]


class StubOrderPort:
    """Accepts, replaces and cancels the client's orders on one OUCH port. It never fills one."""

    def __init__(self, protocol: OrderEntryDescription) -> None:
        self.latest_entry: Message | None = None
        self._protocol = protocol
        self._account = AccountOrders()
        self._reply_numbers = count(1)
        self._next_user_ref_num = 1

    def answer(self, request: ObservedRequest) -> Message | None:
        """Apply a request to the account's orders, and return the reply if it gets one."""
        if isinstance(request.message, ouch50.AccountQuery):
            return ouch50.AccountQueryResponse(NOW, self._next_user_ref_num)
        reply = None
        if isinstance(request.event, events.CancelRequest):
            reply = self._cancel(request.message, request.event)
        elif isinstance(request.event, events.RequestWithTerms):
            reply = self._acknowledge(request.message, request.event)
        if reply and (report := self._protocol.report_event(reply)):
            self._account.apply(AccountReport(next(self._reply_numbers), reply, report))
        return reply

    def _standing_order(self, order_id: str) -> TrackedOrder | None:
        """Return that order unless it was cancelled or replaced, even if it is for no shares."""
        order = self._account.by_id.get(order_id)
        if order is None or order.id != order_id:
            return None
        return None if isinstance(order.reports[-1].event, events.SharesCanceled) else order

    def _cancel(self, message: Message, request: events.CancelRequest) -> Message | None:
        """Cancel a whole order. A partial cancel gets no reply."""
        order = self._standing_order(request.order_id)
        if order is None or request.shares:
            return None
        return self._build_reply("C", [message], quantity=order.open_shares, reason="U")

    def _acknowledge(self, message: Message, request: events.RequestWithTerms) -> Message | None:
        """Accept an Enter or a Replace, unless its identifier is used or its order is not open.

        An Enter becomes `latest_entry`, the order at which a case's wrong messages are aimed.
        """
        used_ids = self._account.answered_in
        if request.order_id in used_ids:
            return None
        values: dict[str, Any] = {"order_reference": len(used_ids) + 1, "order_state": "L"}
        if isinstance(request, events.EnterRequest):
            self.latest_entry = message
            reply = self._build_reply("A", [message], **values)
        else:
            old = self._standing_order(request.target_id)
            if old is None or old.acknowledgement is None:
                return None
            values |= {"token": request.order_id, "previous_token": request.target_id}
            reply = self._build_reply("U", [message, old.acknowledgement], **values)
        after_this = min(getattr(message, "user_ref_num", 0) + 1, USER_REF_NUM_MAX)
        self._next_user_ref_num = max(self._next_user_ref_num, after_this)
        return reply

    def _build_reply(self, message_type: str, sources: list[Message], **given: object) -> Message:
        """Make a reply. Each field is given, or is copied from the first source that has it."""
        kind = self._protocol.messages(inbound=False)[message_type]
        given["timestamp"] = NOW
        values: dict[str, Any] = {}
        for field in fields(kind):
            copies = [
                getattr(source, field.name) for source in sources if hasattr(source, field.name)
            ]
            if field.name in given:
                values[field.name] = given[field.name]
            elif copies:
                values[field.name] = copies[0]
        return kind(**values)
