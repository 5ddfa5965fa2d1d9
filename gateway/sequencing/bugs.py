"""Errors of our own that a client's input met. They end its connection, and nobody else's."""

import logging
import traceback
from collections import Counter
from pathlib import Path

log = logging.getLogger(__name__)


class BugError(Exception):
    """The engine failed part of the way through an input. `__cause__` holds the original error.

    The input is journaled all the same, and the messages that it had caused are sent.
    """


def place_of(error: BaseException) -> str:
    """Return the original error's type and source line, as in `KeyError at book.py:12`."""
    cause = root_of(error)
    frame = traceback.extract_tb(cause.__traceback__)[-1]
    return f"{type(cause).__name__} at {Path(frame.filename).name}:{frame.lineno}"


def root_of(error: BaseException) -> BaseException:
    """Return the original error, from inside any exception groups and `BugError`s."""
    if isinstance(error, BaseExceptionGroup):
        return root_of(error.exceptions[0])
    if isinstance(error, BugError) and error.__cause__:
        return root_of(error.__cause__)
    return error


class Bugs:
    """A tally of the errors of our own that a venue has met."""

    def __init__(self) -> None:
        self.counts = Counter[str]()  # By `place_of`
        self.first: BaseException | None = None
        # A tool that judges a program sets this: a verdict must not rest on a faulty exchange.
        self.are_fatal = False

    def note(self, who: str, error: Exception) -> str:
        """Count and log the error and return what the client may be told, or raise if `are_fatal`.

        The traceback is logged only the first time that an error comes from its place.
        """
        if self.are_fatal:
            raise error
        place = place_of(error)
        cause = root_of(error)
        self.counts[place] += 1
        if self.first is None:
            self.first = cause
        text = f"an error in haltcross itself ({place}); the request may be half done"
        log.error("%s: %s", who, text, exc_info=cause if self.counts[place] == 1 else None)
        return text
