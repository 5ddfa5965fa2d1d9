"""One session of a capture, as inputs to run again and replies to expect."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import accumulate, takewhile

from ....engine.commands import MarketCommand
from ....engine.times import NEVER, SECOND, Time
from ....protocol.message import Message
from ....protocol.ouch import order_names
from .links import Event, Link, Port

# The replies that can be the first answer to a request, by the request's letter
ANSWERS = {
    "O": "AJ",
    "U": "UJC",
    "X": "CPI",
    "M": "M",
    "N": "N",
    "Q": "Q",
    "C": "XJ",
    "D": "GJ",
    "E": "KJ",
}
OVERTAKING_MAX = SECOND  # A tap with a port for each direction can store a reply first.
CROSSING_MAX = SECOND  # A message that comes this long after a request left after it arrived.

Key = tuple[Port, str, str]  # An order's name and a reply's letter


@dataclass(eq=False)
class Input:
    """A request, an operator's command, or with neither a disconnect."""

    port: Port | None = None
    request: bytes | None = None
    message: Message | None = None
    command: MarketCommand | None = None
    time: Time | None = None  # From its answer, if it had one
    earliest: Time = 0  # The latest timestamp that had been sent before it
    link: Link | None = None  # A request's
    is_answered: bool = False
    is_doubtful: bool = False  # A disconnect that may have left another login on the port


@dataclass
class Stream:
    replies: list[Message] = field(default_factory=list)
    numbers: dict[int, Message] = field(default_factory=dict)  # The replies that have one
    heard_after: int = 0  # How many inputs came before the server's last packet
    early_replies: int | None = None  # How many came before its first request
    is_joined_late: bool = False
    has_login: bool = True
    has_gap: bool = False

    def sort(self) -> None:
        """A later login may ask for what an earlier one skipped."""
        if len(self.numbers) == len(self.replies):
            self.replies = [self.numbers[n] for n in sorted(self.numbers)]

    @property
    def skips_numbers(self) -> bool:
        return bool(self.numbers) and max(self.numbers) - min(self.numbers) >= len(self.numbers)


