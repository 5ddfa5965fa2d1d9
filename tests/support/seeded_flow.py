"""What the generated days share: a seeded choice of moves, played on one floor."""

import random


class SeededFlow:
    """Plays `moves`, which maps functions of the flow to their weights. A subclass sets `floor`."""

    def __init__(self, seed, moves):
        self.rng = random.Random(seed)
        self.moves = moves

    def play(self, length, moves=None):
        moves = moves or self.moves
        for move in self.rng.choices(list(moves), list(moves.values()), k=length):
            move(self)
        return self

    def streams(self):
        return [reader.raw() for reader in (self.floor.feed, *self.floor.traders)]
