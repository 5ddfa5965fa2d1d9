"""Runs a journal's inputs again, under today's rules, and notes where the bytes first differ."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import get_args

from ...engine.commands import Command
from ...engine.commands.supervision import BreakTrade
from ...engine.errors import CommandError
from ...engine.orders import RejectReason
from ...engine.times import LAST_INSTANT, format_time
from ...protocol.errors import PeerError
from ...protocol.protocols import protocol_named
from ..config.commands import name_of
from ..old_journals.house_orders import skip_id_of_refused_command
from ..old_journals.trade_finder import TradeFinder
from .bugs import BugError, place_of
from .entries import COMMAND, DISCONNECT, REQUESTS, TIME_PASSED, JournalEntry, decode_command
from .sequencer import Sequencer

# The reason of a forced reject, by the bytes that an entry stores for it
FORCED_REJECTS: dict[bytes, RejectReason | None] = {b"": None} | {
    reason.encode(): reason for reason in get_args(RejectReason)
}


class JournalReplayer:
    """Feeds stored entries to a fresh sequencer, and compares its output with their digests."""

    def __init__(self, sequencer: Sequencer) -> None:
        self._sequencer = sequencer
        protocols = {
            port.stream: protocol_named(name) for (name, _), port in sequencer.ports.items()
        }
        self._trade_finder = TradeFinder(sequencer.publisher, protocols)
        self._new_entries: list[JournalEntry] = []  # What the current record has given so far
        self.first_difference: str | None = None  # Names the first record to give other bytes
        self.remarks: list[str] = []  # On records that did not go as they once did
        self.bug: BugError | None = None  # The latest error of our own that an input met

    def repeat(self, stored: JournalEntry, number: int) -> list[JournalEntry]:
        """Run the journal's record `number` again, and return the entries that it gives today.

        If it is the first to give other bytes, `first_difference` is set. Raises `ValueError` or
        `LookupError` if the record makes no sense.
        """
        sequencer = self._sequencer
        self._new_entries = []
        sequencer.journal = partial(self._collect_entry, stored)
        if not sequencer.market.now <= stored.time <= LAST_INSTANT:
            raise ValueError("its time is out of order")
        sequencer.advance(stored.time, always_journal=stored.kind == TIME_PASSED)
        if stored.kind == TIME_PASSED:
            what = "the passing of time"
        elif stored.kind == COMMAND:
            what = self._repeat_command(stored, number)
        elif stored.kind in (REQUESTS, DISCONNECT):
            what = self._repeat_client_input(stored, number)
        else:
            raise ValueError("it is of an unknown kind")
        if not self.first_difference and _outputs(self._new_entries) != _outputs([stored]):
            self.first_difference = _name_record(number, what, stored)
        return self._new_entries

    def _collect_entry(self, stored: JournalEntry, new: JournalEntry) -> None:
        """Keep an entry that the sequencer would have journaled while `stored` is run again.

        From the first difference on, also note the input's trades, so that a stored `break_trade`
        can be renumbered.
        """
        self._new_entries.append(new)
        is_same_kind = new.kind == stored.kind
        is_same = is_same_kind and new.time == stored.time and new.digest == stored.digest
        if self.first_difference or not is_same:
            self._trade_finder.note_trades(stored.digest if is_same_kind else None)

    def _repeat_client_input(self, stored: JournalEntry, number: int) -> str:
        """Run a client's stored requests or disconnect. Return the input's name, for the log."""
        protocol, username, *other_parts = stored.parts
        port = self._sequencer.ports[protocol.decode(), username.decode()]
        # A malformed request raised `PeerError` the first time too.
        with self._noting_bugs(number), suppress(PeerError):
            if stored.kind == DISCONNECT:
                self._sequencer.cancel_on_disconnect(port)
            else:
                self._sequencer.submit(port, other_parts[1:], FORCED_REJECTS[other_parts[0]])
        what = "a disconnect" if stored.kind == DISCONNECT else "a request"
        return f"{what} of {port.desk.name}"

    def _repeat_command(self, stored: JournalEntry, number: int) -> str:
        """Run a stored command, or remark that it is now refused. Return its name, for the log."""
        command = decode_command(stored.parts)
        what = f"the command `{name_of(type(command))}`"
        record = _name_record(number, what, stored)
        with self._noting_bugs(number):
            try:
                self._sequencer.run(self._with_todays_match(command, stored, record))
            except CommandError as error:
                self.remarks.append(f"{record} is now refused: {error}")
                if skip_id_of_refused_command(self._sequencer.market, command):
                    # Keep the entry, so that the next replay uses up the order's number too.
                    self._collect_entry(stored, stored._replace(digest=0))
        return what

    def _with_todays_match(self, command: Command, stored: JournalEntry, record: str) -> Command:
        """Return the command, with a `break_trade` renumbered if match numbers may have moved."""
        if not (isinstance(command, BreakTrade) and self.first_difference):
            return command
        renumbered = self._trade_finder.renumber(command, stored.digest)
        if renumbered.match != command.match:
            self.remarks.append(f"{record}: match {command.match} is now match {renumbered.match}")
        return renumbered

    @contextmanager
    def _noting_bugs(self, number: int) -> Iterator[None]:
        """Turn an error of our own into a remark, so that the replay goes on."""
        try:
            yield
        except BugError as error:
            self.remarks.append(f"record {number:,} meets an error in haltcross: {place_of(error)}")
            self.bug = error


def _name_record(number: int, what: str, entry: JournalEntry) -> str:
    return f"record {number:,} ({what} at {format_time(entry.time)})"


def _outputs(entries: list[JournalEntry]) -> list[tuple[int, int]]:
    """Return the time and digest of each entry that caused any messages."""
    return [(entry.time, entry.digest) for entry in entries if entry.digest]
