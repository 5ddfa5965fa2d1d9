"""`haltcross report`: writes an HTML page for each of a stock's halts and crosses."""

import base64
import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ...engine.errors import InvalidError
from ...gateway.captures.files import CaptureFile, describe_notice
from ...gateway.output.files import remove_file
from ...gateway.translation.describe import one_line, time_of_day
from ...protocol import itch
from ...protocol.captures import CaptureNotice
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import NOT_CHOSEN
from ...protocol.captures.symbols import SymbolFilter
from ...protocol.errors import DecodeError
from .auditor import Auditor, Violation
from .coverage import FeedCoverage
from .decoding import warn
from .episodes import Episode, EpisodeTracker
from .saving import open_export
from .selection import itch_timestamp

EPISODES_MAX = 1000
FINDINGS_MAX = 1000
EPISODE_TYPES = b"SHhWKJIQ"  # The ITCH messages that `EpisodeTracker` acts on
DRAW_CHARTS = """
for (const node of document.querySelectorAll(".chart"))
  node.append(auctionChart(JSON.parse(node.dataset.auction), Math.max(node.clientWidth, 320)));
"""


class SymbolReport:
    """One symbol's episodes and the audit's findings on it.

    Making one reads the whole capture, and warns of gaps and the like on standard error.
    """

    def __init__(self, capture: CaptureFile, symbol: str) -> None:
        self.capture = capture
        self.symbol = symbol
        self.finding_count = 0
        self.other_findings: list[Violation] = []  # Those that fall in no episode
        self._tracker = EpisodeTracker()
        self._filter = SymbolFilter([symbol], keeps_market_wide=True)

        coverage = FeedCoverage()
        feed = coverage.track(capture.feed())
        auditor = Auditor(capture.ledger.messages)
        for result in auditor.audit(self._filter_and_build_episodes(feed)):
            if isinstance(result, CaptureNotice):
                warn(capture, describe_notice(result))
            else:
                self._add_finding(result)
        capture.ledger.check(auditor.checked)
        if self._filter.unseen:
            raise InvalidError(f"{capture.name}: {self._filter.unseen_message}")

        self.episodes = self._tracker.episodes
        self.checked = auditor.checked
        self.covered = coverage.description()
        self.left_out = coverage.left_out(capture.ledger) + self._filter.losses()
        if self.finding_count > FINDINGS_MAX:
            excess = self.finding_count - FINDINGS_MAX
            self.left_out.append(f"findings beyond the first {FINDINGS_MAX:,}: {excess:,}")

    def _add_finding(self, finding: Violation) -> None:
        """Count a finding and, up to the limit, keep it with its episodes or with the others."""
        self.finding_count += 1
        if self.finding_count > FINDINGS_MAX:
            return
        is_in_an_episode = self._tracker.attach_finding(finding)
        if not is_in_an_episode:
            self.other_findings.append(finding)

    def _filter_and_build_episodes(self, feed: Iterator[Item]) -> Iterator[Item]:
        """Yield the symbol's and the market-wide messages, and build the episodes on the way.

        Each message is yielded as a batch of its own. The auditor then reports a finding before the
        next message can begin or end an episode, so the finding goes to the right ones.
        """
        for item in feed:
            if isinstance(item, CaptureNotice):
                if item.kind == "restart":
                    self._filter.restart()
                    self._tracker.restart()
                elif item.kind == "gap":
                    text = f"Messages are missing after this: {item.text}"
                    self._tracker.add_to_current_timelines(text)
                yield item
                continue
            kept = self._filter.keep(item.messages)
            self.capture.ledger.messages.leave_out_used(NOT_CHOSEN, len(item.messages) - len(kept))
            for data in kept:
                if data[:1] in EPISODE_TYPES:
                    self._add_to_episodes(data)
                yield item._replace(messages=[data], times=None)
            if item.messages and (time := itch_timestamp(item.messages[-1])) is not None:
                self._tracker.end_overdue_crosses(time)

    def _add_to_episodes(self, data: bytes) -> None:
        """Decode a message and apply it to the episodes. Raise InvalidError past EPISODES_MAX."""
        with suppress(DecodeError):
            message = itch.decode(data)
            if isinstance(message, itch.FeedMessage):
                self._tracker.apply(message)
        if len(self._tracker.episodes) > EPISODES_MAX:
            advice = "cut it down with decode --from, --to and --binaryfile"
            raise InvalidError(
                f"{self.symbol} has over {EPISODES_MAX:,} halts and crosses: {advice}"
            )


def remove_pages(symbol: str, folder: Path) -> None:
    """Remove the symbol's pages, since an earlier run's could be taken for this one's."""
    prefix = "".join(f"{word}-" for word in re.findall("[A-Za-z0-9]+", symbol))
    for path in folder.glob("*.html"):
        if re.fullmatch(rf"{prefix}[0-9]{{2,4}}-[0-9]{{6}}-[A-Za-z0-9-]+", path.stem):
            remove_file(path)


def _file_name(symbol: str, number: int, episode: Episode) -> str:
    """Return a page's name, such as ABC-01-133000-Halt-T1.html."""
    start = time_of_day(episode.began)[:8].replace(":", "")
    words = re.findall("[A-Za-z0-9]+", f"{symbol} {number:02} {start} {episode.title}")
    return "-".join(words) + ".html"


def write_pages(report: SymbolReport, folder: Path) -> list[tuple[Path, Episode]]:
    """Write a page for each episode, in place of the symbol's old pages, and return the paths.

    Each page stands alone: it embeds the console's style sheet and chart scripts.
    """
    static = files("haltcross.gateway.operator.console").joinpath("static")
    libraries = [static.joinpath(name).read_text("utf-8") for name in ("dom.js", "charts.js")]
    script = "\n".join(libraries) + DRAW_CHARTS
    templates = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    templates.filters |= {"time": time_of_day, "text": one_line}
    pages = [
        (folder / _file_name(report.symbol, number, episode), episode)
        for number, episode in enumerate(report.episodes, 1)
    ]
    context = {
        "report": report,
        "pages": pages,
        "style": Markup(static.joinpath("console.css").read_text("utf-8")),
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    remove_pages(report.symbol, folder)
    for path, episode in pages:
        html = templates.get_template("report.html").render(context, episode=episode)
        with open_export(path) as file:
            file.write(html.encode())
    return pages
