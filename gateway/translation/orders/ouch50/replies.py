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
from .....protocol.protocols import ProtocolDescription
from ..history import Bookmarks
from ..replies import Replies
from ..terms import CANCEL_REASONS, CROSS_LETTERS, SIDE_LETTERS
from . import terms
from .tokens import CHANNEL_SHIFT, NUMBER_MASK, split, token_of

NO_APPENDAGE = encoded_tail(ouch50.Executed, ())
# The raw packers take a letter as its character code.
LIVE = ord("L")
IOC = ord("3")
NO_CROSS = ord("N")
DISPLAY_CODES = {display: ord(letter) for letter, display in terms.DISPLAYS.items()}

pack_accepted_without_options = raw.sequenced_packer(ouch50.Accepted, len(NO_APPENDAGE))
pack_executed_on_channel_0 = raw.sequenced_packer(ouch50.Executed, len(NO_APPENDAGE))
pack_replaced = packer(ouch50.Replaced, "S")
pack_executed = packer(ouch50.Executed, "S")
pack_canceled = packer(ouch50.Canceled, "S")


def _decode_of_types(messages: Iterator[bytes], types: bytes) -> Iterator[Any]:
    """Decode those of the messages whose type letter is one of `types`."""
    return (ouch50.decode_outbound(data) for data in messages if data[0] in types)


class Ouch50Replies(Replies):
    """The OUCH 5.0 messages for one account."""

    def __init__(
        self, owner: str, market: Market, revision: int, protocol: ProtocolDescription
    ) -> None:
        super().__init__(owner, market, revision, protocol)
        # Where in the stream to look for the answer to each UserRefNum
        self.bookmarks_by_channel = defaultdict[int, Bookmarks](lambda: Bookmarks(self.stream))

    def name(self, token: Token) -> str:
        channel, number = divmod(cast(int, token), NUMBER_MASK + 1)
        if channel:
            return f"UserRefNum {number} on UserRefIdx {channel}"
        return f"UserRefNum {number}"

    def _reply(self, kind: Callable[..., Message], token: Token, *fields: int | str) -> None:
        """Stage a message about an order. `fields` go between its UserRefNum and its appendage."""
        number, appendage = split(token)
        self.respond(kind, number, *fields, appendage)

    def system_event(self, code: str) -> None:
        self.respond(ouch50.SystemEvent, code)

    def accepted(self, event: events.Accepted, entry: tuple[Any, ...], echo: bytes) -> None:
        """Stage an Accepted from the Enter's raw fields, `entry`, with `echo` as its appendage."""
        number, side, _, symbol, _, time_in_force, _, capacity, sweep, cross, cl_ord_id = entry
        order = event.order
        display = DISPLAY_CODES[order.display]
        if order.time_in_force == "ioc":  # The exchange may have made it so.
            time_in_force = IOC
        if order.cross is None:  # The exchange may have ignored its cross type.
            cross = NO_CROSS
        if echo == NO_APPENDAGE:
            pack = pack_accepted_without_options
        else:
            pack = raw.sequenced_packer(ouch50.Accepted, len(echo))
        self._send(
            pack(
                self._market.now, number, side, event.shares, symbol, event.limit or MARKET_PRICE,
                time_in_force, display, event.id, capacity, sweep, cross, LIVE, cl_ord_id, echo,
            )
        )  # fmt: skip

    def replaced(self, request: ouch50.ReplaceOrder, echo: Options, event: events.Replaced) -> None:
        """Stage a Replaced. `echo` holds the request's options that are returned."""
        order = event.order
        self._send(
            pack_replaced(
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
        """Stage a message of that class. `fields` are all that follow its timestamp."""
        self._send(packer(kind, "S")(self._market.now, *fields))

    def executed(self, order: Order, shares: int, price: Price, flag: str, match: int) -> None:
        now = self._market.now
        token = order.token
        if match >= self._fills.due:
            self._fills.mark(match, self._market.number_step)
        if flag == "u" and self.revision == 2023:  # It has no flag for a fill from a reserve.
            flag = "J"
        if token <= NUMBER_MASK:  # type: ignore[operator]
            self._send(
                pack_executed_on_channel_0(
                    now, token, shares, price, ord(flag), match, NO_APPENDAGE
                )
            )
        else:
            number, appendage = split(token)
            self._send(pack_executed(now, number, shares, price, flag, match, appendage or ()))

    def modified(self, event: events.Modified) -> None:
        self._reply(ouch50.Modified, event.order.token, SIDE_LETTERS[event.side], event.leaves)

    def repriced(self, event: events.Repriced) -> None:
        display = terms.DISPLAY_LETTERS[event.order.display]
        self._reply(ouch50.PriorityUpdate, event.order.token, event.price, display, event.id)

    def trade_broken(self, match: int, reason: str) -> None:
        candidates = self._fills.search(match, width=8, is_in_order=True)
        for fill in list(_decode_of_types(candidates, b"E")):
            if fill.match_number == match:
                token = token_of(fill.user_ref_num, fill.appendage)
                self._reply(ouch50.BrokenTrade, token, match, reason, self._cl_ord_id(token))

    def _cl_ord_id(self, token: int) -> str:
        """Return the ClOrdID of the order with that token, from its Accepted or Replaced."""
        bookmarks = self.bookmarks_by_channel[token >> CHANNEL_SHIFT]
        # A replace that was held is answered late, so the search cannot stop at the next bookmark.
        candidates = bookmarks.search(token & NUMBER_MASK, width=4, is_in_order=False)
        for answer in _decode_of_types(candidates, b"AU"):
            if token_of(answer.user_ref_num, answer.appendage) == token:
                return str(answer.cl_ord_id)
        raise AssertionError(f"{self.name(token)} traded, but was never acknowledged")

    def _token_in(self, answer: bytes) -> Token:
        message: Any = ouch50.decode_outbound(answer)
        return token_of(message.user_ref_num, message.appendage)

    def refilled(self, event: events.Refilled) -> None:
        number, channel_option = split(event.order.token)
        refresh = options(secondary_order_reference=event.feed_id, display_quantity=event.shown)
        self.respond(ouch50.Restated, number, "R", refresh + (channel_option or ()))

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
        self._send(pack_canceled(self._market.now, number, event.shares, reason, appendage))

    def rejected(self, token: Token, reason: RejectReason, request: Message) -> str:
        code = terms.REJECT_REASONS[reason]
        self._reply(ouch50.Rejected, token, code, getattr(request, "cl_ord_id", ""))
        return f"0x{code:02X} {code.name}"
