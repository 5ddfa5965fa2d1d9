"""Errors of our own that a client's input met. They end its connection, and nobody else's."""

import logging
import traceback
from collections import Counter
from pathlib import Path

log = logging.getLogger(__name__)


class BugError(Exception):
    """The engine failed part of the way through an input, which is journaled. See its cause."""


def place_of(error: BaseException) -> str:
    cause = root_of(error)
    frame = traceback.extract_tb(cause.__traceback__)[-1]
    return f"{type(cause).__name__} at {Path(frame.filename).name}:{frame.lineno}"


def root_of(error: BaseException) -> BaseException:
    if isinstance(error, BaseExceptionGroup):
        return root_of(error.exceptions[0])
    return root_of(error.__cause__) if isinstance(error, BugError) and error.__cause__ else error


class Bugs:
    def __init__(self) -> None:
        self.counts = Counter[str]()  # By place
        self.first: BaseException | None = None
        # A tool that judges a program sets this: a verdict must not rest on a faulty exchange.
        self.are_fatal = False

    def note(self, who: str, error: Exception) -> str:
        """Log the error and return what the client may be told, or raise it if errors are fatal.

        The traceback is logged only the first time that an error comes from its place.
        """
        if self.are_fatal:
            raise error
        place, cause = place_of(error), root_of(error)
        self.counts[place] += 1
        self.first = self.first or cause
        text = f"an error in haltcross itself ({place}); the request may be half done"
        log.error("%s: %s", who, text, exc_info=cause if self.counts[place] == 1 else None)
        return text
