"""`demo --itch`: writes a scenario's feed as a BinaryFILE, with no sockets and no waiting."""

from pathlib import Path

from ...gateway.captures.playback import playback_of
from ...gateway.config.scenario import Scenario
from ...gateway.sequencing.sequencer import Sequencer
from ...protocol.captures.records import length_prefixed
from ..captures.batch_kinds import FEED_STREAM
from ..captures.saving import open_export, refuse_to_overwrite
from ..captures.selection import Filters

EVENTS_PER_WRITE = 10_000


def write_feed(scenario: Scenario, path: Path, without: list[str]) -> int:
    """Write the feed up to the scenario's `end` or its last step, and return the message count.

    The types that `without` names are left out.
    """
    letters = Filters(without=tuple(without)).passing_letters()[FEED_STREAM]
    refuse_to_overwrite(path, [scenario.capture or "", *scenario.capture_more])
    end = max(scenario.start, scenario.end or 0, *(step.at for step in scenario.steps))
    sequencer = Sequencer(scenario, playback=playback_of(scenario))
    written_count = 0
    next_number = 1
    with open_export(path) as file:
        while True:
            sequencer.advance(end, EVENTS_PER_WRITE)
            messages = [data for data in sequencer.feed.messages(next_number) if data[0] in letters]
            file.write(length_prefixed(messages))
            written_count += len(messages)
            next_number = sequencer.feed.last + 1
            if sequencer.next_due() > end:
                return written_count
