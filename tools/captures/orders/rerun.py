"""A recorded session, run again."""

from collections import defaultdict

from msgspec.structs import replace

from ....engine.errors import CommandError
from ....engine.listing import SYMBOLS_MAX, Listing
from ....engine.times import LAST_INSTANT
from ....gateway.captures.backdrop import backdrop_of
from ....gateway.config.scenario import Account, Scenario
from ....gateway.sequencing.sequencer import Sequencer
from ....gateway.translation.describe import values
from ....protocol import ouch42, ouch50
from ....protocol.captures.detect import decode
from ....protocol.errors import PeerError
from ....protocol.message import Message
from ....protocol.ouch import order_names
from .links import Link, Port
from .session import Input, RecordedSession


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


def rerun(
    session: RecordedSession, scenario: Scenario, skipped: set[Input]
) -> dict[Port, list[Message]]:
    """Each input runs at the market time of its recorded answer."""
    strangers = {name: None for _, name in session.streams if not scenario.account(name)}
    accounts = scenario.accounts + tuple(Account(username=name, password="") for name in strangers)
    sequencer = Sequencer(replace(scenario, accounts=accounts), backdrop=backdrop_of(scenario))
    ports = {(kind, name.upper()): port for (kind, name), port in sequencer.ports.items()}
    heard: dict[Port, int] = {}
    broken: set[Link] = set()  # By a malformed message, after which nothing more is read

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
        if each in skipped or (each.link in broken and not each.is_answered):
            continue
        is_sure = each.is_answered or not each.is_doubtful
        try:
            if each.command:
                sequencer.run(each.command)
            elif each.port and each.request is not None:
                sequencer.submit(ports[each.port], [each.request])
            elif each.port and is_sure and ports[each.port].account.cancel_on_disconnect:
                sequencer.cancel_on_disconnect(ports[each.port])
        except PeerError:
            broken.update(filter(None, [each.link]))
        except CommandError:
            pass
    return {
        name: [
            decode(name[0], False, data)
            for number, data in enumerate(ports[name].stream.messages(), 1)
            if number <= heard[name]
        ]
        for name in session.streams
    }
