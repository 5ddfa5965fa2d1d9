"""Shares by price, kept as two lists, since a deep book's pairs are slow to make."""

from collections.abc import Collection, Iterator
from operator import itemgetter

from .prices import Price

Depth = Collection[tuple[Price, int]]  # In any order. Negative shares take some away.


class Ladder(Depth):
    """With the lowest price first."""

    def __init__(self, limits: list[Price], shares: list[int]) -> None:
        self.limits, self.shares = limits, shares

    @classmethod
    def of(cls, depth: Depth) -> "Ladder":
        if isinstance(depth, Ladder):
            return depth
        rows = sorted(depth, key=itemgetter(0))
        return cls([limit for limit, _ in rows], [shares for _, shares in rows])

    def __len__(self) -> int:
        return len(self.limits)

    def __iter__(self) -> Iterator[tuple[Price, int]]:
        return zip(self.limits, self.shares, strict=True)

    def __contains__(self, row: object) -> bool:
        return row in list(self)
