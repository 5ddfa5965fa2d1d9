"""Tells what a batch from the capture reader holds, by the name in its `protocol`."""

from ...protocol.captures import Batch
from ...protocol.protocols import ITCH50, protocol_named

FEED_STREAM = ITCH50.name, False  # The feed's protocol and direction, as `FAMILIES` is keyed


def is_feed(batch: Batch) -> bool:
    """Whether the batch holds ITCH messages. In a capture, GLIMPSE's count as such."""
    return batch.protocol == ITCH50.name


def is_order_entry(batch: Batch) -> bool:
    """Whether the batch holds the requests or replies of an order-entry protocol."""
    return batch.has_application_messages and protocol_named(batch.protocol).is_order_entry
