"""A scenario's feed as a BinaryFILE, with no sockets and no waiting."""

from pathlib import Path

from ...gateway.captures.backdrop import backdrop_of
from ...gateway.config.scenario import Scenario
from ...gateway.sequencing.sequencer import Sequencer
from ..captures.binaryfile_export import blocks
from ..captures.saving import refuse_to_overwrite, saved
from ..captures.selection import Filters

EVENTS_PER_WRITE = 10_000


def write_feed(scenario: Scenario, path: Path, without: list[str]) -> int:
    """Up to the scenario's `end`, or its last step. Returns the number of messages."""
    letters = Filters(without=tuple(without)).letters()["itch50", False]
    refuse_to_overwrite(path, [scenario.capture or "", *scenario.capture_more])
    end = max(scenario.start, scenario.end or 0, *(step.at for step in scenario.steps))
    sequencer, count, read = Sequencer(scenario, backdrop=backdrop_of(scenario)), 0, 0
    with saved(path) as file:
        while True:
            sequencer.advance(end, EVENTS_PER_WRITE)
            messages = [each for each in sequencer.feed.messages(read + 1) if each[0] in letters]
            file.write(blocks(messages))
            count, read = count + len(messages), sequencer.feed.last
            if sequencer.next_due() > end:
                return count
