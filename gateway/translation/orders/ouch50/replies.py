"""The OUCH 5.0 order port: its UserRefNums, and its bytes for each event."""

from collections.abc import Callable, Iterator
from typing import Any, cast

from .....engine import events
from .....engine.engine import Engine
from .....engine.orders import Order, RejectReason, Token
from .....engine.prices import Price
from .....protocol import ouch50, raw
from .....protocol.compiler import encoded_tail, packer
from .....protocol.message import Message
from .....protocol.ouch50 import MARKET_PRICE, Option, Options, Tag, options
from ....config.scenario import Account, Scenario
from ..port import OrderPort, Publish
from ..terms import CANCEL_REASONS, CROSS_LETTERS, SIDE_LETTERS
from . import terms

LIVE, NO_APPENDAGE = ord("L"), encoded_tail(ouch50.Executed, ())
DISPLAY_CODES = {display: ord(letter) for letter, display in terms.DISPLAYS.items()}

executed_on_channel_0 = raw.sequenced_packer(ouch50.Executed, len(NO_APPENDAGE))
replaced = packer(ouch50.Replaced, "S")
executed = packer(ouch50.Executed, "S")
canceled = packer(ouch50.Canceled, "S")

# A token is the UserRefIdx above the 32 bits of the UserRefNum.
NUMBER = 0xFFFF_FFFF
CHANNEL_SHIFT = 32


def token_of(number: int, appendage: Options | None) -> int:
    return number | terms.channel_of(appendage) << CHANNEL_SHIFT


def split(token: Any) -> tuple[int, Options | None]:
    """The UserRefNum, and the appendage that a short reply carries only off channel 0."""
    if token <= NUMBER:
        return token, None
    return token & NUMBER, (Option(Tag.USER_REF_IDX, token >> CHANNEL_SHIFT),)


class Ouch50Replies(OrderPort):
    PROTOCOL = "ouch50"

    def __init__(
        self, scenario: Scenario, account: Account, engine: Engine, publish: Publish
    ) -> None:
        super().__init__(scenario, account, engine, publish)
        self.revision = scenario.ouch50_revision
        self._highest: dict[int, int] = {}  # The last UserRefNum used, by channel
        # Of the request in hand, since its reply echoes what the engine does not keep
        self._data = b""
        self._request: Any = None
        self._echo: Options = ()
        self._entry: tuple[Any, ...] = ()
        self._terms = terms.EntryTerms(0)

    # UserRefNums

    def _name(self, token: Token) -> str:
        channel, number = divmod(cast(int, token), NUMBER + 1)
        return f"UserRefNum {number}" + f" on UserRefIdx {channel}" * bool(channel)

    def _is_fresh(self, token: Any) -> bool:
        return bool(token & NUMBER > self._highest.get(token >> CHANNEL_SHIFT, 0))

    def _use(self, token: Any) -> None:
        self._highest[token >> CHANNEL_SHIFT] = token & NUMBER

    def _ignore_resend(self, token: Any) -> None:
        highest = self._highest.get(token >> CHANNEL_SHIFT, 0)
        self._ignore(token, f"taken for a resend, since a new number must be above {highest}")

    # Replies

    def _reply(self, kind: Callable[..., Message], token: Token, *fields: int | str) -> None:
        number, appendage = split(token)
        self._send(packer(kind, "S")(self._market.now, number, *fields, appendage))

    def system_event(self, code: str) -> None:
        self._send(packer(ouch50.SystemEvent, "S")(self._market.now, code))

    def accepted(self, event: events.Accepted) -> None:
        number, side, _, symbol, _, life, _, capacity, sweep, cross, name = self._entry
        echo, display = self._terms.echo, DISPLAY_CODES[event.order.display]
        self._send(
            raw.sequenced_packer(ouch50.Accepted, len(echo))(
                self._market.now, number, side, event.shares, symbol, event.limit or MARKET_PRICE,
                life, display, event.id, capacity, sweep, cross, LIVE, name, echo,
            )
        )  # fmt: skip

    def replaced(self, event: events.Replaced) -> None:
        request: ouch50.ReplaceOrder = self._request
        order = event.order
        self._use(order.token)
        self._send(
            replaced(
                self._market.now,
                request.orig_user_ref_num,
                request.user_ref_num,
                SIDE_LETTERS[order.side],
                event.shares,
                order.stock.symbol,
                event.limit or MARKET_PRICE,
                request.time_in_force,
                terms.DISPLAY_LETTERS[order.display],
                event.id,
                order.capacity,
                request.intermarket_sweep,
                CROSS_LETTERS[order.cross],
                "L" if event.shares else "D",
                request.cl_ord_id,
                self._echo,
            )
        )

    def executed(self, order: Order, shares: int, price: Price, flag: str, match: int) -> None:
        now, token = self._market.now, order.token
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
        fills = [fill for fill in self._sent(b"E", match.to_bytes(8)) if fill.match_number == match]
        for fill in fills:
            token = token_of(fill.user_ref_num, fill.appendage)
            order = next(self._answers(token, b"AU"))
            self._reply(ouch50.BrokenTrade, token, match, reason, order.cl_ord_id)

    def _answers(self, token: int, types: bytes, last_bytes: int | None = None) -> Iterator[Any]:
        sent = self._sent(types, (token & NUMBER).to_bytes(4), last_bytes)
        return (m for m in sent if token_of(m.user_ref_num, m.appendage) == token)

    def _sent(self, types: bytes, holding: bytes, last_bytes: int | None = None) -> Iterator[Any]:
        found = self.stream.search(holding, last_bytes)
        return (ouch50.decode_outbound(data) for data in found if data[0] in types)

    def refilled(self, event: events.Refilled) -> None:
        number, channel = split(event.order.token)
        news = options(secondary_order_reference=event.feed_id, display_quantity=event.shown)
        self._send(
            packer(ouch50.Restated, "S")(self._market.now, number, "R", news + (channel or ()))
        )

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

    def _send_rejected(self, token: Token, reason: RejectReason) -> str:
        code = terms.REJECT_REASONS[reason]
        self._use(token)
        request = ouch50.decode_inbound(self._data)
        self._reply(ouch50.Rejected, token, code, getattr(request, "cl_ord_id", ""))
        return f"0x{code:02X} {code.name}"
