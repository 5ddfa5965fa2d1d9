"""A short seeded slice of what `make fuzz` does with coverage guidance."""

import random

import pytest

from support.fuzz_targets import TARGETS, cases, corpus, scenarios


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.long
def test_damaged_input_gives_only_the_documented_errors(target):
    """Each target asserts its own property, and lets any other error through."""
    rng, inputs = random.Random(1), corpus(target)
    for _ in range(150 if target in (scenarios, cases) else 1500):
        data = bytearray(rng.choice(inputs))
        for _ in range(rng.randrange(4)):
            start = rng.randrange(len(data) + 1)
            data[start : start + rng.choice([0, 1, 1, 1, 4])] = rng.choice(
                [b"", b"\0", b"\xff", rng.randbytes(1)]
            )
        target(bytes(data))
