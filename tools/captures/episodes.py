"""Groups one stock's ITCH messages into episodes: one for each halt, launch or scheduled cross."""

from dataclasses import dataclass, field
from typing import Any

from ...engine.prices import DOLLAR, decimal, dollars
from ...engine.rules import Rules
from ...engine.times import HOUR, MINUTE, SECOND, Time
from ...gateway.translation.describe import printable
from ...gateway.translation.feed import DIRECTIONS
from ...protocol import itch
from .auditor import Violation

CHART_POINTS_MAX = 20_000
TIMELINE_ROWS_MAX = 2_000
# The kinds of episode are ITCH's cross types, and one more for an operational halt.
HALT, CLOSE, EXTENDED_CLOSE, OPERATIONAL_HALT = "H", "C", "A", "h"
SCHEDULED_CROSS_TITLES = {
    "O": "Opening Cross",
    CLOSE: "Closing Cross",
    EXTENDED_CLOSE: "Extended Trading Close",
}
STATE_NAMES = {"H": "Halted", "P": "Paused", "Q": "Quotation only", "T": "Trading"}
IMBALANCE_SIDES = {letter: side for side, letter in DIRECTIONS.items()}
GRACE = 2 * SECOND  # In which a cross or a finding still belongs to an episode that has ended
SILENCE_MAX = MINUTE  # A scheduled cross whose NOIIs have stopped for this long is over.
RULES = Rules()


@dataclass
class Episode:
    """One halt, launch or scheduled cross of a stock, which gets one page of the report."""

    title: str
    began: Time
    ended: Time  # While it is in progress, the time of its latest message
    is_in_progress: bool = True
    timeline: list[tuple[Time, str]] = field(default_factory=list)
    noii: list[itch.Noii] = field(default_factory=list)  # Only those that differ from the last
    noii_count: int = 0
    collars: list[itch.AuctionCollar] = field(default_factory=list)
    cross: itch.CrossTrade | None = None
    findings: list[Violation] = field(default_factory=list)
    omitted: int = 0  # Timeline rows and chart points for which there was no room
    outcome_without_cross: str = ""

    def add_to_timeline(self, time: Time, text: str) -> None:
        """Add a row to the timeline if there is room, and extend the episode to `time`."""
        self.ended = max(self.ended, time)
        if len(self.timeline) < TIMELINE_ROWS_MAX:
            self.timeline.append((time, text))
        else:
            self.omitted += 1

    def add_noii(self, noii: itch.Noii) -> None:
        """Count a NOII. Chart it if it has changed, and list it if its imbalance changed sides."""
        self.ended = max(self.ended, noii.timestamp)
        self.noii_count += 1
        last = self.noii[-1] if self.noii else None
        if last is None:
            self.add_to_timeline(noii.timestamp, f"First NOII: {_describe_noii(noii)}")
        elif last.imbalance_direction != noii.imbalance_direction:
            self.add_to_timeline(noii.timestamp, f"NOII: {_describe_noii(noii)}")
        if last is not None and _charted_values(last) == _charted_values(noii):
            return
        if len(self.noii) < CHART_POINTS_MAX:
            self.noii.append(noii)
        else:  # The chart always ends with the latest.
            self.noii[-1] = noii
            self.omitted += 1

    def add_collars(self, collars: itch.AuctionCollar) -> None:
        """Put new collars on the chart and in the timeline."""
        if len(self.collars) < CHART_POINTS_MAX:
            self.collars.append(collars)
        else:
            self.collars[-1] = collars
        name = f"Extension {collars.extension}" if collars.extension else "Collars"
        limits = f"{dollars(collars.lower_collar)} to {dollars(collars.upper_collar)}"
        reference = dollars(collars.reference_price)
        self.add_to_timeline(collars.timestamp, f"{name}: {limits}, around {reference}")

    def end_without_cross(self, outcome: str) -> None:
        """End the episode, with `outcome` as the sentence that its page shows for a result."""
        self.is_in_progress = False
        self.outcome_without_cross = outcome

    @property
    def outcome(self) -> str:
        """A sentence that says how the episode ended."""
        if self.cross and self.cross.shares:
            return f"{self.cross.shares:,} shares crossed at {dollars(self.cross.price)}"
        if self.outcome_without_cross:
            return self.outcome_without_cross
        return "The capture does not show its end" if self.is_in_progress else "No shares crossed"

    def chart(self) -> dict[str, Any]:
        """Return the episode in the form that the console's auction chart takes."""
        first_times = [series[0].timestamp for series in (self.noii, self.collars) if series]
        cross = None
        if self.cross and self.cross.shares:
            cross = {"time": self.cross.timestamp / SECOND, "price": decimal(self.cross.price)}
        return {
            "from": min(first_times, default=self.began) / SECOND,
            "to": self.ended / SECOND,
            "noii": [(noii.timestamp / SECOND, *_charted_values(noii)) for noii in self.noii],
            "collars": [
                (pair.timestamp / SECOND, pair.lower_collar / DOLLAR, pair.upper_collar / DOLLAR)
                for pair in self.collars
            ],
            "cross": cross,
        }


