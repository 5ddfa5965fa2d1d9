"""Compares a capture's replies with those of a fresh exchange, and prints the verdict."""

import sys
from collections import Counter
from dataclasses import dataclass, field

from ....engine.errors import InvalidError
from ....gateway.captures.files import CaptureFile, describe_notice
from ....gateway.captures.recorded_scenario import recorded_scenario
from ....gateway.captures.timeline import timelines_in
from ....gateway.config.scenario import Scenario
from ....gateway.translation.describe import printable
from ..order_messages import ACCOUNT_QUERY_RESPONSE, EXECUTED, SYSTEM_EVENT, OrderMessage
from .differences import describe_differences, group_by_order, read_ignored_fields
from .partial_orders import order_keys, partial_orders
from .rerun import empty_market_for, rerun
from .session import RecordedSession, SessionInput
from .timeline import apply_timeline
from .traffic import FEED_MESSAGES, AccountPort, OrderTraffic

NO_TIMELINE = "it has no timeline that fits its packets, so the inputs' times were inferred"

# What may be left out of the comparison
BEHIND_REFUSED_LOGIN = "requests behind a login that was refused"
NEVER_ACTED_ON = "requests that the exchange had not acted on when their connection ended"
PARTIAL_ORDERS = (
    "orders from before the capture began or from a gap, and those that they became or traded with"
)
AFTER_LAST_PACKET = "requests after the server's last packet"
IN_FLIGHT = "requests that may not have arrived before their connection ended"
QUERY_ANSWERS = "answers to account queries, which depend on orders from before the capture"
MAY_DEPEND_ON_LOSS = "orders that may depend on something missing from the capture"


@dataclass
class ReplyComparison:
    """The result of comparing one session or several: what differed, and how much was compared."""

    differences: list[str] = field(default_factory=list)
    request_count: int = 0
    reply_count: int = 0
    left_out: Counter[str] = field(default_factory=Counter)  # By reason

    def add(self, other: "ReplyComparison") -> None:
        self.differences += other.differences
        self.request_count += other.request_count
        self.reply_count += other.reply_count
        self.left_out.update(other.left_out)


def replay_orders(capture: CaptureFile, scenario: Scenario | None, ignore: list[str]) -> int:
    """Run the capture's requests again, print each difference in the replies, and return the count.

    The market is `scenario` if given, or else a recording's own, or else an empty one.
    """
    ignored = read_ignored_fields(ignore)
    traffic = OrderTraffic(capture)
    own_scenario = recorded_scenario(capture.reader.comments, capture.name)
    is_own_recording = own_scenario is not None
    requests = [event for event in traffic.events if event.kind == "request"]
    replies = [event for event in traffic.events if event.kind == "reply"]
    capture.ledger.check(len(requests) + len(replies))
    for notice in [*traffic.notices, *capture.ledger.notices(FEED_MESSAGES)]:
        print(f"{capture.name}: {describe_notice(notice)}", file=sys.stderr)
    if not requests:
        raise InvalidError(f"{capture.name}: it holds no OUCH request to replay")

    sessions = [
        RecordedSession(events, is_own_recording=is_own_recording)
        for events in traffic.events_by_session()
    ]
    sessions = [session for session in sessions if session.streams]
    timelines = timelines_in(capture.reader.comments) if is_own_recording else []
    total = ReplyComparison()
    total.left_out[BEHIND_REFUSED_LOGIN] = len(
        [event for event in requests if event.connection and event.connection.is_login_rejected]
    )
    for index, session in enumerate(sessions):
        market = scenario or own_scenario or empty_market_for(session)
        is_lossy = _has_lost_traffic(session, traffic)
        if len(timelines) == len(sessions) and not is_lossy:
            never_acted_on = apply_timeline(session, traffic, timelines[index], market)
            total.left_out[NEVER_ACTED_ON] += never_acted_on
        comparison = SessionComparer(session, market, ignored, is_lossy=is_lossy).compare()
        if comparison.differences and is_own_recording and not session.has_timeline:
            print(f"{capture.name}: {NO_TIMELINE}", file=sys.stderr)
        prefix = f"session {index + 1}: " if len(sessions) > 1 else ""
        for text in comparison.differences:
            print(prefix + text)
        total.add(comparison)
    _print_totals(capture, total, len(sessions))
    return len(total.differences)


def _has_lost_traffic(session: RecordedSession, traffic: OrderTraffic) -> bool:
    """Whether the capture lacks requests or replies of the session that could matter.

    A recording of ours should be whole from its start. If its sequence numbers skip, nothing was
    lost: the client never asked for those replies.
    """
    streams = session.streams.values()
    if any(stream.has_gap for stream in streams):
        return True
    if session.is_own_recording:
        return traffic.lacks_inputs or not all(stream.has_login for stream in streams)
    return any(stream.skips_numbers for stream in streams)


def _print_totals(capture: CaptureFile, total: ReplyComparison, session_count: int) -> None:
    """Print what was left out and the last line. Raise InvalidError if nothing was compared."""
    left_out = [f"{reason}: {count:,}" for reason, count in total.left_out.items() if count]
    if not (total.request_count and total.reply_count):
        reasons = f" ({'; '.join(left_out)})" if left_out else ""
        raise InvalidError(f"{capture.name}: it holds no OUCH reply to compare with{reasons}")
    for text in left_out:
        print(f"Not compared: {text}")
    counts = f"{total.request_count:,} requests, {total.reply_count:,} recorded replies"
    if session_count > 1:
        counts += f" in {session_count:,} sessions"
    print(f"{counts}; differences: {len(total.differences) or 'none'}")


