"""A queue of orders that finds the first whose size fits, with no look at those that do not."""

from collections.abc import Iterator

from .orders import Order

Place = tuple[int, int]  # In the queue: lower goes first.


class Node:
    """Of a treap. `least` and `most` cover it and all below it."""

    __slots__ = ("height", "least", "leaves", "left", "minimum", "most", "order", "place", "right")

    def __init__(self, order: Order, place: Place) -> None:
        self.order, self.place = order, place
        self.height = hash((order.time, 0x9E3779B97F4A7C15, order.time))  # As good as random
        self.least = self.minimum = min(order.attributes.min_quantity, order.leaves)
        self.most = self.leaves = order.leaves
        self.left: Node | None = None
        self.right: Node | None = None

    def with_children(self, left: "Node | None", right: "Node | None") -> "Node":
        self.left, self.right, self.least, self.most = left, right, self.minimum, self.leaves
        for child in (left, right):
            if child:
                self.least, self.most = min(self.least, child.least), max(self.most, child.most)
        return self


def _split(node: Node | None, place: Place) -> tuple[Node | None, Node | None]:
    if node is None:
        return None, None
    if node.place < place:
        before, after = _split(node.right, place)
        return node.with_children(node.left, before), after
    before, after = _split(node.left, place)
    return before, node.with_children(after, node.right)


def _join(before: Node | None, after: Node | None) -> Node | None:
    if before is None or after is None:
        return before or after
    if before.height > after.height:
        return before.with_children(before.left, _join(before.right, after))
    return after.with_children(_join(before, after.left), after.right)


def _with(node: Node | None, new: Node) -> Node:
    if node is None or new.height > node.height:
        return new.with_children(*_split(node, new.place))
    if new.place < node.place:
        return node.with_children(_with(node.left, new), node.right)
    return node.with_children(node.left, _with(node.right, new))


def _without(node: Node | None, place: Place) -> Node | None:
    assert node
    if place == node.place:
        return _join(node.left, node.right)
    if place < node.place:
        return node.with_children(_without(node.left, place), node.right)
    return node.with_children(node.left, _without(node.right, place))


class SizeIndex:
    def __init__(self) -> None:
        self._root: Node | None = None
        self.places: dict[Order, Place] = {}

    def put(self, order: Order, place: Place | None) -> None:
        """With its present size. None takes it out."""
        if order in self.places:
            self._root = _without(self._root, self.places.pop(order))
        if place:
            self.places[order] = place
            self._root = _with(self._root, Node(order, place))

    def fitting(self, offered: int, wanted: int = 0, after: Place | None = None) -> Iterator[Order]:
        """In order, those with a minimum of at most `offered`, and at least `wanted` shares.

        The index must not change meanwhile. To go on once it has, give the last one's place.
        """
        node, above = self._root, list[Node]()
        while True:
            while node and node.least <= offered and node.most >= wanted:
                if after and node.place <= after:
                    node = node.right
                else:
                    above.append(node)
                    node = node.left
            if not above:
                return
            found = above.pop()
            if found.minimum <= offered and found.leaves >= wanted:
                yield found.order
            node = found.right
