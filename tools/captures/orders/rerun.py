"""Runs a recorded session's inputs on a fresh exchange, and collects the replies."""

from collections import defaultdict

from msgspec.structs import replace

from ....engine.errors import CommandError
from ....engine.listing import SYMBOLS_MAX, Listing
from ....engine.times import LAST_INSTANT, Time
from ....gateway.captures.playback import playback_of
from ....gateway.config.scenario import Account, Scenario
from ....gateway.sequencing.sequencer import Sequencer
from ....protocol.errors import PeerError
from ....protocol.protocols import order_entry_protocol
from ..order_messages import OrderMessage
from .session import RecordedSession, SessionInput
from .traffic import AccountPort, CapturedConnection


def empty_market_for(session: RecordedSession) -> Scenario:
    """Return a scenario for a capture that brings none: no orders but the session's own.

    It lists each symbol that a request names, unless the replies show that it was not listed.
    """
    accepted_symbols = set()
    rejected_symbols: set[str | None] = set()
    for stream in session.streams.values():
        for reply in stream.replies:
            accepted_symbols.add(reply.symbol)
            if reply.is_bad_symbol_reject:
                rejected_symbols.update(map(session.symbol_by_order_id.get, reply.order_ids))
    unlisted = rejected_symbols - accepted_symbols
    symbols = [symbol for symbol in session.symbols if symbol not in unlisted]
    times = [item.time for item in session.inputs if item.time is not None]
    return Scenario(
        start=min(*times, LAST_INSTANT) if times else Scenario().start,
        symbols=tuple(Listing(symbol=symbol) for symbol in symbols[:SYMBOLS_MAX]),
        accounts=(),
    )


def rerun(
    session: RecordedSession, scenario: Scenario, skipped: set[SessionInput]
) -> dict[AccountPort, list[OrderMessage]]:
    """Run each input that is not in `skipped` at its market time. Return each account's replies.

    An account's replies are cut off at the server's last captured packet to that account, since
    the capture cannot judge any after that.
    """
    exchange = FreshExchange(scenario, [port.username for port in session.streams])
    ports_by_cutoff = defaultdict(list)
    for port, stream in session.streams.items():
        ports_by_cutoff[stream.inputs_before_last_server_packet].append(port)

    replies: dict[AccountPort, list[OrderMessage]] = {}

    def snapshot_ports_whose_capture_ends_at(input_count: int) -> None:
        """Keep the replies so far to each account whose capture ends after `input_count` inputs."""
        for port in ports_by_cutoff[input_count]:
            recorded = session.streams[port].replies
            exchange.advance(recorded[-1].timestamp if recorded else None)
            replies[port] = exchange.replies(port)

    for index, item in enumerate(session.inputs):
        snapshot_ports_whose_capture_ends_at(index)
        exchange.advance(item.time)
        if item not in skipped:
            exchange.run(item)
    snapshot_ports_whose_capture_ends_at(len(session.inputs))
    return replies


class FreshExchange:
    """A sequencer at the start of a scenario, with an account added for each unknown username."""

    def __init__(self, scenario: Scenario, usernames: list[str]) -> None:
        new_accounts = tuple(
            Account(username=username, password="")
            for username in dict.fromkeys(usernames)
            if not scenario.account(username)
        )
        with_accounts = replace(scenario, accounts=scenario.accounts + new_accounts)
        self._sequencer = Sequencer(with_accounts, playback=playback_of(scenario))
        self._ports = {
            AccountPort(protocol, username.upper()): port
            for (protocol, username), port in self._sequencer.ports.items()
        }
        # Connections that sent a malformed message, after which an exchange reads no more
        self._dropped: set[CapturedConnection] = set()
        self.advance(scenario.start)

    def advance(self, time: Time | None) -> None:
        """Move market time on to `time`, if that is known and lies ahead."""
        target = max(time or 0, self._sequencer.market.now)
        self._sequencer.advance(min(target, LAST_INSTANT))

    def run(self, item: SessionInput) -> None:
        """Run one command, request or disconnect. A command that is refused is passed over.

        After a malformed request, that connection's unanswered requests are passed over too, since
        the exchange had dropped the connection.
        """
        if item.connection in self._dropped and not item.is_answered:
            return
        try:
            if item.command:
                self._sequencer.run(item.command)
            elif item.port and item.request is not None:
                self._sequencer.submit(self._ports[item.port], [item.request])
            elif item.port:
                port = self._ports[item.port]
                was_last_login = item.is_answered or not item.may_leave_a_login
                if was_last_login and port.account.cancel_on_disconnect:
                    self._sequencer.cancel_on_disconnect(port)
        except PeerError:
            if item.connection:
                self._dropped.add(item.connection)
        except CommandError:
            pass

    def replies(self, port: AccountPort) -> list[OrderMessage]:
        """Return all that the exchange has sent to an account so far."""
        protocol = order_entry_protocol(port.protocol)
        return [
            OrderMessage(protocol, protocol.decode(data, inbound=False), inbound=False)
            for data in self._ports[port].stream.messages()
        ]