class RecordedSession:
    def __init__(self, events: list[Event], *, is_in_order: bool) -> None:
        """If it `is_in_order`, the inputs stand as the exchange took them."""
        self.inputs: list[Input] = []
        self.streams: dict[Port, Stream] = {}
        self.symbols: dict[str, None] = {}
        self.symbol_of: dict[str, str] = {}  # By the order's name
        self.lengths: dict[Port, int] | None = None  # Of the whole streams, if a timeline says
        self._unanswered: dict[Key, deque[Input]] = defaultdict(deque)
        self._unasked: dict[Key, deque[Event]] = defaultdict(deque)
        self._open: dict[str, set[Link]] = defaultdict(set)  # By username
        self._on_the_way: dict[Link, deque[tuple[int, Input]]] = defaultdict(deque)
        self._is_in_order = is_in_order
        self._latest: Time = 0
        for event in events:
            self._take(event)
        for stream in self.streams.values():
            stream.sort()
        self._settle_times()
        if not is_in_order:
            self._sort_by_time()

    def on_the_way(self) -> set[Input]:
        """Each connection's last requests, where nothing shows that the exchange took them."""
        return {
            request
            for queue in self._on_the_way.values()
            for _, request in takewhile(lambda each: not each[1].is_answered, reversed(queue))
        }

    def _take(self, event: Event) -> None:
        if event.kind == "time":
            self._latest = max(self._latest, event.time or 0)
            return
        if not (link := event.link):
            self.inputs.append(Input(command=event.command, time=event.time))
            return
        if event.kind == "close":
            self._close(link)
            return
        if link.protocol or link.has_login:
            self._open[link.username].add(link)
        if not link.protocol:
            return
        port = link.protocol, link.username
        if port not in self.streams:
            is_late = not link.has_login or min(link.replies, default=1) > 1
            self.streams[port] = Stream(is_joined_late=is_late, has_login=link.has_login)
        stream = self.streams[port]
        stream.has_gap = stream.has_gap or link.has_gap
        queue = self._on_the_way[link]
        if event.kind == "request":
            self._request(port, stream, event)
            queue.append((event.captured, self.inputs[-1]))
            return
        stream.heard_after = len(self.inputs)
        if event.kind == "heartbeat":
            queue.clear()
        elif event.kind == "reply":
            # A recording of ours may bear market time, where a second can be no time at all.
            while queue and event.captured - queue[0][0] > CROSSING_MAX and not self._is_in_order:
                queue.popleft()
            self._reply(port, stream, event)

    def _close(self, link: Link) -> None:
        """An idle login may be to either order port, or to neither."""
        others = self._open[link.username]
        if link not in others:
            return
        others.remove(link)
        protocols = {other.protocol for other in others}
        for port in self.streams:
            if (
                port[1] == link.username
                and link.protocol in (port[0], "")
                and port[0] not in protocols
            ):
                is_doubtful = not link.protocol or "" in protocols
                self.inputs.append(Input(port, earliest=self._latest, is_doubtful=is_doubtful))
                self._unanswered[port, "", "Z"].appendleft(self.inputs[-1])

    def _request(self, port: Port, stream: Stream, event: Event) -> None:
        assert event.message
        names = order_names(event.message) or [""]
        request = Input(port, event.data, event.message, earliest=self._latest, link=event.link)
        self.inputs.append(request)
        if stream.early_replies is None:
            stream.early_replies = len(stream.replies)
        if symbol := getattr(event.message, "symbol", None):
            self.symbols[symbol], self.symbol_of[names[0]] = None, symbol
        for letter in ANSWERS.get(event.message.type, ""):
            key = port, names[-(letter == "C")], letter
            early = self._unasked.get(key)
            while early and event.captured - early[0].captured > OVERTAKING_MAX:
                early.popleft()
            if early:
                _answer(request, early.popleft())
                stream.heard_after = len(self.inputs)
                return
            self._unanswered[key].append(request)

    def _reply(self, port: Port, stream: Stream, event: Event) -> None:
        message = event.message
        assert message
        if event.sequence in stream.numbers:
            return
        if event.sequence:
            stream.numbers[event.sequence] = message
        stream.replies.append(message)
        reason = getattr(message, "reason", "U") if message.type == "C" else "U"
        name = (order_names(message) or [""])[0]
        key = (port, name, message.type) if reason == "U" else (port, "", reason)
        self._latest = max(self._latest, getattr(message, "timestamp", 0))
        waiting = self._unanswered[key]
        if (link := event.link) and link.closes and link.first_parting is message and not waiting:
            # The client has hung up, but the capture shows that after the exchange's answer.
            self.inputs.append(Input(port))
            waiting.append(self.inputs[-1])
            stream.heard_after = len(self.inputs)
        while waiting and (cause := waiting.popleft()):
            if cause.earliest > getattr(message, "timestamp", 0) and reason == "Z" and waiting:
                continue
            # Our own replies leave at once, so one that comes after a reconnection is the resend's.
            is_gone = cause.link and cause.link not in self._open[port[1]]
            if self._is_in_order and is_gone and waiting and event.link is waiting[-1].link:
                continue
            if not cause.is_answered:
                _answer(cause, event)
                if reason == "Z":
                    waiting.clear()
                return
        if reason == "U":
            self._unasked[key].append(event)

    def _settle_times(self) -> None:
        """An unanswered input ran after all that was sent before it. None ran after the next."""
        following: dict[Port | None, Time] = defaultdict(lambda: NEVER)
        for each in reversed(self.inputs):
            queue = None if self._is_in_order else each.port
            if each.time is not None:
                following[queue] = each.time = min(each.time, following[queue])
            elif each.earliest:
                each.time = min(each.earliest, following[queue])

    def _sort_by_time(self) -> None:
        """Requests on two connections need not reach the exchange in the order of the capture."""
        latest: dict[Port | None, Time] = {}
        times = {}
        for each in self.inputs:
            times[each] = latest[each.port] = max(latest.get(each.port, 0), each.time or 0)
        before, self.inputs = self.inputs, sorted(self.inputs, key=times.__getitem__)
        places = {each: number for number, each in enumerate(self.inputs, 1)}
        reached = [0, *accumulate(map(places.__getitem__, before), max)]
        for stream in self.streams.values():
            stream.heard_after = reached[stream.heard_after]


def _answer(request: Input, reply: Event) -> None:
    request.is_answered, request.time = True, getattr(reply.message, "timestamp", None)
