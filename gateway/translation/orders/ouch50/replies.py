"""The OUCH 5.0 bytes for each event."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, cast

from .....engine import events
from .....engine.market import Market
from .....engine.orders import Order, RejectReason, Token
from .....engine.prices import Price
from .....protocol import ouch50, raw
from .....protocol.compiler import encoded_tail, packer
from .....protocol.message import Message
from .....protocol.ouch50 import MARKET_PRICE, Options, options
from ..history import Bookmarks
from ..replies import Replies
from ..terms import CANCEL_REASONS, CROSS_LETTERS, SIDE_LETTERS
from . import terms
from .tokens import CHANNEL_SHIFT, NUMBER, split, token_of

LIVE, NO_APPENDAGE = ord("L"), encoded_tail(ouch50.Executed, ())
IOC, NO_CROSS = ord("3"), ord("N")
DISPLAY_CODES = {display: ord(letter) for letter, display in terms.DISPLAYS.items()}

bare_accepted = raw.sequenced_packer(ouch50.Accepted, len(NO_APPENDAGE))
executed_on_channel_0 = raw.sequenced_packer(ouch50.Executed, len(NO_APPENDAGE))
replaced = packer(ouch50.Replaced, "S")
executed = packer(ouch50.Executed, "S")
canceled = packer(ouch50.Canceled, "S")


def _decoded(messages: Iterator[bytes], types: bytes) -> Iterator[Any]:
    return (ouch50.decode_outbound(data) for data in messages if data[0] in types)


class Ouch50Replies(Replies):
    def __init__(self, owner: str, market: Market, revision: int) -> None:
        super().__init__(owner, market, revision)
        self.numbers = defaultdict[int, Bookmarks](lambda: Bookmarks(self.stream))  # By channel

    def name(self, token: Token) -> str:
        channel, number = divmod(cast(int, token), NUMBER + 1)
        return f"UserRefNum {number}" + f" on UserRefIdx {channel}" * bool(channel)

    def _reply(self, kind: Callable[..., Message], token: Token, *fields: int | str) -> None:
        number, appendage = split(token)
        self.respond(kind, number, *fields, appendage)

    def system_event(self, code: str) -> None:
        self.respond(ouch50.SystemEvent, code)

    def accepted(self, event: events.Accepted, entry: tuple[Any, ...], echo: bytes) -> None:
        """`entry` is the Enter's raw fields, and `echo` the appendage that goes back."""
        number, side, _, symbol, _, life, _, capacity, sweep, cross, name = entry
        order = event.order
        display = DISPLAY_CODES[order.display]
        if order.time_in_force == "ioc":  # The exchange may have made it so.
            life = IOC
        if order.cross is None:  # Or ignored its flag.
            cross = NO_CROSS
        is_bare = echo == NO_APPENDAGE
        self._send(
            (bare_accepted if is_bare else raw.sequenced_packer(ouch50.Accepted, len(echo)))(
                self._market.now, number, side, event.shares, symbol, event.limit or MARKET_PRICE,
                life, display, event.id, capacity, sweep, cross, LIVE, name, echo,
            )
        )  # fmt: skip

    def replaced(self, request: ouch50.ReplaceOrder, echo: Options, event: events.Replaced) -> None:
        order = event.order
        self._send(
            replaced(
                self._market.now,
                request.orig_user_ref_num,
                request.user_ref_num,
                SIDE_LETTERS[order.side],
                event.shares,
                order.stock.symbol,
                event.limit or MARKET_PRICE,
                "3" if order.time_in_force == "ioc" else request.time_in_force,
                terms.DISPLAY_LETTERS[order.display],
                event.id,
                order.capacity,
                request.intermarket_sweep,
                CROSS_LETTERS[order.cross],
                "L" if event.shares else "D",
                request.cl_ord_id,
                echo,
            )
        )

    def respond(self, kind: Callable[..., Message], *fields: object) -> None:
        """With every field but the timestamp."""
        self._send(packer(kind, "S")(self._market.now, *fields))

    def executed(self, order: Order, shares: int, price: Price, flag: str, match: int) -> None:
        now, token = self._market.now, order.token
        if match >= self._fills.due:
            self._fills.mark(match, self._market.number_step)
        if flag == "u" and self.revision == 2023:
            flag = "J"
        if token <= NUMBER:  # type: ignore[operator]
            self._send(
                executed_on_channel_0(now, token, shares, price, ord(flag), match, NO_APPENDAGE)
            )
        else:
            number, appendage = split(token)
            self._send(executed(now, number, shares, price, flag, match, appendage or ()))

    def modified(self, event: events.Modified) -> None:
        self._reply(ouch50.Modified, event.order.token, SIDE_LETTERS[event.side], event.leaves)

    def repriced(self, event: events.Repriced) -> None:
        display = terms.DISPLAY_LETTERS[event.order.display]
        self._reply(ouch50.PriorityUpdate, event.order.token, event.price, display, event.id)

    def trade_broken(self, match: int, reason: str) -> None:
        for fill in list(_decoded(self._fills.search(match, 8, is_in_order=True), b"E")):
            if fill.match_number == match:
                token = token_of(fill.user_ref_num, fill.appendage)
                self._reply(ouch50.BrokenTrade, token, match, reason, self._cl_ord_id(token))

    def _cl_ord_id(self, token: int) -> str:
        """A replace that was held is answered late, so the search has no end."""
        found = self.numbers[token >> CHANNEL_SHIFT].search(token & NUMBER, 4, is_in_order=False)
        answers = _decoded(found, b"AU")
        return str(
            next(m for m in answers if token_of(m.user_ref_num, m.appendage) == token).cl_ord_id
        )

    def _token_in(self, answer: bytes) -> Token:
        message: Any = ouch50.decode_outbound(answer)
        return token_of(message.user_ref_num, message.appendage)

    def refilled(self, event: events.Refilled) -> None:
        number, channel = split(event.order.token)
        news = options(secondary_order_reference=event.feed_id, display_quantity=event.shown)
        self.respond(ouch50.Restated, number, "R", news + (channel or ()))

    def _send_self_match(self, event: events.SelfMatchPrevented, flag: str) -> None:
        fields = event.shares, "Q", event.prevented, event.price, flag, event.strategy.code
        self._reply(ouch50.AiqCanceled, event.order.token, *fields)

    def _send_cancel_pending(self, token: Token) -> None:
        self._reply(ouch50.CancelPending, token)

    def _send_cancel_reject(self, token: Token) -> None:
        self._reply(ouch50.CancelReject, token)

    def _send_canceled(self, event: events.Canceled) -> None:
        number, appendage = split(event.order.token)
        reason = CANCEL_REASONS[event.reason]
        self._send(canceled(self._market.now, number, event.shares, reason, appendage))

    def rejected(self, token: Token, reason: RejectReason, request: Message) -> str:
        code = terms.REJECT_REASONS[reason]
        self._reply(ouch50.Rejected, token, code, getattr(request, "cl_ord_id", ""))
        return f"0x{code:02X} {code.name}"
