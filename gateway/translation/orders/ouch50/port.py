"""The OUCH 5.0 order port: what it does with each request."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

from msgspec.structs import replace

from .....engine.engine import Engine
from .....engine.events import Accepted, Rejected
from .....engine.orders import Order, Rejection, Token
from .....protocol import ouch50, raw
from .....protocol.compiler import Memo, encoded_tail
from .....protocol.errors import PeerError
from .....protocol.fields import Alpha
from .....protocol.message import Message, Unknown
from .....protocol.ouch50 import MARKET_PRICES, Option, Tag
from ....config.scenario import Account, Scenario
from ..port import OrderPort, Publish
from ..terms import CROSSES, SIDES, TermsError
from . import terms
from .replies import Ouch50Replies
from .selections import Selection, Selections
from .tokens import CHANNEL_SHIFT, NUMBER, split, token_of

ENTER, ENTRY_BYTES = ord("O"), raw.unpacker(ouch50.EnterOrder).size
USUAL_TERMS_MAX = 256
SINCE_2025 = ouch50.MassCancel, ouch50.DisableOrderEntry, ouch50.EnableOrderEntry
REJECTABLE = ouch50.EnterOrder, ouch50.ReplaceOrder, *SINCE_2025

SYMBOLS = Memo(Alpha(8).read)

unpack_entry = raw.unpacker(ouch50.EnterOrder).unpack_from


def _without_appendage(handler: Callable[[Any], None], request: Any) -> None:
    if request.appendage is not None:
        raise PeerError(f"{type(request).__name__} has no appendage in the 2023 revision")
    handler(request)


class Ouch50Port(OrderPort[Ouch50Replies]):
    PROTOCOL = "ouch50"

    def __init__(
        self, scenario: Scenario, account: Account, engine: Engine, publish: Publish
    ) -> None:
        super().__init__(account, engine, publish, Ouch50Replies, scenario.ouch50_revision)
        self._highest: dict[int, int] = {}  # The last UserRefNum used, by channel
        self._selections = Selections(self._live_orders)
        self._usual: dict[object, terms.EntryTerms] = {}
        self._handlers: dict[type[Message], Callable[[Any], None]] = {
            ouch50.ReplaceOrder: self._replace_order,
            ouch50.CancelOrder: self._cancel_order,
            ouch50.ModifyOrder: self._modify_order,
            ouch50.MassCancel: self._mass_cancel,
            ouch50.DisableOrderEntry: self._switch_order_entry,
            ouch50.EnableOrderEntry: self._switch_order_entry,
            ouch50.AccountQuery: self._account_query,
            Unknown: self._unknown,
        }
        if self.revision == 2023:
            self.desk.may_grow = True
            self._handlers |= dict.fromkeys(SINCE_2025, self._unknown)
            for kind in (ouch50.CancelOrder, ouch50.ModifyOrder, ouch50.AccountQuery):
                self._handlers[kind] = partial(_without_appendage, self._handlers[kind])

    def receive(self, data: bytes) -> None:
        if len(data) >= ENTRY_BYTES and data[0] == ENTER:
            self._enter_order(data)
        else:
            request = ouch50.decode_inbound(data)
            appendage = getattr(request, "appendage", None)
            if (
                appendage
                and self.revision > 2023
                and terms.channel_of(appendage) == terms.UNREADABLE
            ):
                self._refuse_unplaced(getattr(request, "user_ref_num", 0), request)
            else:
                self._handlers[type(request)](request)

    def _refuse_unplaced(self, number: int, request: Message) -> None:
        """Our choice: with no channel to act on, it touches no order and uses up no number.

        A Rejected can only go out on channel 0, so it must not bear a number that is in use there.
        """
        why = "its UserRefIdx is not one byte, has two values, or lies inside an overlong option"
        if isinstance(request, REJECTABLE) and self._is_fresh(number):
            self._send_reject(number, Rejection("other", why, True), request)
        else:
            self.replies.ignore(number, why)
            self._remark("malformed", number, why)

    def _note(self, order: Order) -> None:
        if self._selections.shapes:
            self._selections.add(order)

    def _is_fresh(self, token: Any) -> bool:
        return bool(token & NUMBER > self._highest.get(token >> CHANNEL_SHIFT, 0))

    def _use(self, token: Any) -> None:
        channel, number = token >> CHANNEL_SHIFT, token & NUMBER
        self._highest[channel] = number
        if number >= (marks := self.replies.numbers[channel]).due:
            marks.mark(number)

    def _ignore_resend(self, token: Any) -> None:
        highest = self._highest.get(token >> CHANNEL_SHIFT, 0)
        self.replies.ignore(
            token, f"taken for a resend, since a new number must be above {highest}"
        )

    def _enter_order(self, data: bytes) -> None:
        """Decoding it whole would cost as much as matching it, so that is left for a surprise."""
        entry = unpack_entry(data)
        number, side, shares, symbol, price, life, display, capacity, sweep, cross, _ = entry
        key = side, life, display, capacity, sweep, cross, data[ENTRY_BYTES:]
        usual = self._usual.get(key) or self._read_terms(data, key)
        channel = usual.channel
        token = number | channel << CHANNEL_SHIFT if channel else number
        if channel == terms.UNREADABLE:
            self._refuse_unplaced(number, usual.refused or ouch50.decode_inbound(data))
            return
        if number <= self._highest.get(channel, 0):
            self._ignore_resend(token)
            request = cast(ouch50.EnterOrder, usual.refused or ouch50.decode_inbound(data))
            self._check_resend(token, request, ouch50.decode_outbound)
            return
        self._highest[channel] = number
        if number >= (marks := self.replies.numbers[channel]).due:
            marks.mark(number)
        try:
            if usual.rejection:
                raise TermsError(*usual.rejection)
            stock = self._admit(usual.firm, SYMBOLS[symbol])
        except TermsError as error:
            self._reject(token, error.rejection, usual.refused or ouch50.decode_inbound(data))
            return
        order = Order(
            self.desk, token, stock, usual.side, shares, None if price in MARKET_PRICES else price,
            usual.time_in_force, usual.display, usual.cross, usual.firm, usual.capacity,
            usual.attributes,
        )  # fmt: skip
        outcome = self._engine.enter(order)
        if isinstance(answer := outcome[0], Accepted):
            self.replies.accepted(answer, entry, usual.echo)
            if self._selections.shapes:
                self._selections.add(order)
        elif isinstance(answer, Rejected):
            self._reject(token, answer.rejection, ouch50.decode_inbound(data))
        self._publish(outcome)

    def _read_terms(self, data: bytes, key: object) -> terms.EntryTerms:
        """A client sends the same few again and again, so each is checked once."""
        request = cast(ouch50.EnterOrder, ouch50.decode_inbound(data))
        asked = terms.instructions(request.appendage, self.revision)
        try:
            if asked.rejection:
                raise TermsError(*asked.rejection)
            is_sweep = terms.SWEEPS[request.intermarket_sweep]
            firm = self._authorized(asked.firm)
            own = Option(Tag.FIRM, firm)  # A blank firm comes back as the account's own.
            echo = tuple(own if each.tag == Tag.FIRM else each for each in asked.echo)
            read = terms.EntryTerms(
                asked.channel,
                SIDES[request.side],
                terms.TIMES_IN_FORCE[request.time_in_force],
                terms.DISPLAYS[request.display],
                CROSSES[request.cross_type],
                firm,
                terms.CAPACITIES[request.capacity],
                self._completed(asked.attributes, firm, is_sweep, *asked.settings),
                encoded_tail(ouch50.Accepted, echo),
            )
        except TermsError as error:
            return terms.EntryTerms(asked.channel, rejection=error.rejection, refused=request)
        if len(self._usual) >= USUAL_TERMS_MAX:
            self._usual.clear()
        self._usual[key] = read
        return read

    def _replace_order(self, request: ouch50.ReplaceOrder) -> None:
        asked = terms.instructions(request.appendage, self.revision, replacing=True)
        channel = asked.channel << CHANNEL_SHIFT
        token = request.user_ref_num | channel

        def replacement(old: Order) -> Order:
            if asked.rejection:
                raise TermsError(*asked.rejection)
            is_sweep = terms.SWEEPS[request.intermarket_sweep]
            side = SIDES[asked.side] if asked.side else old.side
            if (side == "buy") != old.is_buy:
                raise TermsError("side", "a replace cannot change between buying and selling")
            attributes = asked.attributes
            if old.attributes.group is not None:
                attributes = replace(attributes, group=old.attributes.group)
            return Order(
                self.desk,
                token,
                old.stock,
                side,
                request.quantity,
                None if request.price in MARKET_PRICES else request.price,
                terms.TIMES_IN_FORCE[request.time_in_force],
                terms.DISPLAYS[request.display],
                old.cross,
                old.firm,
                old.capacity,
                self._completed(attributes, old.firm, is_sweep, *asked.settings),
            )

        acknowledge = partial(self.replies.replaced, request, asked.echo)
        self._replace(request, request.orig_user_ref_num | channel, token, replacement, acknowledge)

    def _cancel_order(self, request: ouch50.CancelOrder) -> None:
        self._cancel(token_of(request.user_ref_num, request.appendage), request.quantity)

    def _modify_order(self, request: ouch50.ModifyOrder) -> None:
        token = token_of(request.user_ref_num, request.appendage)
        self._modify(token, request.side, request.quantity)

    def _account_query(self, request: ouch50.AccountQuery) -> None:
        channel = terms.channel_of(request.appendage)
        free = min(self._highest.get(channel, 0) + 1, NUMBER)
        self.replies.respond(ouch50.AccountQueryResponse, *split(free | channel << CHANNEL_SHIFT))

    def _mass_cancel(self, request: ouch50.MassCancel) -> None:
        """Our choice: the response goes first. It spans every UserRefIdx."""
        with self._numbered(request) as token:
            if token is None:
                return
            firm, asked = (
                self._authorized(request.firm),
                terms.option_values(request.appendage, terms.MASS_CANCEL_TAGS),
            )
            stock = self._stock(request.symbol) if request.symbol else None
            side = SIDES[asked[Tag.SIDE]] if Tag.SIDE in asked else None
            fields = request.user_ref_num, firm, request.symbol, request.appendage
            self.replies.respond(ouch50.MassCancelResponse, *fields)
            wanted = Selection(firm, stock, side, asked.get(Tag.GROUP_ID))
            self._cancel_each(self._selections.take(wanted), "user")

    def _switch_order_entry(
        self, request: ouch50.DisableOrderEntry | ouch50.EnableOrderEntry
    ) -> None:
        with self._numbered(request) as token:
            if token is None:
                return
            firm = self._authorized(request.firm)
            terms.option_values(request.appendage, terms.CHANNEL_TAG)
            disables = isinstance(request, ouch50.DisableOrderEntry)
            (self._disabled.add if disables else self._disabled.discard)(firm)
            kind = ouch50.DisableResponse if disables else ouch50.EnableResponse
            self.replies.respond(kind, request.user_ref_num, firm, request.appendage)

    @contextmanager
    def _numbered(self, request: Any) -> Iterator[Token | None]:
        """Uses up the request's number, or gives None for a resend. A `TermsError` rejects it."""
        token = token_of(request.user_ref_num, request.appendage)
        if not self._is_fresh(token):
            self._ignore_resend(token)
            yield None
            return
        self._use(token)
        try:
            yield token
        except TermsError as error:
            self._reject(token, error.rejection, request)

    def _unknown(self, request: Message) -> None:
        version = f"OUCH 5.0 ({self.revision})"
        raise PeerError(f"{request.type!a} is not an {version} message that a client may send")
