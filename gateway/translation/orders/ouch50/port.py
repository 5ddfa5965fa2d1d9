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
from .mass_cancel import MassCancelIndex, OrderFilter
from .replies import Ouch50Replies
from .tokens import CHANNEL_SHIFT, NUMBER_MASK, split, token_of

ENTER_TYPE = ord("O")
ENTER_FIXED_BYTES = raw.unpacker(ouch50.EnterOrder).size
CACHED_TERMS_MAX = 256
SINCE_2025 = ouch50.MassCancel, ouch50.DisableOrderEntry, ouch50.EnableOrderEntry
# The requests that a Rejected can answer
REJECTABLE = ouch50.EnterOrder, ouch50.ReplaceOrder, *SINCE_2025

SYMBOLS = Memo(Alpha(8).read)

unpack_enter = raw.unpacker(ouch50.EnterOrder).unpack_from


def _refusing_an_appendage(handler: Callable[[Any], None], request: Any) -> None:
    """Pass a request to its handler, or raise `PeerError` for an appendage, which 2023 lacks."""
    if request.appendage is not None:
        raise PeerError(f"{type(request).__name__} has no appendage in the 2023 revision")
    handler(request)


class Ouch50Port(OrderPort[Ouch50Replies]):
    """One account's OUCH 5.0 port. `tokens.py` says how an order's token is made."""

    PROTOCOL = "ouch50"

    def __init__(
        self, scenario: Scenario, account: Account, engine: Engine, publish: Publish
    ) -> None:
        super().__init__(account, engine, publish, Ouch50Replies, scenario.ouch50_revision)
        self._highest_numbers: dict[int, int] = {}  # The last UserRefNum used, by channel
        self._mass_cancel_index = MassCancelIndex(self._open_and_held_orders)
        self._terms_cache: dict[object, terms.EntryTerms] = {}
        self._handlers: dict[type[Message], Callable[[Any], None]] = {
            ouch50.ReplaceOrder: self._replace_order,
            ouch50.CancelOrder: self._cancel_order,
            ouch50.ModifyOrder: self._modify_order,
            ouch50.MassCancel: self._mass_cancel,
            ouch50.DisableOrderEntry: self._switch_order_entry,
            ouch50.EnableOrderEntry: self._switch_order_entry,
            ouch50.AccountQuery: self._account_query,
            Unknown: self._refuse_unknown_type,
        }
        if self.revision == 2023:
            self.desk.may_grow = True
            self._handlers |= dict.fromkeys(SINCE_2025, self._refuse_unknown_type)
            for kind in (ouch50.CancelOrder, ouch50.ModifyOrder, ouch50.AccountQuery):
                self._handlers[kind] = partial(_refusing_an_appendage, self._handlers[kind])

    def receive(self, data: bytes) -> None:
        if len(data) >= ENTER_FIXED_BYTES and data[0] == ENTER_TYPE:
            self._enter_order(data)
        else:
            request = ouch50.decode_inbound(data)
            appendage = getattr(request, "appendage", None)
            if (
                appendage
                and self.revision > 2023
                and terms.channel_of(appendage) == terms.UNREADABLE
            ):
                self._refuse_unreadable_channel(getattr(request, "user_ref_num", 0), request)
            else:
                self._handlers[type(request)](request)

    def _refuse_unreadable_channel(self, number: int, request: Message) -> None:
        """Refuse a request whose UserRefIdx cannot be read.

        Our choice: with no channel to act on, it touches no order and uses up no number. A Rejected
        can only go out on channel 0, so none is sent if the request's number is in use there.
        """
        why = "its UserRefIdx is not one byte, has two values, or lies inside an overlong option"
        if isinstance(request, REJECTABLE) and self._is_unused(number):
            self._send_reject(number, Rejection("other", why, is_malformed=True), request)
        else:
            self.replies.ignore(number, why)
            self._report_lapse("malformed", number, why)

    def _index_changed_order(self, order: Order) -> None:
        if self._mass_cancel_index.shapes:
            self._mass_cancel_index.add(order)

    def _is_unused(self, token: Any) -> bool:
        number: int = token & NUMBER_MASK
        return number > self._highest_numbers.get(token >> CHANNEL_SHIFT, 0)

    def _mark_used(self, token: Any) -> None:
        """Record the channel's new highest number, and bookmark the stream now and then."""
        channel = token >> CHANNEL_SHIFT
        number = token & NUMBER_MASK
        self._highest_numbers[channel] = number
        bookmarks = self.replies.bookmarks_by_channel[channel]
        if number >= bookmarks.due:
            bookmarks.mark(number)

    def _ignore_resend(self, token: Any) -> None:
        highest = self._highest_numbers.get(token >> CHANNEL_SHIFT, 0)
        self.replies.ignore(
            token, f"taken for a resend, since a new number must be above {highest}"
        )

    def _enter_order(self, data: bytes) -> None:
        """Act on an Enter Order: ignore a resend, reject bad terms, or give it to the engine.

        Decoding the whole message would cost as much as matching it. So its fixed fields are
        unpacked raw, its terms come from a cache, and it is decoded only when something is unusual.
        """
        entry = unpack_enter(data)
        number, side, shares, symbol, price, tif, display, capacity, sweep, cross, _ = entry
        key = side, tif, display, capacity, sweep, cross, data[ENTER_FIXED_BYTES:]
        entry_terms = self._terms_cache.get(key) or self._read_terms(data, key)
        channel = entry_terms.channel
        token = number | (channel << CHANNEL_SHIFT) if channel else number
        if channel == terms.UNREADABLE:
            self._refuse_unreadable_channel(
                number, entry_terms.refused or ouch50.decode_inbound(data)
            )
            return
        if number <= self._highest_numbers.get(channel, 0):
            self._ignore_resend(token)
            request = cast(ouch50.EnterOrder, entry_terms.refused or ouch50.decode_inbound(data))
            self._report_if_token_reused(token, request)
            return
        self._highest_numbers[channel] = number  # As `_mark_used` does, without the call
        bookmarks = self.replies.bookmarks_by_channel[channel]
        if number >= bookmarks.due:
            bookmarks.mark(number)
        try:
            if entry_terms.rejection:
                raise TermsError(*entry_terms.rejection)
            stock = self._stock_if_admitted(entry_terms.firm, SYMBOLS[symbol])
        except TermsError as error:
            self._reject(token, error.rejection, entry_terms.refused or ouch50.decode_inbound(data))
            return
        limit = None if price in MARKET_PRICES else price
        order = Order(
            self.desk, token, stock, entry_terms.side, shares, limit, entry_terms.time_in_force,
            entry_terms.display, entry_terms.cross, entry_terms.firm, entry_terms.capacity,
            entry_terms.attributes,
        )  # fmt: skip
        outcome = self._engine.enter(order)
        if isinstance(answer := outcome[0], Accepted):
            self.replies.accepted(answer, entry, entry_terms.echo)
            if self._mass_cancel_index.shapes:
                self._mass_cancel_index.add(order)
        elif isinstance(answer, Rejected):
            self._reject(token, answer.rejection, ouch50.decode_inbound(data))
        self._publish(outcome)

    def _read_terms(self, data: bytes, key: object) -> terms.EntryTerms:
        """Check an Enter Order's terms and return them, and cache them under `key` if valid.

        Invalid terms come back with `rejection` set. A client sends the same few valid ones again
        and again, so each is checked only once.
        """
        request = cast(ouch50.EnterOrder, ouch50.decode_inbound(data))
        instructions = terms.instructions(request.appendage, self.revision)
        try:
            if instructions.rejection:
                raise TermsError(*instructions.rejection)
            is_sweep = terms.SWEEPS[request.intermarket_sweep]
            firm = self._authorized_firm(instructions.firm)
            own_firm = Option(Tag.FIRM, firm)  # A blank firm comes back as the account's own.
            echo = tuple(
                own_firm if option.tag == Tag.FIRM else option for option in instructions.echo
            )
            entry_terms = terms.EntryTerms(
                instructions.channel,
                SIDES[request.side],
                terms.TIMES_IN_FORCE[request.time_in_force],
                terms.DISPLAYS[request.display],
                CROSSES[request.cross_type],
                firm,
                terms.CAPACITIES[request.capacity],
                self._with_account_defaults(
                    instructions.attributes, firm, is_sweep, *instructions.settings
                ),
                encoded_tail(ouch50.Accepted, echo),
            )
        except TermsError as error:
            return terms.EntryTerms(
                instructions.channel, rejection=error.rejection, refused=request
            )
        if len(self._terms_cache) >= CACHED_TERMS_MAX:
            self._terms_cache.clear()
        self._terms_cache[key] = entry_terms
        return entry_terms

    def _replace_order(self, request: ouch50.ReplaceOrder) -> None:
        instructions = terms.instructions(request.appendage, self.revision, replacing=True)
        channel_bits = instructions.channel << CHANNEL_SHIFT
        old_token = request.orig_user_ref_num | channel_bits
        token = request.user_ref_num | channel_bits

        def make_replacement(old: Order) -> Order:
            if instructions.rejection:
                raise TermsError(*instructions.rejection)
            is_sweep = terms.SWEEPS[request.intermarket_sweep]
            side = SIDES[instructions.side] if instructions.side else old.side
            if (side == "buy") != old.is_buy:
                raise TermsError("side", "a replace cannot change between buying and selling")
            attributes = instructions.attributes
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
                self._with_account_defaults(attributes, old.firm, is_sweep, *instructions.settings),
            )

        acknowledge = partial(self.replies.replaced, request, instructions.echo)
        self._replace(request, old_token, token, make_replacement, acknowledge)

    def _cancel_order(self, request: ouch50.CancelOrder) -> None:
        self._cancel(token_of(request.user_ref_num, request.appendage), request.quantity)

    def _modify_order(self, request: ouch50.ModifyOrder) -> None:
        token = token_of(request.user_ref_num, request.appendage)
        self._modify(token, request.side, request.quantity)

    def _account_query(self, request: ouch50.AccountQuery) -> None:
        """Tell the client the next UserRefNum that is free on the request's channel."""
        channel = terms.channel_of(request.appendage)
        next_number = min(self._highest_numbers.get(channel, 0) + 1, NUMBER_MASK)
        token = token_of(next_number, request.appendage)
        self.replies.respond(ouch50.AccountQueryResponse, *split(token))

    def _mass_cancel(self, request: ouch50.MassCancel) -> None:
        """Answer a Mass Cancel, and cancel the orders that it names on every UserRefIdx.

        Our choice: the response goes before the cancels.
        """
        with self._using_number(request) as token:
            if token is None:
                return
            firm = self._authorized_firm(request.firm)
            options = terms.option_values(request.appendage, terms.MASS_CANCEL_TAGS)
            stock = self._listed_stock(request.symbol) if request.symbol else None
            side = SIDES[options[Tag.SIDE]] if Tag.SIDE in options else None
            fields = request.user_ref_num, firm, request.symbol, request.appendage
            self.replies.respond(ouch50.MassCancelResponse, *fields)
            wanted = OrderFilter(firm, stock, side, options.get(Tag.GROUP_ID))
            self._cancel_orders(self._mass_cancel_index.take(wanted), "user")

    def _switch_order_entry(
        self, request: ouch50.DisableOrderEntry | ouch50.EnableOrderEntry
    ) -> None:
        """Disable or enable new orders for a firm, and answer the request."""
        with self._using_number(request) as token:
            if token is None:
                return
            firm = self._authorized_firm(request.firm)
            terms.option_values(request.appendage, terms.CHANNEL_TAG)  # Raises for any other
            fields = request.user_ref_num, firm, request.appendage
            if isinstance(request, ouch50.DisableOrderEntry):
                self._disabled_firms.add(firm)
                self.replies.respond(ouch50.DisableResponse, *fields)
            else:
                self._disabled_firms.discard(firm)
                self.replies.respond(ouch50.EnableResponse, *fields)

    @contextmanager
    def _using_number(self, request: Any) -> Iterator[Token | None]:
        """Use up the request's number and yield its token, or log a resend and yield None.

        A `TermsError` that is raised inside the `with` block rejects the request.
        """
        token = token_of(request.user_ref_num, request.appendage)
        if not self._is_unused(token):
            self._ignore_resend(token)
            yield None
            return
        self._mark_used(token)
        try:
            yield token
        except TermsError as error:
            self._reject(token, error.rejection, request)

    def _refuse_unknown_type(self, request: Message) -> None:
        version = f"OUCH 5.0 ({self.revision})"
        raise PeerError(f"{request.type!a} is not an {version} message that a client may send")
