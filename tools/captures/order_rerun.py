"""A recorded session, run again."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import zip_longest

from msgspec.structs import replace

from ...engine.errors import CommandError, InvalidError
from ...engine.listing import SYMBOLS_MAX, Listing
from ...engine.times import LAST_INSTANT
from ...gateway.captures.backdrop import backdrop_of
from ...gateway.captures.files import CaptureFile, tell
from ...gateway.config.scenario import Account, Scenario
from ...gateway.config.tables import show, suggest
from ...gateway.sequencing.sequencer import Sequencer
from ...gateway.translation.describe import describe, printable, values
from ...protocol import ouch42, ouch50
from ...protocol.captures.detect import decode
from ...protocol.errors import PeerError
from ...protocol.message import Message
from ...protocol.ouch import order_names
from .order_session import Port, RecordedSession

OUR_OWN = frozenset({"timestamp", "order_reference", "match_number", "secondary_order_reference"})


def report(capture: CaptureFile, scenario: Scenario | None, ignore: list[str]) -> int:
    """Prints the differences, and returns how many there are."""
    ignored, session, count = check_ignored(ignore), RecordedSession(capture), 0
    for notice in session.notices:
        print(f"{capture.name}: {tell(notice)}", file=sys.stderr)
    recorded = sum(reply.type != "S" for each in session.streams.values() for reply in each.replies)
    if not recorded:
        raise InvalidError(f"{capture.name}: it holds no OUCH reply to compare with")
    ours = rerun(session, scenario or session.scenario or bare_scenario(session))
    for (protocol, username), stream in session.streams.items():
        for text in differences(stream.replies, ours[protocol, username], ignored):
            print(f"{protocol} {printable(username)} {text}")
            count += 1
    requests = sum(each.request is not None for each in session.inputs)
    print(f"{requests:,} requests, {recorded:,} recorded replies; differences: {count or 'none'}")
    return count


def bare_scenario(session: RecordedSession) -> Scenario:
    """An empty market that lists every symbol that the capture does not show to be unlisted."""
    replies = [reply for stream in session.streams.values() for reply in stream.replies]
    times = [each.time for each in session.inputs if each.time is not None]
    accepted = {getattr(reply, "symbol", None) for reply in replies}
    refused = {
        session.symbol_of.get(name)
        for reply in replies
        if _is_bad_symbol(reply)
        for name in order_names(reply)
    }
    symbols = [symbol for symbol in session.symbols if symbol in accepted or symbol not in refused]
    return Scenario(
        start=min(min(times), LAST_INSTANT) if times else Scenario().start,
        symbols=tuple(Listing(symbol=symbol) for symbol in symbols[:SYMBOLS_MAX]),
        accounts=(),
    )


def _is_bad_symbol(reply: Message) -> bool:
    is_reject = isinstance(reply, ouch50.Rejected | ouch42.Rejected)
    return is_reject and values(reply)["reason"] in (ouch50.RejectReason.INVALID_SYMBOL, "S")


def rerun(session: RecordedSession, scenario: Scenario) -> dict[Port, list[Message]]:
    """Each input runs at the market time of its recorded answer."""
    strangers = {name: None for _, name in session.streams if not scenario.account(name)}
    accounts = scenario.accounts + tuple(Account(username=name, password="") for name in strangers)
    sequencer = Sequencer(replace(scenario, accounts=accounts), backdrop=backdrop_of(scenario))
    ports = {(kind, name.upper()): port for (kind, name), port in sequencer.ports.items()}
    heard: dict[Port, int] = {}

    def advance(time: int | None) -> None:
        sequencer.advance(min(max(time or 0, sequencer.market.now), LAST_INSTANT))

    advance(scenario.start)
    stops = defaultdict(list)
    for name, stream in session.streams.items():
        stops[stream.heard_after].append(name)
    for number, each in enumerate([*session.inputs, None]):
        for name in stops[number]:  # What came after its last packet, the capture cannot judge.
            replies = session.streams[name].replies
            advance(getattr(replies[-1], "timestamp", None) if replies else None)
            heard[name] = ports[name].stream.last
        if each is None:
            break
        advance(each.time)
        with suppress(PeerError, CommandError):
            if each.command:
                sequencer.run(each.command)
            elif each.port and each.request is not None:
                sequencer.submit(ports[each.port], [each.request])
            elif each.port and ports[each.port].account.cancel_on_disconnect:
                sequencer.cancel_on_disconnect(ports[each.port])
    return {
        name: [
            decode(name[0], False, data)
            for number, data in enumerate(ports[name].stream.messages(), 1)
            if number <= heard[name] and not (session.scenario and number in stream.unheard)
        ]
        for name, stream in session.streams.items()
    }


def differences(
    recorded: list[Message], ours: list[Message], ignored: frozenset[str]
) -> Iterator[str]:
    """Order by order, so that one surplus reply does not put all later ones out of step."""
    stories: dict[str, tuple[list[Message], list[Message]]] = defaultdict(lambda: ([], []))
    for side, replies in enumerate((recorded, ours)):
        for reply in replies:
            if reply.type != "S":
                names = order_names(reply)
                stories[f"order {printable(names[0])}" if names else "account"][side].append(reply)
    for name, (theirs, mine) in stories.items():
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
    for field in before | after:
        if field not in ignored and before.get(field) != after.get(field):
            change = f"recorded {before.get(field)!a}, now {after.get(field)!a}"
            yield f"{type(old).__name__}.{field}: {change}"


def check_ignored(names: list[str]) -> frozenset[str]:
    kinds = [*ouch50.OUTBOUND.values(), *ouch42.OUTBOUND.values()]
    known = {name for kind in kinds for name in kind.__struct_fields__} - {"appendage"}
    known |= {tag.name.lower() for tag in ouch50.Tag}
    if unknown := next((name for name in names if name not in known), None):
        raise InvalidError(f"--ignore {show(unknown)} is no reply's field{suggest(unknown, known)}")
    return frozenset(names)
