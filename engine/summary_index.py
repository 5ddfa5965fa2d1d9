"""A sorted index of orders in which a search skips whole runs that cannot match.

Every entry has a summary: a few numbers about its order, such as a price and a size. The index is a
B-tree, and each node combines the summaries below it into their least, greatest or total values. A
search asks its question of a node's summary first, and skips the node if the answer is no. So an
order that cannot move or trade costs a search nothing.

A search must not be continued once the index has changed.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator, Sequence
from heapq import heappop, heappush
from itertools import count
from operator import attrgetter
from typing import Any, Generic, Protocol, TypeVar

CHILDREN_MAX = 12

Key = tuple[Any, ...]  # No two entries of an index have the same key.
KEY_OF = attrgetter("key")


class IndexSummary(Protocol):
    """The few numbers that describe one entry of an index, or all the entries under a node."""

    @staticmethod
    def combine(parts: Sequence[Any]) -> Any:
        """Return the summary of all the items that the parts describe."""


T = TypeVar("T", bound=Hashable)
S = TypeVar("S", bound=IndexSummary)
G = TypeVar("G", bound=Hashable)


class Node(Generic[T, S]):
    """A node of the B-tree: one entry if it has an item, and otherwise a branch.

    A branch's key is that of its first entry.
    """

    __slots__ = ("_summary", "children", "item", "key")

    def __init__(self, key: Key, item: T | None = None, summary: S | None = None) -> None:
        self.key = key
        self.item = item
        self._summary = summary
        self.children: list[Node[T, S]] = []

    @classmethod
    def branch(cls, children: list[Node[T, S]]) -> Node[T, S]:
        """Return a new branch over those nodes."""
        node = cls(children[0].key)
        node.children = children
        return node

    def summary(self) -> S:
        """Return the summary of all that is under this node.

        A branch works it out only when asked, so that a change to the tree costs little.
        """
        if self._summary is None:
            parts = [child._summary or child.summary() for child in self.children]
            self._summary = parts[0].combine(parts)
        return self._summary

    def insert(self, entry: Node[T, S]) -> None:
        """Add an entry under this branch, and split a child that grows too large."""
        self._summary = None
        children = self.children
        after = bisect_right(children, entry.key, key=KEY_OF)
        if not children or children[0].item is not None:  # The children are entries.
            children.insert(after, entry)
        else:
            at = max(after - 1, 0)
            children[at].insert(entry)
            if len(children[at].children) > CHILDREN_MAX:
                children[at : at + 1] = children[at].halves()
        self.key = children[0].key

    def remove(self, key: Key) -> None:
        """Remove the entry with that key from under this branch, and any branch that it empties."""
        self._summary = None
        children = self.children
        at = bisect_right(children, key, key=KEY_OF) - 1
        if children[at].item is None:
            children[at].remove(key)
        if not children[at].children:
            del children[at]
        if children:
            self.key = children[0].key

    def halves(self) -> list[Node[T, S]]:
        """Return two new branches, each with half of this one's children."""
        middle = len(self.children) // 2
        return [self.branch(self.children[:middle]), self.branch(self.children[middle:])]


class SummaryIndex(Generic[T, S]):
    """Items sorted by key, each with one or more entries that a search can skip in bulk."""

    def __init__(self) -> None:
        self._root = Node[T, S](())
        self._entries: dict[T, Sequence[tuple[Key, S]]] = {}

    def __bool__(self) -> bool:
        return bool(self._entries)

    def put(self, item: T, entries: Sequence[tuple[Key, S]]) -> None:
        """Replace the item's entries. With none, the item leaves the index."""
        if not entries and item not in self._entries:
            return
        if entries == self._entries.get(item):
            return
        for key, _ in self._entries.pop(item, ()):
            self._root.remove(key)
        for key, summary in entries:
            self._root.insert(Node(key, item, summary))
            if len(self._root.children) > CHILDREN_MAX:
                self._root = Node.branch(self._root.halves())
        if entries:
            self._entries[item] = entries
        while len(self._root.children) == 1 and self._root.children[0].item is None:
            self._root = self._root.children[0]

    def matching(self, may_match: Callable[[S], bool]) -> Iterator[tuple[T, S]]:
        """Yield the item and summary of each entry that passes the test, in key order.

        The test must pass a combined summary if it passes any of the parts.
        """
        stack = [self._root] if self else []
        while stack:
            node = stack.pop()
            summary = node.summary()
            if may_match(summary):
                if node.item is None:
                    stack += reversed(node.children)
                else:
                    yield node.item, summary

    def ranked(
        self, rank: Callable[[S], Key], may_match: Callable[[S], bool]
    ) -> Iterator[tuple[Key, T]]:
        """Yield the rank and item of each entry that passes the test, lowest rank first.

        A combined summary must rank no higher than any of its parts.
        """
        arrivals = count()  # Nodes cannot be compared, so this breaks ties.
        heap = [(rank(self._root.summary()), 0, self._root)] if self else []
        while heap:
            node_rank, _, node = heappop(heap)
            if not may_match(node.summary()):
                continue
            if node.item is not None:
                yield node_rank, node.item
            for child in node.children:
                heappush(heap, (rank(child.summary()), next(arrivals), child))

    def total(self, measure: Callable[[S], int | None]) -> int:
        """Return the sum of `measure` over all entries.

        `measure` answers for a whole branch at once, or returns None to be asked of its children.
        """
        total = 0
        stack = [self._root] if self else []
        while stack:
            node = stack.pop()
            amount = measure(node.summary())
            if amount is None:
                stack += node.children
            else:
                total += amount
        return total


class GroupedIndex(Generic[G, T, S]):
    """A `SummaryIndex` for each group of items. An item is in one group at a time."""

    def __init__(self) -> None:
        self.groups: dict[G, SummaryIndex[T, S]] = {}
        self.group_of: dict[T, G] = {}

    def put(self, item: T, group: G, key: Key, summary: S) -> None:
        """Set the item's one entry, and move the item if its group has changed."""
        if self.group_of.get(item, group) != group:
            self.discard(item)
        if group not in self.groups:
            self.groups[group] = SummaryIndex()
        self.group_of[item] = group
        self.groups[group].put(item, [(key, summary)])

    def discard(self, item: T) -> None:
        """Remove the item if it is present, and its group if that is now empty."""
        if item in self.group_of:
            group = self.group_of.pop(item)
            self.groups[group].put(item, ())
            if not self.groups[group]:
                del self.groups[group]