def _charted_values(noii: itch.Noii) -> tuple[float, int, int, str | None]:
    """Return a NOII's reference price in dollars, paired shares, imbalance and its side."""
    side = IMBALANCE_SIDES.get(noii.imbalance_direction)
    return noii.reference_price / DOLLAR, noii.paired_shares, noii.imbalance_shares, side


def _describe_noii(noii: itch.Noii) -> str:
    """Return a phrase such as "300 shares paired at $10.00, and 100 more to buy"."""
    text = f"{noii.paired_shares:,} shares paired"
    if noii.reference_price:
        text += f" at {dollars(noii.reference_price)}"
    side = IMBALANCE_SIDES.get(noii.imbalance_direction)
    if side in ("buy", "sell"):
        return f"{text}, and {noii.imbalance_shares:,} more to {side}"
    if side == "paused":
        return f"{text}, and no imbalance (paused)"
    return f"{text}, and no imbalance"


def _extended_close_end(episode: Episode) -> Time:
    """Return the time at which an Extended Trading Close ends: Rule 4755.

    It begins at the close, which is on the hour: 16:00, or 13:00 on a short day.
    """
    return episode.began - episode.began % HOUR + RULES.extended_close_lasts


def _end_extended_close(episode: Episode) -> None:
    """End an Extended Trading Close, and take its outcome from its last NOII.

    Its trades look like any others on the feed, so only its NOIIs say what it matched.
    """
    last = episode.noii[-1]
    if last.paired_shares:
        matched = f"{last.paired_shares:,} shares had matched at {dollars(last.reference_price)}"
        episode.outcome_without_cross = f"{matched} by its last NOII"
    else:
        episode.outcome_without_cross = "No shares had matched by its last NOII"
    if episode.is_in_progress:
        episode.is_in_progress = False
        end = max(episode.ended, _extended_close_end(episode))
        episode.add_to_timeline(end, "The Extended Trading Close ends")


def _halt_title(reason: str) -> str:
    """Return the title of an episode that begins with a Trading Action of this reason code."""
    if reason.startswith("LUD"):
        return f"Pause ({reason})"
    if "IPO" in reason:
        return "Launch"
    return f"Halt ({reason})" if reason else "Halt"


