"""The orders of a session that a capture shows only in part, and so cannot be judged."""

from collections import defaultdict

from ....protocol.message import Message
from ....protocol.ouch import Enter, Replace, order_names
from .links import Port
from .session import RecordedSession

Name = tuple[Port, str]


def _is_about_an_order(message: Message) -> bool:
    return bool(order_names(message)) and not hasattr(message, "next_user_ref_num")


def doubtful_orders(session: RecordedSession) -> set[Name]:
    """Those from before the capture began, and all that they became or traded with."""
    asked: set[Name] = set()
    ties: dict[object, set[object]] = defaultdict(set)
    doubts: list[object] = []

    def tie(*ends: object) -> None:
        for end in ends:
            ties[end].update(ends)

    for number, each in enumerate(session.inputs):
        if not (each.port and each.message):
            continue
        stream, names = (
            session.streams[each.port],
            [(each.port, x) for x in order_names(each.message)],
        )
        tie(*names)
        if each.message.type not in "XMN":  # Those name an order, but do not make one.
            asked.update(names[:1])
        # With no answer, it may repeat one that the exchange had already taken.
        is_ignored = not each.is_answered and number < stream.heard_after and stream.is_joined_late
        if (is_ignored and isinstance(each.message, Enter)) or (
            stream.is_joined_late and isinstance(each.message, Replace) and names[1] not in asked
        ):
            doubts += names
    answered = {
        (each.port, order_names(each.message)[0])
        for each in session.inputs
        if each.is_answered and isinstance(each.message, Enter)
    }
    doubts = [name for name in doubts if name not in answered]
    for port, stream in session.streams.items():
        for number, reply in enumerate(stream.replies):
            if not _is_about_an_order(reply):
                continue
            names = [(port, name) for name in order_names(reply)]
            tie(*names, *([reply.match_number] if hasattr(reply, "match_number") else []))
            is_early = stream.early_replies is None or number < stream.early_replies
            if names[0] not in asked and (stream.is_joined_late or stream.has_gap or is_early):
                doubts += names
    found: set[object] = set()
    while doubts:
        if (end := doubts.pop()) not in found:
            found.add(end)
            doubts += ties[end]
    return {name for name in found if isinstance(name, tuple)}
