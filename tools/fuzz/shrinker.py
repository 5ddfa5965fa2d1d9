"""Shrinking a failing script to the acts that the failure needs."""

from collections.abc import Awaitable, Callable

from msgspec.structs import replace

from .cases.acts import Act

RERUNS_MAX = 150

ScriptTest = Callable[[list[Act]], Awaitable[bool]]


async def shrink(
    script: list[Act], still_fails: ScriptTest, can_run: Callable[[list[Act]], bool]
) -> list[Act]:
    """Return the shortest and plainest failing script that is found in up to `RERUNS_MAX` tries."""
    tried: set[tuple[Act, ...]] = set()

    async def is_untried_and_fails(candidate: list[Act]) -> bool:
        """Run the candidate, unless it was tried before, cannot run, or the tries are used up."""
        if tuple(candidate) in tried or len(tried) >= RERUNS_MAX or not can_run(candidate):
            return False
        tried.add(tuple(candidate))
        return await still_fails(candidate)

    script = await _drop_acts(script, is_untried_and_fails)
    script = await _simplify_acts(script, is_untried_and_fails)
    if script and script[-1].kind == "end":  # The last connection ends in any case.
        return script[:-1]
    return script


async def _drop_acts(script: list[Act], fails: ScriptTest) -> list[Act]:
    """Drop halves of the script, then quarters, and so on, until no single act can go."""
    chunk_size = len(script)
    while script:
        chunk_size = (chunk_size + 1) // 2
        length_before = len(script)
        for end in range(len(script), 0, -chunk_size):
            candidate = script[: max(0, end - chunk_size)] + script[end:]
            if await fails(candidate):
                script = candidate
        if chunk_size == 1 and len(script) == length_before:
            break
    return script


async def _simplify_acts(script: list[Act], fails: ScriptTest) -> list[Act]:
    """Send each split or lost message in the ordinary way instead, if the script still fails."""
    for index, act in enumerate(script):
        plain_act = replace(act, piece=0, kind="message" if act.kind == "lost" else act.kind)
        if plain_act != act:
            candidate = [*script[:index], plain_act, *script[index + 1 :]]
            if await fails(candidate):
                script = candidate
    return script
