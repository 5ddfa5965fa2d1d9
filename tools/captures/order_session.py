"""What a capture shows of an order-entry session."""

import json
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal

from ...engine.commands import MarketCommand
from ...engine.errors import InvalidError
from ...engine.times import NEVER, Time, parse_time
from ...gateway.captures.files import CaptureFile
from ...gateway.captures.recorder import recorded_scenario
from ...gateway.config.commands import read_command
from ...protocol.captures import Batch, Flow, Notice
from ...protocol.message import Message, Unknown
from ...protocol.ouch import order_names
from .selection import decoded

Port = tuple[str, str]  # The protocol and the username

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
UNHEARD_MAX = 1_000_000


@dataclass
class Input:
    """A request, an operator's command, or with neither a disconnect."""

    port: Port | None = None
    request: bytes | None = None
    command: MarketCommand | None = None
    time: Time | None = None  # From its answer, if it had one
    earliest: Time = 0  # The latest timestamp that had been sent before it


@dataclass
class Stream:
    replies: list[Message] = field(default_factory=list)
    last_sequence: int = 0
    heard_after: int = 0  # How many inputs came before the server's last packet
    unheard: set[int] = field(default_factory=set)  # Sequence numbers that a login skipped
    connections: set[object] = field(default_factory=set)


class RecordedSession:
    def __init__(self, capture: CaptureFile) -> None:
        self.inputs: list[Input] = []
        self.streams: dict[Port, Stream] = defaultdict(Stream)
        self.symbols: dict[str, None] = {}
        self.symbol_of: dict[str, str] = {}  # By the order's name
        self.notices: list[Notice] = []
        self._ports: dict[object, Port] = {}  # By the client's address
        self._unanswered: dict[tuple[Port, str, str], deque[Input]] = defaultdict(deque)
        self._latest: Time = 0
        self._http = b""
        for item in capture.items():
            if isinstance(item, Notice):
                self._note(item)
            elif item.protocol == "http":
                self._control(item)
            elif item.protocol.startswith("ouch"):
                self._orders(item)
            elif not item.inbound and (port := self._ports.get(item.flow.client)):
                self.streams[port].heard_after = len(self.inputs)
        self._settle_times()
        self.scenario = recorded_scenario(capture.reader.comments, capture.name)
        if not any(each.request for each in self.inputs):
            raise InvalidError(f"{capture.name}: it holds no OUCH request to replay")

    def _port(self, protocol: str, flow: Flow) -> Port:
        if flow.username or flow.client not in self._ports:  # With no login, it is its own account.
            self._ports[flow.client] = protocol, flow.username or f"#{len(self._ports) + 1}"
        port = self._ports[flow.client]
        self.streams[port].connections.add(flow.client)
        return port

    def _note(self, notice: Notice) -> None:
        if notice.kind != "closed":
            self.notices.append(notice)
        elif notice.flow and (port := self._ports.get(notice.flow.client)):
            self.streams[port].connections.discard(notice.flow.client)
            if not self.streams[port].connections:
                self.inputs.append(Input(port, earliest=self._latest))
                self._unanswered[port, "", "Z"] = deque(self.inputs[-1:])

    def _control(self, batch: Batch) -> None:
        """As `serve --record` writes them: each request, then its reply."""
        if batch.inbound:
            self._http = batch.messages[0]
            return
        with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
            request, reply = (
                json.loads(each.partition(b"\r\n\r\n")[2], parse_float=Decimal)
                for each in (self._http, batch.messages[0])
            )
            command, time = read_command(request), parse_time(reply["time"])
            ours = command if isinstance(command, MarketCommand) else None
            self.inputs.append(Input(command=ours, time=time))

    def _orders(self, batch: Batch) -> None:
        port = self._port(batch.protocol, batch.flow)
        stream = self.streams[port]
        for each in decoded(batch):
            message = (
                each.message if isinstance(each.message, Message) else Unknown(each.data or b"?")
            )
            names = order_names(message) or [""]
            if batch.inbound:
                self.inputs.append(Input(port, each.data, earliest=self._latest))
                for letter in ANSWERS.get(message.type, ""):
                    self._unanswered[port, names[-(letter == "C")], letter].append(self.inputs[-1])
                if symbol := getattr(message, "symbol", None):
                    self.symbols[symbol], self.symbol_of[names[0]] = None, symbol
                continue
            stream.heard_after = len(self.inputs)
            if each.sequence is not None:
                if each.sequence <= stream.last_sequence:
                    continue
                stream.unheard.update(range(stream.last_sequence + 1, each.sequence)[-UNHEARD_MAX:])
                stream.last_sequence = each.sequence
            stream.replies.append(message)
            reason = getattr(message, "reason", "U") if message.type == "C" else "U"
            key = (port, names[0], message.type) if reason == "U" else (port, "", reason)
            self._latest = max(self._latest, getattr(message, "timestamp", 0))
            waiting = self._unanswered.get(key)
            while waiting and (cause := waiting.popleft()):
                if cause.time is None:
                    cause.time = each.time
                    break

    def _settle_times(self) -> None:
        """An unanswered input ran after all that was sent before it. None ran after the next."""
        following = NEVER
        for each in reversed(self.inputs):
            if each.time is not None:
                following = each.time = min(each.time, following)
            elif each.earliest:
                each.time = min(each.earliest, following)
