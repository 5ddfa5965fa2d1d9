"""Shares by price, kept as two parallel lists, since making a pair for each level is slow."""

from collections.abc import Collection, Iterator
from operator import itemgetter

from .prices import Price

# (price, shares) rows in any order. A row with negative shares takes some away from its price.
Depth = Collection[tuple[Price, int]]


class Ladder(Depth):
    """Depth that is sorted, with the lowest price first."""

    def __init__(self, limits: list[Price], shares: list[int]) -> None:
        self.limits = limits
        self.shares = shares

    @classmethod
    def of(cls, depth: Depth) -> "Ladder":
        """Return the depth as a ladder, sorting it unless it already is one."""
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
