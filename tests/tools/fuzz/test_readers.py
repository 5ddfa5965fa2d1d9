"""A short seeded slice of what `make fuzz` does with coverage guidance."""

import random

import pytest

from support.fuzz_targets import TARGETS, cases, corpus, scenarios


def damaged(original, rng):
    """Return a copy with bytes inserted, dropped or replaced in up to three places."""
    data = bytearray(original)
    for _ in range(rng.randrange(4)):
        start = rng.randrange(len(data) + 1)
        replacement = rng.choice([b"", b"\0", b"\xff", rng.randbytes(1)])
        length = rng.choice([0, 1, 1, 1, 4])
        data[start : start + length] = replacement
    return bytes(data)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.long
def test_damaged_input_gives_only_the_documented_errors(target):
    """Each target asserts its own property, and lets any other error through."""
    rng = random.Random(1)
    inputs = corpus(target)
    is_slow = target in (scenarios, cases)
    for _ in range(150 if is_slow else 1500):
        target(damaged(rng.choice(inputs), rng))
