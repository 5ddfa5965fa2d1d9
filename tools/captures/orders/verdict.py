"""Compares a capture's replies with those of a fresh exchange."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import partial
from itertools import zip_longest

from ....engine.errors import InvalidError
from ....gateway.captures.files import CaptureFile, tell
from ....gateway.captures.recorded_scenario import recorded_scenario
from ....gateway.captures.timeline import timelines_in
from ....gateway.config.scenario import Scenario
from ....gateway.config.tables import show, suggest
from ....gateway.translation.describe import describe, printable, values
from ....protocol import ouch42, ouch50
from ....protocol.message import Message
from ....protocol.ouch import order_names
from .doubts import doubtful_orders
from .exact import follow_timeline
from .links import FEED, OrderTraffic, Port
from .rerun import bare_scenario, rerun
from .session import Input, RecordedSession

OUR_OWN = frozenset({"timestamp", "order_reference", "match_number", "secondary_order_reference"})
FROM_BEFORE = (
    "orders from before the capture began or from a gap, and those that they became or traded with"
)
QUERIES = "answers to account queries, which depend on orders from before the capture"
NO_TIMELINE = "it has no timeline that fits its packets, so the inputs' times were inferred"
NEVER_TAKEN = "requests that the exchange had not acted on when their connection ended"
ON_THE_WAY = "requests that may not have arrived before their connection ended"


@dataclass
class Verdict:
    differences: list[str] = field(default_factory=list)
    tally: Counter[str] = field(default_factory=Counter)
    left_out: Counter[str] = field(default_factory=Counter)


def report(capture: CaptureFile, scenario: Scenario | None, ignore: list[str]) -> int:
    """Prints the differences, and returns how many there are."""
    ignored, traffic = check_ignored(ignore), OrderTraffic(capture)
    own = recorded_scenario(capture.reader.comments, capture.name)
    kinds = Counter(event.kind for event in traffic.events)
    capture.ledger.check(kinds["request"] + kinds["reply"])
    for notice in [*traffic.notices, *capture.ledger.notices(FEED)]:
        print(f"{capture.name}: {tell(notice)}", file=sys.stderr)
    found = {RecordedSession(each, is_in_order=bool(own)): each for each in traffic.sessions()}
    sessions = [each for each in found if each.streams]
    timelines = timelines_in(capture.reader.comments) if own else []
    if not kinds["request"]:
        raise InvalidError(f"{capture.name}: it holds no OUCH request to replay")
    refused = sum(x.kind == "request" for x in traffic.events if x.link and x.link.is_refused)
    tally, left_out = Counter[str](), Counter({"requests behind a login that was refused": refused})
    for number, session in enumerate(sessions, 1):
        market = scenario or own or bare_scenario(session)
        streams = session.streams.values()
        is_lossy = any(each.has_gap or (each.skips_numbers and not own) for each in streams)
        if own and (traffic.lacks_inputs or not all(each.has_login for each in streams)):
            is_lossy = True
        if len(timelines) == len(sessions) and not is_lossy:
            events, timeline = found[session], timelines[number - 1]
            left_out[NEVER_TAKEN] += follow_timeline(session, events, traffic, timeline, market)
        judge = partial(_judge, session, market, bool(own), is_lossy, ignored)
        verdict = judge(set())
        if verdict.differences and not session.lengths and (lost := session.on_the_way()):
            verdict = min(verdict, judge(lost), key=lambda each: len(each.differences))
        if verdict.differences and own and not session.lengths:
            print(f"{capture.name}: {NO_TIMELINE}", file=sys.stderr)
        for text in verdict.differences:
            print(f"session {number}: " * (len(sessions) > 1) + text)
        tally.update(verdict.tally, differences=len(verdict.differences))
        left_out.update(verdict.left_out)
    lacks = [f"{reason}: {count:,}" for reason, count in (+left_out).items()]
    if not (tally["requests"] and tally["replies"]):
        why = f" ({'; '.join(lacks)})" * bool(lacks)
        raise InvalidError(f"{capture.name}: it holds no OUCH reply to compare with{why}")
    for text in lacks:
        print(f"Not compared: {text}")
    counts = f"{tally['requests']:,} requests, {tally['replies']:,} recorded replies"
    counts += f" in {len(sessions):,} sessions" * (len(sessions) > 1)
    print(f"{counts}; differences: {tally['differences'] or 'none'}")
    return tally["differences"]


def _judge(
    session: RecordedSession,
    scenario: Scenario,
    is_our_own: bool,
    is_lossy: bool,
    ignored: frozenset[str],
    lost: set[Input],
) -> Verdict:
    """As if the requests that are `lost` never reached the exchange."""
    verdict, skipped = Verdict(), set(lost)
    doubtful = set() if session.lengths else doubtful_orders(session)
    tally, left_out = verdict.tally, verdict.left_out
    left_out[FROM_BEFORE] += len(doubtful)

    def is_sound(port: Port, message: Message) -> bool:
        return not any((port, name) in doubtful for name in order_names(message))

    for number, each in enumerate(session.inputs):
        if each.port and each.message:
            if not is_sound(each.port, each.message):
                skipped.add(each)
            elif number >= session.streams[each.port].heard_after:
                left_out["requests after the server's last packet"] += 1
            elif each in lost:
                left_out[ON_THE_WAY] += 1
            else:
                tally["requests"] += 1
    ours = rerun(session, scenario, skipped)
    for port, stream in session.streams.items():
        is_late = is_lossy or stream.is_joined_late or any(each == port for each, _ in doubtful)
        # Our own numbers are the recording's, if it began with the session.
        skips_exactly = is_our_own and not (doubtful or is_lossy)
        last = max(stream.numbers, default=0) if skips_exactly else 0
        last = (session.lengths or {}).get(port, last)
        mine = [m for n, m in enumerate(ours[port], 1) if n in stream.numbers or n > last]
        theirs = [each for each in stream.replies if each.type != "S" and is_sound(port, each)]
        if is_late and not skips_exactly:  # The answer to a query depends on every earlier order.
            left_out[QUERIES] += sum(each.type == "Q" for each in theirs)
            theirs, mine = ([each for each in side if each.type != "Q"] for side in (theirs, mine))
        if is_lossy or (stream.skips_numbers and not skips_exactly):
            theirs, mine = _with_like_stories(theirs, mine, left_out)
        tally["replies"] += len(theirs)
        who = f"{port[0]} {printable(port[1])}"
        verdict.differences += [f"{who} {text}" for text in differences(theirs, mine, ignored)]
    return verdict


def _with_like_stories(
    recorded: list[Message], ours: list[Message], left_out: Counter[str]
) -> tuple[list[Message], list[Message]]:
    """Whatever was lost could explain a reply too many or too few, and any trade."""
    stories, alike = _stories(recorded, ours).values(), []
    for pair in stories:
        types = [[message.type for message in side] for side in pair]
        alike += [pair] * (types[0] == types[1] and "E" not in types[0])
    left_out["orders that may depend on something missing from the capture"] += len(stories) - len(
        alike
    )
    return [m for pair in alike for m in pair[0]], [m for pair in alike for m in pair[1]]


def _stories(
    recorded: list[Message], ours: list[Message]
) -> dict[str, tuple[list[Message], list[Message]]]:
    stories: dict[str, tuple[list[Message], list[Message]]] = defaultdict(lambda: ([], []))
    for side, replies in enumerate((recorded, ours)):
        for reply in replies:
            if reply.type != "S":
                names = order_names(reply)
                stories[f"order {printable(names[0])}" if names else "account"][side].append(reply)
    return stories


def differences(
    recorded: list[Message], ours: list[Message], ignored: frozenset[str]
) -> Iterator[str]:
    """Order by order, so that one surplus reply does not put all later ones out of step."""
    for name, (theirs, mine) in _stories(recorded, ours).items():
        letters = SequenceMatcher(None, [m.type for m in theirs], [m.type for m in mine])
        for _, a, b, c, d in letters.get_opcodes():
            for old, new in zip_longest(theirs[a:b], mine[c:d]):
                yield from (f"{name}: {text}" for text in _compare(old, new, ignored | OUR_OWN))


def _compare(old: Message | None, new: Message | None, ignored: frozenset[str]) -> Iterator[str]:
    if old is None or new is None or type(old) is not type(new):
        was, now = (describe(each) if each else "nothing" for each in (old, new))
        yield f"recorded {was}; now {now}"
        return
    before, after = (v | (v.pop("appendage", None) or {}) for v in (values(old), values(new)))
    for name in before | after:
        if name not in ignored and before.get(name) != after.get(name):
            change = f"recorded {before.get(name)!a}, now {after.get(name)!a}"
            yield f"{type(old).__name__}.{name}: {change}"


def check_ignored(names: list[str]) -> frozenset[str]:
    kinds = [*ouch50.OUTBOUND.values(), *ouch42.OUTBOUND.values()]
    known = {name for kind in kinds for name in kind.__struct_fields__} - {"appendage"}
    known |= {tag.name.lower() for tag in ouch50.Tag}
    if unknown := next((name for name in names if name not in known), None):
        raise InvalidError(f"--ignore {show(unknown)} is no reply's field{suggest(unknown, known)}")
    return frozenset(names)
