"""One stock's halts and crosses, as a feed tells them."""

from dataclasses import dataclass, field
from typing import Any

from ...engine.prices import DOLLAR, decimal, dollars
from ...engine.rules import Rules
from ...engine.times import HOUR, MINUTE, SECOND, Time
from ...gateway.translation.describe import printable
from ...gateway.translation.feed import DIRECTIONS
from ...protocol import itch
from .auditor import Violation

POINTS_MAX, MOMENTS_MAX = 20_000, 2_000
CROSSES = {"O": "Opening Cross", "C": "Closing Cross", "A": "Extended Trading Close"}
STATES = {"H": "Halted", "P": "Paused", "Q": "Quotation only", "T": "Trading"}
SIDES = {letter: side for side, letter in DIRECTIONS.items()}
AFTERMATH = 2 * SECOND  # In which a cross or a finding still belongs to a halt that has ended
SILENCE_MAX = MINUTE  # A scheduled cross whose NOIIs have stopped for this long is over.
RULES = Rules()


@dataclass
class Episode:
    title: str
    began: Time
    ended: Time
    is_open: bool = True
    moments: list[tuple[Time, str]] = field(default_factory=list)
    noii: list[itch.Noii] = field(default_factory=list)  # Only those that differ from the last
    noii_count: int = 0
    collars: list[itch.AuctionCollar] = field(default_factory=list)
    cross: itch.CrossTrade | None = None
    findings: list[Violation] = field(default_factory=list)
    omitted: int = 0
    ending: str = ""  # The outcome, if it ended with no cross message

    def note(self, time: Time, text: str) -> None:
        self.ended = max(self.ended, time)
        if len(self.moments) < MOMENTS_MAX:
            self.moments.append((time, text))
        else:
            self.omitted += 1

    def indicate(self, m: itch.Noii) -> None:
        last = self.noii[-1] if self.noii else None
        self.ended, self.noii_count = max(self.ended, m.timestamp), self.noii_count + 1
        if not last or last.imbalance_direction != m.imbalance_direction:
            self.note(m.timestamp, f"{'NOII' if last else 'First NOII'}: {_indication(m)}")
        if not last or _point(last)[1:] != _point(m)[1:]:
            self.omitted += len(self.noii) >= POINTS_MAX
            self.noii[POINTS_MAX - 1 :] = [m]

    @property
    def outcome(self) -> str:
        if self.cross and self.cross.shares:
            return f"{self.cross.shares:,} shares crossed at {dollars(self.cross.price)}"
        if self.ending:
            return self.ending
        return "The capture does not show its end" if self.is_open else "No shares crossed"

    def chart(self) -> dict[str, Any]:
        """As the console's chart takes it."""
        cross = self.cross if self.cross and self.cross.shares else None
        firsts: list[itch.Header] = [*self.noii[:1], *self.collars[:1]]
        first = min((m.timestamp for m in firsts), default=self.began)
        return {
            "from": first / SECOND,
            "to": self.ended / SECOND,
            "noii": list(map(_point, self.noii)),
            "collars": [
                (m.timestamp / SECOND, m.lower_collar / DOLLAR, m.upper_collar / DOLLAR)
                for m in self.collars
            ],
            "cross": cross and {"time": cross.timestamp / SECOND, "price": decimal(cross.price)},
        }


def _point(m: itch.Noii) -> tuple[float, float, int, int, str | None]:
    shares = m.paired_shares, m.imbalance_shares
    return (
        m.timestamp / SECOND,
        m.reference_price / DOLLAR,
        *shares,
        SIDES.get(m.imbalance_direction),
    )


def _indication(m: itch.Noii) -> str:
    side = SIDES.get(m.imbalance_direction)
    rest = f"{m.imbalance_shares:,} more to {side}" if side in ("buy", "sell") else "no imbalance"
    price = f" at {dollars(m.reference_price)}" * bool(m.reference_price)
    return f"{m.paired_shares:,} shares paired{price}, and {rest}" + " (paused)" * (
        side == "paused"
    )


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
    episode.ending = "No shares had matched by its last NOII"
    if last.paired_shares:
        matched = f"{last.paired_shares:,} shares had matched at {dollars(last.reference_price)}"
        episode.ending = f"{matched} by its last NOII"
    if episode.is_open:
        episode.is_open = False
        end = max(episode.ended, _extended_close_end(episode))
        episode.note(end, "The Extended Trading Close ends")


