"""Takes a session's inputs from a recording's timeline, which gives their exact order and times."""

from collections import defaultdict, deque

from ....engine.commands import MarketCommand
from ....engine.errors import InvalidError
from ....gateway.captures.timeline import CanceledOnDisconnect, CommandRun, Timeline
from ....gateway.config.commands import read_command
from ....gateway.config.scenario import Scenario
from ....protocol.protocols import order_entry_protocols
from .session import RecordedSession, SessionInput
from .traffic import AccountPort, CapturedConnection, OrderTraffic, TrafficEvent


def apply_timeline(
    session: RecordedSession, traffic: OrderTraffic, timeline: Timeline, scenario: Scenario
) -> int:
    """Replace the session's inferred inputs with those of the timeline.

    Return how many captured requests the exchange never acted on. A timeline that does not fit the
    capture or the scenario changes nothing, and gives 0.
    """
    requests: dict[CapturedConnection | None, deque[TrafficEvent]] = defaultdict(deque)
    for event in session.events:
        if event.kind == "request":
            requests[event.connection].append(event)
    connections = traffic.connections_by_addresses()
    protocol_names = {protocol.name for protocol in order_entry_protocols()}

    inputs = []
    for moment in timeline.moments:
        if isinstance(moment, CommandRun):
            try:
                command = read_command(moment.command)
            except InvalidError:
                return 0
            if isinstance(command, MarketCommand):
                inputs.append(SessionInput(command=command, time=moment.time))
            continue
        port = AccountPort(moment.protocol, moment.username.upper())
        if port.protocol not in protocol_names or not scenario.account(port.username):
            return 0
        if isinstance(moment, CanceledOnDisconnect):
            inputs.append(SessionInput(port, time=moment.time))
            continue
        waiting = requests[connections.get((moment.ends, moment.earlier))]
        if len(waiting) < moment.count or port not in session.streams:
            return 0
        for _ in range(moment.count):
            event = waiting.popleft()
            inputs.append(
                SessionInput(port, event.data, event.message, time=moment.time, is_answered=True)
            )

    session.inputs = [*inputs, SessionInput(time=timeline.end)]
    session.stream_lengths = {
        AccountPort(protocol, username.upper()): length
        for protocol, username, length in timeline.lengths
    }
    for stream in session.streams.values():
        stream.inputs_before_last_server_packet = len(session.inputs)
    return sum(len(waiting) for waiting in requests.values())
