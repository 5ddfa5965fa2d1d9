"""One account's requests, each against what the program had been told when it sent it."""

from bisect import bisect_left
from collections import Counter
from typing import NamedTuple

from ....gateway.translation.describe import describe
from ....gateway.translation.stream import Stream
from ....protocol import ouch
from ....protocol.captures.detect import decode
from ....protocol.message import Message
from ....protocol.ouch import order_names

NEW_ORDERS, CHANGES = "OU", "XUM"  # In both OUCH versions


class Sent(NamedTuple):
    at: float
    request: Message
    name: str  # The newest that it bears


class Stale(NamedTuple):
    """A request for an order whose end had already been delivered."""

    at: float
    seconds: float  # Since then
    evidence: list[str]


def likenesses(entry: Message) -> list[tuple[object, ...]]:
    """The ways in which one Enter can be seen to be another over again."""
    assert isinstance(entry, ouch.Enter)
    terms = entry.side, entry.quantity, entry.symbol, entry.price
    own_name = getattr(entry, "cl_ord_id", "")
    return [terms, *[(*terms, own_name)] * bool(own_name)]


class Ledger:
    def __init__(self, protocol: str, stream: Stream) -> None:
        self.protocol, self.stream = protocol, stream
        self.sent: list[Sent] = []  # Resends too
        self.replies: list[Message] = []  # Reply N is at index N - 1.
        self.stale: list[Stale] = []
        self.strangers: list[Message] = []  # Changes to orders that it never entered
        self.entries: dict[str, ouch.Enter] = {}  # The first of each name
        self.habits: set[tuple[object, ...]] = set()  # Repeated though it had had an answer
        self.changes = 0
        # How long it went on sending them, once a fill or a reject had ended an order
        self.seconds_after_surprise = 0.0
        self._first_surprise: int | None = None
        self._open = Counter[str]()
        self._answered: dict[str, int] = {}  # By name, the reply's number
        self._died: dict[str, int] = {}
        self._told: list[tuple[int, float]] = []  # Up to which reply it had been sent, and when
        self._latest_like: dict[tuple[object, ...], Sent] = {}
        self._logged_in_at = 0.0
        self._seen: set[bytes] = set()
        self._named: set[str] = set()

    def delivered(self, number: int, now: float) -> None:
        if number > self.last_delivered:
            self._told.append((number, now))

    @property
    def last_delivered(self) -> int:
        return self._told[-1][0] if self._told else 0

    def rewind(self, first: int, now: float) -> None:
        """A login from `first` shows that what came after may never have arrived."""
        kept, self._logged_in_at = self.told_at(first - 1), now
        del self._told[bisect_left(self._told, (first,)) :]
        self.delivered(first - 1, now if kept is None else kept)

    def told_at(self, number: int | None) -> float | None:
        index = bisect_left(self._told, (number,)) if number else len(self._told)
        return self._told[index][1] if index < len(self._told) else None

    def _knew_of(self, entry: Sent) -> bool:
        """Whether it had been answered, and not merely by the replay after a drop."""
        told = self.told_at(self._answered.get(entry.name))
        return told is not None and not entry.at < self._logged_in_at <= told

    def catch_up(self) -> None:
        for data in self.stream.messages(len(self.replies) + 1):
            self.replies.append(reply := decode(self.protocol, False, data))
            if names := order_names(reply):
                self._apply(reply, names[0], names[-1])

    def _apply(self, reply: Message, name: str, old_name: str) -> None:
        self._answered.setdefault(name, len(self.replies))
        self._named.add(name)
        if isinstance(reply, ouch.Acknowledgement):
            self._open[old_name] = 0
            self._open[name] = 0 if reply.order_state == "D" else reply.quantity
        elif isinstance(reply, ouch.Executed | ouch.Canceled):
            self._open[name] -= reply.quantity
        elif isinstance(reply, ouch.AiqCanceled):
            self._open[name] -= reply.decrement_shares
        elif isinstance(reply, ouch.Modified):
            self._open[name] = reply.quantity
        elif not isinstance(reply, ouch.Rejected):
            return
        for each in (old_name, name):
            if self._open[each] <= 0:
                self._died.setdefault(each, len(self.replies))
                if reply.type in "EJ":
                    self._first_surprise = self._first_surprise or len(self.replies)

    def requested(self, data: bytes, request: Message, now: float) -> None:
        if not (names := order_names(request)):
            return
        self.sent.append(sent := Sent(now, request, names[0]))
        if data in self._seen:  # OUCH lets any request be sent again.
            return
        self._seen.add(data)
        self.catch_up()
        if request.type in CHANGES:
            self._judge_change(request, names[-1], now)
        if (
            isinstance(request, ouch.Enter)
            and self.entries.setdefault(sent.name, request) is request
        ):
            for likeness in likenesses(request):
                if (earlier := self._latest_like.get(likeness)) and self._knew_of(earlier):
                    self.habits.add(likeness)
                self._latest_like[likeness] = sent
        if request.type in NEW_ORDERS:
            self._named.add(sent.name)

    def _judge_change(self, request: Message, name: str, now: float) -> None:
        self.changes += 1
        if (surprised := self.told_at(self._first_surprise)) is not None:
            self.seconds_after_surprise = max(self.seconds_after_surprise, now - surprised)
        if name not in self._named:
            self.strangers.append(request)
        elif (told := self.told_at(number := self._died.get(name))) is not None:
            assert number
            lines = [
                f"#{number} {describe(self.replies[number - 1])}",
                f"{now - told:.2f} s after that was delivered: {describe(request)}",
            ]
            self.stale.append(Stale(now, now - told, lines))
