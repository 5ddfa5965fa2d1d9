"""A capture's order-entry connections, sorted into the exchange's sessions and accounts."""

import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal, NamedTuple

from ....engine.commands import MarketCommand
from ....engine.times import Time, parse_time
from ....gateway.captures.files import CaptureFile
from ....gateway.captures.timeline import Ends
from ....gateway.config.commands import read_command
from ....protocol.captures import Batch, Flow, Notice
from ....protocol.captures.history import TIMESTAMP
from ....protocol.message import Message, Unknown
from ....protocol.ouch import Accepted, Enter, order_names
from ..selection import decoded

FEED = "ITCH messages"

Port = tuple[str, str]  # The protocol and the username


@dataclass(eq=False)
class Link:
    """One connection."""

    flow: Flow
    protocol: str = ""  # Unknown while it has shown only what both versions share
    is_feed: bool = False
    has_login: bool = False
    is_refused: bool = False  # Its login
    has_gap: bool = False
    closes: bool = False
    first_event: int = 0
    last_event: int = 0
    accepted: dict[str, Message] = field(default_factory=dict)
    replies: dict[int, Message] = field(default_factory=dict)  # Those that have numbers
    entered: set[str] = field(default_factory=set)
    mentioned: set[str] = field(default_factory=set)
    first_parting: Message | None = None  # Of the cancels with reason Z that are its last words
    username: str = ""
    session: int = 0


class Event(NamedTuple):
    kind: Literal["request", "reply", "heartbeat", "packet", "close", "command", "time", "new feed"]
    link: Link | None = None
    message: Message | None = None
    data: bytes = b""
    sequence: int | None = None
    captured: int = 0
    command: MarketCommand | None = None
    time: Time | None = None  # A command's, or the latest on a recording's own copy of the feed


