"""Keeps `decode` from showing the feed's messages from a redundant copy.

A recording of ours holds its own copy of the feed, in case no client read it. A message of that
copy is shown only if no connection or MoldUDP64 line in the recording carried it too.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from ...gateway.captures.files import CaptureFile
from ...protocol.captures import Batch
from ...protocol.captures.feed_sources import ends_a_snapshot
from ...protocol.captures.items import Address, Item
from ...protocol.captures.ledger import NOT_CHOSEN
from .batch_kinds import is_feed


def items_without_redundant_feed(capture: CaptureFile) -> Iterator[Item]:
    """Yield the capture's items, without those of its own copy that clients were also sent.

    Finding those takes a second pass over the capture, so from a pipe nothing is left out.
    """
    delivered: dict[str, list[range]] | None = None
    for item in capture.items():
        if not (isinstance(item, Batch) and item.flow.is_own_copy and capture.size):
            yield item
            continue
        if delivered is None:
            delivered = _delivered_numbers(capture.for_second_pass().items())
        start = 0
        for is_delivered, count in _split_by_membership(
            item.numbers, delivered.get(item.flow.session, [])
        ):
            if is_delivered:
                capture.ledger.messages.leave_out_used(NOT_CHOSEN, count)
            else:
                yield item.part(start, start + count)
            start += count


def _split_by_membership(numbers: range, ranges: list[range]) -> Iterator[tuple[bool, int]]:
    """Cut `numbers` into stretches that are inside or outside the sorted, disjoint `ranges`.

    For each stretch in turn, yield whether it is inside, and its length.
    """
    first = bisect_right(ranges, numbers.start, key=attrgetter("stop"))
    end = bisect_left(ranges, numbers.stop, key=attrgetter("start"))
    overlapping = ranges[first:end]

    def is_in_a_range(number: int) -> bool:
        return any(number in span for span in overlapping)

    for is_inside, stretch in groupby(numbers, is_in_a_range):
        yield is_inside, len(list(stretch))


def _delivered_numbers(items: Iterable[Item]) -> dict[str, list[range]]:
    """Return each session's sequence numbers that lines and connections carried, as ranges.

    The ranges are sorted and disjoint. A GLIMPSE port does not count, since a snapshot's numbers
    are not the feed's.
    """
    ranges_by_port: dict[tuple[str, Address], list[range]] = defaultdict(list)
    snapshot_ports: set[Address] = set()
    for item in items:
        if not (isinstance(item, Batch) and is_feed(item)):
            continue
        if item.sequence and not item.flow.is_own_copy:
            _append_range(ranges_by_port[item.flow.session, item.flow.server], item.numbers)
            if ends_a_snapshot(item):
                snapshot_ports.add(item.flow.server)
    ranges_by_session: dict[str, list[range]] = defaultdict(list)
    for (session, port), ranges in ranges_by_port.items():
        if port not in snapshot_ports:
            ranges_by_session[session] += ranges
    return {session: _merged(ranges) for session, ranges in ranges_by_session.items()}


def _append_range(ranges: list[range], new: range) -> None:
    """Append a range of numbers, merging it with those at the end of the list that it touches."""
    while ranges and new.start <= ranges[-1].stop and ranges[-1].start <= new.stop:
        last = ranges.pop()
        new = range(min(last.start, new.start), max(last.stop, new.stop))
    ranges.append(new)


def _merged(ranges: list[range]) -> list[range]:
    """Return the ranges in order, with those that touch or overlap joined."""
    merged: list[range] = []
    for span in sorted(ranges, key=attrgetter("start")):
        _append_range(merged, span)
    return merged
