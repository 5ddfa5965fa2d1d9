from haltcross.tools.fuzz.shrinker import shrink


async def test_a_failure_that_needs_no_acts_from_the_start_shrinks_to_none():
    """A program may crash at the opening of the day, such as at an empty snapshot."""

    async def always_fails(script):
        return True

    assert await shrink([], always_fails, can_run=lambda script: True) == []
