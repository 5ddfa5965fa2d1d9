"""Records what a client sends and answers, to tell whether a mutant differs from the original."""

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
from haltcross.tools.harness.questions import FEED_QUESTIONS
from support.in_process import launcher, run_case
from support.mutating import FILES
from support.needs import CHECKOUT
from support.wild_flow import WildFlow

RANDOM_DAY_SEEDS = range(4)
RANDOM_DAY_MOVES = 250
MOLD_HEADER_BYTES = 20


class ClientTrace(Tap):
    """Each distinct packet that a client sent, and its last answer to each question.

    It leaves out what no exchange can fault: when and how often a packet comes, and which
    identifiers the client picks, which are numbered here in the order of their first use.
    """

    def __init__(self, records_rerequests):
        self._records_rerequests = records_rerequests
        self.requests = set()
        self.answers = {}
        self.recovery = set()  # Logins, logouts and re-requests
        self._unread = defaultdict(bytes)
        self._names = {}

    def differs_from(self, other):
        """Return whether the two sent other requests, or answered a question differently."""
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
            for name in NAME_FIELDS:
                if name in fields:
                    fields[name] = self._names.setdefault(fields[name], len(self._names))
            self.requests.add((data[:1], *fields.values()))

    def datagram(self, source, destination, data):
        if len(data) != MOLD_HEADER_BYTES or not self._records_rerequests:
            return
        if mold.decode_header(data).message_count not in (0, mold.END_OF_SESSION):  # A re-request
            self.recovery.add(data)

    def record_answers(self, program):
        """Patch a program so that its answers are recorded here."""
        put = program.send_prompt

        async def put_and_record(prompt):
            reply = await put(prompt)
            self.answers[prompt["text"], prompt["after"]] = reply.get("answer"), reply.get("knows")
            return reply

        program.send_prompt = put_and_record


def run_traced(trial, module):
    """Run one case against the client in `module`, and return its result and its trace.

    The time of day is fixed, since session names come from it.
    """
    trace = ClientTrace("days" not in trial.tags)  # In a burst, what is lost depends on timing.
    trio._core._run._ALLOW_DETERMINISTIC_SCHEDULING = True
    trio._core._run._r.seed(0)
    with patch("time.time_ns", lambda: 1_800_000_000_123_456_789):
        opener = launcher(trace.record_answers, module.Adapter)
        result = run_case(trial, opener, searches_feed=False, taps=[trace])
    return result, trace


def lines_run(work):
    """Call `work`, and return its result and the (file, line) pairs of the client that it ran."""
    files = {str(CHECKOUT / file): file for file in FILES}
    lines = set()

    def on_line(frame, event, _):
        lines.add((files[frame.f_code.co_filename], frame.f_lineno))
        return on_line

    sys.settrace(lambda frame, *_: on_line if frame.f_code.co_filename in files else None)
    try:
        return work(), lines
    finally:
        sys.settrace(None)


@cache
def random_day_streams():
    """Return the streams of random days with every order type and procedure, which no case made."""
    return [WildFlow(seed).play(RANDOM_DAY_MOVES).streams() for seed in RANDOM_DAY_SEEDS]


def answers_on_random_days(module):
    """Hand the client each message of the random days directly, and return its answers."""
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
            if data[:1] == b"I" and n % 100 != 0:  # Most messages are NOIIs, so only sample them.
                continue
            side = "sell" if n % 2 else "buy"
            for question in FEED_QUESTIONS:
                await ask(adapter, question, symbol=symbol, side=side)
        for n, data in enumerate(replies, 1):
            client.entry.soup.take(n, data)
            blotter = client.entry.blotter
            orders = [
                (order.open, order.filled, order.price, order.fills[-1:])
                for order in blotter.orders.values()
            ]
            answers.append((orders, dict(+blotter.positions), dict(-blotter.positions)))

    for feed, replies, *_ in random_day_streams():
        trio.run(follow, feed, replies, clock=trio.testing.MockClock(autojump_threshold=0))
    return answers
