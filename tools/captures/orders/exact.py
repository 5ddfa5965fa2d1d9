"""A recording's inputs by its own timeline, with nothing left to infer."""

from collections import defaultdict, deque

from ....engine.commands import MarketCommand
from ....engine.errors import InvalidError
from ....gateway.captures.timeline import Left, Ran, Timeline
from ....gateway.config.commands import read_command
from ....gateway.config.scenario import Scenario
from ....gateway.sequencing.sequencer import ORDER_PORTS
from .links import Event, Link, OrderTraffic
from .session import Input, RecordedSession


def follow_timeline(
    session: RecordedSession,
    events: list[Event],
    traffic: OrderTraffic,
    timeline: Timeline,
    scenario: Scenario,
) -> int:
    """Returns how many requests were never acted on. A timeline that does not fit is ignored."""
    requests: dict[Link | None, deque[Event]] = defaultdict(deque)
    for event in events:
        if event.kind == "request":
            requests[event.link].append(event)
    inputs, visits = [], traffic.visits()
    for moment in timeline.moments:
        if isinstance(moment, Ran):
            try:
                command = read_command(moment.command)
            except InvalidError:
                return 0
            if isinstance(command, MarketCommand):
                inputs.append(Input(command=command, time=moment.time))
            continue
        port = moment.protocol, moment.username.upper()
        if port[0] not in ORDER_PORTS or not scenario.account(port[1]):
            return 0
        if isinstance(moment, Left):
            inputs.append(Input(port, time=moment.time))
            continue
        waiting = requests[visits.get((moment.ends, moment.earlier))]
        if len(waiting) < moment.count or port not in session.streams:
            return 0
        for event in (waiting.popleft() for _ in range(moment.count)):
            inputs.append(
                Input(port, event.data, event.message, time=moment.time, is_answered=True)
            )
    session.inputs = [*inputs, Input(time=timeline.end)]
    session.lengths = {(protocol, name.upper()): n for protocol, name, n in timeline.lengths}
    for stream in session.streams.values():
        stream.heard_after = len(session.inputs)
    return sum(map(len, requests.values()))
