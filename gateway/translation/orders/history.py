"""Looking things up in an account's own stream, which is the only record of its past orders."""

from array import array
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Callable, Iterator

from ....engine.orders import Token
from ..stream import Stream

ANSWERS = b"AUJ"
RECENT_MESSAGES = 2000  # How far back a resend is looked for
MESSAGES_PER_BOOKMARK = 64


class RecentAnswers:
    """The first answer to each recent order. A message is read once, and only after a resend."""

    def __init__(self, stream: Stream, token_in: Callable[[bytes], Token]) -> None:
        self._stream, self._token_in = stream, token_in
        self._answers: OrderedDict[Token, bytes] = OrderedDict()
        self._read = 0

    @property
    def is_whole(self) -> bool:
        """Whether it reaches back to the start of the day."""
        return self._stream.count <= RECENT_MESSAGES

    def to(self, token: Token) -> bytes | None:
        first = max(self._read, self._stream.count - RECENT_MESSAGES) + 1
        for data in self._stream.onwards(first):
            if data[0] in ANSWERS:
                self._answers.setdefault(self._token_in(data), data)
                if len(self._answers) > RECENT_MESSAGES:
                    self._answers.popitem(last=False)
        self._read = self._stream.count
        return self._answers.get(token)


class Bookmarks:
    """Where a rising number had got to, at some places in the stream."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._numbers, self._places = array("Q"), array("Q")
        self.due = 0  # The caller marks the first number from this on.

    def mark(self, number: int, step: int = 1) -> None:
        """Its message is yet to be sent. Numbers rise by `step`."""
        self._numbers.append(number)
        self._places.append(self._stream.count + 1)
        self.due = number + step * MESSAGES_PER_BOOKMARK

    def search(self, number: int, width: int, *, is_in_order: bool) -> Iterator[bytes]:
        """The messages that hold it, from its mark on. If it `is_in_order`, only up to the next."""
        if after := bisect_right(self._numbers, number):
            ends = self._places[after : after + is_in_order]
            yield from self._stream.search(number.to_bytes(width), self._places[after - 1], *ends)
