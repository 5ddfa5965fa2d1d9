"""What the generated days share: a seeded choice of moves, played on one test market."""

import random


class SeededFlow:
    """A day of random moves. A subclass sets `exchange` to the market that they are played on.

    `moves` maps each move, which is a function of the flow, to its weight.
    """

    def __init__(self, seed, moves):
        self.rng = random.Random(seed)
        self.moves = moves

    def play(self, length, moves=None):
        """Make `length` random moves, and return this flow."""
        moves = moves or self.moves
        for move in self.rng.choices(list(moves), list(moves.values()), k=length):
            move(self)
        return self

    def streams(self):
        """Return the raw messages of the feed, and then those of each account."""
        return [reader.raw() for reader in (self.exchange.feed, *self.exchange.traders)]
