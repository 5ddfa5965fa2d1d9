"""Describes how two lists of replies to one account differ, order by order and field by field."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any

from ....engine.errors import InvalidError
from ....gateway.config.tables import show, suggest
from ....gateway.translation.describe import describe, printable, values
from ....protocol import ouch50
from ....protocol.message import Message
from ....protocol.protocols import order_entry_protocols
from ..order_messages import SYSTEM_EVENT, OrderMessage

# Each exchange chooses these for itself, so they are never compared.
EXCHANGE_ASSIGNED_FIELDS = frozenset(
    {"timestamp", "order_reference", "match_number", "secondary_order_reference"}
)


@dataclass
class OrderReplies:
    """The replies about one order, in the capture and from the fresh exchange."""

    recorded: list[OrderMessage] = field(default_factory=list)
    rerun: list[OrderMessage] = field(default_factory=list)


def group_by_order(
    recorded: list[OrderMessage], rerun: list[OrderMessage]
) -> dict[str, OrderReplies]:
    """Return the replies under labels such as "order 7", without the system events.

    Replies that name no order go under "account".
    """
    groups: dict[str, OrderReplies] = defaultdict(OrderReplies)
    for reply in recorded:
        if reply.type != SYSTEM_EVENT:
            groups[_label(reply)].recorded.append(reply)
    for reply in rerun:
        if reply.type != SYSTEM_EVENT:
            groups[_label(reply)].rerun.append(reply)
    return groups


def _label(reply: OrderMessage) -> str:
    return f"order {printable(reply.event.order_id)}" if reply.event else "account"


def describe_differences(
    recorded: list[OrderMessage], rerun: list[OrderMessage], ignored: frozenset[str]
) -> Iterator[str]:
    """Yield a line for each difference, apart from those in the `ignored` fields.

    Each order's replies are lined up by type, so that one surplus reply does not put all the later
    ones out of step.
    """
    ignored |= EXCHANGE_ASSIGNED_FIELDS
    for label, replies in group_by_order(recorded, rerun).items():
        old = [reply.message for reply in replies.recorded]
        new = [reply.message for reply in replies.rerun]
        matcher = SequenceMatcher(a=[reply.type for reply in old], b=[reply.type for reply in new])
        for _, old_start, old_end, new_start, new_end in matcher.get_opcodes():
            for old_reply, new_reply in zip_longest(old[old_start:old_end], new[new_start:new_end]):
                for text in _compare_pair(old_reply, new_reply, ignored):
                    yield f"{label}: {text}"


def _compare_pair(
    old: Message | None, new: Message | None, ignored: frozenset[str]
) -> Iterator[str]:
    """Yield a line for each field that differs, or one if a reply is absent or of another type."""
    if old is None or new is None or type(old) is not type(new):
        old_text = describe(old) if old else "nothing"
        new_text = describe(new) if new else "nothing"
        yield f"recorded {old_text}; now {new_text}"
        return
    old_fields = _fields_and_options(old)
    new_fields = _fields_and_options(new)
    for name in old_fields | new_fields:
        if name not in ignored and old_fields.get(name) != new_fields.get(name):
            change = f"recorded {old_fields.get(name)!a}, now {new_fields.get(name)!a}"
            yield f"{type(old).__name__}.{name}: {change}"


def _fields_and_options(message: Message) -> dict[str, Any]:
    """Return a message's values by name, with its appendage's options among them."""
    fields = values(message)
    options = fields.pop("appendage", None) or {}
    return fields | options


def read_ignored_fields(names: list[str]) -> frozenset[str]:
    """Return the names given to --ignore. Raise InvalidError if no reply has such a field."""
    known = {tag.name.lower() for tag in ouch50.Tag}
    for protocol in order_entry_protocols():
        for kind in protocol.messages(inbound=False).values():
            known.update(kind.__struct_fields__)
    known.discard("appendage")
    for name in names:
        if name not in known:
            raise InvalidError(f"--ignore {show(name)} is no reply's field{suggest(name, known)}")
    return frozenset(names)
