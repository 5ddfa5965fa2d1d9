"""When each message of an account's stream was sent to the client."""

from bisect import bisect_left
from typing import NamedTuple


class Delivery(NamedTuple):
    """The moment at which the socket had taken every message up to `last_number`."""

    last_number: int
    at: float


class DeliveryLog:
    """The delivery times of one stream's messages, across all of the account's connections."""

    def __init__(self) -> None:
        self.last_login_at = 0.0
        self._deliveries: list[Delivery] = []  # In rising order

    @property
    def last_number(self) -> int:
        """The highest message number that has been delivered."""
        return self._deliveries[-1].last_number if self._deliveries else 0

    def note_delivery(self, last_number: int, now: float) -> None:
        if last_number > self.last_number:
            self._deliveries.append(Delivery(last_number, now))

    def note_login(self, first_number: int, now: float) -> None:
        """Forget the deliveries from `first_number` on, since those may never have arrived."""
        self.last_login_at = now
        last_kept_at = self.delivered_at(first_number - 1)
        del self._deliveries[self._index_of(first_number) :]
        self.note_delivery(first_number - 1, now if last_kept_at is None else last_kept_at)

    def delivered_at(self, number: int | None) -> float | None:
        """Return when that message was delivered, or None if it has not been."""
        if not number or number > self.last_number:
            return None
        return self._deliveries[self._index_of(number)].at

    def _index_of(self, number: int) -> int:
        return bisect_left(self._deliveries, number, key=lambda delivery: delivery.last_number)
