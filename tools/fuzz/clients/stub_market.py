"""Just enough of a market for a program to start trading: an opening, ticks, and answers."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, TypeVar

from ....engine.listing import Listing
from ....engine.prices import CENT, nearest_tick
from ....engine.times import at
from ....protocol import itch, ouch, ouch42, ouch50
from ....protocol.codec import encode
from ....protocol.message import Message, fields
from ....protocol.ouch import order_names
from ..cases.composer import LOT, PRICE

NOW = at(10)
FIRST_NUMBER = 3 << 29  # Of its order references and matches, which no case reaches
BOOKS_MAX, LEVELS = 20, 3

M = TypeVar("M", bound=Message)


def _itch(kind: Callable[..., M], locate: int, *values: object) -> M:
    return kind(locate, 0, NOW, *values)


def filler(port: str) -> bytes:
    """A message that changes nothing. On OUCH it is also the opening."""
    if port.startswith("ouch"):
        return encode(ouch50.SystemEvent(NOW, "S"))
    return encode(_itch(itch.SystemEvent, 0, "Q"))


class LiveFeed:
    def __init__(self, listings: Sequence[Listing]) -> None:
        self._listings, self._numbers, self._ticks = listings, count(FIRST_NUMBER), count()
        self.opening = [encode(each) for each in self._open()]

    def _open(self) -> list[Message]:
        said: list[Message] = [_itch(itch.SystemEvent, 0, "O")]
        for locate, x in enumerate(self._listings, 1):
            terms = x.market_category, x.financial_status, x.lot, "N", "C", "Z", "P", "N", "N"
            said.append(_itch(itch.StockDirectory, locate, x.symbol, *terms, "1", "N", 0, "N"))
            said.append(_itch(itch.TradingAction, locate, x.symbol, "T", " ", ""))
        said += [_itch(itch.SystemEvent, 0, code) for code in "SQ"]
        for locate in range(1, min(len(self._listings), BOOKS_MAX) + 1):
            said += [self._add(locate, side, 2 + n) for side in "BS" for n in range(LEVELS)]
        return said

    def _add(self, locate: int, side: str, cents_away: int) -> itch.AddOrder:
        listing = self._listings[locate - 1]
        price = (listing.base_price or PRICE) + cents_away * CENT * (1 if side == "S" else -1)
        terms = side, 5 * LOT, listing.symbol, nearest_tick(max(price, 1))
        return _itch(itch.AddOrder, locate, next(self._numbers), *terms)

    def tick(self) -> list[bytes]:
        """A better quote, a trade against it, and its end."""
        turn, is_sale = divmod(next(self._ticks), 2)
        locate = 1 + turn % min(len(self._listings), BOOKS_MAX)
        order = self._add(locate, "S" if is_sale else "B", 1)
        trade = _itch(itch.OrderExecuted, locate, order.order_reference, LOT, next(self._numbers))
        return [
            encode(x)
            for x in (order, trade, _itch(itch.OrderDelete, locate, order.order_reference))
        ]


class Desk:
    """Accepts, replaces and cancels the client's own orders on one port. None is ever filled."""

    def __init__(self, port: str) -> None:
        self.latest: ouch.Enter | None = None
        self._is_50 = port == "ouch50"
        self._open: dict[str, Message] = {}  # By name, each one's acknowledgement
        self._names: set[str] = set()
        self._next_number = 1

    def answer(self, request: Message) -> Message | None:
        if isinstance(request, ouch50.AccountQuery):
            return ouch50.AccountQueryResponse(NOW, self._next_number)
        names = order_names(request)
        if (
            isinstance(request, ouch.Cancel)
            and (order := self._open.get(names[0]))
            and not request.quantity
        ):
            assert isinstance(order, ouch.Acknowledgement)
            del self._open[names[0]]
            canceled = ouch50.Canceled if self._is_50 else ouch42.Canceled
            return _made(canceled, [request], quantity=order.quantity, reason="U")
        if request.type not in "OU" or names[0] in self._names:
            return None
        ours: dict[str, Any] = {"order_reference": len(self._names) + 1, "order_state": "L"}
        if isinstance(request, ouch.Enter):
            accepted = ouch50.Accepted if self._is_50 else ouch42.Accepted
            self.latest, reply = request, _made(accepted, [request], **ours)
        elif old := self._open.pop(names[-1], None):
            ours |= {"token": names[0], "previous_token": names[-1]}
            reply = _made(
                ouch50.Replaced if self._is_50 else ouch42.Replaced, [request, old], **ours
            )
        else:
            return None
        self._names.add(names[0])
        self._open[names[0]] = reply
        number = getattr(request, "user_ref_num", 0)
        self._next_number = min(max(self._next_number, number + 1), 2**32 - 1)
        return reply


def _made(kind: type[Message], sources: list[Message], **ours: object) -> Message:
    """Each field is ours, or else that of the first source that has it."""
    values: dict[str, Any] = {}
    for name, _, _ in fields(kind):
        for source in reversed(sources):
            values |= {name: getattr(source, name)} if hasattr(source, name) else {}
        values |= {name: ours[name]} if name in ours else {}
    return kind(**values | {"timestamp": NOW})
