"""All that a client sends and answers, for telling whether a mutant differs from the original."""

import sys
from collections import defaultdict
from functools import cache
from unittest.mock import patch

import trio
import trio.testing
from msgspec.structs import asdict

from haltcross.gateway.endpoints import Endpoints, Login
from haltcross.gateway.network.taps import Tap
from haltcross.protocol import mold
from haltcross.protocol.errors import DecodeError
from haltcross.protocol.ouch import NAME_FIELDS
from haltcross.protocol.protocols import port_named
from haltcross.protocol.soup.packets import split
from haltcross.tools.certify.answers.questions import FEED_QUESTIONS
from support.mutating import FILES
from support.needs import CHECKOUT
from support.sitting import driver_with, sit
from support.wild_flow import WildFlow

WILD_SEEDS, WILD_MOVES = range(4), 250


class Trace(Tap):
    """Each distinct packet, and each question's last answer.

    Left out is what no exchange can fault: when and how often a packet comes, and which
    identifiers the client picks, which are numbered here in the order of their first use.
    """

    def __init__(self, notes_repairs):
        self._notes_repairs = notes_repairs
        self.requests, self.answers = set(), {}
        self.recovery = set()  # Logins, logouts and re-requests
        self._unread = defaultdict(bytes)
        self._names = {}

    def differs_from(self, other):
        shared = self.answers.keys() & other.answers.keys()
        return self.requests != other.requests or any(
            self.answers[key] != other.answers[key] for key in shared
        )

    def received(self, connection, data):
        bodies, self._unread[connection] = split(self._unread[connection] + data)
        self.recovery.update(body for body in bodies if body[:1] not in b"RU")

    def submitted(self, connection, messages):
        protocol = port_named(connection.port_name).protocol
        for data in messages:
            try:
                fields = asdict(protocol.decode(data, inbound=True))
            except DecodeError:
                continue  # The case fails.
            for name in filter(fields.__contains__, NAME_FIELDS):
                fields[name] = self._names.setdefault(fields[name], len(self._names))
            self.requests.add((data[:1], *fields.values()))

    def datagram(self, source, destination, data):
        is_request = (
            len(data) == 20 and mold.decode_header(data).message_count % mold.END_OF_SESSION
        )
        if is_request and self._notes_repairs:
            self.recovery.add(data)

    def listen(self, driver):
        put = driver.put

        async def noted(prompt):
            reply = await put(prompt)
            self.answers[prompt["text"], prompt["after"]] = reply.get("answer"), reply.get("knows")
            return reply

        driver.put = noted


def traced(trial, module):
    """The result, and the trace. Session names and OUCH 4.2 tokens come from the time of day."""
    trace = Trace("days" not in trial.tags)  # In a burst, what is lost depends on timing.
    trio._core._run._ALLOW_DETERMINISTIC_SCHEDULING = True
    trio._core._run._r.seed(0)
    with patch("time.time_ns", lambda: 1_800_000_000_123_456_789):
        opener = driver_with(trace.listen, module.Adapter)
        result = sit(trial, opener, searches=False, taps=[trace])
    return result, trace


def lines_run(work):
    """What `work` returns, and the client's lines that it ran."""
    files, lines = {str(CHECKOUT / file): file for file in FILES}, set()

    def on_line(frame, event, _):
        lines.add((files[frame.f_code.co_filename], frame.f_lineno))
        return on_line

    sys.settrace(lambda frame, *_: on_line if frame.f_code.co_filename in files else None)
    try:
        return work(), lines
    finally:
        sys.settrace(None)


@cache
def wild_streams():
    """Random days with every order type and procedure. No certification case made them."""
    return [WildFlow(seed).play(WILD_MOVES).streams() for seed in WILD_SEEDS]


def wild_answers(module):
    """The answers after each message of those days, which the client is handed directly."""
    endpoints = Endpoints("127.0.0.1", {"ouch50": 0, "itch": 0}, [Login("A", "x")], [])
    answers = []

    async def ask(adapter, question, **about):
        reply = await adapter.reply(
            {"id": 1, "do": "ask", "question": question, "after": 0} | about
        )
        answers.append(reply.get("answer", "error"))

    async def follow(feed, replies):
        adapter = module.Adapter(endpoints, None)
        client = adapter.client = adapter.make_client({"orders": None, "feed": "itch"})
        client.entry.soup.on_login(True)
        for n, data in enumerate(feed, 1):
            client.feed.soup.take(n, data)
            symbol = client.feed.books.symbol(int.from_bytes(data[1:3]))
            for question in FEED_QUESTIONS if data[:1] != b"I" or n % 100 == 0 else ():
                await ask(adapter, question, symbol=symbol, side=("buy", "sell")[n % 2])
        for n, data in enumerate(replies, 1):
            client.entry.soup.take(n, data)
            blotter = client.entry.blotter
            orders = [(o.open, o.filled, o.price, o.fills[-1:]) for o in blotter.orders.values()]
            answers.append((orders, dict(+blotter.positions), dict(-blotter.positions)))

    for feed, replies, *_ in wild_streams():
        trio.run(follow, feed, replies, clock=trio.testing.MockClock(autojump_threshold=0))
    return answers