class Episodes:
    def __init__(self) -> None:
        self.all: list[Episode] = []
        self._latest: dict[str, Episode] = {}  # By cross type, with h for an operational halt
        self._now = 0

    def _open(self, kind: str, title: str, grace: Time = 0) -> Episode:
        episode = self._latest.get(kind)
        if not episode or not (episode.is_open or 0 <= self._now - episode.ended < grace):
            self.all.append(episode := Episode(title, self._now, self._now))
            self._latest[kind] = episode
        return episode

    def note(self, text: str) -> None:
        for episode in self._latest.values():
            if episode.is_open:
                episode.note(self._now, text)

    def pass_time(self, now: Time) -> None:
        """End the crosses that the feed has left behind. Any stock's message can show that."""
        for kind in CROSSES:
            episode = self._latest.get(kind)
            if not (episode and episode.is_open and episode.noii):
                continue
            if kind == "A":
                if now >= _extended_close_end(episode):
                    _end_extended_close(episode)
            elif now > episode.ended + SILENCE_MAX:
                episode.is_open, episode.ending = False, "The capture shows no cross for it"

    def _end_day(self) -> None:
        for episode in self._latest.values():
            if episode.is_open:
                episode.note(self._now, "System hours end")
                episode.is_open, episode.ending = False, "It lasted until the end of the day"

    def restart(self) -> None:
        self._latest.clear()

    def take(self, m: itch.Header) -> None:
        self._now = now = m.timestamp
        self.pass_time(now)
        match m:
            case itch.SystemEvent(event_code="O"):
                self.restart()
            case itch.SystemEvent(event_code="E" | "C"):
                self._end_day()
            case itch.TradingAction():
                self._state_changed(m)
            case itch.OperationalHalt(market_code="Q") if m.action == "H" or "h" in self._latest:
                episode = self._open("h", "Operational halt")
                episode.note(now, "Halted on Nasdaq" if m.action == "H" else "Trading resumes")
                episode.is_open = m.action == "H"
            case itch.MwcbStatus():
                self.note(f"Market-wide circuit breaker, level {printable(m.breached_level)}")
            case itch.IpoQuotingPeriodUpdate():
                what = "postponed" if m.release_qualifier == "C" else "scheduled"
                (episode := self._open("H", "")).title = "Launch"
                episode.note(now, f"Launch {what}, at {dollars(m.ipo_price)}")
            case itch.AuctionCollar():
                episode = self._open("H", "Halt", AFTERMATH)
                episode.collars[POINTS_MAX - 1 :] = [m]
                ends = f"{dollars(m.lower_collar)} to {dollars(m.upper_collar)}"
                name = f"Extension {m.extension}" if m.extension else "Collars"
                episode.note(now, f"{name}: {ends}, around {dollars(m.reference_price)}")
            case itch.Noii():
                episode = self._episode_of(m.cross_type)
                episode.indicate(m)
                next_due = now + RULES.extended_close_interval
                if m.cross_type == "A" and next_due >= _extended_close_end(episode):
                    _end_extended_close(episode)  # No message follows its last NOII.
            case itch.CrossTrade():
                episode = self._episode_of(m.cross_type)
                episode.cross, episode.is_open = (
                    m,
                    episode.is_open and episode is self._latest.get("H"),
                )
                episode.note(now, episode.outcome if m.shares else "A cross of no shares")

    def _episode_of(self, cross_type: str) -> Episode:
        """A pause that lasts until the close ends in the Closing Cross."""
        halt = self._latest.get("H")
        if cross_type == "C" and halt and halt.is_open and halt.collars:
            if closing := self._latest.pop("C", None):
                closing.is_open = False
            return halt
        extended = self._latest.get("A")
        if cross_type == "A" and extended and abs(self._now - extended.ended) < SILENCE_MAX:
            return extended  # A NOII may come at or after its end.
        if cross_type in CROSSES:
            return self._open(cross_type, CROSSES[cross_type], AFTERMATH)
        if cross_type != "H":
            return self._open(f"type {cross_type}", f"Cross of type {printable(cross_type)}")
        return self._open("H", "Halt", AFTERMATH)

    def _state_changed(self, m: itch.TradingAction) -> None:
        reason, halt = printable(m.reason), self._latest.get("H")
        if m.trading_state == "T" and not (halt and halt.is_open):
            return
        name = "Pause" if reason.startswith("LUD") else "Launch" if "IPO" in reason else "Halt"
        episode = self._open("H", name + f" ({reason})" * bool(reason))
        if episode.title == "Halt" or name == "Launch":  # The first may have given no reason.
            episode.title = name + f" ({reason})" * bool(reason and name != "Launch")
        state = STATES.get(m.trading_state, f"State {printable(m.trading_state)}")
        episode.note(m.timestamp, state + f", reason {reason}" * bool(reason))
        episode.is_open = m.trading_state != "T"

    def file(self, finding: Violation) -> bool:
        """Under the episodes in which it falls, if any."""
        during = [
            each
            for each in self._latest.values()
            if each.began <= finding.time
            and (each.is_open or finding.time <= each.ended + AFTERMATH)
        ]
        for each in during:
            each.findings.append(finding)
        return bool(during)