class SessionComparer:
    """Compares one session with its rerun, leaving out whatever the capture cannot decide."""

    def __init__(
        self,
        session: RecordedSession,
        scenario: Scenario,
        ignored: frozenset[str],
        *,
        is_lossy: bool,
    ) -> None:
        self._session = session
        self._scenario = scenario
        self._ignored = ignored
        self._is_lossy = is_lossy
        self._partial_orders = set() if session.has_timeline else partial_orders(session)

    def compare(self) -> ReplyComparison:
        """Return the comparison, with the benefit of the doubt on requests still in flight.

        If there are differences, rerun without those requests, and keep the result that has fewer.
        """
        comparison = self._compare_without(lost=set())
        if not comparison.differences or self._session.has_timeline:
            return comparison
        if in_flight := self._session.requests_in_flight():
            second_try = self._compare_without(in_flight)
            if len(second_try.differences) < len(comparison.differences):
                return second_try
        return comparison

    def _compare_without(self, lost: set[SessionInput]) -> ReplyComparison:
        """Rerun the session as if the `lost` requests never arrived, and compare the replies."""
        comparison = ReplyComparison()
        comparison.left_out[PARTIAL_ORDERS] = len(self._partial_orders)
        skipped = set(lost)
        for index, item in enumerate(self._session.inputs):
            if not (item.port and item.message):
                continue
            if self._is_about_partial_order(item.port, item.message):
                skipped.add(item)
            elif index >= self._session.streams[item.port].inputs_before_last_server_packet:
                comparison.left_out[AFTER_LAST_PACKET] += 1
            elif item in lost:
                comparison.left_out[IN_FLIGHT] += 1
            else:
                comparison.request_count += 1

        rerun_replies = rerun(self._session, self._scenario, skipped)
        for port in self._session.streams:
            recorded, new = self._comparable_replies(port, rerun_replies[port], comparison.left_out)
            comparison.reply_count += len(recorded)
            for text in describe_differences(recorded, new, self._ignored):
                comparison.differences.append(f"{port.protocol} {printable(port.username)} {text}")
        return comparison

    def _is_about_partial_order(self, port: AccountPort, message: OrderMessage) -> bool:
        return not self._partial_orders.isdisjoint(order_keys(port, message))

    def _comparable_replies(
        self, port: AccountPort, rerun_replies: list[OrderMessage], left_out: Counter[str]
    ) -> tuple[list[OrderMessage], list[OrderMessage]]:
        """Return an account's recorded replies and its new ones, less those that cannot be judged.

        What is dropped is counted in `left_out`.
        """
        stream = self._session.streams[port]
        recorded = [
            reply
            for reply in stream.replies
            if reply.type != SYSTEM_EVENT and not self._is_about_partial_order(port, reply)
        ]

        # If our own recording holds the whole session, it and the rerun number their replies alike.
        # Then we can drop exactly those replies that were sequenced, but that no client asked for.
        numbers_agree = self._session.is_own_recording and not (
            self._partial_orders or self._is_lossy
        )
        sent_count = max(stream.by_sequence, default=0) if numbers_agree else 0  # 0 drops none.
        sent_count = self._session.stream_lengths.get(port, sent_count)
        new = [
            reply
            for number, reply in enumerate(rerun_replies, 1)
            if number in stream.by_sequence or number > sent_count
        ]
        if numbers_agree:
            return recorded, new

        has_partial_orders = any(key.port == port for key in self._partial_orders)
        if self._is_lossy or stream.began_before_capture or has_partial_orders:
            # The answer to a query depends on every earlier order.
            without_queries = [reply for reply in recorded if reply.type != ACCOUNT_QUERY_RESPONSE]
            left_out[QUERY_ANSWERS] += len(recorded) - len(without_queries)
            recorded = without_queries
            new = [reply for reply in new if reply.type != ACCOUNT_QUERY_RESPONSE]
        if self._is_lossy or stream.skips_numbers:
            return _orders_that_no_loss_explains(recorded, new, left_out)
        return recorded, new


def _orders_that_no_loss_explains(
    recorded: list[OrderMessage], new: list[OrderMessage], left_out: Counter[str]
) -> tuple[list[OrderMessage], list[OrderMessage]]:
    """Return the replies of only those orders that got the same types both times, and no fill.

    Whatever the capture lost could explain a reply too many or too few, and any trade. The other
    orders are counted in `left_out`.
    """
    kept_recorded: list[OrderMessage] = []
    kept_new: list[OrderMessage] = []
    dropped_count = 0
    for replies in group_by_order(recorded, new).values():
        recorded_types = [reply.type for reply in replies.recorded]
        new_types = [reply.type for reply in replies.rerun]
        if recorded_types == new_types and EXECUTED not in recorded_types:
            kept_recorded += replies.recorded
            kept_new += replies.rerun
        else:
            dropped_count += 1
    left_out[MAY_DEPEND_ON_LOSS] += dropped_count
    return kept_recorded, kept_new
