"""A recording holds its own copy of the feed. It is shown only where no client's copy is."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from ...gateway.captures.files import CaptureFile
from ...protocol.captures import Batch
from ...protocol.captures.carrier import ends_a_snapshot
from ...protocol.captures.items import Address, Item
from ...protocol.captures.ledger import NOT_CHOSEN


def without_needless_copy(capture: CaptureFile) -> Iterator[Item]:
    carried: dict[str, list[range]] | None = None
    for item in capture.items():
        if not (isinstance(item, Batch) and item.flow.is_own_copy and capture.size):
            yield item
            continue
        if carried is None:
            carried = _carried(capture.again().items())
        numbers = item.numbers
        runs = carried.get(item.flow.session, [])
        first = bisect_right(runs, numbers.start, key=attrgetter("stop"))
        near = runs[first : bisect_left(runs, numbers.stop, key=attrgetter("start"))]
        start = 0
        for is_carried, run in groupby(numbers, lambda n: any(n in each for each in near)):  # noqa: B023
            count = sum(1 for _ in run)
            if is_carried:
                capture.ledger.messages.set_aside(NOT_CHOSEN, count)
            else:
                yield item.part(start, start + count)
            start += count


def _carried(items: Iterable[Item]) -> dict[str, list[range]]:
    """The numbers that lines and connections carried, by session, in order."""
    found: dict[tuple[str, Address], list[range]] = {}
    snapshots: set[Address] = set()
    for item in items:
        is_feed = isinstance(item, Batch) and item.protocol == "itch50"
        if isinstance(item, Batch) and is_feed and item.sequence and not item.flow.is_own_copy:
            runs, numbers = (
                found.setdefault((item.flow.session, item.flow.server), []),
                item.numbers,
            )
            while runs and numbers.start <= runs[-1].stop and runs[-1].start <= numbers.stop:
                last = runs.pop()
                numbers = range(min(last.start, numbers.start), max(last.stop, numbers.stop))
            runs.append(numbers)
            if ends_a_snapshot(item):
                snapshots.add(item.flow.server)
    carried: dict[str, list[range]] = {}
    for (session, server), runs in found.items():
        carried.setdefault(session, []).extend(runs * (server not in snapshots))
    return {session: _merged(runs) for session, runs in carried.items()}


def _merged(runs: list[range]) -> list[range]:
    merged: list[range] = []
    for run in sorted(runs, key=attrgetter("start")):
        if merged and run.start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, run.stop))
        else:
            merged.append(run)
    return merged
