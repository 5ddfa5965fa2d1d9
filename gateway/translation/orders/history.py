"""Looking things up in an account's own stream, which is the only record of its past orders."""

from array import array
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Callable, Iterator

from ....engine.orders import Token
from ..stream import Stream

ANSWER_TYPES = b"AUJ"  # Accepted, Replaced and Rejected, in both OUCH versions
RECENT_MESSAGES = 2000  # How far back a resend is looked for
MESSAGES_PER_BOOKMARK = 64


class RecentAnswers:
    """Finds the first answer to a recent order, so that a resend can be compared with it.

    The stream is read only after a resend, and each message only once.
    """

    def __init__(self, stream: Stream, token_in: Callable[[bytes], Token]) -> None:
        self._stream = stream
        self._token_in = token_in
        self._answers: OrderedDict[Token, bytes] = OrderedDict()
        self._last_read = 0

    @property
    def covers_whole_day(self) -> bool:
        """Whether the search reaches back to the start of the day."""
        return self._stream.count <= RECENT_MESSAGES

    def answer_to(self, token: Token) -> bytes | None:
        """Return the first Accepted, Replaced or Rejected with that token, if it is recent."""
        first = max(self._last_read, self._stream.count - RECENT_MESSAGES) + 1
        for data in self._stream.onwards(first):
            if data[0] in ANSWER_TYPES:
                self._answers.setdefault(self._token_in(data), data)
                if len(self._answers) > RECENT_MESSAGES:
                    self._answers.popitem(last=False)
        self._last_read = self._stream.count
        return self._answers.get(token)


class Bookmarks:
    """A sparse index from a rising number, such as the match number, to places in a stream."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._numbers = array("Q")
        self._positions = array("Q")  # For each of those, the stream's next message at the time
        self.due = 0  # The caller should `mark` the first number that is this or higher.

    def mark(self, number: int, step: int = 1) -> None:
        """Note that messages about `number` come after the stream's present end.

        `step` is the usual gap between one number and the next.
        """
        self._numbers.append(number)
        self._positions.append(self._stream.count + 1)
        self.due = number + step * MESSAGES_PER_BOOKMARK

    def search(self, number: int, width: int, *, is_in_order: bool) -> Iterator[bytes]:
        """Yield the messages that hold `number` as `width` bytes, from the bookmark before it on.

        `is_in_order` says that they come in order of number, so the search can stop at the next
        bookmark. The bytes may match in any field, so the caller must check each message.
        """
        next_mark = bisect_right(self._numbers, number)
        if next_mark == 0:  # It is lower than any number in the stream.
            return
        end = None
        if is_in_order and next_mark < len(self._positions):
            end = self._positions[next_mark]
        yield from self._stream.search(number.to_bytes(width), self._positions[next_mark - 1], end)
