"""The one ITCH feed that a capture holds, however many times over it holds it."""

from collections.abc import Iterable, Iterator

from .items import Batch, CaptureError, Flow, Item, Notice

END_OF_SNAPSHOT = b"G"


def _feed_of(flow: Flow) -> object:
    return (flow.transport, flow.server if flow.transport == "tcp" else flow.session)


def single_feed(items: Iterable[Item]) -> Iterator[Item]:
    """Follows the first feed through reconnections, with each numbered message once."""
    followed: Flow | None = None
    following, session, others, is_found = None, "", 0, False
    lowest = 0
    for item in items:
        is_ours = followed and item.flow and _feed_of(item.flow) == _feed_of(followed)
        if isinstance(item, Notice):
            if item.kind != "closed" and (is_ours or not item.flow):
                yield item
                following = None if item.kind == "gap" and item.flow == followed else following
            continue
        if item.protocol != "itch50" or not item.messages:
            continue
        if followed and not (
            is_ours and (item.sequence or item.flow.transport != "tcp" or item.flow == followed)
        ):
            others += len(item.messages)
            continue
        if item.flow.session != session:
            following, session = None, item.flow.session
        if is_found and following is None and followed and item.flow != followed and item.sequence:
            yield Notice("gap", "the feed goes on in a new connection, and may skip or repeat")
        followed, is_found, messages = item.flow, True, item.messages
        if item.sequence is not None:
            if following is not None and item.sequence > following:
                yield Notice("gap", f"the feed lacks messages {following} to {item.sequence - 1}")
            if following is None:
                lowest = item.sequence
            elif item.sequence < lowest:
                early = f"messages {item.sequence} to {lowest - 1}, which came after later ones"
                yield Notice("skipped", early)
                lowest = item.sequence
            seen = max(0, (following or 0) - item.sequence)
            following = max(following or 0, item.sequence + len(messages))
            item = item._replace(messages=messages[seen:], sequence=item.sequence + seen)
        if item.flow.transport == "tcp" and messages[-1][:1] == END_OF_SNAPSHOT:
            # That was GLIMPSE, and the live feed goes on from the number that it gives.
            number = messages[-1][1:].strip()
            lowest = 0
            item, followed = item._replace(messages=item.messages[:-1]), None
            following = int(number) if number.isdigit() and len(number) <= 20 else None
        if item.messages:
            yield item
    if not is_found:
        raise CaptureError("it holds no ITCH")
    if others:
        yield Notice("skipped", f"{others:,} ITCH messages of other feeds; --port chooses one")


def is_continuous(batch: Batch) -> bool:
    """Whether a missing message would have been noticed."""
    return batch.sequence is not None or batch.flow.transport == "tcp"
