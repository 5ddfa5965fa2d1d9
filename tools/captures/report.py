"""`haltcross report`: a page for each of a stock's halts and crosses."""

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
from ...gateway.captures.files import CaptureFile, tell
from ...gateway.output.files import remove_file
from ...gateway.translation.describe import one_line, time_of_day
from ...protocol import itch
from ...protocol.captures import Notice
from ...protocol.captures.history import TIMESTAMP
from ...protocol.captures.items import Item
from ...protocol.captures.ledger import NOT_CHOSEN
from ...protocol.captures.records import itch_lengths
from ...protocol.captures.symbols import SymbolFilter
from ...protocol.errors import DecodeError
from .auditor import Auditor, Violation
from .decoding import warn
from .episodes import Episode, Episodes
from .saving import saved
from .scope import Scope

EPISODES_MAX, FINDINGS_MAX = 1000, 1000
TOLD_TYPES = b"SHhWKJIQ"
DRAW = """
for (const node of document.querySelectorAll(".chart"))
  node.append(auctionChart(JSON.parse(node.dataset.auction), Math.max(node.clientWidth, 320)));
"""


class Study:
    """All that a capture shows of one symbol."""

    def __init__(self, capture: CaptureFile, symbol: str) -> None:
        self.capture, self.symbol = capture, symbol
        self.episodes, self.other_findings = Episodes(), list[Violation]()
        self._wanted, scope = SymbolFilter([symbol], keeps_market_wide=True), Scope()
        feed, self.findings = scope.watching(capture.feed()), 0
        auditor = Auditor(capture.ledger.messages)
        for found in auditor.audit(self._narrowed(feed)):
            if isinstance(found, Notice):
                warn(capture, tell(found))
                continue
            self.findings += 1
            if self.findings <= FINDINGS_MAX and not self.episodes.file(found):
                self.other_findings.append(found)
        capture.ledger.check(auditor.checked)
        if self._wanted.unseen:
            raise InvalidError(f"{capture.name}: {self._wanted.absence}")
        self.checked, self.covered = auditor.checked, scope.covered()
        self.left_out = scope.left_out(capture.ledger) + self._wanted.losses()
        if (more := self.findings - FINDINGS_MAX) > 0:
            self.left_out.append(f"findings beyond the first {FINDINGS_MAX:,}: {more:,}")

    def _narrowed(self, feed: Iterator[Item]) -> Iterator[Item]:
        """One message at a time, so that each finding meets the episodes as they then stand."""
        for item in feed:
            if isinstance(item, Notice):
                if item.kind == "restart":
                    self._wanted.restart()
                    self.episodes.restart()
                elif item.kind == "gap":
                    self.episodes.note(f"Messages are missing after this: {item.text}")
                yield item
                continue
            kept = self._wanted.keep(item.messages)
            self.capture.ledger.messages.set_aside(NOT_CHOSEN, len(item.messages) - len(kept))
            for data in kept:
                if data[:1] in TOLD_TYPES:
                    self._tell(data)
                yield item._replace(messages=[data], times=None)
            if item.messages and itch_lengths().get((last := item.messages[-1])[:1]) == len(last):
                self.episodes.pass_time(int.from_bytes(last[TIMESTAMP]))

    def _tell(self, data: bytes) -> None:
        with suppress(DecodeError):
            if isinstance(message := itch.decode(data), itch.Header):
                self.episodes.take(message)
        if len(self.episodes.all) > EPISODES_MAX:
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
    words = (
        f"{symbol} {number:02} {time_of_day(episode.began)[:8].replace(':', '')} {episode.title}"
    )
    return "-".join(re.findall("[A-Za-z0-9]+", words)) + ".html"


def write_pages(study: Study, folder: Path) -> list[tuple[Path, Episode]]:
    static = files("haltcross.gateway.operator.console").joinpath("static")
    script = (
        "\n".join(static.joinpath(x).read_text("utf-8") for x in ("dom.js", "charts.js")) + DRAW
    )
    pages = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    pages.filters |= {"time": time_of_day, "text": one_line}
    shared = {
        "study": study,
        "style": Markup(static.joinpath("console.css").read_text("utf-8")),
        "script": Markup(script),
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }
    episodes = study.episodes.all
    named = [(folder / _file_name(study.symbol, n, x), x) for n, x in enumerate(episodes, 1)]
    remove_pages(study.symbol, folder)
    for path, episode in named:
        page = pages.get_template("report.html").render(shared, episode=episode, pages=named)
        with saved(path) as file:
            file.write(page.encode())
    return named