class OrderTraffic:
    def __init__(self, capture: CaptureFile) -> None:
        self.events: list[Event] = []
        self.notices: list[Notice] = []
        self._links: dict[int, Link] = {}
        self.lacks_inputs = False  # A recording has lost its start, or part of a command.
        self._copies: set[Flow] = set()
        self._http = b""
        for item in capture.items():
            if isinstance(item, Notice):
                self._note(item)
            elif item.protocol == "http":
                self._control(item)
            elif item.protocol == "itch50":
                capture.ledger.messages.set_aside(FEED, len(item.messages))
                self._feed(item)
            else:
                self._packets(item)
        self.lacks_inputs = self.lacks_inputs or bool(self._http)
        self._name_links()
        self._tell_sessions_apart()

    def _link(self, flow: Flow) -> Link:
        link = self._links.setdefault(flow.number, Link(flow, first_event=len(self.events)))
        link.flow, link.last_event = flow, len(self.events)
        return link

    def _note(self, notice: Notice) -> None:
        flow = notice.flow
        link = self._link(flow) if flow and flow.transport == "tcp" else None
        if link and notice.kind == "closed":
            link.closes = True
            self.events.append(Event("close", link))
            return
        self.notices.append(notice)
        if link and notice.kind == "gap":
            link.has_gap = True

    def _feed(self, batch: Batch) -> None:
        if batch.flow.transport == "tcp":
            self._link(batch.flow).is_feed = True
        elif batch.flow.is_own_copy:
            if batch.flow not in self._copies:
                self._copies.add(batch.flow)
                self.lacks_inputs = self.lacks_inputs or batch.sequence != 1
                self.events.append(Event("new feed"))
            if self.events[-1].kind == "time":
                self.events.pop()
            if batch.messages:
                time = int.from_bytes(batch.messages[-1][TIMESTAMP])
                self.events.append(Event("time", time=time))

    def _control(self, batch: Batch) -> None:
        """As `serve --record` writes them: each request, then its reply."""
        asked, self._http = self._http, batch.messages[0] * batch.inbound
        self.lacks_inputs = self.lacks_inputs or bool(asked) == batch.inbound
        if batch.inbound:
            return
        with suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
            request, reply = (
                json.loads(each.partition(b"\r\n\r\n")[2], parse_float=Decimal)
                for each in (asked, batch.messages[0])
            )
            command, time = read_command(request), parse_time(reply["time"])
            ours = command if isinstance(command, MarketCommand) else None
            self.events.append(Event("command", command=ours, time=time))

    def _packets(self, batch: Batch) -> None:
        link = self._link(batch.flow)
        if batch.protocol == "soup":
            if not batch.inbound:
                link.first_parting = None
                link.has_login = link.has_login or batch.messages[0][:1] == b"A"
                link.is_refused = link.is_refused or batch.messages[0][:1] == b"J"
                self.events.append(Event("heartbeat" if b"H" in batch.messages else "packet", link))
            return
        for each in decoded(batch):
            message = each.message
            message = message if isinstance(message, Message) else Unknown(each.data or b"?")
            if message.type != "S":
                link.protocol = batch.protocol
            (link.entered if isinstance(message, Enter) else link.mentioned).update(
                order_names(message)
            )
            if isinstance(message, Accepted):
                link.accepted[order_names(message)[0]] = message
            if each.sequence and not batch.inbound:
                link.replies[each.sequence] = message
            is_parting = message.type == "C" and getattr(message, "reason", "") == "Z"
            link.first_parting = (link.first_parting or message) if is_parting else None
            kind: Literal["request", "reply"] = "request" if batch.inbound else "reply"
            self.events.append(
                Event(kind, link, message, each.data, each.sequence, batch.time or 0)
            )

    def _name_links(self) -> None:
        """With no login, each is its own account, unless a later one goes on with its orders."""
        links = [link for link in self._links.values() if not (link.is_feed or link.is_refused)]
        protocols = {link.flow.server: link.protocol for link in links if link.protocol}
        nameless: list[Link] = []
        for link in links:
            link.protocol = link.protocol or protocols.get(link.flow.server, "")
            link.username = link.flow.username
            if link.username:
                strays = link.mentioned - link.entered
                for earlier in [each for each in nameless if _is_continued(each, link, strays)]:
                    earlier.username = link.username
                    nameless.remove(earlier)
            elif link.protocol:
                nameless.append(link)
        for number, link in enumerate(nameless, 1):
            link.username = f"#{number}"

    def _tell_sessions_apart(self) -> None:
        sessions: list[dict[Port, list[Link]]] = [{}]
        names: list[set[str]] = [set()]
        for link in self._links.values():
            if link.is_feed or not link.username:
                continue
            port, name = (link.protocol, link.username), link.flow.session
            having = [n for n, each in enumerate(sessions) if port in each]
            kin = [n for n in having if _is_same_session(sessions[n][port], link)]
            free = range(max(having, default=-1) + 1, len(sessions))
            named = [n for n in free if name in names[n]]
            link.session = (kin or named or free or [len(sessions)])[-1]
            if link.session == len(sessions):
                sessions.append({})
                names.append(set())
            if link.protocol:
                sessions[link.session].setdefault(port, []).append(link)
                names[link.session].add(name)

    def visits(self) -> dict[tuple[Ends, int], Link]:
        """By their ends, and how many connections had the same before."""
        found, counts = {}, Counter[Ends]()
        for link in self._links.values():
            ends = link.flow.client, link.flow.server
            found[ends, counts[ends]] = link
            counts[ends] += 1
        return found

    def sessions(self) -> list[list[Event]]:
        """A command belongs with the connections that come next, since only they can show it."""
        found: dict[int, list[Event]] = {}
        commands: list[Event] = []
        for event in self.events:
            if event.kind in ("command", "time"):
                commands.append(event)
            elif event.kind == "new feed":
                commands.clear()
            elif event.link and event.link.username and not event.link.is_feed:
                found.setdefault(event.link.session, []).extend([*commands, event])
                commands.clear()
        return list(found.values())


def _is_continued(earlier: Link, link: Link, strays: set[str]) -> bool:
    is_alike = (earlier.protocol, earlier.flow.client[0]) == (link.protocol, link.flow.client[0])
    is_at_odds = any(link.accepted.get(name, x) != x for name, x in earlier.accepted.items())
    if not is_alike or is_at_odds or earlier.last_event > link.first_event:
        return False
    return not strays.isdisjoint(earlier.entered)


def _is_same_session(links: list[Link], link: Link) -> bool:
    """By its name, by its replies where their numbers overlap, and by their times where not."""
    for other in links[:1] + links[-8:]:
        if link.flow.session != other.flow.session and link.flow.session and other.flow.session:
            return False
        if any(other.replies.get(n, reply) != reply for n, reply in link.replies.items()):
            return False
        if link.replies and other.replies:
            first, last = min(link.replies), max(other.replies)
            times = [getattr(x, "timestamp", 0) for x in (link.replies[first], other.replies[last])]
            if all(times) and first != last and (first > last) != (times[0] >= times[1]):
                return times[0] == times[1]
    return True
