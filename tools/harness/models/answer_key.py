"""The true answers, worked out from the bytes that the client was sent and from nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ....gateway.translation.describe import describe
from ....gateway.translation.stream import Stream
from ....protocol.captures.detect import decode
from ....protocol.message import Message
from ..failures import CaseError
from .questions import Question

EVIDENCE_MAX = 8
BYSTANDERS_MAX = 2  # Orders or stocks that no message named, and that must not have changed


class Seen(NamedTuple):
    number: int
    message: Message


class AnswerKey(ABC):
    """Follows one stream. Where two readings are lawful, a question has two answers."""

    def __init__(
        self, protocol: str, stream: Stream, on_message: Callable[[Message], None]
    ) -> None:
        self.protocol, self.stream = protocol, stream
        self.number = 0  # Of the last message read
        self.confirmed = 0  # The client's answers were right up to this one.
        self._on_message = on_message

    def catch_up(self) -> None:
        for data in self.stream.messages(self.number + 1):
            self.number += 1
            if not data:  # MoldUDP64 allows an empty message.
                continue
            message = decode(self.protocol, False, data)
            self._on_message(message)
            try:
                self._apply(Seen(self.number, message))
            except LookupError as why:
                raise CaseError(f"no exchange could send {describe(message)}: {why}") from None

    def evidence(self, question: Question) -> list[str]:
        latest = sorted(self._deciding(question), key=lambda seen: seen.number)[-EVIDENCE_MAX:]
        return [f"#{number} {describe(message)}" for number, message in latest]

    def concede(self, question: Question, answer: object) -> str | None:
        """If a wrong answer shows another lawful design, holds the client to it and warns."""
        return None

    @abstractmethod
    def _apply(self, seen: Seen) -> None:
        """Raises `LookupError` for a message that cannot follow the earlier ones."""

    @abstractmethod
    def answers(self, question: Question) -> list[object]:
        """Every answer that is right, ours first."""

    @abstractmethod
    def due(self, everything: bool) -> Iterator[Question]:
        """All about whatever a message has named since the last call, changed or not."""

    @abstractmethod
    def _deciding(self, question: Question) -> Iterable[Seen]: ...


def last_prices(trades: Iterable[tuple[list[int], bool]]) -> list[int | None]:
    """From the newest trade's prices and whether it is broken, back to the first that stands.

    Our choice is that a broken trade is no longer the last one. A client may keep it.
    """
    broken: list[int] = []
    for prices, is_broken in trades:
        if not is_broken:
            return [*prices, *broken]
        broken += prices
    return [None, *broken]
