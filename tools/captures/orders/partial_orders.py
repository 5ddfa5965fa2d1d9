"""Finds the orders that a capture shows only in part, and whose replies so cannot be judged."""

from collections import defaultdict
from typing import NamedTuple

from ....protocol.order_events import EnterRequest, MatchNumber, ReplaceRequest
from ..order_messages import REQUESTS_ON_EXISTING_ORDERS, OrderMessage
from .session import RecordedSession
from .traffic import AccountPort


class OrderKey(NamedTuple):
    """An order's identifier, with the account that it belongs to."""

    port: AccountPort
    order_id: str


def order_keys(port: AccountPort, message: OrderMessage) -> list[OrderKey]:
    """Return a key for each identifier in the message, the newest first."""
    return [OrderKey(port, order_id) for order_id in message.order_ids]


def partial_orders(session: RecordedSession) -> set[OrderKey]:
    """Return the orders that were entered before the capture began, or during a gap.

    Their replacements and the orders that they traded with are included, and so on from those.
    """
    suspects, introduced = _suspects_among_requests(session)
    suspects += _suspects_among_replies(session, introduced)
    related = _related_orders(session)
    reached: set[OrderKey | MatchNumber] = set()
    to_visit: list[OrderKey | MatchNumber] = list(suspects)
    while to_visit:
        node = to_visit.pop()
        if node not in reached:
            reached.add(node)
            to_visit += related[node]
    return {node for node in reached if isinstance(node, OrderKey)}


def _suspects_among_requests(session: RecordedSession) -> tuple[list[OrderKey], set[OrderKey]]:
    """Return the orders whose requests suggest that they are older than the capture.

    Also return every identifier that a captured request creates, as an Enter or a Replace does.
    """
    suspects: list[OrderKey] = []
    introduced: set[OrderKey] = set()
    entered_and_answered: set[OrderKey] = set()
    for index, request in enumerate(session.inputs):
        if not (request.port and request.message and request.message.event):
            continue
        event = request.message.event
        keys = order_keys(request.port, request.message)
        if request.message.type not in REQUESTS_ON_EXISTING_ORDERS:
            introduced.add(keys[0])
        stream = session.streams[request.port]
        if isinstance(event, EnterRequest):
            if request.is_answered:
                entered_and_answered.add(keys[0])
            elif stream.began_before_capture and index < stream.inputs_before_last_server_packet:
                suspects += keys  # It may repeat an order that the exchange had already handled.
        elif isinstance(event, ReplaceRequest):
            replaced = OrderKey(request.port, event.target_id)
            if stream.began_before_capture and replaced not in introduced:
                suspects += keys
    return [key for key in suspects if key not in entered_and_answered], introduced


def _suspects_among_replies(session: RecordedSession, introduced: set[OrderKey]) -> list[OrderKey]:
    """Return the orders that have replies but no request, where the capture may have missed it."""
    suspects: list[OrderKey] = []
    for port, stream in session.streams.items():
        early_count = stream.replies_before_first_request
        for index, reply in enumerate(stream.replies):
            keys = order_keys(port, reply)
            if not keys or keys[0] in introduced:
                continue
            is_before_any_request = early_count is None or index < early_count
            if stream.began_before_capture or stream.has_gap or is_before_any_request:
                suspects += keys
    return suspects


def _related_orders(
    session: RecordedSession,
) -> dict[OrderKey | MatchNumber, set[OrderKey | MatchNumber]]:
    """Return a graph that joins each order to its replacements and its trades' match numbers."""
    graph: dict[OrderKey | MatchNumber, set[OrderKey | MatchNumber]] = defaultdict(set)

    def join_all_named_in(port: AccountPort, message: OrderMessage) -> None:
        nodes: list[OrderKey | MatchNumber] = list(order_keys(port, message))
        if message.match_number is not None:
            nodes.append(message.match_number)
        for node in nodes:
            graph[node].update(nodes)

    for request in session.inputs:
        if request.port and request.message:
            join_all_named_in(request.port, request.message)
    for port, stream in session.streams.items():
        for reply in stream.replies:
            join_all_named_in(port, reply)
    return graph
