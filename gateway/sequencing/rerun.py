"""Runs stored inputs again, under today's rules, and notes where the bytes first differ."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import get_args

from msgspec.structs import replace

from ...engine.commands import Command, HouseOrder
from ...engine.commands.supervision import BreakTrade
from ...engine.errors import CommandError, NotFoundError
from ...engine.orders import RejectReason
from ...engine.times import LAST_INSTANT, clock
from ...protocol.errors import PeerError
from ..config.commands import name_of
from .bugs import BugError, place_of
from .entries import Entry, decode_command
from .sequencer import Sequencer
from .trade_finder import TradeFinder

REFUSALS: dict[bytes, RejectReason | None] = {b"": None} | {
    reason.encode(): reason for reason in get_args(RejectReason)
}


class Rerun:
    def __init__(self, sequencer: Sequencer) -> None:
        self._sequencer, self._trades = sequencer, TradeFinder(sequencer)
        self.first_difference: str | None = None
        self.remarks: list[str] = []  # On commands that did not go as they once did
        self.bug: BugError | None = None

    def repeat(self, entry: Entry, number: int) -> list[Entry]:
        """Returns it as it now turns out. `ValueError` or `LookupError` if it makes no sense."""
        sequencer, written = self._sequencer, list[Entry]()

        def keep(now: Entry) -> None:
            written.append(now)
            if self.first_difference or now[:3] != entry[:3]:
                self._trades.note(entry.digest if now.kind == entry.kind else None)

        sequencer.journal = keep
        if not sequencer.market.now <= entry.time <= LAST_INSTANT:
            raise ValueError("its time is out of order")
        sequencer.advance(entry.time, always_journal=entry.kind == b"T")
        what = "the passing of time"
        if entry.kind == b"C":
            what = f"the command `{name_of(type(command := decode_command(entry.parts)))}`"
            with self._despite_bugs(number):
                self._run(command, entry, f"record {number:,} ({what} at {clock(entry.time)})")
        elif entry.kind in (b"O", b"D"):
            protocol, username, *rest = entry.parts
            port = sequencer.ports[protocol.decode(), username.decode()]
            what = f"{'a disconnect' if entry.kind == b'D' else 'a request'} of {port.desk.name}"
            with self._despite_bugs(number), suppress(PeerError):  # As it was the first time.
                if entry.kind == b"D":
                    sequencer.cancel_on_disconnect(port)
                else:
                    sequencer.submit(port, rest[1:], REFUSALS[rest[0]])
        elif entry.kind != b"T":
            raise ValueError("it is of an unknown kind")
        if not self.first_difference and _sent(written) != _sent([entry]):
            self.first_difference = f"record {number:,} ({what} at {clock(entry.time)})"
        return written

    @contextmanager
    def _despite_bugs(self, number: int) -> Iterator[None]:
        try:
            yield
        except BugError as error:
            self.remarks.append(f"record {number:,} meets an error in haltcross: {place_of(error)}")
            self.bug = error

    def _run(self, command: Command, entry: Entry, where: str) -> None:
        """A stored command still names the same house order, and the same trade."""
        sequencer, house_orders = self._sequencer, self._sequencer.market.house_orders
        try:
            if isinstance(command, BreakTrade) and self.first_difference:
                command = self._same_break(command, entry, where)
            sequencer.run(command)
        except CommandError as error:
            self.remarks.append(f"{where} is now refused: {error}")
            if isinstance(command, HouseOrder):
                sequencer.market.house_orders = house_orders + 1
                assert sequencer.journal
                sequencer.journal(
                    entry._replace(digest=0)
                )  # It uses up its number again next time.

    def _same_break(self, command: BreakTrade, entry: Entry, where: str) -> BreakTrade:
        match = self._trades.find(command, entry.digest)
        if match is None:
            raise NotFoundError(
                f"no trade can be shown to be the one that was match {command.match}"
            )
        if match != command.match:
            self.remarks.append(f"{where}: match {command.match} is now match {match}")
        return replace(command, match=match)


def _sent(entries: list[Entry]) -> list[tuple[int, int]]:
    return [(entry.time, entry.digest) for entry in entries if entry.digest]