class EpisodeTracker:
    """Builds the list of one stock's episodes from its messages and the market-wide ones."""

    def __init__(self) -> None:
        self.episodes: list[Episode] = []
        self._latest: dict[str, Episode] = {}  # By kind
        self._now = 0

    def _current_or_new(self, kind: str, title: str, grace: Time = 0) -> Episode:
        """Return the episode of this kind that is in progress, or begin one with this title.

        One that ended less than `grace` ago still counts as in progress.
        """
        episode = self._latest.get(kind)
        if episode and (episode.is_in_progress or 0 <= self._now - episode.ended < grace):
            return episode
        episode = Episode(title, self._now, self._now)
        self.episodes.append(episode)
        self._latest[kind] = episode
        return episode

    def _in_progress(self) -> list[Episode]:
        return [episode for episode in self._latest.values() if episode.is_in_progress]

    def add_to_current_timelines(self, text: str) -> None:
        """Add a row to the timeline of every episode that is in progress."""
        for episode in self._in_progress():
            episode.add_to_timeline(self._now, text)

    def end_overdue_crosses(self, now: Time) -> None:
        """End the scheduled crosses that must be over by `now`, though no message ended them.

        `now` may come from any stock's message, since this stock may have no more.
        """
        for kind in SCHEDULED_CROSS_TITLES:
            episode = self._latest.get(kind)
            if not (episode and episode.is_in_progress and episode.noii):
                continue
            if kind == EXTENDED_CLOSE:
                if now >= _extended_close_end(episode):
                    _end_extended_close(episode)
            elif now > episode.ended + SILENCE_MAX:
                episode.end_without_cross("The capture shows no cross for it")

    def _end_day(self) -> None:
        """End every episode that is still in progress when system hours end."""
        for episode in self._in_progress():
            episode.add_to_timeline(self._now, "System hours end")
            episode.end_without_cross("It lasted until the end of the day")

    def restart(self) -> None:
        """Begin a new day or session, whose messages cannot belong to any earlier episode."""
        self._latest.clear()

    def apply(self, message: itch.FeedMessage) -> None:
        """Add a message to the episode that it belongs to, beginning or ending one if need be."""
        self._now = message.timestamp
        self.end_overdue_crosses(self._now)
        match message:
            case itch.SystemEvent(event_code="O"):
                self.restart()
            case itch.SystemEvent(event_code="E" | "C"):
                self._end_day()
            case itch.TradingAction():
                self._apply_trading_action(message)
            case itch.OperationalHalt(market_code="Q"):
                self._apply_operational_halt(message)
            case itch.MwcbStatus():
                level = printable(message.breached_level)
                self.add_to_current_timelines(f"Market-wide circuit breaker, level {level}")
            case itch.IpoQuotingPeriodUpdate():
                episode = self._current_or_new(HALT, "Launch")
                episode.title = "Launch"  # It may have begun as a halt.
                status = "postponed" if message.release_qualifier == "C" else "scheduled"
                text = f"Launch {status}, at {dollars(message.ipo_price)}"
                episode.add_to_timeline(self._now, text)
            case itch.AuctionCollar():
                self._current_or_new(HALT, "Halt", grace=GRACE).add_collars(message)
            case itch.Noii():
                self._apply_noii(message)
            case itch.CrossTrade():
                self._apply_cross(message)

    def _apply_trading_action(self, action: itch.TradingAction) -> None:
        """Begin, continue or end the stock's halt."""
        is_resuming = action.trading_state == "T"
        halt = self._latest.get(HALT)
        if is_resuming and not (halt and halt.is_in_progress):
            return
        reason = printable(action.reason)
        title = _halt_title(reason)
        episode = self._current_or_new(HALT, title)
        if episode.title == "Halt" or title == "Launch":  # Its first message may have no reason.
            episode.title = title
        text = STATE_NAMES.get(action.trading_state, f"State {printable(action.trading_state)}")
        if reason:
            text += f", reason {reason}"
        episode.add_to_timeline(self._now, text)
        episode.is_in_progress = not is_resuming

    def _apply_operational_halt(self, message: itch.OperationalHalt) -> None:
        """Begin or end an operational halt. A resumption before any such halt is ignored."""
        is_halting = message.action == "H"
        if not is_halting and OPERATIONAL_HALT not in self._latest:
            return
        episode = self._current_or_new(OPERATIONAL_HALT, "Operational halt")
        episode.add_to_timeline(self._now, "Halted on Nasdaq" if is_halting else "Trading resumes")
        episode.is_in_progress = is_halting

    def _apply_noii(self, noii: itch.Noii) -> None:
        """Add a NOII to its episode, and end an Extended Trading Close at its last one."""
        episode = self._episode_for(noii.cross_type)
        episode.add_noii(noii)
        next_due = self._now + RULES.extended_close_interval
        if noii.cross_type == EXTENDED_CLOSE and next_due >= _extended_close_end(episode):
            _end_extended_close(episode)  # No message follows its last NOII.

    def _apply_cross(self, cross: itch.CrossTrade) -> None:
        """Record a cross. It ends its episode, but a halt goes on until its Trading Action."""
        episode = self._episode_for(cross.cross_type)
        episode.cross = cross
        if episode is not self._latest.get(HALT):
            episode.is_in_progress = False
        text = episode.outcome if cross.shares else "A cross of no shares"
        episode.add_to_timeline(self._now, text)

    def _episode_for(self, cross_type: str) -> Episode:
        """Return the episode for a NOII or a cross of this type, beginning one if need be.

        If a halt takes over the Closing Cross, this also ends the close's own episode.
        """
        halt = self._latest.get(HALT)
        if cross_type == CLOSE and halt and halt.is_in_progress and halt.collars:
            # A pause that lasts until the close ends in the Closing Cross.
            if closing := self._latest.pop(CLOSE, None):
                closing.is_in_progress = False
            return halt
        if cross_type == EXTENDED_CLOSE:
            extended = self._latest.get(EXTENDED_CLOSE)
            if extended and abs(self._now - extended.ended) < SILENCE_MAX:
                return extended  # A NOII may come at or after its end.
        if cross_type in SCHEDULED_CROSS_TITLES:
            return self._current_or_new(cross_type, SCHEDULED_CROSS_TITLES[cross_type], grace=GRACE)
        if cross_type == HALT:
            return self._current_or_new(HALT, "Halt", grace=GRACE)
        return self._current_or_new(f"type {cross_type}", f"Cross of type {printable(cross_type)}")

    def attach_finding(self, finding: Violation) -> bool:
        """Add a finding to each episode that covers its time. Return whether any episode does."""
        episodes = [
            episode
            for episode in self._latest.values()
            if episode.began <= finding.time
            and (episode.is_in_progress or finding.time <= episode.ended + GRACE)
        ]
        for episode in episodes:
            episode.findings.append(finding)
        return bool(episodes)
