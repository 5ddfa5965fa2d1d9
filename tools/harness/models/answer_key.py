"""The base of the models that give the right answers, from the bytes that the client was sent."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ....gateway.translation.describe import describe
from ....protocol.message import Message
from ....protocol.protocols import ProtocolDescription
from ....protocol.stream import MessageStore
from ..failures import CaseError
from ..questions import Question

EVIDENCE_MAX = 8
UNTOUCHED_MAX = 2  # How many orders or stocks that no new message named are asked about as well

OnMessage = Callable[[Message], None]


class NumberedMessage(NamedTuple):
    """A message and its sequence number."""

    number: int
    message: Message


class AnswerKey(ABC):
    """Reads one stream, and knows every right answer to a question about it.

    Where two readings of the stream are lawful, a question has two answers. `on_message` is given
    each message as it is read.
    """

    def __init__(
        self, protocol: ProtocolDescription, stream: MessageStore, on_message: OnMessage | None
    ) -> None:
        self.protocol = protocol
        self.stream = stream
        self.last_read = 0  # A message's number
        self.last_confirmed = 0  # The client's answers were right up to this message.
        self._on_message = on_message

    def catch_up(self) -> None:
        """Read the stream's new messages. Raise `CaseError` at one that no exchange could send."""
        for data in self.stream.messages(self.last_read + 1):
            self.last_read += 1
            if not data:  # MoldUDP64 allows an empty message.
                continue
            message = self.protocol.decode(data, inbound=False)
            if self._on_message:
                self._on_message(message)
            try:
                self._apply(NumberedMessage(self.last_read, message))
            except LookupError as why:
                raise CaseError(f"no exchange could send {describe(message)}: {why}") from None

    def evidence(self, question: Question) -> list[str]:
        """Describe the latest of the messages that decide the answer."""
        deciding = sorted(self._deciding_messages(question), key=lambda numbered: numbered.number)
        return [f"#{number} {describe(message)}" for number, message in deciding[-EVIDENCE_MAX:]]

    def adopt_other_design(self, question: Question, answer: object) -> str | None:
        """Return a warning if a wrong answer is right under another lawful design, or else None.

        From then on, the client is held to that design.
        """
        return None

    @abstractmethod
    def answers(self, question: Question) -> list[object]:
        """Return every answer that is right, with the one that we prefer first."""

    @abstractmethod
    def questions_due(self, *, everything: bool) -> Iterator[Question]:
        """Yield the questions about whatever a message has named since the last call.

        With `everything`, yield the questions about all orders or stocks.
        """

    @abstractmethod
    def _apply(self, numbered: NumberedMessage) -> None:
        """Update the model. Raise `LookupError` if the message cannot follow the earlier ones."""

    @abstractmethod
    def _deciding_messages(self, question: Question) -> Iterable[NumberedMessage]:
        """Return the messages on which the answer depends, in any order."""


def lawful_last_prices(trades: Iterable[tuple[list[int], bool]]) -> list[int | None]:
    """Return each price that a client may give as the last one. None stands for no trade.

    `trades` gives each trade's prices and whether it is broken, newest first. Our choice is that a
    broken trade is no longer the last one, but a client may keep it.
    """
    broken_prices: list[int] = []
    for prices, is_broken in trades:
        if not is_broken:
            return [*prices, *broken_prices]
        broken_prices += prices
    return [None, *broken_prices]
